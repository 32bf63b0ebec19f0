"""Noise levels from a single measurement: a smooth signal leaves little in high differences."""

import math
from typing import NamedTuple

import numpy as np

from noisyop._typing import Array
from noisyop.linalg.reuse import reusable

_MEDIAN_MODULUS = 0.6745  # of a standard normal variable
_MEDIAN_SINGULAR_VALUE = 0.808  # of an n x n matrix of them, over sqrt(n)
LEAST_SAMPLES = 8  # along some axis. Fewer have no fine scales, and are taken as exact.
_CORNER = 256  # rows and columns of a matrix that are looked at


class Level(NamedTuple):
    sd: float  # in effect an upper bound, since what is left of the signal adds to it
    is_noise: bool  # differences of all orders agree on it, as they do for white noise


def of_samples(values: Array) -> Level:
    """From the median modulus of differences along every axis, which ignores spikes and edges."""
    longest = max(values.shape)
    if longest < LEAST_SAMPLES:
        return Level(0.0, False)
    orders = [order for order in (2, 4, 6) if 4 * order <= longest]
    levels = []
    for order in orders:
        differences, gain = values, 1
        for axis in np.flatnonzero(np.array(values.shape) > 2 * order):
            differences = np.diff(differences, order, axis=int(axis))
            gain *= math.comb(2 * order, order)
        levels.append(float(np.median(np.abs(differences))) / _MEDIAN_MODULUS / math.sqrt(gain))
    agree = len(levels) == 3 and max(levels[1:]) < 1.15 * min(levels[1:]) + 1e-300
    return Level(levels[-1] if agree else min(levels), agree and levels[0] < 3 * levels[-1])


def of_matrix(K: Array) -> Level:
    """The same, checked against the singular values, for matrices that are rough but decay."""
    side = min(*K.shape, _CORNER)
    level = of_samples(K[:_CORNER, :_CORNER])
    if side < 16 or not level.sd:
        return level
    small = min(side, 128)
    singular_values = np.linalg.svd(K[:small, :small], compute_uv=False)
    bound = float(np.median(singular_values)) / _MEDIAN_SINGULAR_VALUE / math.sqrt(small)
    return Level(bound, False) if bound < 0.7 * level.sd else level


def is_all_noise(K: Array, sd: float) -> bool:
    """Whether noise of that level would explain the whole matrix, as it does a random design."""
    spread = K - K.mean()
    if spread.std() > 1.5 * sd:
        return False
    vector = np.ones(K.shape[1])
    for _ in range(10):
        vector = (spread @ vector) @ spread
        vector /= np.linalg.norm(vector) or 1
    return bool(np.linalg.norm(spread @ vector) < 1.5 * spread.std() * np.sqrt(K.shape).sum())


@reusable
def is_smoothing(K: Array, delta: float) -> bool:
    """Whether neighbouring rows are alike, so that g's differences hold little of the signal."""
    if len(K) < LEAST_SAMPLES:
        return False
    fine = np.mean(np.diff(K[:, :: -(-K.shape[1] // _CORNER)], 2, axis=0) ** 2) / 6
    return bool(fine - 1.2 * delta**2 < 0.15 * (np.mean(K**2) - delta**2))


def is_tall(K: Array) -> bool:
    """Whether enough data are left over, after any fit, to show their noise."""
    return bool(K.shape[0] >= K.shape[1] + LEAST_SAMPLES)


@reusable
def _left_vectors(K: Array) -> Array:
    return np.linalg.svd(K, full_matrices=False)[0]


def outside_range(K: Array, g: Array) -> float:
    """The level of g along the directions that K reaches least, whatever the order of the rows."""
    left = _left_vectors(K)
    reached = K.shape[1] if is_tall(K) else 3 * min(K.shape) // 4
    rest = g - left[:, :reached] @ (g @ left[:, :reached])
    return float(np.linalg.norm(rest) / math.sqrt(len(g) - reached))
