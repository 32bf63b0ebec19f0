"""The paper's estimators against slow, literal readings of their formulas."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from toy_problems import error, observed

from noisyop import Basis, Observation
from noisyop.estimators.linear import linear
from noisyop.estimators.nonlinear1 import nonlinear1
from noisyop.estimators.nonlinear2 import nonlinear2
from noisyop.linalg.dense import bounded_below
from noisyop.operators import base

noise = st.sampled_from([0, 1e-4, 3e-3, 3e-2])
observations = st.builds(
    lambda delta, epsilon, shape, seed: observed(
        "convolution", "tent", delta, epsilon, shape, seed
    )[0],
    noise,
    noise,
    st.sampled_from([(64,), (8, 8)]),
    st.integers(0, 99),
)
levels, taus, kappas = st.integers(0, 3), st.floats(0.3, 3), st.floats(0, 3)


def level_of(index, d):
    return next(j for j in range(99) if index < 2 ** (j * d))


def literal_linear(observation, j, tau, t):
    n = 2 ** (j * observation.basis.d)
    inverse = np.linalg.inv(observation.K[:n, :n])
    stable = np.linalg.norm(inverse, 2) <= tau * 2 ** (j * t)
    return inverse @ observation.g[:n] if stable else np.zeros(n)


def literal_nonlinear2(observation, J, kappa_operator, kappa_data, tau, t):
    def hard(value, kappa, x):
        return value if x == 0 or abs(value) >= kappa * x * math.sqrt(abs(math.log(x))) else 0.0

    d, K, g = observation.basis.d, observation.K, observation.g
    indices = range(2 ** (J * d))
    matrix = [[hard(K[a, b], kappa_operator, observation.delta) for b in indices] for a in indices]
    if np.linalg.matrix_rank(matrix) < len(indices):
        return np.zeros(len(indices))
    inverse = np.linalg.inv(matrix)
    if np.linalg.norm(inverse @ np.diag([2 ** (-level_of(a, d) * t) for a in indices]), 2) > tau:
        return np.zeros(len(indices))
    return inverse @ [hard(g[a], kappa_data, observation.epsilon) for a in indices]


def off_the_edge(tau):
    return tau * (1 + 1e-7)  # an exact operator has Q(K) = 1 exactly, where rounding would decide


@settings(max_examples=60)
@given(observations, levels, taus.map(off_the_edge))
def test_linear(observation, j, tau):
    estimate, expected = (
        linear(observation, level=j, tau=tau, t=1),
        literal_linear(observation, j, tau, 1),
    )
    np.testing.assert_allclose(estimate.coefficients, expected, atol=1e-10)
    assert estimate.failed == (not expected.any() and observation.g[: len(expected)].any())


@settings(max_examples=60)
@given(observations, levels, levels, kappas, taus.map(off_the_edge))
def test_nonlinear1(observation, j0, j1, kappa, tau):
    expected, x = (
        literal_linear(observation, j1, tau, 1),
        max(observation.delta, observation.epsilon),
    )
    for index, value in enumerate(expected):
        j = level_of(index, observation.basis.d)
        if abs(value) < kappa * 2**j * x * math.sqrt(max(j - j0, 0)):
            expected[index] = 0
    estimate = nonlinear1(observation, level=j1, j0=j0, kappa=kappa, form="theorem", tau=tau, t=1)
    np.testing.assert_allclose(estimate.coefficients, expected, atol=1e-10)


def test_nonlinear1_with_the_observed_decay():
    observation = observed("single_layer", "tent", 1e-3, 1e-5)[0]
    expected, sigma = (
        literal_linear(observation, 5, np.inf, 1),
        np.linalg.svd(observation.K[:32, :32])[1],
    )
    for index, value in enumerate(expected):
        alike = [sigma[k] for k in range(32) if level_of(k, 1) == level_of(index, 1)]
        expected[index] *= abs(value) >= 0.4 * 1e-3 / np.mean(alike)
    assert 0 < np.count_nonzero(expected) < 32
    np.testing.assert_allclose(nonlinear1(observation, level=5, kappa=0.4).coefficients, expected)


@settings(max_examples=60)
@given(observations, levels, kappas, kappas, taus.map(off_the_edge), st.booleans())
def test_nonlinear2(observation, J, kappa_operator, kappa_data, tau, use_sparse):
    options = {"kappa_operator": kappa_operator, "kappa_data": kappa_data, "tau": tau, "t": 1}
    with pytest.MonkeyPatch.context() as patch:
        if use_sparse:
            patch.setattr(base, "_SPARSE_DIMENSION", 1)
            patch.setattr(base, "_SPARSE_SHARE", 1)
        estimate = nonlinear2(observation, level=J, **options)
    expected = literal_nonlinear2(observation, J, **options)
    np.testing.assert_allclose(estimate.coefficients, expected, atol=1e-10)


def test_an_emptied_row_is_a_counted_failure():
    observation = Observation(np.diag([1, 1e-3]), np.ones(2), 1e-2, 0, Basis((2,)))
    estimate = nonlinear2(observation, level=1)
    assert estimate.failed
    assert not estimate.coefficients.any()


def test_a_large_matrix_that_thresholding_leaves_singular_is_a_failure_too():
    for seed in range(12):
        observation = observed("single_layer", "tent", 1e-3, 1e-5, (1024,), seed)[0]
        assert nonlinear2(observation, level=10).failed


@given(st.integers(0, 99), st.floats(0.5, 2).filter(lambda x: abs(x - 1) > 1e-3), st.booleans())
def test_least_singular_value_is_decided_exactly(seed, factor, as_sparse):
    rng = np.random.default_rng(seed)
    matrix = (rng.standard_normal((12, 12)) + seed % 8 * np.eye(12)) * np.logspace(
        0, -(seed % 9), 12
    )
    bound = factor * np.linalg.svd(matrix)[1][-1]
    assert bounded_below(sparse.csr_array(matrix) if as_sparse else matrix, bound) == (factor < 1)


@pytest.mark.parametrize(
    ("rule", "power", "c", "expected"),
    [("rule_6.2", 1, 5, 3), ("rule_6.1", 0.5, 5, 5), ("rule_6.1", 0.5, 1, 6)],
)
def test_data_driven_rules_on_the_example(rule, power, c, expected):
    observation = observed("single_layer", "tent", 1e-3, 1e-5, (256,))[0]

    def too_small(n):
        return np.linalg.svd(observation.K[:n, :n])[1][-1] < c * 1e-3 * n**power

    literal = next(j for j in range(8) if too_small(2 ** (j + 1)))
    assert linear(observation, level=rule, c=c).level == literal == expected


def test_a_priori_levels_follow_the_theorems_within_the_grid():
    def level(method, x, **options):
        return method(observed(delta=x, epsilon=x)[0], level="a_priori", t=1, **options).level

    assert [level(linear, x, s=1) for x in (2.0, 2**-10, 0)] == [0, 4, 6]
    assert level(linear, 2**-10, s=1, p=1) == 5
    assert level(linear, 2**-10, s=1, c=0.5) == 3
    assert level(nonlinear1, 2**-6) == 4
    assert level(nonlinear2, 2**-10) == 4
    with pytest.raises(ValueError, match="need the parameter s"):
        level(linear, 1e-3)


@pytest.mark.parametrize(("delta", "epsilon"), [(1e-3, 0), (0, 1e-3), (1e-5, 1e-5)])
def test_lepski_level_is_near_the_oracle(delta, epsilon):
    observation, f = observed("convolution", "blocks", delta, epsilon, (256,))
    best = min(error(linear(observation, level=j), f) for j in range(9))
    assert error(linear(observation), f) < 1.5 * best
