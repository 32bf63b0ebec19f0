import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from toy_problems import built_in, observed

from noisyop import Basis
from noisyop.noise import realization
from noisyop.noise.realization import NoiseRealization
from noisyop.problems.sampling import InstrumentalDesign

BASIS = Basis((256,))


@given(st.lists(st.integers(0, 8), max_size=3), st.integers(0, 6))
def test_a_block_depends_neither_on_earlier_requests_nor_on_the_grid(earlier, level):
    draw, other = NoiseRealization(1, "a", 2, BASIS), NoiseRealization(1, "a", 2, Basis((64,)))
    for each in earlier:
        draw.operator_noise(each)
    np.testing.assert_array_equal(draw.operator_noise(level), other.operator_noise(level))
    np.testing.assert_array_equal(draw.data_noise()[:64], other.data_noise())


def test_noise_is_white_and_independent_between_seeds_studies_and_replicates():
    keys = [(1, "a", 0), (2, "a", 0), (1, "b", 0), (1, "a", 1)]
    blocks = [NoiseRealization(*key, BASIS).operator_noise(8) for key in keys]
    assert stats.kstest(blocks[0].ravel(), "norm").pvalue > 1e-3
    samples = [block.ravel() for block in [*blocks, blocks[0].T]]
    assert np.abs(np.corrcoef(samples) - np.eye(5)).max() < 0.02


def test_released_draws_stay_the_same():
    """Stored studies regenerate their draws from the seed, so these may never change."""
    draw = NoiseRealization(2008, "dense", 0, BASIS)
    assert draw.data_noise()[0] == pytest.approx(-0.7246392067454468, rel=1e-12)
    assert draw.operator_noise(3)[1, 6] == pytest.approx(-0.45236313691264907, rel=1e-12)


def test_the_model_with_either_noise_or_none():
    exact, f = observed(delta=0, epsilon=0)
    np.testing.assert_allclose(exact.g, exact.K @ f, atol=1e-14)
    operator, data = observed(delta=0.1, epsilon=0)[0], observed(delta=0, epsilon=0.1)[0]
    np.testing.assert_array_equal(operator.g, exact.g)
    np.testing.assert_array_equal(data.K, exact.K)
    assert np.std(operator.K - exact.K) == pytest.approx(0.1, rel=0.05)
    assert np.std(data.g - exact.g) == pytest.approx(0.1, rel=0.3)


def test_large_blocks_that_are_not_kept_are_the_same(monkeypatch):
    kept = observed()[0].K
    monkeypatch.setattr(realization, "KEPT_DIMENSION", 4)
    np.testing.assert_array_equal(observed()[0].K, kept)


def test_an_estimator_cannot_spoil_the_observation():
    observation = observed()[0]
    for array in (observation.K, observation.g):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_instrumental_design_is_endogenous_with_a_valid_instrument():
    basis, n = Basis((32,)), 10**8
    K, f = built_in("operator", "single_layer")(basis), np.zeros(32)
    design = InstrumentalDesign(InstrumentalDesign.law_of(K), f, basis)
    weighted = design.joint * design.confounder()
    np.testing.assert_allclose(weighted.sum(axis=1), 0, atol=1e-15)
    assert np.abs(weighted.sum(axis=0)).max() * 32 > 0.5
    observation = design.observe(n, NoiseRealization(0, "a", 0, basis))
    assert np.std(observation.K - K.block(5) / np.log(4)) == pytest.approx(n**-0.5, rel=0.15)
    assert np.std(observation.g) == pytest.approx(n**-0.5, rel=0.4)
