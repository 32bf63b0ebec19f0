"""What a solution knows of its own error."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, ndtr

from noisyop._typing import Array
from noisyop.observation import BAND_FACTOR


class Feature(NamedTuple):
    """A spike, peak, step or kink of f. Lengths are in samples, and a place has one for each axis.

    The size is the sum of a spike or a peak, the height of a step, and a kink's change of slope.
    The width is the full one at half the height.
    """

    kind: str
    position: Any
    position_sd: Any
    size: Any
    size_sd: float
    width: float
    width_sd: float
    probability: float

    def times(self, unit: float) -> "Feature":
        return self._replace(size=unit * self.size, size_sd=abs(unit) * self.size_sd)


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

    def draws(self, f: Array, count: int, rng: np.random.Generator) -> Array:
        """Samples of the truth, given its estimate f. The first axis counts them."""
        return FactoredCovariance.of_covariance(self.covariance()).draws(f, count, rng)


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

    def draws(self, f: Array, count: int, rng: np.random.Generator) -> Array:
        errors = rng.standard_normal((count, len(self.root))) @ self.root
        return f + errors.reshape(count, *f.shape)


@dataclass(frozen=True)
class Component:
    """Normal laws that share the covariance ``root.T @ root``, with a mean and a weight each."""

    log_weights: Array
    means: Array
    root: Array

    @property
    def weights(self) -> Array:
        return np.exp(self.log_weights)

    @property
    def weight(self) -> float:
        return float(self.weights.sum())

    def root_about(self, centre: Array) -> Array:
        """R, with R'R this component's part of the mean of (f - centre)(f - centre)'."""
        deviations = np.sqrt(self.weights)[:, None] * (self.means - centre)
        return np.vstack([np.sqrt(self.weight) * self.root, deviations])


@dataclass(frozen=True)
class Mixture(Uncertainty):
    """Of a vector whose law is a mixture of normal ones. Errors are taken about ``estimate``."""

    components: tuple[Component, ...]
    estimate: Array

    @classmethod
    def of(cls, components: Sequence[Component], power: float = 1.0) -> Self:
        """The estimate has the least mean of |estimate - f|^2 / |f|^2.

        So where the data cannot tell a bump from a spike, it is the bump: the smaller relative
        error if it is the wrong one. For that mean, each component's weight is raised to ``power``.
        """
        total = logsumexp(np.concatenate([x.log_weights for x in components]))
        parts = tuple(replace(x, log_weights=x.log_weights - total) for x in components)
        squared_norms = [np.vecdot(x.means, x.means) + np.sum(x.root**2) + 1e-300 for x in parts]
        shares = [
            x.weights * x.weight ** (power - 1) / squares
            for x, squares in zip(parts, squared_norms, strict=True)
        ]
        weighted = sum(share @ x.means for share, x in zip(shares, parts, strict=True))
        return cls(parts, np.asarray(weighted / np.concatenate(shares).sum()))

    def sd(self) -> Array:
        return self._sd

    def variance(self, weights: Array) -> float:
        return sum(float(np.sum((root @ weights) ** 2)) for root in self._roots())

    def covariance(self) -> Array:
        return np.asarray(sum(root.T @ root for root in self._roots()))

    def band(self, f: Array) -> tuple[Array, Array]:
        """Each sample's quantiles, by bisection. The band reaches to the estimate at least."""
        parts = [(x, np.linalg.norm(x.root, axis=0) + 1e-300) for x in self.components]
        levels = ndtr(BAND_FACTOR * np.array([[-1], [1]]))
        edges, step = (
            np.array([self.estimate] * 2),
            3.2 * self._sd,
        )  # Chebyshev's bound is twice that
        for _ in range(24):
            below = sum(x.weights @ ndtr((edges[:, None] - x.means) / sd) for x, sd in parts)
            edges, step = edges + step * np.sign(levels - below), step / 2
        return f + (edges[0] - self.estimate).clip(max=0), f + (edges[1] - self.estimate).clip(0)

    def draws(self, f: Array, count: int, rng: np.random.Generator) -> Array:
        return self.labelled_draws(count, rng)[1] + (f - self.estimate)

    def labelled_draws(self, count: int, rng: np.random.Generator) -> tuple[Any, Array]:
        """The number of each draw's component, and the draws."""
        which = rng.choice(len(self.components), count, p=[x.weight for x in self.components])
        draws = np.empty((count, len(self.estimate)))
        for number in np.unique(which):
            part, size = self.components[number], int(np.sum(which == number))
            means = rng.choice(part.means, size, p=part.weights / part.weight)
            draws[which == number] = means + rng.standard_normal((size, len(part.root))) @ part.root
        return which, draws

    @cached_property
    def _sd(self) -> Array:
        return np.asarray(np.sqrt(sum(np.einsum("ij,ij->j", x, x) for x in self._roots())))

    def _roots(self) -> Any:
        return (x.root_about(self.estimate) for x in self.components)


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

    def band(self, f: Array) -> tuple[Array, Array]:
        lower, upper = self.whole.band(f)
        return np.where(self.seen, lower, -np.inf), np.where(self.seen, upper, np.inf)

    def draws(self, f: Array, count: int, rng: np.random.Generator) -> Array:
        return np.where(self.seen, self.whole.draws(f, count, rng), np.nan)

    def operator_share(self) -> float | None:
        return self.whole.operator_share()


@dataclass(frozen=True)
class Widened(Uncertainty):
    """With further, independent errors: each of ``errors`` times a standard normal number."""

    inner: Uncertainty
    errors: Array  # the first axis counts them

    def sd(self) -> Array:
        return np.asarray(np.hypot(self.inner.sd(), np.linalg.norm(self.errors, axis=0)))

    def variance(self, weights: Array) -> float:
        return self.inner.variance(weights) + self._further.variance(weights.ravel())

    def covariance(self) -> Array:
        return self.inner.covariance() + self._further.covariance()

    def band(self, f: Array) -> tuple[Array, Array]:
        (lower, upper), reach = (
            self.inner.band(f),
            BAND_FACTOR * np.linalg.norm(self.errors, axis=0),
        )
        return f - np.hypot(f - lower, reach), f + np.hypot(upper - f, reach)

    def draws(self, f: Array, count: int, rng: np.random.Generator) -> Array:
        return self.inner.draws(f, count, rng) + self._further.draws(0 * f, count, rng)

    def operator_share(self) -> float | None:
        return self.inner.operator_share()

    @property
    def _further(self) -> FactoredCovariance:
        return FactoredCovariance(self.errors.reshape(len(self.errors), -1))
