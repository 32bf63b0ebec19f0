"""Follows an inconclusive pass with a larger one, for as long as the budget lasts."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from noisyop.study.specs import Study

DEFAULT_BUDGET = 120.0  # seconds of the method's own running time, over all passes and cores
_MOST_REPLICATES = 256  # those beyond do not enter the bias and the variance
_MOST_COEFFICIENTS = 2**14


@dataclass(frozen=True)
class Pass:
    """One run of the study. ``seconds`` is the time that its estimates took, cached or not."""

    remedy: Mapping[str, Any]  # the keys that its advice sets. Empty after a verdict
    replicates: int
    max_level: int
    d: int
    seconds: float
    max_samples: int | None = None  # under a user's model, which has no levels to refine
    ends_at_rounding: bool = False  # so a finer grid would add cost, and no noise level

    @classmethod
    def of(cls, study: Study, remedy: Mapping[str, Any], seconds: float) -> Self:
        largest = None if study.model.is_built_in else study.largest_sample
        sizes = study.replicates, study.max_level, study.d
        return cls(remedy, *sizes, seconds, largest, study.ends_at_rounding)


class Step(NamedTuple):
    """A larger value for one option, and the seconds that it should add."""

    option: str
    value: int
    seconds: float


def refine(
    run: Callable[[Mapping[str, int], int], Pass | None], fixed: Mapping[str, int], budget: float
) -> tuple[dict[str, int], Step | None]:
    """The options of the last pass, and the step that might still decide but was not taken.

    ``run`` makes the pass of a given number with the given options, or gives None if they are past
    a limit. The options in ``fixed`` are the user's, and never change.
    """
    options, passes = dict(fixed), 1
    last = run(options, passes)
    assert last is not None
    spent = last.seconds
    while steps := list(_steps(last)):
        kept = {"max_samples": last.max_samples} if last.max_samples else {}  # it was timed
        for step in steps:
            if step.option in fixed or spent + step.seconds > budget:
                continue
            wanted = options | kept | {step.option: step.value}
            if larger := run(wanted, passes + 1):
                spent += larger.seconds - (0 if step.option == "max_level" else last.seconds)
                options, last, passes = wanted, larger, passes + 1
                break
        else:
            return options, steps[0]
    return options, None


def confidence_of(number: int) -> float:
    """Each look at a growing study is one more chance to stop at a misleading moment.

    So pass k may miss with the probability 5% / 2^k, and all together miss less often than 5%.
    """
    return 1 - 0.05 / 2.0 ** min(number, 8)


def _steps(last: Pass) -> Iterator[Step]:
    """More replicates and less noise, the advised one first. None if neither would help."""
    if not last.remedy.keys() & {"replicates", "max_level", "max_samples"}:
        return
    steps, finer = [], 2 ** (last.d * (last.max_level + 1))
    if (count := min(4 * last.replicates, _MOST_REPLICATES)) > last.replicates:
        steps.append(Step("replicates", count, last.seconds * (count / last.replicates - 1)))
    if "max_samples" in last.remedy:
        steps.append(Step("max_samples", last.remedy["max_samples"], 9 * last.seconds))
    elif not (last.max_samples or last.ends_at_rounding) and finer <= _MOST_COEFFICIENTS:
        # A factorization takes the cube of the size, and no draw of the coarser pass is kept.
        steps.append(Step("max_level", last.max_level + 1, last.seconds * 8**last.d))
    yield from sorted(steps, key=lambda step: step.option not in last.remedy)
