"""The observed operator on one level, as a method uses it without asking for its entries."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from noisyop._typing import Array
from noisyop.linalg.dense import SparseMatrix, bounded_below, lu_solve

# Sparse LU wins from this dimension on, and up to this share of entries kept.
_SPARSE_DIMENSION, _SPARSE_SHARE = 1024, 0.04


class Operator(ABC):
    """A matrix that may never be formed. ``K @ x`` and ``K.T @ y`` work as for an array.

    SciPy's iterative solvers accept it as it is.
    """

    shape: tuple[int, int]
    dtype = np.dtype(float)

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """K x, for one vector."""

    @abstractmethod
    def rmatvec(self, y: Array) -> Array:
        """K' y, for one vector."""

    @abstractmethod
    def solve(self, g: Array) -> Array | None:
        """The f with K f = g, or None if the square matrix is singular."""

    @abstractmethod
    def bounded_below(self, bound: float) -> bool:
        """Whether the least singular value of the square matrix exceeds the bound."""

    @abstractmethod
    def thresholded(self, cut: float, weights: Array | None = None) -> "Operator":
        """The entries of size ``cut`` or more, with each row then multiplied by its weight."""

    def __matmul__(self, x: Array) -> Array:
        return np.apply_along_axis(self.matvec, 0, x) if x.ndim > 1 else self.matvec(x)

    @property
    def T(self) -> "Transposed":
        return Transposed(self)


@dataclass(frozen=True)
class Transposed:
    """The products with an operator's transpose."""

    T: Operator

    @property
    def shape(self) -> tuple[int, int]:
        return self.T.shape[::-1]

    def __matmul__(self, y: Array) -> Array:
        return np.apply_along_axis(self.T.rmatvec, 0, y) if y.ndim > 1 else self.T.rmatvec(y)


class DenseOperator(Operator):
    """A matrix that is in memory, dense or sparse."""

    def __init__(self, matrix: Array | SparseMatrix) -> None:
        self.matrix = matrix
        self.shape = (matrix.shape[0], matrix.shape[1])

    def matvec(self, x: Array) -> Array:
        return np.asarray(self.matrix @ x)

    def rmatvec(self, y: Array) -> Array:
        return np.asarray(self.matrix.T @ y)

    def solve(self, g: Array) -> Array | None:
        return lu_solve(self.matrix, g)

    def bounded_below(self, bound: float) -> bool:
        return bounded_below(self.matrix, bound)

    def thresholded(self, cut: float, weights: Array | None = None) -> Operator:
        K = self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.toarray()
        weights = np.ones(len(K)) if weights is None else weights
        kept = np.empty(K.shape, dtype=bool)
        for top in range(0, len(K), 128):  # in strips that stay in the cache
            np.greater_equal(np.abs(K[top : top + 128]), cut, out=kept[top : top + 128])
        if len(K) < _SPARSE_DIMENSION or np.count_nonzero(kept) > _SPARSE_SHARE * kept.size:
            matrix = K * kept
            matrix *= weights[:, None]
            return DenseOperator(matrix)
        from scipy.sparse import csr_array

        rows, columns = np.divmod(np.flatnonzero(kept), K.shape[1])
        return DenseOperator(
            csr_array((weights[rows] * K[rows, columns], (rows, columns)), K.shape)
        )
