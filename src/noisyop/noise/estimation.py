"""Estimates of the noise in a single measurement: from differences, residuals or the spectrum.

benchmarks/noise.py measures how often the thresholds here find a colour, rightly and wrongly.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from noisyop._typing import Array
from noisyop.linalg.dense import triangle_of
from noisyop.linalg.fft import crop, laplacian_spectrum
from noisyop.linalg.reuse import reusable
from noisyop.noise.whittle import (
    BinnedPeriodogram,
    Periodogram,
    WhittleFit,
    fit_all_colours,
    fit_whittle,
)

MEDIAN_MODULUS = 0.6745  # of a standard normal variable
LEAST_SAMPLES = 8  # along some axis. Fewer have no fine scales, and are taken as exact.
DECISIVE = 8.0  # a lead in log posterior that settles a choice between two spectra
QUIET_SHARE = 0.1  # of the frequencies, at which noise must dominate to be measured

_MEDIAN_SINGULAR_VALUE = 0.808  # of an n x n matrix of standard normals, over sqrt(n)
_CORNER = 256  # rows and columns of a matrix that are looked at
_ROUGH = 0.4  # a bound under this share of the differences' level shows that they are not noise
_LEAST_LEAD = 24.0  # in log likelihood of differences, of which about every third is independent
_LIKELY = 4.0  # the lead that coloured noise needs over white
_IMPLAUSIBLE_RISE = 10.0  # of a signal's spectrum, from its least value at lower frequencies
# A smooth signal could pass for coloured noise as a whole, but nobody measures noise alone. Where
# no white noise shows, the evidence is thinner, and more of the power must be left to the signal.
_LEAST_SIGNAL = {True: 3.0, False: 100.0}
_STEADY = 0.75  # the median modulus over what a normal variable of that variance would have


class Sigma(NamedTuple):
    sd: float  # in effect an upper bound, since what is left of the signal adds to it
    is_white: bool = False  # differences of all orders agree on it
    has_floor: bool = False  # the highest order gains little, so it is not just a smooth signal's
    is_bound: bool = False  # the values are rough, and their noise may be far smaller


def sigma_from_differences(values: Array) -> Sigma:
    """Estimate the standard deviation of white noise on a smooth signal.

    Differences of order k cancel the signal and keep the noise, whose variance they multiply by
    binom(2k, k) for each axis. Their median modulus, for k = 2, 4 and 6, ignores spikes and edges.
    The estimate is far too low if neighbouring errors are correlated: see `fit_noise_spectrum`.

    Parameters
    ----------
    values : array
        Equally spaced samples, with any number of axes.
    """
    longest = max(values.shape)
    if longest < LEAST_SAMPLES:
        return Sigma(0.0)
    sds = []
    for order in [order for order in (2, 4, 6) if 4 * order <= longest]:
        differences, growth = values, 1
        for axis in np.flatnonzero(np.array(values.shape) > 2 * order):
            differences = np.diff(differences, order, axis=int(axis))
            growth *= math.comb(2 * order, order)
        sds.append(float(np.median(np.abs(differences))) / MEDIAN_MODULUS / math.sqrt(growth))
    agree = len(sds) == 3 and max(sds[1:]) < 1.15 * min(sds[1:]) + 1e-300
    has_floor = len(sds) < 3 or sds[2] >= 0.6 * sds[1]
    return Sigma(sds[-1] if agree else min(sds), agree and sds[0] < 3 * sds[-1], has_floor)


def sigma_of_rounding(values: Array) -> float:
    """q / sqrt(12) if the values were rounded to multiples of q, as by a converter. Otherwise 0.

    That shows in many distinct values, most of which lie the least distance q from the next.
    """
    gaps = np.diff(np.unique(values.ravel()[:: -(-values.size // 2**16)]))
    is_lattice = len(gaps) >= LEAST_SAMPLES and np.median(gaps) < 1.5 * gaps.min()
    has_runs = np.mean(np.diff(values.ravel()) == 0) > 0.1 if is_lattice else False
    return float(gaps.min()) / math.sqrt(12) if has_runs else 0.0


def sigma_of_matrix(K: Array) -> Sigma:
    """Estimate the noise in the entries of an (m, n) matrix from differences in a corner.

    A matrix can be rough and yet have singular values that decay. Their median then bounds the
    noise, since that of an n x n matrix of noise is 0.808 sigma sqrt(n) (Marchenko and Pastur).
    """
    side = min(*K.shape, _CORNER)
    sigma = sigma_from_differences(K[:_CORNER, :_CORNER])
    if side < 16 or not sigma.sd:
        return sigma
    if (bound := _bound_by_singular_values(K[:128, :128])) < _ROUGH * sigma.sd:
        return Sigma(bound, is_bound=True)
    small = min(side, 128)
    singular_values = np.linalg.svd(K[:small, :small], compute_uv=False)
    bound = float(np.median(singular_values)) / _MEDIAN_SINGULAR_VALUE / math.sqrt(small)
    return Sigma(bound) if bound < 0.7 * sigma.sd else sigma


def _bound_by_singular_values(K: Array) -> float:
    """Each singular value of K + delta B is about delta times that of B, or more.

    Those of a matrix that is nearly square scatter widely at the end, and are left out.
    """
    noise = np.random.default_rng(0).standard_normal(K.shape)
    count = min(*K.shape, max(K.shape) - 4)
    own, of_noise = (np.linalg.svd(each, compute_uv=False)[:count] for each in (K, noise))
    return float(np.min(own / of_noise))


def is_rough(K: Array, g: Array, sd: float) -> bool:
    """Whether a tall K fits g far too well to have noise of that size.

    The residual's variance is at least delta^2 |f|^2, and |f| is at least |g| over K's norm.
    """
    if not is_tall(K) or not sd or sd < _ROUGH * np.median(np.abs(K)) / 10:
        return False
    return bool(sigma_from_residuals(K, g) * np.linalg.norm(K) < _ROUGH * sd * np.linalg.norm(g))


class GrowingNoise(NamedTuple):
    """A standard deviation of factor * level^power, where ``level`` is the local mean modulus."""

    power: float
    factor: float
    level: Array


def find_growing_noise(values: Array) -> GrowingNoise | None:
    """Noise that grows with the values: as their root, like that of counts, or in proportion.

    Differences of order 4 along the last axis are fitted with a Laplace law of each power. One
    must lead even noise clearly, leave noise well below the values, and be white: order 6 agrees.
    """
    if values.shape[-1] < 4 * LEAST_SAMPLES or values.min() < 0:
        return None
    lines = values.reshape(-1, values.shape[-1])
    lines = lines[:: -(-len(lines) // _CORNER), : 2**18]
    level = uniform_filter1d(lines, 5)[:, 3:-3]
    fourth, sixth = (
        np.abs(np.diff(lines, 4)[:, 1:-1]) / 70**0.5,
        np.abs(np.diff(lines, 6)) / 924**0.5,
    )
    live = level > 1e-6 * level.max()
    if live.sum() < 3 * LEAST_SAMPLES or not fourth[live].any():
        return None
    level, fourth, sixth = level[live], fourth[live], sixth[live]
    costs = {
        p: len(level) * np.log(np.mean(fourth / level**p)) + p * np.log(level).sum()
        for p in (0, 0.5, 1)
    }
    power = min(costs, key=costs.__getitem__)
    factor, higher = (
        float(np.mean(x / level**power)) * (np.pi / 2) ** 0.5 for x in (fourth, sixth)
    )
    relative = factor * np.quantile(level, 0.9) ** (power - 1)  # to the larger values
    is_steady = np.median(fourth / level**power) > _STEADY * MEDIAN_MODULUS * factor  # no mere jump
    if (
        costs[0] - costs[power] < _LEAST_LEAD
        or not is_steady
        or higher < 0.85 * factor
        or not 1e-3 < relative < 0.25
    ):
        return None
    return GrowingNoise(power, factor, np.maximum(uniform_filter1d(values, 5), level.min()))


def sigma_from_residuals(K: Array, g: Array) -> float:
    """Estimate the noise of g, of shape (m,), along the directions that K reaches least.

    For a tall (m, n) matrix this is |g - K f| / sqrt(m - n) at the least-squares f. Otherwise the
    last quarter of the singular vectors stand in. The order of the rows does not matter.
    """
    if is_tall(K):
        some = np.s_[:: max(len(K) // (64 * K.shape[1] + 4096), 1)]  # enough of the rows
        return float(
            abs(triangle_of(K[some], g[some])[-1, -1]) / (len(g[some]) - K.shape[1]) ** 0.5
        )
    left, reached = _left_singular_vectors(K), 3 * min(K.shape) // 4
    rest = g - left[:, :reached] @ (g @ left[:, :reached])
    return float(np.linalg.norm(rest) / math.sqrt(len(g) - reached))


def is_tall(K: Array) -> bool:
    """Whether enough data are left over, after any fit, to show their noise."""
    return bool(K.shape[0] >= K.shape[1] + LEAST_SAMPLES)


def is_all_noise(K: Array, sd: float) -> bool:
    """Whether noise of that size would explain the whole matrix, as it does a random design."""
    K = K[:: max(K.size // 2**22, 1)]
    spread = K - K.mean()
    if spread.std() > 1.5 * sd:
        return False
    vector = np.ones(K.shape[1])
    for _ in range(10):  # the power method
        vector = (spread @ vector) @ spread
        vector /= np.linalg.norm(vector) or 1
    return bool(np.linalg.norm(spread @ vector) < 1.5 * spread.std() * np.sqrt(K.shape).sum())


def fit_noise_spectrum(
    data: Periodogram, variance: float | None, has_floor: bool = True
) -> tuple[WhittleFit, bool]:
    """Choose between white and coloured noise, by Whittle's likelihood.

    A colour must fit clearly better, leave most of the data's power to the signal, be spread evenly
    over the record, and reach frequencies at which the operator could hardly have passed it.

    Parameters
    ----------
    data : Periodogram
        Of g, with the operator's power response.
    variance : float or None
        That of the noise, if it is known.
    has_floor : bool
        Whether differences of g show any white noise.

    Returns
    -------
    fit : WhittleFit
    ambiguous : bool
        Whether what looks like coloured noise might as well be signal.
    """
    bins = data.bins
    white = fit_whittle(bins, variance)
    rivals = sorted(fit_all_colours(bins, variance), key=lambda fit: fit.cost)
    for rival in rivals[:3]:
        lead = lead_of(bins, rival, white)
        # An image has streaks and grain that the model lacks, and any further term fits some.
        if len(bins.frequencies) > 1 and has_floor and white.cost < 1.25 * rival.cost:
            break
        if (
            _signal_to_noise(bins, rival) < _LEAST_SIGNAL[has_floor]
            or _rise_as_signal(bins, rival) < _IMPLAUSIBLE_RISE
        ):
            continue
        # No measurement is free of noise, so where no white noise shows, a colour needs less.
        if (lead > _LIKELY and _is_steady(data, rival)) or (lead > 0 and not has_floor):
            return rival, lead < DECISIVE
    return white, False


def lead_of(bins: BinnedPeriodogram, fit: WhittleFit, rival: WhittleFit) -> float:
    """In log posterior. It is discounted where the fit is poor, as for a rugged spectrum."""
    return (rival.cost - fit.cost) / max(2 * fit.cost / len(bins.share), 1.0)


def noisy_share(bins: BinnedPeriodogram, fit: WhittleFit, among: Array | bool = True) -> float:
    """The share of all frequencies at which noise dominates, counting only those ``among``."""
    signal = bins.power_response * fit.signal(bins.frequencies)
    return float(bins.share @ (among * (fit.noise(bins.frequencies) > 3 * signal)))


@reusable
def _left_singular_vectors(K: Array) -> Array:
    return np.linalg.svd(K, full_matrices=False)[0]


def _signal_to_noise(bins: BinnedPeriodogram, fit: WhittleFit) -> float:
    """In power. It is infinite for a record that is known to be noise alone."""
    signal = bins.share @ (bins.power_response * fit.signal(bins.frequencies))
    return float(signal / (fit.noise_variance or 1e-300)) if bins.power_response.any() else np.inf


def _rise_as_signal(bins: BinnedPeriodogram, fit: WhittleFit) -> float:
    """By how much the spectrum of f would have to rise, were the coloured noise part of K f."""
    if not bins.power_response.any():
        return np.inf
    frequencies = bins.frequencies
    response = np.maximum(bins.power_response, 1e-30 * bins.power_response.max())
    signal, coloured = fit.signal(frequencies), fit.coloured_noise(frequencies)
    shows = 2 * coloured > response * signal + fit.noise(frequencies)
    order = np.argsort(laplacian_spectrum(frequencies))
    as_signal = (signal + coloured / response)[order]
    return float(
        np.max(as_signal / np.minimum.accumulate(as_signal), where=shows[order], initial=1)
    )


def _is_steady(data: Periodogram, fit: WhittleFit) -> bool:
    """Whether what a fit calls coloured noise is spread evenly, unlike lines and edges."""
    frequencies = data.grid.frequencies()
    total = data.power_response * fit.signal(frequencies) + fit.noise(frequencies)
    part = data.grid.filter(
        data.window * data.records[0], fit.coloured_noise(frequencies) / total**1.5
    )
    part = crop(part, data.window.shape)[data.window > 0.7]
    return bool(np.median(np.abs(part)) > _STEADY * MEDIAN_MODULUS * np.sqrt(np.mean(part**2)))
