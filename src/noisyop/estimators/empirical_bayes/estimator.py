"""The tuning-free estimator. docs/auto.md states its probability model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes import priors
from noisyop.estimators.empirical_bayes.atom_sampling import sample_atoms
from noisyop.estimators.empirical_bayes.atom_search import Search
from noisyop.estimators.empirical_bayes.evidence import (
    EvidenceFit,
    GaussianPosterior,
    NoisyLinearModel,
    Regression,
    maximize_evidence,
)
from noisyop.estimators.empirical_bayes.joint_fit import Explanation, JointFit
from noisyop.estimators.empirical_bayes.level_selection import select_level
from noisyop.estimators.empirical_bayes.nonnegative import bound_at_zero
from noisyop.estimators.empirical_bayes.operator_denoising import denoise_operator
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.linalg.reuse import reusable
from noisyop.observation import Estimate, Observation
from noisyop.registry.traits import method
from noisyop.uncertainty import Component, Feature, Mixture, Uncertainty
from noisyop.wavelets.basis import Basis


@dataclass(frozen=True, kw_only=True)
class Posterior(Estimate):
    """An estimate with its whole law, and what a review of it needs.

    Attributes
    ----------
    law
        Of the samples, in units of ``unit``.
    features
        In the estimate's own units.
    log_evidence
        Of the data in their own units, so that it compares two forms of one K.
    influence
        Each row's share in the noise of the estimate.
    operator_part
        The operator's part of each row's noise.
    visible
        In how many directions the data would show a change of f.
    understated
        The factor by which the residuals raised the noise's variance.
    """

    law: Uncertainty
    unit: float
    features: tuple[Feature, ...]
    log_evidence: float
    influence: Array
    operator_part: Array
    visible: float
    understated: float


class _Scaled(NamedTuple):
    """The model with K and g of unit size."""

    model: NoisyLinearModel
    first_noise: float
    operator_unit: float
    data_unit: float


@method(workspace=28)
def empirical_bayes(observation: Observation, nonnegative: bool = False) -> Estimate:
    """Tuning-free: f is a Gaussian process plus a few atoms, and one evidence weighs everything.

    Notes
    -----
    The process is a sum of wavelets, cosines, periodic waves or singular vectors with independent
    normal weights, whose variances maximize the marginal likelihood p of g. The atoms are spikes,
    peaks, steps and kinks. The posterior is the mixture over these choices, with weights
    proportional to p^(1/2) for the estimate and to p^(1/5) for the band. With ``nonnegative`` it
    is projected on f >= 0. The answer is a ``Posterior``, unless K or g is all zero.
    """
    return _fit(observation, nonnegative, is_pilot=False)


def pilot_estimate(observation: Observation) -> Estimate:
    """``empirical_bayes`` without atoms, for a first look at f and at the noise."""
    return _fit(observation, nonnegative=False, is_pilot=True)


def _fit(observation: Observation, nonnegative: bool, *, is_pilot: bool) -> Estimate:
    basis, scaled = observation.basis, _scale_model(observation)
    if isinstance(scaled, Estimate):
        return scaled
    model, rng = scaled.model, np.random.default_rng(0)
    level, first, understated = select_level(model, basis, scaled.first_noise)
    influence, visible = _row_influence(first), _count_visible_directions(first)
    noise = model.noise(first.posterior.mean**2 + first.posterior.variances)
    # Beside atoms, a process needs no waves far faster than those that the data resolve.
    needed = 2 * first.posterior.resolved.sum()
    coarser = next((j for j in range(level) if basis.dim(j) >= max(needed, 32)), level)
    cosines, gram = priors.build_prior(priors.cosines, basis, coarser), first.regression.gram
    smooth = maximize_evidence(model, cosines, first.theta, first.regression.noise)
    del first
    joint = JointFit(model, basis, Explanation(cosines, cosines, smooth))
    sharp = [] if is_pilot else joint.search(nonnegative=nonnegative)
    found = _with_rivals(joint, sharp, (coarser, level), gram, nonnegative)
    components, features = zip(*(_component(joint, each, rng) for each in found), strict=True)
    law: Uncertainty
    if nonnegative:
        components, law = bound_at_zero(components, rng)
    mixture = Mixture.of(components, SETTINGS.mean_power)
    law = law if nonnegative else mixture
    unit, best = scaled.data_unit / scaled.operator_unit, found[0]
    weights = [x.weight for x in mixture.components]
    return Posterior(
        unit * basis.analyze(mixture.estimate),
        basis.depth if nonnegative or any(x.atoms for x in found) else level,
        sd=unit * law.sd(),
        law=law,
        unit=unit,
        features=tuple(x.times(unit) for x in _pool_features(features, weights)),
        log_evidence=best.log_evidence - len(model.g) * np.log(scaled.data_unit),
        influence=influence,
        operator_part=1 - model.floor / noise,
        visible=visible,
        understated=understated * best.noise_factor,
    )


def _scale_model(observation: Observation) -> _Scaled | Estimate:
    """The model with K denoised and with K and g of unit size, or the estimate 0 if either is 0."""
    bases = observation.basis, observation.data_basis
    K, V, operator_unit = _denoise_and_scale(observation.K, observation.delta, *bases)
    data_unit = float(np.linalg.norm(observation.g))
    if not data_unit or not operator_unit:
        return Estimate(np.zeros(observation.basis.size), 0, failed=not operator_unit)
    delta, epsilon = observation.delta / operator_unit, observation.epsilon / data_unit
    model = NoisyLinearModel(K, V, observation.g / data_unit, floor=epsilon**2 + SETTINGS.floor)
    return _Scaled(model, model.floor + delta**2, operator_unit, data_unit)


@reusable
def _denoise_and_scale(
    K: Array, delta: float, columns: Basis, rows: Basis
) -> tuple[Array, Array, float]:
    """The operator and its entries' variances, in units of its largest column, and that unit."""
    K, V = denoise_operator(Observation(K, np.zeros(len(K)), delta, 0.0, columns, rows))
    if unit := float(np.sqrt(np.einsum("ij,ij->j", K, K).max())):
        K /= unit
        V *= SETTINGS.coherence / unit**2
        np.minimum(V, SETTINGS.most_variance * (delta / unit) ** 2, out=V)
    return K, V, unit


def _with_rivals(
    joint: JointFit, sharp: list[Explanation], levels: tuple[int, int], gram: Array, bounded: bool
) -> list[Explanation]:
    """The best atoms beside their best process, the other atoms, and each process alone.

    ``levels`` are those of a process beside atoms and alone. The likeliest explanation comes first.
    What lags far behind is dropped, unless the bound at 0 may yet set the leader back.
    """
    lead, found = SETTINGS.negligible_weight, list(sharp)
    if found and found[0].log_evidence > joint.smooth.log_evidence - lead:
        found[0] = joint.with_more_noise(found[0])
        for process in _rival_priors(joint, levels[0], gram):
            other = joint.with_process(found[0], process, found[0].log_evidence)
            found[0] = max(found[0], other, key=lambda x: x.log_evidence)
    finer = priors.build_prior(priors.cosines, joint.basis, levels[1])
    for process in chain([finer], _rival_priors(joint, levels[1], gram)):
        needed = max(x.log_evidence for x in [joint.smooth, *found]) - lead
        other = joint.with_process(joint.smooth, process, needed)
        found += [other] if other.fit.log_peak > needed else []  # which is cheaper to tell
    found = sorted(found or [joint.smooth], key=lambda x: -x.log_evidence)
    return [
        x for x in found if x.log_evidence > found[0].log_evidence - lead or (bounded and x.sign)
    ]


def _rival_priors(joint: JointFit, level: int, gram: Array) -> Iterator[priors.Prior]:
    basis, count = joint.basis, joint.basis.dim(level)
    yield from priors.tapered(basis, priors.build_prior(priors.cosines, basis, level), joint.sizes)
    for make in (priors.local_wavelets, priors.tones):
        yield priors.build_prior(make, basis, level)
    yield priors.singular_vectors(basis, gram[:count, :count])


def _component(
    joint: JointFit, given: Explanation, rng: np.random.Generator
) -> tuple[Component, list[Feature]]:
    """One explanation's posterior, on the samples.

    A variance that is in doubt is taken high for the spread. For the mean it is taken low, which
    then follows no chance excess in a direction that K hardly passes.
    """
    basis, process, fit = joint.basis, given.process, given.fit
    count, log_weight = len(process.mean), given.log_evidence / SETTINGS.band_root
    low, high = (fit.shifted(x)[:count] for x in (SETTINGS.mean_shift, SETTINGS.band_shift))
    alone = fit.regression
    if given.atoms:
        alone = Regression(alone.design[:, :count], alone.data, np.ones(len(alone.data)))

    def samples(weights: Array) -> Array:
        return basis.synthesize(process.coefficients(weights))

    spread = GaussianPosterior(alone, high)
    finer = _finer_detail(given.waves, spread.variances[: len(given.waves.mean)], basis, rng)
    root = np.vstack([samples(spread.root), finer])
    if given.atoms is None:
        mean = samples(GaussianPosterior(alone, low).mean)
        return Component(np.array([log_weight]), mean[None], root), []
    model, to_process = joint.whitened(given, given.log_variances)
    likeliest = Search(model, given.atoms.atoms, 0).current
    drawn = sample_atoms(model, likeliest, basis.size / joint.resolved, rng)
    # The weights' own scatter has no mean, so that of the draws is taken off.
    sums = drawn.draws - np.mean(drawn.draws - drawn.means, axis=0)
    means = sums + samples((model.data - sums @ model.matrix.T) @ to_process)
    log_weights = np.full(len(means), log_weight - np.log(len(means)))
    return Component(log_weights, means, root), drawn.features


def _finer_detail(
    process: priors.Prior, variances: Array, basis: Basis, rng: np.random.Generator
) -> Array:
    """Rows of a root, for the levels that the process leaves out.

    They are taken to hold as much as its last octave is unsure of. A few draws stand for them.
    """
    fitted = max(x for x in map(basis.dim, range(basis.depth + 1)) if x <= len(variances))
    if fitted == basis.size:
        return np.empty((0, basis.size))
    signs = rng.choice([-1.0, 1.0], (SETTINGS.chains, basis.size))
    rows = basis.synthesize(signs * (np.arange(basis.size) >= fitted))
    total = variances[process.scale > process.scale.max() - 1].sum()
    return np.asarray(rows * np.sqrt(total / np.sum(rows**2)))


def _pool_features(features: Sequence[list[Feature]], weights: Sequence[float]) -> list[Feature]:
    """Those of the weightiest explanation with any, with their probability over all of them."""

    def chance(feature: Feature, among: list[Feature]) -> float:
        reach = 1 + 3 * np.max(feature.position_sd) + feature.width / 2
        near = (x for x in among if np.abs(x.position - feature.position).max() < reach)
        alike = (x for x in near if x.size * feature.size > 0)
        return max((x.probability for x in alike), default=0.0)

    weighted = list(zip(weights, features, strict=False))
    leader = max(weighted, key=lambda each: each[0] * bool(each[1]))[1]
    pooled = [
        x._replace(probability=min(sum(w * chance(x, own) for w, own in weighted), 1.0))
        for x in leader
    ]
    return sorted((x for x in pooled if x.probability > 0.05), key=lambda x: tuple(x.position))


def _row_influence(first: EvidenceFit) -> Array:
    """Each row's share in the noise of the estimate, from the matrix that maps data to it."""
    root = first.posterior.root
    squares = np.sum((first.regression.design @ (root.T @ root)) ** 2, axis=1) + 1e-300
    return np.asarray(squares / squares.sum())


def _count_visible_directions(fit: EvidenceFit) -> float:
    """In how many directions of the fit's wavelets a change of a tenth of f would show in the data.

    Each counts by its share of signal in signal plus noise. Unlike the number of weights that the
    fit resolves, this is large for a plain f under an operator that hides nothing.
    """
    f = fit.posterior.mean
    squared_norm = f @ f + fit.posterior.variances.sum()
    detail = np.full(len(f), np.log(SETTINGS.visible_detail**2 * squared_norm))
    return float(GaussianPosterior(fit.regression, detail).resolved.sum())
