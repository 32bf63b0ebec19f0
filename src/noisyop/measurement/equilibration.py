"""Equilibration: finds rows and columns in units of their own, from the sizes of neighbours."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from noisyop._typing import Array
from noisyop.linalg.reuse import reusable

_JUMP = np.log(4)  # between neighbours, beyond the local trend
_ROUGH = 0.2  # with this share of jumps there is no trend to speak of
_STEEP = np.log(30)  # the least rise of a geometric trend over the whole grid
_SWEEPS = 20  # of rows and columns in turn, where both have units
_STRAIGHT = 0.25  # of that rise: how far the sizes may stray from the trend


def safe_norms(K: Array, axis: int) -> Array:
    """The norm of each column (axis 0) or row (axis 1), without squaring extreme entries."""
    largest = np.abs(K).max(axis=axis, keepdims=True).clip(1e-300)
    return np.asarray(largest.ravel() * np.linalg.norm(K / largest, axis=axis))


def detect_scale_jumps(norms: Array, with_trend: bool = False) -> Array | None:
    """The factors by which the norms jump, with a median of 1, or None if they do not.

    A gradual fall is no unit: it is how an operator loses sight of f. Only one that is geometric
    over the whole grid counts, ``with_trend``, since the bins of a logarithmic grid grow so.
    """
    live = np.flatnonzero(norms > 1e-150 * norms.max())
    if len(live) < 2:
        return None
    steps = np.diff(np.log(norms[live]))
    jumps = steps - (median_filter(steps, 7, mode="mirror") if len(steps) >= 7 else 0)
    jumps[np.abs(jumps) < _JUMP] = 0
    if np.mean(jumps != 0) > _ROUGH:
        jumps = steps
    elif with_trend:
        jumps += _geometric_step(steps - jumps)
    if not jumps.any():
        return None
    logs = np.r_[0, np.cumsum(jumps)]
    return np.asarray(np.exp(np.interp(np.arange(len(norms)), live, logs - np.median(logs))))


def _geometric_step(steps: Array) -> float:
    rise = abs(steps.sum())
    stray = np.ptp(np.r_[0, np.cumsum(steps - steps.mean())])
    return float(steps.mean()) if rise > _STEEP and stray < _STRAIGHT * rise else 0.0


class Scales(NamedTuple):
    rows: Array
    columns: Array

    @property
    def both(self) -> bool:
        return bool(np.ptp(self.rows) and np.ptp(self.columns))

    def of_entries(self) -> Array:
        return np.outer(self.rows, self.columns)


@reusable
def row_column_scales(K: Array) -> Scales | None:
    """Units r and c of the rows and columns, such that K_ij / (r_i c_j) is smoothest, or None.

    They come from jumps in the norms of the rows and of the columns, taken in turn.
    """
    columns = detect_scale_jumps(safe_norms(K, axis=0), with_trend=True)
    if min(K.shape) < 8 or (columns is None and detect_scale_jumps(safe_norms(K, axis=1)) is None):
        return None
    # A jump in the rows of a banded matrix shows in its columns too, so either may go first.
    readings = [_equilibrate(K), Scales(*_equilibrate(K.T)[::-1])]
    readings += [] if columns is None else [Scales(np.ones(len(K)), columns)]
    return min(readings, key=lambda units: _unevenness(K / units.of_entries()))


def _equilibrate(K: Array) -> Scales:
    rows, columns = np.ones(K.shape[0]), np.ones(K.shape[1])
    for _ in range(_SWEEPS):
        down = detect_scale_jumps(safe_norms(K / columns, axis=1))
        rows = np.ones(len(rows)) if down is None else down
        across = detect_scale_jumps(safe_norms(K / rows[:, None], axis=0))
        columns = np.ones(len(columns)) if across is None else across
        if down is None or across is None:
            break
    return Scales(rows, columns)


def operator_noise_scales(K: Array) -> Array | None:
    """A factor for each entry, if the noise of K follows the units of its rows or columns."""
    if (units := row_column_scales(K)) is None:
        return None
    entries = units.of_entries()
    return entries if _unevenness(K / entries) < _unevenness(K) else None


def data_noise_scales(K: Array, g: Array) -> Scales | None:
    """Those of K. The rows get theirs only if the noise of g follows them."""
    if g.ndim != 1 or (units := row_column_scales(K)) is None:
        return None
    rows = units.rows
    roughness = np.abs(np.diff(g / rows, 2))
    least = np.min([rows[:-2], rows[1:-1], rows[2:]], axis=0)  # it rules, if the noise is even
    as_they_are = min(_scatter(roughness * least), _scatter(np.abs(np.diff(g, 2))))
    return units if _scatter(roughness) < as_they_are else units._replace(rows=np.ones(len(g)))


def _unevenness(K: Array) -> float:
    """How much the size of the finest detail differs between rows, and between columns."""
    return sum(_scatter(np.abs(np.diff(K, 2, axis=axis)).mean(axis=axis)) for axis in (0, 1))


def _scatter(values: Array) -> float:
    return float(np.std(np.log(values[values > 0]))) if values.any() else 0.0
