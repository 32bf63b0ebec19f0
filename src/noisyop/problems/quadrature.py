"""Galerkin matrices of integral operators, for functions constant on each cell."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.operators.galerkin import BlockCirculant, DenseGalerkin, GalerkinOperator
from noisyop.wavelets.basis import Basis

Kernel = Callable[[Array, Array], Array]


def integral_operator(basis: Basis, kernel: Kernel, t: float | None = None) -> DenseGalerkin:
    """Kf(x) = integral of kernel(x, y) f(y) dy. The kernel may jump or kink on the diagonal."""
    return DenseGalerkin.from_samples(basis, cell_matrix(basis, kernel), t)


def periodic_convolution(
    basis: Basis, symbol: NDArray[np.inexact], t: float | None = None
) -> GalerkinOperator:
    """The convolution with these eigenvalues, in the order of ``numpy.fft``."""
    if basis.periodic:
        return BlockCirculant.from_symbol(basis, symbol, t)
    kernel, axes = np.fft.ifftn(symbol).real, tuple(range(basis.d))
    matrix = np.empty((basis.size, basis.size))
    for column, shift in enumerate(np.ndindex(basis.shape)):
        matrix[:, column] = np.roll(kernel, shift, axes).ravel()
    return DenseGalerkin.from_samples(basis, matrix, t)


def cell_matrix(basis: Basis, kernel: Kernel) -> Array:
    """n times the kernel's integral over each pair of cells, by Gauss-Legendre rules.

    A diagonal cell is split into its two triangles, so the kernel is never evaluated at x = y.
    """
    n = require_interval(basis)
    left = np.arange(n) / n
    nodes, weights = _gauss(2 if n >= 256 else 6)
    matrix = np.zeros((n, n))
    with np.errstate(all="ignore"):  # what falls on the diagonal is replaced below
        for top in range(0, n, 64):
            x = left[top : top + 64, None]
            for i, j in np.ndindex(len(nodes), len(nodes)):
                values = kernel(*np.broadcast_arrays(x + nodes[i] / n, left + nodes[j] / n))
                matrix[top : top + 64] += weights[i] * weights[j] / n * values
    nodes, weights = _gauss(8)
    diagonal = np.zeros(n)
    for i, j in np.ndindex(len(nodes), len(nodes)):
        far, near = left + nodes[i] / n, left + nodes[i] * nodes[j] / n
        diagonal += weights[i] * weights[j] * nodes[i] / n * (kernel(far, near) + kernel(near, far))
    np.fill_diagonal(matrix, diagonal)
    return matrix


def require_interval(basis: Basis) -> int:
    """The number of cells."""
    if basis.d != 1:
        raise InputError("an operator given by a kernel needs d = 1. For d = 2 give its matrix.")
    return basis.size


def _gauss(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
