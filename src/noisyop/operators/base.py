"""The base of all operators, and the operator that a method is given."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse.linalg import LinearOperator

from noisyop._typing import Array
from noisyop.linalg.dense import SparseMatrix, bounded_below, lu_solve

# Sparse LU wins from this dimension on, and up to this share of entries kept.
_SPARSE_DIMENSION, _SPARSE_SHARE = 1024, 0.04


class Operator(LinearOperator):  # type: ignore[misc]
    """A real linear map. A subclass gives its product and its adjoint's for one vector."""

    def __init__(self, rows: int, columns: int) -> None:
        super().__init__(np.dtype(float), (rows, columns))

    def to_dense(self) -> Array:
        return np.asarray(self @ np.eye(self.shape[1]))


class ObservedOperator(Operator, ABC):
    """The observed operator on one level, as a method uses it without asking for its entries."""

    @abstractmethod
    def solve(self, g: Array) -> Array | None:
        """The f with K f = g, or None if the square matrix is singular."""

    @abstractmethod
    def bounded_below(self, bound: float) -> bool:
        """Whether the least singular value of the square matrix exceeds the bound."""

    @abstractmethod
    def thresholded(self, cut: float, weights: Array | None = None) -> "ObservedOperator":
        """The entries of size ``cut`` or more, with each row then multiplied by its weight."""


class DenseOperator(ObservedOperator):
    """A matrix that is in memory, dense or sparse."""

    def __init__(self, matrix: Array | SparseMatrix) -> None:
        self.matrix = matrix
        super().__init__(*matrix.shape)

    def _matvec(self, x: Array) -> Array:
        return np.asarray(self.matrix @ x)

    def _rmatvec(self, y: Array) -> Array:
        return np.asarray(self.matrix.T @ y)

    def solve(self, g: Array) -> Array | None:
        return lu_solve(self.matrix, g)

    def bounded_below(self, bound: float) -> bool:
        return bounded_below(self.matrix, bound)

    def thresholded(self, cut: float, weights: Array | None = None) -> ObservedOperator:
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
