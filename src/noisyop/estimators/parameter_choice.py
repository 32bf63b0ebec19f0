"""The choice of a method's level, grid and strength: a priori, or by a rule on the data."""

import math
from collections.abc import Callable

import numpy as np

from noisyop import theory
from noisyop._typing import Array
from noisyop.errors import InputError, NotApplicable
from noisyop.estimators.gsvd import gsvd
from noisyop.linalg.dense import bounded_below
from noisyop.observation import Estimate, Observation
from noisyop.parameters import GridRule, LevelRule
from noisyop.theorems import Hypothesis, Setting, Theorem, tuned, with_a_grid

# Two estimates conflict when they differ by more than this many times the finer one's noise.
_LEPSKI_MARGIN = 1.5

_DAMPED = 0.8  # just above what Tikhonov's a priori filter keeps on the first grid
_LEAST_ALPHA = 1e-18  # without noise: as little smoothing as double precision allows


def galerkin_solve(
    observation: Observation, level: int, tau: float | None, t: float | None
) -> Estimate:
    """The Galerkin estimate (3.2): f = K_j^-1 g_j on V_j, or 0 if |K_j^-1| > tau 2^(jt).

    Without ``tau``, only a singular matrix gives 0. That counts as a failure.
    """

    def attempt() -> Estimate:
        K = observation.operator(level)
        stable = tau is None or K.bounded_below(2 ** (-level * require_parameter(t, "t")) / tau)
        return estimate_or_failure(
            K.solve(observation.g[: K.shape[0]]) if stable else None, observation, level
        )

    return observation.shared(("invert", level, tau, t, observation.g.tobytes()), attempt)


def estimate_or_failure(solution: Array | None, observation: Observation, level: int) -> Estimate:
    """The solution, or where there is none the estimate 0, counted as a failure."""
    if solution is None:
        return Estimate(np.zeros(observation.basis.dim(level)), level, failed=True)
    return Estimate(solution, level)


def choose_level(
    observation: Observation,
    rule: LevelRule,
    c: float,
    a_priori: Callable[[], float],
    undersmooth: int = 0,
) -> int:
    """The level that a rule gives, between 0 and the finest that was observed.

    ``c`` is the constant of (6.1) or (6.2), or the factor on an a priori 2^j. A method that
    thresholds can afford ``undersmooth`` levels more than Lepski's rule gives a linear one.
    """
    depth = observation.basis.depth
    if observation.basis.shape != observation.data_basis.shape:
        raise NotApplicable("the Galerkin methods need a square operator.")
    match rule:
        case "a_priori":
            return round(min(max(a_priori() + math.log2(c), 0), depth))
        case "rule_6.1" | "rule_6.2":
            power = 0.5 if rule == "rule_6.1" else 1.0
            return observation.shared((rule, c), lambda: _stable_level(observation, c, power))
        case "lepski":
            return _lepski_level(observation, undersmooth)
        case int() if 0 <= rule <= depth:
            return rule
    raise InputError(f"level cannot be {rule!r}. The problem has levels 0 to {depth}.")


def require_parameter(value: float | None, name: str) -> float:
    """The value of a parameter that the chosen rule cannot do without."""
    if value is None:
        raise InputError(f"these settings need the parameter {name}. Give it, or change them.")
    return value


def _stable_level(observation: Observation, c: float, power: float) -> int:
    """The last level before the least singular value falls below c delta dim^power."""
    basis = observation.basis
    for level in range(1, basis.depth + 1) if observation.delta else ():
        bound = c * observation.delta * basis.dim(level) ** power
        if not observation.operator(level).bounded_below(bound):
            return level - 1
    return basis.depth


def _lepski_level(observation: Observation, undersmooth: int) -> int:
    """Lepski's rule: the coarsest level j with |f_k - f_j| <= 1.5 sd_k for all finer levels k.

    f_k is the Galerkin estimate, sd_k^2 = (epsilon^2 + delta^2 |f_k|^2) |K_k^-1|_F^2 is its
    variance, and k runs as far as (6.1) allows. See O. Lepski, Theory Probab. Appl. 35 (1990)
    454-466.
    """
    finest, chosen = _stable_level(observation, 1.0, 0.5), 0
    estimates: list[Array] = []
    levels = observation.data_basis.levels
    mean_squares = np.bincount(levels, observation.g**2) / np.bincount(levels)
    for level in range(finest + 1):
        K, g = observation.block(level)
        try:
            inverse = np.linalg.inv(K)
        except np.linalg.LinAlgError:
            finest = max(level - 1, 0)
            break
        f = inverse @ g
        estimates = [np.pad(coarser, (0, len(f) - len(coarser))) for coarser in estimates] + [f]
        noise = math.sqrt(observation.residual_variance(f @ f))
        margin = _LEPSKI_MARGIN * noise * np.linalg.norm(inverse)
        while np.linalg.norm(f - estimates[chosen]) > margin:
            chosen += 1
        # The noise grows geometrically. Once it swamps the estimate, a finer level can conflict
        # only if its data stand out from their noise.
        quiet = np.all(mean_squares[level + 1 :] < _LEPSKI_MARGIN * noise**2)
        if quiet and level >= chosen + 3 and margin > np.linalg.norm(estimates[chosen]):
            break
    return min(chosen + undersmooth, finest)


def discrepancy_bound(observation: Observation, squared_norm: Array | float) -> Array:
    """(m + 2 sqrt(2m)) (epsilon^2 + delta^2 |f|^2): the most that |g - K_delta f|^2 should be.

    At the true f the residual epsilon W - delta B f has m independent entries. This is the mean of
    its square, plus two standard deviations: Morozov's discrepancy principle, for a noisy operator.
    """
    m = len(observation.g)
    variance = observation.residual_variance(squared_norm)
    return np.asarray((m + 2 * np.sqrt(2 * m)) * variance)


def choose_by_discrepancy(
    observation: Observation, squared_residuals: Array, squared_norms: Array
) -> int:
    """The first candidate within its allowance, or failing that the one with the best fit."""
    fits = squared_residuals <= discrepancy_bound(observation, squared_norms)
    return int(np.argmax(fits) if fits.any() else np.argmin(squared_residuals))


def run_on_grid(
    method: Callable[[Observation], Array],
    observation: Observation,
    level: GridRule,
    c: float,
    s: float | None,
    p: float | None,
    t: float | None,
) -> Array:
    """The method's estimate from the problem on V_j, or without a rule from the whole problem.

    The rules are those of ``linear``, and ``damped``. That starts a level above the a priori one,
    and goes finer until (6.1) ends, or the method keeps at most 80% of what plain inversion gives
    along most of the singular vectors that the last level added. So the grid follows the method.
    """
    if level is None:
        return method(observation)
    rule, margin = ("a_priori", 1) if level == "damped" else (level, 0)
    j = choose_level(observation, rule, c, lambda: ideal_level(observation, s, p, t) + margin)
    while True:
        problem = _restrict(observation, j)
        f = method(problem)
        if level != "damped" or _damps(problem, f) or not _is_stable(observation, j + 1):
            return f
        j += 1


def ends_early(observation: Observation, level: int, estimate: Callable[[], Array | None]) -> bool:
    """Whether (6.1) ends the ``damped`` grid on this level, before the method damps it."""
    if level >= observation.basis.depth or _is_stable(observation, level + 1):
        return False
    f = estimate()
    return f is not None and not _damps(_restrict(observation, level), f)


def _restrict(observation: Observation, level: int) -> Observation:
    K, g = observation.block(level)
    noise, basis = (observation.delta, observation.epsilon), observation.basis.coarser(level)
    key = "restricted", level, g.tobytes()
    return observation.shared(key, lambda: Observation(K, g, *noise, basis))


def _damps(problem: Observation, f: Array) -> bool:
    """Whether f has at most 80% of plain inversion along half of the last level's singular vectors.

    For a filter of the singular values this does not depend on g, so it adds no variance.
    """
    left, sigma, right, *_ = gsvd(problem)
    kept, inverted = np.abs(right @ f), np.abs(problem.g @ left) / sigma
    weakest = (kept <= _DAMPED * inverted)[len(sigma) >> problem.basis.d :]
    return bool(2 * weakest.sum() >= len(weakest))


def _is_stable(observation: Observation, level: int) -> bool:
    """Whether the level was observed, and meets (6.1)."""
    bound = observation.delta * math.sqrt(observation.basis.dim(level))
    return level <= observation.basis.depth and bounded_below(observation.block(level)[0], bound)


def ideal_level(
    observation: Observation, s: float | None, p: float | None, t: float | None
) -> float:
    """The level j of Proposition 3.2, not rounded: 2^j = max(delta, epsilon)^(-1/(s + t + d/2))."""
    d, noise = observation.basis.d, (observation.delta, observation.epsilon)
    smoothness = theory.sobolev_smoothness(require_parameter(s, "s"), p or 2, d)
    return theory.linear_level(*noise, smoothness, require_parameter(t, "t"), d)


def ideal_alpha(
    observation: Observation, s: float | None, p: float | None, t: float | None
) -> float:
    """2^(-2jt) at the level j of Proposition 3.2: its squared singular value, over the largest."""
    return max(
        4.0 ** (-ideal_level(observation, s, p, t) * require_parameter(t, "t")), _LEAST_ALPHA
    )


def filter_theorem(name: str, setting: Setting, key: str, *hypotheses: Hypothesis) -> Theorem:
    """A linear method's rate, for a filter whose strength is the parameter ``key``.

    The sources assume a known operator. On a grid that grows no faster than the ideal level, delta
    acts as epsilon does, and the discrepancy principle adapts to the smoothness.
    """
    rule = "discrepancy" if setting.parameters.get(key) == "discrepancy" else "a_priori"
    grid = "a_priori" if setting.parameters.get("level") == "a_priori" else "damped"
    hypotheses += (tuned(setting, **{key: rule}, level=grid),)
    theorem = Theorem(
        name,
        theory.linear_exponent(setting.s, setting.p, setting.t, setting.d),
        hypotheses=hypotheses,
        tuning={key: rule if key in setting.stated else "a_priori"},
        reason="The filter cuts at the singular value of the level of Proposition 3.2.",
    )
    return with_a_grid(theorem, setting)
