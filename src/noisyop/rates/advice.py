"""What would settle an inconclusive verdict, as new values for the study's keys."""

import math
from collections import Counter
from dataclasses import dataclass, replace

from noisyop.errors import InputError
from noisyop.rates.slopes import LEAST_HALF_WIDTH, Interval, Steps
from noisyop.rates.verdict import UNSTABLE, CurveFit
from noisyop.study.batches import SKETCHED_REPLICATES
from noisyop.study.noise_schedule import ROUNDING
from noisyop.study.resources import check_grids
from noisyop.study.specs import Study

_POINTS_A_STEP = 8  # place unknown steps well enough for the default tolerance. Known ones take 4
_ENOUGH_STEPS, _MORE_STEPS = 6, 2
_TERMS = {"total": "risk", "bias": "bias", "variance": "standard deviation"}
_RESTRICT = (
    "The method uses every observed level, and the noise that it lets in on the finest grows with "
    "max_level. Restrict it to a level that rises as the noise falls, as observation.block does."
)


@dataclass(frozen=True)
class Advisor:
    """For one method of a study."""

    study: Study
    steps: Steps
    span: float  # of the log abscissa
    top_level: float  # the method's mean level at the least noise
    floods: bool  # whether even at the most noise it lets much in on the finest observed level

    def advise(self, total: CurveFit, terms: dict[str, CurveFit], theory: float) -> str:
        """Mend a curve that has no fit, or else narrow the interval that stands in the way."""
        for name, fit in ({"total": total} | terms).items():
            if fit.obstacle not in ("", "absent"):
                return self._mend(fit, _TERMS[name])
        slopes = {name: fit.slope for name, fit in terms.items() if fit.slope}
        if not slopes:
            return "The error is at rounding level, so it has no rate. Give the study more noise."
        if self.study.tolerance <= LEAST_HALF_WIDTH:
            return (
                f"No interval is narrower than {LEAST_HALF_WIDTH:.3f} to either side, so none can "
                "lie within this tolerance. Set tolerance: 0.01."
            )
        name = min(slopes, key=lambda name: slopes[name].low)
        if slopes[name].low >= theory - self.study.tolerance:  # only `faster` is still open
            name = min(slopes, key=lambda name: slopes[name].high)
        cure = self._narrow(terms[name].excluded, slopes[name], theory)
        return f"The interval of the {_TERMS[name]} crosses the edge of the tolerance. {cure}"

    def _mend(self, fit: CurveFit, what: str) -> str:
        if fit.obstacle == "bends":
            return f"The {what} bends throughout. {self._extend(_MORE_STEPS)}"
        if fit.obstacle == "unstable":
            unstable = [reason for reason in fit.excluded if reason in UNSTABLE]
            return f"The risk is unstable at {len(unstable)} levels. {self._regain(unstable)}"
        missing = max(math.ceil(_ENOUGH_STEPS - self.span / self.steps.period), 0)
        cure = self._regain(fit.excluded) or self._extend(missing)
        return f"A fit of the {what} takes 5 usable noise levels that span two decades. {cure}"

    def _narrow(self, excluded: list[str], slope: Interval, theory: float) -> str:
        study, half_width = self.study, (slope.high - slope.low) / 2
        if 3 * sum(reason not in ("", "coarse") for reason in excluded) > len(excluded):
            return self._regain(excluded) or self._extend(_MORE_STEPS)
        if slope.monte_carlo > 0.7 * half_width and study.replicates < SKETCHED_REPLICATES:
            # The half-width that would settle it, were the slope to stay, with a third to spare.
            room = max(abs(abs(slope.value - theory) - study.tolerance) / 1.5, half_width / 4)
            return self._replicates(max(half_width / room, 2) ** 2)
        long_enough = self.span >= _ENOUGH_STEPS * self.steps.period
        sparse = len(study.noise) * self.steps.period < 0.75 * self._density * self.span
        return self._extend(0 if long_enough and sparse else _MORE_STEPS)

    def _regain(self, excluded: list[str]) -> str:
        """The cure for the commonest reason to exclude a noise level, if one was."""
        reasons = Counter(x for x in excluded if x not in ("", "curvature", "no noise", "absent"))
        reason, count = reasons.most_common(1)[0] if reasons else ("", 0)
        levels = math.ceil(count / len(excluded) * self.span / self.steps.period) + 1
        match reason:
            case "cap" if self.floods:
                return _RESTRICT
            case "cap":
                levels = min(levels, 3)  # each costs 8 times the time
                return self._set("Observe finer levels", self._grids(levels, levels))
            case "floor":
                return self._set("Refine the truth's grid", self._grids(0, levels + 1))
            case "coarse":
                return self._extend(levels)
            case "failures":
                return "The method gives up. Give it a lower level, a larger tau, or less noise."
            case "outlier":
                return f"Cut off heavy tails with tau, or average them. {self._replicates(4)}"
            case "unresolved":
                cure = "Tune the method so that its two terms are of a like size, or average more."
                return f"It is lost in Monte Carlo error. {cure} {self._replicates(6)}"
        return ""

    def _extend(self, more: int) -> str:
        """A range of noise that is longer by so many steps, and dense enough to show them."""
        study = self.study
        if study.choices and max(study.noise[-1]) * math.exp(-self.steps.period) < ROUNDING:
            return f"Less noise would be lost in rounding. {self._replicates(4)}".strip()
        if study.choices:  # a plan reaches as far as its grids allow
            more = max(more, 1)
            return self._set("Let the plan reach less noise", self._grids(more, more))
        if not (ladder := self._ladder(more)):
            return "Give the study noise levels along which delta and epsilon both fall, or are 0."
        if not more:
            return self._set("Steps may hide between the noise levels", [ladder])
        unused = max(math.floor(study.max_level - self.top_level) - 1, 0)
        grids = self._grids(max(more - unused, 0), more)
        return self._set("Go on to less noise", grids and [ladder, *grids])

    def _ladder(self, more: int) -> str:
        """The key for the longer range, if delta and epsilon keep their ratio along the study's."""
        pairs = [pair for pair in self.study.noise if any(pair)]
        ratios = {tuple(round(x / max(pair), 3) for x in pair) for pair in pairs}
        if len(ratios) != 1:
            return ""
        first, last = max(pairs[0]), max(pairs[-1]) * math.exp(-more * self.steps.period)
        points = math.ceil(math.log(first / last) / self.steps.period * self._density)

        def levels(start: float, stop: float) -> str:
            span = f"from: {start:.2g}, to: {stop:.2g}, points: {max(points, len(pairs)) + 1}"
            return f"{{{span}}}" if start else "0"

        if self.study.instrumental:
            return f"samples: {levels(first**-2, last**-2)}"
        delta, epsilon = (levels(x, x * last / first) for x in pairs[0])
        return f"noise: {delta if delta == epsilon else f'{{delta: {delta}, epsilon: {epsilon}}}'}"

    def _grids(self, observed: int, resolved: int) -> list[str]:
        """Both grids finer by so many levels, or by as many as the limits allow."""
        for fewer in range(max(observed, resolved)):
            max_level = self.study.max_level + max(observed - fewer, 0)
            resolution = self.study.resolution + max(resolved - fewer, 0)
            try:
                check_grids(replace(self.study, max_level=max_level, resolution=resolution))
            except InputError:
                continue
            return [f"max_level: {max_level}", f"resolution: {resolution}"]
        return []

    def _replicates(self, factor: float) -> str:
        count = min(math.ceil(factor * self.study.replicates), SKETCHED_REPLICATES)
        return f"Set replicates: {count}." if count > self.study.replicates else ""

    def _set(self, aim: str, keys: list[str]) -> str:
        if not keys:
            return "The grids are at their limits. Start at more noise, or widen the tolerance."
        return f"{aim}. Set {', '.join(keys)}."

    @property
    def _density(self) -> int:
        return _POINTS_A_STEP // 2 if self.steps.known else _POINTS_A_STEP
