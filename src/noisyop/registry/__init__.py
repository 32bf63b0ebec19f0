"""Finds operators, signals and methods by name, and describes them."""
