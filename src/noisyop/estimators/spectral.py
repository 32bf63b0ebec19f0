"""Filters on the singular values: Tikhonov's, the truncated SVD and total least squares."""

from functools import partial
from typing import Literal

import numpy as np

from noisyop._typing import Array
from noisyop.estimators.gsvd import GSVD, gsvd
from noisyop.estimators.parameter_choice import (
    choose_by_discrepancy,
    filter_theorem,
    ideal_alpha,
    require_parameter,
    run_on_grid,
)
from noisyop.observation import Observation
from noisyop.parameters import AtLeastOne, Count, GridRule, Positive
from noisyop.registry.traits import method
from noisyop.theorems import Setting, Theorem, at_least


def tikhonov_theorem(setting: Setting) -> Theorem:
    """A linear method's rate, up to the smoothness at which the filter saturates."""
    most = 2 * (setting.t + setting.parameters.get("order", 0))
    saturation = at_least("saturation", "2 (t + order)", most, setting.sobolev)
    return filter_theorem("Tikhonov's rate", setting, "alpha", saturation)


@method(theorem=tikhonov_theorem, workspace=12)
def tikhonov(
    observation: Observation,
    *,
    alpha: Positive | Literal["gcv", "discrepancy", "a_priori"] = "discrepancy",
    order: Literal[0, 1, 2, 3] = 0,
    level: GridRule = None,
    c: Positive = 1.0,
    s: Positive | None = None,
    p: AtLeastOne | None = None,
    t: Positive | None = None,
) -> Array:
    """Tikhonov regularization of f, or of its differences of the given order.

    Notes
    -----
    f minimizes |K_delta f - g|^2 + alpha sigma_1^2 |D f|^2, where D takes the differences of
    the samples along each axis. sigma_1 is the largest singular value of K_delta, or for an
    order above 0 the largest finite generalized singular value of the pair (K_delta, D).
    The a priori alpha is 2^(-2j(t + order)), for the level j of Proposition 3.2.
    """
    if alpha == "a_priori":
        alpha = ideal_alpha(observation, s, p, t) ** (1 + order / require_parameter(t, "t"))
    return run_on_grid(partial(_solve_penalized, alpha, order), observation, level, c, s, p, t)


def _solve_penalized(alpha: float | str, order: int, observation: Observation) -> Array:
    modes = gsvd(observation, order)
    sigma = modes.sigma[modes.free :]
    alphas = np.logspace(1, -20, 211) if isinstance(alpha, str) else np.array([alpha])
    filters = np.ones((len(alphas), len(modes.sigma)))
    filters[:, modes.free :] = sigma**2 / (sigma**2 + alphas[:, None] * sigma[:1] ** 2)
    return _apply_filter(observation, modes, filters, alpha if isinstance(alpha, str) else None)


@method(workspace=12)
def spectral_cutoff(
    observation: Observation, *, rank: Count | Literal["gcv", "discrepancy"] = "discrepancy"
) -> Array:
    """Spectral cut-off (truncated SVD): invert the ``rank`` largest singular values only."""
    modes = gsvd(observation)
    count = len(modes.sigma)
    ranks = np.arange(count + 1) if isinstance(rank, str) else np.array([rank])
    filters = (np.arange(count) < ranks[:, None]).astype(float)
    return _apply_filter(observation, modes, filters, rank if isinstance(rank, str) else None)


def _apply_filter(observation: Observation, modes: GSVD, filters: Array, rule: str | None) -> Array:
    """Apply the filter that the rule picks. They run from the most smoothing to the least."""
    projections = observation.g @ modes.left
    weights = filters * projections / modes.sigma
    if rule is None:
        return np.asarray(weights[0] @ modes.right)
    outside = np.sum((observation.g - modes.left @ projections) ** 2)
    residuals = np.sum(((1 - filters) * projections) ** 2, axis=1) + outside
    if rule == "gcv":
        # With less than one degree of freedom left, the criterion is 0 / 0.
        freedom = len(observation.g) - filters.sum(axis=1)
        best = int(np.argmin(np.where(freedom >= 1, residuals, np.inf) / freedom.clip(1) ** 2))
    else:
        best = choose_by_discrepancy(observation, residuals, modes.squared_norms(weights))
    return np.asarray(weights[best] @ modes.right)


def ttls(
    observation: Observation, *, rank: Count | Literal["discrepancy"] = "discrepancy"
) -> Array:
    """Truncated total least squares: the least solution of the nearest system of that rank.

    Notes
    -----
    The system is [K_delta, gamma g] with gamma = delta / epsilon, so that all its entries have
    the same noise. If (v_i, w_i) are its right singular vectors, with w_i the last entry,
    f = sum(v_i w_i for i <= rank) / (gamma sum(w_i^2 for i > rank)).
    """
    K, g = observation.K, observation.g
    if not (K.any() and g.any()):
        return np.zeros(K.shape[1])
    solutions = observation.shared(("ttls", g.tobytes()), lambda: _ttls_solutions(observation))
    if isinstance(rank, int):
        return np.asarray(solutions[min(rank, len(solutions)) - 1])
    residuals = np.sum((solutions @ K.T - g) ** 2, axis=1)
    return np.asarray(
        solutions[choose_by_discrepancy(observation, residuals, np.sum(solutions**2, axis=1))]
    )


def _ttls_solutions(observation: Observation) -> Array:
    """The solution for each rank from 1, one a row."""
    K, g = observation.K, observation.g
    balance = np.linalg.norm(K) / np.linalg.norm(g)
    ratio = observation.delta / max(observation.epsilon, 1e-300)
    # Past these limits the solution no longer changes, but rounding grows.
    gamma = np.clip(ratio, 1e-6 * balance, 1e4 * balance)
    right = np.linalg.svd(np.c_[K, gamma * g], full_matrices=len(K) <= K.shape[1])[2]
    last, ranks = right[:, -1], min(K.shape)
    remainder = np.cumsum(last[::-1] ** 2)[::-1][1 : ranks + 1].clip(1e-100)
    partial_sums = np.cumsum(right[:ranks, :-1] * last[:ranks, None], axis=0)
    return np.asarray(partial_sums / (gamma * remainder[:, None]))
