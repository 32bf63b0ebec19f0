"""The signals that a study can name."""

import math
from collections.abc import Iterator
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.limits import SOURCE_LIMIT
from noisyop.operators.diagnostics import diagnose
from noisyop.operators.galerkin import BlockCirculant, GalerkinOperator
from noisyop.parameters import AtLeastOne, Place, Positive
from noisyop.registry.traits import declare
from noisyop.wavelets.basis import Basis

BUILT_IN = (
    "ball besov blocks bumps cusp dense density doppler file heavisine hills least_favourable "
    "phantom power_law ramp scale_free source sparse spectral tent"
)
FAMILIES = {"dense": ("dense", "spread"), "sparse": ("sparse", "spike")}  # how their names begin

_LEAST_GAMMA = 0.04  # so the logarithm at a whole s costs a slope under 2% of the bandwidth's
_POSITIONS = np.array([0.1, 0.13, 0.15, 0.23, 0.25, 0.40, 0.44, 0.65, 0.76, 0.78, 0.81])


def dense(basis: Basis, *, s: Positive, amplitude: Positive = 1.0) -> Array:
    """Least favourable in the dense region: every coefficient is +-amplitude 2^(-j(s + d/2))."""
    return _samples(
        basis,
        amplitude * _signs(np.arange(basis.size)) * 2.0 ** (-basis.levels * (s + basis.d / 2)),
    )


def sparse(basis: Basis, *, s: Positive, p: AtLeastOne, amplitude: Positive = 1.0) -> Array:
    """Least favourable in the sparse region: one coefficient a level, 2^(-j(s + d/2 - d/p))."""
    coefficients = np.zeros(basis.size)
    for level in range(basis.depth + 1):
        first = basis.dim(level - 1) if level else 0
        size = amplitude * 2.0 ** (-level * (s + basis.d / 2 - basis.d / p))
        coefficients[first + (basis.dim(level) - first) // 3] = size
    return _samples(basis, coefficients)


def besov(basis: Basis, *, s: Positive, p: AtLeastOne, amplitude: Positive = 1.0) -> Array:
    """Least favourable in both regions: the larger coefficient of ``dense`` and ``sparse``."""
    spread = basis.analyze(dense(basis, s=s, amplitude=amplitude).ravel())
    spikes = basis.analyze(sparse(basis, s=s, p=p, amplitude=amplitude).ravel())
    larger = np.where(np.abs(spikes) > np.abs(spread) * (1 + 1e-9), spikes, spread)
    return basis.synthesize(larger).reshape(basis.shape)


def ball(basis: Basis, *, s: Positive, p: AtLeastOne = 2.0, amplitude: Positive = 1.0) -> Array:
    """At each noise level, the worst of many signals in the Besov ball of radius ``amplitude``.

    Notes
    -----
    ``ball_members`` gives the signals. This is their envelope, from which the study is planned.
    """
    return besov(basis, s=s, p=p, amplitude=amplitude)


def least_favourable(basis: Basis, *, s: Positive, p: AtLeastOne = 2.0) -> Array:
    """Whichever signal is hardest under the study's operator, methods and loss.

    Notes
    -----
    A study replaces this name by that of the signal. With nothing known of these, it is ``besov``.
    """
    return besov(basis, s=s, p=p)


def ball_members(
    basis: Basis, max_level: int, *, s: float, p: float, amplitude: float
) -> Iterator[tuple[str, Array]]:
    """By name, the coefficients of ``dense`` and ``sparse``, and of each of their levels alone."""
    whole = {
        "dense": dense(basis, s=s, amplitude=amplitude),
        "sparse": sparse(basis, s=s, p=p, amplitude=amplitude),
    }
    spread, spikes = (basis.analyze(x.ravel()) / np.sqrt(basis.size) for x in whole.values())
    yield from zip(whole, (spread, spikes), strict=True)
    for level in range(1, max_level + 1):
        yield f"spread on level {level}", spread * (basis.levels == level)
        yield f"spike on level {level}", spikes * (basis.levels == level)


def spectral(basis: Basis, *, s: Positive, amplitude: Positive = 1.0) -> Array:
    """Least favourable among waves: the one of frequency k has the size amplitude |2k|^-(s + d/2).

    Notes
    -----
    It lies on the edge of the same ball as ``dense``, whose Fourier coefficients have chance sizes.
    Those make the bias of a method that filters frequencies ragged. The waves are Hartley's, and
    have fixed, irregular signs.
    """
    k = np.linalg.norm(basis.frequencies(), axis=0)
    return _sum_of_waves(basis, amplitude * np.maximum(2 * k, 1) ** -(s + basis.d / 2))


@declare(of_operator=True)
def power_law(
    K: GalerkinOperator, *, s: Positive, amplitude: Positive = 1.0, t: Positive | None = None
) -> Array:
    """Least favourable for a filter of frequencies: waves of size amplitude max(|k|, 1)^-(s + d/2).

    Notes
    -----
    Under a convolution of degree t with the eigenvalues sigma_k, |sigma_1 / sigma_k|^(1/t) stands
    for |k|, as in ``source``. Here sigma_1 is the largest but for the constant's. So neither the
    constant nor the waves below a knee of the spectrum stand out. Their bias would fall fast, and
    hide the rest from a fit, and from a rule that chooses its smoothing.
    """
    basis = K.basis
    k = np.linalg.norm(basis.frequencies(), axis=0)
    if isinstance(K, BlockCirculant) and K.symbol is not None and (t := t or K.t):
        sigma = np.abs(K.symbol[:])
        sizes = np.minimum(sigma / (sigma[k > 0].max() or 1), 1) ** (1 / t)
    else:
        sizes = 1 / np.maximum(k, 1)
    return _sum_of_waves(basis, amplitude * sizes ** (s + basis.d / 2))


def scale_free(basis: Basis, *, s: Positive, amplitude: Positive = 1.0) -> Array:
    """Least favourable for a smoother of any order: waves of size amplitude |k|^-(s + d/2).

    Notes
    -----
    A smoother of the next whole order m >= s has the squared bias h^2m times the sum of
    |k|^(gamma - d) up to k = 1/h, with gamma = 2 (m - s). That sum lacks the integral over the
    cell of k = 0, and so reaches its power very late. The first waves make up for it. For a whole
    s the integral diverges. They then hold most of the s-th derivative, as a Sobolev ball requires.
    """
    k, d, gamma = np.linalg.norm(basis.frequencies(), axis=0), basis.d, 2 * (math.ceil(s) - s)
    surface, radius = (2, 1 / 2) if d == 1 else (2 * np.pi, np.pi**-0.5)  # of that cell
    missing = surface * radius**gamma / max(gamma, _LEAST_GAMMA) / (2 * d)
    sizes = np.where(k == 1, np.sqrt(1 + missing), np.maximum(k, 1) ** -(s + d / 2)) * (k > 0)
    return _sum_of_waves(basis, amplitude * sizes)


def cusp(basis: Basis, *, s: Positive, at: Place = 0.5, amplitude: Positive = 1.0) -> Array:
    """Least favourable at a point and in the sup norm: |x - at|^s near ``at``, and periodic.

    Notes
    -----
    It is three times as steep on one side, so that it has no more smoothness if s is even. Its tip
    lies on the nearest sample, since a grid that missed it would hide a growing share of the bias.
    """
    tip = (basis.sample_at(at) + 0.5) / basis.shape[0]
    offsets = np.pi * ((np.array(basis.grid()) - tip) % 1)
    distance = np.linalg.norm(np.sin(offsets), axis=0)
    side = np.sin(2 * offsets[0]) / (2 * distance.clip(1e-300))  # the cosine of the direction
    return np.asarray(amplitude * (2 * distance) ** s * (1 + side / 2))


def density(
    basis: Basis, *, s: Positive, of: Literal["scale_free", "cusp"] | None = None, at: Place = 0.5
) -> Array:
    """A least favourable signal, moved and scaled to a probability density of at least 0.1.

    Notes
    -----
    ``of`` names that signal. A study takes the one that suits its loss.
    """
    shape = cusp(basis, s=s, at=at) if of == "cusp" else scale_free(basis, s=s)
    shape -= shape.mean()
    return np.asarray(1 + 0.9 * shape / -shape.min())


def _sum_of_waves(basis: Basis, sizes: Array) -> Array:
    """Each wave's sign follows from its frequency, so that every grid samples the same function."""
    places = np.ravel_multi_index(basis.frequencies().astype(int), (2**20,) * basis.d, mode="wrap")
    waves = np.fft.fftn(sizes * _signs(places))
    return np.asarray(waves.real - waves.imag)


@declare(of_operator=True)
def source(
    K: GalerkinOperator, *, s: Positive, amplitude: Positive = 1.0, t: Positive | None = None
) -> Array:
    """Least favourable under the source condition f = (K'K)^(s/2t) w, for any operator.

    Notes
    -----
    f is the sum of +-amplitude (sigma_k / sigma_1)^((s + d/2) / t) v_k, over K's singular values
    sigma_k and right singular vectors v_k. So w has about the same energy on each octave of k. The
    degree t is by default the one that K declares, or else it is measured. If K is severely
    ill-posed, k^(-1/d) stands for (sigma_k / sigma_1)^(1/t).
    """
    basis = K.basis
    if basis.size > 2**SOURCE_LIMIT:
        most = SOURCE_LIMIT // basis.d
        raise InputError(f"it needs the operator's whole SVD. Set resolution to {most} or less.")
    diagnosis = None if (t := t or K.t) else diagnose(K)
    t = diagnosis.measured_t if diagnosis else t
    if not (diagnosis and diagnosis.severity) and (t or 0) < 0.05:
        raise InputError("it needs an ill-posed operator. Choose another signal.")
    _, sigma, vectors = np.linalg.svd(K.block(basis.depth))
    signs = np.where(
        vectors @ _signs(np.arange(basis.size)) < 0, -1, 1
    )  # LAPACK's own are arbitrary
    decay, ranks = s + basis.d / 2, np.arange(1.0, len(sigma) + 1)
    sizes = amplitude * ((sigma / sigma[0]) ** (decay / t) if t else ranks ** (-decay / basis.d))
    return _samples(basis, (signs * sizes) @ vectors)


def _signs(places: ArrayLike) -> Array:
    """A fixed sign for each whole number, in no pattern and from no random generator."""
    index = np.asarray(places, dtype=np.uint64)
    return np.where((index * index * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(63), -1.0, 1.0)


def _samples(basis: Basis, coefficients: Array) -> Array:
    return np.asarray(np.sqrt(basis.size) * basis.synthesize(coefficients).reshape(basis.shape))


def tent(basis: Basis, *, steepness: Positive = 30.0) -> Array:
    """The spike of section 6.2, max(1 - 30 |x - 1/2|, 0). A cone for d = 2."""
    # Sampled at k / n, so that the tip is a sample.
    offsets = [x - 0.5 / n - 0.5 for x, n in zip(basis.grid(), basis.shape, strict=True)]
    return np.asarray(np.maximum(1 - steepness * np.linalg.norm(offsets, axis=0), 0))


def hills(basis: Basis) -> Array:
    """Smooth: two Gaussian hills, along the diagonal for d = 2."""
    x = np.array(basis.grid())
    wide, narrow = (np.sum((x - centre) ** 2, axis=0) for centre in (0.35, 0.7))
    return np.asarray(np.exp(-wide / (2 * 0.08**2)) + 0.6 * np.exp(-narrow / (2 * 0.05**2)))


def ramp(basis: Basis) -> Array:
    """Smooth, but non-zero at the boundary and not periodic: exp(x) - 1/2 + sin(7x) / 5."""
    x = np.mean(basis.grid(), axis=0)
    return np.asarray(np.exp(x) - 0.5 + np.sin(7 * x) / 5)


@declare(only_d=2)
def phantom(basis: Basis) -> Array:
    """An image with edges, for d = 2: a shaded ellipse that holds a disc and a rectangle."""
    x, y = basis.grid()
    body = ((x - 0.5) / 0.42) ** 2 + ((y - 0.5) / 0.34) ** 2 < 1
    disc = np.hypot(x - 0.35, y - 0.45) < 0.12
    bar = (np.abs(x - 0.68) < 0.07) & (np.abs(y - 0.52) < 0.17)
    return np.asarray(body * (0.4 + 0.3 * y) + 0.5 * disc - 0.35 * bar)


@declare(only_d=1)
def blocks(basis: Basis) -> Array:
    """Piecewise constant, with eleven jumps."""
    heights = np.array([4, -5, 3, -4, 5, -4.2, 2.1, 4.3, -3.1, 2.1, -4.2])
    return np.asarray((basis.grid()[0][:, None] > _POSITIONS) @ heights)


@declare(only_d=1)
def bumps(basis: Basis) -> Array:
    """Eleven narrow peaks."""
    heights = np.array([4, 5, 3, 4, 5, 4.2, 2.1, 4.3, 3.1, 5.1, 4.2])
    widths = np.array([5, 5, 6, 10, 10, 30, 10, 10, 5, 8, 5]) / 1000
    return np.asarray((1 + np.abs(basis.grid()[0][:, None] - _POSITIONS) / widths) ** -4 @ heights)


@declare(only_d=1)
def heavisine(basis: Basis) -> Array:
    """A sine with two jumps."""
    x = basis.grid()[0]
    return np.asarray(4 * np.sin(4 * np.pi * x) - np.sign(x - 0.3) - np.sign(0.72 - x))


@declare(only_d=1)
def doppler(basis: Basis) -> Array:
    """An oscillation that quickens towards 0."""
    x = basis.grid()[0]
    return np.asarray(np.sqrt(x * (1 - x)) * np.sin(2.1 * np.pi / (x + 0.05)))


def file(basis: Basis, *, path: str, select: str = "") -> Array:
    """The samples in a file. ``select`` names the variable, sheet or column."""
    from noisyop.io.read import read  # the readers take longer to import than most jobs run

    return read(f"{path}:{select}" if select else path, "series").values.squeeze()
