"""Photon counts: noise that follows the mean, and channels that were never recorded."""

import numpy as np
from scipy.ndimage import uniform_filter

from noisyop._typing import Array
from noisyop.errors import InputError

_EDGE = 20  # channels, by which the level beside a run of zeros is judged


def variance(counts: Array, name: str) -> Array:
    """A local mean, over a wide window wherever that is within chance of a narrow one.

    Weighting by each count itself would favour the low ones.
    """
    if counts.min() < 0:
        raise InputError(
            f"{name} has negative entries, so it holds no counts. Give the raw counts."
        )
    narrow, wide = uniform_filter(counts, 3), uniform_filter(counts, 15)
    agree = (wide - narrow) ** 2 <= 3 * wide
    return np.asarray(np.where(agree, wide, np.maximum(narrow, counts))).clip(0)


def recorded(counts: Array) -> slice:
    """Without the runs of zeros at either end that are far too long to be chance."""
    live = np.flatnonzero(counts)
    if len(live) < 2 * _EDGE:
        return slice(0, len(counts))
    start, stop = int(live[0]), int(live[-1]) + 1

    def dead(run: int, beside: Array) -> bool:
        # A signal fades to zero or grows from it. A detector's window cuts a steady level.
        inner, outer = beside[_EDGE:].mean(), beside[:_EDGE].mean()
        steady = inner < 1.5 * outer < 3 * inner  # unlike the onset of a decay
        return bool(run * outer > 20 and np.median(beside) >= 2 and steady)

    span = 2 * _EDGE
    first = start if dead(start, counts[start:][:span]) else 0
    last = stop if dead(len(counts) - stop, counts[:stop][::-1][:span]) else len(counts)
    return slice(first, last)
