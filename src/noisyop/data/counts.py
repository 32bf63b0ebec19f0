"""What photon counts bring with them: dead channels, a background, and noise that follows the mean."""

import numpy as np
from scipy.ndimage import uniform_filter

from noisyop.errors import InputError
from noisyop.wavelets import Array

LEAST_VARIANCE = 0.25  # so that an empty channel is not taken as exact
_LEAST_QUIET = 20  # channels, to estimate a background from
_RISE = 0.01  # of the peak


def variance(counts: Array, name: str) -> Array:
    """A first estimate. Weighting by each count itself would favour the low ones."""
    if counts.min() < 0:
        raise InputError(f"{name} has negative entries, so it holds no counts. Give the raw counts.")
    return np.asarray(np.maximum(uniform_filter(counts, 5), counts / 2))


def recorded(counts: Array) -> slice:
    """Without the runs of zeros at either end that are far too long to be chance."""
    live = np.flatnonzero(counts)
    if len(live) < 2 * _LEAST_QUIET:
        return slice(0, len(counts))
    start, stop = int(live[0]), int(live[-1]) + 1

    def dead(run: int, beside: Array) -> bool:
        # A signal fades to zero or grows from it. A detector's window cuts a steady level.
        inner, outer = beside[_LEAST_QUIET:].mean(), beside[:_LEAST_QUIET].mean()
        return bool(run * outer > 20 and np.median(beside) >= 2 and inner < 1.5 * outer)

    span = 2 * _LEAST_QUIET
    first = start if dead(start, counts[start:][:span]) else 0
    last = stop if dead(len(counts) - stop, counts[:stop][::-1][:span]) else len(counts)
    return slice(first, last)


def quiet_channels(kernel: Array, start: int) -> slice | None:
    """Those well before a causal response rises, where only background can be."""
    floor = np.median(kernel[start:]) if start < len(kernel) else 0
    rise = int(np.argmax(kernel - floor >= _RISE * (kernel.max() - floor)))
    stop = rise - 2 * (int(np.argmax(kernel)) - rise)
    return slice(start, stop) if stop - start >= _LEAST_QUIET else None
