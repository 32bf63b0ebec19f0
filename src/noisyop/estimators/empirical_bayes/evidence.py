"""The posterior of f under one prior, whose hyperparameters maximize the marginal likelihood.

That likelihood, the evidence, also selects how many levels the data can inform.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, solve_triangular
from scipy.special import exprel

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes import priors
from noisyop.estimators.empirical_bayes.priors import Prior
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.wavelets.basis import Basis


@dataclass(frozen=True)
class NoisyLinearModel:
    """g = K f + noise, where the entries of K have the variances V and those of g ``floor``."""

    K: Array
    V: Array
    g: Array
    floor: float

    def noise(self, energy: Array) -> Array:
        """The variance of each row of g - K f, given the mean squares of f's coefficients."""
        return np.asarray(self.floor + self.V[:, : len(energy)] @ energy)


class Regression:
    """A linear model whose rows are weighted to unit noise."""

    def __init__(self, design: Array, g: Array, noise: Array) -> None:
        self.noise = noise
        self.design = design / np.sqrt(noise)[:, None]
        self.data = g / np.sqrt(noise)
        self.gram = self.design.T @ self.design
        self.projections = self.data @ self.design


class GaussianPosterior:
    """The posterior of the weights c in y = A c + unit noise, under the prior N(0, diag(sd^2)).

    Its covariance is S = (A'A + diag(sd^-2))^-1 and its mean S A'y. ``log_evidence`` is the log
    marginal likelihood of the unweighted data, but for a constant.
    """

    def __init__(self, regression: Regression, log_variances: Array) -> None:
        self.sd = np.exp(log_variances / 2)
        self.factor = _factor_with_identity(_scaled(regression.gram, self.sd))
        self.standardized = _solve(self.factor, self.sd * regression.projections)
        self.mean = self.sd * self.standardized
        self.residual = regression.data - regression.design @ self.mean
        misfit = self.residual @ self.residual + self.standardized @ self.standardized
        volume = 2 * np.log(self.factor.diagonal()).sum() + np.log(regression.noise).sum()
        self.log_evidence = float(-(misfit + volume) / 2)

    @cached_property
    def root(self) -> Array:
        """R with R'R the posterior covariance."""
        root: Array = lapack.dtrtri(self.factor, lower=True)[0]
        root *= self.sd
        return root

    @cached_property
    def variances(self) -> Array:
        return np.asarray(np.einsum("ij,ij->j", self.root, self.root))

    @property
    def resolved(self) -> Array:
        """The share of each weight's prior variance that the data remove."""
        return np.asarray(1 - self.variances / self.sd**2)

    @property
    def scores(self) -> Array:
        """The slope of the log evidence in each log variance: ((mean / sd)^2 - resolved) / 2."""
        return np.asarray((self.standardized**2 - self.resolved) / 2)


@dataclass(frozen=True)
class EvidenceFit:
    prior: Prior
    theta: Array
    regression: Regression
    posterior: GaussianPosterior

    @property
    def log_evidence(self) -> float:
        """With theta integrated out by Laplace's approximation."""
        return self.log_peak - float(np.log(self._curvature.diagonal()).sum())

    @property
    def log_peak(self) -> float:
        """log p(g | theta) - |theta|^2 / 2, which is maximized. The log evidence is less."""
        return float(self.posterior.log_evidence - self.theta @ self.theta / 2)

    def shifted(self, deviations: float) -> GaussianPosterior:
        """The posterior with each log variance so many standard deviations above its mode."""
        mode = self.prior.log_variances(self.theta)
        return GaussianPosterior(self.regression, mode + deviations * self._spread)

    def widened(self, deviations: float) -> GaussianPosterior:
        """Shifted up, but by less where the data refute that much.

        They bound a variance that they do not resolve from above only, which no spread can express.
        """
        allowed = SETTINGS.widening_loss + self.posterior.resolved.sum()
        for shift in deviations * 0.75 ** np.arange(8):
            wide = self.shifted(shift)
            if wide.log_evidence > self.posterior.log_evidence - allowed:
                break
        return wide

    @cached_property
    def _curvature(self) -> Array:
        """Fisher's information, and a positive score as well: that variance is still too small."""
        information = self.posterior.resolved**2 / 2 + np.maximum(self.posterior.scores, 0)
        return _factor_precision(self.prior.loadings, information)

    @cached_property
    def _spread(self) -> Array:
        whitened = solve_triangular(self._curvature, self.prior.loadings.T, lower=True)
        return np.asarray(np.linalg.norm(whitened, axis=0))


def maximize_evidence(
    model: NoisyLinearModel,
    prior: Prior,
    theta: Array,
    noise: Array,
    *,
    follow: bool = False,
    needed: float = -np.inf,
) -> EvidenceFit:
    """Maximize log p(g | theta) - |theta|^2 / 2 over the hyperparameters, by Fisher scoring.

    Parameters
    ----------
    model : NoisyLinearModel
    prior : Prior
    theta : array
        Where to start. Missing entries are 0.
    noise : (m,) array
        The variance of each row.
    follow : bool
        Let that noise follow the estimate. The atoms must then be wavelets.
    needed : float
        Give up once the remaining steps, at the present pace, would not reach this log evidence.

    References
    ----------
    D. MacKay, Bayesian interpolation, Neural Computation 4 (1992) 415-447.
    """
    logging.getLogger(__name__).info("Fitting a prior on %d atoms", len(prior.mean))
    design, loadings = prior.design(model.K), prior.loadings
    theta = np.pad(theta, (0, loadings.shape[1]))[: loadings.shape[1]]
    regression = Regression(design, model.g, noise)

    def fit_at(point: Array) -> EvidenceFit:
        posterior = GaussianPosterior(regression, prior.log_variances(point))
        return EvidenceFit(prior, point, regression, posterior)

    fit = fit_at(theta)
    for remaining in range(SETTINGS.scoring_steps, 0, -1):
        if follow:
            noise = model.noise(fit.posterior.mean**2 + fit.posterior.variances)
        reweigh = np.abs(np.log(noise / regression.noise)).max() > SETTINGS.noise_drift
        if reweigh:
            regression = Regression(design, model.g, noise)
            fit = fit_at(fit.theta)
        gradient = fit.posterior.scores @ loadings - fit.theta
        step = _scoring_step(fit, gradient)
        if gradient @ step < SETTINGS.step_tolerance * len(prior.mean) and not reweigh:
            break
        if fit.log_peak + remaining * (gradient @ step) < needed:
            break
        step /= max(1, np.abs(loadings @ step).max() / SETTINGS.longest_step)
        trials = (fit_at(fit.theta + step / 3**cuts) for cuts in range(5))
        better = next((trial for trial in trials if trial.log_peak > fit.log_peak), None)
        if better is None and not reweigh:
            break
        fit = better or fit
    return fit


def _scoring_step(fit: EvidenceFit, gradient: Array) -> Array:
    """(I + L'WL)^-1 gradient, for the loadings L and the information W of each log variance.

    With more hyperparameters than atoms, L'WL takes three times as long as its factorization. Then
    theta + step = L' (LL' + W^-1)^-1 (L theta + scores / W) needs no new product, as LL' is fixed.
    """
    loadings, information = fit.prior.loadings, _step_information(fit.posterior)
    if loadings.shape[1] <= len(loadings):
        return _solve(_factor_precision(loadings, information), gradient)
    root = np.sqrt(information + 1e-100)
    aim = root * (loadings @ fit.theta) + fit.posterior.scores / root
    factor = _factor_with_identity(_scaled(fit.prior.covariance, root))
    return np.asarray(root * _solve(factor, aim) @ loadings - fit.theta)


def _step_information(posterior: GaussianPosterior) -> Array:
    """For each log variance, the curvature that sets the length of its step.

    Near the mode it is Fisher's information, resolved^2 / 2. That alone would creep from afar. So
    it is scaled to give EM's step log q there, where q = 1 + 2 score is the weight's posterior mean
    square over its prior variance.
    """
    scores = posterior.scores
    log_q = np.log(np.maximum(1 + 2 * scores, 1e-16))
    when_too_large = exprel(np.minimum(log_q, 0))  # (q - 1) / log q
    when_too_small = np.maximum(scores, 0) / np.maximum(log_q, 1)
    return np.asarray(posterior.resolved**2 / 2 * when_too_large + when_too_small)


def _factor_precision(loadings: Array, information: Array) -> Array:
    """The lower Cholesky factor of I + loadings' diag(information) loadings: theta's precision."""
    weighted = loadings * np.sqrt(information)[:, None]
    return _factor_with_identity(weighted.T @ weighted)


def _scaled(symmetric: Array, factors: Array) -> Array:
    """With each row and each column multiplied by its factor."""
    scaled = symmetric * factors
    scaled *= factors[:, None]
    return scaled


def _factor_with_identity(gram: Array) -> Array:
    """The lower Cholesky factor of I + gram, which takes the place of that matrix."""
    diagonal = np.einsum("ii->i", gram)
    diagonal += 1 + 1e-13 * diagonal  # the last term outweighs the Gram matrix's rounding
    return np.asarray(lapack.dpotrf(gram.T, lower=True, overwrite_a=True)[0])


def _solve(factor: Array, data: Array) -> Array:
    """The x with F F' x = data, for the lower triangle F."""
    return np.asarray(lapack.dpotrs(factor, data, lower=True)[0])


def significant_excess_variance(mean_square: ArrayLike, count: ArrayLike) -> Array:
    """mean_square - 1 where unit noise cannot explain a mean of ``count`` squares, and else 0.

    The limit is Wilson and Hilferty's (1 - a + z sqrt(a))^3, with a = 2 / (9 count), for the z of
    ``SETTINGS.significance``.
    """
    spread = 2 / (9 * np.asarray(count))
    limit = (1 - spread + SETTINGS.significance * np.sqrt(spread)) ** 3
    return np.where(np.greater(mean_square, limit), np.subtract(mean_square, 1), 0.0)


def select_level(
    model: NoisyLinearModel, basis: Basis, first_noise: float
) -> tuple[int, EvidenceFit]:
    """The finest level that the data inform, and the fit of one variance a level up to it.

    If the residuals refute the noise, it starts again with more. Under too little noise, a fit
    explains the rest by a huge f in directions that K hardly passes.
    """
    for _ in range(SETTINGS.restarts):
        level, result = _add_levels(model, basis, first_noise)
        factor = _understatement(result.posterior)
        if factor == 1:
            return level, result
        del result  # a fit holds several large matrices
        model = replace(model, V=factor * model.V, floor=factor * model.floor)
        first_noise *= factor
    return _add_levels(model, basis, first_noise)


def _understatement(posterior: GaussianPosterior) -> float:
    """The residuals' variance over the noise's, or 1 if chance explains it."""
    freedom = max(len(posterior.residual) - posterior.resolved.sum(), 1)
    return 1 + float(
        significant_excess_variance(posterior.residual @ posterior.residual / freedom, freedom)
    )


def _add_levels(
    model: NoisyLinearModel, basis: Basis, first_noise: float
) -> tuple[int, EvidenceFit]:
    """Fit one variance a level, on ever more levels, until the finest holds no visible signal."""
    level = next(
        (j for j in range(basis.depth) if basis.dim(j) >= SETTINGS.first_dimension), basis.depth
    )
    noise = np.full(len(model.g), first_noise)
    current = maximize_evidence(
        model, priors.wavelets(basis, level), np.zeros(1), noise, follow=True
    )
    for _ in range(basis.depth + 2):
        finer = _refine(model, basis, level, current)
        if finer is None:
            break
        level, current = finer
    return level, current


def _refine(
    model: NoisyLinearModel, basis: Basis, level: int, current: EvidenceFit
) -> tuple[int, EvidenceFit] | None:
    """A fit that reaches one level past all visible signal, or None if the current one will do."""
    visible = _visible_levels(model, basis, level, current)
    finer = min(max(level, max(visible, default=0) + 1), basis.depth)
    prior = priors.wavelets(basis, finer)
    theta, lift = _lift_variances(prior, current.theta, visible)
    if finer == level and lift < SETTINGS.large_lift:
        return None
    trial = maximize_evidence(model, prior, theta, current.regression.noise, follow=True)
    needed = current.log_evidence + (
        SETTINGS.refit_margin if finer == level else -SETTINGS.patience
    )
    return None if trial.log_evidence < needed else (finer, trial)


def _visible_levels(
    model: NoisyLinearModel, basis: Basis, level: int, current: EvidenceFit
) -> dict[int, float]:
    """The levels that explain more of the data than chance would, with their variances."""
    precisions = np.einsum("ij,ij,i->j", model.K, model.K, 1 / current.regression.noise) + 1e-30
    squares = _explained_squares(model, basis.dim(level + SETTINGS.look_ahead), current, precisions)
    variances = np.bincount(basis.levels, squares) / np.bincount(basis.levels, precisions)
    return {
        j: variance
        for j, variance in enumerate(variances)
        if _exceeds_chance(squares[basis.levels == j], leap=j - level)
    }


def _explained_squares(
    model: NoisyLinearModel, near: int, current: EvidenceFit, precisions: Array
) -> Array:
    """What each wavelet explains beyond the coarser ones. By chance it is chi-squared, or less.

    That is exact for the first ``near``. The Gram matrix of the rest would cost more than the whole
    fit, so each of those is tested alone against the residual.
    """
    noise, f = current.regression.noise, current.posterior.mean
    vague_prior = np.log(np.maximum(max(1.0, float(f @ f)), 1e4 / precisions[:near]))
    joint = GaussianPosterior(Regression(model.K[:, :near], model.g, noise), vague_prior)
    in_turn = (joint.standardized @ joint.factor) ** 2
    residual = model.g - model.K[:, :near] @ joint.mean
    alone = ((residual / noise) @ model.K[:, near:]) ** 2 / precisions[near:]
    return np.concatenate([in_turn, alone])


def _exceeds_chance(squares: Array, leap: int) -> bool:
    """Whether a level's squares do so, together or singly. A leap asks for more evidence."""
    count, sigmas = len(squares), 3 if leap <= 1 else 6
    if leap <= SETTINGS.look_ahead:
        limit_of_sum = count + sigmas * np.sqrt(2 * count) + 2
    else:  # squares that were tested singly are not independent
        limit_of_sum = 4 * count + sigmas**2
    limit_of_largest = 2 * np.log(count) + sigmas**2
    return bool(squares.sum() > limit_of_sum or squares.max() > limit_of_largest)


def _lift_variances(
    prior: priors.Prior, theta: Array, visible: dict[int, float]
) -> tuple[Array, float]:
    """Theta with each level's variance lifted to what is visible, and the largest lift.

    Far below that, a variance's score vanishes and no step would raise it.
    """
    theta = np.pad(theta, (0, prior.loadings.shape[1] - len(theta)))
    first_of_level = np.unique(prior.scale, return_index=True)[1]
    log_variances = prior.log_variances(theta)[first_of_level]
    lifts = np.zeros(len(first_of_level))
    for level, variance in visible.items():
        lifts[level] = max(np.log(variance) - log_variances[level], 0)
    return theta + np.linalg.solve(prior.loadings[first_of_level], lifts), float(lifts.max())
