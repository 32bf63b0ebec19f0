"""One method's curves on one signal: the RMSE, and the terms that are judged, with their fits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from noisyop._typing import Array
from noisyop.problems.losses import load_loss
from noisyop.rates.advice import Advisor
from noisyop.rates.claims import Claim
from noisyop.rates.exclusion import (
    either,
    noisy_at_cap,
    screen,
    screen_bias,
    screen_rule,
    screen_start,
    screen_unresolved_bias,
    screen_variance,
)
from noisyop.rates.parts import slowest_bias, variance_below_cut_off, winsorized
from noisyop.rates.risk import Pooled, Term
from noisyop.rates.slopes import Curve, Steps
from noisyop.rates.smoothness import Signal
from noisyop.rates.verdict import CurveFit, fit_term, fit_total, judge, usable
from noisyop.study.specs import Method, Point, Study

_USUAL = 0.8  # of the MSE on the last step: the least that capping may leave unremarked


@dataclass(frozen=True)
class CurveFits:
    """The fits on one signal or family. ``terms`` has the bias and the variance, or their parts."""

    points: list[int]  # among the method's noise levels
    total: CurveFit
    terms: dict[str, CurveFit]
    advisor: Advisor


@dataclass(frozen=True)
class Curves:
    """``study`` has one method, and the noise levels of one signal or family."""

    study: Study
    result: Pooled
    covariance: Array  # of the log RMSEs
    claim: Claim
    signal: Signal
    settles: bool  # the method's error does, on finer grids

    def fits(self, points: list[int]) -> CurveFits:
        study, result, steps = self.study, self.result, self._steps
        excluded = either(self._no_noise, screen(result, self.signal))
        total = fit_total(self._rmse, excluded, steps, study.tolerance, self._phases)
        by_pairs = result.mirrored if result.piloted.all() else None
        if by_pairs and not self._planned.linear:
            terms = self._terms_of_a_rule(*by_pairs)
        else:
            terms = self._terms(result, *(by_pairs or (result.bias, result.variance)))
        x = self._rmse.x[usable(self._no_noise)]
        advisor = Advisor(
            replace(study, tolerance=self._tolerance),
            steps,
            float(np.ptp(x)) if len(x) else 0.0,
            result.mean_level[-1],
            floods=bool(noisy_at_cap(result, self.signal)[0]),
        )
        return CurveFits(points, total.times(self._stretch), terms, advisor)

    def _terms(self, result: Pooled, bias: Term, variance: Term) -> dict[str, CurveFit]:
        study, excluded = self.study, self._excluded(result)
        reasons = either(excluded, screen_variance(variance, result, self.signal))
        terms = {"bias": self._fit_bias(bias, excluded), "variance": self._fit(variance, reasons)}
        is_damped = self._method.parameters.get("level") == "damped"
        if is_damped and self._planned.level is None and bias.has_levels:
            below = variance_below_cut_off(variance, bias, self.signal.observed_energy)
            terms["variance below the cut-off"] = self._fit(below, reasons)
        if result.at_a_point and load_loss(study.loss.name, study.loss.parameters).is_maximum:
            # The maximum of the noise has log(x / x0) in place of log x, which flatters its slope.
            logarithm = np.abs(np.log([max(pair) or 1 for pair in study.noise]))[:, None]
            at_a_point = Term(result.at_a_point.by_level * logarithm)
            terms["variance at a point"] = self._fit(at_a_point, reasons)
        return terms

    def _terms_of_a_rule(self, even: Term, odd: Term) -> dict[str, CurveFit]:
        """For a method that chooses its smoothing from the data, and now and then chooses badly.

        Such draws die out as the noise falls, and so flatter a slope. The terms are capped instead,
        which bounds them from below. Where that still matters, the RMSE is a term of its own.
        """
        result, bias, variance = self.result, winsorized(even), winsorized(odd)
        both = Term(bias.by_level + variance.by_level)
        usual = replace(result, largest=both.shares.max(axis=0))
        terms, excluded = self._terms(usual, bias, variance), self._excluded(usual)
        # The even part has noise in it too, which must not hide a mean error that is too slow.
        # But that also grows for a while as a rule's choice settles, so it cannot condemn alone.
        proper = self._fit_bias(result.bias, excluded)
        if judge({"": proper}, self.claim.exponent, self._tolerance).verdict == "slower":
            terms["bias proper"] = proper.reaching(terms["bias"])
        # A rule may rebalance its terms once the smaller one matters. So nor can that one.
        smaller = "bias" if bias.value[-1] < variance.value[-1] else "variance"
        total = self._fit(both, excluded)
        terms |= {x: fit.reaching(total) for x, fit in terms.items() if x.startswith(smaller)}
        last = slice(-self._phases, None)
        if np.mean(both.value[last] / (even.value + odd.value)[last].clip(1e-300)) < _USUAL:
            whole = Term(even.by_level + odd.by_level)
            # It rests on a few draws, so it too can withhold a match but not condemn.
            terms["RMSE"] = self._fit(whole, self._excluded(result)).reaching(total)
        return terms

    def _excluded(self, result: Pooled) -> list[str]:
        """For each noise level, why neither term is fitted there, or ""."""
        signal, planned, check = self.signal, self._planned, result.grid_check
        excluded = either(self._no_noise, screen(result, signal))
        excluded = either(excluded, screen_start(result, signal, known_steps=self._steps.known))
        # A method that settles on finer grids has a rate of its own, which K's noise hides here.
        for point in check.ends_early if self.settles and check.trials else ():
            excluded[point] = excluded[point] or "coarse"
        if planned.piloted and planned.level and not planned.linear and result.bias.has_levels:
            bias = winsorized(result.mirrored[0]) if result.mirrored else result.bias
            excluded = either(excluded, screen_rule(bias, result, signal))
        return excluded

    def _fit_bias(self, bias: Term, excluded: list[str]) -> CurveFit:
        result, signal = self.result, self.signal
        reasons = either(excluded, screen_bias(bias, result, signal))
        if self._method.may_shrink and bias.has_levels:
            # A pilot's levels are kept near the truth's grid, so the signal is continued beyond it.
            unresolved = np.eye(len(signal.observed_energy))[-1] * signal.unresolved
            whole = Term(bias.by_level + unresolved * result.piloted[:, None])
            energy = signal.observed_energy + unresolved * result.piloted.any()
            bias = slowest_bias(whole, energy, usable(reasons))
            reasons = either(reasons, screen_unresolved_bias(bias))
        return self._fit(bias, reasons)

    def _fit(self, term: Term, excluded: list[str]) -> CurveFit:
        """Of the log of the term's square root, whose covariance comes by the delta method."""
        value, count = np.nan_to_num(term.value).clip(1e-100), len(term.shares)
        influence = (term.shares - term.value) / (2 * value)
        covariance = influence.T @ influence / (count * (count - 1))
        curve = replace(self._rmse, y=np.log(value) / 2, covariance=covariance, replicates=count)
        return fit_term(curve, excluded, self._steps, self.study.tolerance).times(self._stretch)

    @cached_property
    def _rmse(self) -> Curve:
        result, x = self.result, self._abscissa
        phase = np.arange(len(x)) % (self._phases if self._steps.known else 1)
        y = np.log(result.mse.clip(1e-300)) / 2
        return Curve(x, y, self.covariance, result.draws, self.study.confidence, phase)

    @cached_property
    def _rates(self) -> Array:
        return np.array([self.claim.rate.function(*pair) for pair in self.study.noise])

    @property
    def _no_noise(self) -> list[str]:
        return ["" if value else "no noise" for value in self._rates]

    @property
    def _abscissa(self) -> Array:
        return np.asarray(self._stretch * np.log(self._rates.clip(1e-300)))

    @property
    def _steps(self) -> Steps:
        """The claim's, unless the noise levels were placed by the method's own."""
        if self._planned not in self._method.points:
            return self.claim.steps
        spacing = float(np.ptp(self._abscissa)) / (len(self._abscissa) - 1)
        return Steps(self._phases * spacing, self._planned.known_steps)

    @property
    def _phases(self) -> int:
        method = self._method
        return self._planned.phases if self._planned in method.points else method.phases

    @property
    def _method(self) -> Method:
        (method,) = self.study.methods.values()
        return method

    @property
    def _planned(self) -> Point:
        return self._method.point(self.study.noise[0])

    @property
    def _tolerance(self) -> float:
        return self.claim.tolerance or self.study.tolerance

    @property
    def _stretch(self) -> float:
        """The fits are made against an abscissa on which the tolerance is the study's."""
        return self._tolerance / self.study.tolerance
