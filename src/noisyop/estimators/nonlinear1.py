"""Nonlinear Estimation I: invert, then threshold."""

import math
from typing import Any, Literal

import numpy as np

from noisyop import theory
from noisyop._typing import Array
from noisyop.estimators.parameter_choice import choose_level, galerkin_solve, require_parameter
from noisyop.observation import Estimate, Observation
from noisyop.parameters import Level, LevelRule, NonNegative, Positive
from noisyop.registry.traits import method
from noisyop.theorems import Hypothesis, Setting, Theorem, at_least, large_enough, minimax, tuned

_GAP = 2.5  # levels from j0 to where a planned threshold meets the signal
_BOUNDED_INVERSE = "needs K^-1 to map H^t into L2, so K may impose no boundary conditions"


def nonlinear1_theorem(setting: Setting) -> Theorem:
    """Theorem 5.1, as far as the cap on j1 lets the method reach it."""
    t, d, best = setting.t, setting.d, minimax(setting)
    tuning = tuned(setting, level="a_priori", form="theorem", j0=None)
    # The bias at the cap, delta^(s' / (t + d/2)), must not be the slower term.
    least_smoothness = best.exponent * (t + d / 2) / setting.powers()[0]
    # Below this, the false positives' share of the risk grows from level to level.
    least_kappa = math.sqrt(2 * (2 * t + d) * math.log(2))
    hypotheses = (
        at_least("level cap", "s + d/2 - d/p", setting.sobolev, least_smoothness),
        tuning,
        large_enough(setting, "kappa", least_kappa),
        large_enough(setting, "tau", setting.mapping_constant),
        Hypothesis("bounded inverse", not setting.rough_inverse, _BOUNDED_INVERSE),
    )
    prescribed = _prescribe_tuning(setting, least_kappa)
    return Theorem(
        "Theorem 5.1",
        best.exponent,
        best.log_factor,
        hypotheses,
        step=_step(setting) if tuning.holds else None,
        tuning=prescribed,
        level=_last_kept(setting, prescribed | dict(setting.parameters)),
        reason="kappa^2 is at least twice the value at which false positives stop mattering. "
        "c0 puts j0 two levels below the last one that the threshold keeps. c holds the operator "
        "noise on j1 to half the least singular value. tau is 4 Q(K)."
        + (
            " span lowers j1, since the edges' noise grows with it." if "span" in prescribed else ""
        ),
    )


@method(
    theorem=nonlinear1_theorem,
    workspace=2,
    square=True,
    matrix_free=True,
    needs_matrix={"level": "lepski", "form": "observed"},
    needs_s={"form": "theorem", "j0": None},
    published_rmse=0.033,
)
def nonlinear1(
    observation: Observation,
    *,
    level: LevelRule = "lepski",
    c: Positive = 1.0,
    kappa: NonNegative = 3.0,
    form: Literal["observed", "theorem"] = "observed",
    j0: Level | None = None,
    c0: Positive = 1.0,
    tau: Positive | None = None,
    s: Positive | None = None,
    t: Positive | None = None,
    span: Level | None = None,
) -> Estimate:
    """Galerkin inversion, then level-dependent hard thresholding (4.1), (4.2).

    Notes
    -----
    A coefficient of level j is kept if it reaches kappa max(delta, epsilon) w_j. In the
    theorem's form w_j = 2^(jt) sqrt((j - j0)+), and j0 defaults to the level of Theorem 5.1,
    with the factor c0 on 2^j0. In the observed form of section 6.2, 1 / w_j is the mean of the
    observed singular values whose ranks belong to level j.

    In the theorem's form, ``span`` keeps j1 within so many levels of j0. An operator with
    boundary conditions needs that, since the noise of the edges' wavelets grows with j1.

    References
    ----------
    M. Hoffmann and M. Reiss, Ann. Statist. 36 (2008) 310-336, section 4.1.
    """
    delta, epsilon, basis = observation.delta, observation.epsilon, observation.basis

    def a_priori() -> float:
        return theory.nonlinear1_level(delta, epsilon, require_parameter(t, "t"), basis.d)

    j1 = choose_level(observation, level, c, a_priori, undersmooth=1)
    if form == "observed":
        factors = observation.shared(("decay", j1), lambda: _observed_factors(observation, j1))
    else:
        if j0 is None:
            ideal = theory.linear_level(
                delta, epsilon, require_parameter(s, "s"), require_parameter(t, "t"), basis.d
            )
            j0 = round(min(max(ideal + math.log2(c0), 0), j1))
        j1 = j1 if span is None else min(j1, j0 + span)
        levels = basis.levels[: basis.dim(j1)]
        factors = 2.0 ** (levels * require_parameter(t, "t")) * np.sqrt(np.maximum(levels - j0, 0))
    preliminary = galerkin_solve(observation, j1, tau, t)
    if preliminary.failed:
        return preliminary
    f = preliminary.coefficients
    return Estimate(np.where(np.abs(f) >= kappa * max(delta, epsilon) * factors, f, 0.0), j1)


def _observed_factors(observation: Observation, level: int) -> Array:
    singular_values = np.linalg.svd(observation.block(level)[0], compute_uv=False)
    levels = observation.basis.levels[: len(singular_values)]
    totals = np.bincount(levels, singular_values).clip(1e-300)
    return np.asarray((np.bincount(levels) / totals)[levels])


def _prescribe_tuning(setting: Setting, least_kappa: float) -> dict[str, Any]:
    t, growth = setting.t, setting.t + setting.d / 2
    power = growth if setting.delta else t
    # A noise matrix has the norm 2 sqrt(dim), and rounding adds up to half a level.
    c = (4 * setting.capped_gain) ** (-1 / power) / math.sqrt(2)
    least_to_cut = setting.least_threshold(setting.stated.get("c", c), power) / math.sqrt(_GAP)
    kappa = max(math.sqrt(2) * least_kappa * max(setting.noise_gain, 1), least_to_cut)
    kappa = max(kappa, _least_to_cut_cleanly(setting))
    c0 = (setting.amplitude / (kappa * math.sqrt(_GAP))) ** (1 / (setting.s + growth)) / 2**_GAP
    constants = {"c": c, "c0": c0, "kappa": kappa, "tau": setting.cut_off}
    if setting.rough_inverse and setting.p >= 2:  # a sparser signal needs j1 - j0 to grow
        constants["span"] = math.floor(_GAP)
    return {"level": "a_priori", "form": "theorem", **constants}


def _least_to_cut_cleanly(setting: Setting) -> float:
    """The kappa that keeps a dense signal's first dropped level three deviations from passing.

    For a small t the levels lie so close that its rare passes would otherwise carry the variance.
    """
    below = 1 - 2 ** (-(setting.decay + setting.t) / 2)  # that level is half a step down
    return 3 * setting.noise_gain / (below * math.sqrt(_GAP + 0.5)) * (setting.region == "dense")


def _step(setting: Setting) -> float:
    """That of the threshold, or without one that of j1."""
    if setting.parameters.get("kappa") != 0:
        return setting.decay + setting.t
    in_delta, in_epsilon = setting.powers()
    return max(setting.t / min(in_delta, in_epsilon), (setting.t + setting.d / 2) / in_delta)


def _last_kept(setting: Setting, tuning: dict[str, Any]) -> float | None:
    """Half a level below the one on which the signal's coefficients meet the threshold."""
    noise, t, d = (setting.delta, setting.epsilon), setting.t, setting.d
    if not max(noise):
        return None
    j0 = theory.linear_level(*noise, setting.s, t, d) + math.log2(tuning["c0"])
    j1 = theory.nonlinear1_level(*noise, t, d) + math.log2(tuning["c"])
    if not tuning["kappa"]:
        return j1
    octaves, crossing = math.log2(setting.amplitude / (tuning["kappa"] * max(noise))), j0 + _GAP
    for _ in range(4):  # the square root hardly moves it
        crossing = (octaves - math.log2(max(crossing - j0, 1)) / 2) / (setting.decay + t)
    return min(j1, max(j0, crossing - 0.5))
