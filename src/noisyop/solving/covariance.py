"""Correlated errors in the data."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.io.arrays import as_array
from noisyop.linalg.reuse import reusable
from noisyop.remarks import Kind, Remark
from noisyop.solving.noise_levels import NoiseLevel
from noisyop.solving.problem import Repeats

_PRINTED = 1e-3  # what rounding to a few digits may do to a correlation
_SINGULAR = 1e-10  # of the correlation's largest eigenvalue


def correlated_level(covariance: Any, data: Repeats, epsilon: Any) -> NoiseLevel:
    """The noise of the data's mean, from the covariance of one measurement."""
    if epsilon is not None:
        raise InputError("covariance takes the place of epsilon. Give only one of them.")
    matrix, m = as_array(covariance, "covariance"), data.mean.size
    if matrix.shape != (m, m):
        raise InputError(
            f"covariance has shape {matrix.shape}, but g has {m} entries. Give an {m} x {m} "
            "matrix or, for independent errors, their standard deviations as epsilon."
        )
    if (least := matrix.diagonal().min()) <= 0:
        raise InputError(
            f"covariance has the variance {least:g} in row {matrix.diagonal().argmin() + 1}. "
            "Give every datum a positive one, or remove that row."
        )
    sd = np.sqrt(matrix.diagonal())
    of_mean = sd.reshape(data.mean.shape) / np.sqrt(len(data.values))
    if np.count_nonzero(matrix) == m:
        return NoiseLevel.given(of_mean, "from the covariance")
    correlation, warnings = _definite(matrix / sd / sd[:, None])
    origin = "from the covariance, with its correlations"
    return NoiseLevel(of_mean, origin, warnings=warnings, correlation=correlation)


@reusable
def _definite(correlation: Array) -> tuple[Array, tuple[Remark, ...]]:
    """A direction without variance would count as exact. It is given the variance of one datum."""
    if np.abs(correlation - correlation.T).max() > _PRINTED:
        raise InputError("covariance is not symmetric. Give the whole matrix, not a triangle.")
    correlation = (correlation + correlation.T) / 2
    least = _SINGULAR * np.abs(correlation).sum(axis=0).max()
    if not lapack.dpotrf(correlation - least * np.eye(len(correlation)))[1]:
        return correlation, ()
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -_PRINTED * np.sqrt(len(values)):
        raise InputError(
            f"covariance is not positive semidefinite: as a correlation matrix it has the "
            f"eigenvalue {values[0]:.3g}. Check its entries."
        )
    void = values < max(least, -2 * values[0])  # rounding errs as far upwards as downwards
    text = (
        f"The covariance is singular: {void.sum()} of its {len(values)} directions have no "
        "variance. They were given that of a single datum, so that none counts as exact."
    )
    repaired = (vectors * np.where(void, 1, values)) @ vectors.T
    return repaired, (Remark(Kind.NOISE_GUESSED, text),)
