"""Splits a risk into its two terms, squared bias and variance, from sketches of the errors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from noisyop._typing import Array

_CONFIDENCE = 0.999  # that a level's bias is not noise
_ROUNDING = 1e-6
_HARMLESS = 0.05  # a level's standard error, as a share of the bias that is sure


@dataclass(frozen=True)
class Term:
    """``shares`` has a row for each replicate and a column for each noise level."""

    shares: Array

    @property
    def value(self) -> Array:
        return np.asarray(self.shares.mean(axis=0))

    @property
    def standard_error(self) -> Array:
        return np.asarray(self.shares.std(axis=0, ddof=1) / len(self.shares) ** 0.5)


def decompose_risk(
    sketches: NDArray[np.floating], shifts: NDArray[np.intp], unobserved: Array
) -> tuple[Term, Term]:
    """The squared bias and the variance, which add up to these replicates' mean squared error.

    Parameters
    ----------
    sketches : NDarray[np.floating]
        By replicate, noise level and level, as :class:`Sketcher` makes them.
    shifts : NDarray[np.intp]
        Each replicate's shift. Bias is the mean error among those that share a truth.
    unobserved : array
        Each replicate's energy of f above the observed levels, which is all bias.
    """
    together = shifts[:, None] == shifts
    paired = together.sum(axis=1) > 1  # a lone replicate cannot tell the two terms apart
    if not paired.any():
        return (Term(np.full((2, sketches.shape[1]), np.nan)),) * 2
    together = together[np.ix_(paired, paired)]
    bias, variance = np.stack(
        [
            _decompose_levels(sketches[paired, point].astype(float), together)
            for point in range(sketches.shape[1])
        ],
        axis=2,
    )
    drowned = _bias_is_unresolved(bias, variance, unobserved.mean())
    squared_bias = np.sum(bias * ~drowned, axis=2) + unobserved[paired, None]
    return Term(squared_bias), Term(np.sum(variance + bias * drowned, axis=2))


def _decompose_levels(sketches: Array, together: NDArray[np.bool_]) -> tuple[Array, Array]:
    """Each replicate's share of both terms on each level, at one noise level."""
    exact, bins = sketches[..., 0] ** 2, sketches[..., 1:]
    count, peers = len(bins), together.sum(axis=1)[:, None]
    means = np.tensordot(together / peers, bins, 1)
    sketched = np.sum(bins**2, axis=2)
    spread = np.sum((bins - means) ** 2, axis=2) * peers / (peers - 1)
    # A level's bias is its squared length less the spread. The exact length is the better one
    # where the bias dominates. Elsewhere the sketched one is, whose error the spread shares.
    noise_share = np.minimum((spread.sum(axis=0) + 1e-300) / (sketched.sum(axis=0) + 1e-300), 1)
    known = (1 - noise_share) * (1 - noise_share + 2 * noise_share / count)
    weight = np.where(spread.any(axis=0), known / (known + noise_share**2 / count), 1)
    bias = sketched + weight * (exact - sketched) - spread
    return bias, exact - bias


def _bias_is_unresolved(bias: Array, variance: Array, unobserved: float) -> NDArray[np.bool_]:
    """By noise level and level: where no bias shows, and the noise would hide that of the others.

    Only a projection can do without them, whose bias lies on the levels that it leaves out. A
    method that shrinks would lose a changing part of its bias, and so show a wrong slope.
    """
    value, error = bias.mean(axis=0), bias.std(axis=0, ddof=1) / len(bias) ** 0.5
    sure = value >= stdtrit(len(bias) - 1, _CONFIDENCE) * error
    left_out = variance.mean(axis=0) <= _ROUNDING * value
    tail, inside = (np.sum(value * x, axis=1, keepdims=True) for x in (left_out, sure & ~left_out))
    if np.mean(inside > (tail + unobserved) / 2) > 0.1:
        return np.zeros(sure.shape, bool)
    return np.asarray(~sure & (tail > 0) & (error > _HARMLESS * (tail + inside + unobserved)))
