"""Noise: its realizations in a study, and its models and estimates in a measurement."""
