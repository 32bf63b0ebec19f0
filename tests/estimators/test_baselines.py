import numpy as np
import pytest
from toy_problems import built_in, error, observed

import noisyop
from noisyop.registry import discovery

OBSERVATION, F = observed()
K, G = OBSERVATION.K, OBSERVATION.g
SIGMA = np.linalg.svd(K)[1]


def run(name, observation=OBSERVATION, **parameters):
    return built_in("method", name)(observation, **parameters)


def ridge_inverse(alpha):
    return np.linalg.solve(K.T @ K + alpha * SIGMA[0] ** 2 * np.eye(64), K.T)


def test_tikhonov_solves_its_normal_equations():
    np.testing.assert_allclose(run("tikhonov", alpha=1e-3), ridge_inverse(1e-3) @ G, atol=1e-11)


def test_gcv_minimizes_its_criterion():
    def criterion(alpha):
        rest = np.eye(64) - K @ ridge_inverse(alpha)
        return np.sum((rest @ G) ** 2) / np.trace(rest) ** 2

    best = min(np.logspace(1, -4, 51), key=criterion)
    np.testing.assert_allclose(run("tikhonov", alpha="gcv"), ridge_inverse(best) @ G, atol=1e-10)


def test_spectral_cutoff_is_a_truncated_pseudoinverse():
    expected = np.linalg.pinv(K, rcond=SIGMA[9:11].mean() / SIGMA[0]) @ G
    np.testing.assert_allclose(run("spectral_cutoff", rank=10), expected, atol=1e-12)


@pytest.mark.parametrize(
    "name", ["tikhonov", "spectral_cutoff", "ttls", "l1", "landweber", "conjugate_gradients"]
)
def test_discrepancy_allows_for_operator_error(name):
    """With epsilon = 0, the classical principle would fit the data exactly."""
    observation, f = observed(delta=3e-3, epsilon=0)
    residual = np.linalg.norm(observation.K @ run(name, observation) - observation.g)
    assert 0.5 < residual / (3e-3 * np.linalg.norm(f) * 8) < 1.25


def test_ttls_is_the_least_solution_of_the_nearest_system():
    observation = observed(delta=2e-3, epsilon=1e-3)[0]
    left, sigma, right = np.linalg.svd(np.c_[observation.K, 2 * observation.g])
    nearest = left[:, :12] * sigma[:12] @ right[:12]
    expected = np.linalg.pinv(nearest[:, :-1], rcond=1e-10) @ nearest[:, -1] / 2
    np.testing.assert_allclose(run("ttls", observation, rank=12), expected, atol=1e-10)


def test_l1_meets_its_optimality_conditions():
    f, weight = run("l1", weight=0.01, iterations=3000), 0.01 * np.abs(G @ K).max()
    gradient = (G - K @ f) @ K
    assert 0 < np.count_nonzero(f) < 32
    np.testing.assert_allclose(gradient[f != 0], weight * np.sign(f[f != 0]), rtol=1e-4)
    assert np.abs(gradient).max() < weight * 1.0001


@pytest.mark.parametrize(
    "name", ["noisy_svd", "block_svd", "known_operator", "wavelet_vaguelette", "vaguelette_wavelet"]
)
def test_exact_without_noise(name):
    observation, f = observed("exponential_blur", "blocks", 0, 0)
    assert error(run(name, observation), f) < 1e-8


def test_methods_decline_what_they_cannot_do():
    with pytest.raises(noisyop.NotApplicable, match="periodic convolution"):
        run("noisy_svd", observed("integration")[0])
    with pytest.raises(noisyop.NotApplicable, match="exact operator"):
        run("known_operator")


@pytest.mark.parametrize("name", discovery.built_ins("method"))
def test_every_built_in_keeps_the_contract(name):
    assert len(noisyop.check_method(name)) == (4 if name == "known_operator" else 0)


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (lambda observation: np.zeros(3), "shape"),
        (lambda observation: observation.g * np.nan, "NaN"),
        (lambda observation: None, "None"),
        (lambda observation: 1 / 0, "ZeroDivisionError"),
        (lambda observation: np.zeros(64), "gain from less noise"),
        (lambda observation: np.random.default_rng().random(64), "two answers"),
        (lambda observation: observation.g.sort(), "read-only"),
    ],
)
def test_the_contract_can_fail(method, reason):
    with pytest.raises(ValueError, match=reason):
        noisyop.check_method(method)


def test_other_data_share_the_operators_results_but_leave_none_behind():
    observation = observed()[0]
    first = observation.shared("operator", object)
    other = observation.with_data(-observation.g)
    assert other.shared("operator", object) is first
    assert other.shared("data", object) is not observation.shared("data", object)
