"""Averages the posteriors of rival priors by their evidence, with or without the bound f >= 0."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes import sparse_bayes
from noisyop.estimators.empirical_bayes.evidence import (
    GaussianPosterior,
    NoisyLinearModel,
    Regression,
)
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.observation import Estimate
from noisyop.wavelets.basis import Basis


class ModelPosterior(NamedTuple):
    """One prior's posterior, on the samples."""

    log_weight: float
    mean: Array
    variance: Array
    root: Array  # R, with R'R the covariance within the prior's atoms
    beyond: float = 0.0  # the variance of each sample in detail that is finer than they are


@dataclass(frozen=True, kw_only=True)
class Posterior(Estimate):
    """An estimate with its whole covariance, and what a review of it needs.

    Attributes
    ----------
    root
        R, with R'R the covariance of the samples but for ``beyond``.
    beyond
        The variance that each sample has in detail finer than the estimate's level.
    log_evidence
        Of the data in their own units, so that it compares two forms of one K.
    influence
        Each row's share in the noise of the estimate.
    operator_part
        The operator's part of each row's noise.
    visible
        In how many directions the data would show a change of f.
    """

    root: Array
    beyond: float
    log_evidence: float
    influence: Array
    operator_part: Array
    visible: float
    fitted: int  # the number of slowest waves that ``root`` covers
    features: str  # what f is a few of, in words, if that explains the data better than smoothness


def _model_weights(answers: Sequence[ModelPosterior]) -> Array:
    log_weights = np.array([answer.log_weight for answer in answers])
    weights = np.exp(log_weights - log_weights.max())
    return np.asarray(weights / weights.sum())


def average_models(answers: Sequence[ModelPosterior]) -> ModelPosterior:
    """The mixture of posteriors with weights w_k proportional to exp(log_weight_k).

    Its mean is m = sum w_k m_k, and its covariance sum w_k (C_k + (m_k - m)(m_k - m)').
    """
    weights = _model_weights(answers)
    means = np.array([answer.mean for answer in answers])
    mean = weights @ means
    variance = weights @ (np.array([answer.variance for answer in answers]) + (means - mean) ** 2)
    best = max(answer.log_weight for answer in answers)
    roots = [w**0.5 * x.root for w, x in zip(weights, answers, strict=True)]
    root = np.vstack([*roots, np.sqrt(weights)[:, None] * (means - mean)])
    return ModelPosterior(best, mean, variance, root, float(weights @ [x.beyond for x in answers]))


def average_nonnegative_models(
    model: NoisyLinearModel, basis: Basis, noise: Array, free: ModelPosterior, free_evidence: float
) -> ModelPosterior:
    """Average, by their evidence, sums of positive shapes and the ``free`` posterior bounded at 0.

    ``noise`` is the variance of each row, and ``free_evidence`` the log evidence of ``free``.
    """
    system = _compress_system(model, basis, noise, np.abs(free.mean).sum())
    answers, least = _fit_positive_shapes(system, basis, free, sparse_bayes.PROFILES)
    if (evidence := free_evidence - system.offset + SETTINGS.sign_allowance) > least:
        answers.append(_condition_on_nonnegative(free, evidence, system.matrix))
    return average_models(answers)


def average_with_peaks(
    model: NoisyLinearModel, basis: Basis, noise: Array, free: ModelPosterior, free_evidence: float
) -> tuple[ModelPosterior, bool]:
    """If ``free`` is near 0 in most places, average it with a sum of bells of one sign.

    Lines and point sources are such sums. Nothing bounds the answer: the evidence alone decides.
    The second item is whether it favours the bells.
    """
    sizes, sign = np.abs(free.mean), np.sign(np.sum(free.mean**3))
    is_too_exact = noise.min() < SETTINGS.nonnegative_floor  # rounding would pick the bells
    if basis.size > SETTINGS.peak_samples or is_too_exact or not _may_be_peaks(free, sign):
        return free, False
    # Wavelets stand in for the singular vectors here, which are slow to find.
    gains = np.sqrt(np.einsum("ij,ij,i->j", model.K, model.K, 1 / noise))
    passed = np.sum(gains * sizes.sum() > SETTINGS.faint_direction)
    if passed > SETTINGS.peak_directions:
        return free, False
    system = _compress_system(model, basis, noise, sizes.sum())
    answers, _ = _fit_positive_shapes(
        system._replace(data=sign * system.data), basis, free, ["bells"]
    )
    smooth = free._replace(log_weight=(free_evidence - system.offset) / SETTINGS.sparse_tempering)
    average = average_models([smooth, *(x._replace(mean=sign * x.mean) for x in answers)])
    return average, average.log_weight > smooth.log_weight


def _may_be_peaks(free: ModelPosterior, sign: float) -> bool:
    """Whether f is mostly near 0 and mainly of that sign, and the data show that it is there."""
    sizes, sd, total = np.abs(free.mean), np.sqrt(free.variance), sign * free.mean.sum()
    is_empty = np.mean(sizes < 2 * sd + SETTINGS.near_zero * sizes.max()) > SETTINGS.empty_share
    # Under a severe blur no single sample stands out from its band, but the total does.
    total_sd = np.linalg.norm(free.root.sum(axis=1))
    is_seen = np.any(sizes > SETTINGS.significance * sd) or total > SETTINGS.significance * total_sd
    return bool(is_empty and is_seen and total > sizes.sum() / 4)


class _Compressed(NamedTuple):
    """The system on the samples, with unit noise and a row for each direction that K passes."""

    matrix: Array
    data: Array
    offset: float  # what the other directions and the weights add to every log evidence


def _fit_positive_shapes(
    system: _Compressed, basis: Basis, free: ModelPosterior, profiles: Iterable[str]
) -> tuple[list[ModelPosterior], float]:
    """The posteriors of the profiles that matter, and the least log evidence that would."""
    matrix, data, _ = system
    size = float(np.abs(free.mean).sum() + np.sqrt(free.variance.sum()))
    fits = []
    for name in profiles if len(data) else ():
        logging.getLogger(__name__).info("Fitting a sum of %s", name)
        family = sparse_bayes.build_dictionary(name, basis.shape)
        fits.append((sparse_bayes.fit_sparse_bayes(matrix, data, family, size), family))
    best = max((fit.log_evidence for fit, _ in fits), default=-np.inf)
    least = best - SETTINGS.negligible_sparse_weight * SETTINGS.sparse_tempering
    return [
        _sparse_posterior(x, family, matrix, data) for x, family in fits if x.log_evidence > least
    ], least


def _compress_system(
    model: NoisyLinearModel, basis: Basis, noise: Array, size: float
) -> _Compressed:
    """Drop the last singular directions, as far as no f with sum |f| = size would show in them."""
    weights = noise**-0.5
    left, sigma, right = np.linalg.svd(model.K * weights[:, None], full_matrices=False)
    matrix = basis.synthesize(sigma[:, None] * right)
    # A single spike shows the most. These are its squares in each direction and all later ones.
    shown = size**2 * np.cumsum(matrix[::-1] ** 2, axis=0)[::-1].max(axis=1)
    passed = shown > SETTINGS.faint_remainder
    whole = model.g * weights
    data = whole @ left[:, passed]
    rest = whole - left[:, passed] @ data
    return _Compressed(matrix[passed], data, float(-(rest @ rest + np.log(noise).sum()) / 2))


def _sparse_posterior(
    fit: sparse_bayes.SparseFit, family: sparse_bayes.Dictionary, matrix: Array, data: Array
) -> ModelPosterior:
    """The covariance is the Gaussian one under the early variances, plus the late rounds' drift."""
    prior = np.zeros((matrix.shape[1],) * 2)
    for start in range(0, len(fit.variances), len(prior)):  # wide atoms make sparse products slow
        own = np.s_[start : start + len(prior)]
        atoms = family.atoms[own].toarray() * np.sqrt(fit.variances[own])[:, None]
        prior += atoms.T @ atoms
    prior[np.diag_indices_from(prior)] *= 1 + 1e-10
    factor = np.linalg.cholesky(prior)
    regression = Regression(matrix @ factor, data, np.ones(len(data)))
    mean = fit.means.mean(axis=0)
    root = np.vstack(
        [GaussianPosterior(regression, np.zeros(len(prior))).root @ factor.T, fit.means - mean]
    )
    return ModelPosterior(
        fit.log_evidence / SETTINGS.sparse_tempering, mean, np.sum(root**2, axis=0), root
    )


def _condition_on_nonnegative(
    free: ModelPosterior, log_evidence: float, matrix: Array
) -> ModelPosterior:
    """The likeliest f >= 0 under the free posterior, whose evidence pays for the move."""
    mean, distance = free.mean, 0.0
    if mean.min() < 0:
        slack = free.beyond + SETTINGS.slack * free.variance.mean()
        covariance = free.root.T @ free.root + _unnoticed_covariance(matrix, slack)
        factor = np.linalg.cholesky(covariance)
        standard = solve_triangular(factor, mean, lower=True)
        move = nnls(factor.T, -standard, maxiter=30 * len(mean))[0] @ factor  # the dual problem
        mean, distance = (mean + factor @ move).clip(0), move @ move
    # The bound pushes one way only, so the move may be bias. It counts as a further error.
    variance = free.variance + (mean - free.mean) ** 2
    root = np.vstack([free.root, mean - free.mean])
    return ModelPosterior(
        (log_evidence - distance / 2) / SETTINGS.sparse_tempering, mean, variance, root, free.beyond
    )


def _unnoticed_covariance(matrix: Array, variance: float) -> Array:
    """What the data leave of independent variances in the samples. The rows are orthogonal."""
    removed = matrix / np.sqrt(1 / variance + np.sum(matrix**2, axis=1, keepdims=True))
    return np.asarray(variance * ((1 + 1e-8) * np.eye(matrix.shape[1]) - removed.T @ removed))
