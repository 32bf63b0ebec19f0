"""The linear Galerkin estimator of section 3."""

import math

from noisyop import theory
from noisyop.estimators.parameter_choice import choose_level, galerkin_solve, ideal_level
from noisyop.observation import Estimate, Observation
from noisyop.parameters import AtLeastOne, LevelRule, Positive
from noisyop.registry.traits import method
from noisyop.theorems import Setting, Theorem, large_enough, tuned


def linear_theorem(setting: Setting) -> Theorem:
    """Proposition 3.2, for the Sobolev ball that holds the signal's."""
    tuning = tuned(setting, level="a_priori")
    step = setting.sobolev + setting.t + setting.d / 2
    c = (setting.amplitude / (4 * setting.noise_gain)) ** (1 / step)
    noise = max(setting.delta, setting.epsilon)
    return Theorem(
        "Proposition 3.2",
        theory.linear_exponent(setting.s, setting.p, setting.t, setting.d),
        hypotheses=(tuning, large_enough(setting, "tau", setting.mapping_constant)),
        step=step if tuning.holds else None,
        tuning={"level": "a_priori", "c": c, "tau": setting.cut_off},
        level=math.log2(setting.parameters.get("c", c)) - math.log2(noise) / step
        if noise
        else None,
        reason="c keeps the noise at a quarter of the bias, so that the inversion is stable from "
        "the coarsest level on. tau is 4 Q(K).",
    )


@method(
    theorem=linear_theorem,
    workspace=2,
    square=True,
    matrix_free=True,
    needs_matrix={"level": "lepski"},
    published_rmse=0.029,
)
def linear(
    observation: Observation,
    *,
    level: LevelRule = "lepski",
    c: Positive = 1.0,
    tau: Positive | None = None,
    s: Positive | None = None,
    p: AtLeastOne | None = None,
    t: Positive | None = None,
) -> Estimate:
    """Galerkin projection (3.2).

    Notes
    -----
    f = K_j^-1 g_j if |K_j^-1| <= tau 2^(jt), and 0 otherwise. Without tau only a singular
    matrix gives 0. For p < 2 the a priori level uses the smoothness s + d/2 - d/p.

    References
    ----------
    M. Hoffmann and M. Reiss, Ann. Statist. 36 (2008) 310-336, section 3.
    """
    j = choose_level(observation, level, c, lambda: ideal_level(observation, s, p, t))
    return galerkin_solve(observation, j, tau, t)
