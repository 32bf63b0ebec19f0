"""Readers of binary and structured files. Each is imported only when it is needed."""
