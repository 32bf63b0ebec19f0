"""Rivals for configs/panel.yaml. They reach the exact minimum, where the built-in `l1` iterates."""

import numpy as np
from scipy import sparse

from noisyop.estimators.sparsity import minimize_l1


def l1_wavelets(observation, *, weight: float):
    """The f that minimizes |K f - g|^2 / 2 + weight |K'g|_max |f|_1, in wavelet coefficients."""
    return _lasso(observation.K, observation.g, weight)


def l1_samples(observation, *, weight: float):
    """The same for the samples of f, which suits spikes."""
    basis = observation.basis
    K = observation.shared("on samples", lambda: basis.synthesize(observation.K))
    return basis.analyze(_lasso(K, observation.g, weight))


def _lasso(K, g, weight):
    identity = sparse.eye_array(K.shape[1], format="csr")
    return minimize_l1(K, K.T @ K, g, identity, weight * np.abs(g @ K).max())[0]
