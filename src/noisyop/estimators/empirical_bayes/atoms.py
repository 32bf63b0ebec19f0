"""Atoms: spikes, peaks, steps and kinks, at any place and of any width.

An atom is a profile of unit sum that is summed up along the axis ``order`` times: not at all for a
spike or a peak, once for a step, and twice for a kink. An image has spikes and Gaussian peaks.
"""

import math
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.settings import SETTINGS

Indices = NDArray[np.intp]

# The profiles: a single sample, two neighbours that share it, and bells. The first four bells have
# the line shapes of thermal motion, of a finite lifetime, of both, and of a slit. The others have a
# tail to the right or to the left, and rise at once (a decay) or smoothly (a skewed peak).
ON_SAMPLE, BETWEEN, GAUSSIAN, LORENTZIAN, VOIGT, TRIANGULAR = range(6)
DECAYS, SKEWED = (6, 7), (8, 9)
BELLS = GAUSSIAN, LORENTZIAN, VOIGT, TRIANGULAR, *DECAYS, *SKEWED
KINDS = (  # a name, an order and a profile
    ("spike", 0, ON_SAMPLE),
    ("spike", 0, BETWEEN),
    *(("peak", 0, bell) for bell in BELLS),
    ("step", 1, ON_SAMPLE),
    ("step", 1, BETWEEN),
    ("step", 1, GAUSSIAN),
    ("kink", 2, BETWEEN),
)
ORDER, PROFILE = (np.array([kind[k] for kind in KINDS]) for k in (1, 2))
FAMILY = ORDER + ((ORDER > 0) | (PROFILE >= GAUSSIAN))  # spikes, peaks, steps and kinks, from 0
STEP = KINDS.index(("step", 1, BETWEEN))
PEAKS = {bell: KINDS.index(("peak", 0, bell)) for bell in BELLS}
FULL_WIDTH = math.sqrt(8 * math.log(2))  # at half the height, over a Gaussian's deviation
NARROWEST = 0.5  # such a deviation, in samples. A narrower bell is a spike
WIDTH_RATIO = 1.6  # from one bell of the dictionary to the next
_GAMMA_WIDTH = 3.395  # of u^2 exp(-u), at half its height
# Each profile's centre of mass from its top, and its deviation, both in widths.
_DECAY, _GAMMA = FULL_WIDTH / math.log(2), FULL_WIDTH / _GAMMA_WIDTH
_CENTRE = np.array([0, 0, 0, 0, 0, 0, _DECAY, -_DECAY, _GAMMA, -_GAMMA])
_SPREAD = np.array([1, 1, 1, 1, 1, 1, _DECAY, _DECAY, 3**0.5 * _GAMMA, 3**0.5 * _GAMMA])
_STEP = 1e-6  # of a difference quotient
_REACH = 4  # deviations, at which the dictionary's bells are cut off


class Atoms(NamedTuple):
    """``parameters`` has a last axis more than ``kinds``: the place, then the log of the width."""

    kinds: Indices
    parameters: Array

    def take(self, which: Any) -> "Atoms":
        return Atoms(self.kinds[which], self.parameters[which])

    @staticmethod
    def joined(*parts: "Atoms") -> "Atoms":
        kinds, parameters = map(np.concatenate, zip(*parts, strict=True))
        return Atoms(kinds, parameters)


class AtomSpace:
    """All atoms on a grid of this shape, with their prior."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape, self.d, self.size = shape, len(shape), math.prod(shape)
        self.kinds = np.flatnonzero((ORDER == 0) & (PROFILE <= GAUSSIAN) | (self.d == 1))
        self.low = np.r_[np.zeros(self.d), math.log(NARROWEST)]
        self.high = np.r_[np.subtract(shape, 1), math.log(max(max(shape) / 8, 1))]
        # Places and log widths are uniform. A normal law of these deviations has that density.
        self.ranges = self.high - self.low + np.r_[np.ones(self.d), 0]
        free = np.c_[np.tile(PROFILE[:, None] > ON_SAMPLE, self.d), PROFILE >= GAUSSIAN]
        self.prior_sd: Array = free * self.ranges / math.sqrt(2 * math.pi)
        # The prior's mass for a weight near its own size, and for one sample as the place.
        self.log_masses = -np.log(SETTINGS.weight_spread * self.size ** (PROFILE == ON_SAMPLE))
        self._points = np.indices(shape, float).reshape(self.d, -1)

    def none(self) -> Atoms:
        return Atoms(np.empty(0, np.intp), np.empty((0, self.d + 1)))

    def samples(self, atoms: Atoms) -> Array:
        """A row for each atom."""
        kinds, parameters = atoms.kinds.ravel(), atoms.parameters.reshape(-1, self.d + 1)
        offsets, profile = self._points - parameters[:, :-1, None], PROFILE[kinds]
        rows = np.empty((len(kinds), self.size))
        if (sharp := profile < GAUSSIAN).any():
            rows[sharp] = np.maximum(1 - np.abs(offsets[sharp]), 0).prod(axis=1)
        for bell in BELLS:
            if (own := profile == bell).any():
                rows[own] = self._bells(bell, offsets[own], np.exp(parameters[own, -1:]))
        for order in 1, 2:
            if (own := ORDER[kinds] >= order).any():
                rows[own] = rows[own].cumsum(axis=1)
        return rows.reshape(*atoms.kinds.shape, self.size)

    def moments(self, atoms: Atoms) -> tuple[Array, Array]:
        """Each profile's centre of mass, and its deviation. That of a sharp one is taken as 0.5."""
        profile = PROFILE[atoms.kinds]
        widths = np.where(profile >= GAUSSIAN, np.exp(atoms.parameters[..., -1]), NARROWEST)
        shifts = widths * _CENTRE[profile]
        return atoms.parameters[..., :-1] + shifts[..., None], widths * _SPREAD[profile]

    def with_moments(self, kinds: Indices, centre: Array, spread: Array | float) -> Array:
        """The parameters of the atoms of these kinds that have them."""
        widths = spread / _SPREAD[PROFILE[kinds]]
        places = centre - (widths * _CENTRE[PROFILE[kinds]])[:, None]
        return np.column_stack([places, np.log(widths)])

    def tangents(self, atoms: Atoms) -> Array:
        """For each atom its samples, and then their slope in each parameter."""
        steps = _STEP * np.eye(self.d + 2, self.d + 1, -1)
        kinds = np.repeat(atoms.kinds[..., None], self.d + 2, axis=-1)
        rows = self.samples(Atoms(kinds, atoms.parameters[..., None, :] + steps))
        rows[..., 1:, :] -= rows[..., :1, :]
        rows[..., 1:, :] *= 1 / _STEP
        return rows

    def distortions(self, atoms: Atoms, weights: Array) -> Array:
        """Rows whose sums with standard normal numbers are how real bells differ from these.

        A bell b of the height h has the rows sqrt(h b) cos(pi j F) / j, where F rises from 0 to 1
        with the sum of sqrt(b). They start at j = 2, since the first two change its size and place.
        """
        is_bell = (PROFILE[atoms.kinds] >= GAUSSIAN) & (self.d == 1)
        kinds, parameters = atoms.take(is_bell)
        peaks = np.array([PEAKS[bell] for bell in PROFILE[kinds]], np.intp)
        roots = np.sqrt(self.samples(Atoms(peaks, parameters)))[:, None]
        shares = (roots.cumsum(axis=-1) - roots / 2) / roots.sum(axis=-1, keepdims=True)
        j = np.arange(2, 2 + SETTINGS.distortions)[:, None]
        rows = roots * roots.max(axis=-1, keepdims=True) * np.cos(np.pi * j * shares) / j
        rows *= SETTINGS.distortion * weights[is_bell, None, None]
        rows[ORDER[kinds] > 0] = rows[ORDER[kinds] > 0].cumsum(axis=-1)
        return np.asarray(rows).reshape(-1, self.size)

    @cached_property
    def dictionary(self) -> Atoms:
        """Where a search starts: sharp atoms on every sample, and Gaussians a width apart."""
        return Atoms.joined(*self._families).take(self._by_place)

    @cached_property
    def log_cells(self) -> Array:
        """The share of its kind's prior that each atom of the dictionary stands for."""
        of_width = math.log(min(math.log(WIDTH_RATIO) / self.ranges[-1], 1))
        shares = [
            of_width * (PROFILE[x.kinds] == GAUSSIAN) - math.log(len(x.kinds))
            for x in self._families
        ]
        return np.asarray(np.concatenate(shares)[self._by_place])

    def images(self, matrix: Array) -> Array:
        """The matrix's action on each atom of the dictionary, one a row."""
        sharp = [np.ascontiguousarray(matrix.T)]
        for _ in range(2 * (self.d == 1)):
            sharp.append(np.cumsum(sharp[-1][::-1], axis=0)[::-1])
        return np.vstack([*sharp, self._sparse_bells @ sharp[0]])[self._by_place]

    def _bells(self, profile: int, offsets: Array, widths: Array) -> Array:
        """Each has its top at the offset 0, and is as wide as a Gaussian of that deviation."""
        if profile == GAUSSIAN:
            heights = np.exp(-np.minimum(np.sum(offsets**2, axis=1) / widths**2 / 2, 100))
            return np.asarray(heights / (math.sqrt(2 * math.pi) * widths) ** self.d)
        if profile == VOIGT:  # the pseudo-Voigt profile, with half of its sum in each part
            parts = [self._bells(x, offsets, widths) for x in (GAUSSIAN, LORENTZIAN)]
            return (parts[0] + parts[1]) / 2
        full = FULL_WIDTH * widths
        lags = offsets[:, 0] * (-1 if profile in (DECAYS[1], SKEWED[1]) else 1)
        if profile == LORENTZIAN:
            heights = 2 / math.pi / (1 + 4 * (lags / full) ** 2)
        elif profile == TRIANGULAR:
            heights = np.maximum(1 - np.abs(lags) / full, 0)
        elif profile in DECAYS:
            first = lags[:, :1] % 1  # the first lag after the onset, and the height just before it
            total = first + np.exp2(-first / full) / (1 - np.exp2(-1 / full))
            heights = full / total * (1 + lags).clip(0, 1) * np.exp2(-(lags / full).clip(0, 100))
        else:  # the gamma density of shape 3
            u = (2 + _GAMMA_WIDTH * lags / full).clip(0, 100)
            heights = _GAMMA_WIDTH * u**2 * np.exp(-u) / 2
        return np.asarray(heights / full)

    @cached_property
    def _families(self) -> list[Atoms]:
        def family(kind: int, places: Array, log_width: float) -> Atoms:
            parameters = np.c_[places, np.full(len(places), log_width)]
            return Atoms(np.full(len(places), kind), parameters)

        sharp = [KINDS.index(("spike", 0, ON_SAMPLE))]
        sharp += [KINDS.index(x) for x in (("step", 1, ON_SAMPLE), ("kink", 2, BETWEEN))]
        found = [family(kind, self._points.T, 0.0) for kind in sharp if kind in self.kinds]
        for log_width in np.arange(0, self.high[-1] + 1e-9, math.log(WIDTH_RATIO)):
            axes = [np.linspace(0, n - 1, math.ceil(n / math.exp(log_width))) for n in self.shape]
            places = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, self.d)
            found.append(family(PEAKS[GAUSSIAN], places, log_width))
        return found

    @cached_property
    def _by_place(self) -> Indices:
        return np.argsort(Atoms.joined(*self._families).parameters[:, 0], kind="stable")

    @cached_property
    def _sparse_bells(self) -> Any:
        blocks = []
        for bells in (x for x in self._families if PROFILE[x.kinds[0]] == GAUSSIAN):
            for start in range(0, len(bells.kinds), 256):
                rows = self.samples(bells.take(slice(start, start + 256)))
                rows[rows < math.exp(-(_REACH**2) / 2) * rows.max()] = 0
                blocks.append(sparse.csr_array(rows))
        return sparse.vstack(blocks, format="csr")


@lru_cache(maxsize=4)
def atom_space(shape: tuple[int, ...]) -> AtomSpace:
    return AtomSpace(shape)
