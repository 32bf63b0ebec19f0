"""The wavelet-vaguelette and vaguelette-wavelet methods, with K_delta plugged in."""

import math
from contextlib import suppress
from typing import Literal

import numpy as np

from noisyop import theory
from noisyop._typing import Array
from noisyop.estimators.parameter_choice import (
    choose_level,
    estimate_or_failure,
    ideal_level,
    require_parameter,
)
from noisyop.observation import Estimate, Observation
from noisyop.parameters import AtLeastOne, Level, LevelRule, NonNegative, Positive
from noisyop.registry.traits import method
from noisyop.theorems import Setting, Theorem, at_least, minimax, tuned


def wavelet_vaguelette_theorem(setting: Setting) -> Theorem:
    """Donoho's claim for a known operator: tuned thresholds attain the minimax rate.

    With delta > 0 the level is capped as for Nonlinear I. Thresholds that are not tuned to s cost a
    log factor.
    """
    best, t, d = minimax(setting), setting.t, setting.d
    least_smoothness = best.exponent * (t + d / 2) / setting.powers()[0]
    tuning = {"level": "rule_6.1", "c": 4.0, "j0": "a_priori"}
    hypotheses = (
        at_least("level cap", "s + d/2 - d/p", setting.sobolev, least_smoothness),
        tuned(setting, level="rule_6.1"),
        at_least("tuning of kappa", "kappa", setting.parameters.get("kappa", 1), 1),
    )
    adaptive = setting.parameters.get("j0", "a_priori") != "a_priori"
    return Theorem(
        "Donoho (1995)",
        best.exponent,
        best.log_factor or adaptive,
        hypotheses,
        step=setting.decay + t,
        tuning=tuning,
        reason="c = 4 holds the operator noise to half the least singular value.",
    )


@method(theorem=wavelet_vaguelette_theorem, workspace=4, square=True, needs_s={"j0": "a_priori"})
def wavelet_vaguelette(
    observation: Observation,
    *,
    level: LevelRule = "lepski",
    c: Positive = 1.0,
    kappa: NonNegative = 1.0,
    j0: Level | Literal["a_priori"] = 0,
    s: Positive | None = None,
    t: Positive | None = None,
) -> Estimate:
    """Donoho's method with K_delta plugged in: shrink f's coefficients, each by its own noise.

    Notes
    -----
    The vaguelette u solves K_delta' u = psi on V_j, so <g, u> estimates <f, psi> with noise
    |u| sqrt(epsilon^2 + delta^2 |f|^2). It is soft-thresholded at kappa sqrt(2 log(v_j / v_j0))
    times that, where v_j is the variance up to its level.

    References
    ----------
    D. Donoho, Appl. Comput. Harmon. Anal. 2 (1995) 101-126.
    """
    noise, d = (observation.delta, observation.epsilon), observation.basis.d

    def a_priori() -> float:
        return theory.nonlinear1_level(*noise, require_parameter(t, "t"), d)

    j = choose_level(observation, level, c, a_priori, undersmooth=1)
    if (vaguelettes := _invert_block(observation, j)) is None:
        return estimate_or_failure(None, observation, j)
    f, norms = vaguelettes @ observation.g[: len(vaguelettes)], np.linalg.norm(vaguelettes, axis=1)
    sd = norms * math.sqrt(observation.residual_variance(f @ f))
    spared = ideal_level(observation, s, 2, t) if j0 == "a_priori" else j0
    return Estimate(
        _soft_threshold(f, kappa * sd * _threshold_multiples(observation, norms**2, spared)), j
    )


def vaguelette_wavelet_theorem(setting: Setting) -> Theorem:
    """The minimax rate in epsilon, as its authors claim. In delta, only a linear method's rate."""
    best, (of_delta, of_epsilon) = minimax(setting), setting.powers()
    linear = theory.linear_exponent(setting.s, setting.p, setting.t, setting.d)
    hypotheses = (
        tuned(setting, level="a_priori"),
        at_least("tuning of kappa", "kappa", setting.parameters.get("kappa", 1), 1),
    )
    tuning = {"level": "a_priori", "j0": "a_priori"}
    if of_delta * linear < of_epsilon * best.exponent:
        step = (setting.sobolev + setting.t + setting.d / 2) / of_delta
        return Theorem(
            "the linear rate in delta", of_delta * linear, False, hypotheses, step, tuning
        )
    exponent = of_epsilon * best.exponent
    adaptive = setting.parameters.get("j0", "a_priori") != "a_priori"
    step = (setting.decay + setting.t) / of_epsilon
    name = "Abramovich and Silverman (1998)"
    return Theorem(name, exponent, best.log_factor or adaptive, hypotheses, step, tuning)


@method(theorem=vaguelette_wavelet_theorem, workspace=4, square=True)
def vaguelette_wavelet(
    observation: Observation,
    *,
    level: LevelRule = "lepski",
    c: Positive = 1.0,
    kappa: NonNegative = 1.0,
    j0: Level | Literal["a_priori"] = 0,
    s: Positive | None = None,
    p: AtLeastOne | None = None,
    t: Positive | None = None,
) -> Estimate:
    """Abramovich and Silverman's method with K_delta plugged in: shrink g, then invert.

    Notes
    -----
    g's coefficients are soft-thresholded at kappa epsilon sqrt(2 log(v_j / v_j0)), where v_j is
    the variance of the inverse up to their level. No threshold acts on the operator's noise, so
    the a priori level is at most that of a linear method under noise delta.

    References
    ----------
    F. Abramovich and B. Silverman, Biometrika 85 (1998) 115-129.
    """
    delta, epsilon, d = observation.delta, observation.epsilon, observation.basis.d

    def a_priori() -> float:
        smoothness = theory.sobolev_smoothness(require_parameter(s, "s"), p or 2, d)
        for_delta = theory.linear_level(delta, 0, smoothness, require_parameter(t, "t"), d)
        return min(for_delta, theory.nonlinear1_level(0, epsilon, require_parameter(t, "t"), d))

    j = choose_level(observation, level, c, a_priori, undersmooth=int(epsilon > delta))
    if (vaguelettes := _invert_block(observation, j)) is None:
        return estimate_or_failure(None, observation, j)
    if j0 == "a_priori":
        spared = theory.linear_level(
            0, epsilon, require_parameter(s, "s"), require_parameter(t, "t"), d
        )
    else:
        spared = j0
    thresholds = (
        kappa * epsilon * _threshold_multiples(observation, np.sum(vaguelettes**2, axis=0), spared)
    )
    return Estimate(vaguelettes @ _soft_threshold(observation.g[: len(vaguelettes)], thresholds), j)


def _invert_block(observation: Observation, level: int) -> Array | None:
    """K_delta's inverse on V_level, if it has one. Its rows and its columns are vaguelettes."""
    with suppress(np.linalg.LinAlgError):
        K = observation.block(level)[0]
        inverse = observation.shared(("inverse", level), lambda: np.linalg.inv(K))
        return np.asarray(inverse) if np.abs(inverse).max() < 1e100 else None
    return None


def _threshold_multiples(observation: Observation, costs: Array, j0: float) -> Array:
    """Each coefficient's threshold in standard deviations: sqrt(2 log(v_j / v_j0)), and 0 up to j0.

    ``costs`` holds the risk that each coefficient's noise adds if it is kept, and v_j is their sum
    up to level j. Noise that passes this threshold then costs no more than the levels up to j0 do.
    For degree t and j0 = 0 it is the universal threshold sqrt(2 (1 + 2t/d) log dim V_j).
    """
    levels = observation.basis.levels[: len(costs)]
    logs = np.log(np.cumsum(np.bincount(levels, costs)))
    excess = logs - np.interp(min(j0, len(logs)), np.arange(len(logs)), logs)
    return np.asarray(np.sqrt(2 * excess.clip(0))[levels])


def _soft_threshold(values: Array, thresholds: Array) -> Array:
    return np.asarray(np.sign(values) * (np.abs(values) - thresholds).clip(0))
