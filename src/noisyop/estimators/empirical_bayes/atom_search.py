"""Families of sharp atoms, and a greedy search for the few of them that explain the data best."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.fft import dctn, idctn
from scipy.linalg import solve_triangular
from scipy.ndimage import gaussian_filter

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.settings import SETTINGS


@dataclass(frozen=True)
class Family:
    """An atom at each sample, and the constant.

    The ``order`` is 0 for spikes, 1 for jumps and 2 for kinks: how often a spike is summed up. Each
    atom is blurred by a Gaussian of ``width`` samples.
    """

    shape: tuple[int, ...]
    order: int
    width: float = 0.0

    def design(self, K: "Columns") -> Array:
        """K's action on each atom."""
        design = np.empty((len(K.values), K.values.shape[1] + 1))
        columns = design[:, :-1]
        columns[:] = self._blur(K.cosines) if self.width else K.values
        for _ in range(self.order):
            np.cumsum(columns[:, ::-1], axis=1, out=columns[:, ::-1])
        columns /= self._unit
        design[:, -1] = K.sums * self._level
        return design

    def samples(self, atoms: list[int]) -> Array:
        """A row for each of these atoms."""
        size, index = math.prod(self.shape), np.array(atoms)[:, None]
        rows = np.asarray(np.arange(size) == index, dtype=float)
        for _ in range(self.order):
            rows = np.cumsum(rows, axis=1)
        rows = self._blur(_cosine_transform(rows, self.shape)) if self.width else rows
        return np.where(index == size, self._level, rows / self._unit)

    @property
    def _unit(self) -> float:
        """So that a ramp rises by at most 1, and shares one prior with the constant."""
        return self.shape[0] if self.order == 2 else 1

    @property
    def _level(self) -> float:
        return 1 if self.order else 1 / math.prod(self.shape)

    def _blur(self, cosines: Array) -> Array:
        """Rows of samples, from their cosine transforms. A blur that reflects is diagonal there."""
        impulse = np.eye(1, math.prod(self.shape)).reshape(self.shape)
        response = dctn(gaussian_filter(impulse, self.width)) / dctn(impulse)
        rows = idctn(cosines * response, s=self.shape, overwrite_x=True)
        return np.asarray(rows.reshape(len(rows), -1))


def _cosine_transform(rows: Array, shape: tuple[int, ...]) -> Array:
    return np.asarray(dctn(rows.reshape(-1, *shape), s=shape))


@dataclass(frozen=True)
class Columns:
    """K as it acts on the samples, with what all families need of it."""

    values: Array
    shape: tuple[int, ...]  # of f

    @cached_property
    def sums(self) -> Array:
        return np.asarray(self.values.sum(axis=1))

    @cached_property
    def cosines(self) -> Array:
        return _cosine_transform(self.values, self.shape)


@dataclass(frozen=True)
class AtomRegression:
    """data = design @ weights + unit noise. It remembers the columns of its Gram matrix."""

    design: Array
    data: Array
    log_noise: float  # the sum of the rows' log variances

    @cached_property
    def squared_norms(self) -> Array:
        return np.asarray(np.einsum("ij,ij->j", self.design, self.design))

    @cached_property
    def projections(self) -> Array:
        return np.asarray(self.data @ self.design)

    def gram(self, atoms: list[int]) -> Array:
        for atom in set(atoms) - self._known.keys():
            self._known[atom] = self.design[:, atom] @ self.design
        return np.array([self._known[atom] for atom in atoms])

    @cached_property
    def _known(self) -> dict[int, Array]:
        return {}


class Support:
    """The posterior given one set of atoms, and what each change of one atom would gain."""

    def __init__(self, regression: AtomRegression, atoms: list[int], variance: float) -> None:
        self.regression, self.atoms, self.variance = regression, atoms, variance
        design, data, k = regression.design[:, atoms], regression.data, len(atoms)
        ridge = np.c_[np.eye(k) / variance**0.5, np.zeros(k)]
        triangle = np.asarray(np.linalg.qr(np.r_[np.c_[design, data], ridge], mode="r"))
        self.inverse = solve_triangular(triangle[:k, :k], np.eye(k), check_finite=False)
        self.weights = self.inverse @ triangle[:k, k]
        self.residual = data - design @ self.weights
        count = regression.design.shape[1]
        choices = math.lgamma(count + 1) - math.lgamma(k + 1) - math.lgamma(count - k + 1)
        volume = np.log(variance * triangle.diagonal()[:k] ** 2).sum() + regression.log_noise
        self.log_evidence = float(-(triangle[k, k] ** 2 + volume) / 2 - choices)
        self.price = math.log((count - k) / (k + 1))  # of one more atom

    @property
    def charged_evidence(self) -> float:
        """Less a further log n for each atom, which makes the price about 2 log n.

        Many faint atoms can outdo a smooth prior on a signal that is only roughly sparse, such as
        narrow peaks with tails. But they estimate it worse, and their band misses what they omit.
        """
        return self.log_evidence - len(self.atoms) * math.log(self.regression.design.shape[1])

    @cached_property
    def overlaps(self) -> Array:
        """Of each candidate with an orthonormal basis of the chosen atoms."""
        return np.asarray(self.inverse.T @ self.regression.gram(self.atoms))

    @cached_property
    def candidates(self) -> tuple[Array, Array]:
        """Each candidate's log Bayes factor and weight, beside all chosen atoms but the i-th.

        There is a row for each i, and a last one for beside them all.
        """
        norms, lengths = self.regression.squared_norms, np.linalg.norm(self.inverse, axis=1)
        unexplained = np.maximum(norms - np.sum(self.overlaps**2, axis=0), 1e-13 * norms)
        freed = np.r_[self.inverse @ self.overlaps / lengths[:, None], np.zeros((1, len(norms)))]
        precision = unexplained + freed**2 + 1 / self.variance
        pull = self._pull() + freed * np.append(self.weights / lengths, 0)[:, None]
        gains = (pull**2 / precision - np.log(self.variance * precision)) / 2
        gains[:, self.atoms] = -np.inf
        # The terms above take a candidate's prior to be its own, which a chosen atom's is not.
        own = np.arange(len(lengths)), self.atoms
        alone = np.maximum(self.variance / lengths**2, 1)
        gains[own] = ((self.weights / lengths) ** 2 - np.log(alone)) / 2
        return gains, pull / precision

    def _pull(self) -> Array:
        """The residual's product with each candidate, from the Gram matrix if rounding allows."""
        regression = self.regression
        if regression.data @ regression.data > SETTINGS.gram_limit:
            return np.asarray(self.residual @ regression.design)
        return np.asarray(regression.projections - self.weights @ regression.gram(self.atoms))

    def improved(self, most: int) -> "Support | None":
        """After the best removal or move of one atom, or else the best addition, if it gains."""
        gains, atoms = self.candidates[0], self.atoms
        held = gains[np.arange(len(atoms)), atoms]
        weakest, mover = int(held.argmin()), int((gains[:-1].max(axis=1) - held).argmax())
        place, newcomer = int(gains[mover].argmax()), int(gains[-1].argmax())
        changes = []
        if held[weakest] < self.price and len(atoms) > 1:
            changes.append(atoms[:weakest] + atoms[weakest + 1 :])
        if place != atoms[mover]:
            changes.append([*atoms[:mover], place, *atoms[mover + 1 :]])
        if len(atoms) < most:
            # While much is unexplained, a new atom is worth more than a better place.
            is_urgent = gains[-1, newcomer] > 4 * (gains[mover, place] - held[mover])
            changes.insert(len(changes) - (is_urgent and place != atoms[mover]), [*atoms, newcomer])
        variance = float(np.mean(self.weights**2)) or self.variance
        for change in chain(changes, self._joint_moves()):
            if (
                other := Support(self.regression, change, variance)
            ).log_evidence > self.log_evidence + 1e-3:
                return other
        return None

    def _joint_moves(self) -> Iterator[list[int]]:
        """Gauss-Newton steps in all places at once, where moving any one alone would lose."""
        design, atoms = self.regression.design, np.array(self.atoms)
        last = design.shape[1] - 2  # then comes the constant
        free = atoms <= last
        ahead, behind = np.minimum(atoms[free] + 1, last), np.maximum(atoms[free] - 1, 0)
        slopes = (design[:, ahead] - design[:, behind]) / 2 * self.weights[free]
        step = np.linalg.lstsq(np.c_[design[:, atoms], slopes], self.residual)[0][len(atoms) :]
        for length in (1, 0.5):
            moved = atoms.copy()
            moved[free] = np.round(atoms[free] + length * step).clip(0, last)
            if len(set(moved)) == len(atoms) and (moved != atoms).any():
                yield moved.tolist()


def search_atoms(regression: AtomRegression, most: int, start: list[int] | None = None) -> Support:
    """The likeliest set of at most so many atoms that a greedy search finds."""
    norms, pull = regression.squared_norms + 1e-300, regression.projections
    first = int(np.argmax(pull**2 / norms))
    support = Support(regression, start or [first], (pull[first] / norms[first]) ** 2 + 1e-100)
    for _ in range(SETTINGS.moves_per_atom * most):
        if (better := support.improved(most)) is None:
            break
        support = better
    return support
