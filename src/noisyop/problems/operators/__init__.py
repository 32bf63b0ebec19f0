"""Operators, one family a file. A file lists those that it offers in ``__all__``."""
