import numpy as np
import pytest
from toy_problems import blur, relative_error

from noisyop import solve
from noisyop.measurement.operators import detect_scale_jumps

K, G, F = blur()
RNG = np.random.default_rng(0)
COLUMNS = {
    "one large": np.where(np.arange(70) == 0, 1e10, 1),
    "one small": np.where(np.arange(70) == 30, 1e-10, 1),
    "two blocks": np.where(np.arange(70) < 40, 1e6, 1),
    "at random": 10 ** RNG.uniform(-6, 6, 70),
    "geometric": np.logspace(0, 6, 70),
}


def kinds(remarks):
    return {remark.kind for remark in remarks}


@pytest.mark.parametrize("units", COLUMNS.values(), ids=COLUMNS)
@pytest.mark.parametrize("stated", [False, True])
def test_columns_in_units_of_their_own(units, stated):
    result = solve(K * units, G, *((1e-4 * units + 0 * K, 1e-3) if stated else ()))
    assert relative_error(result.f * units, F) < 0.05
    assert np.mean((result.lower < F / units) & (F / units < result.upper)) > 0.85
    assert "scales" in kinds(result.notes)


@pytest.mark.parametrize("units", [np.repeat([1, 1e9], 45), 10 ** RNG.uniform(-6, 6, 90)])
@pytest.mark.parametrize("stated", [False, True])
def test_rows_in_units_of_their_own(units, stated):
    levels = (np.outer(units, np.full(70, 1e-4)), 1e-3 * units) if stated else ()
    assert relative_error(solve(units[:, None] * K, units * G, *levels).f, F) < 0.02


def test_a_dead_column_is_not_taken_for_a_unit():
    exact, clean, _ = blur(delta=0, epsilon=0)
    dead = exact * COLUMNS["one small"]
    assert relative_error(solve(dead, dead @ F + G - clean, 0, 1e-3).f, F) < 0.02


def test_a_column_that_makes_up_nearly_all_the_data():
    exact, clean, _ = blur(delta=0, epsilon=0)
    loud = exact * COLUMNS["one large"]
    result = solve(loud, loud @ F + G - clean, 0, 1e-3, nonnegative=True)
    assert result.f[0] == pytest.approx(F[0], rel=1e-6)
    assert relative_error(result.f, F) < 0.1


def test_a_gradual_loss_of_sight_is_no_unit():
    fading = np.exp(-(np.linspace(-4, 4, 100).clip(0) ** 2))
    assert detect_scale_jumps(fading, with_trend=True) is None
    np.testing.assert_allclose(
        detect_scale_jumps(np.r_[np.ones(10), 0, np.full(5, 50)])[[0, -1]], [1, 50]
    )


def test_a_wrong_level_that_cannot_matter_earns_no_warning():
    faint, g, _ = blur(delta=1e-7, epsilon=1e-2)
    assert "noise_contradicted" not in kinds(solve(faint, g, 0, 1e-2).warnings)
    assert "noise_contradicted" in kinds(solve(K, G, 0, 1e-3).warnings)
