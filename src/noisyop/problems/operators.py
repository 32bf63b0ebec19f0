"""The operators that a study can name."""

import numpy as np

from noisyop._typing import Array
from noisyop.operators.galerkin import (
    BlockCirculant,
    DenseGalerkin,
    GalerkinOperator,
    first_wavelets,
)
from noisyop.parameters import Fraction, NonNegative, Positive
from noisyop.problems.quadrature import integral_operator, periodic_convolution, require_interval
from noisyop.registry.traits import declare
from noisyop.wavelets.basis import Basis

__all__ = [
    "abel",
    "brownian",
    "convolution",
    "deriv2",
    "diagonal",
    "exponential_blur",
    "file",
    "gaussian_blur",
    "gravity",
    "integration",
    "phillips",
    "shaw",
    "single_layer",
]


@declare(periodic=True, compact=True, only_d=1)
def single_layer(basis: Basis) -> GalerkinOperator:
    """The single-layer potential of section 6.2, with kernel -log(|sin pi(x - y)| / 2). t = 1.

    Notes
    -----
    The eigenvalues are log 4 for the constant and 1 / (2|k|) otherwise.
    """
    k = _frequencies(basis)
    return periodic_convolution(basis, np.where(k, 0.5 / np.maximum(k, 1), np.log(4)), t=1.0)


@declare(periodic=True, compact=True)
def convolution(basis: Basis, *, t: Positive = 1.0) -> GalerkinOperator:
    """Periodic convolution with eigenvalues |k|^-t, and 1 for the constant."""
    return periodic_convolution(basis, np.maximum(_frequencies(basis), 1) ** -t, t)


@declare(periodic=True, compact=True)
def diagonal(basis: Basis, *, t: Positive = 1.0) -> GalerkinOperator:
    """Diagonal in the wavelet basis, with eigenvalue 2^(-jt) on level j: the sparsest operator."""
    columns = first_wavelets(basis) * 2.0 ** (-t * basis.levels)
    return BlockCirculant(basis, t, columns, columns)


def _frequencies(basis: Basis) -> Array:
    return np.asarray(np.linalg.norm(basis.frequencies(), axis=0))


@declare(periodic=True, compact=True)
def gaussian_blur(basis: Basis, *, width: Positive = 0.01) -> GalerkinOperator:
    """Periodic Gaussian blur with standard deviation ``width``. Severely ill-posed."""
    squared = np.sum(np.square(basis.frequencies()), axis=0)
    return periodic_convolution(basis, np.exp(-2 * (np.pi * width) ** 2 * squared))


@declare(periodic=True, compact=True)
def exponential_blur(basis: Basis, *, width: Positive = 0.05) -> GalerkinOperator:
    """Periodic one-sided blur exp(-x / width) / width along the first axis. Not symmetric."""
    k = basis.frequencies()[0]
    return periodic_convolution(basis, 1 / (1 + 2j * np.pi * width * k), t=1.0)


@declare(only_d=1)
def integration(basis: Basis) -> DenseGalerkin:
    """Kf(x) = integral of f from 0 to x. Singular values 1 / ((k - 1/2) pi), t = 1."""
    return integral_operator(basis, lambda x, y: (y < x).astype(float), t=1.0)


@declare(only_d=1)
def brownian(basis: Basis) -> DenseGalerkin:
    """The covariance min(x, y) of Brownian motion. Eigenvalues ((k - 1/2) pi)^-2, t = 2."""
    return integral_operator(basis, np.minimum, t=2.0)


@declare(only_d=1)
def deriv2(basis: Basis) -> DenseGalerkin:
    """Green's function of the second derivative, x y - min(x, y). Eigenvalues -(k pi)^-2, t = 2."""
    return integral_operator(basis, lambda x, y: x * y - np.minimum(x, y), t=2.0)


@declare(only_d=1)
def abel(basis: Basis, *, beta: Fraction = 0.5, variation: NonNegative = 0.5) -> DenseGalerkin:
    """Kernel b(x, y) / |x - y|^beta with b = 1 + variation x y, on [0, 1]. t = 1 - beta.

    Notes
    -----
    The singular factor is integrated exactly over each pair of cells, as the second difference
    of its second antiderivative. The smooth factor b is taken at the cells' midpoints.
    """
    n = require_interval(basis)
    antiderivative = np.abs(np.arange(-1, n + 1) / n) ** (2 - beta) / ((1 - beta) * (2 - beta))
    by_distance = n * np.diff(antiderivative, 2)
    (x,) = basis.grid()
    matrix = np.empty((n, n))
    for row in range(n):
        matrix[row] = (1 + variation * x[row] * x) * by_distance[np.abs(np.arange(n) - row)]
    return DenseGalerkin.from_samples(basis, matrix, t=1 - beta)


@declare(only_d=1)
def phillips(basis: Basis) -> DenseGalerkin:
    """Phillips' problem: 1 + cos(pi (x - y) / 3) for |x - y| < 3, on [-6, 6]. t = 3."""

    def kernel(x: Array, y: Array) -> Array:
        return np.asarray(12 * (1 + np.cos(np.pi * np.minimum(4 * np.abs(x - y), 1))))

    return integral_operator(basis, kernel, t=3.0)


@declare(only_d=1)
def gravity(basis: Basis, *, depth: Positive = 0.25) -> DenseGalerkin:
    """Gravity surveying: depth / (depth^2 + (x - y)^2)^(3/2). Severely ill-posed."""
    return integral_operator(basis, lambda x, y: depth / (depth**2 + (x - y) ** 2) ** 1.5)


@declare(only_d=1)
def shaw(basis: Basis) -> DenseGalerkin:
    """Shaw's slit: (cos x + cos y)^2 sinc^2(sin x + sin y) on [-pi/2, pi/2]. Severely ill-posed."""

    def kernel(x: Array, y: Array) -> Array:
        a, b = np.pi * (x - 0.5), np.pi * (y - 0.5)
        return np.asarray(np.pi * ((np.cos(a) + np.cos(b)) * np.sinc(np.sin(a) + np.sin(b))) ** 2)

    return integral_operator(basis, kernel)


def file(basis: Basis, *, path: str, select: str = "", t: Positive | None = None) -> Array:
    """The matrix in a file, acting on samples. ``select`` names the variable or sheet."""
    from noisyop.io.read import read  # the readers take longer to import than most jobs run

    return read(f"{path}:{select}" if select else path, "matrix").values
