"""Priors for f: independent Gaussian weights on atoms of unit norm, with log-normal variances."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, wraps
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from noisyop._typing import Array
from noisyop.linalg.reuse import reusable
from noisyop.wavelets.basis import Basis


class _Decay(NamedTuple):
    """The fall of the log variances in one octave."""

    smoothness: float  # the s that gives its mean
    sd: float


_ROUGH, _SMOOTH = _Decay(1.0, 1.5), _Decay(2.5, 3.0)
# Standard deviations of log variances:
_SIZE_SD = 10.0  # of them all: next to no information
_FIRST_SLOPE_SD = 5.0  # of the step down from the constant, which an offset can make large
_TREND_SD = 4.0  # of the polynomials' deviation, so that a periodic signal can do without them
_LOCAL_SD = 2.0  # of one atom's own deviation
_SLOPE_MEMORY = 0.3  # the correlation of successive decays
_OWN_SHARE = 0.02  # of a deviation, that no neighbour shares
_TIE = 0.1  # eigenvalues whose logarithms are this close share their rank


@dataclass(frozen=True)
class Prior:
    """The weights have log variances ``mean + loadings @ theta``, for standard normal theta.

    The atoms are the first ``leading`` wavelets, then the rows of ``atoms`` (in coefficients).
    """

    leading: int
    atoms: Array
    scale: Array  # of each atom, in octaves
    mean: Array
    loadings: Array  # the size, a slope for each octave, then any deviations

    def log_variances(self, theta: Array) -> Array:
        return np.asarray(self.mean + self.loadings @ theta)

    def design(self, matrix: Array) -> Array:
        """The matrix's action on the atoms."""
        return _design(matrix, self.leading, self.atoms)

    def coefficients(self, weights: Array) -> Array:
        """The wavelet coefficients of sums of atoms."""
        coefficients = weights[..., self.leading :] @ self.atoms
        coefficients[..., : self.leading] += weights[..., : self.leading]
        return coefficients


@reusable
def _design(matrix: Array, leading: int, atoms: Array) -> Array:
    return np.hstack([matrix[:, :leading], matrix @ atoms.T])


def _kept_if_small(make: Callable[[Basis, int], Prior]) -> Callable[[Basis, int], Prior]:
    """A study asks for the same priors again and again, but a large one is not worth its memory."""
    kept, shared = lru_cache(maxsize=4)(make), reusable(make)

    @wraps(make)
    def prior(basis: Basis, level: int) -> Prior:
        return (kept if basis.dim(level) <= 512 else shared)(basis, level)

    return prior


def wavelets(basis: Basis, level: int) -> Prior:
    """The wavelets of V_level, with one variance a level."""
    scale = basis.levels[: basis.dim(level)].astype(float)
    return Prior(len(scale), np.empty((0, basis.size)), scale, *_power_law(scale, basis.d, _ROUGH))


@_kept_if_small
def local_wavelets(basis: Basis, level: int) -> Prior:
    """The same, with deviations that overlapping wavelets share: for spikes, jumps and edges."""
    plain = wavelets(basis, level)
    footprints = _unit_rows(np.abs(basis.synthesize(np.eye(plain.leading))))
    return _with_trend(basis, plain.atoms, plain.scale, _ROUGH, footprints @ footprints.T)


@_kept_if_small
def cosines(basis: Basis, level: int) -> Prior:
    """As many of the slowest cosines: for signals that are alike everywhere."""
    frequencies, radius = _slowest(np.indices(basis.shape, dtype=float), basis.dim(level))
    factors = zip(frequencies, basis.grid(), strict=True)
    waves = np.prod([np.cos(np.pi * np.outer(k, x)) for k, x in factors], axis=0)
    return _with_trend(basis, waves, _octaves(radius), _ROUGH)


@_kept_if_small
def tones(basis: Basis, level: int) -> Prior:
    """Periodic waves, with deviations that close frequencies share: for narrow-band signals."""
    frequencies, radius = _slowest(basis.frequencies(), basis.dim(level))
    phases = 2 * np.pi * frequencies.T @ np.reshape(basis.grid(), (basis.d, -1))
    waves = np.cos(phases - np.pi / 4)  # Hartley's real form of the Fourier basis
    closeness = np.exp(-np.abs(radius[:, None] - radius))
    return _with_trend(basis, waves, _octaves(2 * radius), _SMOOTH, closeness)


def singular_vectors(basis: Basis, gram: Array) -> Prior:
    """The eigenvectors of K'K on a V_j: for signals that meet a source condition.

    Tied eigenvalues leave their vectors arbitrary, so they get one rank and thus one variance.
    """
    values, vectors = np.linalg.eigh(gram)
    logs = np.log(values.clip(1e-12 * values[-1] + 1e-300))
    ranks = (np.tanh((logs - logs[:, None]) / _TIE).sum(axis=1) + len(logs) - 1) / 2
    scale = _octaves(ranks.clip(0) ** (1 / basis.d))
    atoms = np.pad(vectors.T, ((0, 0), (0, basis.size - len(gram))))
    return Prior(0, atoms, scale, *_power_law(scale, basis.d, _SMOOTH))


def _octaves(half_waves: Array) -> Array:
    """The level of the wavelets that oscillate as fast."""
    return np.asarray(np.log2(1 + 2**0.5 * half_waves))


def _slowest(grid: Array, count: int) -> tuple[Array, Array]:
    """The lowest frequencies of a grid, one a column, and their lengths."""
    frequencies = grid.reshape(len(grid), -1)
    radius = np.linalg.norm(frequencies, axis=0)
    order = np.argsort(radius, kind="stable")[:count]
    return frequencies[:, order], radius[order]


def _with_trend(
    basis: Basis, waves: Array, scale: Array, decay: _Decay, closeness: Array | None = None
) -> Prior:
    """Wavelets or waves with the given scales, and polynomials that free the signal's ends.

    Periodic atoms alone give both ends one value, and cosines alone give them the slope 0.
    """
    polynomials, degrees = _polynomials(basis)
    count, scale = len(scale), np.r_[scale, degrees]
    mean, loadings = _power_law(scale, basis.d, decay)
    deviations = [_TREND_SD * (np.arange(len(scale)) >= count)[:, None]]
    if closeness is not None:
        local = np.linalg.cholesky((1 - _OWN_SHARE) * closeness + _OWN_SHARE * np.eye(count))
        deviations.append(np.pad(_LOCAL_SD * local, ((0, len(degrees)), (0, 0))))
    atoms = basis.analyze(_unit_rows(np.vstack([waves, polynomials])))
    return Prior(count - len(waves), atoms, scale, mean, np.hstack([loadings, *deviations]))


def _polynomials(basis: Basis) -> tuple[Array, Array]:
    """The centred monomials of degrees 1 and 2 that the grid can show, and their degrees."""
    centred = np.reshape(basis.grid(), (basis.d, -1)) - 0.5
    powers = [axes for n in (1, 2) for axes in combinations_with_replacement(range(basis.d), n)]
    values = np.array([centred[list(axes)].prod(axis=0) for axes in powers])
    values -= values.mean(axis=1, keepdims=True)
    shown = np.abs(values).max(axis=1) > 1e-9
    return values[shown], np.array([len(axes) for axes in powers], dtype=float)[shown]


def _power_law(scale: Array, d: int, decay: _Decay) -> tuple[Array, Array]:
    """The mean and loadings of log variances, piecewise linear in the scale with random slopes."""
    octaves = np.arange(np.ceil(scale.max()))
    slopes = decay.sd**2 * _SLOPE_MEMORY ** np.abs(octaves[:, None] - octaves)
    slopes[:1, :1] = _FIRST_SLOPE_SD**2
    drift = np.clip(scale[:, None] - octaves, 0, 1) @ np.linalg.cholesky(slopes)
    mean = -(2 * decay.smoothness + d) * np.log(2) * scale
    return mean, np.c_[np.full(len(scale), _SIZE_SD), drift]


def _unit_rows(matrix: Array) -> Array:
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))
