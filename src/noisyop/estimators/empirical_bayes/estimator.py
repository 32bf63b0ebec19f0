"""The tuning-free estimator. docs/auto.md gives its formulas."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes import priors
from noisyop.estimators.empirical_bayes.evidence import (
    EvidenceFit,
    GaussianPosterior,
    NoisyLinearModel,
    maximize_evidence,
)
from noisyop.estimators.empirical_bayes.level_selection import select_level
from noisyop.estimators.empirical_bayes.model_averaging import (
    ModelPosterior,
    Posterior,
    average_models,
    average_nonnegative_models,
    average_with_peaks,
)
from noisyop.estimators.empirical_bayes.operator_denoising import denoise_operator
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.estimators.empirical_bayes.sharp_priors import fit_sharp_priors
from noisyop.linalg.reuse import reusable
from noisyop.observation import Estimate, Observation
from noisyop.registry.traits import method
from noisyop.wavelets.basis import Basis


class _Scaled(NamedTuple):
    """The model with K and g of unit size."""

    model: NoisyLinearModel
    first_noise: float
    operator_unit: float
    data_unit: float


@method(workspace=28)
def empirical_bayes(observation: Observation, nonnegative: bool = False) -> Estimate:
    """Tuning-free: denoise the operator, then average posteriors under fitted priors.

    Notes
    -----
    Each of four priors makes f a sum of atoms (wavelets, cosines, periodic waves or singular
    vectors) with independent normal weights. Their variances, the hyperparameters, maximize the
    marginal likelihood p_k of g. The estimate is sum_k w_k E_k[f | g], with w_k proportional to
    sqrt(p_k). Priors of a few spikes, jumps or kinks join in where they do better, and so does a
    sum of peaks. With ``nonnegative``, more positive shapes compete. The answer is a ``Posterior``,
    unless K or g is all zero. docs/auto.md gives the formulas.
    """
    return _fit(observation, nonnegative, is_pilot=False)


def pilot_estimate(observation: Observation) -> Estimate:
    """``empirical_bayes`` without the slow sums of positive shapes, for a first look at f."""
    return _fit(observation, nonnegative=False, is_pilot=True)


def _fit(observation: Observation, nonnegative: bool, *, is_pilot: bool) -> Estimate:
    basis = observation.basis
    scaled = _scale_model(
        observation, SETTINGS.nonnegative_floor if nonnegative else SETTINGS.floor
    )
    if isinstance(scaled, Estimate):
        return scaled
    model = scaled.model
    level, first = select_level(model, basis, scaled.first_noise)
    start = _Start.of(first)
    influence = _row_influence(first)
    visible = _count_visible_directions(first)
    noise = model.noise(first.posterior.mean**2 + first.posterior.variances)
    sharp = fit_sharp_priors(model, basis, first)
    del first
    to_beat = sharp.log_weight if sharp else -np.inf
    fit_rivals = partial(_fit_rivals, model, basis, start, to_beat)
    # The atoms were measured against wavelets, which do badly on a smooth f with unequal ends.
    is_settled = (
        sharp
        and sharp.is_decisive
        and not fit_rivals([priors.build_prior(priors.cosines, basis, level)])
    )
    smooth = [] if is_settled else fit_rivals(_rival_priors(basis, level, start.gram))
    sharp = sharp if all(each.log_weight <= to_beat for each in smooth) else None
    answer = free = average_models([*smooth, sharp.posterior] if sharp else smooth)
    evidence, fitted = SETTINGS.tempering * free.log_weight, basis.dim(level)
    features = "spikes, jumps or kinks" if sharp else ""
    if nonnegative:
        answer = average_nonnegative_models(model, basis, start.noise, free, evidence)
    elif not (is_pilot or (sharp and sharp.order)):
        answer, has_peaks = average_with_peaks(model, basis, start.noise, free, evidence)
        features = "peaks of one sign" if has_peaks else features
    level = basis.depth if sharp or answer is not free else level
    unit = scaled.data_unit / scaled.operator_unit
    return Posterior(
        unit * basis.analyze(answer.mean),
        level,
        sd=unit * np.sqrt(answer.variance),
        root=unit * answer.root,
        beyond=unit**2 * answer.beyond,
        log_evidence=evidence - len(model.g) * np.log(scaled.data_unit),
        influence=influence,
        operator_part=1 - model.floor / noise,
        visible=visible,
        fitted=fitted,
        features=features,
    )


def _scale_model(observation: Observation, floor: float) -> _Scaled | Estimate:
    """The model with K denoised and with K and g of unit size, or the estimate 0 if either is 0."""
    bases = observation.basis, observation.data_basis
    K, V, operator_unit = _denoise_and_scale(observation.K, observation.delta, *bases)
    data_unit = float(np.linalg.norm(observation.g))
    if not data_unit or not operator_unit:
        return Estimate(np.zeros(observation.basis.size), 0, failed=not operator_unit)
    delta, epsilon = observation.delta / operator_unit, observation.epsilon / data_unit
    model = NoisyLinearModel(K, V, observation.g / data_unit, floor=epsilon**2 + floor)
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


class _Start(NamedTuple):
    """What the rivals keep of the first fit. With one noise, their evidence can be compared."""

    theta: Array
    noise: Array
    gram: Array

    @classmethod
    def of(cls, first: EvidenceFit) -> "_Start":
        return cls(first.theta, first.regression.noise, first.regression.gram)


def _fit_rivals(
    model: NoisyLinearModel,
    basis: Basis,
    start: _Start,
    best: float,
    rivals: Iterable[priors.Prior],
) -> list[ModelPosterior]:
    """The posterior under each prior whose log weight is not negligible beside the ``best``."""
    answers: list[ModelPosterior] = []
    for prior in rivals:
        needed = SETTINGS.tempering * (best - SETTINGS.negligible_weight)
        result = maximize_evidence(model, prior, start.theta, start.noise, needed=needed)
        if result.log_peak > needed and result.log_evidence > needed:  # the first is cheap
            answers.append(_to_samples(result, basis, result.log_evidence / SETTINGS.tempering))
            best = max(best, answers[-1].log_weight)
        del prior, result
    return answers


def _rival_priors(basis: Basis, level: int, gram: Array) -> Iterator[priors.Prior]:
    for make in (priors.local_wavelets, priors.cosines, priors.tones):
        yield priors.build_prior(make, basis, level)
    yield priors.singular_vectors(basis, gram)


def _to_samples(result: EvidenceFit, basis: Basis, log_weight: float) -> ModelPosterior:
    """A fit's posterior on the samples.

    The atoms that it leaves out are taken to hold as much as its last octave is unsure of.
    """
    prior = result.prior
    mean = basis.synthesize(prior.coefficients(result.shifted(SETTINGS.mean_shift).mean))
    wide = result.widened(SETTINGS.band_shift)
    root = basis.synthesize(prior.coefficients(wide.root))
    last_octave = (prior.scale > prior.scale.max() - 1) & (len(prior.scale) < basis.size)
    beyond = float(wide.variances[last_octave].sum() / basis.size)
    return ModelPosterior(log_weight, mean, np.sum(root**2, axis=0) + beyond, root, beyond)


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
