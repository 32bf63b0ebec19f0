"""Krylov methods, which need only products with a matrix and its adjoint."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from noisyop._typing import Array

_ROUNDING = 1e-14

Product = Callable[[Array], Array]

_CHANCE = 1e-7  # that a negative eigenvalue is overlooked


class GrowingMatrix:
    """A matrix that grows by a row at a time."""

    def __init__(self, length: int) -> None:
        self._store = np.empty((8, length))
        self.rows = self._store[:0]

    def append(self, vector: Array) -> None:
        count = len(self.rows)
        if count == len(self._store):
            self._store = np.empty((2 * count, len(vector)))
            self._store[:count] = self.rows
        self._store[count] = vector
        self.rows = self._store[: count + 1]


class OrthonormalBasis(GrowingMatrix):
    """A growing set of orthonormal vectors."""

    def add(self, vector: Array, scale: float) -> float:
        """Add the vector's new part and return its length, or 0 if it is lost in the scale."""
        for _ in range(2 if len(self.rows) else 0):
            vector = vector - (self.rows @ vector) @ self.rows
        length = float(np.linalg.norm(vector))
        if length <= _ROUNDING * scale or len(self.rows) == len(vector):
            return 0.0
        self.append(vector / length)
        return length


def gmres(product: Product, data: Array, tolerance: float, steps: int) -> Array | None:
    """Solve A x = b by GMRES, which minimizes |A x - b| over span(b, A b, ..., A^(k-1) b).

    SciPy's version spends one more product on checking the residual, and a solve here takes two.

    Parameters
    ----------
    product : callable
        x -> A x.
    data : (n,) array
        b.
    tolerance : float
        The share of |b| to which the residual must fall.
    steps : int
        The largest k.

    Returns
    -------
    (n,) array, or None if the residual stays larger.

    References
    ----------
    Y. Saad and M. Schultz, SIAM J. Sci. Stat. Comput. 7 (1986) 856-869.
    """
    frame, matrix = OrthonormalBasis(len(data)), np.zeros((steps + 1, steps))
    size = frame.add(data, 0.0)
    if not size:
        return data
    for k in range(1, steps + 1):
        image = product(frame.rows[-1])
        grew = frame.add(image, float(np.linalg.norm(image)))
        matrix[: len(frame.rows), k - 1] = frame.rows @ image
        reduced, unit = matrix[: k + 1, :k], np.eye(1, k + 1)[0]
        y = np.linalg.lstsq(reduced, unit)[0]
        if np.linalg.norm(reduced @ y - unit) <= tolerance:
            return np.asarray(size * y @ frame.rows[:k])
        if not grew:
            break
    return None


def is_positive_definite(product: Product, order: int, steps: int) -> bool | None:
    """Whether a symmetric matrix is positive definite, or None if the steps do not tell.

    Conjugate gradients run on a random vector. Until they meet a direction of negative curvature,
    they cannot shrink its component along an eigenvector whose eigenvalue is negative. That
    component is standard normal, so a residual far below 1 rules the eigenvector out.
    """
    direction = residual = np.random.default_rng(0).standard_normal(order)
    energy = residual @ residual
    for _ in range(steps):
        image = product(direction)
        if (curvature := direction @ image) <= 0:
            return False
        residual = residual - energy / curvature * image
        energy, earlier = residual @ residual, energy
        if energy <= _CHANCE**2:
            return True
        direction = residual + energy / earlier * direction
    return None


class ProjectedProblem(NamedTuple):
    """For f = y @ vectors, the residual |K f - g| is |matrix @ y - data|, and |f| is |y|."""

    matrix: Array
    data: Array
    vectors: Array


def golub_kahan(K: LinearOperator, g: Array) -> Iterator[ProjectedProblem]:
    """Project K f = g on span(K'g, K'K K'g, ...), for each dimension k from 1 until it is full.

    Golub and Kahan's bidiagonalization gives K V_k = U_(k+1) B_k, with orthonormal U and V and a
    lower bidiagonal B of shape (k + 1, k). Each vector is made orthogonal to all before it, so that
    the iterates are those of exact arithmetic.

    Parameters
    ----------
    K : (m, n) LinearOperator
    g : (m,) array

    References
    ----------
    G. Golub and W. Kahan, SIAM J. Numer. Anal. 2 (1965) 205-224.
    """
    left, right = OrthonormalBasis(len(g)), OrthonormalBasis(K.shape[1])
    size = left.add(g, 0.0)
    diagonal: list[float] = []
    below: list[float] = []
    while size and (
        entry := right.add(K.rmatvec(left.rows[-1]), max(diagonal + below, default=0.0))
    ):
        diagonal.append(entry)
        below.append(left.add(K.matvec(right.rows[-1]), max(diagonal)))
        matrix, index = np.zeros((len(diagonal) + 1, len(diagonal))), np.arange(len(diagonal))
        matrix[index, index], matrix[index + 1, index] = diagonal, below
        yield ProjectedProblem(matrix, size * np.eye(1, len(matrix))[0], right.rows)
        if not below[-1]:
            return
