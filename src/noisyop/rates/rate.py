"""One method's rate: its curves, their fits, and the verdict."""

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from noisyop._typing import Array
from noisyop.problems.losses import load_loss
from noisyop.rates.advice import Advice, Obstacle
from noisyop.rates.claims import Claim
from noisyop.rates.curves import CurveFits, Curves
from noisyop.rates.lower_bound import LowerBound
from noisyop.rates.risk import Pooled
from noisyop.rates.slopes import Interval
from noisyop.rates.smoothness import Signal
from noisyop.rates.tables import RateRow, RiskRow
from noisyop.rates.verdict import CurveFit, Judgement, judge, slowest
from noisyop.study.grid_check import find_dependence
from noisyop.study.specs import Method, Study
from noisyop.theorems import RATES, Setting, minimax, rate_of

_LEANS_ON_THE_GRID = (
    "The error depends on the grid: at a fixed noise level {}. The grid follows from the true s, "
    "so the slopes are partly its work. Let the method choose its smoothing from the noise or the "
    "data."
)
_BELOW_THE_BOUND = (
    "It is below the lower bound at {} of {} noise levels. The bound is for the worst problem of a "
    "family, so the method uses something that this one has and others lack, such as a sparse "
    "operator, or tuning that knows the truth."
)


@dataclass(frozen=True)
class Measured:
    curves: dict[str, CurveFits]  # by family. The study's own signal is ""
    judged: dict[str, CurveFit]  # the terms on which the verdict rests
    judgement: Judgement
    advice: Advice | None

    def slope_of(self, term: str) -> Interval | None:
        """Of ``bias`` or ``variance``: that of its slowest part."""
        slopes = [x.slope for name, x in self.judged.items() if x.slope and name.startswith(term)]
        return slowest(slopes) if slopes else None


def measure_rate(
    study: Study,
    label: str,
    result: Pooled,
    covariance: Array,
    claim: Claim,
    signals: Mapping[str, Signal],
) -> Measured:
    """``covariance`` is that of the log RMSEs, and ``signals`` go by family."""
    method, curves = study.methods[label], {}
    dependence = find_dependence(result.grid_check.trials, study.tolerance * claim.steps.period)
    for family, signal in signals.items():
        points = [k for k, pair in enumerate(study.noise) if method.point(pair).curve == family]
        alone = replace(study, noise=tuple(study.noise[k] for k in points), methods={label: method})
        own = result.take(points), covariance[np.ix_(points, points)]
        curves[family] = Curves(alone, *own, claim, signal, settles=not dependence).fits(points)

    def judged_on(families: Iterable[str]) -> tuple[dict[str, CurveFit], Judgement]:
        terms = {
            _of_family(name, x): fit for x in families for name, fit in curves[x].terms.items()
        }
        return terms, judge(terms, claim.exponent, claim.tolerance or study.tolerance)

    # A mixed signal can condemn a method. But its faster part may hide its slower one.
    judged, found = judged_on([""])
    families = study.families if study.families and found.verdict != "slower" else ("",)
    judged, found = judged_on(families)
    found, advice = _overruled(found, method, result, claim, dependence)
    if advice and advice.obstacle == Obstacle.GRID and study.choices and not study.pilot:
        reason = f"{advice.reason} If it does, let a pilot fit the grids to it."
        advice = replace(advice, reason=reason, remedy={"pilot": True})
    if not advice and found.verdict == "inconclusive" and claim.exponent is not None:
        family = min(families, key=lambda x: judged_on([x])[1].not_slower)
        fits = {"risk": curves[family].total} | judged_on([family])[0]
        advice = curves[family].advisor.advise(fits, claim.exponent)
    return Measured(curves, judged, found, advice)


def _of_family(term: str, family: str) -> str:
    return f"{term} on the {family} signals" if family else term


def _overruled(
    found: Judgement, method: Method, result: Pooled, claim: Claim, dependence: str
) -> tuple[Judgement, Advice | None]:
    """The judgement, unless something other than the slopes voids it, and what that is."""
    void = replace(found, verdict="inconclusive", not_slower=False)
    if result.faults:
        advice = Advice(Obstacle.FAULT, "The method has faults. See faults.csv.")
        return Judgement("inconclusive"), advice
    if result.declined.all():
        reason = f"The method declined: {result.incidents['DECLINED'].reason}"
        return void, Advice(Obstacle.DECLINED, reason)
    if claim.misdeclared:  # the tuning alone could have caused a match
        advice = Advice(Obstacle.MISDECLARED, claim.misdeclared)
        return found if found.verdict in ("faster", "slower") else void, advice
    if dependence:
        advice = Advice(Obstacle.GRID, _LEANS_ON_THE_GRID.format(dependence))
        return found if found.verdict == "slower" else void, advice
    if method.unsettled:
        return void, Advice(Obstacle.TUNING, method.unsettled)
    if claim.boundary and not found.not_slower:
        return void, claim.boundary
    return found, Advice(Obstacle.NO_CLAIM, claim.remark) if claim.remark else None


def rate_row(
    study: Study, label: str, t: float | None, claim: Claim, rate: Measured, signal: Signal
) -> RateRow:
    method, found = study.methods[label], rate.judgement
    total, limit, advice = rate.curves[""].total, found.limit, rate.advice
    slope, bias, variance = total.slope, rate.slope_of("bias"), rate.slope_of("variance")
    base = (
        "n^-1/2" if study.sampled else "max(delta, epsilon)" if method.inputs is None else "epsilon"
    )
    unmet = [f"{each.name}: {each.detail}" for each in claim.hypotheses if each.holds is False]
    earned = {found.verdict, "not_slower"} if found.not_slower else {found.verdict}
    p = load_loss(study.loss.name, study.loss.parameters).p or study.p
    smoothness = signal.smoothness(p)
    return RateRow(
        study=study.name,
        method=label,
        s=study.s,
        p=study.p,
        t=t,
        d=study.d,
        regime=claim.regime,
        theory=claim.exponent,
        slope=slope.value if slope else None,
        slope_low=slope.low if slope else None,
        slope_high=slope.high if slope else None,
        verdict=found.verdict,
        abscissa=base if claim.rate is RATES["plain"] else f"{claim.rate.name}, x = {base}",
        log_factor=claim.rate is RATES["log"],
        points=total.excluded.count(""),
        tolerance=claim.tolerance or study.tolerance,
        oracle=method.is_oracle,
        expected=" or ".join(method.expect or []),
        advice=str(advice or ""),
        obstacle=advice.obstacle.value if advice else "",
        remedy=json.dumps(advice.remedy) if advice and advice.remedy else "",
        bias_slope=bias.value if bias else None,
        bias_low=bias.low if bias else None,
        bias_high=bias.high if bias else None,
        variance_slope=variance.value if variance else None,
        variance_low=variance.low if variance else None,
        variance_high=variance.high if variance else None,
        limit=limit.value if limit else None,
        limit_low=limit.low if limit else None,
        limit_high=limit.high if limit else None,
        limiting=found.limiting.partition(" ")[0],
        not_slower=found.not_slower,
        as_expected=bool(earned & set(method.expect)) if method.expect else None,
        theorem=claim.source,
        hypotheses="fail" if unmet else "hold",
        unmet="; ".join(unmet),
        s_measured=smoothness.value if smoothness else None,
        ball=_ball(smoothness.value, p) if smoothness else "",
        scope=_scope(study, t, signal),
    )


def with_bound(row: RateRow, risks: list[RiskRow], bound: LowerBound) -> RateRow:
    """The row with the lower bound's slope, and the geometric mean of the RMSE over the bound."""
    points = [x for x in risks if x.lower_bound and x.rmse > 0]
    if not points:
        return row
    rmse, error, least = np.array([(x.rmse, x.rmse_se, x.lower_bound) for x in points]).T
    below, slope = int(np.sum(rmse + 3 * error < least)), None
    if row.s and row.t:
        setting, noise = Setting(row.s, row.p, row.t, row.d), [(x.delta, x.epsilon) for x in points]
        period = (setting.decay + setting.t) * math.log(2)
        slope = bound.slope(noise, period, rate_of(minimax(setting)))
    return replace(
        row,
        bound_slope=slope,
        bound_ratio=float(np.exp(np.mean(np.log(rmse / least)))),
        bound_remark=_BELOW_THE_BOUND.format(below, len(points)) if below else "",
    )


def _ball(s: float, p: float) -> str:
    return f"B^{round(s, 2):g}_{{{p:g},inf}}" if math.isfinite(s) else "every Besov ball"


def _scope(study: Study, t: float | None, signal: Signal) -> str:
    """A verdict on one signal is not about a supremum, but some signals attain its rate."""
    if study.is_ball:
        return f"the worst of {2 * study.max_level + 2} signals in the ball, at each noise level"
    shifts = len(study.shifts)
    subject = "this signal" if shifts == 1 else f"the mean over {shifts} shifts of this signal"
    suited = load_loss(study.loss.name, study.loss.parameters).signal
    if suited:
        is_hardest = suited["name"] in (study.signal.name, study.signal.parameters.get("of"))
    else:
        is_hardest = bool(
            study.s and t is not None and signal.is_least_favourable(study.s, study.p, t)
        )
    if is_hardest:
        return f"{subject}, which is least favourable in its ball"
    return f"{subject} alone, not the worst of its ball"
