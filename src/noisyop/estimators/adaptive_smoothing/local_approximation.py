"""What the posterior would be if one set of weights and precisions held everywhere.

Such a posterior is diagonal in frequency, so its variances are sums over a few frequencies. That
gives the Wiener filter of the whole record, and a local approximation at each place.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from noisyop._typing import Array
from noisyop.linalg.fft import laplacian_spectrum
from noisyop.noise.periodogram import BinnedPeriodogram
from noisyop.solving.kernels.model import KernelModel

_CHUNK = 2048  # places at a time, which stay in the cache


@dataclass(frozen=True)
class WienerFilter:
    """Its spectra run over the cells."""

    model: KernelModel

    @cached_property
    def cells(self) -> BinnedPeriodogram:
        return self.model.noise.cells

    @cached_property
    def error(self) -> Array:
        """The spectrum of the kernel's error."""
        error = self.model.kernel_error
        if error is None:
            return 0 * self.cells.gain
        return BinnedPeriodogram.of(self.model.blur.torus, error.spectrum, error.spectrum).gain

    @cached_property
    def gain(self) -> Array:
        return np.asarray(np.maximum(self.cells.gain - self.error, 1e-14 * self.cells.gain.max()))

    @cached_property
    def data_noise(self) -> Array:
        """Where coloured noise all but vanishes, that is not relied on."""
        colour = self.model.noise.colour_at(self.cells.frequencies) + 0 * self.gain
        strong = self.cells.share @ colour**2
        return np.asarray(np.maximum(colour, strong / 2) * self.model.noise.level)

    @cached_property
    def noise(self) -> Array:
        return self.data_noise + self.error * self.model.noise.signal

    @cached_property
    def passed(self) -> Array:
        signal = self.gain * self.model.noise.signal
        return np.asarray(np.maximum(signal / (signal + self.noise), 1e-12))

    @property
    def variance(self) -> float:
        """Its mean squared error, with the detail that the kernel hides altogether."""
        return float(self.cells.share @ (self.model.noise.signal * (1 - self.passed)))

    def white_level(self, spectrum: Array) -> float:
        """That of white noise which would limit the resolution as much."""
        deciding = self.cells.share * self.passed * (1 - self.passed + 1e-12)
        return float(np.exp(np.average(np.log(spectrum), weights=deciding)))

    def precisions(self, orders: range) -> list[float]:
        share, rough = self.cells.share * self.passed, laplacian_spectrum(self.cells.frequencies)
        energies = [share @ (rough**order * self.model.noise.signal) for order in orders]
        return [float(share.sum() / max(energy, 1e-30) / len(orders)) for energy in energies]


class LocalPosterior(NamedTuple):
    resolved: Array  # the share of all frequencies that the data decide, not the prior
    variance: Array
    noise: list[Array]  # for each order, the energy that noise leaves in the estimate


@dataclass(frozen=True)
class FrequencyQuadrature:
    """Groups of like frequencies."""

    share: Array
    gain: Array
    roughness: Array

    @classmethod
    def of(cls, cells: BinnedPeriodogram, gain: Array) -> Self:
        """Shells of like radius. Each is halved by the gain, which may depend on the direction."""
        rough = laplacian_spectrum(cells.frequencies)
        flat = len(cells.frequencies) == 1
        shell = np.digitize(rough, 4 * np.linspace(0, 1, 28 if flat else 10) ** (6 if flat else 4))
        log_gain = np.log(np.maximum(gain, 1e-14 * gain.max()))
        middle = np.bincount(shell, log_gain) / np.maximum(np.bincount(shell), 1)
        halves = 2 * shell + (log_gain > middle[shell]) * (not flat)
        group = np.unique(halves, return_inverse=True)[1]
        share = np.bincount(group, cells.share)
        means = [np.bincount(group, cells.share * x) / share for x in (log_gain, np.log(rough))]
        return cls(share.astype(float), *np.exp(means))

    def local(self, weight: Array, precisions: list[Array]) -> LocalPosterior:
        spectra = self.roughness ** np.arange(1, len(precisions) + 1)[:, None]
        parts = np.vstack([self.gain, spectra])
        sums = np.empty((len(parts) + 1, weight.size), precisions[0].dtype)
        flat = [each.ravel() for each in (weight, *precisions)]
        of_variance = self.share * np.vstack([self.gain, np.ones_like(self.gain)])
        of_noise = self.share * self.gain * spectra
        for start in range(0, weight.size, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            variances = np.reciprocal(parts.T @ np.array([each[chunk] for each in flat], float))
            sums[:2, chunk] = of_variance @ variances
            sums[2:, chunk] = of_noise @ np.square(variances, out=variances)
        resolved, variance, *noise = sums.reshape(-1, *weight.shape)
        for each in (resolved, *noise):
            each *= weight
        return LocalPosterior(resolved, variance, noise)
