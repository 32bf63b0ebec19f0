"""Operators of the panel that are not built in."""

import numpy as np
from scipy.linalg import circulant, toeplitz


def baart(basis):
    """exp(s cos t) for s in [0, pi/2] and t in [0, pi]. Not symmetric, severely ill-posed."""
    return lambda x, y: np.exp(np.pi / 2 * x * np.cos(np.pi * y))


def box_blur(basis):
    """A periodic moving average, whose symbol changes sign."""
    width = basis.size // 20 + 1
    return circulant(np.roll(np.arange(basis.size) < width, -(width // 2)) / width)


def foxgood(basis):
    """sqrt(x^2 + y^2). Symmetric, not positive, severely ill-posed."""
    return np.hypot


def half_integral(basis):
    """The fractional integral of order 1/2: causal, with a singular kernel."""
    steps = np.diff(np.sqrt(np.arange(basis.size + 1) / basis.size)) * 2 / np.sqrt(np.pi)
    return np.tril(toeplitz(steps))


def heat(basis):
    """Inverse heat conduction: causal, and flat to every order at lag 0."""

    def kernel(x, y):
        lag = np.maximum(x - y, 1e-6)
        return lag**-1.5 * np.exp(-1 / (4 * lag)) / (2 * np.sqrt(np.pi))

    return kernel


def spectrometer(basis):
    """Lorentzian lines that widen along the axis, under a falling sensitivity."""

    def kernel(x, y):
        width = 0.004 + 0.012 * y
        return (1.2 - 0.7 * x) * width / np.pi / ((x - y) ** 2 + width**2)

    return kernel
