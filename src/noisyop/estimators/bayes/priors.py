"""Priors for f: independent Gaussian weights on orthonormal atoms, with log-normal variances."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, wraps

import numpy as np

from noisyop.wavelets import Array, Basis

_SMOOTHNESS = 1.0  # the typical s
# Standard deviations of log variances:
_SIZE_SD = 10.0  # of them all: next to no information
_FIRST_SLOPE_SD = 5.0  # of the step down from the constant, which an offset can make large
_SLOPE_SD = 1.5  # of each later octave's decay
_LOCAL_SD = 2.0  # of one atom's own deviation
_SLOPE_MEMORY = 0.3  # the correlation of successive decays
_OWN_SHARE = 0.02  # of a deviation, that no neighbour shares


@dataclass(frozen=True)
class Prior:
    """The weights have log variances ``mean + loadings @ theta``, for standard normal theta.

    ``atoms`` holds each atom's wavelet coefficients in a row. None stands for the first wavelets.
    """

    atoms: Array | None
    scale: Array  # of each atom, in octaves
    mean: Array
    loadings: Array

    def design(self, matrix: Array) -> Array:
        """The matrix's action on the atoms."""
        return matrix[:, : len(self.mean)] if self.atoms is None else matrix @ self.atoms.T

    def coefficients(self, weights: Array) -> Array:
        """The leading wavelet coefficients of sums of atoms."""
        return weights if self.atoms is None else weights @ self.atoms


def _kept_if_small(make: Callable[[Basis, int], Prior]) -> Callable[[Basis, int], Prior]:
    """A study asks for the same priors again and again, but a large one is not worth its memory."""
    kept = lru_cache(maxsize=4)(make)

    @wraps(make)
    def prior(basis: Basis, level: int) -> Prior:
        return (kept if basis.dim(level) <= 512 else make)(basis, level)

    return prior


def wavelets(basis: Basis, level: int) -> Prior:
    """The wavelets of V_level, with one variance a level."""
    return _power_law(None, basis.levels[: basis.dim(level)].astype(float), basis.d)


@_kept_if_small
def local_wavelets(basis: Basis, level: int) -> Prior:
    """The same, with deviations that overlapping wavelets share: for spikes, jumps and edges."""
    footprints = _unit_rows(np.abs(basis.synthesize(np.eye(basis.dim(level)))))
    return _with_deviations(wavelets(basis, level), footprints @ footprints.T)


@_kept_if_small
def cosines(basis: Basis, level: int) -> Prior:
    """As many of the slowest cosines: for signals that are alike everywhere, periodic or not."""
    frequencies, radius = _slowest(np.indices(basis.shape, dtype=float), basis.dim(level))
    factors = zip(frequencies, basis.grid(), strict=True)
    waves = np.prod([np.cos(np.pi * np.outer(k, x)) for k, x in factors], axis=0)
    return _power_law(basis.analyze(_unit_rows(waves)), np.log2(1 + 2**0.5 * radius), basis.d)


@_kept_if_small
def tones(basis: Basis, level: int) -> Prior:
    """Periodic waves, with deviations that close frequencies share: for narrow-band signals."""
    frequencies, radius = _slowest(basis.frequencies(), basis.dim(level))
    phases = 2 * np.pi * frequencies.T @ np.reshape(basis.grid(), (basis.d, -1))
    waves = _unit_rows(np.cos(phases - np.pi / 4))  # Hartley's real form of the Fourier basis
    even = _power_law(basis.analyze(waves), np.log2(1 + 2**1.5 * radius), basis.d)
    return _with_deviations(even, np.exp(-np.abs(radius[:, None] - radius)))


def _slowest(grid: Array, count: int) -> tuple[Array, Array]:
    """The lowest frequencies of a grid, one a column, and their lengths."""
    frequencies = grid.reshape(len(grid), -1)
    radius = np.linalg.norm(frequencies, axis=0)
    order = np.argsort(radius, kind="stable")[:count]
    return frequencies[:, order], radius[order]


def _power_law(atoms: Array | None, scale: Array, d: int) -> Prior:
    """Log variances that are piecewise linear in the scale, with random slopes."""
    octaves = np.arange(np.ceil(scale.max()))
    slopes = _SLOPE_SD**2 * _SLOPE_MEMORY ** np.abs(octaves[:, None] - octaves)
    slopes[:1, :1] = _FIRST_SLOPE_SD**2
    drift = np.clip(scale[:, None] - octaves, 0, 1) @ np.linalg.cholesky(slopes)
    mean = -(2 * _SMOOTHNESS + d) * np.log(2) * scale
    return Prior(atoms, scale, mean, np.c_[np.full(len(scale), _SIZE_SD), drift])


def _with_deviations(prior: Prior, closeness: Array) -> Prior:
    correlation = (1 - _OWN_SHARE) * closeness + _OWN_SHARE * np.eye(len(closeness))
    local = _LOCAL_SD * np.linalg.cholesky(correlation)
    return replace(prior, loadings=np.c_[prior.loadings, local])


def _unit_rows(matrix: Array) -> Array:
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))
