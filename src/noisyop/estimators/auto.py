"""The tuning-free estimator. docs/auto.md gives its formulas."""

from typing import NamedTuple

import numpy as np

from noisyop.estimators.bayes import priors
from noisyop.estimators.bayes.denoise import denoise
from noisyop.estimators.bayes.growth import grow
from noisyop.estimators.bayes.posterior import Fit, Model, fit
from noisyop.observation import Estimate, Observation
from noisyop.wavelets import Array, Basis

__all__ = ["auto"]
WORKSPACE = 20

# The errors of shrunk entries have like signs along a row, and so add up to more than independent
# ones would. Without this allowance a fit can blame them on a spike at the boundary.
_COHERENCE, _MOST_VARIANCE = 2.5, 2.0  # the second in units of delta^2
# Each prior's weight before the data. The cosines alone are not periodic, so they count twice.
_RIVALS = ((priors.local_wavelets, 1), (priors.cosines, 2), (priors.tones, 1))
_TEMPERING = 2.0  # a weight grows with this root of the evidence, since no prior is true
_NEGLIGIBLE = 20.0  # in a log weight


class _Answer(NamedTuple):
    log_weight: float
    mean: Array
    variance: Array


def auto(observation: Observation) -> Estimate:
    """Tuning-free: denoise the operator, then average posteriors under fitted priors."""
    basis = observation.basis
    K, V = denoise(observation)
    data_unit = float(np.linalg.norm(observation.g))
    operator_unit = float(np.sqrt(np.einsum("ij,ij->j", K, K).max()))
    if not data_unit or not operator_unit:
        return Estimate(np.zeros(basis.size), 0, failed=not operator_unit)
    delta, epsilon = observation.delta / operator_unit, observation.epsilon / data_unit
    K /= operator_unit
    V *= _COHERENCE / operator_unit**2
    np.minimum(V, _MOST_VARIANCE * delta**2, out=V)
    model = Model(K, V, observation.g / data_unit, floor=epsilon**2 + 1e-24)

    level, answers = _answers(model, basis, first_noise=model.floor + delta**2)
    log_weights, means, variances = map(np.array, zip(*answers, strict=True))
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    mean = weights @ means
    variance = weights @ (variances + (means - mean) ** 2)
    unit = data_unit / operator_unit
    return Estimate(unit * basis.analyze(mean), level, sd=unit * np.sqrt(variance))


def _answers(model: Model, basis: Basis, first_noise: float) -> tuple[int, list[_Answer]]:
    """The rivals keep the first fit's noise, so that their evidence can be compared."""
    level, result = grow(model, basis, first_noise)
    theta, noise = result.theta, result.regression.noise
    answers = [_answer(result, basis, result.log_evidence / _TEMPERING)]
    for prior, weight in _RIVALS:
        del result  # a fit holds several large matrices
        result = fit(model, prior(basis, level), theta, noise)
        log_weight = result.log_evidence / _TEMPERING + np.log(weight)
        if log_weight > max(answer.log_weight for answer in answers) - _NEGLIGIBLE:
            answers.append(_answer(result, basis, log_weight))
    return level, answers


def _answer(result: Fit, basis: Basis, log_weight: float) -> _Answer:
    """On the samples. The atoms left out are taken to hold as much as the last octave is unsure."""
    prior, cautious = result.prior, result.cautious()
    within = np.sum(basis.synthesize(prior.coefficients(cautious.root)) ** 2, axis=0)
    last_octave = (prior.scale > prior.scale.max() - 1) & (len(prior.scale) < basis.size)
    variance = within + cautious.variances[last_octave].sum() / basis.size
    return _Answer(
        log_weight, basis.synthesize(prior.coefficients(result.posterior.mean)), variance
    )
