"""Why a verdict is open or needs care, and the study's keys that would settle it."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto
from typing import Any

from noisyop.errors import InputError
from noisyop.rates.slopes import LEAST_HALF_WIDTH, Interval, Steps
from noisyop.rates.verdict import UNSTABLE, CurveFit
from noisyop.study.batches import SKETCHED_REPLICATES
from noisyop.study.noise_schedule import ROUNDING
from noisyop.study.resources import check_grids
from noisyop.study.specs import Study

_POINTS_A_STEP = 8  # place unknown steps well enough for the default tolerance. Known ones take 4
_MOST_SAMPLES = 10**15
_ENOUGH_STEPS, _MORE_STEPS = 6, 2
_RESTRICT = (
    "The method uses every observed level, and the noise that it lets in on the finest grows with "
    "max_level. Restrict it to a level that rises as the noise falls, as observation.block does."
)


class Obstacle(StrEnum):
    """Its value is its name in lower case, and stands in the column ``obstacle``."""

    SHORT = auto()  # too few usable noise levels
    BENDS = auto()
    UNSTABLE = auto()
    WIDE = auto()  # the interval crosses an edge of the tolerance
    TOLERANCE = auto()
    ROUNDING = auto()
    GRID = auto()  # the error depends on it
    TUNING = auto()  # the stated constants keep the method from its limit
    MISDECLARED = auto()  # s or t is not the one that was measured
    BOUNDARY = auto()  # the signal breaks the operator's boundary conditions
    NO_CLAIM = auto()
    FAULT = auto()
    DECLINED = auto()


@dataclass(frozen=True)
class Advice:
    """``reason`` is in whole sentences, and ``remedy`` has new values for the study's keys."""

    obstacle: Obstacle
    reason: str
    remedy: Mapping[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.reason} Set {_as_yaml(self.remedy)[1:-1]}." if self.remedy else self.reason


def _as_yaml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_as_yaml(x)}" for key, x in value.items()) + "}"
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


_Cure = tuple[str, dict[str, Any]]  # in words, and as keys


@dataclass(frozen=True)
class Advisor:
    """For one curve of one method. ``study`` has that curve's noise levels."""

    study: Study
    steps: Steps
    span: float  # of the log abscissa
    top_level: float  # the method's mean level at the least noise
    floods: bool  # whether even at the most noise it lets much in on the finest observed level

    def advise(self, fits: Mapping[str, CurveFit], theory: float) -> Advice:
        """Mend a curve that has no fit, or else narrow the interval that stands in the way."""
        for name, fit in fits.items():
            if fit.obstacle not in ("", "absent") and fit.at_least < theory + self.study.tolerance:
                return self._mend(fit, _in_words(name))
        slopes = {
            name: fit.slope
            for name, fit in fits.items()
            if fit.slope and name != "risk" and not fit.obstacle
        }
        if not slopes:
            reason = "The error is at rounding level, so it has no rate. Give the study more noise."
            return Advice(Obstacle.ROUNDING, reason)
        if self.study.tolerance <= LEAST_HALF_WIDTH:
            reason = (
                f"No interval is narrower than {LEAST_HALF_WIDTH:.3f} to either side, so none can "
                "lie within this tolerance."
            )
            return Advice(Obstacle.TOLERANCE, reason, {"tolerance": 0.01})
        name = min(slopes, key=lambda name: slopes[name].low)
        if slopes[name].low >= theory - self.study.tolerance:  # only `faster` is still open
            name = min(slopes, key=lambda name: slopes[name].high)
        finding = f"The interval of the {_in_words(name)} crosses the edge of the tolerance."
        return self._advice(Obstacle.WIDE, finding, self._narrow(fits[name], slopes[name], theory))

    def _advice(self, obstacle: Obstacle, finding: str, cure: _Cure | None) -> Advice:
        words, keys = cure or ("", {})
        study = self.study
        (method,) = study.methods.values()
        follows = method.parameters.get("level") == "damped" and not method.grid
        if study.choices and follows and not (study.pilot or "replicates" in keys):
            words, keys = "Let a pilot fit the noise levels to the method.", {"pilot": True}
        if not study.model.is_built_in and "max_level" in keys:  # it has one grid
            keys = {key: x for key, x in keys.items() if key != "max_level"}
        return Advice(obstacle, f"{finding} {words}".strip(), keys)

    def _mend(self, fit: CurveFit, what: str) -> Advice:
        if fit.obstacle == "bends":
            finding = f"The {what} bends throughout."
            return self._advice(Obstacle.BENDS, finding, self._extend(_MORE_STEPS))
        if fit.obstacle == "unstable":
            unstable = [reason for reason in fit.excluded if reason in UNSTABLE]
            finding = f"The risk is unstable at {len(unstable)} levels."
            return self._advice(Obstacle.UNSTABLE, finding, self._regain(unstable))
        missing = max(math.ceil(_ENOUGH_STEPS - self.span / self.steps.period), 0)
        finding = f"A fit of the {what} takes 5 usable noise levels that span two decades."
        cure = self._regain(fit.excluded) or self._extend(missing)
        return self._advice(Obstacle.SHORT, finding, cure)

    def _narrow(self, fit: CurveFit, slope: Interval, theory: float) -> _Cure:
        study, half_width, excluded = self.study, (slope.high - slope.low) / 2, fit.excluded
        if 3 * sum(reason not in ("", "coarse") for reason in excluded) > len(excluded):
            return self._regain(excluded) or self._extend(_MORE_STEPS)
        if slope.monte_carlo > 0.7 * half_width and study.replicates < SKETCHED_REPLICATES:
            # The half-width that would settle it, were the slope to stay, with a third to spare.
            room = max(abs(abs(slope.value - theory) - study.tolerance) / 1.5, half_width / 4)
            return "", self._replicates(max(half_width / room, 2) ** 2)
        long_enough = self.span >= _ENOUGH_STEPS * self.steps.period
        sparse = len(study.noise) * self.steps.period < 0.75 * self._density * self.span
        return self._extend(0 if long_enough and sparse else _MORE_STEPS)

    def _regain(self, excluded: list[str]) -> _Cure | None:
        """The cure for the commonest reason to exclude a noise level, if one was."""
        reasons = Counter(x for x in excluded if x not in ("", "curvature", "no noise", "absent"))
        reason, count = reasons.most_common(1)[0] if reasons else ("", 0)
        levels = math.ceil(count / len(excluded) * self.span / self.steps.period) + 1
        match reason:
            case "cap" if self.floods:
                return _RESTRICT, {}
            case "cap":
                levels = min(levels, 3)  # each costs 8 times the time
                return _to("Observe finer levels.", self._grids(levels, levels))
            case "floor":
                return _to("Refine the truth's grid.", self._grids(0, levels + 1))
            case "coarse":
                return self._extend(levels)
            case "failures":
                return (
                    "The method gives up. Give it a lower level, a larger tau, or less noise.",
                    {},
                )
            case "outlier":
                return "Cut off heavy tails with tau, or average them.", self._replicates(4)
            case "unresolved":
                cure = "Tune the method so that its two terms are of a like size, or average more."
                return f"It is lost in Monte Carlo error. {cure}", self._replicates(6)
        return None

    def _extend(self, more: int) -> _Cure:
        """A range of noise that is longer by so many steps, and dense enough to show them."""
        study = self.study
        if study.choices and not study.model.is_built_in:
            if study.sampled and study.largest_sample < _MOST_SAMPLES:
                larger = min(10 * study.largest_sample, _MOST_SAMPLES)
                return "Go on to larger samples.", {"max_samples": larger}
            return "", self._replicates(4)
        next_noise = max(study.noise[-1]) * math.exp(-self.steps.period)
        if study.choices and (next_noise < ROUNDING or study.ends_at_rounding):
            return "Less noise would be lost in rounding.", self._replicates(4)
        if study.choices:  # a plan reaches as far as its grids allow
            more = max(more, 1)
            return _to("Let the plan reach less noise.", self._grids(more, more))
        if not (ladder := self._ladder(more)):
            cure = "Give the study noise levels along which delta and epsilon both fall, or are 0."
            return cure, {}
        if not more:
            return "Steps may hide between the noise levels.", ladder
        unused = max(math.floor(study.max_level - self.top_level) - 1, 0)
        grids = self._grids(max(more - unused, 0), more)
        return _to("Go on to less noise.", grids and ladder | grids)

    def _ladder(self, more: int) -> dict[str, Any]:
        """The key for the longer range, if delta and epsilon keep their ratio along the study's."""
        pairs = [pair for pair in self.study.noise if any(pair)]
        ratios = {tuple(round(x / max(pair), 3) for x in pair) for pair in pairs}
        if len(ratios) != 1:
            return {}
        first, last = max(pairs[0]), max(pairs[-1]) * math.exp(-more * self.steps.period)
        points = math.ceil(math.log(first / last) / self.steps.period * self._density)

        def levels(start: float, stop: float) -> dict[str, float] | int:
            ends = {"from": float(f"{start:.2g}"), "to": float(f"{stop:.2g}")}
            return ends | {"points": max(points, len(pairs)) + 1} if start else 0

        if self.study.sampled:
            return {"samples": levels(first**-2, last**-2)}
        delta, epsilon = (levels(x, x * last / first) for x in pairs[0])
        return {"noise": delta if delta == epsilon else {"delta": delta, "epsilon": epsilon}}

    def _grids(self, observed: int, resolved: int) -> dict[str, Any]:
        """Both grids finer by so many levels, or by as many as the limits allow."""
        for fewer in range(max(observed, resolved)):
            max_level = self.study.max_level + max(observed - fewer, 0)
            resolution = self.study.resolution + max(resolved - fewer, 0)
            try:
                check_grids(replace(self.study, max_level=max_level, resolution=resolution))
            except InputError:
                continue
            return {"max_level": max_level, "resolution": resolution}
        return {}

    def _replicates(self, factor: float) -> dict[str, Any]:
        count = min(2 * math.ceil(factor * self.study.replicates / 2), SKETCHED_REPLICATES)
        return {"replicates": count} if count > self.study.replicates else {}

    @property
    def _density(self) -> int:
        return _POINTS_A_STEP // 2 if self.steps.known else _POINTS_A_STEP


def _to(aim: str, keys: dict[str, Any]) -> _Cure:
    at_limits = "The grids are at their limits. Start at more noise, or widen the tolerance."
    return aim if keys else at_limits, keys


def _in_words(term: str) -> str:
    return term.replace("variance", "standard deviation")
