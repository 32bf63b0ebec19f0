"""Each rival against a slow, literal version of its definition."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import circulant
from scipy.sparse.linalg import lsqr
from toy_problems import built_in, error, observed

from noisyop.estimators.parameter_choice import discrepancy_bound
from noisyop.estimators.vaguelette import _threshold_multiples
from noisyop.observation import Observation
from noisyop.registry import discovery
from noisyop.theorems import Setting
from noisyop.wavelets.basis import Basis, to_wavelets

OBSERVATION, F = observed(signal="blocks")


def run(name, observation=OBSERVATION, **parameters):
    answer = built_in("method", name)(observation, **parameters)
    return getattr(answer, "coefficients", answer)


def literal_landweber(K, g, steps):
    f, step = np.zeros(K.shape[1]), np.linalg.norm(K, 2) ** -2
    for _ in range(steps):
        f = f + step * K.T @ (g - K @ f)
    return f


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 300), st.integers(0, 99))
def test_landweber_is_the_iteration(m, n, steps, seed):
    rng = np.random.default_rng(seed)
    K, g = rng.standard_normal((m, n)) / np.arange(1, n + 1), rng.standard_normal(m)
    observation = Observation(K, g, 0, 0, Basis((n,)), Basis((m,)))
    expected = literal_landweber(K, g, steps)
    np.testing.assert_allclose(run("landweber", observation, steps=steps), expected, atol=1e-7)


@pytest.mark.parametrize("steps", [1, 2, 6])
def test_conjugate_gradients_are_scipys_lsqr(steps):
    expected = lsqr(OBSERVATION.K, OBSERVATION.g, iter_lim=steps, atol=0, btol=0)[0]
    np.testing.assert_allclose(run("conjugate_gradients", steps=steps), expected, atol=1e-8)


@pytest.mark.parametrize("name", ["landweber", "conjugate_gradients"])
def test_discrepancy_stops_at_the_first_step_that_fits(name):
    observation = observed(signal="blocks", delta=3e-3, epsilon=1e-2)[0]
    iterates = (run(name, observation, steps=steps) for steps in range(1, 200))
    K, g = observation.K, observation.g
    first = next(
        f for f in iterates if np.sum((K @ f - g) ** 2) <= discrepancy_bound(observation, f @ f)
    )
    np.testing.assert_allclose(run(name, observation), first, atol=1e-8)


def test_a_priori_rules_share_one_gain():
    """A direction that K nearly annihilates is amplified by 2^(2jt) = epsilon^-0.8 = 10^4."""
    sigma = np.r_[1, 1 / np.arange(1, 255), 1e-7]
    observation = Observation(
        np.diag(sigma), np.r_[1, 1e-3 * sigma[1:-1], 1], 0, 1e-5, Basis((256,))
    )
    for name, key in (
        ("landweber", "steps"),
        ("conjugate_gradients", "steps"),
        ("tikhonov", "alpha"),
    ):
        f = run(name, observation, s=1, t=1, **{key: "a_priori"})
        assert f[-1] / 1e-7 == pytest.approx(1e4, rel=1e-3)


@pytest.mark.parametrize("name", ["landweber", "conjugate_gradients"])
@pytest.mark.parametrize(
    "K", [np.zeros((8, 8)), np.eye(8), np.ones((8, 8)), np.eye(8)[::-1] * 1e-30]
)
@pytest.mark.parametrize("g", [np.zeros(8), np.arange(8.0), np.arange(8.0) * 1e30])
def test_iterations_end_at_the_least_squares_solution(name, K, g):
    f, expected = run(name, Observation(K, g, 0, 0, Basis((8,)))), np.linalg.pinv(K) @ g
    np.testing.assert_allclose(f, expected, atol=1e-10 * np.abs(expected).max())


def test_the_thresholds_tend_to_the_universal_one():
    observation = Observation(lambda level: None, np.zeros(1), 0, 0, Basis((2**14,)))
    found = _threshold_multiples(observation, 4.0 ** (1.5 * observation.basis.levels), 0)
    assert found[0] == 0
    assert found[-1] == pytest.approx(np.sqrt(2 * (1 + 2 * 1.5) * np.log(2**14)), rel=0.01)


def test_wavelet_vaguelette_shrinks_products_with_vaguelettes():
    K, g = OBSERVATION.block(5)
    vaguelettes = [np.linalg.solve(K.T, psi) for psi in np.eye(32)]
    raw, norms = np.array([g @ u for u in vaguelettes]), np.linalg.norm(vaguelettes, axis=1)
    cuts = norms * np.sqrt(1e-6 + 1e-6 * raw @ raw) * _threshold_multiples(OBSERVATION, norms**2, 0)
    f = run("wavelet_vaguelette", level=5)
    assert 0 < np.count_nonzero(f) < 32
    np.testing.assert_allclose(f, raw - raw.clip(-cuts, cuts), atol=1e-12)


def test_the_two_orders_agree_for_a_diagonal_operator():
    observation = observed("diagonal", "blocks", 0, 3e-3)[0]
    first, second = (
        run(x, observation, level=6) for x in ("wavelet_vaguelette", "vaguelette_wavelet")
    )
    assert 0 < np.count_nonzero(first) < 64
    np.testing.assert_allclose(first, second, atol=1e-12)


@pytest.mark.parametrize("name", ["wavelet_vaguelette", "vaguelette_wavelet"])
def test_a_singular_matrix_is_a_counted_failure(name):
    observation = Observation(np.ones((8, 8)), np.ones(8), 0, 0.1, Basis((8,)))
    assert built_in("method", name)(observation, level=3).failed


def test_block_svd_inverts_the_frequencies_that_stand_out():
    basis, x = Basis((32,)), np.arange(32) / 32
    waves = np.cos(2 * np.pi * np.arange(1, 4)[:, None] * x) / 4  # orthonormal
    K = to_wavelets(circulant(np.fft.irfft([1, 1, 0.5, 1e-3], 32)), basis, basis)
    g = basis.analyze([1, 1e-3, 1] @ waves)  # too faint in g at k = 2, and in K at k = 3
    f = run("block_svd", Observation(K, g, 1e-3, 1e-3, basis))
    np.testing.assert_allclose(basis.synthesize(f), waves[0], atol=1e-12)


def test_block_svd_beats_galerkin_under_operator_noise():
    observation, f = observed(signal="tent", delta=1e-3, epsilon=0, shape=(256,))
    best = min(error(run("linear", observation, level=j), f) for j in range(9))
    assert error(run("block_svd", observation), f) < best / 3


@pytest.mark.parametrize(
    ("method", "setting", "exponent"),
    [
        ("block_svd", Setting(1, 2, 2, 1, epsilon=0), 1 / 2),
        ("block_svd", Setting(3, 2, 1, 1, epsilon=0), 1),
        ("block_svd", Setting(1, 2, 1, 1), 0.4),
        ("wavelet_vaguelette", Setting(1.5, 1, 1, 1), 0.5),
        ("vaguelette_wavelet", Setting(1.5, 1, 1, 1, delta=0), 0.5),
        ("vaguelette_wavelet", Setting(1.5, 1, 1, 1), 0.4),
        ("landweber", Setting(1.5, 1, 1, 1), 0.4),
    ],
)
def test_claimed_exponents(method, setting, exponent):
    assert discovery.find("method", method).theorem(setting).exponent == pytest.approx(exponent)
