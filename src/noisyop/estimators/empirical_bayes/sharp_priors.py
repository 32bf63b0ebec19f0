"""Priors for sharp signals: f is a few spikes, jumps or kinks, at unknown places.

The weights of the k atoms are independent and normal, and all sets of k places are equally likely.
A greedy search finds the likeliest set. The band allows for each atom lying elsewhere, and for one
more atom, since a posterior given the set alone would be far too narrow.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.atom_families import Family, sharp_designs
from noisyop.estimators.empirical_bayes.atom_search import (
    AtomRegression,
    Support,
    search_atoms,
)
from noisyop.estimators.empirical_bayes.evidence import (
    EvidenceFit,
    NoisyLinearModel,
    significant_excess_variance,
)
from noisyop.estimators.empirical_bayes.model_averaging import ModelPosterior, average_models
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.wavelets.basis import Basis

_Fitter = Callable[[Family, list[int] | None], Support]  # from these atoms, if any are given


class SharpFit(NamedTuple):
    posterior: ModelPosterior
    order: int  # of the atoms that do best
    log_weight: float  # which no smooth prior may exceed, if these atoms are to count
    is_decisive: bool  # so few of them leave so little unexplained that hardly any could


def fit_sharp_priors(model: NoisyLinearModel, basis: Basis, smooth: EvidenceFit) -> SharpFit | None:
    """Their posterior, if one of them explains the data better than the ``smooth`` fit does.

    A sharp f must also have far fewer parameters than the weights that this fit resolves, since
    under a severe blur any data can be matched by a spike for each direction.
    """
    noise, resolved = smooth.regression.noise, float(smooth.posterior.resolved.sum())
    most = min(int(resolved * SETTINGS.atoms_per_direction), SETTINGS.most_atoms, basis.size // 4)
    if most < 1:
        return None
    # The atoms' weights are in this unit. So data sets whose rows are equally noisy share designs.
    unit = math.sqrt(noise.min())
    designs = [each.weighted(unit / np.sqrt(noise)) for each in sharp_designs(model.K, basis)]

    def fit(family: Family, start: list[int] | None = None, most: int = most) -> Support:
        """The operator's noise acts on the sharp f, which has far more fine detail."""
        design, own = family.design(designs[family.order]), noise
        start = start if start and len(start) <= most else None
        for _ in range(2):
            weighted = design.weighted(np.sqrt(noise / own))
            regression = AtomRegression(weighted, model.g / np.sqrt(own), np.log(own).sum())
            support = search_atoms(regression, most, start)
            f = basis.analyze(unit * support.weights @ family.samples(support.atoms))
            earlier, own, start = own, np.maximum(noise, model.noise(f**2)), support.atoms
            if np.log(own / earlier).max() < SETTINGS.noise_drift:
                break
        return support

    sharp = [_Tried.of(Family(basis.shape, order), fit) for order in range(len(designs))]
    reach = SETTINGS.cluster_reach * (basis.size / resolved) ** (1 / basis.d)
    tried = [each for each in sharp if not each.is_clustered(reach)]
    leader = max(tried, key=lambda each: each.evidence, default=None)
    if leader is None or (best := leader.evidence) < smooth.log_evidence:
        return None
    # Blurred atoms can do better only if they are of no higher order, and not many more.
    fit_few = partial(fit, most=min(most, 2 * len(leader.support.atoms)))
    width, starts = max(0.6, SETTINGS.least_blur * reach), sharp[: leader.family.order + 1]
    # Wide spikes most often end the search. But the leader's narrow atoms set the mark for them.
    starts = starts[::-1] if width < 1 else starts
    for each in chain(*(_blurred(start, fit_few, width, best) for start in starts)):
        # A source between two samples is a narrow bell. If wider atoms do clearly better, the
        # features are rounded, and sharp ones beat the smooth priors only by leaving the rest flat.
        if each.family.width >= 1 and each.evidence > best + SETTINGS.blur_lead:
            return None
        if not each.is_clustered(reach):
            best = max(best, each.evidence) if each.family.width < 1 else best
            tried.append(each)
    top = max(each.evidence for each in tried)
    kept = [each for each in tried if each.evidence > top - SETTINGS.blur_allowance]
    posteriors = [_posterior(each.support, each.family, unit) for each in kept]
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
    support: Support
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


def _blurred(last: _Tried, fit: _Fitter, width: float, to_beat: float) -> Iterator[_Tried]:
    """The same atoms, ever wider from this width on, until that clearly does worse."""
    best = last.evidence
    while width < max(last.family.shape) / 8 and last.evidence > best - SETTINGS.blur_patience:
        yield (last := _Tried.of(replace(last.family, width=width), fit, last.support.atoms))
        best = max(best, last.evidence)
        width *= SETTINGS.blur_ratio ** (1 + (last.evidence < to_beat - SETTINGS.blur_patience))


def _posterior(support: Support, family: Family, unit: float) -> ModelPosterior:
    """Gaussian given the set, plus the spread over each atom's place and over one more atom."""
    (gains, weights), k = support.candidates, len(support.atoms)
    likely = np.argsort(-gains, axis=1)[:, : SETTINGS.places]
    odds = np.take_along_axis(gains, likely, axis=1)
    listed, size = unit * family.samples([*support.atoms, *likely.ravel()]), math.prod(family.shape)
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
