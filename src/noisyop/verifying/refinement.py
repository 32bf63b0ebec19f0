"""Follows an inconclusive pass with a larger one, for as long as the budget lasts."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

DEFAULT_BUDGET = 120.0  # seconds of the method's own running time, over all passes and cores
_MOST_REPLICATES = 256  # those beyond do not enter the bias and the variance
_MOST_COEFFICIENTS = 2**14


@dataclass(frozen=True)
class Pass:
    """One run of the study. ``seconds`` is the time that its estimates took, cached or not."""

    advice: str  # "" unless the verdict is inconclusive
    replicates: int
    max_level: int
    d: int
    seconds: float


class Step(NamedTuple):
    """A larger value for one option, and the seconds that it should add."""

    option: str
    value: int
    seconds: float


def refine(
    run: Callable[[Mapping[str, int]], Pass | None], fixed: Mapping[str, int], budget: float
) -> tuple[dict[str, int], Step | None]:
    """The options of the last pass, and the step that might still decide but was not taken.

    ``run`` makes a pass with the given options, or gives None if they are past a limit. The options
    in ``fixed`` are the user's, and never change.
    """
    options, last = dict(fixed), run(fixed)
    assert last is not None
    spent = last.seconds
    while steps := list(_steps(last)):
        for step in steps:
            if step.option in fixed or spent + step.seconds > budget:
                continue
            if larger := run(options | {step.option: step.value}):
                spent += larger.seconds - (last.seconds if step.option == "replicates" else 0)
                options[step.option], last = step.value, larger
                break
        else:
            return options, steps[0]
    return options, None


def _steps(last: Pass) -> Iterator[Step]:
    """More replicates and a finer level, the advised one first. None if neither would help."""
    advised = re.search(r" Set (replicates|max_level): ", last.advice)
    if not advised:
        return
    steps = []
    if (count := min(4 * last.replicates, _MOST_REPLICATES)) > last.replicates:
        steps.append(Step("replicates", count, last.seconds * (count / last.replicates - 1)))
    if 2 ** (last.d * (last.max_level + 1)) <= _MOST_COEFFICIENTS:
        # A factorization takes the cube of the size, and no draw of the coarser pass is kept.
        steps.append(Step("max_level", last.max_level + 1, last.seconds * 8**last.d))
    yield from sorted(steps, key=lambda step: step.option != advised[1])
