"""Iterations that are stopped early: Landweber's, and conjugate gradients."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from noisyop._typing import Array
from noisyop.estimators.parameter_choice import (
    discrepancy_bound,
    filter_theorem,
    ideal_alpha,
    run_on_grid,
)
from noisyop.linalg.krylov import OrthonormalBasis, ProjectedProblem, golub_kahan
from noisyop.observation import Observation
from noisyop.operators.base import Operator
from noisyop.parameters import AtLeastOne, Count, GridRule, Positive
from noisyop.registry.traits import method
from noisyop.theorems import Setting, Theorem

_MOST_STEPS = 2**60
_TOLERANCE = 1e-9


def landweber_theorem(setting: Setting) -> Theorem:
    """The rate of the best linear method, however smooth the signal."""
    return filter_theorem("Landweber, stopped early", setting, "steps")


@method(theorem=landweber_theorem, workspace=8, matrix_free=True, needs_matrix={"level": "any"})
def landweber(
    observation: Observation,
    *,
    steps: Count | Literal["a_priori", "discrepancy"] = "discrepancy",
    level: GridRule = None,
    c: Positive = 1.0,
    s: Positive | None = None,
    p: AtLeastOne | None = None,
    t: Positive | None = None,
) -> Array:
    """Landweber's iteration: gradient descent on the residual, stopped early.

    Notes
    -----
    From f = 0, each step adds K_delta'(g - K_delta f) / |K_delta|^2. The a priori rule takes
    2^(2jt) steps, for the level j of Proposition 3.2. That may be millions, so the iterate is
    computed in closed form on a Krylov space, which grows until the answer stops changing.

    References
    ----------
    L. Landweber, Amer. J. Math. 73 (1951) 615-624. For the discrepancy principle under white noise:
    G. Blanchard, M. Hoffmann and M. Reiss, SIAM/ASA J. Uncertain. Quantif. 6 (2018).
    """
    if steps == "a_priori":
        steps = max(round(1 / ideal_alpha(observation, s, p, t)), 1)
    return run_on_grid(partial(_run_landweber, steps), observation, level, c, s, p, t)


def _run_landweber(steps: int | Literal["discrepancy"], observation: Observation) -> Array:
    K, g = observation.operator(), observation.g

    def stopped(problem: ProjectedProblem) -> Array:
        iterate = _landweber_iterates(problem)

        def fits(count: int) -> bool:
            y = iterate(count)
            residual = problem.matrix @ y - problem.data
            return bool(residual @ residual <= discrepancy_bound(observation, y @ y))

        count = bisect_left(range(_MOST_STEPS), True, key=fits) if steps == "discrepancy" else steps
        return np.asarray(iterate(count) @ problem.vectors)

    f, due, problem = np.zeros(K.shape[1]), 8, None
    for problem in golub_kahan(K, g):
        if len(problem.vectors) == due:
            f, earlier, due = stopped(problem), f, round(1.3 * due) + 4
            if np.linalg.norm(f - earlier) <= _TOLERANCE * np.linalg.norm(f):
                return f
    return stopped(problem) if problem else f


def _landweber_iterates(problem: ProjectedProblem) -> Callable[[int], Array]:
    """After k steps, the share 1 - (1 - sigma^2 / sigma_1^2)^k of each direction is inverted."""
    left, sigma, right = np.linalg.svd(problem.matrix, full_matrices=False)
    decay = np.log1p(-np.minimum((sigma / sigma[0]) ** 2, 1 - 1e-16))
    inverted = np.divide(problem.data @ left, sigma, out=np.zeros_like(sigma), where=sigma > 0)
    return lambda count: (-np.expm1(count * decay) * inverted) @ right


class Iterate(NamedTuple):
    f: Array
    residual: Array
    amplification: float  # q(0), by which K'g is multiplied where K nearly vanishes


def conjugate_gradients_theorem(setting: Setting) -> Theorem:
    """The rate of the best linear method, however smooth the signal."""
    return filter_theorem("conjugate gradients, stopped early", setting, "steps")


@method(
    theorem=conjugate_gradients_theorem,
    workspace=3,
    matrix_free=True,
    needs_matrix={"level": "any"},
)
def conjugate_gradients(
    observation: Observation,
    *,
    steps: Count | Literal["a_priori", "discrepancy"] = "discrepancy",
    level: GridRule = None,
    c: Positive = 1.0,
    s: Positive | None = None,
    p: AtLeastOne | None = None,
    t: Positive | None = None,
) -> Array:
    """Conjugate gradients on the normal equations (CGLS), stopped early.

    Notes
    -----
    Step k gives the best fit of the form f = q(K'K) K'g with a polynomial q of degree k - 1. How
    much a step inverts depends on the data, so no number of steps is right a priori. That rule
    stops instead where the amplification q(0) reaches that of Landweber's a priori iterate, and
    interpolates within the last step.

    References
    ----------
    For white noise and a known operator: L. Hucker and M. Reiss, arXiv:2406.15001 (2024).
    """
    alpha = ideal_alpha(observation, s, p, t) if steps == "a_priori" else 0.0
    return run_on_grid(partial(_run_cgls, steps, alpha), observation, level, c, s, p, t)


def _run_cgls(steps: int | str, alpha: float, observation: Observation) -> Array:
    K, g = observation.operator(), observation.g
    earlier, unit = Iterate(np.zeros(K.shape[1]), g, 0.0), 0.0
    for count, iterate in enumerate(_cgls_iterates(K, g)):
        f, residual, amplification = iterate
        unit = unit or amplification  # the first step's amplification is about 1 / |K|^2
        if amplification and alpha * amplification >= unit:
            share = (unit / alpha - earlier.amplification) / (amplification - earlier.amplification)
            return np.asarray(earlier.f + share * (f - earlier.f))
        fits = residual @ residual <= discrepancy_bound(observation, f @ f)
        if steps == count or (steps == "discrepancy" and fits):
            break
        earlier = iterate
    return f


def _cgls_iterates(K: Operator, g: Array) -> Iterator[Iterate]:
    """From f = 0 to the least-squares solution. The gradients are kept exactly orthogonal."""
    f, direction, residual = np.zeros(K.shape[1]), np.zeros(K.shape[1]), g
    amplification, direction_amplification = 0.0, 0.0
    gradients, first, earlier = OrthonormalBasis(len(f)), 0.0, np.inf
    yield Iterate(f, residual, amplification)
    while length := gradients.add(K.rmatvec(residual), first):
        memory, earlier, first = (length / earlier) ** 2, length, first or length
        direction = length * gradients.rows[-1] + memory * direction
        direction_amplification = 1 + memory * direction_amplification
        image = K.matvec(direction)
        step = length**2 / (image @ image)
        f, residual = f + step * direction, residual - step * image
        amplification += step * direction_amplification
        yield Iterate(f, residual, amplification)
