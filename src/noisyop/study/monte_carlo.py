"""Runs one method on one batch of replicates, at every noise level, and survives its faults."""

from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noisyop._typing import Array
from noisyop.linalg.reuse import reusing
from noisyop.observation import Observation, relabelled
from noisyop.study import grid_check
from noisyop.study.attempts import Outcome, Watchdog, attempt
from noisyop.study.batches import BatchResults, Incident, Status
from noisyop.study.scoring import Scorer, sketcher_of
from noisyop.study.simulation import Simulation
from noisyop.study.specs import Estimator, NoisePair

# The search for a ball's worst member: the draws of each round, and how many members it keeps.
_FIRST_SPARE = 10**9  # a replicate's number that no study reaches
_ROUNDS = (range(_FIRST_SPARE, _FIRST_SPARE + 1), 3), (range(_FIRST_SPARE + 1, _FIRST_SPARE + 5), 1)


def estimate_batch(
    simulation: Simulation,
    method: Estimator,
    replicates: range,
    noise: tuple[NoisePair, ...],
    *,
    keep_examples: bool = False,
    earlier: Iterable[BatchResults] = (),
    watchdog: Watchdog | None = None,
) -> BatchResults:
    """Every cell of the batch. Those that the ``earlier`` batches hold are not computed again."""
    # Once it has freed this much, glibc reuses matrix-sized blocks instead of mapping them afresh.
    np.empty(30 * 2**20, dtype=np.uint8)
    example_size = simulation.basis.size if keep_examples and replicates.start == 0 else 0
    settings = len(method.settings)
    sketcher = sketcher_of(simulation, settings)
    sketch = sketcher.shape if sketcher else (1, simulation.target(0).size)
    cells = BatchResults.pending(replicates, noise, settings, example_size, sketch)
    for other in earlier:
        cells.adopt(other)
    missing = cells.arrays["status"][:, :, 0] == Status.PENDING
    compute(simulation, method, cells, watchdog)
    print(
        f"{simulation.study}, {method.name}: "
        f"computed {missing.sum()} estimates, reused {missing.size - missing.sum()}."
    )
    return cells


def compute(
    simulation: Simulation, method: Estimator, cells: BatchResults, watchdog: Watchdog | None = None
) -> None:
    """Fill in the pending cells, and check the grid if they include replicate 0."""
    watchdog, cells.paired = watchdog or Watchdog(), method.paired
    cells.worst = (
        _find_worst(simulation, method, cells.noise, watchdog) if simulation.members else []
    )
    members = np.array(cells.worst or [0] * len(cells.noise))
    has_one_operator = method.exact_operator or not any(delta for delta, _ in cells.noise)
    with reusing() if has_one_operator else nullcontext():
        for member in map(int, np.unique(members)):
            _fill(simulation.with_member(member), method, cells, members == member, watchdog)
    if cells.replicates.start == 0 and not cells.has_faults:
        estimator = cache(lambda: simulation.estimator(method))

        def estimate(observation: Observation, setting: dict[str, Any]) -> Array | None:
            outcome = attempt(estimator, observation, setting, watchdog)
            return outcome.estimate.coefficients if outcome.status == Status.OK else None

        cells.grid_check = grid_check.check_grid(simulation, method, cells, estimate)
        if method.points and all(method.point(pair).linear for pair in cells.noise):
            own = map(simulation.with_member, members)
            bias = [_exact_bias(*x, method, estimate) for x in zip(own, cells.noise, strict=True)]
            cells.exact_bias = bias


def _exact_bias(
    simulation: Simulation, noise: NoisePair, method: Estimator, run: grid_check.Run
) -> list[float]:
    """By level, the squared error of a method that is told of noise, and gets none."""
    exact = relabelled(simulation.observer(0)(0.0, 0.0), *noise)
    estimate = run(exact, method.settings_at(noise)[0])
    image = simulation.image(np.zeros(1) if estimate is None else estimate)
    return Scorer(simulation, sketcher_of(simulation, 1), 0).by_level(image)


def _find_worst(
    simulation: Simulation, method: Estimator, noise: tuple[NoisePair, ...], watchdog: Watchdog
) -> list[int]:
    """For each noise level, the member of the ball with the largest error on draws of their own.

    All members share the first draw, and those that did worst share some more. No replicate uses
    these draws, so taking the largest of noisy values does not bias the risk that is then measured.
    """
    estimator = cache(lambda: simulation.estimator(replace(method, paired=False)))
    totals = np.zeros((len(simulation.members), len(noise), len(method.settings)))
    running = np.transpose([simulation.members_of(method.point(x).curve) for x in noise])
    contested = np.flatnonzero(running.sum(axis=0) > 1)
    for draws, kept in _ROUNDS:
        for draw in draws:
            observe = simulation.members_observer(draw, matrix_free=method.matrix_free)
            for column in contested:
                members = list(map(int, np.flatnonzero(running[:, column])))
                delta, epsilon = noise[column]
                levels = 0.0 if method.exact_operator else delta, epsilon
                settings = enumerate(method.settings_at(noise[column]))
                with reusing():  # so the members share the factorizations of the noisy operator
                    for member, (index, setting) in product(members, settings):
                        outcome = attempt(estimator, observe(member, *levels), setting, watchdog)
                        totals[member, column, index] += _error_of(simulation, member, outcome)
        worst_first = np.argsort(np.where(running, -totals.min(axis=2), 1), axis=0, kind="stable")
        running &= np.argsort(worst_first, axis=0) < kept
    return list(map(int, running.argmax(axis=0)))


def _error_of(simulation: Simulation, member: int, outcome: Outcome) -> float:
    own = simulation.with_member(member)
    return own.squared_error(0, own.image(outcome.estimate.coefficients))


def _fill(
    simulation: Simulation,
    method: Estimator,
    cells: BatchResults,
    columns: NDArray[np.bool_],
    watchdog: Watchdog,
) -> None:
    """The pending cells at these noise levels. Those of a pair are computed together."""
    size = 1 + method.paired
    estimator = cache(lambda: simulation.estimator(method))  # importing it can fail too
    sketcher = sketcher_of(simulation, len(method.settings))
    observer = partial(simulation.observer, matrix_free=method.matrix_free, paired=method.paired)
    for row in range(0, len(cells.replicates), size):
        together = cells.replicates[row : row + size]
        observers = list(map(observer, together))
        scorer = Scorer(simulation, sketcher, together.start)
        pending = cells.arrays["status"][row : row + size, :, 0] == Status.PENDING
        for column in np.flatnonzero(pending.any(axis=0) & columns):
            delta, epsilon = cells.noise[column]
            for index, setting in enumerate(method.settings_at((delta, epsilon))):
                # An operator that is never formed remembers its use, so each setting gets its own.
                if index == 0 or method.matrix_free:
                    seen = [x(0.0 if method.exact_operator else delta, epsilon) for x in observers]
                outcomes = [attempt(estimator, each, setting, watchdog) for each in seen]
                for replicate, outcome in zip(together, outcomes, strict=True):
                    if outcome.reason:
                        incident = Incident(replicate, delta, epsilon, setting, outcome.reason)
                        cells.incidents.setdefault(outcome.status.name, incident)
                scorer.record(outcomes, cells, (row, int(column), index))
