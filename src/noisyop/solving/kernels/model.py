"""A kernel problem ready to solve: in units of its largest values, with its noise settled."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.linalg.fft import FFTGrid
from noisyop.measurement.psf_denoising import denoise_kernel
from noisyop.noise.periodogram import add_leakage, fill_masked, taper
from noisyop.remarks import Kind, Remark
from noisyop.solving import counts
from noisyop.solving.background import background
from noisyop.solving.kernels import noise
from noisyop.solving.kernels.blur import Blur, reach
from noisyop.solving.kernels.kernel import KernelProblem
from noisyop.solving.kernels.noise import DataNoise
from noisyop.solving.kernels.periodogram import Periodogram
from noisyop.solving.noise_levels import NoiseLevel, known_level, operator_level

_LEAST_COUNT = 0.05  # the variance of a channel in which nothing is expected


@dataclass(frozen=True)
class KernelError:
    """The kernel's error is white noise of these variances, filtered to this colour."""

    variance: Array
    colour: Array  # over the torus's frequencies

    @property
    def spectrum(self) -> Array:
        return np.asarray(self.variance.sum() * self.colour)


@dataclass(frozen=True, kw_only=True)
class KernelModel:
    blur: Blur
    given: Array  # g in the user's units
    g: Array  # without its background
    recorded: Array  # 1 where g holds a measurement, and 0 elsewhere
    noise: DataNoise
    kernel_error: KernelError | None
    count: float  # what one count adds to g, or 0 unless g holds counts
    background: float
    background_sd: tuple[float, float]  # of the estimates of it and of the kernel's
    g_unit: float
    f_unit: float
    delta: NoiseLevel
    epsilon: NoiseLevel | None  # unless it is to be estimated
    notes: tuple[Remark, ...]

    def data_variance(self, fit: Array | None = None) -> Array:
        """Counts are weighed by what the fit expects: their own values would favour low ones."""
        if not self.count:
            return np.broadcast_to(self.noise.variance, self.g.shape)
        if fit is None:
            return np.maximum(self.noise.variance, self.count * self._least_expected)
        expected = np.maximum(fit + self.background, self._least_expected)
        return np.asarray(self.noise.scale * self.count * expected)

    @property
    def estimated_epsilon(self) -> NoiseLevel:
        sd = np.array(self.g_unit * self.noise.level**0.5)
        return NoiseLevel(sd, "estimated from the spectrum of g", warnings=self.noise.warnings)

    @property
    def smooth_g(self) -> Array:
        """Without the data that hardly count."""
        if not self.noise.variance.ndim or self.count:
            return self.g
        return fill_masked(self.g, self.noise.variance)[0]

    @cached_property
    def _least_expected(self) -> Array:
        """Keeps a fit that dips to 0 from giving a stray count a vast weight."""
        nearby = uniform_filter(self.g + self.background, 15 if self.g.ndim == 1 else 5)
        return np.asarray(
            np.maximum(np.minimum(nearby / 2, 3 * self.count), _LEAST_COUNT * self.count)
        )


def model_of(problem: KernelProblem, stated_epsilon: Any, stated_background: Any) -> KernelModel:
    given, data = problem.given, problem.given.data.mean
    delta = operator_level(given, problem.delta)
    epsilon = known_level(stated_epsilon, given.data, "epsilon", "g")
    poisson = epsilon is not None and epsilon.poisson
    rows = counts.recorded(data) if poisson and data.ndim == 1 else slice(0, len(data))
    base = background(stated_background, given, rows, delta, epsilon or NoiseLevel.given(0.0))
    recorded = np.zeros(data.shape)
    recorded[rows] = 1
    g = recorded * (data - base.data)
    g_unit = float(np.abs(g).max() or (epsilon and epsilon.sd.max()) or 1)
    g /= g_unit
    blur, error, K_unit = _blur(problem, given.operator.mean - base.operator, delta)
    stated = None if epsilon is None else (epsilon.sd / g_unit) ** 2
    repeats = given.data.values / g_unit if len(given.data.values) > 1 else None
    window = Remark(Kind.UNSEEN, f"Only rows {rows.start + 1} to {rows.stop} of g hold counts.")
    return KernelModel(
        blur=blur,
        given=data,
        g=g,
        recorded=recorded,
        noise=_noise(problem, blur, error, g, rows, stated, repeats),
        kernel_error=error,
        count=1 / g_unit / len(given.data.values) if poisson else 0.0,
        background=base.data / g_unit,
        background_sd=(base.sd[0] / g_unit, base.sd[1] / K_unit),
        g_unit=g_unit,
        f_unit=g_unit / K_unit,
        delta=delta,
        epsilon=epsilon,
        notes=(*[window] * (not recorded.all()), *base.notes),
    )


def _blur(
    problem: KernelProblem, values: Array, delta: NoiseLevel
) -> tuple[Blur, KernelError | None, float]:
    """With the kernel denoised and scaled so that its moduli add up to 1, and that unit."""
    unit = float(np.abs(values).sum()) or 1.0
    part = reach(problem, values / unit, np.broadcast_to((delta.sd / unit) ** 2, values.shape))
    if not values[part].any():
        raise InputError("K is all zero on the recorded rows, so the data say nothing about f.")
    Blur.of(problem, values, part)  # refuses what is too large before any work is done
    kernel = denoise_kernel(values / unit, delta.sd / unit, problem.error_colour)
    blur = Blur.of(problem, kernel.values, part)
    if not kernel.variance.any():
        return blur, None, unit
    return blur, KernelError(kernel.variance[part], kernel.colour_on(blur.torus)), unit


def _noise(
    problem: KernelProblem,
    blur: Blur,
    error: KernelError | None,
    g: Array,
    rows: slice,
    stated: Array | None,
    repeats: Array | None,
) -> DataNoise:
    variance = np.broadcast_to(0.0 if stated is None else stated, g.shape)[rows]
    g = g[rows]
    if stated is not None and stated.ndim:
        g, variance = fill_masked(g, variance)
    # Under a causal kernel g rises from nothing, and fading that would hide its sharpest part.
    cut_at_start = problem.is_open or any(problem.origin)
    ends = (False, False) if problem.periodic else (cut_at_start, True)
    window = taper(g.shape, *ends)
    if ends[0]:
        g = g - np.average(g, weights=window)
    torus = FFTGrid(blur.torus.shape, g.shape)
    gain = blur.gain if problem.periodic else add_leakage(torus, blur.gain)
    gain = gain if error is None else gain + error.spectrum
    data, scatter = Periodogram(torus, g[None], window, gain), None
    if stated is None:
        return noise.estimated(data)
    if repeats is not None and np.ptp(repeats, axis=0).any():
        deviations = (repeats - repeats.mean(axis=0))[:, rows]
        scatter = Periodogram(torus, deviations, taper(g.shape, True, True), 0 * gain)
    return noise.stated(data, stated, float(np.average(variance, weights=window**2)), scatter)
