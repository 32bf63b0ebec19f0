"""The solvers of a problem, and the choice between them: through the matrix, or by FFTs."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, Self

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError, Kind, Remark
from noisyop.estimators.adapters import load_estimator
from noisyop.estimators.adaptive_smoothing.estimator import fit_adaptive_prior
from noisyop.estimators.empirical_bayes.estimator import empirical_bayes
from noisyop.io.arrays import LARGEST_SIDE
from noisyop.linalg.threads import limit_blas_threads
from noisyop.measurement.kernels import MeasuredKernel
from noisyop.measurement.noise_levels import estimate_spectrum, with_hidden_noise
from noisyop.measurement.problem import Fit, InverseProblem
from noisyop.registry import discovery
from noisyop.registry.spec import MethodSpec
from noisyop.solving.column_units import with_column_units
from noisyop.solving.inversion import EstimatorRun, run_estimator, uncertainty_of
from noisyop.solving.low_sensitivity import LowSensitivity
from noisyop.solving.pilots import (
    System,
    take_off,
    with_fitted_noise,
    with_model_error,
    with_uneven_noise,
)
from noisyop.solving.whitening import WhiteSystem, residual_variances
from noisyop.solving.windows import with_atoms
from noisyop.wavelets.basis import Basis, check_wavelet

Problem = InverseProblem[Any]

_WILD = 0.3  # of the norm of f: that of standard errors which call for another look
_ROUNDING = 1e-9  # of the largest sample: what a change of basis may do to a 0
_EXACT = 1e-7  # of a datum: the noise that residuals are measured in, if it has none

_OUTSIDE = Remark(
    Kind.EDGES,
    "What f beyond the record adds to g was estimated and taken off, and the band leaves out the "
    "error of that. Set outside to zero if f vanishes there.",
)
_NO_BIAS = Remark(Kind.BAND, "This method's band shows the noise but not the bias.")

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class BoundMethod:
    """A method with its checked parameters."""

    spec: MethodSpec
    parameters: Mapping[str, Any]
    zero_ends: bool = False  # f is tied to 0 at both ends of each axis

    @classmethod
    def bind(cls, spec: MethodSpec, parameters: Mapping[str, Any]) -> Self:
        if "oracle" in [value for value in parameters.values() if isinstance(value, str)]:
            raise InputError(
                "an oracle needs the truth, which only a study has. Choose another rule."
            )
        if "nonnegative" in parameters and not ("nonnegative" in spec.parameters or spec.takes_any):
            raise InputError(
                f"{spec.name} cannot keep f non-negative. Use auto, or a function of your own "
                "that has the parameter 'nonnegative'."
            )
        return cls(spec, spec.check(parameters))

    @property
    def is_bayesian(self) -> bool:
        return self.spec.function is empirical_bayes or bool(self.spec.traits.delegates)

    @property
    def nonnegative(self) -> bool:
        return self.parameters.get("nonnegative") is True


def check_solvable(problem: Problem, method: BoundMethod, wavelet: str) -> None:
    """Refuse a method that cannot take this problem, before any work is done."""
    check_wavelet(wavelet)
    if not isinstance(problem.operator, MeasuredKernel):
        return
    if method.zero_ends:
        raise InputError("ends is for a matrix. Under a kernel, set outside to zero.")
    traits, is_stationary = method.spec.traits, problem.noise.correlation is None
    if traits.deconvolve and not is_stationary:
        raise InputError(f"{method.spec.name} takes no covariance. Use auto, or give epsilon.")
    if not (traits.deconvolve or (traits.delegates and is_stationary)):
        _check_fits_a_matrix(problem)


def run_solver(
    problem: Problem, method: BoundMethod, wavelet: str, *, may_fit_noise: bool
) -> tuple[Problem, Fit, MethodSpec]:
    """The problem with the noise that was used, its fit, and the method that ran.

    Here alone do a matrix and a kernel part.
    """
    is_kernel, spec = isinstance(problem.operator, MeasuredKernel), method.spec
    if delegates := spec.traits.delegates:
        by_kernel = is_kernel and problem.noise.correlation is None
        spec = discovery.find("method", delegates["kernel" if by_kernel else "matrix"])
    may_raise_noise = may_fit_noise and method.is_bayesian
    method = replace(method, spec=spec)
    if not (is_kernel and spec.traits.deconvolve):
        used, fit = solve_by_matrix(problem, method, wavelet, may_fit_noise)
        if may_raise_noise and (noisier := with_hidden_noise(problem, fit.f)):
            # Uneven noise was tried already. Now it could only cover a glitch up.
            used, fit = solve_by_matrix(noisier, method, wavelet, may_fit_noise=False)
        return used, fit, spec
    fit = spec.traits.deconvolve(problem, **method.parameters)
    if may_raise_noise and (noisier := with_hidden_noise(problem, fit.f)):
        problem, fit = noisier, spec.traits.deconvolve(noisier, **method.parameters)
    if delegates and problem.g.ndim == 1:
        if may_fit_noise and (uneven := with_uneven_noise(problem, fit.fitted)):
            problem = estimate_spectrum(uneven)
            fit = spec.traits.deconvolve(problem, **method.parameters)
        fit = with_atoms(problem, fit, wavelet, method.nonnegative)
    return problem, fit, spec


def solve_by_matrix(
    posed: Problem, method: BoundMethod, wavelet: str, may_fit_noise: bool
) -> tuple[Problem, Fit]:
    """Settle the noise and the units, whiten, and run the method."""
    problem, notes = posed, []
    is_kernel = isinstance(problem.operator, MeasuredKernel)
    if is_kernel and problem.operator.outside == "unknown":
        problem = take_off(problem, _effect_of_outside(problem))
        notes.append(_OUTSIDE)
    (m, n), shape = problem.matrix.shape, problem.operator.shape
    rows = Basis(problem.g.shape if m == problem.g.size else (m,), wavelet)
    columns = Basis(shape if n == math.prod(shape) else (n,), wavelet)
    taper, system = (
        _taper(shape) if method.zero_ends else np.ones(n),
        System(problem, rows, columns),
    )
    with limit_blas_threads(min(m, n)):
        system = system.rescaled(taper) if method.zero_ends else system
        system, short, run = _run_method(system, method, may_fit_noise)

    problem, white, f = system.problem, system.white, run.f
    if method.nonnegative and f.min() >= -_ROUNDING * f.max():
        f = f.clip(0)
    g, noise = problem.on_rows(problem.g), np.hypot(white.epsilon, white.delta * np.linalg.norm(f))
    noise = max(noise, _EXACT * np.abs(white.g).max()) or 1
    sd = np.maximum(np.sqrt(residual_variances(problem, f)), _EXACT * np.abs(g))
    units = np.broadcast_to(problem.f_unit * system.scales, f.shape)
    if np.ptp(own := (system.scales / taper.clip(1e-9))[taper > 1e-9]) > 1e-9 * own.max():
        notes.append(_scales_note(own))
    if system.model_error:
        text = f"K f seems to be off by about {system.model_error:.1%}, smoothly along the record."
        notes.append(Remark(Kind.NOISE, f"{text} The estimate and its band allow for that."))
    if run.estimate.sd is None:
        notes.append(_NO_BIAS)
    delta = float(
        np.sqrt(np.mean((problem if system.has_units else posed).operator.noise.variance()))
    )
    may_lose_sight = (
        run.posterior and problem.may_lose_sight and not (is_kernel or method.zero_ends)
    )
    lens = np.broadcast_to(1.0 if system.has_units else system.scales, n)
    K = problem.matrix if system.has_units else posed.matrix
    region = LowSensitivity.find(K, delta, columns.shape) if may_lose_sight else None
    hidden_root = np.empty((0, n))
    if region:
        hidden_root = region.root(short.K / noise / lens, np.abs(f * lens).max()) / lens
    notes += [region.note] if region else []
    features = [
        x.times(run.unit * units.reshape(columns.shape)[tuple(x.position.round().astype(int))])
        for x in (run.posterior.features if run.posterior else ())
    ]
    fit = Fit(
        f=np.pad((f + system.offset) * system.scales, (0, math.prod(shape) - n)).reshape(shape),
        fitted=problem.on_record(problem.matrix @ f) + (problem.background - posed.background),
        residual_sd=problem.on_record(np.where(sd > 0, sd, _EXACT)),
        whitened=problem.on_record((white.g - white.K @ f) / noise),
        uncertainty=uncertainty_of(run, units, shape, white.folded, hidden_root),
        visible=run.posterior.visible if run.posterior else None,
        features=tuple(features),
        understated=run.posterior.understated if run.posterior else 1.0,
        failed=run.estimate.failed,
        notes=tuple(notes),
    )
    if not problem.operator.noise.sd.any():  # the fit may have refuted a delta
        posed = replace(posed, operator=replace(posed.operator, noise=problem.operator.noise))
    return replace(
        posed, noise=replace(problem.noise, added_variance=posed.noise.added_variance)
    ), fit


def _run_method(
    system: System, method: BoundMethod, may_fit_noise: bool
) -> tuple[System, WhiteSystem, EstimatorRun]:
    """The system that the pilots settle on, what the method was given of it, and the result."""
    spec, is_bayesian = method.spec, method.is_bayesian
    is_kernel = isinstance(system.problem.operator, MeasuredKernel)

    def in_units(given: System) -> System:
        keeps_units = spec.plain or is_kernel or method.zero_ends
        return given if keeps_units else with_column_units(given, method.nonnegative)

    def run_on(given: System) -> tuple[System, WhiteSystem, EstimatorRun]:
        _log.info("Estimating %d samples with %s", given.columns.size, spec.name)
        short, rows = given.shortened(given.white, by_likelihood=is_bayesian)
        estimator = partial(load_estimator(spec), **method.parameters)
        styles = {"plain": spec.plain, "square": spec.traits.square}
        return given, short, run_estimator(short, rows, given.columns, estimator, **styles)

    def log_evidence(given: System, short: WhiteSystem, run: EstimatorRun) -> float:
        return run.log_evidence + short.log_determinant - given.price

    fits_noise = may_fit_noise and is_bayesian
    rivals = with_fitted_noise(system, in_units) if fits_noise else [in_units(system)]
    system, short, run = max(map(run_on, rivals), key=lambda each: log_evidence(*each))
    # A slight error in K shows as a vast f along what K hardly passes, and as a band to match.
    sd = run.own_sd if fits_noise and system.rows.d == 1 else None
    is_wild = sd is not None and np.linalg.norm(sd) > _WILD * np.linalg.norm(run.f)
    if is_wild and (other := with_model_error(system)) is not system:
        return run_on(other)
    return system, short, run


def _taper(shape: tuple[int, ...]) -> Array:
    """Half a sine along each axis, which is 0 at the first sample and the last."""
    if min(shape) < 3:
        raise InputError("ends needs 3 samples or more along each axis of f. Remove it.")
    halves = [np.pad(np.sin(np.linspace(0, np.pi, n))[1:-1], 1) for n in shape]
    return np.ravel(reduce(np.multiply.outer, halves))


def _check_fits_a_matrix(problem: Problem) -> None:
    data, kernel = problem.g, problem.operator.values
    if data.ndim > 2 or max(data.size, kernel.size) > LARGEST_SIDE:
        raise InputError(
            f"g has shape {data.shape} and the kernel {kernel.shape}, too large for a matrix: the "
            f"limit is {LARGEST_SIDE} samples in one or two dimensions. Use the default method "
            "without covariance, or bin or crop."
        )


def _effect_of_outside(problem: InverseProblem[MeasuredKernel]) -> Array:
    """What f beyond the record adds to g. Many methods need the matrix square, without it."""
    convolution = problem.operator.convolution
    with limit_blas_threads():
        f = fit_adaptive_prior(problem, nonnegative=False).f
    f[convolution.data_slice] = 0
    return np.asarray(problem.operator.recorded * convolution.matvec(f))


def _scales_note(units: Array) -> Remark:
    text = (
        f"The columns of K differ in scale by up to {units.max() / units.min():.2g} times. "
        "They were brought to one scale for the estimate, and f is in the units given."
    )
    return Remark(Kind.SCALES, text)
