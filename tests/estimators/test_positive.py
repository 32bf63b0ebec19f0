import numpy as np
import pytest
from toy_problems import blur, relative_error

from noisyop import InputError, solve

K = blur(60, 48, delta=0)[0]
LINES = np.bincount([10, 30, 34], [1, 0.5, 0.8], 48)
NOISE = 1e-3 * np.random.default_rng(0).standard_normal(60)


def kinds(remarks):
    return {remark.kind for remark in remarks}


def test_the_bound_costs_nothing_on_lines_and_keeps_the_total():
    free, result = (solve(K, K @ LINES + NOISE, 0, 1e-3, nonnegative=x) for x in (False, True))
    assert relative_error(result.f, LINES) < max(1.2 * relative_error(free.f, LINES), 0.02)
    assert (result.lower >= 0).all() & (result.f >= result.lower).all()
    total, sd = result.functional(np.ones(48))
    assert abs(total - LINES.sum()) < 2.5 * sd < 0.03


def test_the_band_holds_only_what_a_nonnegative_f_could():
    t, T = np.arange(1, 1001), np.geomspace(0.4, 1e4, 60)
    decays, f = np.exp(-np.outer(t, 1 / T)), 100 * np.exp(-0.5 * (np.log(T / 30) / 0.7) ** 2)
    g = decays @ f + np.random.default_rng(0).normal(0, 3, 1000)
    allowed = (g[-250:].mean() + 4 * 3 / 250**0.5) / decays[-250:].mean(axis=0).clip(1e-300)
    assert (solve(decays, g, 0, 3, nonnegative=True).upper < 2 * allowed)[T > 1000].all()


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
