"""Priors for sharp signals: f is a few spikes, jumps or kinks, at unknown places.

The weights of the k atoms are independent and normal, and all sets of k places are equally likely.
A greedy search finds the likeliest set. The band allows for each atom lying elsewhere, and for one
more atom, since a posterior given the set alone would be far too narrow.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import dctn, idctn
from scipy.linalg import solve_triangular
from scipy.ndimage import gaussian_filter

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.evidence import (
    NoisyLinearModel,
    significant_excess_variance,
)
from noisyop.estimators.empirical_bayes.model_averaging import ModelPosterior, average_models
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.linalg.reuse import reusable
from noisyop.wavelets.basis import Basis


@dataclass(frozen=True)
class Family:
    """An atom at each sample, and the constant.

    The ``order`` is 0 for spikes, 1 for jumps and 2 for kinks: how often a spike is summed up. Each
    atom is blurred by a Gaussian of ``width`` samples.
    """

    shape: tuple[int, ...]
    order: int
    width: float = 0.0

    def design(self, K: "_Columns") -> Array:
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


class _Columns:
    """K as it acts on the samples, with what all families need of it."""

    def __init__(self, K: Array, basis: Basis) -> None:
        self.values, self._shape = basis.synthesize(K), basis.shape
        self.sums = self.values.sum(axis=1)

    @cached_property
    def cosines(self) -> Array:
        return _cosine_transform(self.values, self._shape)


_columns_of = reusable(_Columns)


@dataclass(frozen=True)
class _Regression:
    """data = design @ weights + unit noise. It remembers the columns of its Gram matrix."""

    design: Array
    data: Array
    log_noise: float  # the sum of the rows' log variances

    @cached_property
    def squared_norms(self) -> Array:
        return np.asarray(np.einsum("ij,ij->j", self.design, self.design))

    def gram(self, atoms: list[int]) -> Array:
        for atom in set(atoms) - self._known.keys():
            self._known[atom] = self.design[:, atom] @ self.design
        return np.array([self._known[atom] for atom in atoms])

    @cached_property
    def _known(self) -> dict[int, Array]:
        return {}


class _Support:
    """The posterior given one set of atoms, and what each change of one atom would gain."""

    def __init__(self, regression: _Regression, atoms: list[int], variance: float) -> None:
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
        pull = (
            self.residual @ self.regression.design
            + freed * np.r_[self.weights / lengths, 0][:, None]
        )
        gains = (pull**2 / precision - np.log(self.variance * precision)) / 2
        gains[:, self.atoms] = -np.inf
        # The terms above take a candidate's prior to be its own, which a chosen atom's is not.
        own = np.arange(len(lengths)), self.atoms
        alone = np.maximum(self.variance / lengths**2, 1)
        gains[own] = ((self.weights / lengths) ** 2 - np.log(alone)) / 2
        return gains, pull / precision

    def improved(self, most: int) -> "_Support | None":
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
                other := _Support(self.regression, change, variance)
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


def _search(regression: _Regression, most: int, start: list[int] | None = None) -> _Support:
    """The likeliest set of at most so many atoms that a greedy search finds."""
    norms, pull = regression.squared_norms + 1e-300, regression.data @ regression.design
    first = int(np.argmax(pull**2 / norms))
    support = _Support(regression, start or [first], (pull[first] / norms[first]) ** 2 + 1e-100)
    for _ in range(SETTINGS.moves_per_atom * most):
        if (better := support.improved(most)) is None:
            break
        support = better
    return support


_Fitter = Callable[[Family, list[int] | None], _Support]  # from these atoms, if any are given


class SharpFit(NamedTuple):
    posterior: ModelPosterior
    order: int  # of the atoms that do best
    log_weight: float  # which no smooth prior may exceed, if these atoms are to count
    is_decisive: bool  # so few of them leave so little unexplained that none could


def fit_sharp_priors(
    model: NoisyLinearModel, basis: Basis, noise: Array, rival_evidence: float, resolved: float
) -> SharpFit | None:
    """Their posterior, if one of them explains the data better than a smooth prior does.

    Parameters
    ----------
    model : NoisyLinearModel
    basis : Basis
    noise : (m,) array
        The variance of each row under that prior.
    rival_evidence : float
        Its log evidence.
    resolved : float
        How many weights the data resolve under it. A sharp f must have far fewer parameters,
        since under a severe blur any data can be matched by a spike for each direction.
    """
    most = min(int(resolved * SETTINGS.atoms_per_direction), SETTINGS.most_atoms, basis.size // 4)
    if most < 1:
        return None
    K = _columns_of(model.K, basis)

    def fit(family: Family, start: list[int] | None = None, most: int = most) -> _Support:
        """The operator's noise acts on the sharp f, which has far more fine detail."""
        design, earlier, own = family.design(K), np.ones(len(noise)), noise
        start = start if start and len(start) <= most else None
        for _ in range(2):
            design *= np.sqrt(earlier / own)[:, None]
            regression = _Regression(design, model.g / np.sqrt(own), np.log(own).sum())
            support = _search(regression, most, start)
            f = basis.analyze(support.weights @ family.samples(support.atoms))
            earlier, own, start = own, np.maximum(noise, model.noise(f**2)), support.atoms
            if np.log(own / earlier).max() < SETTINGS.noise_drift:
                break
        return support

    sharp = [
        _Tried.of(Family(basis.shape, order), fit) for order in range(3 if basis.d == 1 else 1)
    ]
    reach = SETTINGS.cluster_reach * (basis.size / resolved) ** (1 / basis.d)
    tried = [each for each in sharp if not each.is_clustered(reach)]
    leader = max(tried, key=lambda each: each.evidence, default=None)
    if leader is None or (best := leader.evidence) < rival_evidence:
        return None
    # Blurred atoms can do better only if they are of no higher order, and not many more.
    fit_few = partial(fit, most=min(most, 2 * len(leader.support.atoms)))
    starts = sharp[leader.family.order :: -1]
    for each in chain(*(_blurred(start, fit_few, reach, best) for start in starts)):
        # A source between two samples is a narrow bell. If wider atoms do clearly better, the
        # features are rounded, and sharp ones beat the smooth priors only by leaving the rest flat.
        if each.family.width >= 1 and each.evidence > best + SETTINGS.blur_lead:
            return None
        if not each.is_clustered(reach):
            best = max(best, each.evidence) if each.family.width < 1 else best
            tried.append(each)
    top = max(each.evidence for each in tried)
    kept = [each for each in tried if each.evidence > top - SETTINGS.blur_allowance]
    posteriors = [_posterior(each.support, each.family) for each in kept]
    residual, count = leader.support.residual, len(leader.support.atoms)
    has_misfit = significant_excess_variance(np.mean(residual**2), len(residual))
    return SharpFit(
        average_models(posteriors),
        leader.family.order,
        leader.evidence / SETTINGS.tempering,
        is_decisive=not has_misfit and count * SETTINGS.decisive_economy < resolved,
    )


class _Tried(NamedTuple):
    family: Family
    support: _Support
    evidence: float

    @classmethod
    def of(cls, family: Family, fit: _Fitter, start: list[int] | None = None) -> "_Tried":
        support = fit(family, start)
        return cls(family, support, support.charged_evidence)

    def is_clustered(self, reach: float) -> bool:
        """Whether half of the atoms have one of their sign within reach, as on a rounded feature.

        Kinks are within reach of the next at any distance, since a curve bends one way for long.
        A long staircase of jumps counts too, since it may stand for a decay.
        """
        places, signs = self._features()
        runs = (len(list(run)) for _, run in groupby(signs))
        if self.family.order == 1 and max(runs, default=0) >= SETTINGS.long_staircase:
            return True
        if self.family.order == 2:
            places, reach = np.argsort(np.argsort(places, axis=0), axis=0), 1
        near = (np.linalg.norm(places[:, None] - places, axis=2) <= reach) & (
            signs[:, None] == signs
        )
        return bool(2 * np.sum(near.sum(axis=1) > 1) >= len(places))

    def _features(self) -> tuple[NDArray[np.intp], Array]:
        """The atoms' places in order, and their signs. Two on adjacent samples count as one.

        That is how a feature shows that lies between the samples.
        """
        weights, kept = (
            dict(zip(self.support.atoms, self.support.weights, strict=True)),
            list[int](),
        )
        for atom in sorted(weights.keys() - {math.prod(self.family.shape)}):
            if not (kept and kept[-1] == atom - 1 and weights[atom] * weights[atom - 1] > 0):
                kept.append(atom)
        places = np.transpose(np.unravel_index(np.array(kept, np.intp), self.family.shape))
        return places, np.sign([weights[atom] for atom in kept])


def _blurred(last: _Tried, fit: _Fitter, reach: float, to_beat: float) -> Iterator[_Tried]:
    """The same atoms, ever wider, until that clearly does worse. Very narrow ones are alike."""
    best, width = last.evidence, max(0.6, SETTINGS.least_blur * reach)
    while width < max(last.family.shape) / 8 and last.evidence > best - SETTINGS.blur_patience:
        yield (last := _Tried.of(replace(last.family, width=width), fit, last.support.atoms))
        best = max(best, last.evidence)
        width *= SETTINGS.blur_ratio ** (1 + (last.evidence < to_beat - SETTINGS.blur_patience))


def _posterior(support: _Support, family: Family) -> ModelPosterior:
    """Gaussian given the set, plus the spread over each atom's place and over one more atom."""
    (gains, weights), k = support.candidates, len(support.atoms)
    likely = np.argsort(-gains, axis=1)[:, : SETTINGS.places]
    odds = np.take_along_axis(gains, likely, axis=1)
    listed, size = family.samples([*support.atoms, *likely.ravel()]), math.prod(family.shape)
    chosen, others = listed[:k], listed[k:].reshape(*likely.shape, size)
    mean, roots = support.weights @ chosen, [support.inverse.T @ chosen]
    for index in range(k):
        chances = np.exp((odds[index] - odds[index, 0]) / SETTINGS.tempering)
        chances /= chances.sum()
        moves = support.weights[index] * (others[index] - chosen[index])
        mean = mean + chances @ moves
        roots.append((np.sqrt(chances)[:, None] * (moves - chances @ moves))[chances > 1e-6])
    chances = np.exp(np.minimum(odds[-1] - support.price, 0) / SETTINGS.tempering)
    added = others[-1] - (support.inverse @ support.overlaps[:, likely[-1]]).T @ chosen
    roots.append(
        (np.sqrt(chances / max(chances.sum(), 1)) * weights[-1, likely[-1]])[:, None] * added
    )
    # No sample is known better than the mean of f would be, even where the set says 0.
    floor = np.abs(mean).max() / (1 + np.linalg.norm(support.regression.data)) / size**0.5
    root = np.vstack([*roots, np.full(size, floor)])
    log_weight = support.charged_evidence / SETTINGS.tempering
    return ModelPosterior(log_weight, mean, np.sum(root**2, axis=0), root)
