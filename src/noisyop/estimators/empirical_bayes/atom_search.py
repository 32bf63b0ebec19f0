"""The likeliest atoms beside a given Gaussian process.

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
from scipy.special import gammaln, softmax

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.atoms import (
    BETWEEN,
    DECAYS,
    GAUSSIAN,
    KINDS,
    ON_SAMPLE,
    ORDER,
    PROFILE,
    STEP,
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

    def regress(self, images: Array, kinds: Indices) -> tuple[Array, Array]:
        """The weights and the residual, for each set of images."""
        normal = with_diagonal(images @ images.mT, self.largest[ORDER[kinds]] ** -2)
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
        precision = with_diagonal(flat @ flat.mT, 1.0)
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


def with_diagonal(gram: Array, added: Array | float) -> Array:
    diagonal = np.einsum("...ii->...i", gram)
    diagonal += added + 1e-13 * diagonal  # the last term outweighs the Gram matrix's rounding
    return gram


class Slot:
    """What could stand in the place of these atoms of a set, or be added to it if there are none.

    The other atoms may adjust their weights and parameters, to first order.
    """

    def __init__(self, model: Whitened, current: Laplace, *indices: int) -> None:
        self._model, space = model, model.space
        kept = ~np.isin(np.arange(len(current.kinds)), indices)
        self.others, self.own = current.atoms.take(kept), current.atoms.take(~kept)
        data = current.residual + current.rows[~kept, 0].sum(axis=0)
        rows = current.rows[kept].reshape(-1, len(data))
        self.rest = model.beside(rows[rows.any(axis=1)], data)
        self.near = slice(None)
        if indices:
            centres, spreads = space.moments(self.own)
            shares = softmax(np.log(np.abs(current.weights[~kept]) + 1e-300))
            centre = shares @ centres
            spread = math.sqrt(shares @ (spreads**2 + np.mean((centres - centre) ** 2, axis=1)))
            self._moments, reach = (centre, spread), space.shape[0] / SETTINGS.neighbourhoods
            edges = centre[0] + (reach + 2 * spread) * np.array([-1, 1])
            self.near = slice(*np.searchsorted(space.dictionary.parameters[:, 0], edges))

    @property
    def empty(self) -> float:
        """The log evidence without an atom here."""
        return float(log_prior(counted(self.others.kinds)) - self.rest.data @ self.rest.data / 2)

    @cached_property
    def scan(self) -> Array:
        """For each near atom of the dictionary, its log posterior odds against none."""
        model, rest = self._model, self.rest
        assert rest.spanned is not None
        images, (directions, shares) = model.images[self.near], rest.spanned
        products = images @ np.vstack([directions, rest.unexplained(rest.data)]).T
        whole = model.squared_norms[self.near]
        left = np.maximum(whole - products[:, :-1] ** 2 @ (shares * (2 - shares)), 1e-12 * whole)
        kinds = model.space.dictionary.kinds[self.near]
        factors = model.log_bayes_factors(products[:, -1], left, kinds)
        return np.asarray(factors + model.space.log_cells[self.near])

    @cached_property
    def singles(self) -> Laplace:
        """The best atom of each kind."""
        kinds = self._model.space.kinds
        starts = np.array([self._start(kind) for kind in kinds.tolist()])
        return self.rest.refine(Atoms(kinds[:, None], starts[:, None]), SETTINGS.trial_steps)

    def _start(self, kind: int) -> Array:
        """The parameters that are most like what stands here, or else the dictionary's best."""
        space, (kinds, parameters) = self._model.space, self.own
        is_bell, were_bells = PROFILE[kind] >= GAUSSIAN, np.any(PROFILE[kinds] >= GAUSSIAN)
        if kinds.tolist() == [kind] and PROFILE[kind] > ON_SAMPLE:
            return np.asarray(parameters[0])
        if is_bell and were_bells and np.all(ORDER[kinds] == ORDER[kind]):
            return space.with_moments(kind, *self._moments)
        if PROFILE[kind] in DECAYS and np.any(are_steps := ORDER[kinds] == 1):  # it begins with one
            return np.append(parameters[are_steps][0, :-1], space.high[-1] - 1)
        listed = space.dictionary.take(self.near)
        is_like = ORDER[listed.kinds] == ORDER[kind]
        if ORDER[kind] == 0:
            is_like &= (PROFILE[listed.kinds] >= GAUSSIAN) == is_bell
        best = listed.take([np.argmax(np.where(is_like, self.scan, -np.inf))])
        if is_bell and ORDER[kind] == 0:
            return space.with_moments(kind, *(x[0] for x in space.moments(best)))
        return np.asarray(best.parameters[0])

    @cached_property
    def by_kind(self) -> Array:
        """The log Bayes factor of an atom of each kind, against none."""
        singles, factors = self.singles, np.full(len(KINDS), -np.inf)
        factors[singles.kinds[:, 0]] = self.rest.log_likelihood(singles)
        factors += self.rest.data @ self.rest.data / 2
        listed = self._model.space.dictionary.kinds[self.near]
        for kind in np.flatnonzero(PROFILE == ON_SAMPLE):  # any of the samples may be its place
            factors[kind] = np.logaddexp.reduce(self.scan[listed == kind])
        return factors

    @cached_property
    def pairs(self) -> Laplace:
        """Two atoms for this one, to which no move of a single atom would lead.

        They are narrower ones side by side along each axis, or the edges of a bell.
        """
        (kind,), (parameters,), space = *self.own, self._model.space
        is_bell, order = PROFILE[kind] >= GAUSSIAN, ORDER[kind]
        sharp = [
            k for k in space.kinds if PROFILE[k] == BETWEEN and 0 <= ORDER[k] - order <= is_bell
        ]
        kinds = np.repeat([*sharp, *[kind] * int(is_bell)], space.d)
        width = math.exp(parameters[-1]) if is_bell else 1.0
        apart = np.resize(width * np.eye(space.d, space.d + 1), (len(kinds), space.d + 1))
        apart *= np.where(ORDER[kinds] > order, 1.7, 0.8)[:, None]  # so that the variance stays
        narrower = parameters - np.r_[np.zeros(space.d), 0.5]
        both = np.stack([narrower - apart, narrower + apart], axis=1).clip(space.low, space.high)
        return self.rest.refine(Atoms(np.c_[kinds, kinds], both), SETTINGS.trial_steps)

    def better(self, *, may_split: bool) -> list[Atoms]:
        """The likeliest one or two atoms here, unless they are the present one. Or first, none.

        The others adjust only to first order, so they may seem to make up for more than they can.
        """
        fits = [self.singles, *([self.pairs] if may_split else [])]
        evidences = [self.rest.log_evidence(fit, self.others.kinds) for fit in fits]
        fit, evidence = max(zip(fits, evidences, strict=True), key=lambda each: each[1].max())
        new = fit.atoms.take(np.argmax(evidence))
        is_same = np.array_equal(new.kinds, self.own.kinds) and bool(
            np.abs(new.parameters - self.own.parameters).max() < 0.5
        )
        is_needless = self.empty >= evidence.max()
        return [self._model.space.none()] * int(is_needless) + [new] * (not is_same)


class Search:
    """A local search. ``current`` only ever changes for a set of greater evidence."""

    def __init__(self, model: Whitened, start: Atoms, most: int) -> None:
        self._model, self._most = model, most
        self.current, self.log_evidence = self._settled(start, SETTINGS.joint_steps)

    def grow(self, orders: tuple[int, ...] = (0, 1, 2)) -> bool:
        """Add atoms of these orders for as long as one pays, and say whether any did."""
        before, listed = len(self.current.kinds), self._model.space.dictionary
        barred = np.where(np.isin(ORDER[listed.kinds], orders), 0, -np.inf)
        while len(self.current.kinds) < self._most:
            odds = Slot(self._model, self.current).scan + barred
            kinds, parameters = listed.take([np.argmax(odds)])
            movable = Atoms(kinds + (PROFILE[kinds] == ON_SAMPLE), parameters)
            atoms = Atoms.joined(self.current.atoms, movable)
            if odds.max() < -SETTINGS.patience or not self._try(atoms, SETTINGS.growth_steps):
                break
        return len(self.current.kinds) > before

    def revise(self) -> bool:
        """Let each atom go, move, change its kind, split or merge, and say whether any did."""
        changed, index, rivals = False, 0, {}
        # Two sharp atoms can gain on one only where the residual holds something.
        unexplained = Slot(self._model, self.current).scan > -2 * SETTINGS.patience
        while index < len(self.current.kinds):
            slot, atoms = Slot(self._model, self.current, index), self.current.atoms
            may_be_two = PROFILE[atoms.kinds[index]] >= GAUSSIAN or unexplained[slot.near].any()
            before, after = atoms.take(slice(index)), atoms.take(slice(index + 1, None))
            count = 1
            for new in slot.better(may_split=bool(may_be_two) and len(atoms.kinds) < self._most):
                if self._try(Atoms.joined(before, new, after), SETTINGS.joint_steps):
                    changed, count = True, len(new.kinds)
                    break
            if count == 1:
                rivals[index] = slot
            index += count
        return self._unify(rivals) | self._merge() | changed

    def _merge(self) -> bool:
        """Restate neighbours of one order that overlap: as one atom, or two kinks with a step."""
        changed, rank = False, 0
        while rank + 1 < len(self.current.kinds):
            centres, spreads = self._model.space.moments(self.current.atoms)
            pair = np.argsort(centres[:, 0])[rank : rank + 2]
            (first, second), rank = ORDER[self.current.kinds[pair]], rank + 1
            if first != second or np.ptp(centres[pair], axis=0).max() > 2 * spreads[pair].sum():
                continue
            slot = Slot(self._model, self.current, *pair.tolist())
            if first == 2:  # a step is the difference of two kinks
                new = Atoms(np.array([STEP, slot.own.kinds[0]]), slot.own.parameters)
            else:
                evidence = slot.rest.log_evidence(slot.singles, slot.others.kinds)
                best = slot.singles.of_set(int(np.argmax(evidence)))
                if best.misfit - self.current.misfit > 2 * SETTINGS.negligible_weight:
                    continue  # no atom's price is that high
                new = best.atoms
            if self._try(Atoms.joined(slot.others, new), SETTINGS.joint_steps):
                changed, rank = True, rank - 1
        return changed

    def _unify(self, slots: dict[int, Slot]) -> bool:
        """Let several atoms take one kind together, where the prior holds each alone back."""
        if len(slots) < 2:
            return False
        (kinds, parameters), at = self.current.atoms, np.array(list(slots))
        factors = np.array([slot.by_kind for slot in slots.values()]).clip(-1e100)
        losses = factors[np.arange(len(at)), kinds[at], None] - factors
        top, chosen = SETTINGS.least_gain, None
        for kind in self._model.space.kinds:
            joining = np.argsort(losses[:, kind])
            joining, new = joining[kinds[at[joining]] != kind], kinds.copy()
            for count, number in enumerate(joining, 1):
                new[at[number]] = kind
                gain = log_prior(counted(new)) - log_prior(counted(kinds))
                if (gain := gain - losses[joining[:count], kind].sum()) > top:
                    top, chosen = gain, (kind, new.copy())
        if chosen is None:
            return False
        (kind, new), parameters = chosen, parameters.copy()
        for index in np.flatnonzero(new != kinds).tolist():
            singles = slots[index].singles
            parameters[index] = singles.parameters[singles.kinds == kind]
        return self._try(Atoms(new, parameters), SETTINGS.joint_steps)

    def _try(self, atoms: Atoms, steps: int) -> bool:
        fit, evidence = self._settled(atoms, steps)
        if is_better := evidence > self.log_evidence + SETTINGS.least_gain:
            self.current, self.log_evidence = fit, evidence
        return is_better

    def _settled(self, atoms: Atoms, steps: int) -> tuple[Laplace, float]:
        model, data = self._model, self._model.data
        if not len(atoms.kinds):
            rows, nothing = np.empty((0, model.space.d + 2, len(data))), [np.empty(0)] * 6
            return Laplace._make([*atoms, *nothing, rows, data]), float(-data @ data / 2)
        fit = model.refine(Atoms(atoms.kinds[None], atoms.parameters[None].copy()), steps)
        return fit.of_set(0), float(model.log_evidence(fit, atoms.kinds[:0])[0])
