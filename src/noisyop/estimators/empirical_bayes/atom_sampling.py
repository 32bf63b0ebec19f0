"""Draws from the posterior of the atoms: their number, kinds, places, widths and weights.

Each atom of the likeliest set gets a pool of candidates, drawn from Laplace's approximation for
each kind and weighted back to the prior. Further pools hold atoms that might be added. Many short
Gibbs chains then choose from each pool in turn, or choose none, with the weights integrated out.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.atom_evidence import Laplace, Whitened
from noisyop.estimators.empirical_bayes.atom_search import Slot
from noisyop.estimators.empirical_bayes.atoms import (
    FULL_WIDTH,
    GAUSSIAN,
    KINDS,
    ON_SAMPLE,
    ORDER,
    PROFILE,
    Atoms,
    Indices,
)
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.uncertainty import Feature

_CANDIDATES = 24  # of each rival kind, in a pool
_ADDED = 2  # pools of further atoms
_SWEEPS = 2
_HALVINGS = 4
_RATES = 4096  # draws from their prior


class AtomDraws(NamedTuple):
    """A row for each chain."""

    means: Array  # of the sum of atoms, given which they are
    draws: Array  # with their weights drawn too
    features: list[Feature]


class _Pool(NamedTuple):
    atoms: Atoms
    log_masses: Array  # the share of its kind's prior that each stands for


def sample_atoms(
    model: Whitened, likeliest: Laplace, resolution: float, rng: np.random.Generator
) -> AtomDraws:
    """``resolution`` is the number of samples for each direction that the data show."""
    space, chains, count = model.space, SETTINGS.chains, len(likeliest.kinds)
    starts = _draw_jointly(model, likeliest, rng)
    slots = [Slot(model, likeliest, k) for k in range(count)]
    pools = [_rivals(model, slot, start, rng) for slot, start in zip(slots, starts, strict=True)]
    log_rates = _draw_log_rates(np.array([slot.by_kind for slot in slots]), rng)
    pools += [_additions(model, likeliest, rng) for _ in range(_ADDED)]
    edges = np.cumsum([1, *(len(pool.log_masses) for pool in pools)])
    nothing = Atoms(np.zeros(1, np.intp), np.zeros((1, space.d + 1)))  # number 0
    atoms = Atoms.joined(nothing, *(pool.atoms for pool in pools))
    samples = space.samples(atoms)
    samples[0] = 0
    gibbs = _Gibbs(model, samples @ model.matrix.T, atoms.kinds)
    # Of peaks that are too narrow to be resolved, one twice as high is taken as 4 times as rare.
    heights = np.vecdot(samples, samples) * resolution * (ORDER[atoms.kinds] == 0)
    too_high = 2 * np.log(np.maximum(heights, 1))
    state = np.zeros((chains, len(pools)), np.intp)
    state[:, :count] = edges[:count] + np.arange(chains)[:, None]
    for _ in range(_SWEEPS):
        for slot, pool in enumerate(pools):
            others, own = np.delete(state, slot, axis=1), np.arange(*edges[slot : slot + 2])
            odds = gibbs.log_odds(others, own) + pool.log_masses - too_high[own]
            odds += log_rates[:, pool.atoms.kinds]
            scores = np.c_[np.zeros(chains), odds] + rng.gumbel(size=(chains, len(own) + 1))
            state[:, slot] = np.r_[0, own][scores.argmax(axis=1)]
    inverse, weights, _ = gibbs.regress(state)
    drawn = weights + np.vecmat(rng.standard_normal(weights.shape), inverse)
    means, draws = (np.vecmat(x, samples[state]) for x in (weights, drawn))
    features = [
        _describe(atoms.take(chosen[chosen > 0]), sizes[chosen > 0], chains)
        for chosen, sizes in zip(state.T[:count], drawn.T, strict=False)
        if chosen.any()
    ]
    return AtomDraws(means, draws, [x for x in features if x is not None])


class _Gibbs(NamedTuple):
    model: Whitened
    images: Array  # of all candidates, one a row
    kinds: Indices

    def regress(self, state: Indices) -> tuple[Array, Array, Array]:
        """For each chain: R with R'R the weights' covariance, their mean, and the residual."""
        images, data = self.images[state], self.model.data
        normal = self.model.weight_precision(images, self.kinds[state])
        inverse = np.linalg.inv(np.linalg.cholesky(normal))
        weights = np.vecmat(np.matvec(inverse, images @ data), inverse)
        return inverse, weights, data - np.vecmat(weights, images)

    def log_odds(self, others: Indices, own: Indices) -> Array:
        """Of each candidate against none, by chain, but for the prior of its parameters."""
        inverse, _, residual = self.regress(others)
        used, which = np.unique(others, return_inverse=True)
        images, kinds = self.images[own], self.kinds[own]
        overlaps, whole = inverse @ (self.images[used] @ images.T)[which], np.vecdot(images, images)
        left = np.maximum(whole - np.einsum("sij,sij->sj", overlaps, overlaps), 1e-12 * whole)
        return self.model.log_bayes_factors(residual @ images.T, left, kinds)


def _draw_log_rates(log_factors: Array, rng: np.random.Generator) -> Array:
    """For each chain, the expected number r of atoms of each kind.

    A negative binomial count is a Poisson one whose mean r has a gamma law. Given each atom's Bayes
    factors B by kind, r has the likelihood exp(-sum r) prod (1 + r . B), by which draws are chosen.
    So some chains take all atoms for one kind, and some for another.
    """
    shape = _RATES, len(KINDS)
    rates = rng.gamma(SETTINGS.atoms_of_a_kind, size=shape).clip(1e-30)
    # Only their shares are weighed, since the sum's own law is known given the number of atoms.
    sure = log_factors[log_factors.max(axis=1) > 0]
    total = rng.gamma(len(KINDS) * SETTINGS.atoms_of_a_kind + len(sure), 1 / 2, (_RATES, 1))
    rates *= total / rates.sum(axis=1, keepdims=True)
    factors = np.exp(sure - sure.max(axis=1, keepdims=True))
    log_chances = np.log(rates @ factors.T / total).sum(axis=1)
    return np.asarray(np.log(rng.choice(rates, SETTINGS.chains, p=softmax(log_chances))))


def _draw_jointly(model: Whitened, fit: Laplace, rng: np.random.Generator) -> list[_Pool]:
    """For each atom, the parameters at which each chain starts."""
    count, width = fit.parameters.shape
    root = np.linalg.inv(np.linalg.cholesky(fit.precision)).reshape(-1, count, width + 1)[..., 1:]
    root *= fit.reaches
    normal = rng.standard_normal((SETTINGS.chains // 2, len(root)))
    normal = np.vstack([normal, -normal])
    # Between atoms that nearly cancel, Laplace's approximation holds only near the mode.
    astray, kinds = np.arange(len(normal)), np.tile(fit.kinds, (len(normal), 1))
    for _ in range(_HALVINGS):
        moved = fit.parameters + np.tensordot(normal[astray], root, 1)
        atoms = Atoms(kinds[astray], moved.clip(model.space.low, model.space.high))
        misfits = model.regress(model.space.samples(atoms) @ model.matrix.T, atoms.kinds)[1]
        astray = astray[np.vecdot(misfits, misfits) - fit.misfit > 2 * len(root) + 10]
        if not len(astray):
            break
        normal[astray] /= 2
    return [
        _weighted(model, fit.atoms.take([k]), normal @ root[:, k], root[:, k].T @ root[:, k])
        for k in range(count)
    ]


def _weighted(model: Whitened, mode: Atoms, moves: Array, covariance: Array) -> _Pool:
    """An importance sample, from normal ``moves`` of one atom's parameters."""
    space, (kind,) = model.space, mode.kinds
    parameters = mode.parameters + moves
    free = space.prior_sd[kind] > 0
    own = covariance[np.ix_(free, free)]
    squares = np.vecdot(moves[:, free], np.linalg.solve(own, moves[:, free].T).T)
    masses = (squares + np.linalg.slogdet(own)[1]) / 2 - math.log(len(moves))
    masses -= np.log(space.prior_sd[kind, free]).sum() if free.any() else math.log(space.size)
    inside = parameters.clip(space.low, space.high)
    masses[np.abs(inside - parameters)[:, -1] > 0] = -np.inf
    return _Pool(Atoms(np.full(len(moves), kind), inside), masses)


def _rivals(model: Whitened, slot: Slot, start: _Pool, rng: np.random.Generator) -> _Pool:
    """The chains' starts, and then the other atoms that could take this one's place."""
    space, (own,) = model.space, slot.own.kinds
    singles, listed = slot.singles, space.dictionary.take(slot.near)
    evidence, pools = slot.rest.log_evidence(singles, slot.others.kinds), [start]
    for number in np.flatnonzero(evidence >= evidence.max() - SETTINGS.negligible_weight / 2):
        kind = singles.kinds[number, 0]
        if PROFILE[kind] == ON_SAMPLE:
            is_other = (own != kind) | (listed.parameters != slot.own.parameters).any(axis=1)
            odds = np.where((listed.kinds == kind) & is_other, slot.scan, -np.inf)
            best = np.argsort(-odds)[: min(_CANDIDATES, np.isfinite(odds).sum())]
            pools.append(_Pool(listed.take(best), np.full(len(best), -math.log(space.size))))
        elif kind != own:
            root = np.linalg.inv(np.linalg.cholesky(singles.precision[number]))[:, 1:]
            root *= singles.reaches[number]
            moves = rng.standard_normal((_CANDIDATES, len(root))) @ root
            pools.append(_weighted(model, singles.atoms.take(number), moves, root.T @ root))
    atoms, masses = zip(*pools, strict=True)
    return _Pool(Atoms.joined(*atoms), np.concatenate(masses))


def _additions(model: Whitened, fit: Laplace, rng: np.random.Generator) -> _Pool:
    """Atoms of the dictionary, drawn by their odds beside the likeliest set."""
    odds = np.nan_to_num(Slot(model, fit).scan, neginf=-1e9)
    chances, count = odds - logsumexp(odds), 4 * _CANDIDATES
    chosen = rng.choice(len(odds), count, p=np.exp(chances) / np.exp(chances).sum())
    masses = model.space.log_cells[chosen] - chances[chosen] - math.log(count * _ADDED)
    return _Pool(model.space.dictionary.take(chosen), masses)


def _describe(atoms: Atoms, sizes: Array, chains: int) -> Feature | None:
    """One pool's draws. None for a step or a kink that may be at the start: a trend."""
    name, order, _ = KINDS[np.bincount(atoms.kinds).argmax()]
    alike = ORDER[atoms.kinds] == order
    # A sum that includes its last term lags by half a sample.
    places, sizes = atoms.parameters[alike, :-1] - order / 2, sizes[alike]
    widths = FULL_WIDTH * np.exp(atoms.parameters[alike, -1])
    widths = widths * (PROFILE[atoms.kinds[alike]] >= GAUSSIAN)
    if order and places.mean() < 2 * places.std():
        return None
    moments = [y for x in (places, sizes, widths) for y in (x.mean(axis=0), x.std(axis=0))]
    return Feature._make([name, *moments, float(alike.sum() / chains)])
