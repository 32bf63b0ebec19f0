"""Finite differences of several orders, and the Gaussian prior that penalizes them.

The axes of f are the last ones, so that a stack of several goes through at once.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from noisyop._typing import Array

Term = tuple[int, ...]  # the axes along which differences are taken in turn, as negative numbers
ORDERS = {1: 4, 2: 2, 3: 2}  # by dimension, as many as earn their cost


@dataclass(frozen=True)
class Differences:
    """Forward differences D^m f of every order and direction, on a grid of this shape."""

    shape: tuple[int, ...]
    periodic: bool

    @property
    def orders(self) -> range:
        return range(1, min(ORDERS[len(self.shape)], max(self.shape) - 1) + 1)

    def children(self, term: Term) -> list[Term]:
        """The terms one order higher. Each mixed difference has one parent."""
        if len(term) >= len(self.orders):
            return []
        axes = range(term[-1] if term else -len(self.shape), 0)
        return [(*term, axis) for axis in axes if self.shape[axis] > term.count(axis) + 1]

    def of(self, values: Array, term: Term = ()) -> Iterator[tuple[Term, Array]]:
        """All differences below a term, each with the term's name."""
        for child in self.children(term):
            differences = self.step(values, child)
            yield child, differences
            yield from self.of(differences, child)

    def step(self, values: Array, term: Term) -> Array:
        """The last difference of a term. Round a circle they go forwards and back in turn."""
        axis = term[-1]
        if not self.periodic:
            return np.diff(values, axis=axis)
        return np.roll(values, -1 if term.count(axis) % 2 else 1, axis) - values

    def add_transpose(self, total: Array, values: Array, term: Term) -> None:
        axis = term[-1]
        if self.periodic:
            total += np.roll(values, 1 if term.count(axis) % 2 else -1, axis)
            total -= values
        else:
            total, values = total.swapaxes(axis, 0), values.swapaxes(axis, 0)
            total[1:] += values
            total[:-1] -= values

    def margins(self, term: Term) -> list[tuple[int, int]]:
        """By how much a term falls short of the grid at each end, if it is centred."""
        counts = [term.count(axis) * (not self.periodic) for axis in range(-len(self.shape), 0)]
        return [(count // 2, count - count // 2) for count in counts]

    def place(self, term: Term) -> tuple[slice, ...]:
        margins = zip(self.margins(term), self.shape, strict=True)
        return tuple(slice(before, n - after) for (before, after), n in margins)

    def energies(self, f: Array) -> list[Array]:
        """For each order, the squared differences at each place, alike in every direction."""
        energies = [np.zeros(self.shape, f.dtype) for _ in self.orders]
        for term, values in self.of(f):
            energies[len(term) - 1] += _multinomial(term) * np.pad(
                values**2, self.margins(term), "edge"
            )
        return energies


@dataclass(frozen=True)
class DifferencePrior:
    """A prior with -2 log density = sum_m sum_x precision_m(x) |D^m f|^2(x) + ridge |f|^2."""

    differences: Differences
    precisions: list[Array]  # one an order, shaped like f
    ridge: Array | float

    def apply(self, f: Array) -> Array:
        """The precision matrix times f."""
        return self._gathered(f, (), self.ridge * f)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Normal vectors whose covariance is the precision matrix."""

        def below(term: Term, precision: Any, shape: tuple[int, ...]) -> Array:
            total = np.sqrt(precision) * rng.standard_normal((count, *shape))
            for child in self.differences.children(term):
                weight = self._weights[child]
                self.differences.add_transpose(total, below(child, weight, weight.shape), child)
            return np.asarray(total)

        return below((), self.ridge, self.differences.shape)

    @cached_property
    def _weights(self) -> dict[Term, Array]:
        weights, terms = {}, self.differences.children(())
        for term in terms:
            terms.extend(self.differences.children(term))
            precision = self.precisions[len(term) - 1][self.differences.place(term)]
            weights[term] = precision if _multinomial(term) == 1 else _multinomial(term) * precision
        return weights

    def _gathered(self, values: Array, term: Term, total: Array) -> Array:
        for child in self.differences.children(term):
            step = self.differences.step(values, child)
            below = self._gathered(step, child, self._weights[child] * step)
            self.differences.add_transpose(total, below, child)
        return total


def _multinomial(term: Term) -> int:
    """In how many sequences its differences can be taken."""
    return math.factorial(len(term)) // math.prod(math.factorial(term.count(a)) for a in set(term))
