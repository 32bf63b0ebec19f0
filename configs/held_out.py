"""Operators that played no part in the design of auto. Tuning it on them would spend them."""

import numpy as np
from scipy.linalg import circulant
from scipy.special import j0


def advection(basis):
    """Green's function of -u'' + 10 u' with u = 0 at both ends. Not symmetric."""

    def kernel(x, y):
        first, last = np.minimum(x, y), np.maximum(x, y)
        return np.expm1(10 * first) * np.expm1(10 * (1 - last)) * np.exp(10 * (last - y - 1))

    return kernel


def diffraction(basis):
    """The intensity behind a slit. It passes nothing beyond 12 cycles."""
    return lambda x, y: 12 * np.sinc(12 * (x - y)) ** 2


def double_integral(basis):
    """Position from acceleration: causal, and ill-posed of degree 2."""
    return lambda x, y: 6 * np.maximum(x - y, 0)


def echo(basis):
    """A periodic one-sided decay, and a weaker copy a fifth of the period later."""
    decay = np.exp(-40 * basis.grid()[0])
    return circulant(decay + 0.6 * np.roll(decay, basis.size // 5)) / (1.6 * decay.sum())


def hankel(basis):
    """A radial Fourier transform of bounded aperture, with an oscillating kernel."""
    return lambda x, y: 10 * y * j0(60 * x * y)


def poisson(basis):
    """A harmonic function on the circle of radius 0.7, from its values on the unit circle."""
    return lambda x, y: 0.51 / (1.49 - 1.4 * np.cos(2 * np.pi * (x - y)))


def running_mean(basis):
    """The mean of f up to x (Hardy's operator): causal, and mildly ill-posed."""
    return np.tri(basis.size) / np.arange(1, basis.size + 1)[:, None]


def ursell(basis):
    """1 / (1 + x + y). Symmetric, severely ill-posed."""
    return lambda x, y: 1 / (1 + x + y)


def wing(basis):
    """y exp(-x y^2). Not symmetric, severely ill-posed."""
    return lambda x, y: y * np.exp(-x * y**2)
