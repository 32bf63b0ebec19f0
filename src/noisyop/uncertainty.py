"""What a solution knows of its own error."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from noisyop._typing import Array
from noisyop.observation import BAND_FACTOR


class Uncertainty(ABC):
    """In the user's units, with arrays shaped like f. A subclass must survive pickling."""

    @abstractmethod
    def sd(self) -> Array:
        """The standard error of each sample."""

    @abstractmethod
    def variance(self, weights: Array) -> float:
        """That of the sum of ``weights * f``."""

    @abstractmethod
    def covariance(self) -> Array:
        """The (n, n) matrix for the flattened f."""

    def operator_share(self) -> float | None:
        """Of the variance that noise causes in f, the part that is due to the operator's."""
        return None

    def band(self, f: Array) -> tuple[Array, Array]:
        """The edges of the pointwise 95% band."""
        reach = BAND_FACTOR * self.sd()
        return f - reach, f + reach


@dataclass(frozen=True)
class FactoredCovariance(Uncertainty):
    """Of a vector, with the covariance ``root.T @ root``."""

    root: Array

    @classmethod
    def of_covariance(cls, covariance: Array) -> "FactoredCovariance":
        variances, directions = np.linalg.eigh(covariance)
        return cls((directions * np.sqrt(variances.clip(0))).T)

    def sd(self) -> Array:
        return np.asarray(np.linalg.norm(self.root, axis=0))

    def variance(self, weights: Array) -> float:
        return float(np.sum((self.root @ weights) ** 2))

    def covariance(self) -> Array:
        return self.root.T @ self.root


@dataclass(frozen=True)
class Masked(Uncertainty):
    """Of an f with samples that no datum sees, and that nothing therefore bounds."""

    whole: Uncertainty
    seen: NDArray[np.bool_]

    def sd(self) -> Array:
        return np.where(self.seen, self.whole.sd(), np.inf)

    def variance(self, weights: Array) -> float:
        return np.inf if weights[~self.seen].any() else self.whole.variance(weights)

    def covariance(self) -> Array:
        covariance, unseen = self.whole.covariance().copy(), np.flatnonzero(~self.seen)
        covariance[unseen] = covariance[:, unseen] = 0
        covariance[unseen, unseen] = np.inf
        return covariance

    def operator_share(self) -> float | None:
        return self.whole.operator_share()


@dataclass(frozen=True)
class Widened(Uncertainty):
    """With one further error, which is ``error`` times a standard normal number."""

    inner: Uncertainty
    error: Array

    def sd(self) -> Array:
        return np.asarray(np.hypot(self.inner.sd(), self.error))

    def variance(self, weights: Array) -> float:
        return self.inner.variance(weights) + float(np.sum(weights * self.error)) ** 2

    def covariance(self) -> Array:
        return self.inner.covariance() + np.outer(self.error, self.error)

    def operator_share(self) -> float | None:
        return self.inner.operator_share()
