import numpy as np
import pytest
from scipy import stats
from toy_problems import built_in, error, observed

from noisyop import Basis, Observation
from noisyop.estimators.auto import auto
from noisyop.estimators.empirical_bayes import evidence, priors
from noisyop.estimators.empirical_bayes.evidence import (
    EvidenceFit,
    GaussianPosterior,
    NoisyLinearModel,
    Regression,
    maximize_evidence,
)
from noisyop.estimators.empirical_bayes.operator_denoising import denoise_operator
from noisyop.estimators.linear import linear
from noisyop.estimators.nonlinear2 import nonlinear2
from noisyop.estimators.sparsity import total_variation
from noisyop.estimators.spectral import tikhonov
from noisyop.noise.realization import NoiseRealization
from noisyop.problems.operators import integral_operator


def test_gaussian_posterior_and_evidence_equal_their_closed_forms():
    rng = np.random.default_rng(0)
    A, g, noise, v = rng.normal(size=(9, 5)), rng.normal(size=9), rng.random(9), rng.random(5)
    found = GaussianPosterior(Regression(A, g, noise), np.log(v))
    marginal = A * v @ A.T + np.diag(noise)
    gain = (A * v).T @ np.linalg.inv(marginal)
    np.testing.assert_allclose(found.mean, gain @ g)
    np.testing.assert_allclose(found.root.T @ found.root, np.diag(v) - gain @ A * v, atol=1e-12)
    density = stats.multivariate_normal(cov=marginal).logpdf(g)
    assert found.log_evidence - 4.5 * np.log(2 * np.pi) == pytest.approx(density)


@pytest.mark.parametrize("make", [priors.cosines, priors.tones])  # few hyperparameters, and many
@pytest.mark.parametrize("noise", [1e-2, 1e-12])
def test_a_scoring_step_solves_its_normal_equations(make, noise):
    observation, rng = observed(delta=0)[0], np.random.default_rng(0)
    prior = make(observation.basis, 5)
    L, theta = prior.loadings, 0.3 * rng.normal(size=prior.loadings.shape[1])
    regression = Regression(prior.design(observation.K), observation.g, np.full(64, noise))
    posterior = GaussianPosterior(regression, prior.log_variances(theta))
    gradient = posterior.scores @ L - theta
    step = evidence._scoring_step(EvidenceFit(prior, theta, regression, posterior), gradient)
    precision = np.eye(len(theta)) + L.T * evidence._step_information(posterior) @ L
    np.testing.assert_allclose(precision @ step, gradient, atol=1e-7 * np.abs(gradient).max())


def test_the_fitted_variances_are_at_a_mode():
    observation = observed(delta=0)[0]
    prior, noise = priors.wavelets(observation.basis, 6), np.full(64, 1e-6)
    model = NoisyLinearModel(observation.K, np.zeros((64, 64)), observation.g, 1e-6)
    found = maximize_evidence(model, prior, np.zeros(1), noise)

    def objective(theta):
        posterior = GaussianPosterior(found.regression, prior.mean + prior.loadings @ theta)
        return posterior.log_evidence - theta @ theta / 2

    steps = 0.5 * np.eye(len(found.theta))
    assert all(objective(found.theta + step) < objective(found.theta) for step in [*steps, *-steps])


@pytest.mark.parametrize("operator", ["single_layer", "integration", "gravity"])
def test_denoising_gains_and_knows_what_is_left(operator):
    observation, f = observed(operator, "blocks", 1e-3, 0, (256,))
    exact = observed(operator, "blocks", 0, 0, (256,))[0].K
    K, V = denoise_operator(observation)
    assert np.linalg.norm(K - exact) < 0.4 * np.linalg.norm(observation.K - exact)
    assert 0.3 < np.sum(((K - exact) @ f) ** 2) / np.sum(V @ f**2) < 2


def test_the_example_of_the_paper():
    runs = [observed("single_layer", "tent", 1e-3, 1e-5, (1024,), seed) for seed in range(3)]
    assert np.mean([error(auto(observation), f) ** 2 for observation, f in runs]) < 0.011**2


@pytest.mark.slow
def test_beats_the_papers_oracles_and_keeps_up_with_the_strongest():
    ratios, to_strongest, coverages = [], [], []
    for operator in ("convolution", "abel", "integration", "shaw"):
        for signal, noise in (
            ("ramp", (1e-3, 1e-5)),
            ("blocks", (1e-5, 1e-3)),
            ("hills", (3e-4, 3e-4)),
        ):
            observation, f = observed(operator, signal, *noise, (128,))
            rivals = [tikhonov(observation, alpha=alpha) for alpha in np.logspace(-12, 0, 25)]
            rivals += [
                method(observation, level=j) for method in (linear, nonlinear2) for j in range(8)
            ]
            estimate = auto(observation)
            ratios.append(error(estimate, f) / min(error(each, f) for each in rivals))
            alphas, weights = np.logspace(-16, 0, 33), np.logspace(-7, -1, 7)
            rivals += [tikhonov(observation, alpha=x, order=k) for x in alphas for k in (1, 2, 3)]
            rivals += [total_variation(observation, weight=weight) for weight in weights]
            to_strongest.append(error(estimate, f) / min(error(each, f) for each in rivals))
            miss = observation.basis.synthesize(estimate.coefficients - f)
            coverages.append(np.mean(np.abs(miss) <= 1.96 * estimate.sd))
    assert stats.gmean(ratios) < 0.85
    assert stats.gmean(to_strongest) < 1.25  # docs/auto.md has 1.24 for the worst kind of signal
    assert max(ratios) < 1.5
    assert np.mean(coverages) > 0.9


@pytest.mark.parametrize(("operator", "signal"), [("deriv2", "ramp"), ("shaw", "hills")])
@pytest.mark.slow
def test_a_smooth_kernels_boundary_causes_no_wild_estimate(operator, signal):
    runs = [observed(operator, signal, 1e-3, 1e-5, (256,), seed) for seed in range(16)]
    assert max(error(auto(observation), f) / np.linalg.norm(f) for observation, f in runs) < 0.6


def test_the_band_includes_the_operator_error():
    quiet, loud = (auto(observed(delta=delta, epsilon=1e-7)[0]).sd.mean() for delta in (0, 1e-3))
    assert loud > 30 * quiet


@pytest.mark.slow
def test_a_signal_on_a_fine_level_alone_is_found():
    basis, f = Basis((1024,)), np.zeros(1024)
    f[700] = 1
    g = f + 1e-3 * np.random.default_rng(0).standard_normal(1024)
    assert error(auto(Observation(np.eye(1024), g, 0, 1e-3, basis)), f) < 0.05


@pytest.mark.parametrize(
    ("operator", "k"), [("convolution", 40), ("brownian", 3), ("gaussian_blur", 30)]
)
def test_a_tone_with_nothing_slower_is_found(operator, k):
    basis = Basis((256,))
    K, f = (
        built_in("operator", operator)(basis),
        basis.analyze(np.sin(2 * np.pi * k * basis.grid()[0])) / 16,
    )
    noise = np.linalg.norm(K.matvec(f)) / 100
    assert (
        error(auto(NoiseRealization(0, "tone", 0, basis).observe(K, K.matvec(f), noise, noise)), f)
        < 0.15
    )


def test_an_operator_of_mere_noise_is_a_failure():
    K = np.random.default_rng(0).standard_normal((32, 32))
    assert auto(Observation(K, np.ones(32), 100, 1, Basis((32,)))).failed


@pytest.mark.parametrize("shape", [(64,), (16, 8)])
@pytest.mark.parametrize("make", [priors.local_wavelets, priors.cosines, priors.tones])
def test_a_few_atoms_hold_any_quadratic(make, shape):
    basis = Basis(shape)
    x, y = basis.grid()[0].ravel(), basis.grid()[-1].ravel()
    f = basis.analyze(1 + x - 3 * x * y + 2 * y**2)
    prior = make(basis, 1)
    atoms = prior.coefficients(np.eye(len(prior.mean)))
    np.testing.assert_allclose(np.linalg.lstsq(atoms.T, f)[0] @ atoms, f, atol=1e-9)
    np.testing.assert_allclose(prior.design(np.eye(basis.size)), atoms.T, atol=1e-12)


def test_tied_singular_values_leave_the_prior_well_defined():
    rng = np.random.default_rng(0)
    turn = np.linalg.qr(rng.normal(size=(16, 16)))[0]
    gram = turn * np.repeat([9.0, 4, 1, 0], 4) @ turn.T

    def covariance(rounding):
        prior = priors.singular_vectors(Basis((16,)), gram + 1e-14 * (rounding + rounding.T))
        return prior.atoms.T * np.exp(prior.mean) @ prior.atoms

    first, second = (covariance(rng.normal(size=(16, 16))) for _ in range(2))
    np.testing.assert_allclose(first, second, atol=1e-12)
    assert np.all(np.diff(np.diag(turn.T @ first @ turn)[::4]) < 0)


@pytest.mark.parametrize("noise", [(1e-5, 1e-3), (3e-4, 3e-4)])
def test_keeps_up_with_tikhonov_when_few_directions_can_be_seen(noise):
    basis = Basis((128,))
    K = integral_operator(basis, np.hypot)
    f = basis.analyze(built_in("signal", "ramp")(basis)) / basis.size**0.5
    runs = [NoiseRealization(0, "few", r, basis).observe(K, K.matvec(f), *noise) for r in range(12)]

    def risk(method, **parameters):
        return np.linalg.norm([error(method(run, **parameters), f) for run in runs])

    assert risk(auto) < 1.5 * min(risk(tikhonov, alpha=a) for a in np.logspace(-8, 0, 33))


def test_understated_noise_causes_no_wild_estimate():
    ratios = []
    for seed in range(8):
        true, f = observed("shaw", "hills", 1e-5, 1e-3, (128,), seed)
        stated = Observation(true.K, true.g, true.delta, true.epsilon / 4, true.basis)
        ratios.append(error(auto(stated), f) / error(auto(true), f))
    assert max(ratios) < 1.5


def test_data_of_mere_noise_keep_the_band_near_what_they_could_hide():
    basis = Basis((64,))
    K = built_in("operator", "integration")(basis)
    runs = [
        NoiseRealization(0, "none", r, basis).observe(K, np.zeros(64), 0, 1e-3) for r in range(8)
    ]
    # A signal along the third singular vector would stand out by 5 sd at this size.
    visible = 5e-3 / np.linalg.svd(runs[0].K, compute_uv=False)[2]
    assert max(np.linalg.norm(auto(run).sd) for run in runs) < visible
