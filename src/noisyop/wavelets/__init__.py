"""Orthonormal wavelet bases, on the circle and on the interval."""
