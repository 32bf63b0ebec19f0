"""Which noise levels can enter a fit. No rule here looks at the theoretical slope."""

import numpy as np
from numpy.typing import NDArray

from noisyop._typing import Array
from noisyop.rates.risk import Pooled, Term
from noisyop.rates.smoothness import Signal
from noisyop.study.batches import Status

FLOOR_SHARE = 0.05  # of the MSE, that lies beyond the grid
CAP_SHARE = 0.2  # of the MSE, that the cap on the level decides
OVERRUN_SHARE = 1 / 3  # of the signal on the last level
FAILURE_SHARE = 0.05  # of the replicates
OUTLIER_SHARE = 0.5  # of the summed squared errors, from one draw
ABSENT_SHARE = 1e-22  # of the signal's energy: a term this small is rounding
LEAST_DIMENSION = 4
BIAS_ERROR, VARIANCE_ERROR = 1 / 3, 3 / 4  # the largest standard errors, as shares of the terms

Mask = NDArray[np.bool_]


def screen(result: Pooled, signal: Signal) -> list[str]:
    """For each noise level, why its RMSE is left out of the fit, or ""."""
    replicates = result.status_counts.sum(axis=1)
    # The cap matters if much lies above it, or if only the cap keeps more noise from coming in.
    above = signal.unobserved.mean() > CAP_SHARE * result.mse
    return _first_reason(
        failures=replicates - result.status_counts[:, Status.OK] > FAILURE_SHARE * replicates,
        floor=_at_floor(result.mse, result, signal),
        cap=(_at_cap(result) & above) | noisy_at_cap(result, signal),
        outlier=result.largest > OUTLIER_SHARE * result.draws * result.mse,
    )


def screen_bias(bias: Term, result: Pooled, signal: Signal) -> list[str]:
    """For each noise level, why its bias is left out of the fit, or "".

    The grid and the cap can decide a small bias while they hardly touch the MSE.
    """
    return _first_reason(
        absent=_absent(bias.value + signal.unresolved, signal),
        unresolved=~(bias.standard_error <= BIAS_ERROR * bias.value),
        floor=_at_floor(bias.value, result, signal),
        cap=_at_cap(result) & (signal.unobserved.mean() > CAP_SHARE * bias.value),
    )


def screen_unresolved_bias(bias: Term) -> list[str]:
    return _first_reason(unresolved=~(bias.standard_error < BIAS_ERROR * bias.value))


def screen_variance(variance: Term, result: Pooled, signal: Signal) -> list[str]:
    """For each noise level, why its variance is left out of the fit, or ""."""
    # The sketches are kept in single precision, which leaves this much of the MSE.
    rounding = variance.value <= 1e-12 * result.mse
    finest = _finest_noise(result, signal)
    if variance.has_levels:  # the jumps of a histogram put bias on that level, and no noise
        finest = np.minimum(finest, variance.levels[:, -2])
    return _first_reason(
        absent=rounding | _absent(variance.value, signal),
        cap=_at_cap(result) & (finest > CAP_SHARE / 2 * variance.value),
        unresolved=~(variance.standard_error <= VARIANCE_ERROR * variance.value),
    )


def screen_rule(bias: Term, result: Pooled, signal: Signal) -> list[str]:
    """Where a rule that reads the data does worse than the estimate 0, or the grid holds it back.

    A pilot leaves it two levels of room, so it should keep little of the last.
    """
    last = result.mean_level.round().astype(int)
    lost = bias.levels[np.arange(len(last)), last] / signal.observed_energy[last].clip(1e-300)
    return _first_reason(
        coarse=result.mse > signal.energy.sum(), cap=lost < (1 - OVERRUN_SHARE) ** 2
    )


def noisy_at_cap(result: Pooled, signal: Signal) -> Mask:
    """Where the method uses the finest observed level, and lets much noise in there."""
    return np.asarray(_at_cap(result) & (_finest_noise(result, signal) > CAP_SHARE * result.mse))


def screen_start(result: Pooled, signal: Signal, *, known_steps: bool) -> list[str]:
    """Where neither term can follow its rate yet."""
    # A method that starts on a few coefficients has first steps of no regular length.
    few = 2 ** (signal.basis.d * result.mean_level) < LEAST_DIMENSION
    if result.grid_check.trials:  # the level is then the grid's, and the bias tells the method's
        few |= result.bias.value > signal.energy[2 // signal.basis.d + 1 :].sum()
    irregular = few & ~(known_steps | few[len(few) // 2])
    irregular |= known_steps & (result.mean_level == 0)  # the constant is no copy of other levels
    early = irregular | (result.bias.value > 1.5 * signal.early_bias())
    return _first_reason(coarse=early & ~result.piloted)


def _finest_noise(result: Pooled, signal: Signal) -> Array:
    """What the error on the finest observed level has beyond that of the estimate 0."""
    return np.asarray(result.finest_error - signal.energy[signal.basis.depth])


def _at_cap(result: Pooled) -> Mask:
    """A grid that a pilot has fitted is meant to be filled, and so is no cap."""
    counts = result.level_counts
    return np.asarray((2 * counts[:, -1] >= counts.sum(axis=1)) & ~result.piloted)


def _at_floor(term: Array, result: Pooled, signal: Signal) -> Mask:
    return np.asarray((signal.unresolved >= FLOOR_SHARE * term) & ~result.piloted)


def _absent(term: Array, signal: Signal) -> Mask:
    return np.asarray(np.abs(term) <= ABSENT_SHARE * signal.energy.sum())


def either(first: list[str], second: list[str]) -> list[str]:
    return [one or other for one, other in zip(first, second, strict=True)]


def _first_reason(**rules: Mask) -> list[str]:
    return [
        next((reason for reason, fires in zip(rules, point, strict=True) if fires), "")
        for point in zip(*rules.values(), strict=True)
    ]
