"""Takes what noise it can out of a kernel, and says how much is left.

Undecimated wavelets, applied through the FFT, form a tight frame on a grid of any shape. Their many
sizes keep both a sharp peak and wings too faint to show in any one sample.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pywt
from scipy.ndimage import map_coordinates, uniform_filter

from noisyop._typing import Array, Transform
from noisyop.linalg.fft import FFTGrid, squared_modulus

_CHANCE = 2.0  # a local mean square of up to this many variances is put down to noise

_LEVELS = {1: 10, 2: 4, 3: 3}  # by dimension. Coarser detail is too well measured to shrink.


@dataclass(frozen=True)
class DenoisedKernel:
    values: Array
    variance: Array  # of each entry, as measured
    error_colour: (
        Array  # the share of that which is left, over the frequencies of a grid of ``shape``
    )
    shape: tuple[int, ...]

    def colour_on(self, grid: FFTGrid) -> Array:
        steps = zip(grid.frequencies(), self.shape, strict=True)
        places = np.broadcast_arrays(*((w * n / (2 * np.pi)).astype(np.float32) for w, n in steps))
        last = np.minimum(places[-1], self.error_colour.shape[-1] - 1)
        found = map_coordinates(self.error_colour, [*places[:-1], last], order=1, mode="grid-wrap")
        return np.asarray(found)


def denoise_kernel(values: Array, sd: Array, error_colour: Array | None) -> DenoisedKernel:
    """Shrink a noisy kernel's undecimated wavelet coefficients c by local Wiener factors.

    Each is multiplied by v / (v + n), where n is its noise's variance and v = max(local mean of
    c^2 - 2 n, 0).

    Parameters
    ----------
    values : array
        The kernel, in one to three dimensions.
    sd : array
        The noise of each entry, or one number for all.
    error_colour : array or None
        The spectrum of that noise, if it is not white. The kernel is then left as it is.
    """
    variance = np.broadcast_to(sd**2, values.shape)
    if error_colour is not None:
        return DenoisedKernel(values, variance, error_colour, values.shape)
    if not variance.any():
        return DenoisedKernel(values, variance, np.ones((1,) * values.ndim), (1,) * values.ndim)
    grid = FFTGrid(tuple(n + 2 * min(n // 2, 8) for n in values.shape), values.shape)
    transform, variances = grid.rfft(values), grid.rfft(variance)
    removed, left = np.zeros_like(transform), np.zeros(transform.shape)
    for band in _undecimated_subbands(grid, "sym4"):
        coefficients = grid.irfft(transform * band.response)
        noise = grid.irfft(variances * grid.rfft(grid.irfft(band.response) ** 2))
        noise = np.maximum(noise, 1e-12 * noise.max() + 1e-300)
        signal = np.maximum(band.local_mean(coefficients**2, 2) - _CHANCE * noise, 0)
        kept = signal / (signal + noise) if band.is_detail else np.ones(grid.shape)
        removed += grid.rfft((1 - kept) * coefficients) * band.response.conj()
        # What is removed may be kernel too. One coefficient's worth of it is allowed for.
        least = min(band.step**values.ndim / values.size, 1)
        left += squared_modulus(band.response) * max(np.average(kept, weights=noise), least)
    return DenoisedKernel(values - grid.irfft(removed)[grid.inside], variance, left, grid.shape)


@dataclass(frozen=True)
class _FrameSubband:
    step: int  # in samples: 1 for the finest detail, then 2, 4, ...
    response: Transform  # the squared moduli of all bands add up to 1
    is_detail: bool = True

    def local_mean(self, values: Array, steps: float) -> Array:
        """Of values that are not negative, over that many of its steps to either side."""
        widths = [min(2 * round(steps * self.step) + 1, n) for n in values.shape]
        return np.asarray(np.maximum(uniform_filter(values, widths, mode="wrap"), 0))


def _undecimated_subbands(grid: FFTGrid, wavelet: str) -> Iterator[_FrameSubband]:
    """From fine to coarse, and last what is left. Each is made when it is needed."""
    filters = pywt.Wavelet(wavelet).filter_bank[:2]
    frequencies = grid.frequencies()
    smooth = [np.ones(axis.shape, complex) for axis in frequencies]
    levels = int(np.clip(np.log2(max(grid.shape)) - 2, 1, _LEVELS[len(grid.shape)]))
    for step in (2**level for level in range(levels)):
        halves = [
            [low * _filter_response(taps, axis, step, n) for taps in filters]
            for low, axis, n in zip(smooth, frequencies, grid.shape, strict=True)
        ]
        for factors in itertools.islice(itertools.product(*halves), 1, None):
            yield _FrameSubband(step, reduce(np.multiply, factors))
        smooth = [low for low, _ in halves]
    yield _FrameSubband(2**levels, reduce(np.multiply, smooth), is_detail=False)


def _filter_response(taps: list[float], frequency: Array, step: int, n: int) -> Transform:
    """Of a filter with its taps ``step`` apart, centred on its energy."""
    lags = step * np.arange(len(taps))
    spread = np.zeros(n)
    np.add.at(
        spread, (lags - round(float(lags @ np.square(taps)))) % n, np.divide(taps, np.sqrt(2))
    )
    whole = np.fft.fft(spread) if frequency.size == n else np.fft.rfft(spread)
    return whole.reshape(frequency.shape)
