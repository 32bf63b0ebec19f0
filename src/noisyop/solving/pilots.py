"""What must be known of f before a matrix is inverted: the noise that goes with it.

That comes from pilots, which are fits without atoms. Their evidence decides between rivals.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from noisyop._typing import Array
from noisyop.errors import Kind
from noisyop.estimators.empirical_bayes.estimator import pilot_estimate
from noisyop.io.arrays import LARGEST_SIDE
from noisyop.measurement.problem import InverseProblem
from noisyop.noise.estimation import sigma_from_differences
from noisyop.noise.models import NoiseModel
from noisyop.noise.variance_laws import VarianceLaw, fit_variances, rounding_variances
from noisyop.solving.inversion import EstimatorRun, run_estimator
from noisyop.solving.whitening import (
    WhiteSystem,
    added_variances,
    compress,
    needs_pilot,
    whiten,
    with_smooth_error,
)
from noisyop.wavelets.basis import Basis

Problem = InverseProblem[Any]

_PILOT_ROUNDS, _PILOT_UNKNOWNS = 2, 1024
_NOISE_ROUNDS = 8
_ENOUGH_FREEDOM = 8
_LEAST_RECORD = 32  # data, for their differences to show uneven noise
_SETTLED = 0.2  # the root mean square change of the log variances
_MODEL_ERRORS = 0.003, 0.01, 0.03
_FITTED = "estimated by its likelihood"
_NO_DELTA = "estimated as 0: the residuals are too small for K's fine detail to be noise"

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class System:
    """A problem whose unknown is f / scales - offset. The prices are in log evidence."""

    problem: Problem
    rows: Basis
    columns: Basis
    scales: Array | float = 1.0
    offset: Array | float = 0.0
    has_units: bool = False  # the scales are units, and no loss of sensitivity
    price_of_scales: float = 0.0
    price_of_noise: float = 0.0
    model_error: float = 0.0  # the share by which K f may be off, smoothly along the record
    erring_f: Array | None = None  # the pilot's f, which that share refers to

    @cached_property
    def white(self) -> WhiteSystem:
        """Where the noise depends on f, rough estimates of f come first."""
        white = whiten(self.problem)
        for number in range(_PILOT_ROUNDS if needs_pilot(self.problem) else 0):
            _log.info("Weighing the noise, round %d of %d", number + 1, _PILOT_ROUNDS)
            pilot = self._run_pilot(white)[0]
            spread = 0.0 if pilot.estimate.sd is None else pilot.unit * pilot.estimate.sd
            white = whiten(self.problem, pilot.f, np.sum(np.square(spread)) / self.columns.size)
        if self.erring_f is not None:
            white = with_smooth_error(white, self.erring_f, self.model_error)
        return white

    def shortened(self, white: WhiteSystem, *, by_likelihood: bool) -> tuple[WhiteSystem, Basis]:
        """A method that uses only the likelihood loses nothing if an exact K is compressed."""
        (m, n), is_exact = white.K.shape, white.delta <= 1e-14
        if m > max(LARGEST_SIDE, n) or (by_likelihood and is_exact and m > 2 * n + 256):
            white = compress(white)
            return white, Basis((len(white.g),), self.rows.wavelet)
        return white, self.rows

    @property
    def pilot(self) -> EstimatorRun:
        return self._pilot[0]

    @property
    def log_evidence(self) -> float:
        return self._pilot[1] - self.price

    @property
    def price(self) -> float:
        return self.price_of_scales + self.price_of_noise

    def rescaled(self, scales: Array, price: float = 0.0) -> "System":
        """For the unknown over these further scales."""
        operator = self.problem.operator
        noise, values = operator.noise, operator.values * scales
        if noise.sd.any():
            noise = replace(noise, sd=np.broadcast_to(noise.sd * scales, values.shape), count=0.0)
        problem = replace(self.problem, operator=replace(operator, values=values, noise=noise))
        return replace(self, problem=problem, scales=self.scales * scales, price_of_scales=price)

    @cached_property
    def _pilot(self) -> tuple[EstimatorRun, float]:
        return self._run_pilot(self.white)

    def _run_pilot(self, white: WhiteSystem) -> tuple[EstimatorRun, float]:
        white, rows = self.shortened(white, by_likelihood=True)
        most = _PILOT_UNKNOWNS
        run = run_estimator(white, rows, self.columns, pilot_estimate, most_unknowns=most)
        return run, run.log_evidence + white.log_determinant


def take_off(problem: Problem, known: Array) -> Problem:
    return replace(problem, g=problem.g - known, background=problem.background + known)


def with_fitted_noise(system: System, in_units: Callable[[System], System]) -> list[System]:
    """With the likeliest noise of g, unless that was stated. Each start gets its own units.

    A pilot has no atoms, and can take their images for uneven noise. So where it finds such noise,
    the system with even noise comes too, for the whole model to choose.
    """
    noise, problem = system.problem.noise, system.problem
    if not _is_open(problem):
        return [in_units(system)]
    if noise.colour:
        # Detail of f can pass for a colour in g's spectrum. But under too low a white level a wild
        # f would explain a true one, so that rival is safe only where K's noise is the larger.
        if np.mean(system.white.folded) < 0.5:
            return [in_units(system)]
        variances = np.full(problem.g.size, sigma_from_differences(problem.g).sd ** 2)
        settled = replace(problem, noise=replace(noise, warnings=()))  # by this very comparison
        white = _with_law(system, settled, VarianceLaw(variances, "", 0.0))
        coloured = replace(system, price_of_noise=float(np.log(problem.g.size)))
        return [in_units(coloured), in_units(white)]
    _log.info("Fitting the noise")
    even = in_units(system)
    best = max([even, *map(in_units, _from_differences(system))], key=lambda x: x.log_evidence)
    for _ in range(_NOISE_ROUNDS):
        if (other := _from_residuals(best)) is None or other.log_evidence < best.log_evidence + 1:
            break
        best = other
        even = even if best.price_of_noise else best
    return [_without_doubts(x) for x in ([best] if best is even else [best, even])]


def with_uneven_noise(problem: Problem, fitted: Array) -> Problem | None:
    """With the uneven noise that the residuals of a record show, if they do and none was stated.

    This is for a kernel, whose smooth estimate ``fitted`` has no evidence to compare laws by.
    Differences of the residuals leave out what that estimate missed of f.
    """
    is_white = not (problem.noise.colour or problem.noise.sd.ndim)
    if not (_is_open(problem) and is_white and len(fitted) > _LEAST_RECORD):
        return None
    values = fitted + problem.background
    law = _law_of_differences(problem.g - fitted, values, problem.g + problem.background)
    return _with_variances(problem, law) if law.description else None


def _is_open(problem: Problem) -> bool:
    """Whether the noise of g is still to be fitted."""
    noise, is_whole = problem.noise, bool(np.size(problem.on_rows(0.0)) == problem.g.size)
    is_known = not noise.is_estimated or noise.count or noise.correlation is not None
    return is_whole and len(problem.repeats) == 1 and not is_known


def _without_doubts(system: System) -> System:
    problem, found = system.problem, system.pilot.posterior
    if problem.spectrum is None and found and problem.g.size - found.visible > _ENOUGH_FREEDOM:
        # Rows in no order hide no colour, so the level is no guess once enough of them are spare.
        return replace(system, problem=replace(problem, noise=replace(problem.noise, warnings=())))
    return system


def _from_differences(system: System) -> Iterator[System]:
    """Another start, if fourth differences of g suggest uneven noise."""
    g = system.problem.g
    if g.ndim == 1 and len(g) > _LEAST_RECORD:
        law = _law_of_differences(g, uniform_filter1d(g, 3), g)
        if law.description:
            yield _with_law(system, system.problem, law)


def _law_of_differences(record: Array, values: Array, data: Array) -> VarianceLaw:
    """From fourth differences, of which about every third is independent."""
    differences = np.pad(np.diff(record, 4) / 70**0.5, 2, "edge")
    third = np.full(len(record), 1 / 3)
    return fit_variances(
        differences * third**0.5, third, values, 0 * third, rounding_variances(data)
    )


def _from_residuals(system: System) -> System | None:
    """With the noise that the pilot's residuals show. None if that is the noise it has."""
    problem, pilot = system.problem, system.pilot
    if pilot.posterior is None or pilot.observation.basis != system.columns:
        return None
    K, f, own = problem.matrix, pilot.f, problem.on_rows(problem.data_variance())
    covariance = (pilot.unit * pilot.posterior.unit) ** 2 * pilot.posterior.law.covariance()
    added, fitted = added_variances(problem, f**2), K @ f
    used = pilot.posterior.understated * (own + added) + 1e-300
    leverage = np.vecdot(K @ covariance, K) / used if len(K) <= LARGEST_SIDE else 0 * used
    residuals, freedom = problem.g.ravel() - fitted, (1 - leverage).clip(0.02)
    values = fitted + problem.on_rows(problem.background)
    rounding = rounding_variances(problem.on_rows(problem.g + problem.background))
    if problem.operator.noise.is_estimated:
        # The data identify only the sum of both noises, and K's fine scales only bound its part.
        total = fit_variances(residuals, freedom, values, 0 * added, rounding).variances
        if np.mean(added > 2 * total) > 0.25:
            exact = NoiseModel.independent(0.0, _NO_DELTA, problem.operator.noise.unit)
            problem = replace(problem, operator=replace(problem.operator, noise=exact))
            added = 0 * added
    law = fit_variances(residuals, freedom, values, added, rounding)
    change = np.log(
        (law.variances + added) / (own + added_variances(system.problem, f**2) + 1e-300)
    )
    return _with_law(system, problem, law) if np.mean(change**2) > _SETTLED**2 else None


def _with_law(system: System, problem: Problem, law: VarianceLaw) -> System:
    return replace(system, problem=_with_variances(problem, law), price_of_noise=law.price)


def _with_variances(problem: Problem, law: VarianceLaw) -> Problem:
    old, source = problem.noise, f"{_FITTED}: {law.description}".removesuffix(": ")
    sd = old.unit * np.sqrt(law.variances).reshape(problem.g.shape)
    noise = NoiseModel.independent(sd, source, old.unit)
    doubts = tuple(
        x for x in old.warnings if not (law.description and x.kind == Kind.NOISE_GUESSED)
    )
    noise = replace(noise, added_variance=old.added_variance, warnings=doubts)
    return replace(problem, noise=noise)


def with_model_error(system: System) -> System:
    """With a slight, smooth error in K f, if the data are likelier so than from a wild f."""
    price = system.price_of_noise + np.log(len(system.problem.matrix))
    erring = replace(system, erring_f=system.pilot.f, price_of_noise=price)
    rivals = (replace(erring, model_error=x) for x in _MODEL_ERRORS)
    return max([system, *rivals], key=lambda x: x.log_evidence)
