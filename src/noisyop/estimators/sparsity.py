"""Least squares with an l1 penalty: on wavelet coefficients, or on differences."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.estimators.parameter_choice import discrepancy_bound
from noisyop.observation import Estimate, Observation
from noisyop.parameters import Count, Positive
from noisyop.registry.traits import method

_WEIGHTS = np.logspace(0, -12, 25)  # that the discrepancy principle tries in turn
_GAP = 1e-5  # of the objective: how far above its minimum a solution may be
_STEPS = 60  # a solution takes about 12
_ROUNDING = 1e-15  # added to a diagonal, so that it can be factored
_SIGNS = np.array([[1.0], [-1.0]])  # of a rise and of a fall


@method(extra="pylops")
def l1(
    observation: Observation,
    *,
    weight: Positive | Literal["discrepancy"] = "discrepancy",
    iterations: Count = 300,
) -> Array:
    """l1-penalized wavelet least squares by FISTA. Needs the ``pylops`` extra.

    Notes
    -----
    f minimizes |K_delta f - g|^2 / 2 + weight |K_delta' g|_max |f|_1, so weight = 1 gives 0.
    The discrepancy principle divides the weight by 3 until the residual is within the noise.
    """
    try:
        from pylops import MatrixMult
        from pylops.optimization.sparsity import fista
    except ImportError:
        raise InputError('l1 needs PyLops. Install it with: pip install ".[pylops]"') from None
    K, g = observation.K, observation.g
    f = np.zeros(K.shape[1])
    if not (largest := np.abs(g @ K).max()):
        return f
    step = observation.shared("step", lambda: float(np.linalg.norm(K, 2)) ** -2)
    for share in 3.0 ** -np.arange(1, 20) if weight == "discrepancy" else [weight]:
        # PyLops thresholds at eps alpha / 2.
        options = {"eps": 2 * share * largest, "alpha": step, "tol": 0}
        f = fista(MatrixMult(K), g.copy(), x0=f, niter=iterations, **options)[0]
        if np.sum((K @ f - g) ** 2) <= discrepancy_bound(observation, float(f @ f)):
            break
    return f


@method(workspace=6)
def total_variation(
    observation: Observation, *, weight: Positive | Literal["discrepancy"] = "discrepancy"
) -> Estimate:
    """Total variation: for signals that are flat between jumps.

    Notes
    -----
    f minimizes |K_delta f - g|^2 / 2 + weight lambda_1 sum |f_a - f_b| over neighbours a
    and b, along both axes of an image. With r the gradient of the first term at the best
    constant, lambda_1 = |r|_1 / 2, so that weight = 1 gives that constant. The discrepancy
    principle lowers the weight by half-decades until the residual is within the noise.

    References
    ----------
    L. Rudin, S. Osher and E. Fatemi, Physica D 60 (1992) 259-268.
    """
    basis, g = observation.basis, observation.g
    K, gram, differences = observation.shared("total_variation", lambda: _on_samples(observation))
    image_of_one = K.sum(axis=1)
    f = np.full(basis.size, image_of_one @ g / (image_of_one @ image_of_one or 1))
    unit, converged = float(np.abs((g - K @ f) @ K).sum() / 2), True
    for share in _WEIGHTS if weight == "discrepancy" else [weight]:
        if share < 1 and unit > 0 and basis.size > 1:
            f, converged = minimize_l1(K, gram, g, differences, share * unit)
        if np.sum((K @ f - g) ** 2) <= discrepancy_bound(observation, float(f @ f)):
            break
    return Estimate(basis.analyze(f), failed=not converged)


def _on_samples(observation: Observation) -> tuple[Array, Array, sparse.csr_array]:
    """K as it acts on samples, K'K, and the matrix of differences between neighbours."""
    basis = observation.basis
    K = basis.synthesize(observation.K)
    index = np.arange(basis.size).reshape(basis.shape)
    samples = sparse.eye_array(basis.size, format="csr")
    pairs = ([np.delete(index, end, axis).ravel() for end in (0, -1)] for axis in range(basis.d))
    differences = sparse.vstack([samples[after] - samples[before] for after, before in pairs])
    return K, K.T @ K, sparse.csr_array(differences)


class _Point(NamedTuple):
    """An iterate, or a step from one.

    Each difference of f is a rise less a fall, both positive. Its multiplier keeps a positive slack
    to either end of [-penalty, penalty]. At the minimum, each part times its slack is 0.
    """

    f: Array
    parts: Array  # the rises, then the falls
    slacks: Array

    @property
    def gap(self) -> float:
        return float(np.sum(self.parts * self.slacks))

    def reach(self, step: "_Point") -> float:
        """The share of a step that keeps the parts and slacks positive, with a margin."""
        steepest = max(np.max(-step.parts / self.parts), np.max(-step.slacks / self.slacks))
        return float(1 / max(1, steepest / 0.99))

    def moved(self, step: "_Point") -> "_Point":
        share = self.reach(step)
        return _Point(*(here + share * change for here, change in zip(self, step, strict=True)))


def minimize_l1(
    K: Array, gram: Array, g: Array, D: sparse.csr_array, penalty: float
) -> tuple[Array, bool]:
    """The minimizer of |K f - g|^2 / 2 + penalty |D f|_1, and whether it was reached.

    This is Mehrotra's interior-point method, whose pace does not depend on the conditioning of K.
    """
    ones, size = np.ones((2, D.shape[0])), np.linalg.norm(g) / np.sqrt(gram.trace())
    point = _Point(np.zeros(len(gram)), size * ones, penalty * ones)
    unseen = float(g @ g)  # a shortened step fits only a share of the data: the rest, squared
    for _ in range(_STEPS):
        residual = g - K @ point.f
        objective = residual @ residual / 2 + penalty * point.parts.sum()
        if unseen <= _GAP * (residual @ residual) and point.gap < _GAP * objective:
            return point.f, True
        step_to = _factor_newton_system(point, gram, residual @ K, D)
        predictor = step_to(0 * ones)
        centre = (point.moved(predictor).gap / point.gap) ** 3 * point.gap / ones.size
        step = step_to(centre - predictor.parts * predictor.slacks)
        unseen *= (1 - point.reach(step)) ** 2
        point = point.moved(step)
    return point.f, False


def _factor_newton_system(
    point: _Point, gram: Array, descent: Array, D: sparse.csr_array
) -> Callable[[Array], _Point]:
    """Newton's step, as a function of the products of parts and slacks that it aims at."""
    f, parts, slacks = point
    multipliers, stiffness = (slacks[1] - slacks[0]) / 2, 1 / np.sum(parts / slacks, axis=0)
    transposed = D.T
    system = gram + (transposed * stiffness) @ D
    system.flat[:: len(f) + 1] += _ROUNDING * (gram.trace() + system.diagonal())
    factor = cho_factor(system.T, lower=True, overwrite_a=True, check_finite=False)

    def step_to(products: Array) -> _Point:
        mismatch = D @ f - np.sum(_SIGNS * products / slacks, axis=0)
        pull = descent - transposed @ (multipliers + stiffness * mismatch)
        of_f = cho_solve(factor, pull, check_finite=False)
        of_slacks = -_SIGNS * stiffness * (D @ of_f + mismatch)
        return _Point(of_f, (products - parts * of_slacks) / slacks - parts, of_slacks)

    return step_to
