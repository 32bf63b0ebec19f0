"""Draws the entries of K + delta B that reach a threshold, without drawing the others.

K commutes with shifts on a grid whose sides are powers of two, so it consists of a few lines and
their shifted copies. Split the cut into ``margin`` delta and a rest. An entry can reach it only if
K's own exceeds the rest, or if the noise exceeds the margin. The first kind, the candidates, are
few and known, and each gets its noise. The second kind fall at random places, with a known
probability. So the law is exact.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from noisyop import limits
from noisyop._typing import Array
from noisyop.errors import NotApplicable
from noisyop.operators.base import Operator
from noisyop.wavelets.basis import Basis, Subband

Index = NDArray[np.integer[Any]]

Mask = NDArray[np.bool_]

_AT_ONCE = 2**15  # entries, which then stay in the cache
_PART = 2**21  # entries of one sparse matrix

_UNHEARD_OF = 10  # standard deviations


@dataclass(frozen=True)
class Line:
    """A band's first row, or on side 1 its first column, from place ``start`` on."""

    basis: Basis
    band: Subband
    side: int
    start: int
    values: Array

    @property
    def copies(self) -> int:
        return math.prod(self.band.shape)

    def weights(self, of_bands: Array, places: Index) -> Array:
        """The weight of the row in which each of these entries lies."""
        rows = places if self.side else np.full(len(places), self.band.span.start)
        return np.asarray(of_bands[band_of(self.basis, rows)])


def split_into_lines(basis: Basis, rows: Array, columns: Array, corner: int) -> list[Line]:
    """The lines whose copies cover each entry outside the corner once."""
    lines = []
    for band, row, column in zip(basis.bands, rows, columns, strict=True):
        across, down = max(band.span.start, corner), max(band.span.stop, corner)
        lines += [Line(basis, band, 0, across, row[across:])]
        lines += [Line(basis, band, 1, down, column[down:])]
    return [line for line in lines if line.values.size]


@lru_cache(maxsize=32)
def band_starts(basis: Basis) -> Index:
    return np.array([band.span.start for band in basis.bands], dtype=np.int32)


def band_of(basis: Basis, places: Index) -> Index:
    return band_starts(basis).searchsorted(places, side="right") - 1


class Shifts:
    """Where some entries of a line lie in its copies."""

    def __init__(self, line: Line, places: Index) -> None:
        bands = band_of(line.basis, places)
        self._shape = line.band.shape
        self._start = band_starts(line.basis)[bands]
        self._side = np.array([band.shape[0] for band in line.basis.bands], dtype=np.int32)[bands]
        self._down, self._along = np.divmod(places.astype(np.int32) - self._start, self._side)
        self._stride = self._side // self._shape[0]

    def by(self, copies: Index) -> Index:
        down, along = np.divmod(copies, self._shape[-1])
        index = self._start + ((self._along + self._stride * along) & (self._side - 1))
        if len(self._shape) == 2:
            index += self._side * ((self._down + self._stride * down) & (self._side - 1))
        return np.asarray(index)


class _Pattern(NamedTuple):
    """The likely entries of one line."""

    span: slice
    exact: Array
    weights: Array
    shifts: Shifts


class CandidateEntries:
    """The marked entries in all copies of one side's lines, a copy to a row."""

    def __init__(
        self, basis: Basis, lines: list[tuple[Line, Mask]], delta: float, cut: float, weights: Array
    ) -> None:
        self._size, self._delta, self._cut = basis.size, delta, cut
        self._patterns = []
        widths = np.zeros(basis.size, dtype=np.int64)
        for line, near in lines:
            places = line.start + np.flatnonzero(near)
            own = line.values[near], line.weights(weights, places), Shifts(line, places)
            self._patterns.append(_Pattern(line.band.span, *own))
            widths[line.band.span] = len(places)
        self._ends = np.cumulative_sum(widths, include_initial=True)

    def spans(self) -> Iterator[slice]:
        """Runs of rows with about equally many entries."""
        starts = np.unique(np.searchsorted(self._ends, np.arange(0, self._ends[-1], _PART)))
        starts = starts[starts < self._size].tolist()
        return map(slice, starts, [*starts[1:], self._size])

    def draw(self, span: slice, seed: int) -> tuple[Any, float]:
        """Those rows, and their weighted squared distance from the exact ones."""
        stream, squares = np.random.Generator(np.random.SFC64(seed)), 0.0
        ends = (self._ends[span.start : span.stop + 1] - self._ends[span.start]).astype(np.int32)
        values, index = np.empty(ends[-1]), np.empty(ends[-1], dtype=np.int32)
        for band, exact, weights, shifts in self._patterns:
            height, last = max(_AT_ONCE // len(exact), 1), min(band.stop, span.stop)
            for top in range(max(band.start, span.start), last, height):
                bottom = min(top + height, last)
                own = np.s_[ends[top - span.start] : ends[bottom - span.start]]
                part = stream.standard_normal(out=values[own].reshape(-1, len(exact)))
                part *= self._delta
                part += exact
                part *= np.abs(part) >= self._cut
                change = part - exact
                squares += np.einsum("ij,ij->j", change, change) @ weights**2
                copies = np.arange(top, bottom, dtype=np.int32) - band.start
                index[own] = shifts.by(copies[:, None]).ravel()
        return sparse.csr_array((values, index, ends), (len(ends) - 1, self._size)), squares


class _Entries(NamedTuple):
    values: Array
    rows: Index
    columns: Index


class Part(NamedTuple):
    """Some rows of a sparse matrix, or on side 1 some columns. ``matrix`` gives them as rows."""

    span: slice
    side: int
    matrix: Callable[[], Any]


class SparseSample(Operator):
    """A thresholded matrix, as a sum of parts.

    ``deviation`` bounds its weighted Frobenius distance from K, and ``keeps_diagonal`` says that it
    surely does.
    """

    def __init__(self, dim: int, parts: list[Part], deviation: float, keeps_diagonal: bool) -> None:
        super().__init__(dim, dim)
        self.parts, self.deviation, self.keeps_diagonal = parts, deviation, keeps_diagonal

    def to_dense(self) -> Array:
        total = np.zeros(self.shape)
        for span, side, matrix in self.parts:
            (total.T if side else total)[span] += matrix().toarray()
        return total

    def _matvec(self, x: Array) -> Array:
        x, image = np.ravel(x), np.zeros(len(x))
        for span, side, matrix in self.parts:
            if side:
                image += matrix().T @ x[span]
            else:
                image[span] += matrix() @ x
        return image

    def _rmatvec(self, y: Array) -> Array:
        swapped = [part._replace(side=1 - part.side) for part in self.parts]
        return SparseSample(len(y), swapped, self.deviation, self.keeps_diagonal)._matvec(y)


class ThresholdSampler:
    """The plan for one draw. ``entries`` is the room that it will take."""

    def __init__(
        self, basis: Basis, lines: list[Line], delta: float, cut: float, weights: Array
    ) -> None:
        self._basis, self._delta, self._cut = basis, delta, cut
        self._weights = np.maximum.reduceat(np.abs(weights), band_starts(basis))  # a band's largest
        self._squares = 0.0
        # This margin leaves about one entry a row to the second kind, if the cut allows.
        margin = min(-special.ndtri(0.5 / basis.size), 0.9 * cut / delta) if delta else 0.0
        self._tail = float(special.ndtr(-margin)) if delta else 0.0
        self._lines = [(line, np.abs(line.values) >= cut - margin * delta) for line in lines]
        likely = sum(np.count_nonzero(near) * line.copies for line, near in self._lines)
        self.entries = likely + 16 * self._tail * basis.size**2  # the others take longer to place

    def draw(self, stream: np.random.Generator, corner: Array, exact_corner: Array) -> SparseSample:
        """``corner`` is the block of K + delta B that the lines leave out."""
        if self.entries > limits.SURVIVING_ENTRIES:
            raise NotApplicable(
                f"about {self.entries:.1g} entries of the operator could pass its threshold, too "
                "many to draw. Raise the threshold, lower the level, or take a shorter wavelet."
            )
        others = [self._corner(corner, exact_corner)]
        for line, near in self._lines:
            self._count_dropped(line, near)
            others.append(self._by_chance(line, near, stream))
        values, *places = map(np.concatenate, zip(*others, strict=True))
        scattered = sparse.coo_array((values, tuple(places)), (self._basis.size,) * 2)
        parts = [Part(slice(None), 0, lambda: scattered), *self._likely_parts(stream)]
        own = [x.values[0] for x, _ in self._lines if x.start == x.band.span.start]
        least = np.abs([*own, *np.diag(exact_corner)]).min()
        safe = least > self._cut + _UNHEARD_OF * self._delta
        return SparseSample(self._basis.size, parts, math.sqrt(self._squares), bool(safe))

    def _corner(self, corner: Array, exact: Array) -> _Entries:
        kept = np.where(np.abs(corner) >= self._cut, corner, 0.0)
        weights = self._weights[band_of(self._basis, np.arange(len(kept))), None]
        self._squares += np.sum((weights * (kept - exact)) ** 2)
        return _Entries(kept[kept != 0], *np.nonzero(kept))

    def _count_dropped(self, line: Line, near: Mask) -> None:
        starts = band_starts(self._basis)
        starts = starts[starts >= line.start]
        by_band = np.add.reduceat(np.where(near, 0.0, line.values) ** 2, starts - line.start)
        self._squares += line.copies * float(by_band @ line.weights(self._weights, starts) ** 2)

    def _likely_parts(self, stream: np.random.Generator) -> Iterator[Part]:
        """Those that do not fit in memory are drawn again, from their seed, for each product."""
        room = limits.STORED_ENTRIES
        for side in 0, 1:
            lines = [(x, near) for x, near in self._lines if x.side == side and near.any()]
            likely = CandidateEntries(self._basis, lines, self._delta, self._cut, self._weights)
            for span in likely.spans():
                seed = int(stream.integers(2**63))
                matrix, squares = likely.draw(span, seed)
                self._squares += squares
                room -= matrix.nnz
                yield Part(
                    span,
                    side,
                    _stored_or_redrawn(likely, span, seed, matrix if room >= 0 else None),
                )

    def _by_chance(self, line: Line, near: Mask, stream: np.random.Generator) -> _Entries:
        total = line.copies * len(near)
        count = stream.binomial(total, 2 * self._tail)
        copies, offsets = np.divmod(stream.choice(total, count, replace=False), len(near))
        sizes = special.ndtri(self._tail * (1 - stream.random(count)))
        noise = self._delta * sizes * stream.choice([-1, 1], count)
        values = line.values[offsets] + noise
        kept = ~near[offsets] & (np.abs(values) >= self._cut)
        copies, places = copies[kept], line.start + offsets[kept]
        if not len(places):  # as in most lines
            return _Entries(values[kept], places, places)
        self._squares += np.sum((line.weights(self._weights, places) * noise[kept]) ** 2)
        own, other = line.band.span.start + copies, Shifts(line, places).by(copies)
        return _Entries(values[kept], *((other, own) if line.side else (own, other)))


def _stored_or_redrawn(
    likely: CandidateEntries, span: slice, seed: int, stored: Any
) -> Callable[[], Any]:
    return lambda: likely.draw(span, seed)[0] if stored is None else stored
