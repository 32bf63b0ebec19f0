"""The methods that penalize differences of the samples."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear
from toy_problems import error, observed

from noisyop import Basis, Observation
from noisyop.estimators.sparsity import total_variation
from noisyop.estimators.spectral import tikhonov


def differences(shape, order):
    units = np.eye(np.prod(shape)).reshape(*shape, -1)
    along = (np.diff(units, order, axis) for axis in range(len(shape)))
    return np.vstack([d.reshape(-1, units.shape[-1]) for d in along])


def random_problem(shape, rows, seed):
    rng, basis = np.random.default_rng(seed), Basis(shape)
    K, g = rng.standard_normal((rows, basis.size)), rng.standard_normal(rows)
    return Observation(basis.analyze(K), g, 0, 0.1, basis, Basis((rows,))), K, g


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(("shape", "rows"), [((20,), 30), ((20,), 12), ((5, 6), 30)])
def test_tikhonov_on_differences_solves_its_normal_equations(shape, rows, order):
    observation, K, g = random_problem(shape, rows, order)
    D = differences(shape, order)
    f = observation.basis.synthesize(tikhonov(observation, alpha=1e-3, order=order))
    gradient, pull = (g - K @ f) @ K, D.T @ D @ f
    penalty = gradient @ pull / (pull @ pull)
    np.testing.assert_allclose(gradient, penalty * pull, atol=1e-9)
    # At the penalty sigma_1^2, the strongest mode that is not free is halved.
    shares = np.linalg.eigvalsh(K @ np.linalg.solve(K.T @ K + 1e3 * penalty * D.T @ D, K.T))
    assert shares[shares < 1 - 1e-6].max() == pytest.approx(0.5)


def test_a_second_difference_suits_a_signal_whose_ends_differ():
    observation, f = observed("integration", "ramp")
    assert error(tikhonov(observation, order=2), f) < error(tikhonov(observation), f) / 2


@settings(max_examples=20)
@given(st.sampled_from([(17,), (4, 5)]), st.floats(-4, -0.1), st.integers(0, 99))
def test_total_variation_attains_the_value_of_its_dual(shape, log_weight, seed):
    observation, K, g = random_problem(shape, 30, seed)
    D, ones = differences(shape, 1), K.sum(axis=1)
    penalty = 10**log_weight * np.abs((g - ones * (ones @ g) / (ones @ ones)) @ K).sum() / 2
    root = np.linalg.inv(np.linalg.cholesky(K.T @ K))
    dual = lsq_linear(root @ D.T, root @ K.T @ g, (-penalty, penalty), method="bvls")
    estimate = total_variation(observation, weight=10**log_weight)
    f = observation.basis.synthesize(estimate.coefficients)
    value = np.sum((K @ f - g) ** 2) / 2 + penalty * np.abs(D @ f).sum()
    assert not estimate.failed
    assert value == pytest.approx(g @ g / 2 - dual.cost, rel=2e-5)


@pytest.mark.parametrize("weight", [1e-12, 1e-6, 0.9])
def test_total_variation_converges_on_a_singular_matrix(weight):
    assert not total_variation(observed("shaw", "blocks", 0, 1e-6)[0], weight=weight).failed


def test_total_variation_suits_a_signal_with_jumps():
    observation, f = observed("integration", "blocks", 1e-5, 1e-4, shape=(128,))
    assert error(total_variation(observation), f) < error(tikhonov(observation, order=1), f) / 2


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_grid_shorter_than_the_differences_is_solved(size):
    observation = Observation(np.eye(size), np.arange(1.0, size + 1), 0, 1e-9, Basis((size,)))
    assert error(tikhonov(observation, order=3), observation.g) < 1e-6
    assert error(total_variation(observation), observation.g) < 1e-6
