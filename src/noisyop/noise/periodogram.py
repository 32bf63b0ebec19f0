"""The periodogram of a record that is cut from something longer, averaged over frequency bins."""

from dataclasses import dataclass
from functools import reduce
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
    """Frequency 0 is left out."""

    frequencies: list[Array]  # moduli, one array an axis
    power: Array
    gain: Array
    share: Array  # of all frequencies
    evidence: Array  # the number of independent complex values that each stands for
    lowest: float  # frequency that the record resolves

    @classmethod
    def of(cls, torus: FFTGrid, periodogram: Array, gain: Array) -> Self:
        count, lowest = _BINS[len(torus.shape)], np.pi / max(torus.record)
        moduli = [np.abs(axis) for axis in torus.frequencies()]
        index = reduce(lambda a, b: a * (count + 1) + b, [_frequency_bin(w, count) for w in moduli])
        index = np.broadcast_to(index, periodogram.shape).ravel()[1:]
        members = np.bincount(index)
        kept = members > 0

        def mean(values: Array) -> Array:
            flat = np.broadcast_to(values, periodogram.shape).ravel()[1:]
            return np.asarray(np.bincount(index, flat)[kept] / members[kept])

        share = members[kept] / members.sum()
        evidence = share * np.prod(torus.record) / 2
        cap = max(_MOST_EVIDENCE / len(share), 1.0)
        evidence = np.minimum(evidence, cap)
        return cls([*map(mean, moduli)], mean(periodogram), mean(gain), share, evidence, lowest)


def _frequency_bin(frequency: Array, count: int) -> Array:
    """Cells widen with the frequency."""
    return np.asarray(np.ceil(count * (frequency / np.pi) ** 0.5).clip(0, count).astype(np.int32))


def taper(shape: tuple[int, ...], start: bool, end: bool) -> Array:
    """Fades a record at those ends, where a cut would spread over all frequencies."""
    factors = []
    for n in shape:
        ramp = np.sin(np.pi / 2 * np.minimum((np.arange(n) + 0.5) / max(n / 8, 0.5), 1)) ** 2
        ramp = np.sin(np.pi / 2 * ramp) ** 2
        factors.append(ramp**start * ramp[::-1] ** end)
    return np.asarray(reduce(np.multiply.outer, factors))


def add_leakage(torus: FFTGrid, gain: Array) -> Array:
    """As a record shows it, which is too short to resolve the zeros of a long kernel."""
    overlap = torus.back(squared_modulus(torus.forward(taper(torus.record, True, True))))
    smeared = torus.forward(torus.back(gain) * (overlap / overlap.flat[0])).real
    return np.asarray(np.maximum(smeared, gain / 4))


def fill_masked(g: Array, variance: Array) -> tuple[Array, Array]:
    """A datum far less sure than those around it, as a masked pixel is, gets their mean."""
    weights = 1 / np.maximum(variance, 1e-14)
    width = 15 if g.ndim == 1 else 7
    around = np.maximum(uniform_filter(weights, width), 1e-300)
    poor = (weights < 1e-3 * around) & (variance > 1e3 * np.median(variance))
    if not poor.any():
        return g, variance
    mean = uniform_filter(weights * g, width) / around
    return np.where(poor, mean, g), np.where(poor, np.median(variance), variance)
