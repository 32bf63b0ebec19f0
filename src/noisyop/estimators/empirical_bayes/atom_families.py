"""Families of sharp atoms: spikes, jumps or kinks, each at every sample."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.atom_search import Design
from noisyop.linalg.dense import transposed
from noisyop.linalg.reuse import reusable
from noisyop.wavelets.basis import Basis

_REACH = 4  # widths, at which the Gaussian is cut off
_TILE = 32  # places that one matrix product blurs


@dataclass(frozen=True)
class Family:
    """An atom at each sample, and the constant.

    The ``order`` is 0 for spikes, 1 for jumps and 2 for kinks: how often a spike is summed up. That
    spike is first blurred by a Gaussian of ``width`` samples, which the edges reflect.
    """

    shape: tuple[int, ...]
    order: int
    width: float = 0.0

    def design(self, sharp: Design) -> Design:
        """K's action on the atoms, from its action on the unblurred ones."""
        if not self.width:
            return sharp
        rows = sharp.rows
        for axis, side in enumerate(self.shape):
            layout, blurred = (math.prod(self.shape[:axis]), side, -1), np.empty(rows.shape)
            _blur(rows[:-1].reshape(layout), self.width, out=blurred[:-1].reshape(layout))
            blurred[-1], rows = rows[-1], blurred
        return Design(rows)

    def samples(self, atoms: list[int]) -> Array:
        """A row for each of these atoms."""
        size, index = math.prod(self.shape), np.array(atoms)
        rows = np.ones((len(index), 1))
        for places, side in zip(
            np.unravel_index(index % size, self.shape), self.shape, strict=True
        ):
            bells = _bells(places, np.arange(side), side, self.width)
            rows = (rows[:, :, None] * bells[:, None]).reshape(len(index), -1)
        for _ in range(self.order):
            rows = np.cumsum(rows, axis=1)
        constant = 1 if self.order else 1 / size
        return np.where(index[:, None] == size, constant, rows / _unit(self.order, size))


@reusable
def sharp_designs(K: Array, basis: Basis) -> tuple[Design, ...]:
    """K's action on the unblurred atoms of each order. An image has only spikes."""
    spikes = np.vstack([transposed(basis.synthesize(K)), np.zeros(len(K))])
    designs, of_constant = [spikes], spikes.sum(axis=0)
    spikes[-1] = of_constant / basis.size
    for order in (1, 2) if basis.d == 1 else ():
        design = designs[-1] / _unit(order, basis.size)
        for place in reversed(range(basis.size - 1)):  # ten times as fast as cumsum on this axis
            design[place] += design[place + 1]
        design[-1] = of_constant
        designs.append(design)
    return tuple(map(Design, designs))


def _unit(order: int, size: int) -> int:
    """So that a ramp rises by at most 1, and shares one prior with the constant."""
    return size if order == 2 else 1


def _blur(values: Array, width: float, out: Array) -> None:
    """Along the middle one of three axes."""
    side, reach = values.shape[1], math.ceil(_REACH * width)
    places = np.arange(side)
    for start in range(0, side, _TILE):
        own = np.s_[start : start + _TILE]
        near = np.s_[max(start - reach, 0) : start + _TILE + reach]
        np.matmul(_bells(places[own], places[near], side, width), values[:, near], out=out[:, own])


def _bells(centres: NDArray[np.intp], places: NDArray[np.intp], side: int, width: float) -> Array:
    """For each centre, the heights at these places of its bell and of that bell's reflection."""
    bell = _periodic_bell(2 * side, width)
    return np.asarray(bell[centres[:, None] - places] + bell[centres[:, None] + places + 1])


@lru_cache(maxsize=64)
def _periodic_bell(period: int, width: float) -> Array:
    spike = np.eye(1, period)[0]
    bell = gaussian_filter1d(spike, width, mode="wrap", truncate=_REACH) if width else spike
    return np.asarray(bell)
