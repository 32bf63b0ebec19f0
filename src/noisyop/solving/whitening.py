"""Reduces uneven and correlated noise to the white noise of (1.1) and (1.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import cholesky, solve_triangular, toeplitz
from scipy.signal import lfilter

from noisyop._typing import Array
from noisyop.linalg.dense import triangle_of
from noisyop.linalg.reuse import reusable
from noisyop.measurement.kernels import MeasuredKernel
from noisyop.measurement.problem import InverseProblem

Problem = InverseProblem[Any]

_DOUBLE_COUNT = 0.5  # the most that operator noise, counted a second time, adds to a unit row
_SMOOTH_WAVES = 16
_SPARE_ROWS = 256
_PREDICTORS = 48  # earlier data, from which a coloured error is predicted
_NEARLY_EVEN = 1.5  # the ratio of row variances below which weighting gains nothing


@dataclass(frozen=True)
class WhiteSystem:
    """g = K f + noise, where all entries of K have the noise delta and all those of g epsilon."""

    K: Array
    g: Array
    delta: float
    epsilon: float
    # The part of each row's epsilon^2 that is operator noise, counted with the data's.
    folded: Array | float = 0.0
    log_determinant: float = 0.0  # of the weights
    # The factors that give K and g the user's units, as if the rows' weights had a mean of 1.
    K_unit: float = 1.0
    g_unit: float = 1.0


def needs_pilot(problem: Problem) -> bool:
    """Whether the noise of the rows depends on f in a way that the estimators do not know."""
    of_data = problem.noise.count or problem.noise.share
    return bool(of_data or (problem.operator.noise.sd.any() and not _is_white(problem)))


def whiten(problem: Problem, f: Array | None = None, doubt: float = 0.0) -> WhiteSystem:
    """Multiply K and g by C^(-1/2), where C is the covariance of g - K f.

    C is the data's own covariance, plus what K's noise adds. For a matrix that is the diagonal
    sum_j delta_ij^2 f_j^2. A kernel's error e adds T(f) e, with the convolution T(f) by f, and so
    ties all rows together.

    Parameters
    ----------
    problem : InverseProblem
    f : (n,) array or None
        A pilot estimate, if there is one yet.
    doubt : float
        The variance of each of its samples.
    """
    own = _data_variances(problem, f)
    if _is_white(problem):
        return _as_it_is(problem, float(np.sqrt(own[0])))
    if _has_kernel_error(problem) and f is not None:
        return _whiten_kernel_error(problem, f, doubt)
    energy = _first_energy(problem) if f is None else f**2 + doubt
    added = added_variances(problem, energy)
    if problem.noise.colour and problem.g.ndim == 1:
        return _whiten_colour(problem, own, added)
    if problem.noise.is_correlated:
        factor = _cholesky(_covariance(problem, own, added))
        white = _decorrelate(problem, partial(_solve_lower, factor), own)
        return replace(white, log_determinant=-float(np.log(factor.diagonal()).sum()))
    return _weigh_rows(problem, own, added, float(energy.sum()))


def residual_variances(problem: Problem, f: Array) -> Array:
    """Of each recorded row of g - K f, or 0 if neither has noise."""
    variances = _data_variances(problem, f) + added_variances(problem, f**2)
    return _floor(problem, variances) if variances.any() else variances


def _data_variances(problem: Problem, f: Array | None) -> Array:
    fitted = None if f is None else problem.on_record(problem.matrix @ f, 0.0)
    return problem.on_rows(problem.data_variance(fitted))


def added_variances(problem: Problem, energy: Array) -> Array:
    if not problem.operator.noise.sd.any():
        return np.zeros(len(problem.matrix))
    return np.asarray(problem.operator.added_variances(energy))


def _floor(problem: Problem, variances: Array) -> Array:
    """No row is taken as exact, which would make its weight infinite.

    The floor follows the size of the row, which may have a unit of its own.
    """
    if variances.all():
        return variances
    sizes = np.einsum("ij,ij->i", problem.matrix, problem.matrix)
    sizes = np.where(sizes > 0, sizes, sizes.max())
    typical = np.median((variances / sizes)[variances > 0]) if variances.any() else 0.0
    return np.where(variances > 0, variances, 1e-14 * (typical or 1e-14) * sizes)


def _has_kernel_error(problem: Problem) -> bool:
    return isinstance(problem.operator, MeasuredKernel) and bool(problem.operator.noise.sd.any())


def _is_white(problem: Problem) -> bool:
    uneven = problem.operator.noise.sd.ndim or problem.noise.variance().ndim
    return not (uneven or problem.noise.is_correlated or _has_kernel_error(problem))


def _as_it_is(problem: Problem, epsilon: float) -> WhiteSystem:
    K, delta = problem.matrix, float(np.sqrt(problem.operator.noise.variance()))
    return WhiteSystem(K, problem.on_rows(problem.g), delta, epsilon, **_units(problem, K))


def _weigh_rows(problem: Problem, own: Array, added: Array, energy: float) -> WhiteSystem:
    """Each row over its noise, the operator's included."""
    total, operator = _floor(problem, own + added), problem.operator
    is_kernel = isinstance(operator, MeasuredKernel)
    if not (is_kernel or operator.noise.sd.ndim) and total.max() < _NEARLY_EVEN * total.min():
        return _as_it_is(problem, float(np.sqrt(own.mean())))
    # The operator's mean level is passed on as well, so that columns of mere noise are not taken
    # for information.
    n, weights = problem.matrix.shape[1], total**-0.5
    delta = 0.0 if is_kernel else np.mean(added_variances(problem, np.ones(n) / n) / total) ** 0.5
    delta = min(delta, _DOUBLE_COUNT / np.sqrt(energy or 1))
    K, g = problem.matrix * weights[:, None], problem.on_rows(problem.g) * weights
    log_determinant = float(np.log(weights).sum())
    return WhiteSystem(
        K, g, float(delta), 1.0, added / total, log_determinant, **_units(problem, K)
    )


def _whiten_colour(problem: Problem, own: Array, added: Array) -> WhiteSystem:
    """Each datum less what those just before it predict, which takes time in proportion to them."""
    total, order = _floor(problem, own + added), min(_PREDICTORS, len(own) - 1)
    folded = float(np.mean(added / total))
    by_lag = (1 - folded) * problem.noise.by_lag((16 * _PREDICTORS,))[: order + 1]
    head = np.linalg.inv(np.linalg.cholesky(toeplitz(by_lag) + folded * np.eye(order + 1)))
    both = np.c_[problem.matrix, problem.on_rows(problem.g)] / np.sqrt(total)[:, None]
    white = lfilter(head[-1, ::-1], 1, both, axis=0)
    white[: order + 1] = head @ both[: order + 1]
    gains = np.pad(head.diagonal(), (0, len(own) - order - 1), "edge")
    K, log_determinant = white[:, :-1], float(np.log(gains / np.sqrt(total)).sum())
    return WhiteSystem(K, white[:, -1], 0.0, 1.0, folded, log_determinant, **_units(problem, K))


def _whiten_kernel_error(
    problem: InverseProblem[MeasuredKernel], f: Array, doubt: float
) -> WhiteSystem:
    kernel, noise = problem.operator, problem.noise
    doubts = np.full_like(f, doubt + 1e-10 * (f @ f))  # the last term keeps the matrix definite
    own, added = _data_variances(problem, f), added_variances(problem, doubts)
    circulant = kernel.outside == "periodic" and kernel.values.shape == kernel.shape
    if circulant and not (kernel.noise.sd.ndim or noise.sd.ndim or noise.is_correlated):
        independent = float(_floor(problem, own + added).mean())
        return _decorrelate(problem, _circulant_whitener(kernel, f, independent), own)
    variances = np.broadcast_to(kernel.noise.variance(), kernel.values.shape)
    root = kernel.jacobian(f) * np.sqrt(variances).ravel()
    covariance = _covariance(problem, own, added)
    covariance += root @ root.T
    return _decorrelate(problem, partial(_solve_lower, _cholesky(covariance)), own)


def _correlation(problem: Problem) -> Array | None:
    return problem.noise.correlation_matrix(problem.g[problem.operator.rows].shape)


def _covariance(problem: Problem, own: Array, added: Array) -> Array:
    """Of the rows: the data's own variances with their correlation, and independent ones added."""
    if (correlation := _correlation(problem)) is None:
        return np.diag(_floor(problem, own + added))
    sd = np.sqrt(_floor(problem, own))
    covariance: Array = correlation * np.outer(sd, sd)
    covariance[np.diag_indices_from(covariance)] += added
    return covariance


@reusable
def _cholesky(covariance: Array) -> Array:
    return np.asarray(cholesky(covariance, lower=True, check_finite=False))


@reusable
def _solve_lower(factor: Array, columns: Array) -> Array:
    return np.asarray(solve_triangular(factor, columns, lower=True, check_finite=False))


def _circulant_whitener(kernel: MeasuredKernel, f: Array, floor: float) -> Callable[[Array], Array]:
    shape, axes = kernel.shape, tuple(range(len(kernel.shape)))
    power = np.abs(np.fft.rfftn(f.reshape(shape), axes=axes)) ** 2
    scale = np.sqrt(floor + kernel.noise.variance() * power)[..., None]

    def whitener(columns: Array) -> Array:
        spectra = np.fft.rfftn(columns.reshape(*shape, -1), axes=axes)
        return np.fft.irfftn(spectra / scale, shape, axes).reshape(columns.shape)

    return whitener


def _decorrelate(problem: Problem, whitener: Callable[[Array], Array], own: Array) -> WhiteSystem:
    K, g = whitener(problem.matrix), whitener(problem.on_rows(problem.g)[:, None])[:, 0]
    folded = _folded_share(problem, whitener, own) if problem.operator.noise.sd.any() else 0.0
    return WhiteSystem(K, g, 0.0, 1.0, folded, **_units(problem, K))


def _folded_share(problem: Problem, whitener: Callable[[Array], Array], own: Array) -> float:
    """The operator's part of the whitened noise, in the directions that K reaches."""
    reached = whitener(problem.matrix[:, :: -(-problem.matrix.shape[1] // 64)])
    reached = reached / np.linalg.norm(reached, axis=0).clip(1e-300)
    correlation = _correlation(problem)
    root = np.eye(len(own)) if correlation is None else _cholesky(correlation)
    of_data = reached.T @ whitener(np.sqrt(own)[:, None] * root)
    return float(np.clip(1 - np.sum(of_data**2) / (np.sum(reached**2) or 1), 0, 1))


def _units(problem: Problem, K: Array) -> dict[str, float]:
    mean_weight = float(np.linalg.norm(K) / np.linalg.norm(problem.matrix))
    K_unit, g_unit = problem.operator.noise.unit, problem.noise.unit
    return {"K_unit": K_unit / mean_weight, "g_unit": g_unit / mean_weight}


def _first_energy(problem: Problem) -> Array:
    """The squares of an even f that is just large enough to give g."""
    moduli, n = np.abs(problem.matrix), problem.matrix.shape[1]
    squared_norm = moduli.sum(axis=0).max() * moduli.sum(axis=1).max()
    return np.full(n, np.sum(problem.g**2) / squared_norm / n)


def compress(system: WhiteSystem) -> WhiteSystem:
    """A tall system on the directions that K reaches, which hold all that g says about f.

    K's noise adds m delta^2 to each squared singular value, which is taken off. Where that is much
    of it, the datum is less sure and weighs less. A few further rows stand for the rest of g.
    """
    (m, n), triangle = system.K.shape, triangle_of(system.K, system.g)
    left, sigma, right = np.linalg.svd(triangle[:n, :n])
    of_noise = m * system.delta**2
    squares = sigma**2 - of_noise
    squares[squares < 3 * np.sqrt(n / m) * of_noise] = 0  # as far as chance spreads them
    K = np.divide(squares, sigma, out=0 * sigma, where=sigma > 0)[:, None] * right
    rest = np.full(min(m - n, _SPARE_ROWS), triangle[n, n] / np.sqrt(m - n))
    # The rows that are left out still count in the evidence, at the noise that they show.
    variance = max(rest[0] ** 2, system.epsilon**2, 1e-300)
    left_out = (m - n - len(rest)) * (rest[0] ** 2 / variance + np.log(variance)) / 2
    return replace(
        system,
        K=np.pad(K, ((0, len(rest)), (0, 0))),
        g=np.r_[triangle[:n, n] @ left, rest],
        log_determinant=system.log_determinant - float(left_out),
    )


def with_smooth_error(system: WhiteSystem, f: Array, share: float) -> WhiteSystem:
    """Whitened for a further error: K f times a smooth random curve of about this size.

    With g in place of K f, that error could follow the noise, and so seem likely.
    """
    m, noise = len(system.g), system.epsilon or 1e-12
    waves = np.cos(np.pi * np.outer((np.arange(m) + 0.5) / m, np.arange(1, _SMOOTH_WAVES + 1)))
    errors = share / np.sqrt(_SMOOTH_WAVES / 2) * (system.K @ f)[:, None] * waves
    directions, sizes, _ = np.linalg.svd(errors / noise, full_matrices=False)
    gains = 1 / np.hypot(1, sizes)
    K, g = (x - directions * (1 - gains) @ (directions.T @ x) for x in (system.K, system.g))
    return replace(system, K=K, g=g, log_determinant=system.log_determinant + np.log(gains).sum())
