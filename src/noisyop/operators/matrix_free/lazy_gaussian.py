"""The noise matrix B, drawn only as far as a method looks at it.

B has independent standard normal entries in every orthonormal basis. So its product with a unit
vector that is orthogonal to all earlier ones is a fresh normal vector, whatever led to that choice.
See Y. M. Lu, "Householder Dice", IEEE Trans. Inf. Theory 67, 2021.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from noisyop import limits
from noisyop._typing import Array
from noisyop.errors import NotApplicable
from noisyop.linalg.krylov import GrowingMatrix, OrthonormalBasis
from noisyop.operators.base import Operator
from noisyop.wavelets.basis import Basis


class LazyGaussianMatrix(Operator):
    """A matrix of standard normals, known by its products so far."""

    def __init__(self, rows: int, columns: int, stream: np.random.Generator) -> None:
        super().__init__(rows, columns)
        self._stream = stream
        # For the matrix and for its adjoint:
        self._asked = OrthonormalBasis(columns), OrthonormalBasis(rows)
        self._answers = GrowingMatrix(rows), GrowingMatrix(columns)

    @property
    def stored(self) -> int:
        return sum(each.rows.size for each in (*self._asked, *self._answers))

    def _matvec(self, x: Array) -> Array:
        return self._answer(np.ravel(x), 0)

    def _rmatvec(self, y: Array) -> Array:
        return self._answer(np.ravel(y), 1)

    def _answer(self, x: Array, side: int) -> Array:
        asked, answers = self._asked[side], self._answers[side]
        if asked.add(x, float(np.linalg.norm(x))):
            fresh = self._stream.standard_normal(answers.rows.shape[1:])
            # Along the vectors that the other side was asked, the answer is already given.
            seen, images = self._asked[1 - side].rows, self._answers[1 - side].rows
            if len(seen):
                fresh += (images @ asked.rows[-1] - seen @ fresh) @ seen
            answers.append(fresh)
        return np.asarray((asked.rows @ x) @ answers.rows)

    def impose_on(self, fresh: Array) -> None:
        """Turn a matrix of independent normals into this one, by correcting its products."""
        for view, asked, answers in zip((fresh, fresh.T), self._asked, self._answers, strict=True):
            view += (answers.rows.T - view @ asked.rows.T) @ asked.rows


class _Piece(NamedTuple):
    spans: tuple[slice, slice]  # of rows and columns
    gaussian: LazyGaussianMatrix


class LazyOperatorNoise:
    """B for one observation: a corner that is formed, and pieces around it that are not.

    ``entries(level)`` is the B of the dense path, so the two agree on every level that is formed
    before it is multiplied.
    """

    def __init__(
        self, basis: Basis, entries: Callable[[int], Array], stream: np.random.Generator
    ) -> None:
        self.basis = basis
        self.corner = entries(basis.finest_level_within(limits.CORNER_DIMENSION))
        self._entries = entries
        self._stream = stream
        self._pieces: list[_Piece] = []
        self._reach = len(self.corner)
        self._rng_taken = False

    def on(self, dim: int) -> LinearOperator:
        """B_j, for the level j of that dimension."""
        matvec, rmatvec = (partial(self._multiply, side=side) for side in (0, 1))
        return LinearOperator((dim, dim), matvec, rmatvec, dtype=float)

    def _multiply(self, x: Array, side: int) -> Array:
        x = np.ravel(x)
        self._require_unseen(len(x) > len(self.corner))
        self._extend(len(x))
        if sum(piece.gaussian.stored for piece in self._pieces) > limits.REMEMBERED_NUMBERS:
            raise NotApplicable(
                f"the products with a noisy operator on {self._reach} coefficients fill their "
                "memory. Take fewer steps, or lower the level."
            )
        padded, image = np.zeros((2, self._reach))
        padded[: len(x)], inner = x, len(self.corner)
        image[:inner] = (self.corner.T if side else self.corner) @ padded[:inner]
        for spans, gaussian in self._pieces:
            if spans[side].start < len(x):
                image[spans[side]] += (gaussian.T if side else gaussian) @ padded[spans[1 - side]]
        return image[: len(x)]

    def can_form(self, dim: int) -> bool:
        return dim <= len(self.corner) or max(dim, self._reach) <= limits.FORMED_DIMENSION

    def formed(self, level: int) -> Array:
        """All entries of B_j, in agreement with the products so far."""
        dim = self.basis.dim(level)
        if dim > len(self.corner):
            self._require_unseen(True)
            self._reach = max(dim, self._reach)
            matrix = self._entries(self.basis.finest_level_within(self._reach)).copy()
            matrix[: len(self.corner), : len(self.corner)] = self.corner
            for spans, gaussian in self._pieces:
                gaussian.impose_on(matrix[spans])
            self.corner, self._pieces = matrix, []
        return self.corner[:dim, :dim]

    @property
    def multiplied(self) -> bool:
        return bool(self._pieces)

    def take_rng(self) -> np.random.Generator:
        """The stream, for a caller that draws single entries outside the corner, once."""
        self._require_unseen(True)
        self._rng_taken = True
        self._require_unseen(self.multiplied)
        return self._stream

    def _require_unseen(self, needed: bool) -> None:
        if needed and self._rng_taken:
            raise NotApplicable(
                "a noisy operator that is never formed can be multiplied, or thresholded once, "
                "but not both. Remove matrix_free from the method's traits."
            )

    def _extend(self, dim: int) -> None:
        """Add the new rows, and the new columns above them."""
        if dim > (old := self._reach):
            for rows, columns in (slice(old, dim), slice(0, dim)), (slice(0, old), slice(old, dim)):
                sides = rows.stop - rows.start, columns.stop - columns.start
                self._pieces.append(
                    _Piece((rows, columns), LazyGaussianMatrix(*sides, self._stream))
                )
            self._reach = dim
