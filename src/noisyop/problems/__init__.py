"""Test problems: the operators and signals that a study can name."""
