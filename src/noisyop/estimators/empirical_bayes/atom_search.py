"""A local search for the likeliest atoms. They are added, moved, split, merged and removed."""

import math
from functools import cached_property

import numpy as np

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.atom_evidence import Laplace, Whitened, counted, log_prior
from noisyop.estimators.empirical_bayes.atoms import (
    BETWEEN,
    DECAYS,
    FAMILY,
    GAUSSIAN,
    KINDS,
    ON_SAMPLE,
    ORDER,
    PEAKS,
    PROFILE,
    STEP,
    Atoms,
    Indices,
)
from noisyop.estimators.empirical_bayes.settings import SETTINGS


class Slot:
    """What could stand in the place of these atoms of a set, or be added to it if there are none.

    The other atoms may adjust their weights and parameters, to first order.
    """

    def __init__(self, model: Whitened, current: Laplace, *indices: int) -> None:
        self._model = model
        kept = ~np.isin(np.arange(len(current.kinds)), indices)
        self.others, self.own = current.atoms.take(kept), current.atoms.take(~kept)
        data = current.residual + current.rows[~kept, 0].sum(axis=0)
        rows = current.rows[kept].reshape(-1, len(data))
        self.rest = model.beside(rows[rows.any(axis=1)], data)
        self._sizes = np.abs(current.weights[~kept]) + 1e-300

    @cached_property
    def near(self) -> slice:
        """The atoms of the dictionary that could take this place."""
        if not len(self.own.kinds):
            return slice(None)
        space, (centre, spread) = self._model.space, self._moments
        reach = space.shape[0] / SETTINGS.neighbourhoods + 2 * spread
        places = space.dictionary.parameters[:, 0]
        return slice(*np.searchsorted(places, [centre[0] - reach, centre[0] + reach]))

    @cached_property
    def _moments(self) -> tuple[Array, float]:
        """The centre of mass of the atoms that stand here, and their deviation from it."""
        centres, spreads = self._model.space.moments(self.own)
        shares = self._sizes / self._sizes.sum()
        centre = shares @ centres
        return centre, math.sqrt(shares @ (spreads**2 + np.mean((centres - centre) ** 2, axis=1)))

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
        starts = self._starts(kinds).clip(self._model.space.low, self._model.space.high)
        return self.rest.refine(Atoms(kinds[:, None], starts[:, None]), SETTINGS.trial_steps)

    def _starts(self, kinds: Indices) -> Array:
        """For each kind, the parameters most like what stands here, or the dictionary's best."""
        space, own = self._model.space, self.own
        listed, is_bell = space.dictionary.take(self.near), PROFILE[kinds] >= GAUSSIAN
        is_like = FAMILY[listed.kinds] == np.arange(FAMILY.max() + 1)[:, None]
        best = listed.take(np.argmax(np.where(is_like, self.scan, -np.inf), axis=1)[FAMILY[kinds]])
        starts, is_peak = best.parameters, is_bell & (ORDER[kinds] == 0)
        starts[is_peak] = space.with_moments(kinds[is_peak], *space.moments(best.take(is_peak)))
        if np.any(are_steps := ORDER[own.kinds] == 1):  # a decay begins with one
            onset = own.parameters[are_steps][0, :-1]
            starts[np.isin(PROFILE[kinds], DECAYS)] = np.append(onset, space.high[-1] - 1)
        if np.any(PROFILE[own.kinds] >= GAUSSIAN) and not np.ptp(ORDER[own.kinds]):
            alike = is_bell & (ORDER[kinds] == ORDER[own.kinds[0]])
            starts[alike] = space.with_moments(kinds[alike], *self._moments)
        if len(own.kinds) == 1 and PROFILE[own.kinds[0]] > ON_SAMPLE:
            starts[kinds == own.kinds] = own.parameters
        return starts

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

    def grow(self, orders: tuple[int, ...] = (0, 1, 2), bell: int = GAUSSIAN) -> bool:
        """Add atoms of these orders for as long as one pays, and say whether any did.

        The peaks among them have the profile ``bell``.
        """
        before, listed = len(self.current.kinds), self._model.space.dictionary
        barred = np.where(np.isin(ORDER[listed.kinds], orders), 0, -np.inf)
        while len(self.current.kinds) < self._most:
            odds = Slot(self._model, self.current).scan + barred
            kinds, parameters = listed.take([np.argmax(odds)])
            kinds[kinds == PEAKS[GAUSSIAN]] = PEAKS[bell]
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
        top, chosen = log_prior(counted(kinds)) + SETTINGS.least_gain, None
        for kind in self._model.space.kinds:
            joining = np.argsort(losses[:, kind])
            joining = joining[kinds[at[joining]] != kind]
            # In row k, the first k of them have joined.
            sets = np.tile(kinds, (len(joining) + 1, 1))
            for count, index in enumerate(at[joining], 1):
                sets[count:, index] = kind
            values = log_prior(counted(sets)) - np.r_[0, np.cumsum(losses[joining, kind])]
            if values.max() > top:
                top, chosen = values.max(), (kind, sets[np.argmax(values)])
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
