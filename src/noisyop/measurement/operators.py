"""A measured operator: what ``solve`` asks of any, and the answers of a matrix."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from noisyop._typing import Array
from noisyop.linalg.fft import FFTGrid, squared_modulus
from noisyop.linalg.reuse import reusable
from noisyop.measurement.equilibration import Scales, data_noise_scales, operator_noise_scales
from noisyop.noise.estimation import (
    LEAST_SAMPLES,
    Sigma,
    is_all_noise,
    is_tall,
    sigma_from_residuals,
    sigma_of_matrix,
)
from noisyop.noise.models import NoiseModel
from noisyop.noise.periodogram import Periodogram, taper

_ROUNDING = 1e-14  # of the largest entry: noise so small is not worth a level for each entry
_SAMPLED_COLUMNS = 256
# The second differences along a column, in mean square and scaled to equal it for white noise:
_SMOOTHING = 0.15  # of the column itself, below which g's differences hold little of the signal
_ORDERED = 0.6  # of its variance, below which neighbouring rows are more alike than others


@dataclass(frozen=True, kw_only=True)
class MeasuredOperator(ABC):
    """K as it was measured, without its background, in the unit ``noise.unit``."""

    values: Array
    noise: NoiseModel
    shape: tuple[int, ...]  # of f
    data_shape: tuple[int, ...]
    rows: slice  # of the flattened g: those that hold a measurement

    @staticmethod
    @abstractmethod
    def unit_of(values: Array) -> float:
        """A size of K, in units of which no square overflows."""

    @abstractmethod
    def to_dense(self) -> Array:
        """The matrix, on the recorded rows and the leading samples of f that reach them."""

    @abstractmethod
    def added_variances(self, energy: Array) -> Array:
        """What K's noise adds to the variance of each recorded row, given the squares of f."""

    @abstractmethod
    def sigma(self) -> tuple[Sigma | None, Array | float]:
        """The noise that the entries show, or None if they are all noise; and each one's unit."""

    @abstractmethod
    def periodogram(self, g: Array) -> Periodogram | None:
        """That of the recorded data, with K's power response. None if the rows are in no order."""

    @property
    @abstractmethod
    def is_smoothing(self) -> bool:
        """Whether differences of g hold little of the signal."""

    def seen(self) -> NDArray[np.bool_]:
        """Which samples of f reach the record."""
        return np.ones(self.shape, dtype=bool)

    def balance(self, g: Array) -> tuple[Self, Scales]:
        """K without the units that its rows and columns seem to have, and those units."""
        return self, Scales(np.ones(1), np.ones(1))

    def bound_data_noise(self, g: Array) -> tuple[float, bool]:
        """A bound on g's noise from the directions that K misses, and whether it is tight."""
        return np.inf, False


@dataclass(frozen=True, kw_only=True)
class MeasuredMatrix(MeasuredOperator):
    @staticmethod
    def unit_of(values: Array) -> float:
        return float(np.abs(values).max())

    def to_dense(self) -> Array:
        return self.values[self.rows]

    def added_variances(self, energy: Array) -> Array:
        variances = np.broadcast_to(self.noise.variance(), self.values.shape)
        return np.asarray(variances[self.rows] @ energy)

    def sigma(self) -> tuple[Sigma | None, Array | float]:
        return _sigma_in_own_units(self.values)

    def periodogram(self, g: Array) -> Periodogram | None:
        """A matrix passes each frequency as its columns do on average, as it would for a white f.

        For a convolution that is the kernel's own power response.
        """
        columns, noise = self._sampled_columns()
        if min(_roughness(columns - columns.mean(axis=0), noise), 1) > _ORDERED:
            return None
        window, grid = taper(g.shape, start=True, end=True), FFTGrid(g.shape, g.shape)
        power = _column_power(columns, window)
        # K's own noise is in no datum. It can be taken off only as well as it is known.
        power = np.maximum(power - noise, noise / np.sqrt(columns.shape[1]))
        centred = g - np.average(g, weights=window)
        return Periodogram(grid, centred[None], window, self.values.shape[1] * power)

    @property
    def is_smoothing(self) -> bool:
        return is_smoothing(*self._sampled_columns())

    def balance(self, g: Array) -> tuple[Self, Scales]:
        if (scales := data_noise_scales(self.values, g)) is None:
            return super().balance(g)
        entries = scales.of_entries()
        noise = replace(self.noise, sd=np.array(np.median(self.noise.sd / entries)))
        return replace(self, values=self.values / entries, noise=noise), scales

    def bound_data_noise(self, g: Array) -> tuple[float, bool]:
        if not is_tall(self.values) and (self.is_smoothing or len(self.values) < LEAST_SAMPLES):
            return super().bound_data_noise(g)  # not worth an SVD
        return sigma_from_residuals(self.values, g.ravel()), is_tall(self.values)

    def _sampled_columns(self) -> tuple[Array, float]:
        """Evenly spread ones, and the mean variance of their entries."""
        chosen = np.s_[self.rows, :: -(-self.values.shape[1] // _SAMPLED_COLUMNS)]
        variances = np.broadcast_to(self.noise.variance(), self.values.shape)
        return self.values[chosen], float(variances[chosen].mean())


def is_smoothing(columns: Array, noise: float) -> bool:
    """Whether neighbouring rows are alike, but for noise of that variance."""
    return _roughness(columns, noise) < _SMOOTHING


def _roughness(columns: Array, noise: float) -> float:
    """The mean square of second differences down the columns, over that of white ones."""
    energy = float(np.mean(columns**2)) - noise
    if len(columns) < LEAST_SAMPLES or energy <= 0:
        return np.inf
    return (float(np.mean(np.diff(columns, 2, axis=0) ** 2)) / 6 - 1.2 * noise) / energy


@reusable
def _column_power(columns: Array, window: Array) -> Array:
    records = columns.T.reshape(-1, *window.shape)
    means = np.tensordot(records, window, window.ndim) / window.sum()
    tapered = window * records - np.multiply.outer(means, window)
    transforms = FFTGrid(window.shape, window.shape).rfft(tapered)
    return np.asarray(squared_modulus(transforms).mean(axis=0) / np.sum(window**2))


@reusable
def _sigma_in_own_units(K: Array) -> tuple[Sigma | None, Array | float]:
    own = operator_noise_scales(K)
    K = K if own is None else K / own
    sigma = sigma_of_matrix(K)
    if is_all_noise(K, sigma.sd):
        return None, 1.0
    if own is None:
        return sigma, 1.0
    return sigma, own if sigma.sd > _ROUNDING * np.abs(K).max() else float(own.min())
