import numpy as np
import pytest
from scipy import stats
from toy_problems import built_in

from noisyop import Basis
from noisyop.noise.realization import NoiseRealization
from noisyop.problems.sampling import FunctionalDesign, square_root
from noisyop.study.config import validate_config
from noisyop.study.resolve import resolve_studies
from noisyop.study.truth import discretize

GRID = Basis((32,), "interval2")
SEEN = GRID.coarser(3)
SLOPE = 6 * np.cos(5 * GRID.grid()[0])


def design(operator="brownian"):
    return FunctionalDesign(
        FunctionalDesign.law_of(square_root(built_in("operator", operator)(GRID))), SLOPE, GRID
    )


def from_brownian_paths(n, rng):
    """The literal design: random walks on a finer grid, averaged over the cells."""
    paths = np.cumsum(rng.standard_normal((n, 256)), axis=1) / 16
    cells = paths.reshape(n, 32, 8).mean(axis=2)
    y = cells @ SLOPE / 32 + rng.standard_normal(n)
    curves = GRID.analyze(cells)[:, :8] / np.sqrt(32)
    return curves.T @ curves / n, y @ curves / n


@pytest.mark.parametrize("n", [5, 40])
def test_the_means_have_the_law_of_those_of_sampled_curves(n):
    def statistics(K, g):
        return K[0, 0], K[1, 0], K[7, 7], g[0], g[1], g[7], g @ np.linalg.pinv(K, 1e-10) @ g

    functional, rng = design(), np.random.default_rng(0)
    drawn = (functional.observe(n, NoiseRealization(0, "a", r, SEEN)) for r in range(600))
    ours = [statistics(x.K.T @ x.K, x.g @ x.K) for x in drawn]
    literal = [statistics(*from_brownian_paths(n, rng)) for _ in range(600)]
    assert stats.ks_2samp(ours, literal).pvalue.min() > 1e-3


@pytest.mark.parametrize("operator", ["brownian", "gravity"])
def test_a_huge_sample_gives_the_operator_and_its_image(operator):
    K = built_in("operator", operator)(GRID)
    observation = design(operator).observe(10**15, NoiseRealization(0, "a", 0, SEEN))
    np.testing.assert_allclose(observation.K.T @ observation.K, K.block(3), atol=2e-6)
    np.testing.assert_allclose(
        observation.g @ observation.K, K.matvec(GRID.analyze(SLOPE) / 32**0.5)[:8], atol=1e-5
    )


@pytest.mark.parametrize("operator", ["integration", "deriv2"])
def test_an_operator_that_is_no_covariance_is_refused(operator):
    with pytest.raises(ValueError, match="symmetric and positive"):
        design(operator)


def test_the_noise_of_the_data_is_white():
    functional, f = design(), GRID.analyze(SLOPE) / 32**0.5
    drawn = (functional.observe(100, NoiseRealization(0, "a", r, GRID)) for r in range(500))
    noise = np.array([(x.g - x.K @ f) / x.epsilon for x in drawn])
    np.testing.assert_allclose(noise.T @ noise / 500, np.eye(32), atol=0.25)


@pytest.mark.parametrize("stated", [{}, {"t": 2}])
def test_a_functional_study_has_half_the_degree_of_its_covariance(stated):
    study = {"operator": "brownian", "signal": "ramp", "methods": ["linear"], "resolution": 6}
    study |= {"samples": [100], "sampling": "functional"} | stated
    (spec,) = resolve_studies(validate_config({"studies": {"a": study}}))
    K = discretize(spec.discretization)
    assert (spec.t or K.t) == 1
    exact = 1 / ((np.arange(4) + 0.5) * np.pi)
    np.testing.assert_allclose(np.linalg.eigvalsh(K.block(6))[::-1][:4], exact, rtol=2e-3)
