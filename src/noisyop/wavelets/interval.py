"""One step of a wavelet transform along one axis: on the circle, or on the interval.

On the interval the steps are those of Cohen, Daubechies and Vial (1993): Daubechies' least
asymmetric filters inside, and N filters of each kind at either edge. Their edge filters belong to
an infinitely fine grid. Ours are derived for the grid at hand, so that sampled polynomials of
degree below N have no detail at all, and the transform needs no preconditioning.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pywt
from numpy.polynomial.legendre import legvander

from noisyop._typing import Array
from noisyop.parameters import INTERVAL_WAVELETS

Halves = tuple[Array, Array]  # the smooth part and the detail

_WHOLE = 128  # the longest axis that gets a whole matrix. It is longer than any filter
_TILE = 32  # the outputs that a longer axis takes from each window of its samples


class PeriodicSteps:
    """Splits the last axis in two, orthogonally, with filters that wrap round.

    A length that is no power of two is split by cosine transforms.
    """

    def __init__(self, wavelet: str) -> None:
        self.wavelet = pywt.Wavelet(wavelet)

    def split(self, values: Array, keep: int) -> Halves:
        if 2 * keep != values.shape[-1]:
            return _split_spectrum(values, keep)
        both = self._by_products(values, inverse=False)
        return both[..., ::2], both[..., 1::2]

    def merge(self, low: Array, high: Array) -> Array:
        if low.shape != high.shape:
            return _merge_spectrum(low, high)
        both = np.empty((*low.shape[:-1], 2 * low.shape[-1]))
        both[..., ::2], both[..., 1::2] = low, high
        return self._by_products(both, inverse=True)

    def _by_products(self, values: Array, *, inverse: bool) -> Array:
        """With its halves interleaved, a step is a band matrix that repeats along its diagonal.

        Products with its tiles are two to five times faster than PyWavelets' own loops.
        """
        length, reach = values.shape[-1], self.wavelet.dec_len // 2
        if length <= _WHOLE:
            return np.asarray(values @ _step_matrix(self.wavelet.name, length, inverse))
        wrapped = np.concatenate([values[..., -reach:], values, values[..., :reach]], axis=-1)
        rows = np.ascontiguousarray(wrapped).reshape(-1, wrapped.shape[-1])
        # A view of overlapping windows. as_strided would take as long as a short step.
        shape, (down, along) = (len(rows), length // _TILE, _TILE + 2 * reach), rows.strides
        windows = np.ndarray(shape, rows.dtype, rows, strides=(down, _TILE * along, along))
        tiled = windows.copy().reshape(-1, shape[-1]) @ _tile(self.wavelet.name, inverse)
        return np.asarray(tiled.reshape(values.shape))


@lru_cache(maxsize=64)
def _tile(wavelet: str, inverse: bool) -> Array:
    """The part of a step's matrix that takes one window to its outputs."""
    matrix, reach = _step_matrix(wavelet, 2 * _WHOLE, inverse), pywt.Wavelet(wavelet).dec_len // 2
    return matrix[_WHOLE - reach : _WHOLE + _TILE + reach, _WHOLE : _WHOLE + _TILE].copy()


@lru_cache(maxsize=64)
def _step_matrix(wavelet: str, length: int, inverse: bool) -> Array:
    """Row i is PyWavelets' step on the i-th unit vector, with its two halves interleaved."""
    halves = pywt.dwt(np.eye(length), wavelet, mode="periodization")
    matrix = np.stack(halves, axis=-1).reshape(length, length)
    return np.ascontiguousarray(matrix.T if inverse else matrix)


class _Edge(NamedTuple):
    """The filters that replace those which would wrap round, one a row, from the edge inwards."""

    low: Array
    high: Array


class IntervalSteps:
    """The same for a side of the given length, with detail that is blind to polynomials.

    Once the two edges would meet, what is left is expanded in polynomials of rising degree.
    """

    def __init__(self, side: int, moments: int) -> None:
        self._inside = PeriodicSteps(f"sym{moments}")
        core = 1 << (side.bit_length() - 1)
        self._mirrors = _householder_vectors(side, core, moments) if side > core else []
        filters = np.array(self._inside.wavelet.filter_bank[2:])
        left, right = _edge_filters(filters), _edge_filters(filters[:, ::-1])
        self._edges: dict[int, tuple[_Edge, _Edge]] = {}
        length = core
        while length >= 4 * moments:
            self._edges[length] = next(left), next(right)
            length //= 2
        coarse = _polynomials(core, length).T
        while coarse.shape[-1] > length:
            coarse = self.split(coarse, coarse.shape[-1] // 2)[0]
        self._by_degree = _orthonormalize(coarse.T)

    def split(self, values: Array, keep: int) -> Halves:
        length = values.shape[-1]
        if 2 * keep != length:
            return _split_spectrum(_reflect(values, self._mirrors), keep)
        if length not in self._edges:
            values = values @ self._by_degree if length == len(self._by_degree) else values
            return values[..., :keep], values[..., keep:]
        halves = self._inside.split(values, keep)
        for edge, inwards in zip(self._edges[length], (1, -1), strict=True):
            count, width = edge.low.shape
            for half, filters in zip(halves, edge, strict=True):
                half[..., ::inwards][..., :count] = values[..., ::inwards][..., :width] @ filters.T
        return halves

    def merge(self, low: Array, high: Array) -> Array:
        length = low.shape[-1] + high.shape[-1]
        if low.shape != high.shape:
            return _reflect(_merge_spectrum(low, high), self._mirrors[::-1])
        if length not in self._edges:
            values = np.concatenate([low, high], axis=-1)
            return values @ self._by_degree.T if length == len(self._by_degree) else values
        count, width = self._edges[length][0].low.shape
        inner = np.pad(np.ones(length // 2 - 2 * count), count)
        values = self._inside.merge(low * inner, high * inner)
        for edge, inwards in zip(self._edges[length], (1, -1), strict=True):
            for half, filters in zip((low, high), edge, strict=True):
                values[..., ::inwards][..., :width] += half[..., ::inwards][..., :count] @ filters
        return values


@lru_cache(maxsize=64)
def transform_steps(wavelet: str, side: int) -> PeriodicSteps | IntervalSteps:
    """The steps that split and merge a side of this length under the named wavelet."""
    if wavelet in INTERVAL_WAVELETS:
        return IntervalSteps(side, INTERVAL_WAVELETS[wavelet])
    return PeriodicSteps(wavelet)


def _edge_filters(filters: Array) -> Iterator[_Edge]:
    """The left edge's filters for each step in turn, given the low-pass and high-pass inside.

    The inner filters leave 2N dimensions at the edge. The N that polynomials reach are the smooth
    part, and the rest is detail. After a step, a polynomial is again a polynomial sequence but for
    its first N entries, which are carried along.
    """
    N = filters.shape[1] // 2
    width = 3 * N - 1
    positions = 2 * np.arange(width)[:, None] + np.arange(1 - N, N + 1)  # of each filter's taps
    placed = np.einsum("ft,ktx->fkx", filters, positions[..., None] == np.arange(width))
    inner = placed[:, N:].reshape(-1, width)
    left_over = np.linalg.eigh(inner.T @ inner)[1][:, : 2 * N]

    polynomials = _polynomials(width, N)
    filtered = filters[0] @ legvander((2 * positions + 1) / width - 1, N - 1)
    unfilter = np.linalg.lstsq(filtered, polynomials)[0]
    edge = _Edge(*placed[:, :N])
    while True:
        spaces = left_over @ np.linalg.qr(left_over.T @ polynomials, mode="complete")[0]
        # Close to the last step's, so that a coefficient means much the same on every grid.
        edge = _Edge(*map(_closest_basis, np.hsplit(spaces, 2), edge))
        yield edge
        polynomials[:N] = edge.low @ polynomials @ unfilter


def _closest_basis(space: Array, rows: Array) -> Array:
    """The orthonormal basis of the columns' span that is closest to the rows, one vector a row."""
    left, _, right = np.linalg.svd(rows @ space)
    return np.asarray(left @ right @ space.T)


def _householder_vectors(side: int, core: int, moments: int) -> list[Array]:
    """Reflections that turn the side's polynomials into those that the cosine split keeps whole.

    Each pair of them is the least rotation from one polynomial to its counterpart.
    """
    count = min(moments, core)
    sources, kept = (_orthonormalize(_polynomials(n, count)).T for n in (side, core))
    targets = _merge_spectrum(kept, np.zeros((count, side - core)))
    mirrors: list[Array] = []
    for source, target in zip(sources, targets, strict=True):
        halfway = _reflect(source, mirrors) + target
        mirrors += [halfway / np.linalg.norm(halfway), target]
    return mirrors


def _reflect(values: Array, mirrors: list[Array]) -> Array:
    for normal in mirrors:
        values = values - 2 * (values @ normal)[..., None] * normal
    return values


def _polynomials(points: int, count: int) -> Array:
    """Legendre's first polynomials at the midpoints of equal cells, one a column."""
    return np.asarray(legvander((2 * np.arange(points) + 1) / points - 1, count - 1), dtype=float)


def _orthonormalize(columns: Array) -> Array:
    """Gram and Schmidt's result, with its signs."""
    q, r = np.linalg.qr(columns)
    return np.asarray(q * np.copysign(1, r.diagonal()))


def _split_spectrum(values: Array, keep: int) -> Halves:
    from scipy.fft import dct, idct  # dyadic grids, and so all studies, skip this import

    low, high = np.split(dct(values, norm="ortho"), [keep], axis=-1)
    return idct(low, norm="ortho"), idct(high, norm="ortho")


def _merge_spectrum(low: Array, high: Array) -> Array:
    from scipy.fft import dct, idct

    spectrum = np.concatenate([dct(half, norm="ortho") for half in (low, high)], axis=-1)
    return np.asarray(idct(spectrum, norm="ortho"))
