"""The periodogram of a record that is cut from something longer, averaged over frequency bins."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Self

import numpy as np
from scipy.ndimage import uniform_filter

from noisyop._typing import Array
from noisyop.linalg.fft import FFTGrid, squared_modulus

_BINS = {1: 160, 2: 32, 3: 12}  # along an axis, by dimension
# The model is smooth and no real spectrum is, so more frequencies than this add no evidence.
_MOST_EVIDENCE = 2000


@dataclass(frozen=True)
class BinnedPeriodogram:
    """A periodogram and a power response, averaged over bins of like frequency, without frequency 0."""

    frequencies: list[Array]  # moduli, one array an axis
    power: Array
    power_response: Array
    share: Array  # of all frequencies
    evidence: Array  # the number of independent complex values that each stands for
    lowest: float  # frequency that the record resolves

    @classmethod
    def of(cls, grid: FFTGrid, periodogram: Array, power_response: Array) -> Self:
        count, lowest = _BINS[len(grid.shape)], np.pi / max(grid.data_shape)
        moduli = [np.abs(axis) for axis in grid.frequencies()]
        index = reduce(lambda a, b: a * (count + 1) + b, [_frequency_bin(w, count) for w in moduli])
        index = np.broadcast_to(index, periodogram.shape).ravel()[1:]
        members = np.bincount(index)
        kept = members > 0

        def mean(values: Array) -> Array:
            flat = np.broadcast_to(values, periodogram.shape).ravel()[1:]
            return np.asarray(np.bincount(index, flat)[kept] / members[kept])

        share = members[kept] / members.sum()
        evidence = share * np.prod(grid.data_shape) / 2
        cap = max(_MOST_EVIDENCE / len(share), 1.0)
        evidence = np.minimum(evidence, cap)
        return cls(
            [*map(mean, moduli)], mean(periodogram), mean(power_response), share, evidence, lowest
        )


def _frequency_bin(frequency: Array, count: int) -> Array:
    """Cells widen with the frequency."""
    return np.asarray(np.ceil(count * (frequency / np.pi) ** 0.5).clip(0, count).astype(np.int32))


def taper(shape: tuple[int, ...], start: bool, end: bool) -> Array:
    """A window that fades the first or last eighth of each axis, as sin^2(pi/2 sin^2(pi x/2)).

    A record's cut end would otherwise spread its power over all frequencies.
    """
    factors = []
    for n in shape:
        ramp = np.sin(np.pi / 2 * np.minimum((np.arange(n) + 0.5) / max(n / 8, 0.5), 1)) ** 2
        ramp = np.sin(np.pi / 2 * ramp) ** 2
        factors.append(ramp**start * ramp[::-1] ** end)
    return np.asarray(reduce(np.multiply.outer, factors))


def add_leakage(grid: FFTGrid, power_response: Array) -> Array:
    """A power response as a tapered record shows it: convolved with the window's own spectrum.

    A record is too short to resolve the zeros of a long kernel.
    """
    overlap = grid.irfft(squared_modulus(grid.rfft(taper(grid.data_shape, True, True))))
    smeared = grid.rfft(grid.irfft(power_response) * (overlap / overlap.flat[0])).real
    return np.asarray(np.maximum(smeared, power_response / 4))


def fill_masked(g: Array, variance: Array) -> tuple[Array, Array]:
    """g and its variances, with each datum that is far less sure than those around it replaced.

    Such a datum, as a masked pixel is, gets their weighted mean and the median variance.
    """
    weights = 1 / np.maximum(variance, 1e-14)
    width = 15 if g.ndim == 1 else 7
    around = np.maximum(uniform_filter(weights, width), 1e-300)
    poor = (weights < 1e-3 * around) & (variance > 1e3 * np.median(variance))
    if not poor.any():
        return g, variance
    mean = uniform_filter(weights * g, width) / around
    return np.where(poor, mean, g), np.where(poor, np.median(variance), variance)


@dataclass(frozen=True)
class Periodogram:
    """|FFT(window * record)|^2 / sum(window^2), averaged over a stack of records."""

    grid: FFTGrid
    records: Array
    window: Array
    power_response: Array  # of the operator that the signal in them has passed

    @cached_property
    def bins(self) -> BinnedPeriodogram:
        total = np.asarray(
            sum(squared_modulus(self.grid.rfft(self.window * x)) for x in self.records)
        )
        power = total / (len(self.records) * np.sum(self.window**2))
        return BinnedPeriodogram.of(self.grid, power, self.power_response)
