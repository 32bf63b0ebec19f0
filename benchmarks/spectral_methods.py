"""Filters of the singular values with their rules, as plain methods and in the sequence model.

The sequence model has the singular values k^-t and the coefficients k^-(s + 1/2). Its ranks are
pooled in narrow bins, whose sums have known laws. So it reaches grids and noise levels far beyond
a study's, and shares nothing with noisyop.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

RULES = ("discrepancy", "lepski", "gcv", "quasi_optimality", "l_curve")
_BINS_AN_OCTAVE, _ALPHAS_A_DECADE = 16, 8


def lost_share(squares, alpha, qualification):
    """1 less the filter: Tikhonov's iterated so often, or Showalter's, or a cut-off."""
    if qualification == "cut_off":
        return 1.0 * (squares <= alpha)
    if qualification == "showalter":
        return np.exp(-squares / alpha)
    return np.exp(-qualification * np.log1p(squares / alpha))


def kept_share(squares, alpha, qualification):
    """The filter, without the cancellation in 1 - lost_share."""
    if qualification == "cut_off":
        return 1.0 * (squares > alpha)
    if qualification == "showalter":
        return -np.expm1(-squares / alpha)
    return -np.expm1(-qualification * np.log1p(squares / alpha))


def choose_alpha(rule, qualification, constant, squares, data, counts, delta, epsilon):
    """``data`` sums the squared data over ``counts`` ranks of the singular value sqrt(squares)."""
    decades = np.log10(squares.max() / squares.min())
    alphas = squares.max() * 10 ** -np.arange(0, decades + 1e-9, 1 / _ALPHAS_A_DECADE)[:, None]
    kept, lost = (x(squares, alphas, qualification) for x in (kept_share, lost_share))
    residual, norm, size = lost**2 @ data, kept**2 @ (data / squares), counts.sum()
    variance = epsilon**2 + delta**2 * norm
    if rule == "discrepancy":  # Morozov's. A constant above 1 makes the error grow with the grid
        fits = residual <= constant * size * variance
        return alphas[np.argmax(fits) if fits.any() else -1, 0]
    if rule == "gcv":
        freedom = lost @ counts
        score = np.where(freedom >= size / 4, residual / freedom.clip(1) ** 2, np.inf)
    elif rule == "quasi_optimality":
        score = np.diff(lost, axis=0) ** 2 @ (data / squares)
        score[lost[1:] @ counts < size / 4] = np.inf
    elif rule == "l_curve":
        u, v = (np.gradient(np.log(x.clip(1e-300))) for x in (residual, norm))
        score = (u * np.gradient(v) - v * np.gradient(u)) / (u**2 + v**2).clip(1e-100) ** 1.5
    else:  # Lepski's: the largest alpha that agrees with all smaller ones
        noise = constant**2 * variance * (kept**2 @ (counts / squares))
        for index in range(len(alphas)):
            if np.all((lost[index:] - lost[index]) ** 2 @ (data / squares) <= noise[index:]):
                return alphas[index, 0]
    return alphas[np.argmin(score), 0]


def spectral(K, g, delta, epsilon, rule: str, qualification, constant: float, power: float = 0):
    """The plain method. Under the rule ``a_priori``, alpha is constant * noise^power."""
    squares, vectors = _spectrum(K.tobytes(), K.shape)
    projected = g @ K @ vectors
    if rule == "a_priori":
        alpha = constant * max(delta, epsilon) ** power
    else:
        data, counts = projected**2 / squares, np.ones(len(squares))
        alpha = choose_alpha(rule, qualification, constant, squares, data, counts, delta, epsilon)
    return vectors @ (kept_share(squares, alpha, qualification) * projected / squares)


@lru_cache(maxsize=8)  # an exact operator comes again and again
def _spectrum(content: bytes, shape: tuple[int, int]):
    K = np.frombuffer(content).reshape(shape)
    squares, vectors = np.linalg.eigh(K.T @ K)
    return squares.clip(1e-15 * squares[-1]), vectors


@dataclass(frozen=True)
class SequenceModel:
    """One method on one problem, with ``spectral``'s parameters."""

    s: float
    t: float
    rule: str
    qualification: float | str
    constant: float
    power: float = 0

    def exponent(self) -> float | None:
        """That of the RMSE. None if the error depends on the grid."""
        octaves = np.linspace(40, 60, 7) if self.rule == "a_priori" else np.linspace(14, 26, 7)
        on_grids = [self.rmse(x, margin) for x in octaves[::6] for margin in (5, 8, 12)]
        if np.ptp(np.log(on_grids).reshape(2, 3), axis=1).max() > np.log(1.25):
            return None
        noise, errors = [self._noise(x) for x in octaves], [self.rmse(x) for x in octaves]
        return float(np.polyfit(np.log(noise), np.log(errors), 1)[0])

    def rmse(self, octaves: float, margin: int = 8) -> float:
        """At the noise that puts the cut-off near rank 2^octaves, on a grid 2^margin as fine."""
        epsilon = self._noise(octaves)
        edges = np.unique(np.ceil(2 ** np.arange(0, octaves + margin, 1 / _BINS_AN_OCTAVE)))
        counts, ranks = np.diff(edges), np.sqrt(edges[:-1] * (edges[1:] - 1))
        squares, energy = ranks ** (-2 * self.t), counts * ranks ** (-2 * self.s - 1)
        beyond = edges[-1] ** (-2 * self.s) / (2 * self.s)
        rng, risks = np.random.default_rng(0), []
        for _ in range(1 if self.rule == "a_priori" else 8):
            alpha = self._alpha(epsilon, squares, energy, counts, rng)
            kept, lost = (x(squares, alpha, self.qualification) for x in (kept_share, lost_share))
            risks.append(lost**2 @ energy + epsilon**2 * (kept**2 @ (counts / squares)) + beyond)
        return float(np.mean(risks) ** 0.5)

    def _alpha(self, epsilon, squares, energy, counts, rng):
        if self.rule == "a_priori":
            return self.constant * epsilon**self.power
        along = np.sqrt(squares * energy) + epsilon * rng.standard_normal(len(counts))
        data = along**2 + 2 * epsilon**2 * rng.gamma((counts - 1) / 2)
        arguments = self.rule, self.qualification, self.constant, squares, data, counts
        return choose_alpha(*arguments, 0.0, epsilon)

    def _noise(self, octaves: float) -> float:
        if self.rule == "a_priori":
            return (2 ** (-2 * self.t * octaves) / self.constant) ** (1 / self.power)
        saturation = np.inf if isinstance(self.qualification, str) else self.qualification
        seen = self.s + self.t if self.rule in ("discrepancy", "gcv") else self.s
        smoothness = min(seen, 2 * self.t * saturation) - (seen - self.s)
        return 2 ** (-octaves * (smoothness + self.t + 0.5))


def exponential_kernel(basis):
    """An operator of degree 2, symmetric and positive, with Robin's boundary conditions."""
    return lambda x, y: np.exp(-np.abs(x - y))
