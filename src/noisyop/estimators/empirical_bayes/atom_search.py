"""A greedy search for the few atoms of a family that explain the data best."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import lapack, lstsq

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.settings import SETTINGS


@dataclass(frozen=True)
class Design:
    """K's action on each atom, one a row. It remembers the rows of its Gram matrix."""

    rows: Array
    _known: dict[int, Array] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        self.rows.flags.writeable = False  # data sets share them, and what is remembered of them

    @cached_property
    def squared_norms(self) -> Array:
        return np.asarray(np.vecdot(self.rows, self.rows))

    def gram(self, atoms: list[int]) -> Array:
        # One at a time, so that a row's rounding does not depend on what else was asked for.
        for atom in set(atoms) - self._known.keys():
            self._known[atom] = self.rows @ self.rows[atom]
        return np.array([self._known[atom] for atom in atoms])

    def weighted(self, weights: Array) -> "Design":
        """With each datum's column times its weight."""
        return self if np.all(weights == 1) else Design(self.rows * weights)


@dataclass(frozen=True)
class AtomRegression:
    """data = weights @ design + unit noise."""

    design: Design
    data: Array
    log_noise: float  # the sum of the data's log variances

    @cached_property
    def projections(self) -> Array:
        return np.asarray(self.design.rows @ self.data)


class Support:
    """The posterior given one set of atoms, and what each change of one atom would gain."""

    def __init__(self, regression: AtomRegression, atoms: list[int], variance: float) -> None:
        self.regression, self.atoms, self.variance = regression, atoms, variance
        (count, m), k = regression.design.rows.shape, len(atoms)
        # The QR factors of the atoms and the data, with the prior as k further equations.
        stacked = np.zeros((k + 1, m + k))
        stacked[:k, :m], stacked[k, :m] = regression.design.rows[atoms], regression.data
        np.fill_diagonal(stacked[:, m:], variance**-0.5)
        triangle = np.triu(lapack.dgeqrf(stacked.T, overwrite_a=True)[0][: k + 1])
        self.inverse: Array = lapack.dtrtri(triangle[:k, :k])[0]
        self.weights = self.inverse @ triangle[:k, k]
        choices = math.lgamma(count + 1) - math.lgamma(k + 1) - math.lgamma(count - k + 1)
        volume = np.log(variance * triangle.diagonal()[:k] ** 2).sum() + regression.log_noise
        self.log_evidence = float(-(triangle[k, k] ** 2 + volume) / 2 - choices)
        self.price = math.log((count - k) / (k + 1))  # of one more atom

    @cached_property
    def residual(self) -> Array:
        regression = self.regression
        return np.asarray(regression.data - self.weights @ regression.design.rows[self.atoms])

    @property
    def charged_evidence(self) -> float:
        """Less a further log n for each atom, which makes the price about 2 log n.

        Many faint atoms can outdo a smooth prior on a signal that is only roughly sparse, such as
        narrow peaks with tails. But they estimate it worse, and their band misses what they omit.
        """
        return self.log_evidence - len(self.atoms) * math.log(len(self.regression.design.rows))

    @cached_property
    def overlaps(self) -> Array:
        """Of each candidate with an orthonormal basis of the chosen atoms."""
        return np.asarray(self.inverse.T @ self._gram)

    @cached_property
    def candidates(self) -> tuple[Array, Array]:
        """Each candidate's log Bayes factor and weight, beside all chosen atoms but the i-th.

        There is a row for each i, and a last one for beside them all.
        """
        norms, k = self.regression.design.squared_norms, len(self.atoms)
        lengths = np.sqrt(np.vecdot(self.inverse, self.inverse))
        explained = np.einsum("ij,ij->j", self.overlaps, self.overlaps)
        # Row i is the direction that the i-th atom alone spans.
        directions, shares = np.zeros((k + 1, k)), np.zeros((k + 1, 1))
        directions[:k], shares[:k, 0] = self.inverse / lengths[:, None], self.weights / lengths
        freed = directions @ self.overlaps
        pull = freed * shares
        pull += self._pull()
        precision = np.square(freed, out=freed)
        precision += np.maximum(norms - explained, 1e-13 * norms) + 1 / self.variance
        weights = pull / precision
        gains = np.multiply(pull, weights, out=pull)
        gains -= np.log(precision, out=precision)
        gains -= math.log(self.variance)
        gains /= 2
        gains[:, self.atoms] = -np.inf
        # The terms above take a candidate's prior to be its own, which a chosen atom's is not.
        alone = np.maximum(self.variance / lengths**2, 1)
        gains[range(k), self.atoms] = (shares[:k, 0] ** 2 - np.log(alone)) / 2
        return gains, weights

    @cached_property
    def _gram(self) -> Array:
        return self.regression.design.gram(self.atoms)

    def _pull(self) -> Array:
        """The residual's product with each candidate, from the Gram matrix if rounding allows."""
        regression = self.regression
        if regression.data @ regression.data > SETTINGS.gram_limit:
            return np.asarray(regression.design.rows @ self.residual)
        return np.asarray(regression.projections - self.weights @ self._gram)

    def improved(self, most: int) -> "Support | None":
        """After the first of the promising changes that gains."""
        variance = float(self.weights @ self.weights) / len(self.atoms) or self.variance
        for atoms in self._changes(most):
            other = Support(self.regression, atoms, variance)
            if other.log_evidence > self.log_evidence + 1e-3:
                return other
        return None

    def _changes(self, most: int) -> Iterator[list[int]]:
        """The best removal, move and addition of one atom, and then moves of all."""
        gains, atoms = self.candidates[0], self.atoms
        held = gains[np.arange(len(atoms)), atoms]
        weakest, mover = int(held.argmin()), int((gains[:-1].max(axis=1) - held).argmax())
        place, newcomer = int(gains[mover].argmax()), int(gains[-1].argmax())
        if held[weakest] < self.price and len(atoms) > 1:
            yield atoms[:weakest] + atoms[weakest + 1 :]
        added = [[*atoms, newcomer]] if len(atoms) < most else []
        moved = [[*atoms[:mover], place, *atoms[mover + 1 :]]] if place != atoms[mover] else []
        # While much is unexplained, a new atom is worth more than a better place.
        is_urgent = gains[-1, newcomer] > 4 * (gains[mover, place] - held[mover])
        yield from added + moved if is_urgent else moved + added
        yield from self._joint_moves()

    def _joint_moves(self) -> Iterator[list[int]]:
        """Gauss-Newton steps in all places at once, where moving any one alone would lose."""
        design, atoms = self.regression.design.rows, np.array(self.atoms)
        last = len(design) - 2  # then comes the constant
        free = atoms <= last
        ahead, behind = np.minimum(atoms[free] + 1, last), np.maximum(atoms[free] - 1, 0)
        slopes = (design[ahead] - design[behind]) / 2 * self.weights[free, None]
        jacobian = np.vstack([design[atoms], slopes]).T
        step = lstsq(jacobian, self.residual, check_finite=False, lapack_driver="gelsy")[0]
        for length in (1, 0.5):
            moved = atoms.copy()
            moved[free] = np.round(atoms[free] + length * step[len(atoms) :]).clip(0, last)
            if len(set(moved)) == len(atoms) and (moved != atoms).any():
                yield moved.tolist()


def search_atoms(regression: AtomRegression, most: int, start: list[int] | None = None) -> Support:
    """The likeliest set of at most so many atoms that a greedy search finds."""
    norms, pull = regression.design.squared_norms + 1e-300, regression.projections
    first = int(np.argmax(pull**2 / norms))
    support = Support(regression, start or [first], (pull[first] / norms[first]) ** 2 + 1e-100)
    for _ in range(SETTINGS.moves_per_atom * most):
        if (better := support.improved(most)) is None:
            break
        support = better
    return support
