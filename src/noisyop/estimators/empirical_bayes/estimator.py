"""The tuning-free estimator. docs/auto.md gives its formulas."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes import priors
from noisyop.estimators.empirical_bayes.evidence import (
    EvidenceFit,
    GaussianPosterior,
    NoisyLinearModel,
    maximize_evidence,
    select_level,
)
from noisyop.estimators.empirical_bayes.model_averaging import (
    ModelPosterior,
    Posterior,
    average_models,
    average_nonnegative_models,
)
from noisyop.estimators.empirical_bayes.operator_denoising import denoise_operator
from noisyop.linalg.reuse import reusable
from noisyop.observation import Estimate, Observation
from noisyop.registry.traits import method
from noisyop.wavelets.basis import Basis

# The errors of shrunk entries have like signs along a row, and so add up to more than independent
# ones would. Without this allowance a fit can blame them on a spike at the boundary.
_COHERENCE, _MOST_VARIANCE = 2.5, 2.0  # the second in units of delta^2
# Where a log variance is in doubt, the estimate leans low, so that it does not follow a chance
# excess in a direction that K hardly passes. The band leans high. Both in standard deviations.
_MEAN_SHIFT, _BAND_SHIFT = -0.5, 1.5
_TEMPERING = 2.0  # a weight grows with this root of the evidence, since no prior is true
_NEGLIGIBLE = 20.0  # in a log weight
# The least noise of a row, as a variance beside data of unit norm. The sums of positive shapes
# work with the data's covariance, which loses twice as many digits.
_FLOOR, _POSITIVE_FLOOR = 1e-24, 1e-14

_DETAIL = 0.1  # of the norm of f


class _Scaled(NamedTuple):
    """The model with K and g of unit size."""

    model: NoisyLinearModel
    first_noise: float
    operator_unit: float
    data_unit: float


@method(workspace=28)
def empirical_bayes(observation: Observation, nonnegative: bool = False) -> Estimate:
    """The same estimate as a ``Posterior``, unless K or g is all zero."""
    basis = observation.basis
    scaled = _scale_model(observation, _POSITIVE_FLOOR if nonnegative else _FLOOR)
    if isinstance(scaled, Estimate):
        return scaled
    model = scaled.model
    level, first = select_level(model, basis, scaled.first_noise)
    start, influence, visible = (
        _Start.of(first),
        _row_influence(first),
        _count_visible_directions(first),
    )
    noise = model.noise(first.posterior.mean**2 + first.posterior.variances)
    del first
    answer = average_models(_fit_rivals(model, basis, level, start))
    evidence, fitted = _TEMPERING * answer.log_weight, basis.dim(level)
    if nonnegative:
        level, answer = (
            basis.depth,
            average_nonnegative_models(model, basis, start.noise, answer, evidence),
        )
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
    )


def _scale_model(observation: Observation, floor: float) -> _Scaled | Estimate:
    """Or else the estimate 0, if K or g is all zero."""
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
        V *= _COHERENCE / unit**2
        np.minimum(V, _MOST_VARIANCE * (delta / unit) ** 2, out=V)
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
    model: NoisyLinearModel, basis: Basis, level: int, start: _Start
) -> list[ModelPosterior]:
    answers: list[ModelPosterior] = []
    for prior in _rival_priors(basis, level, start.gram):
        result = maximize_evidence(model, prior, start.theta, start.noise)
        log_weight = result.log_evidence / _TEMPERING
        if all(log_weight > answer.log_weight - _NEGLIGIBLE for answer in answers):
            answers.append(_to_samples(result, basis, log_weight))
        del prior, result
    return answers


def _rival_priors(basis: Basis, level: int, gram: Array) -> Iterator[priors.Prior]:
    for make in (priors.local_wavelets, priors.cosines, priors.tones):
        yield make(basis, level)
    yield priors.singular_vectors(basis, gram)


def _to_samples(result: EvidenceFit, basis: Basis, log_weight: float) -> ModelPosterior:
    """On the samples. The atoms left out are taken to hold as much as the last octave is unsure."""
    prior = result.prior
    mean = basis.synthesize(prior.coefficients(result.shifted(_MEAN_SHIFT).mean))
    wide = result.widened(_BAND_SHIFT)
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
    detail = np.full(len(f), np.log(_DETAIL**2 * squared_norm))
    return float(GaussianPosterior(fit.regression, detail).resolved.sum())
