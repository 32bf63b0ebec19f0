"""What the posterior would be if one set of weights and precisions held everywhere.

Such a posterior is diagonal in frequency, so its variances are sums over a few frequencies. That
gives the Wiener filter of the whole record, and a local approximation at each place.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from noisyop._typing import Array
from noisyop.estimators.adaptive_smoothing.settings import SETTINGS
from noisyop.linalg.fft import laplacian_spectrum
from noisyop.measurement.kernels import MeasuredKernel
from noisyop.measurement.noise_levels import LEAST_VARIANCE
from noisyop.measurement.problem import InverseProblem
from noisyop.noise.whittle import BinnedPeriodogram

_CHUNK = 2048  # places at a time, which stay in the cache


class WienerFilter:
    """The best stationary estimate, H* S / (|H|^2 S + N), for the fitted spectra S and N.

    Its spectra run over the frequency bins. N includes what the kernel's error adds.
    """

    def __init__(self, problem: InverseProblem[MeasuredKernel]) -> None:
        assert problem.spectrum is not None  # a kernel's rows are in order
        self.spectrum, self.bins = problem.spectrum, problem.spectrum.bins
        self.signal = self.spectrum.fit.signal(self.bins.frequencies)
        measured, error = self.bins.power_response, np.zeros(len(self.signal))
        if (of_kernel := problem.operator.error) is not None:
            grid = problem.operator.convolution.grid
            error = BinnedPeriodogram.of(grid, of_kernel.spectrum, of_kernel.spectrum).power
        self.power_response: Array = np.maximum(measured - error, 1e-14 * measured.max())
        colour = problem.noise.cautious_spectrum(self.bins.frequencies)
        self.data_noise = np.full(len(error), self.spectrum.noise_variance) * colour
        self.noise = self.data_noise + error * self.signal
        received = self.power_response * self.signal
        self.passed: Array = np.maximum(received / (received + self.noise), 1e-12)

    @property
    def resolved(self) -> float:
        """The share of all frequencies that the data decide."""
        return float(self.bins.share @ self.passed)

    @property
    def variance(self) -> float:
        """Its mean squared error, with the detail that the kernel hides altogether."""
        return float(self.bins.share @ (self.signal * (1 - self.passed)))

    def white_level(self, spectrum: Array) -> float:
        """The variance of white noise that would limit the resolution as much as this spectrum."""
        deciding = self.bins.share * self.passed * (1 - self.passed + 1e-12)
        return float(np.exp(np.average(np.log(spectrum), weights=deciding)))

    def ridge(self) -> float:
        """The precision of f itself, which holds it near 0 where the kernel passes no slow waves.

        Differences alone would let it drift there. With it, no wave is taken to be stronger than
        the strongest that the data show.
        """
        slowest = np.argmin(laplacian_spectrum(self.bins.frequencies))
        if self.power_response[slowest] > SETTINGS.band_pass * self.power_response.max():
            return SETTINGS.ridge
        shown = self.passed >= min(SETTINGS.clearly_passed, self.passed.max())
        return max(1 / float(self.signal[shown].max()), SETTINGS.ridge)

    def precisions(self, orders: range) -> list[float]:
        """MacKay's precision for each order of differences, over the whole record."""
        share, laplacian = self.bins.share * self.passed, laplacian_spectrum(self.bins.frequencies)
        energies = [share @ (laplacian**order * self.signal) for order in orders]
        return [float(share.sum() / max(energy, 1e-30) / len(orders)) for energy in energies]


def data_variance(problem: InverseProblem[MeasuredKernel], fitted: Array | None = None) -> Array:
    """Of each datum, none of which counts as exact."""
    return np.maximum(problem.data_variance(fitted), LEAST_VARIANCE)


class LocalPosterior(NamedTuple):
    resolved: Array  # the share of all frequencies that the data decide, not the prior
    variance: Array
    noise: list[Array]  # for each order, the energy that noise leaves in the estimate


@dataclass(frozen=True)
class FrequencyQuadrature:
    """A few groups of like frequencies, over which a stationary posterior's sums are taken."""

    share: Array
    power_response: Array
    roughness: Array

    @classmethod
    def of(cls, bins: BinnedPeriodogram, power_response: Array) -> Self:
        """Shells of like radius. Each is halved by the response, which may have a direction."""
        rough = laplacian_spectrum(bins.frequencies)
        d = len(bins.frequencies)
        edges = 4 * np.linspace(0, 1, SETTINGS.shells[d - 1]) ** SETTINGS.shell_power[d - 1]
        shell = np.digitize(rough, edges)
        log_response = np.log(np.maximum(power_response, 1e-14 * power_response.max()))
        middle = np.bincount(shell, log_response) / np.maximum(np.bincount(shell), 1)
        halves = 2 * shell + (log_response > middle[shell]) * (d > 1)
        group = np.unique(halves, return_inverse=True)[1]
        share = np.bincount(group, bins.share)
        means = [np.bincount(group, bins.share * x) / share for x in (log_response, np.log(rough))]
        return cls(share.astype(float), *np.exp(means))

    def local(self, weight: Array, precisions: list[Array]) -> LocalPosterior:
        """At each place, the posterior that its own weight w and precisions lambda_m would give.

        With q = w |H|^2 + sum_m lambda_m L^m, where L is the Laplacian's spectrum, the means over
        the frequencies are: w |H|^2 / q for ``resolved``, 1 / q for ``variance``, and w |H|^2 L^m /
        q^2 for the ``noise`` of order m.
        """
        dtype = precisions[0].dtype
        spectra = self.roughness ** np.arange(1, len(precisions) + 1)[:, None]
        parts = np.vstack([self.power_response, spectra]).T.astype(dtype)
        of_variance = (self.share * [self.power_response, np.ones(len(parts))]).astype(dtype)
        of_noise = (self.share * self.power_response * spectra).astype(dtype)
        # In units of w, so that 1 / q^2 stays within the range of single precision.
        relative = np.array([each / weight for each in (weight, *precisions)], dtype)
        relative = relative.reshape(len(relative), -1)
        sums = np.empty((len(relative) + 1, weight.size), dtype)
        for start in range(0, weight.size, _CHUNK):
            chunk = slice(start, start + _CHUNK)
            variances = np.reciprocal(parts @ relative[:, chunk])
            sums[:2, chunk] = of_variance @ variances
            sums[2:, chunk] = of_noise @ np.square(variances, out=variances)
        sums = sums.reshape(-1, *weight.shape)
        sums[1:] /= weight
        resolved, variance, *noise = sums
        return LocalPosterior(resolved, variance, noise)
