"""Reduces uneven and correlated noise to the white noise of (1.1) and (1.2)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from noisyop._typing import Array
from noisyop.linalg.reuse import reusable
from noisyop.solving.system import LinearSystem

_LEAST_COUNT = 0.25  # as a variance, so that an empty channel is not taken as exact
_DOUBLE_COUNT = 0.5  # the most that operator noise, counted a second time, adds to a unit row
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
    log_gain: float = 0.0  # the log determinant of the weights
    # The factors that give K and g the user's units, as if the rows' weights had a mean of 1.
    K_unit: float = 1.0
    g_unit: float = 1.0


def needs_pilot(system: LinearSystem) -> bool:
    """Whether the noise of the rows depends on f in a way that the estimators do not know."""
    return bool(system.count or (system.delta.any() and not _is_white(system)))


def whitened(system: LinearSystem, f: Array | None = None, doubt: float = 0.0) -> WhiteSystem:
    """For a pilot estimate f, if there is one yet, whose samples have the variance ``doubt``."""
    if _is_white(system):
        return _unweighted(system, float(system.epsilon))
    if system.convolution and system.delta.any() and f is not None:
        return _without_kernel_error(system, f, doubt)
    energy = _first_energy(system) if f is None else f**2 + doubt
    own, added = data_variances(system, f), operator_variances(system, energy)
    if system.correlation is not None:
        factor = _factor(_covariance(system, own, added))
        white = _decorrelated(system, partial(_divided, factor), own)
        return replace(white, log_gain=-float(np.log(factor.diagonal()).sum()))
    return _weighted(system, own, added, float(energy.sum()))


def data_variances(system: LinearSystem, f: Array | None) -> Array:
    variances = np.broadcast_to(system.epsilon**2, system.g.shape)
    if system.count and f is not None:
        # A fit that dips would earn its rows more weight and dip further, so the counts bound it.
        variances = np.maximum((system.K @ f + system.background) * system.count, 0.7 * variances)
    return np.maximum(variances, _LEAST_COUNT * system.count**2)


def operator_variances(system: LinearSystem, energy: Array) -> Array:
    """What the operator's noise adds to each row, given the squares of f."""
    if not system.delta.any():
        return np.zeros(len(system.g))
    if system.convolution:
        variances = np.broadcast_to(system.delta**2, system.convolution.kernel.shape)
        return system.sensitivity(energy) @ variances.ravel()
    return np.asarray(np.broadcast_to(system.delta**2, system.K.shape) @ energy)


def floored(system: LinearSystem, variances: Array) -> Array:
    """No row is taken as exact, which would make its weight infinite.

    The floor follows the size of the row, which may have a unit of its own.
    """
    if variances.all():
        return variances
    sizes = np.einsum("ij,ij->i", system.K, system.K)
    sizes = np.where(sizes > 0, sizes, sizes.max())
    typical = np.median((variances / sizes)[variances > 0]) if variances.any() else 0.0
    return np.where(variances > 0, variances, 1e-14 * (typical or 1e-14) * sizes)


def _is_white(system: LinearSystem) -> bool:
    uneven = system.count or system.delta.ndim or system.epsilon.ndim
    tied = system.correlation is not None or (system.convolution and system.delta.any())
    return not (uneven or tied)


def _unweighted(system: LinearSystem, epsilon: float) -> WhiteSystem:
    return WhiteSystem(system.K, system.g, float(system.delta), epsilon, **_units(system, system.K))


def _weighted(system: LinearSystem, own: Array, added: Array, energy: float) -> WhiteSystem:
    """Each row over its noise, the operator's included."""
    total = floored(system, own + added)
    if not (system.convolution or system.delta.ndim) and total.max() < _NEARLY_EVEN * total.min():
        return _unweighted(system, float(np.sqrt(own.mean())))
    # The operator's mean level is passed on as well, so that columns of mere noise are not taken
    # for information.
    weights = total[:, None] ** -0.5
    delta = 0.0 if system.convolution else np.sqrt(np.mean((system.delta * weights) ** 2))
    delta = min(delta, _DOUBLE_COUNT / np.sqrt(energy or 1))
    K, g, log_gain = system.K * weights, system.g * weights[:, 0], float(np.log(weights).sum())
    return WhiteSystem(K, g, float(delta), 1.0, added / total, log_gain, **_units(system, K))


def _without_kernel_error(system: LinearSystem, f: Array, doubt: float) -> WhiteSystem:
    """A kernel's error e adds T(f) e to the residual, which ties all its rows together."""
    assert system.convolution is not None
    kernel = system.convolution.kernel
    doubts = np.full_like(f, doubt + 1e-10 * (f @ f))  # the last term keeps the matrix definite
    own, added = data_variances(system, f), operator_variances(system, doubts)
    circulant = system.convolution.mode == "periodic" and kernel.shape == system.data_shape
    if circulant and not (system.delta.ndim or system.epsilon.ndim) and system.correlation is None:
        independent = float(floored(system, own + added).mean())
        return _decorrelated(system, _circulant_whitener(system, f, independent), own)
    root = system.sensitivity(f) * np.broadcast_to(system.delta, kernel.shape).ravel()
    covariance = _covariance(system, own, added)
    covariance += root @ root.T
    return _decorrelated(system, partial(_divided, _factor(covariance)), own)


def _covariance(system: LinearSystem, own: Array, added: Array) -> Array:
    """Of the rows: the data's own variances with their correlation, and independent ones added."""
    if system.correlation is None:
        return np.diag(floored(system, own + added))
    covariance: Array = system.correlation * np.outer(np.sqrt(own), np.sqrt(own))
    covariance[np.diag_indices_from(covariance)] += added
    return covariance


@reusable
def _factor(covariance: Array) -> Array:
    return np.asarray(cholesky(covariance, lower=True, check_finite=False))


@reusable
def _divided(factor: Array, columns: Array) -> Array:
    return np.asarray(solve_triangular(factor, columns, lower=True, check_finite=False))


def _circulant_whitener(system: LinearSystem, f: Array, floor: float) -> Callable[[Array], Array]:
    shape, axes = system.shape, tuple(range(len(system.shape)))
    power = np.abs(np.fft.rfftn(f.reshape(shape), axes=axes)) ** 2
    scale = np.sqrt(floor + system.delta**2 * power)[..., None]

    def whiten(columns: Array) -> Array:
        spectra = np.fft.rfftn(columns.reshape(*shape, -1), axes=axes)
        return np.fft.irfftn(spectra / scale, shape, axes).reshape(columns.shape)

    return whiten


def _decorrelated(
    system: LinearSystem, whiten: Callable[[Array], Array], own: Array
) -> WhiteSystem:
    K, g = whiten(system.K), whiten(system.g[:, None])[:, 0]
    folded = _folded_share(system, whiten, own) if system.delta.any() else 0.0
    return WhiteSystem(K, g, 0.0, 1.0, folded, **_units(system, K))


def _folded_share(system: LinearSystem, whiten: Callable[[Array], Array], own: Array) -> float:
    """The operator's part of the whitened noise, in the directions that K reaches."""
    reached = whiten(system.K[:, :: -(-system.K.shape[1] // 64)])
    reached /= np.linalg.norm(reached, axis=0).clip(1e-300)
    root = np.eye(len(own)) if system.correlation is None else _factor(system.correlation)
    of_data = reached.T @ whiten(np.sqrt(own)[:, None] * root)
    return float(np.clip(1 - np.sum(of_data**2) / (np.sum(reached**2) or 1), 0, 1))


def _units(system: LinearSystem, K: Array) -> dict[str, float]:
    mean_weight = float(np.linalg.norm(K) / np.linalg.norm(system.K))
    return {"K_unit": system.K_unit / mean_weight, "g_unit": system.g_unit / mean_weight}


def _first_energy(system: LinearSystem) -> Array:
    """The squares of an even f that is just large enough to give g."""
    moduli, n = np.abs(system.K), system.K.shape[1]
    squared_norm = moduli.sum(axis=0).max() * moduli.sum(axis=1).max()
    return np.full(n, system.g @ system.g / squared_norm / n)
