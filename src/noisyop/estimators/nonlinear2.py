"""Nonlinear Estimation II, threshold and then invert, and its version for an exact operator."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from noisyop import theory
from noisyop.errors import NotApplicable
from noisyop.estimators.parameter_choice import choose_level, estimate_or_failure, require_parameter
from noisyop.observation import Estimate, Observation
from noisyop.parameters import Level, LevelRule, NonNegative, Positive
from noisyop.registry.traits import method
from noisyop.theorems import Hypothesis, Setting, Theorem, at_least, large_enough, minimax, tuned

_LEVEL_REASONS = {
    "a_priori": "c puts the theorem's J in the units of K and f.",
    "rule_6.1": "Rule (6.1) takes the place of the theorem's J where the signal breaks restriction "
    "(5.4). c = 4 holds the operator noise to half the least singular value.",
}


def nonlinear2_theorem(setting: Setting) -> Theorem:
    """Corollary 5.6, or Theorem 5.5 where the only noise is on a wavelet-diagonal operator."""
    s, p, t, d = setting.s, setting.p, setting.t, setting.d
    in_delta, in_epsilon = setting.powers()
    growth = min(in_epsilon / t, in_delta / (t + d))  # 2^J is the noise to minus this power
    if setting.diagonal and not setting.epsilon:
        name, regime = "Theorem 5.5", "sparse_operator"
        exponent = theory.sparse_operator_exponent(s, t, d)
        smooth_enough: tuple[Hypothesis, ...] = (at_least("restriction (5.5)", "s", s, d / 2),)
    else:
        name, regime = "Corollary 5.6", ""
        exponent = theory.minimax_exponent(s, p, t, d)
        smooth_enough = _smoothness_restrictions(setting)
    # (5.4) says that the bias at J, of order 2^(-J alpha), is not the slower term.
    restriction = at_least("restriction (5.4)", "s + d/2 - d/p", setting.sobolev, exponent / growth)
    # Below this, the false positives up to level J are the slower term.
    least_kappa = math.sqrt(max(4 * exponent - 4 + 2 * (2 * t + d) * growth, 0))
    tuning = tuned(setting, level="a_priori")
    kappas = [
        large_enough(setting, "kappa" if setting.parameters.get(key) is None else key, least_kappa)
        for key, noise in (("kappa_operator", setting.delta), ("kappa_data", setting.epsilon))
        if noise
    ]
    cut_off = large_enough(setting, "tau", setting.mapping_constant)
    hypotheses = (restriction, *smooth_enough, tuning, *dict.fromkeys(kappas), cut_off)
    prescribed = _prescribe_tuning(setting, restricted=not restriction.holds)
    chosen = prescribed | {"kappa_data": None} | dict(setting.parameters)
    return Theorem(
        name,
        exponent,
        True,
        hypotheses,
        step=_step(setting, exponent, growth),
        tuning=prescribed,
        regime=regime,
        level=_last_kept(setting, chosen),
        reason="False positives stop mattering at kappa^2 = 2 (d/t + 2r), or sooner under "
        "operator noise. Without that, kappa^2 is twice as large. "
        f"tau is 4 Q(K). {_LEVEL_REASONS[prescribed['level']]}",
    )


@method(
    theorem=nonlinear2_theorem,
    workspace=2,
    square=True,
    matrix_free=True,
    needs_matrix={"level": "lepski"},
    thresholds_operator=True,
    thresholds_data=True,
    published_rmse=0.022,
)
def nonlinear2(
    observation: Observation,
    *,
    level: LevelRule = "lepski",
    c: Positive = 1.0,
    kappa: NonNegative = 1.5,
    kappa_operator: NonNegative | None = None,
    kappa_data: NonNegative | None = None,
    tau: Positive | None = None,
    t: Positive | None = None,
    finest: Level | None = None,
) -> Estimate:
    """Hard thresholding of operator and data, then Galerkin inversion (4.3) to (4.6).

    Notes
    -----
    An entry with noise level x is kept if it reaches kappa x sqrt|log x|, where kappa_operator
    and kappa_data default to kappa. The estimate is 0 if the thresholded matrix is singular,
    or if its inverse has a norm above tau from H^t to L2. ``finest`` caps the level.

    References
    ----------
    M. Hoffmann and M. Reiss, Ann. Statist. 36 (2008) 310-336, section 4.2.
    """
    delta, epsilon, basis = observation.delta, observation.epsilon, observation.basis

    def a_priori() -> float:
        return theory.nonlinear2_level(delta, epsilon, require_parameter(t, "t"), basis.d)

    J = choose_level(observation, level, c, a_priori, undersmooth=1)
    J = J if finest is None else min(J, finest)
    g = observation.g[: basis.dim(J)]
    operator_cut = (kappa if kappa_operator is None else kappa_operator) * theory.threshold(delta)
    data_cut = (kappa if kappa_data is None else kappa_data) * theory.threshold(epsilon)
    # Weighting the rows by 2^(jt) keeps the solution, and turns the H^t norm into the L2 norm.
    degree = 0.0 if tau is None else require_parameter(t, "t")
    weights = 2.0 ** (basis.levels[: len(g)] * degree)
    K = observation.operator(J).thresholded(operator_cut, weights)
    stable = tau is None or K.bounded_below(1 / tau)
    data = weights * g * (np.abs(g) >= data_cut)
    return estimate_or_failure(K.solve(data) if stable else None, observation, J)


def _prescribe_tuning(setting: Setting, *, restricted: bool) -> dict[str, Any]:
    t, d, stated = setting.t, setting.d, setting.stated
    # Above this square, false positives do not matter even if 2^J grows as the noise to -1/t.
    least = 2 * (d / t + 2 * theory.minimax_exponent(setting.s, setting.p, t, d))
    kappa = math.sqrt(least if setting.delta else 2 * least)  # operator noise slows J down
    too_coarse = restricted and setting.delta and setting.epsilon
    if stated.get("level", "rule_6.1" if too_coarse else "a_priori") == "rule_6.1":
        level, c, power = "rule_6.1", 4.0, t + d / 2
        factor = (stated.get("c", c) * setting.capped_gain) ** (-1 / power)
    else:
        level, power = "a_priori", t + d if setting.delta else t
        c = setting.capped_gain ** (-1 / power)
        factor = stated.get("c", c)
    tuning = {"level": level, "c": c, "kappa": kappa, "tau": setting.cut_off}
    least_to_cut = setting.least_threshold(factor, power) / _typical_gain(setting)
    if least_to_cut > kappa and setting.epsilon and "kappa" not in stated:
        tuning["kappa_data"] = least_to_cut
    return tuning


def _typical_gain(setting: Setting) -> float:
    """``gain`` is that of a level's finest scale, half an octave above its typical one."""
    return setting.gain / math.exp2(setting.t / 2)


def _step(setting: Setting, exponent: float, growth: float) -> float | None:
    """That of the threshold on the data, unless J stops the estimate sooner."""
    rule = setting.parameters.get("level")
    if rule == "rule_6.1":
        growth = setting.powers()[0] / (setting.t + setting.d / 2)
    by_threshold = setting.epsilon >= setting.delta and _kappa_data(setting.parameters) != 0
    if by_threshold and rule in ("a_priori", "rule_6.1") and setting.sobolev * growth >= exponent:
        return setting.decay + setting.t
    return 1 / growth if rule == "a_priori" else None


def _kappa_data(parameters: Mapping[str, Any]) -> Any:
    own = parameters.get("kappa_data")
    return parameters.get("kappa") if own is None else own


def _last_kept(setting: Setting, tuning: dict[str, Any]) -> float | None:
    """J, or half a level below the one on which the coefficients of Kf meet the threshold."""
    t, J, crossing = setting.t, math.inf, math.inf
    if tuning["level"] == "a_priori":
        J = theory.nonlinear2_level(setting.delta, setting.epsilon, t, setting.d)
    if cut := _kappa_data(tuning) * theory.threshold(setting.epsilon):
        crossing = math.log2(setting.amplitude / _typical_gain(setting) / cut) / (setting.decay + t)
    level = min(J + math.log2(tuning["c"]), crossing - 0.5)
    return level if math.isfinite(level) else None


def _smoothness_restrictions(setting: Setting) -> tuple[Hypothesis, Hypothesis]:
    """That of Corollary 5.6 as printed, and (5.5), which the printed one does not imply."""
    s, p, t, d = setting.s, min(setting.p, 2), setting.t, setting.d
    symbol = "s"
    if setting.region == "sparse":  # the paper embeds the ball in one on the critical line
        s, symbol = setting.sobolev * (2 * t + d) / (2 * t), "the embedded ball's s"
        p = 1 / (1 / 2 + s / (2 * t + d))
    corollary = at_least(
        "Corollary 5.6", symbol, s, math.sqrt(d**2 + 8 * (2 * t + d) * max(d - d / p, 0)) / 4
    )
    # With s-bar = s, (5.5) bounds 1 / p-bar from below, and the dense region bounds it from above.
    least = (2 * s + d - (2 * s - d) * (2 * s + 2 * t + d) / (2 * t + d)) / (2 * d)
    if least < 1 / p:
        return corollary, Hypothesis("restriction (5.5)", True, "holds with the signal's s and p")
    if least >= 1 / 2 + s / (2 * t + d):
        return corollary, Hypothesis("restriction (5.5)", False, "fails however sparse K is")
    detail = f"needs a sparse K: Assumption 5.4 with p-bar < {1 / least:.3g}"
    return corollary, Hypothesis("restriction (5.5)", True if setting.diagonal else None, detail)


def known_operator_theorem(setting: Setting) -> Theorem:
    """The minimax exponent, with the log factor that a universal threshold costs."""
    tuning = tuned(setting, level="a_priori")
    exponent = minimax(setting).exponent
    step = setting.sobolev / exponent if tuning.holds and exponent else None
    same = nonlinear2_theorem(replace(setting, delta=0.0, diagonal=False))
    kappa = same.tuning.get("kappa_data", same.tuning["kappa"])
    return Theorem(
        "Cohen, Hoffmann and Reiss (2004)",
        exponent,
        True,
        (tuning,),
        step,
        tuning={"level": "a_priori", "c": same.tuning["c"], "kappa": kappa},
        level=same.level,
        reason="The constants are those of Nonlinear II without operator noise.",
    )


@method(
    theorem=known_operator_theorem,
    workspace=2,
    square=True,
    matrix_free=True,
    needs_matrix={"level": "lepski"},
    thresholds_data=True,
    exact_operator=True,
)
def known_operator(
    observation: Observation,
    *,
    level: LevelRule = "lepski",
    c: Positive = 1.0,
    kappa: NonNegative = 1.5,
    t: Positive | None = None,
) -> Estimate:
    """The nonlinear Galerkin method of Cohen, Hoffmann and Reiss: Nonlinear II with delta = 0."""
    if observation.delta:
        raise NotApplicable("known_operator needs the exact operator. Set delta to 0.")
    return nonlinear2(observation, level=level, c=c, kappa=kappa, t=t)
