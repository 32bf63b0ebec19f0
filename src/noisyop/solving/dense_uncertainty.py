"""The uncertainty of an estimate that was made through the matrix."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noisyop._typing import Array
from noisyop.linalg.threads import limit_blas_threads
from noisyop.solving.inversion import EstimatorRun
from noisyop.uncertainty import FactoredCovariance, Uncertainty


@dataclass(frozen=True)
class PosteriorSpread(FactoredCovariance):
    """A posterior, plus stationary detail in the waves that are faster than it covers."""

    detail: Array  # its power at each frequency of the grid

    @classmethod
    def of(
        cls, root: Array, beyond: float, fitted: int, grid: tuple[int, ...]
    ) -> "PosteriorSpread":
        axes = np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in grid), indexing="ij")
        speed = np.linalg.norm(axes, axis=0)
        fast = speed >= np.sort(speed, axis=None)[min(fitted, speed.size - 1)]
        return cls(root, beyond * fast / fast.mean())

    def sd(self) -> Array:
        return np.asarray(np.sqrt(super().sd() ** 2 + self.detail.mean()))

    def variance(self, weights: Array) -> float:
        power = np.abs(np.fft.fftn(weights.reshape(self.detail.shape))) ** 2
        return super().variance(weights) + float(np.mean(self.detail * power))

    def covariance(self) -> Array:
        covariance, grid = super().covariance(), self.detail.shape
        by_lag = np.fft.ifftn(self.detail).real
        for row, place in zip(covariance, np.ndindex(grid), strict=True):
            row += np.roll(by_lag, place, range(len(grid))).ravel()
        return (covariance + covariance.T) / 2


@dataclass(frozen=True)
class RedrawnSpread(Uncertainty):
    """For a method without a posterior: the scatter of its answers under redrawn noise.

    If it states standard errors, they are kept, and the draws give only the correlations.
    """

    run: EstimatorRun

    def sd(self) -> Array:
        return self._few.sd() if self.run.own_sd is None else self.run.own_sd

    def variance(self, weights: Array) -> float:
        return self._few.variance(weights)

    def covariance(self) -> Array:
        return self._few.covariance()

    @cached_property
    def _few(self) -> FactoredCovariance:
        with limit_blas_threads(self.run.basis.size):
            root, own = self.run.redrawn(), self.run.own_sd
        return FactoredCovariance(
            root if own is None else root * own / FactoredCovariance(root).sd().clip(1e-300)
        )


@dataclass(frozen=True)
class DenseUncertainty(Uncertainty):
    """In the user's units. Samples past ``units`` never reach the record: nothing bounds them."""

    seen: Uncertainty
    units: Array  # of each sample that is seen
    shape: tuple[int, ...]
    share: float | None

    @classmethod
    def of(
        cls, run: EstimatorRun, units: Array, shape: tuple[int, ...], folded: Array | float
    ) -> "DenseUncertainty":
        share = _operator_share(run, folded)
        if (full := run.posterior) is None:
            return cls(RedrawnSpread(run), units, shape, share)
        spread = PosteriorSpread.of(full.root, full.beyond, full.fitted, run.basis.shape)
        return cls(spread, run.unit * units, shape, share)

    def sd(self) -> Array:
        return restored(self.units * self.seen.sd(), self.shape, unseen=np.inf)

    def variance(self, weights: Array) -> float:
        seen, unseen = np.split(weights.ravel(), [len(self.units)])
        return np.inf if unseen.any() else self.seen.variance(self.units * seen)

    def covariance(self) -> Array:
        seen, size = len(self.units), math.prod(self.shape)
        with limit_blas_threads(seen):
            whole = self.seen.covariance() * np.outer(self.units, self.units)
        whole = np.pad(whole, (0, size - seen))
        whole[range(seen, size), range(seen, size)] = np.inf
        return whole

    def operator_share(self) -> float | None:
        return self.share


def restored(values: Array, shape: tuple[int, ...], unseen: float) -> Array:
    missing = math.prod(shape) - len(values)
    return np.pad(values, (0, missing), constant_values=unseen).reshape(shape)


def _operator_share(run: EstimatorRun, folded: Array | float) -> float | None:
    """Each row's share, averaged by how much the row's noise moves the estimate."""
    seen = run.observation
    if not (seen.delta or seen.epsilon):
        return None
    if np.any(folded):  # the weights of the rows hold all of the operator's noise
        return float(np.mean(folded))
    if run.posterior:
        return float(run.posterior.influence @ run.posterior.operator_part)
    of_operator = (seen.delta * np.linalg.norm(run.estimate.coefficients)) ** 2
    return float(of_operator / (of_operator + seen.epsilon**2 or 1))
