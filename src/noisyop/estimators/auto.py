"""The tuning-free estimator. docs/auto.md gives its formulas."""

import numpy as np

from noisyop.estimators.bayes import priors
from noisyop.estimators.bayes.denoise import denoise
from noisyop.estimators.bayes.posterior import Fit, Gaussian, Model, Regression, fit
from noisyop.observation import Estimate, Observation
from noisyop.wavelets import Array, Basis

__all__ = ["auto"]
WORKSPACE = 16

_FIRST_DIMENSION = 32
_PRIOR_WEIGHTS = np.array([0.25, 0.25, 0.5])  # half for wavelets, half for cosines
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
    V /= operator_unit**2
    model = Model(K, V, observation.g / data_unit, floor)

    level, even = _grow(model, basis, floor + (observation.delta / operator_unit) ** 2)
    noise = even.regression.noise
    fits = [
        even,
        fit(model, priors.local_wavelets(basis, level), even.theta, noise),
        fit(model, priors.cosines(basis, level), even.theta[: level + 1], noise),
    ]
    evidence = np.array([each.log_evidence for each in fits])
    weights = _PRIOR_WEIGHTS * np.exp((evidence - evidence.max()) / _TEMPERING)
    weights /= weights.sum()
    means = np.array([basis.synthesize(x.prior.coefficients(x.posterior.mean)) for x in fits])
    mean = weights @ means
    variance = weights @ ([_variance(each, basis) for each in fits] + (means - mean) ** 2)
    unit = data_unit / operator_unit
    return Estimate(unit * basis.analyze(mean), level, sd=unit * np.sqrt(variance))


def _grow(model: Model, basis: Basis, first_noise: float) -> tuple[int, Fit]:
    """Fit one variance a level, on ever more levels, until the finer ones hold no more signal."""
    level = next((j for j in range(basis.depth) if basis.dim(j) >= _FIRST_DIMENSION), basis.depth)
    theta, noise = np.zeros(1), np.full(len(model.g), first_noise)
    while True:
        result = fit(model, priors.wavelets(basis, level), theta, noise)
        theta, noise = result.theta, result.regression.noise
        if (
            level == basis.depth
            or (visible := _finest_visible(model, basis, level, result)) < level
        ):
            return level, result
        level = min(visible + 1, basis.depth)


def _finest_visible(model: Model, basis: Basis, level: int, current: Fit) -> int:
    """The finest level that explains more of the data than chance would, given the coarser ones.

    The next two levels are tested exactly. For the rest, whose Gram matrix would cost more than
    the whole fit, each wavelet is tested alone against the residual.
    """
    near, noise, f = basis.dim(level + 2), current.regression.noise, current.posterior.mean
    prior = np.full(near, np.log(max(1.0, f @ f)))
    joint = Gaussian(Regression(model.K[:, :near], model.g, noise), prior)
    far, residual = model.K[:, near:], model.g - model.K[:, :near] @ joint.mean
    alone = ((residual / noise) @ far) ** 2 / (1 + np.einsum("ij,ij,i->j", far, far, 1 / noise))
    gains = np.r_[
        (joint.standardized @ joint.factor) ** 2, alone
    ]  # chi-squared, or less, by chance
    for j in range(basis.depth, 0, -1):
        part = gains[basis.levels == j]
        n, sigmas = len(part), 3 if j <= level + 1 else 6  # a leap asks for more evidence
        together = j <= level + 2 and part.sum() > n + sigmas * np.sqrt(2 * n) + 2
        if together or part.max() > 2 * np.log(n) + sigmas**2 or part.mean() > 4 + sigmas**2 / n:
            return j
    return 0


def _variance(result: Fit, basis: Basis) -> Array:
    """Of each sample. The atoms left out are taken to hold as much as the last octave is unsure."""
    posterior, scale = result.cautious(), result.prior.scale
    within = np.sum(basis.synthesize(result.prior.coefficients(posterior.root)) ** 2, axis=0)
    beyond = posterior.variances[scale > scale.max() - 1].sum() if len(scale) < basis.size else 0
    return np.asarray(within + beyond / basis.size)
