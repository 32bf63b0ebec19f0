"""Settles the noise of a problem: estimates what was not stated, and checks what was.

Where the rows are in order, g's noise comes from its spectrum, which also shows correlation.
Otherwise, or where the spectrum shows too little, it comes from differences and residuals.
"""

from dataclasses import replace

import numpy as np

from noisyop._typing import Array
from noisyop.errors import Kind, Remark
from noisyop.linalg.threads import side_by_side
from noisyop.measurement.operators import MeasuredMatrix, column_norms
from noisyop.measurement.problem import DataSpectrum, InverseProblem, OperatorType
from noisyop.noise import whittle
from noisyop.noise.estimation import (
    DECISIVE,
    LEAST_SAMPLES,
    QUIET_SHARE,
    Sigma,
    fit_noise_spectrum,
    lead_of,
    noisy_share,
    sigma_from_differences,
    sigma_from_residuals,
    sigma_of_rounding,
)
from noisyop.noise.models import NoiseModel

LEAST_VARIANCE = 1e-14  # of the largest datum's square: rounding

_AGREEMENT = 1.3  # two estimates of a variance that are within this factor confirm each other
_CONTRADICTION = 2.0  # and within this one, neither overrules the other
_TOO_CLEAN = 1e-8  # a smaller variance may be the taper's leakage, or noise that was smoothed away
_NOTICEABLE = 1e-3  # noise, as a share of K's largest entry
_BLOCKED = 0.01  # of the largest power response
_LEAST_EFFECTIVE = 32  # data that share the variance. The spectrum of fewer is too erratic.
_LONG_RECORD = 512  # data. With fewer, the fit can take noise for a rough signal.
_VAST = 10.0  # the norm that K f would have if nothing in it cancelled, over that of g
_FINE_SCALES = "estimated from the fine scales"

_GUESS = Remark(
    Kind.NOISE_GUESSED,
    "These data cannot tell their noise from the signal, as happens if they are few or were "
    "smoothed. So the estimate of epsilon is a guess, and f may hold amplified noise, or be too "
    "smooth. Give epsilon, repeats or covariance.",
)
_ROUGH_OPERATOR = Remark(
    Kind.NOISE_GUESSED,
    "K is rough by nature, so its noise cannot be told from its detail. The estimate of delta is "
    "only an upper bound, and f may be far too smooth. Give delta.",
)
_MIXED_UNITS = Remark(
    Kind.NOISE_GUESSED,
    "Both the rows and the columns of K seem to have units of their own, which are hard to tell "
    "apart. The noise levels are a guess. Give delta, and epsilon for each datum, if you can.",
)


def estimate_noise(problem: InverseProblem[OperatorType]) -> InverseProblem[OperatorType]:
    """The problem with both noise models settled. The ``source`` of each says how."""
    problem = replace(problem, operator=_settle_operator_noise(problem))
    noise, spectrum = _check_stated(problem) if problem.noise.source else _estimate(problem)
    return replace(problem, noise=noise, spectrum=spectrum)


def estimate_spectrum(problem: InverseProblem[OperatorType]) -> InverseProblem[OperatorType]:
    """The problem with the spectrum of g fitted afresh, for a noise that has changed."""
    return replace(problem, spectrum=_check_stated(problem)[1])


def with_hidden_noise(
    problem: InverseProblem[OperatorType], f: Array
) -> InverseProblem[OperatorType] | None:
    """With more noise, if f is vast only so as to explain what K all but blocks. Otherwise None.

    A glitch or a loud stretch escapes the median of the differences, and a stated level. A mean
    square does count it, and the residuals of the next fit then show where it is.
    """
    values, g, noise = problem.operator.values, problem.g, problem.noise
    is_matrix = isinstance(problem.operator, MeasuredMatrix)
    gains = column_norms(values) if is_matrix else np.linalg.norm(values)
    if np.linalg.norm(gains * f.ravel()) <= _VAST * np.linalg.norm(g) or g.size < LEAST_SAMPLES:
        return None
    if is_matrix:
        level = sigma_from_residuals(problem.matrix, problem.on_rows(g))
    else:
        level = float(np.sqrt(np.mean(np.diff(g, 6, axis=int(np.argmax(g.shape))) ** 2) / 924))
    used = float(np.mean(noise.variance()))
    if not 0 < _CONTRADICTION**2 * used < level**2:
        return None
    even = NoiseModel.independent(noise.unit * level, _FINE_SCALES, noise.unit)
    problem = estimate_spectrum(replace(problem, noise=even))
    if noise.is_estimated:
        return problem
    raised = replace(noise, raised_by=noise.raised_by * level**2 / used, seen=noise.unit * level)
    return replace(problem, noise=raised)


def _settle_operator_noise(problem: InverseProblem[OperatorType]) -> OperatorType:
    operator = problem.operator
    (sigma, scales), noise = operator.sigma(), operator.noise
    if sigma is None or (not np.ndim(scales) and operator.is_rough(problem.g, sigma.sd)):
        source = "estimated as 0: K is too rough to tell noise from signal"
        noise = replace(noise, source=noise.source or source)
    elif not noise.source:
        noise = NoiseModel.independent(noise.unit * scales * sigma.sd, _FINE_SCALES, noise.unit)
        if sigma.is_bound and sigma.sd > _NOTICEABLE:
            noise = replace(noise, warnings=(_ROUGH_OPERATOR,))
    elif not np.ndim(scales):
        noise = _compare(noise, sigma._replace(sd=float(scales) * sigma.sd))
    return replace(operator, noise=noise)


def _estimate(problem: InverseProblem[OperatorType]) -> tuple[NoiseModel, DataSpectrum | None]:
    operator, scales = problem.operator.balance(problem.g)
    g, unit = problem.g / scales.rows, problem.noise.unit
    data, sigma = side_by_side(
        lambda: operator.periodogram(g), lambda: sigma_from_differences(g), g.size
    )
    fit, ambiguous = (
        (None, False) if data is None else fit_noise_spectrum(data, None, sigma.has_floor)
    )
    resolved = data is not None and fit is not None and _resolves_noise(data, fit)
    if (
        data
        and fit
        and (fit.colour or (resolved and sigma.has_floor and _is_reliable(data, fit, sigma)))
    ):
        sd, sure = max(fit.noise_variance, LEAST_VARIANCE) ** 0.5, resolved
        source = (
            "estimated from the spectrum of g" if fit.colour else f"{_FINE_SCALES} of g's spectrum"
        )
    else:
        bound, is_tight = operator.bound_data_noise(g)
        sd = min(sigma.sd or bound, bound) if bound < np.inf else sigma.sd
        confirmed = (
            resolved and fit is not None and _within(sd**2, fit.noise_variance, _CONTRADICTION)
        )
        sure = is_tight or (
            (operator.is_smoothing or confirmed) and sigma.has_floor and g.size >= LEAST_SAMPLES
        )
        source, fit = _FINE_SCALES, None
    # Smooth data that were rounded have runs of equal values, whose differences show no noise.
    rounding = sigma_of_rounding(problem.g)
    warnings = (_MIXED_UNITS,) if scales.both else () if sure and not ambiguous else (_GUESS,)
    noise = NoiseModel.independent(unit * np.maximum(sd * scales.rows, rounding), source, unit)
    noise = replace(noise, colour=_colour_of(fit), warnings=warnings)
    if data is None:
        return noise, None
    variance = max(sd**2, rounding**2, LEAST_VARIANCE)
    return noise, DataSpectrum(data.bins, fit or whittle.fit_whittle(data.bins, variance), variance)


def _check_stated(problem: InverseProblem[OperatorType]) -> tuple[NoiseModel, DataSpectrum | None]:
    """Find the colour of a stated noise, and raise its level where the data refute it."""
    operator, noise = problem.operator, problem.noise
    g = problem.g[operator.rows]
    variance = np.broadcast_to((noise.sd / noise.unit) ** 2, problem.g.shape)[operator.rows]
    if noise.sd.ndim:
        g, variance = whittle.fill_masked(g, variance)
    data, sigma = operator.periodogram(g), sigma_from_differences(g)
    if noise.correlation is None and operator.is_smoothing:
        noise = _compare(noise, sigma)
    if data is None:
        return noise, None
    bins, weights = data.bins, data.window**2 * variance
    stated = max(float(weights.sum() / np.sum(data.window**2)), LEAST_VARIANCE)
    is_erratic = bool(noise.sd.ndim) and weights.sum() ** 2 < _LEAST_EFFECTIVE * np.sum(weights**2)
    if noise.correlation is not None or is_erratic:
        return noise, DataSpectrum(bins, whittle.fit_whittle(bins, stated), stated)
    if colour := _colour_of_repeats(problem, data):
        fit = whittle.fit_whittle(bins, stated, colour.colour)
        return replace(noise, colour=colour, seen=None), DataSpectrum(bins, fit, stated)

    # If the differences confirm it too, the noise is white, and no colour need be tried.
    free = whittle.fit_whittle(bins, None)
    if not (_within(free.noise_variance, stated, _AGREEMENT) and _allows(sigma, free)):
        free = fit_noise_spectrum(data, None)[0]
    if not free.colour and _within(free.noise_variance, stated, _AGREEMENT):
        return noise, DataSpectrum(bins, free, stated)
    at_stated = fit_noise_spectrum(data, stated)[0]
    if not _refutes(data, free, at_stated, stated, sigma):
        noise = replace(
            noise, colour=_colour_of(at_stated), seen=None if at_stated.colour else noise.seen
        )
        return noise, DataSpectrum(bins, at_stated, stated)
    raised_by, seen = max(free.noise_variance / stated, 1.0), noise.unit * free.noise_variance**0.5
    if raised_by > 1 and not variance.any():  # no factor raises 0
        noise = replace(noise, added_variance=free.noise_variance)
    noise = replace(noise, colour=_colour_of(free), raised_by=raised_by, seen=seen)
    return noise, DataSpectrum(bins, free, raised_by * stated)


def _refutes(
    data: whittle.Periodogram,
    free: whittle.WhittleFit,
    at_stated: whittle.WhittleFit,
    stated: float,
    sigma: Sigma,
) -> bool:
    """Only what the operator cannot have passed may overrule the user."""
    bins, seen = data.bins, free.noise_variance
    return (
        _shows_where_blocked(bins, free)
        and not _within(seen, stated, _CONTRADICTION)
        and seen > 100 * LEAST_VARIANCE
        and (free.colour is not None or _allows(sigma, free))
        and lead_of(bins, free, at_stated) > DECISIVE
    )


def _resolves_noise(data: whittle.Periodogram, fit: whittle.WhittleFit) -> bool:
    enough = noisy_share(data.bins, fit) >= QUIET_SHARE and data.bins.evidence.sum() >= 6
    return bool(enough and fit.noise_variance >= _TOO_CLEAN)


def _is_reliable(data: whittle.Periodogram, white: whittle.WhittleFit, sigma: Sigma) -> bool:
    """Whether a fit of white noise is to be preferred to differences."""
    is_sharp = data.window.size >= _LONG_RECORD or _shows_where_blocked(data.bins, white)
    return is_sharp and _allows(sigma, white)


def _shows_where_blocked(bins: whittle.BinnedPeriodogram, fit: whittle.WhittleFit) -> bool:
    blocked = bins.power_response < _BLOCKED * bins.power_response.max()
    return noisy_share(bins, fit, blocked) >= QUIET_SHARE


def _allows(sigma: Sigma, white: whittle.WhittleFit) -> bool:
    """Differences bound white noise from above, give or take their own scatter."""
    return not sigma.sd or white.noise_variance < _CONTRADICTION * sigma.sd**2


def _colour_of_repeats(
    problem: InverseProblem[OperatorType], data: whittle.Periodogram
) -> whittle.WhittleFit | None:
    if not np.ptp(problem.repeats, axis=0).any():
        return None
    scaled: Array = problem.repeats / problem.noise.unit
    deviations = (scaled - scaled.mean(axis=0))[:, problem.operator.rows]
    window = whittle.taper(data.window.shape, start=True, end=True)
    scatter = whittle.Periodogram(data.grid, deviations, window, 0 * data.power_response)
    return _colour_of(fit_noise_spectrum(scatter, None)[0])


def _colour_of(fit: whittle.WhittleFit | None) -> whittle.WhittleFit | None:
    return fit if fit and fit.colour else None


def _compare(noise: NoiseModel, sigma: Sigma) -> NoiseModel:
    """Note the level that differences show, if it can be held against the stated one."""
    comparable = not noise.sd.ndim and sigma.is_white and sigma.sd > 1e-10
    return replace(noise, seen=noise.unit * sigma.sd) if comparable else noise


def _within(one: float, other: float, factor: float) -> bool:
    return 1 / factor < one / other < factor
