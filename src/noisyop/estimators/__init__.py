"""Estimators, one a file. A file lists the methods that it offers in ``__all__``."""
