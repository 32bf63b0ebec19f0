"""Priors for f: independent Gaussian weights on atoms of unit norm, with log-normal variances."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import Chebyshev
from scipy.linalg import block_diag

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.linalg.reuse import reusable
from noisyop.wavelets.basis import Basis


class _Decay(NamedTuple):
    """The fall of the log variances in one octave."""

    smoothness: float  # the s that gives its mean
    sd: float


def _rough() -> _Decay:
    return _Decay(SETTINGS.rough_slope, SETTINGS.rough_slope_sd)


def _smooth() -> _Decay:
    return _Decay(SETTINGS.smooth_slope, SETTINGS.smooth_slope_sd)


@dataclass(frozen=True)
class Prior:
    """The weights have log variances ``mean + loadings @ theta``, for standard normal theta.

    The atoms are the first ``leading`` wavelets, then the rows of ``atoms``. Those are in
    coefficients, of which missing fine ones are zero.
    """

    leading: int
    atoms: Array
    scale: Array  # of each atom, in octaves
    mean: Array
    loadings: Array  # the size, a slope for each octave, then any deviations
    price: float = 0.0  # in log evidence, for what was taken from the data to build it

    @property
    def shared(self) -> int:
        """How many leading entries of theta mean the same in every prior: the size and slopes."""
        return 1 + int(np.ceil(self.scale.max()))

    def extended(self, rows: Array, log_variance_sd: float = 0.0) -> "Prior":
        """With further atoms, whose weights share a variance. Its log is normal, round 0."""
        if not len(rows):
            return self
        atoms = np.pad(self.atoms, ((0, 0), (0, rows.shape[1] - self.atoms.shape[1])))
        scale, mean = (np.pad(x, (0, len(rows))) for x in (self.scale, self.mean))
        shared = np.full((len(rows), int(log_variance_sd > 0)), log_variance_sd)
        loadings = block_diag(self.loadings, shared)
        return Prior(self.leading, np.vstack([atoms, rows]), scale, mean, loadings)

    def log_variances(self, theta: Array) -> Array:
        return np.asarray(self.mean + self.loadings @ theta)

    @cached_property
    def covariance(self) -> Array:
        """That of the log variances."""
        return np.asarray(self.loadings @ self.loadings.T)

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
    return np.hstack([matrix[:, :leading], matrix[:, : atoms.shape[1]] @ atoms.T])


def build_prior(make: Callable[[Basis, int], Prior], basis: Basis, level: int) -> Prior:
    """A study asks for the same priors again and again, but a large one is not worth its memory."""
    return (_kept if basis.dim(level) <= 512 else _shared)(make, basis, level)


def _make(make: Callable[[Basis, int], Prior], basis: Basis, level: int) -> Prior:
    return make(basis, level)


_kept, _shared = lru_cache(maxsize=12)(_make), reusable(_make)


def wavelets(basis: Basis, level: int) -> Prior:
    """The wavelets of V_level, with one variance a level."""
    scale = basis.levels[: basis.dim(level)].astype(float)
    return Prior(
        len(scale), np.empty((0, basis.size)), scale, *_power_law(scale, basis.d, _rough())
    )


def local_wavelets(basis: Basis, level: int) -> Prior:
    """Wavelets whose log variances deviate together where they overlap: for spikes and jumps."""
    plain = wavelets(basis, level)
    footprints = _unit_rows(np.abs(basis.synthesize(np.eye(plain.leading))))
    return _with_trend(basis, plain.atoms, plain.scale, _rough(), footprints @ footprints.T)


def cosines(basis: Basis, level: int) -> Prior:
    """The slowest cosines, as many as V_level has wavelets: for signals alike everywhere."""
    frequencies, radius = _slowest(np.indices(basis.shape, dtype=float), basis.dim(level))
    factors = zip(frequencies, basis.grid(), strict=True)
    waves = np.prod([np.cos(np.pi * np.outer(k, x)) for k, x in factors], axis=0)
    return _with_trend(basis, waves, _octaves(radius), _rough())


def tones(basis: Basis, level: int) -> Prior:
    """Periodic waves, with deviations that close frequencies share: for narrow-band signals."""
    frequencies, radius = _slowest(basis.frequencies(), basis.dim(level))
    phases = 2 * np.pi * frequencies.T @ np.reshape(basis.grid(), (basis.d, -1))
    waves = np.cos(phases - np.pi / 4)  # Hartley's real form of the Fourier basis
    closeness = np.exp(-np.abs(radius[:, None] - radius))
    return _with_trend(basis, waves, _octaves(2 * radius), _smooth(), closeness)


def tapered(basis: Basis, waves: Prior, sizes: Array) -> Iterator[Prior]:
    """These waves times a smooth envelope of the ``sizes``: for a curve that falls by decades.

    The envelope's log is a polynomial, and each coefficient pays as in Schwarz's criterion. Nothing
    comes if the envelope is nearly even.
    """
    if basis.d > 1 or basis.size < 8 * SETTINGS.envelope_degree:
        return
    x = np.arange(basis.size)
    envelope = np.exp(Chebyshev.fit(x, np.log(sizes), SETTINGS.envelope_degree)(x))
    if envelope.max() > 10 * envelope.min():
        atoms = basis.analyze(basis.synthesize(waves.atoms) * envelope / envelope.mean())
        yield replace(waves, atoms=atoms, price=SETTINGS.envelope_degree * np.log(basis.size) / 2)


def singular_vectors(basis: Basis, gram: Array) -> Prior:
    """The eigenvectors of K'K on a V_j: for signals that meet a source condition.

    Tied eigenvalues leave their vectors arbitrary, so they get one rank and thus one variance.
    """
    values, vectors = np.linalg.eigh(gram)
    logs = np.log(values.clip(1e-12 * values[-1] + 1e-300))
    ranks = (np.tanh((logs - logs[:, None]) / SETTINGS.tie).sum(axis=1) + len(logs) - 1) / 2
    scale = _octaves(ranks.clip(0) ** (1 / basis.d))
    return Prior(0, vectors.T, scale, *_power_law(scale, basis.d, _smooth()))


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
    deviations = [SETTINGS.trend_sd * (np.arange(len(scale)) >= count)[:, None]]
    if closeness is not None:
        local = np.linalg.cholesky(
            (1 - SETTINGS.own_share) * closeness + SETTINGS.own_share * np.eye(count)
        )
        deviations.append(np.pad(SETTINGS.local_sd * local, ((0, len(degrees)), (0, 0))))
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
    slopes = decay.sd**2 * SETTINGS.slope_memory ** np.abs(octaves[:, None] - octaves)
    slopes[:1, :1] = SETTINGS.first_slope_sd**2
    drift = np.clip(scale[:, None] - octaves, 0, 1) @ np.linalg.cholesky(slopes)
    mean = -(2 * decay.smoothness + d) * np.log(2) * scale
    return mean, np.c_[np.full(len(scale), SETTINGS.size_sd), drift]


def _unit_rows(matrix: Array) -> Array:
    return np.asarray(matrix / np.linalg.norm(matrix, axis=1, keepdims=True))
