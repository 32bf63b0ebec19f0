"""Priors for f: independent Gaussian weights on orthonormal atoms, with log-normal variances."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from noisyop.wavelets import Array, Basis

_SIZE_SD = 10.0  # of the log variance at the coarsest scale: next to no information
_SMOOTHNESS = 1.0  # the typical s
_SLOPE_SD, _SLOPE_MEMORY = 1.5, 0.7  # of the decay per octave, and from one octave to the next
_LOCAL_SD, _OWN_SHARE = 2.0, 0.02  # of the local deviation, and the share that no neighbour has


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


def wavelets(basis: Basis, level: int) -> Prior:
    """The wavelets of V_level, with one variance a level."""
    return _power_law(None, basis.levels[: basis.dim(level)].astype(float), basis.d)


@lru_cache(maxsize=2)
def local_wavelets(basis: Basis, level: int) -> Prior:
    """The same, with deviations that overlapping wavelets share: for spikes, jumps and edges."""
    even, dim = wavelets(basis, level), basis.dim(level)
    footprints = np.abs(basis.synthesize(np.eye(dim)))
    footprints /= np.linalg.norm(footprints, axis=1, keepdims=True)
    correlation = (1 - _OWN_SHARE) * footprints @ footprints.T + _OWN_SHARE * np.eye(dim)
    local = _LOCAL_SD * np.linalg.cholesky(correlation)
    return Prior(None, even.scale, even.mean, np.c_[even.loadings, local])


@lru_cache(maxsize=2)
def cosines(basis: Basis, level: int) -> Prior:
    """As many of the slowest cosines: for signals that are alike everywhere, periodic or not."""
    frequencies = np.indices(basis.shape).reshape(basis.d, -1)
    radius = np.linalg.norm(frequencies, axis=0)
    slowest = np.argsort(radius, kind="stable")[: basis.dim(level)]
    waves = np.prod(
        [
            np.cos(np.pi * np.outer(k[slowest], x))
            for k, x in zip(frequencies, basis.grid(), strict=True)
        ],
        axis=0,
    )
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    return _power_law(basis.analyze(waves), np.log2(1 + np.sqrt(2) * radius[slowest]), basis.d)


def _power_law(atoms: Array | None, scale: Array, d: int) -> Prior:
    """Log variances that are piecewise linear in the scale, with slopes that drift slowly."""
    octaves = np.arange(np.ceil(scale.max()))
    slopes = _SLOPE_SD**2 * _SLOPE_MEMORY ** np.abs(octaves[:, None] - octaves)
    drift = np.clip(scale[:, None] - octaves, 0, 1) @ np.linalg.cholesky(slopes)
    mean = -(2 * _SMOOTHNESS + d) * np.log(2) * scale
    return Prior(atoms, scale, mean, np.c_[np.full(len(scale), _SIZE_SD), drift])
