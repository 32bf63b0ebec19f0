"""Solves a problem through its matrix: settle the noise, whiten it, estimate, and review."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.linalg.threads import limit_blas_threads
from noisyop.measurement.equilibration import detect_scale_jumps, safe_norms
from noisyop.solving import whitening
from noisyop.solving.covariance import correlated_level
from noisyop.solving.dense_uncertainty import DenseUncertainty, restored
from noisyop.solving.inversion import EstimatorRun, run_estimator
from noisyop.solving.method import ChosenMethod
from noisyop.solving.noise_levels import NoiseLevel, data_level, operator_level
from noisyop.solving.problem import MeasuredProblem, checked_problem
from noisyop.solving.request import Request
from noisyop.solving.review import review
from noisyop.solving.solution import Solution
from noisyop.solving.system import LinearSystem, linear_system
from noisyop.solving.whitening import WhiteSystem
from noisyop.wavelets.basis import Basis

# Where the noise depends on f, rough estimates on this many unknowns come first.
_PILOT_ROUNDS, _PILOT_UNKNOWNS = 2, 1024
_MOST_ODDS = 1e4  # evidence that settles the units, however small a column is
_ROUNDING = 1e-9  # of the largest sample: what a change of basis may do to a 0
_DOMINANT = 100.0  # times the usual column
_log = logging.getLogger(__name__)


def solve_dense(request: Request) -> Solution:
    if request.origin is not None or request.outside is not None:
        raise InputError("origin and outside describe a kernel. Set kernel, or remove them.")
    given = checked_problem(request.K, request.g, request.shape, request.repeats)
    with limit_blas_threads(min(given.data.mean.size, math.prod(given.shape))):
        delta = operator_level(given, request.delta)
        if request.covariance is None:
            epsilon = data_level(given, request.epsilon, delta)
        else:
            epsilon = correlated_level(request.covariance, given.data, request.epsilon)
    result = solve_problem(
        given, delta, epsilon, request.method, request.background, request.wavelet
    )
    return with_noise_remarks(result, delta, epsilon)


def with_noise_remarks(result: Solution, delta: NoiseLevel, epsilon: NoiseLevel) -> Solution:
    """An error of delta in each entry of K adds delta |f| to the noise of a row."""
    size = float(np.hypot.reduce(result.f.ravel())) or 1e-300
    of_data, of_operator = float(np.median(epsilon.sd)), float(np.median(delta.sd))
    warnings = (
        *delta.warnings,
        *delta.contradiction("delta", of_data / size),
        *epsilon.warnings,
        *epsilon.contradiction("epsilon", of_operator * size),
    )
    notes = delta.note("delta"), epsilon.note("epsilon")
    return replace(result, notes=(*notes, *result.notes), warnings=(*warnings, *result.warnings))


def solve_problem(
    given: MeasuredProblem,
    delta: NoiseLevel,
    epsilon: NoiseLevel,
    method: ChosenMethod,
    background: Any = None,
    wavelet: str = "db8",
) -> Solution:
    """The part of ``solve`` that takes the noise as settled."""
    system = linear_system(given, delta, epsilon, background)
    bases = Basis(system.data_shape, wavelet), Basis(system.shape, wavelet)
    with limit_blas_threads(min(system.K.shape)):
        white = _whitened(system, *bases)
        if not (method.plain or system.convolution):
            system, white = _in_better_units(system, white, *bases, method.nonnegative)
        _log.info("Estimating %d samples with %s", bases[1].size, method.name)
        run = run_estimator(white, *bases, method)

    f, data = run.f, given.data.mean
    unit = system.g_unit / system.K_unit / np.broadcast_to(system.column_units, f.shape)
    nonnegative = method.nonnegative and bool(f.min() >= -_ROUNDING * f.max())
    f = f.clip(0) if nonnegative else f
    fit, residuals = _fit_and_residuals(system, f, data.shape)
    notes, warnings = review(white, run)
    return Solution(
        f=restored(unit * (f + system.offset), given.shape, unseen=0.0),
        g=data,
        fit=fit,
        residuals=residuals,
        delta=delta.value,
        epsilon=epsilon.value,
        method=method.name,
        failed=run.estimate.failed,
        notes=(*system.notes, *notes),
        warnings=tuple(warnings),
        nonnegative=nonnegative,
        _uncertainty=DenseUncertainty.of(run, unit, given.shape, white.folded),
    )


def _whitened(system: LinearSystem, rows: Basis, columns: Basis) -> WhiteSystem:
    white = whitening.whitened(system)
    for number in range(_PILOT_ROUNDS * whitening.needs_pilot(system)):
        _log.info("Weighing the noise, round %d of %d", number + 1, _PILOT_ROUNDS)
        pilot = _pilot(white, rows, columns)
        spread = 0.0 if pilot.estimate.sd is None else pilot.unit * pilot.estimate.sd
        white = whitening.whitened(system, pilot.f, np.sum(np.square(spread)) / columns.size)
    return white


def _pilot(white: WhiteSystem, rows: Basis, columns: Basis) -> EstimatorRun:
    return run_estimator(white, rows, columns, ChosenMethod.named("auto", {}), _PILOT_UNKNOWNS)


def _in_better_units(
    system: LinearSystem, white: WhiteSystem, rows: Basis, columns: Basis, positive: bool
) -> tuple[LinearSystem, WhiteSystem]:
    """Rescale the columns, if their sizes suggest units and the data are likelier in those.

    A small column may also be one that sees little, and scaling it up would magnify its noise. So
    the evidence must repay that factor.
    """
    noise = 2 * white.delta * np.sqrt(len(white.g))  # a column of mere noise has no unit
    norms = safe_norms(white.K, axis=0)
    units = detect_scale_jumps(
        norms if system.delta.ndim else norms * (norms > noise), with_trend=True
    )
    if units is None:
        return system, white
    _log.info("Comparing two choices of units for the columns")
    rescaled = system.with_column_units(units)
    if 0 < len(large := np.flatnonzero(units > _DOMINANT)) <= len(units) / 10:
        rescaled = rescaled.without_dominant(large, positive)
    other = _whitened(rescaled, rows, columns)
    before, after = (_pilot(x, rows, columns).log_evidence + x.log_gain for x in (white, other))
    price = np.log(min(1 / units.min(), _MOST_ODDS))
    return (rescaled, other) if after > before + price else (system, white)


def _fit_and_residuals(system: LinearSystem, f: Array, shape: tuple[int, ...]) -> Array:
    variances = whitening.data_variances(system, f) + whitening.operator_variances(system, f**2)
    noise = np.maximum(np.sqrt(whitening.floored(system, variances)), 1e-7 * np.abs(system.g))
    both = np.full((2, int(np.prod(shape))), np.nan)
    both[0, system.rows] = system.g_unit * (system.K @ f + system.background)
    both[1, system.rows] = (system.g - system.K @ f) / np.where(variances > 0, noise, 1e-7)
    return both.reshape(2, *shape)
