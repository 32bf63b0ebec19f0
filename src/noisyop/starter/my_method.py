import numpy as np


def soft(observation, *, s, t, kappa: float = 1.0):
    """Galerkin inversion one level above the linear one, then soft thresholding."""
    basis = observation.basis
    noise = max(observation.delta, observation.epsilon, 1e-12)
    level = round(-np.log2(noise) / (s + t + basis.d / 2)) + 1
    level = int(np.clip(level, 0, basis.depth))
    K, g = observation.block(level)  # in wavelet coefficients, coarse to fine
    f = np.linalg.solve(K, g)
    threshold = kappa * noise * 2.0 ** (t * basis.levels[: len(f)])
    return np.sign(f) * np.maximum(np.abs(f) - threshold, 0)
