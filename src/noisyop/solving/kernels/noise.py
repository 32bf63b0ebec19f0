"""Settles the level and the colour of the data's noise, from the spectrum of the data."""

from dataclasses import dataclass

import numpy as np

from noisyop._typing import Array
from noisyop.linalg.fft import laplacian_spectrum
from noisyop.noise.periodogram import BinnedPeriodogram
from noisyop.noise.whittle import COLOURS, WhittleFit, fit_whittle
from noisyop.remarks import Kind, Remark
from noisyop.solving.kernels.periodogram import Periodogram

_SURE, _LIKELY = 8.0, 4.0  # gains in log posterior that coloured noise brings over white
_QUIET = 0.1  # the share of frequencies at which noise must dominate, to be measured
_UNDERSTATED = 2.0  # a variance this many times the stated one takes its place
_TOO_CLEAN = 1e-4  # of the largest datum. Less noise than this has more likely been smoothed away.
_LEAST_VARIANCE = 1e-14  # of the largest datum's square: rounding
_GUESS = Remark(
    Kind.NOISE_GUESSED,
    "These data cannot tell their noise from the signal, so the estimate of epsilon is a guess. f "
    "may hold amplified noise, or be too smooth. Give epsilon, repeats or covariance.",
)


@dataclass(frozen=True)
class DataNoise:
    variance: Array  # of each datum
    level: float  # their mean
    fitted: WhittleFit
    colour: WhittleFit | None  # its noise has the shape of the spectrum, unless that is white
    cells: BinnedPeriodogram
    scale: float = 1.0  # by which a stated variance was raised
    seen: float | None = None  # the variance that the spectrum shows, if not the stated one
    warnings: tuple[Remark, ...] = ()

    @property
    def signal(self) -> Array:
        """The spectrum of f over the cells."""
        return self.fitted.signal(self.cells.frequencies)

    def colour_at(self, frequencies: list[Array]) -> Array | float:
        """The noise's spectrum over its mean."""
        if self.colour is None:
            return 1.0
        return self.colour.noise(frequencies) / _variance(self.cells, self.colour)


def estimated(data: Periodogram) -> DataNoise:
    fitted, doubtful = _best(data, None)
    level = max(_variance(data.cells, fitted), _LEAST_VARIANCE)
    doubtful |= _quiet(data.cells, fitted) < _QUIET or data.cells.evidence.sum() < 6
    doubtful |= level < _TOO_CLEAN**2
    warnings = (_GUESS,) * bool(doubtful)
    return DataNoise(np.array(level), level, fitted, _colour(fitted), data.cells, 1, None, warnings)


def stated(
    data: Periodogram, variance: Array, mean: float, scatter: Periodogram | None
) -> DataNoise:
    """``mean`` is that of the variances, and ``scatter`` that of any repeats about their mean."""
    cells, mean = data.cells, max(mean, _LEAST_VARIANCE)
    variance = np.maximum(variance, _LEAST_VARIANCE)
    colour = None if scatter is None else _colour(_best(scatter, None)[0])
    if colour is not None:
        return DataNoise(variance, mean, fit_whittle(cells, mean, colour.colour), colour, cells)
    free, doubtful = _best(data, None)
    seen = _variance(cells, free)
    if free.colour is None and not doubtful and 1 / 1.3 < seen / mean < 1.3:
        return DataNoise(variance, mean, free, None, cells)
    held = _best(data, mean)[0]
    # Only what the kernel cannot have passed may overrule the user.
    blocked = _quiet(cells, free, cells.gain < 0.01 * cells.gain.max()) >= _QUIET
    differs = not 1 / _UNDERSTATED < seen / mean < _UNDERSTATED and seen > 100 * _LEAST_VARIANCE
    if not (blocked and differs and _gain(cells, held, free) > _SURE):
        return DataNoise(variance, mean, held, _colour(held), cells)
    scale = max(seen / mean, 1.0)
    return DataNoise(scale * variance, scale * mean, free, _colour(free), cells, scale, seen)


def _best(data: Periodogram, variance: float | None) -> tuple[WhittleFit, bool]:
    """The fit to believe, and whether the choice is in doubt."""
    cells = data.cells
    white = fit_whittle(cells, variance)
    rivals = sorted((fit_whittle(cells, variance, c) for c in COLOURS), key=lambda fit: fit.cost)
    # No measurement is free of noise, so a white fit that finds none needs less to be beaten.
    needed = _LIKELY if _quiet(cells, white) >= _QUIET else 0.0
    for rival in rivals[:3]:
        gain = _gain(cells, white, rival)
        # An image has streaks and grain that the model lacks, and any further term fits some.
        if len(cells.frequencies) > 1 and white.cost < (1 + needed / 16) * rival.cost:
            break
        if gain > needed and _leaves_signal(cells, rival) and data.is_steady(rival):
            if variance is None and _could_be_signal(cells, rival):
                return (white if needed else rival), True
            return rival, gain < _SURE
    return white, False


def _gain(cells: BinnedPeriodogram, old: WhittleFit, new: WhittleFit) -> float:
    """Discounted where even the new fit is poor, as a smooth model of a rugged spectrum is."""
    return (old.cost - new.cost) / max(2 * new.cost / len(cells.share), 1.0)


def _leaves_signal(cells: BinnedPeriodogram, fitted: WhittleFit) -> bool:
    """A smooth signal could pass for coloured noise as a whole. Nobody measures noise alone."""
    signal = cells.share @ (cells.gain * fitted.signal(cells.frequencies))
    return bool(not cells.gain.any() or signal > 3 * _variance(cells, fitted))


def _could_be_signal(cells: BinnedPeriodogram, fitted: WhittleFit) -> bool:
    """Whether the coloured noise is as smooth as whatever passes the kernel."""
    of_noise, of_kernel = (
        cells.share
        @ (laplacian_spectrum(cells.frequencies) * spectrum)
        / (cells.share @ spectrum or 1)
        for spectrum in (fitted.coloured_noise(cells.frequencies), cells.gain)
    )
    return bool(of_noise < of_kernel)


def _quiet(cells: BinnedPeriodogram, fitted: WhittleFit, among: Array | bool = True) -> float:
    """The share of the frequencies at which noise dominates."""
    signal = cells.gain * fitted.signal(cells.frequencies)
    return float(cells.share @ (among * (fitted.noise(cells.frequencies) > 3 * signal)))


def _colour(fitted: WhittleFit) -> WhittleFit | None:
    return None if fitted.colour is None else fitted


def _variance(cells: BinnedPeriodogram, fitted: WhittleFit) -> float:
    return float(cells.share @ fitted.noise(cells.frequencies))
