"""An RMSE that no method can beat on every problem like a study's. docs/lower-bound.md derives it.

The family has the signals whose wavelet coefficients are no larger than f's, after any reordering
within each level. They lie in every Besov ball that f lies in. A method's worst risk over the
family is at least its mean risk under a prior on it, and so at least that prior's Bayes risk. The
priors are those of the paper's proofs: independent signs, and one spike at an unknown place.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from scipy.special import expit, ndtr, ndtri

from noisyop._typing import Array
from noisyop.operators.galerkin import GalerkinOperator
from noisyop.study import storage
from noisyop.study.specs import NoisePair

_HARDEST = 1.25  # the a at which a^2 rho(a) peaks, so a larger coefficient is shrunk to it
_ROUNDING = 2 ** (1 / 256)  # coefficients and gains are grouped, rounded in favour of the method
_HEIGHTS = np.linspace(0.05, 8, 160)  # of a spike, in standard deviations


def sign_risk(a: Array) -> Array:
    """rho(a) = E[2 expit(-2 (a^2 + a Z))]: the Bayes risk for a sign, seen as +-a + Z.

    Z is standard normal, and the mean is by Gauss-Hermite quadrature.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(48)
    size = np.asarray(a)[..., None]
    return np.asarray(2 * expit(-2 * size * (size + nodes)) @ weights / weights.sum())


def bounded_mean_risk(a: Array) -> Array:
    """A lower bound on the minimax risk for a mean in [-a, a], seen in standard normal noise.

    It is the larger of the Bayes risk of two points, and van Trees' bound for a cos^2 prior.
    """
    two_points = np.minimum(a, _HARDEST)
    return np.asarray(np.maximum(two_points**2 * sign_risk(two_points), a**2 / (a**2 + np.pi**2)))


def spike_risk(a: float, places: int) -> float:
    """The same for a spike of height at most a, at one of so many places.

    The Bayes risk of the height h is h^2 (1 - P), where P is the mean posterior probability of the
    true place. However the places' images correlate, P is at most the power Phi(h - z) of the best
    test of that place against no spike, at the level 1 - Phi(z) = 1 / places.

    References
    ----------
    Y. Polyanskiy, H. V. Poor and S. Verdu, IEEE Trans. Inf. Theory 56 (2010), Theorem 27.
    """
    heights = np.minimum(_HEIGHTS, a)
    return float(np.max(heights**2 * ndtr(-ndtri(1 / places) - heights)))


@dataclass(frozen=True)
class _Level:
    """One signal's coefficients on one level, grouped by their size and their gain |K psi|."""

    sizes: Array
    gains: Array
    counts: Array

    @classmethod
    def of(cls, coefficients: Array, gains: Array) -> Self:
        down = np.floor(np.log(np.abs(coefficients).clip(1e-150)) / math.log(_ROUNDING))
        up = np.ceil(np.log(gains.clip(1e-150)) / math.log(_ROUNDING))
        groups, counts = np.unique(down + 1j * up, return_counts=True)
        return cls(_ROUNDING**groups.real, _ROUNDING**groups.imag, counts.astype(float))

    def risk(self, noise: float) -> float:
        """The larger of the two priors' bounds."""
        sigma = noise / self.gains
        a = (self.sizes / sigma).clip(1e-100, 1e100)
        signs = float(np.sum(self.counts * (self.sizes / a) ** 2 * bounded_mean_risk(a)))
        least = float(sigma.min().clip(max=1e100))
        return max(signs, least**2 * spike_risk(self.sizes.max() / least, int(self.counts.sum())))


def lower_bounds(K: GalerkinOperator, signals: Array, noise: Iterable[NoisePair]) -> Array:
    """The bound at each (delta, epsilon).

    ``signals`` has the coefficients of f, or a row for each of several signals whose levels may be
    mixed. The largest coefficient A of the first is held fixed. A rank-one change of K then hides
    a part of any other in the operator's noise, and epsilon^2 + delta^2 A^2 acts as the variance.
    """
    anchor = int(np.argmax(np.abs(signals[0])))
    gains, levels = K.column_norms(), K.basis.levels
    free = [(levels == j) & (np.arange(len(levels)) != anchor) for j in range(K.basis.depth + 1)]
    grouped = [[_Level.of(f[own], gains[own]) for f in signals] for own in free if own.any()]
    effective = (math.hypot(epsilon, delta * signals[0, anchor]) for delta, epsilon in noise)
    return np.sqrt(
        [
            sum(max(x.risk(size) for x in level) for level in grouped) if size else 0
            for size in effective
        ]
    )


def write_bounds(path: Path, K: GalerkinOperator, truth: Path, noise: Iterable[NoisePair]) -> None:
    """At these noise levels, and at the same without delta, for a method that is given K."""
    meta, arrays = storage.read(truth, "whole")
    pairs = sorted(
        {pair for delta, epsilon in noise for pair in ((delta, epsilon), (0.0, epsilon))}
    )
    if meta["instrumental"] or meta["loss"] != "l2":  # the derivation is for white noise and f
        pairs = []
    storage.write(path, {"noise": pairs}, rmse=lower_bounds(K, arrays["whole"], pairs))


def read_bounds(path: Path) -> dict[NoisePair, float]:
    meta, arrays = storage.read(path, "rmse")
    return dict(zip(map(tuple, meta["noise"]), arrays["rmse"].tolist(), strict=True))
