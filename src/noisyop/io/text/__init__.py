"""Finds the table of numbers in a text file."""
