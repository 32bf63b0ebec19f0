import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls
from toy_problems import blur, relative_error

from noisyop import InputError, solve
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.estimators.empirical_bayes.sparse_bayes import (
    PROFILES,
    build_dictionary,
    nonnegative_ridge,
)

K = blur(60, 48, delta=0)[0]
LINES = np.bincount([10, 30, 34], [1, 0.5, 0.8], 48)
NOISE = 1e-3 * np.random.default_rng(0).standard_normal(60)


def kinds(remarks):
    return {remark.kind for remark in remarks}


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 40))
def test_the_mode_is_that_of_lawson_and_hanson(seed, rows, atoms):
    rng = np.random.default_rng(seed)
    design, data = rng.standard_normal((atoms, rows)), 10 * rng.standard_normal(rows)
    variances = 10 ** rng.uniform(-3, 3, atoms)
    expected = nnls(np.r_[design.T, np.diag(variances**-0.5)], np.pad(data, (0, atoms)))[0]
    found = nonnegative_ridge(design, data, variances, rng.standard_normal(rows)).weights
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("name", PROFILES)
@pytest.mark.parametrize("grid", [(1,), (2,), (37,), (1, 5), (6, 9)])
def test_shapes_are_positive_and_sum_to_one(name, grid):
    atoms = build_dictionary(name, grid).atoms
    assert atoms.min() >= 0
    np.testing.assert_allclose(atoms.sum(axis=1), 1)


def test_it_is_far_better_than_clipping_and_keeps_the_total(monkeypatch):
    monkeypatch.setattr(SETTINGS, "most_atoms", 0)  # the priors of spikes and peaks need no bound
    monkeypatch.setattr(SETTINGS, "peak_samples", 0)
    free, result = (solve(K, K @ LINES + NOISE, 0, 1e-3, nonnegative=x) for x in (False, True))
    assert relative_error(result.f, LINES) < relative_error(free.f.clip(0), LINES) / 3
    assert (result.lower >= 0).all() & (result.f >= result.lower).all()
    total, sd = result.functional(np.ones(48))
    assert abs(total - LINES.sum()) < 2.5 * sd < 0.03
    assert "negative" in kinds(free.notes) - kinds(result.notes)
    assert "negative" not in kinds(solve(K, K @ (LINES - LINES[::-1]) + NOISE, 0, 1e-3).notes)


def test_units_only_rescale_the_answer():
    g = K @ LINES + NOISE
    scaled = solve(1e-40 * K, 1e50 * g, 0, 1e47, nonnegative=True).f / 1e90
    np.testing.assert_allclose(scaled, solve(K, g, 0, 1e-3, nonnegative=True).f, atol=1e-6)


def test_the_operators_error_widens_the_band():
    noisy = K + 3e-3 * np.random.default_rng(1).standard_normal(K.shape)
    results = (
        solve(K, K @ LINES + NOISE, 0, 1e-3, nonnegative=True),
        solve(noisy, K @ LINES + NOISE, 3e-3, 1e-3, nonnegative=True),
    )
    (_, narrow), (total, wide) = (x.functional(np.ones(48)) for x in results)
    assert wide > 2 * narrow
    assert abs(total - LINES.sum()) < 2.5 * wide


def test_zero_counts_before_a_sharp_onset_are_data():
    lag = np.subtract.outer(np.arange(100), np.arange(100))
    tail, f = np.exp(-np.abs(lag) / 8) * (lag >= 0), np.bincount([25, 60], [2000, 900], 100)
    counts = np.random.default_rng(0).poisson(tail @ f)
    assert relative_error(solve(tail, counts, 0, "poisson", nonnegative=True).f, f) < 0.05


def test_the_band_is_wide_where_the_operator_sees_nothing():
    blind, f = K * (np.arange(48) < 30), np.exp(-(((np.arange(48) - 12) / 4) ** 2))
    result = solve(blind, blind @ f + NOISE, 0, 1e-3, nonnegative=True)
    assert result.upper[35:].min() > 0.5 > 10 * result.upper[24]


def test_an_image():
    image = np.zeros((8, 9))
    image[2, 3], image[5:7, 5:8] = 2, 1
    matrix = np.kron(*(0.5 ** np.subtract.outer(range(n), range(n)) ** 2 for n in image.shape))
    g = matrix @ image.ravel() + 1e-2 * np.random.default_rng(0).standard_normal(72)
    result = solve(matrix, g.reshape(8, 9), 0, 1e-2, nonnegative=True)
    assert relative_error(result.f, image) < 0.1


@pytest.mark.parametrize("g", [0 * NOISE, NOISE, 1e-6 * NOISE])
def test_data_without_signal_give_next_to_nothing(g):
    assert 0 <= solve(K, g, 0, 1e-3, nonnegative=True).f.sum() < 0.02


def test_exact_data_and_a_single_number():
    assert relative_error(solve(K, K @ LINES, 0, 0, nonnegative=True).f, LINES) < 1e-3
    assert solve([[2]], [6], 0, 0, nonnegative=True).f == pytest.approx([3])


def test_a_negative_signal_earns_a_warning_and_another_method_refuses():
    result = solve(K, NOISE - K @ LINES, 0, 1e-3, nonnegative=True)
    assert {"misfit", "negative"} <= kinds(result.warnings)
    with pytest.raises(InputError, match="tikhonov cannot keep f non-negative"):
        solve(K, NOISE, method="tikhonov", nonnegative=True)
