"""The tuning-free estimator. docs/auto.md gives its formulas."""

import numpy as np

from noisyop.estimators.bayes import priors
from noisyop.estimators.bayes.denoise import denoise
from noisyop.estimators.bayes.growth import grow
from noisyop.estimators.bayes.posterior import Fit, Model, fit
from noisyop.observation import Estimate, Observation
from noisyop.wavelets import Array, Basis

__all__ = ["auto"]
WORKSPACE = 16

_PRIOR_WEIGHTS = np.array([1, 1, 2, 1])  # the cosines alone are not periodic, so they count twice
# The errors of shrunk entries have like signs along a row, and so add up to more than independent
# ones would. Without this allowance a fit can blame them on a spike at the boundary.
_COHERENCE, _MOST_VARIANCE = 2.5, 2.0  # the second in units of delta^2
# Priors are weighted by this root of their evidence, since none of them is true.
_TEMPERING = 2.0


def auto(observation: Observation) -> Estimate:
    """Tuning-free: denoise the operator, then average posteriors under fitted priors."""
    basis = observation.basis
    K, V = denoise(observation)
    data_unit = float(np.linalg.norm(observation.g))
    operator_unit = float(np.sqrt(np.einsum("ij,ij->j", K, K).max()))
    if not data_unit or not operator_unit:
        return Estimate(np.zeros(basis.size), 0, failed=not operator_unit)
    floor = (observation.epsilon / data_unit) ** 2 + 1e-24
    K /= operator_unit
    V *= _COHERENCE / operator_unit**2
    np.minimum(V, _MOST_VARIANCE * (observation.delta / operator_unit) ** 2, out=V)
    model = Model(K, V, observation.g / data_unit, floor)

    level, even = grow(model, basis, floor + (observation.delta / operator_unit) ** 2)
    fits = [even]  # the others keep its noise, so that their evidence can be compared
    for prior in (priors.local_wavelets, priors.cosines, priors.tones):
        fits.append(fit(model, prior(basis, level), even.theta, even.regression.noise))
    evidence = np.array([each.log_evidence for each in fits])
    weights = _PRIOR_WEIGHTS * np.exp((evidence - evidence.max()) / _TEMPERING)
    weights /= weights.sum()
    means = np.array([basis.synthesize(x.prior.coefficients(x.posterior.mean)) for x in fits])
    mean = weights @ means
    variance = weights @ (means - mean) ** 2
    for weight, each in zip(weights, fits, strict=True):
        variance += weight * _variance(each, basis) if weight > 1e-9 else 0
    unit = data_unit / operator_unit
    return Estimate(unit * basis.analyze(mean), level, sd=unit * np.sqrt(variance))


def _variance(result: Fit, basis: Basis) -> Array:
    """Of each sample. The atoms left out are taken to hold as much as the last octave is unsure."""
    posterior, scale = result.cautious(), result.prior.scale
    within = np.sum(basis.synthesize(result.prior.coefficients(posterior.root)) ** 2, axis=0)
    beyond = posterior.variances[scale > scale.max() - 1].sum() if len(scale) < basis.size else 0
    return np.asarray(within + beyond / basis.size)
