"""One method's rate: its curves, their fits, and the verdict."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noisyop._typing import Array
from noisyop.rates.advice import Advisor
from noisyop.rates.claims import Claim
from noisyop.rates.exclusion import noisy_at_cap, screen, screen_bias, screen_start, screen_variance
from noisyop.rates.lower_bound import LowerBound
from noisyop.rates.risk import Pooled, Term
from noisyop.rates.slopes import Curve
from noisyop.rates.smoothness import Signal
from noisyop.rates.tables import RateRow, RiskRow
from noisyop.rates.verdict import CurveFit, Judgement, fit_term, fit_total, judge
from noisyop.study.grid_check import find_dependence
from noisyop.study.specs import Study
from noisyop.theorems import Setting, abscissa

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
class Rate:
    total: CurveFit
    terms: dict[str, CurveFit]  # the bias and the variance
    judgement: Judgement
    advice: str


def measure_rate(
    study: Study, label: str, result: Pooled, covariance: Array, held: Claim, signal: Signal
) -> Rate:
    """``covariance`` is that of the log RMSEs."""
    values = np.array([abscissa(*pair, log_factor=held.log_factor) for pair in study.noise])
    x, steps, tolerance = np.log(values.clip(1e-300)), held.steps, study.tolerance
    noiseless = ["" if value else "no noise" for value in values]
    excluded = _either(noiseless, screen(result, signal))
    curve = Curve(x, np.log(result.mse.clip(1e-300)) / 2, covariance, result.draws)
    total = fit_total(curve, excluded, steps, tolerance, study.methods[label].phases)

    excluded = _either(excluded, screen_start(result, signal, known_steps=steps.known))
    # A method that settles on finer grids has a rate of its own, which the noise of K hides here.
    if result.grid_check.trials and not _dependence_on_the_grid(study, result, held):
        for point in result.grid_check.ends_early:
            excluded[point] = excluded[point] or "coarse"
    terms = {}
    for name, term, screen_term in (
        ("bias", result.bias, screen_bias),
        ("variance", result.variance, screen_variance),
    ):
        reasons = _either(excluded, screen_term(term, result, signal))
        terms[name] = fit_term(_curve(x, term), reasons, steps, tolerance)

    found, advice = _overruled(judge(terms, held.exponent, tolerance), study, label, result, held)
    if not advice and found.verdict == "inconclusive" and held.exponent is not None:
        span = float(np.ptp(x[values > 0])) if values.any() else 0.0
        floods = bool(noisy_at_cap(result, signal)[0])
        advisor = Advisor(study, steps, span, result.mean_level[-1], floods)
        advice = advisor.advise(total, terms, held.exponent).strip()
    return Rate(total, terms, found, advice)


def _dependence_on_the_grid(study: Study, result: Pooled, held: Claim) -> str:
    return find_dependence(result.grid_check.trials, allowed=study.tolerance * held.steps.period)


def _overruled(
    found: Judgement, study: Study, label: str, result: Pooled, held: Claim
) -> tuple[Judgement, str]:
    """The judgement, unless something other than the slopes voids it, and what that is."""
    void = replace(found, verdict="inconclusive", not_slower=False)
    if result.faults:
        return Judgement("inconclusive"), "The method has faults. See faults.csv."
    if result.declined.all():
        return void, f"The method declined: {result.incidents['DECLINED'].reason}"
    if held.misdeclared:  # the tuning alone could have caused a match
        return found if found.verdict in ("faster", "slower") else void, held.misdeclared
    if how := _dependence_on_the_grid(study, result, held):
        return found if found.verdict == "slower" else void, _LEANS_ON_THE_GRID.format(how)
    if unsettled := study.methods[label].unsettled:
        return void, unsettled
    return found, held.remark


def rate_row(
    study: Study, label: str, t: float | None, held: Claim, rate: Rate, signal: Signal
) -> RateRow:
    method, found = study.methods[label], rate.judgement
    slope, limit = rate.total.slope, found.limit
    bias, variance = rate.terms["bias"].slope, rate.terms["variance"].slope
    base = "n^-1/2" if study.instrumental else "max(delta, epsilon)"
    unmet = [f"{each.name}: {each.detail}" for each in held.hypotheses if each.holds is False]
    earned = {found.verdict, "not_slower"} if found.not_slower else {found.verdict}
    smoothness = signal.smoothness(study.p)
    return RateRow(
        study=study.name,
        method=label,
        s=study.s,
        p=study.p,
        t=t,
        d=study.d,
        regime=held.regime,
        theory=held.exponent,
        slope=slope.value if slope else None,
        slope_low=slope.low if slope else None,
        slope_high=slope.high if slope else None,
        verdict=found.verdict,
        abscissa=f"x sqrt|log x|, x = {base}" if held.log_factor else base,
        log_factor=held.log_factor,
        points=rate.total.excluded.count(""),
        tolerance=study.tolerance,
        oracle=method.is_oracle,
        expected=" or ".join(method.expect or []),
        advice=rate.advice,
        bias_slope=bias.value if bias else None,
        bias_low=bias.low if bias else None,
        bias_high=bias.high if bias else None,
        variance_slope=variance.value if variance else None,
        variance_low=variance.low if variance else None,
        variance_high=variance.high if variance else None,
        limit=limit.value if limit else None,
        limit_low=limit.low if limit else None,
        limit_high=limit.high if limit else None,
        limiting=found.limiting,
        not_slower=found.not_slower,
        as_expected=bool(earned & set(method.expect)) if method.expect else None,
        theorem=held.source,
        hypotheses="fail" if unmet else "hold",
        unmet="; ".join(unmet),
        s_measured=smoothness.value if smoothness else None,
        ball=_ball(smoothness.value, study.p) if smoothness else "",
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
        slope = bound.slope(noise, period, log_factor=setting.region == "sparse")
    return replace(
        row,
        bound_slope=slope,
        bound_ratio=float(np.exp(np.mean(np.log(rmse / least)))),
        bound_remark=_BELOW_THE_BOUND.format(below, len(points)) if below else "",
    )


def _curve(x: Array, term: Term) -> Curve:
    """The log of the term's square root, with its covariance by the delta method."""
    value, count = np.nan_to_num(term.value).clip(1e-100), len(term.shares)
    influence = (term.shares - term.value) / (2 * value)
    return Curve(x, np.log(value) / 2, influence.T @ influence / (count * (count - 1)), count)


def _either(first: list[str], second: list[str]) -> list[str]:
    return [one or other for one, other in zip(first, second, strict=True)]


def _ball(s: float, p: float) -> str:
    return f"B^{round(s, 2):g}_{{{p:g},inf}}" if math.isfinite(s) else "every Besov ball"


def _scope(study: Study, t: float | None, signal: Signal) -> str:
    """A verdict on one signal is not about a supremum, but some signals attain its rate."""
    if study.is_ball:
        return f"the worst of {2 * study.max_level + 2} signals in the ball, at each noise level"
    shifts = len(study.shifts)
    subject = "this signal" if shifts == 1 else f"the mean over {shifts} shifts of this signal"
    if study.s and t and signal.is_least_favourable(study.s, study.p, t):
        return f"{subject}, which is least favourable in its ball"
    return f"{subject} alone, not the worst of its ball"
