"""Methods whose exponents are known. The first four need the diagonal operator, without noise.

Each resolves of the order of epsilon^-growth coefficients, and c is the constant in its tuning
parameter. For the dense signal its bias is then of order epsilon^(growth s), and its standard
deviation of order epsilon^(1 - growth (t + 1/2)).
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve


def exponent(method: str, growth: float, s: float, t: float) -> float:
    """Tikhonov's bias saturates at the smoothness 2t."""
    smoothness = min(s, 2 * t) if method.endswith("tikhonov") else s
    return min(growth * smoothness, 1 - growth * (t + 0.5))


def projection(observation, *, t, growth: float, c: float):
    """Whole dyadic levels, so that both terms move in steps."""
    basis = observation.basis
    level = np.clip(round(np.log2(_resolved(observation, growth, c))), 0, basis.depth)
    return (observation.g / _eigenvalues(observation, t))[: basis.dim(int(level))]


def cut_off(observation, *, t, growth: float, c: float):
    """One coefficient at a time, so that the terms wave and do not jump."""
    basis, count = observation.basis, round(_resolved(observation, growth, c))
    kept = observation.g / _eigenvalues(observation, t) * (np.arange(basis.size) < count)
    return kept[: basis.dim(max(count - 1, 0).bit_length())]


def tikhonov(observation, *, t, growth: float, c: float):
    """Smooth terms, whose bias and noise share the same levels."""
    eigenvalues = _eigenvalues(observation, t)
    alpha = c * observation.epsilon ** (2 * t * growth)
    return eigenvalues * observation.g / (eigenvalues**2 + alpha)


def threshold(observation, *, s, t, growth: float, c: float):
    """A hard threshold at too low a power of epsilon, so that false positives die out."""
    cut = 8 / c * observation.epsilon ** (growth * (s + t + 0.5))
    return observation.g / _eigenvalues(observation, t) * (np.abs(observation.g) > cut)


def _resolved(observation, growth: float, c: float) -> float:
    return c * observation.epsilon**-growth


def _eigenvalues(observation, t: float) -> np.ndarray:
    return 2.0 ** (-t * observation.basis.levels)


# ---- Plain methods, for any operator and for noise in it too ----
# x is the larger noise level, and `scale` is the method's own constant.


def plain_tikhonov(K, g, delta, epsilon, t, growth: float, scale: float, rounds: int = 1):
    """Iterated `rounds` times, it saturates only at the smoothness 2 t rounds."""
    alpha = scale * max(delta, epsilon) ** (2 * t * growth)
    factor, f = cho_factor(K.T @ K + alpha * np.eye(len(g))), np.zeros(len(g))
    for _ in range(rounds):
        f = f + cho_solve(factor, K.T @ (g - K @ f))
    return f


def plain_iterated(K, g, delta, epsilon, t, growth: float, scale: float):
    return plain_tikhonov(K, g, delta, epsilon, t, growth, scale, rounds=3)


def plain_cut_off(K, g, delta, epsilon, t, growth: float, scale: float):
    squares, vectors = np.linalg.eigh(K.T @ K)
    kept = squares > scale * max(delta, epsilon) ** (2 * t * growth)
    return vectors[:, kept] @ (g @ K @ vectors[:, kept] / squares[kept])


# ---- Methods that lean on the grid: they know neither s nor the noise, and have no rate ----


def invert_then_average(K, g):
    f = np.linalg.solve(K, g)
    return (np.roll(f, 1) + 2 * f + np.roll(f, -1)) / 4


def lowest_quarter(K, g):
    squares, vectors = np.linalg.eigh(K.T @ K)
    kept = slice(-max(len(g) // 4, 1), None)
    return vectors[:, kept] @ (g @ K @ vectors[:, kept] / squares[kept])


def alpha_from_the_size(K, g, t):
    return np.linalg.solve(K.T @ K + (len(g) / 8) ** (-2 * t) * np.eye(len(g)), K.T @ g)


def alpha_from_size_and_noise(K, g, delta, epsilon, s, t):
    """Half of its smoothing is its own, so its variance settles slowly or not at all."""
    own = max(delta, epsilon) ** (2 * t / (2 * s + 2 * t + 1))
    return np.linalg.solve(K.T @ K + own * (len(g) / 8) ** -t * np.eye(len(g)), K.T @ g)
