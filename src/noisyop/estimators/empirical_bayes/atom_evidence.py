"""The evidence for a set of atoms, beside a given Gaussian process.

With the process and the noise whitened away, the data are y = W sum_i w_i a_i + unit noise. Let X
have a row for each weight and each free parameter: the slope of the fit in it, times the reach over
which that slope holds. Laplace's approximation of the log evidence is then

    -|residual|^2 / 2 - log det(I + X X') / 2 + log (the prior's mass within those reaches).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.atoms import (
    KINDS,
    ORDER,
    Atoms,
    AtomSpace,
    Indices,
)
from noisyop.estimators.empirical_bayes.settings import SETTINGS


class Laplace(NamedTuple):
    """Sets of k atoms, each fitted to the same data. Every field has a first axis of the sets."""

    kinds: Indices
    parameters: Array
    weights: Array
    reaches: Array  # of the parameters
    log_mass: Array
    misfit: Array
    precision: Array  # I + X X'
    step: Array  # Gauss and Newton's, in the parameters
    rows: Array  # X, by atom
    residual: Array

    @property
    def atoms(self) -> Atoms:
        return Atoms(self.kinds, self.parameters)

    def of_set(self, index: int) -> "Laplace":
        return Laplace(*(each[index] for each in self))


@dataclass(frozen=True)
class Whitened:
    """y = W f + unit noise, for f on the samples. What ``unexplained`` removes is left out."""

    space: AtomSpace
    matrix: Array
    data: Array
    largest: Array  # the prior standard deviation of a weight, by order
    sign: float = 0.0  # of all spikes and peaks, or 0 for any
    spanned: tuple[Array, Array] | None = None  # orthonormal rows, and the share of each to remove

    @cached_property
    def images(self) -> Array:
        return self.space.images(self.matrix)

    @cached_property
    def squared_norms(self) -> Array:
        return np.asarray(np.vecdot(self.images, self.images))

    def unexplained(self, rows: Array) -> Array:
        if self.spanned is None:
            return rows
        directions, shares = self.spanned
        return np.asarray(rows - (rows @ directions.T * shares) @ directions)

    def beside(self, rows: Array, data: Array) -> "Whitened":
        """With these rows, times standard normal numbers, whitened away too."""
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        shares = 1 - 1 / np.hypot(1, sizes)
        data = data - (directions @ data * shares) @ directions
        spanned = directions, shares
        return Whitened(self.space, self.matrix, data, self.largest, self.sign, spanned)

    def weight_precision(self, images: Array, kinds: Indices) -> Array:
        """The inverse of the weights' posterior covariance, for each set of images."""
        return _with_diagonal(images @ images.mT, self.largest[ORDER[kinds]] ** -2)

    def regress(self, images: Array, kinds: Indices) -> tuple[Array, Array]:
        """The weights and the residual, for each set of images."""
        normal = self.weight_precision(images, kinds)
        weights = np.linalg.solve(normal, (images @ self.data)[..., None])[..., 0]
        return np.asarray(weights, float), self.data - np.vecmat(weights, images)

    def fit(self, atoms: Atoms) -> Laplace:
        """The weights by least squares, for each set of atoms."""
        count, k = atoms.kinds.shape
        tangents = self.space.tangents(atoms)
        rows = self.unexplained(tangents.reshape(-1, self.space.size) @ self.matrix.T)
        rows = rows.reshape(*tangents.shape[:-1], -1)
        weights, residual = self.regress(rows[:, :, 0], atoms.kinds)
        limit = self.largest[ORDER[atoms.kinds]]
        misfit = np.vecdot(residual, residual) + np.sum((weights / limit) ** 2, axis=1)
        # A slope holds until it has changed the atom's image by that image's own size.
        norms, prior_sd = np.sqrt(np.vecdot(rows, rows)) + 1e-100, self.space.prior_sd[atoms.kinds]
        reaches = np.minimum(norms[..., :1] / norms[..., 1:], prior_sd)
        shares = np.log(np.divide(reaches, prior_sd, out=np.ones_like(reaches), where=prior_sd > 0))
        log_mass = shares.sum(axis=(1, 2)) + self.space.log_masses[atoms.kinds].sum(axis=1)
        rows *= (weights[..., None] * np.dstack([np.ones_like(weights), reaches]))[..., None]
        flat = rows.reshape(count, -1, len(self.data))
        precision = _with_diagonal(flat @ flat.mT, 1.0)
        step = np.linalg.solve(precision, flat @ residual[..., None]).reshape(count, k, -1)
        step = step[..., 1:] * reaches
        fitted = weights, reaches, log_mass, misfit, precision, step, rows, residual
        return Laplace._make([*atoms, *fitted])

    def refine(self, atoms: Atoms, steps: int) -> Laplace:
        """With places and widths moved to the least misfit, by damped Gauss-Newton steps.

        A step that halves a misfit is not counted: in nearly exact data there are many such.
        """
        best, length = self.fit(atoms), np.ones(len(atoms.kinds))
        while steps:
            step = length[:, None, None] * best.step.clip(-best.reaches, best.reaches)
            moved = (best.parameters + step).clip(self.space.low, self.space.high)
            change = np.divide(moved - best.parameters, best.reaches + 1e-300)
            expected = np.einsum("skp,skpr->sr", change, best.rows[:, :, 1:])
            hoped = np.vecdot(expected, expected)
            # A set stays as it is once it has settled, or cannot catch up with the best one.
            lag = best.misfit - best.misfit.min() - 2 * SETTINGS.negligible_weight
            going = np.flatnonzero(hoped >= np.maximum(lag / (2 * steps), SETTINGS.least_gain))
            if not len(going):
                break
            trial = self.fit(Atoms(best.kinds[going], moved[going]))
            gain = best.misfit[going] - trial.misfit
            for old, new in zip(best[1:], trial[1:], strict=True):
                old[going[gain > 0]] = new[gain > 0]
            length[going] = np.where(gain > 0, np.minimum(2 * length[going], 1), length[going] / 4)
            steps -= not np.any(gain > best.misfit[going] + 1)
            if np.abs(gain).max() < 2 * SETTINGS.least_gain:
                break
        return best

    def log_likelihood(self, fit: Laplace) -> Array:
        """Of each set, with its weights and parameters integrated out, but for a constant."""
        has_dip = np.any((self.sign * fit.weights < 0) & (ORDER[fit.kinds] == 0), axis=-1)
        volume = np.linalg.slogdet(fit.precision)[1]
        return np.where(has_dip, -np.inf, fit.log_mass - (fit.misfit + volume) / 2)

    def log_evidence(self, fit: Laplace, others: Indices) -> Array:
        """The same with the prior of its kinds, beside atoms of the kinds ``others``."""
        return self.log_likelihood(fit) + log_prior(counted(fit.kinds) + counted(others))

    def log_bayes_factors(self, pull: Array, squared_norms: Array, kinds: Indices) -> Array:
        """Of single atoms, from their images' products with the data and with themselves."""
        limit = self.largest[ORDER[kinds]] ** 2
        squares = pull**2 / (squared_norms + 1 / limit)
        # No weight is expected to lie below the 3 standard errors at which it would show.
        spread = np.minimum(SETTINGS.weight_spread**2 * (squares + 9), limit * squared_norms)
        is_dip = (self.sign * pull < 0) & (ORDER[kinds] == 0)
        return np.where(is_dip, -np.inf, (squares - np.log1p(spread)) / 2)


def counted(kinds: Indices) -> Indices:
    """How many atoms of each kind a set has."""
    return np.asarray(np.sum(kinds[..., None] == np.arange(len(KINDS)), axis=-2))


def log_prior(counts: Indices) -> Array:
    """Each kind's count is negative binomial, so that one atom makes more of its kind likely."""
    shape = SETTINGS.atoms_of_a_kind
    return np.asarray(np.sum(gammaln(counts + shape) - gammaln(shape) - counts * math.log(2), -1))


def _with_diagonal(gram: Array, added: Array | float) -> Array:
    diagonal = np.einsum("...ii->...i", gram)
    diagonal += added + 1e-13 * diagonal  # the last term outweighs the Gram matrix's rounding
    return gram
