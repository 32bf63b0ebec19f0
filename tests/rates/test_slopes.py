import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noisyop.rates.slopes import Curve, Steps, limiting_slope

X = np.linspace(-4, -16, 25)


def exact(x, y):
    return Curve(x, y, np.zeros((len(x),) * 2), 20)


def staircase(x, slope, period, phase):
    return exact(x, slope * period * np.floor(x / period + phase))


def test_an_error_shared_by_all_levels_does_not_widen_the_interval():
    shared = Curve(X, 0.4 * X, np.ones((25, 25)), 20)
    assert shared.fit().monte_carlo < 1e-7


@given(st.floats(0, 1), st.floats(3, 8), st.integers(30, 300))
def test_the_bound_covers_a_staircase_however_densely_it_is_sampled(phase, steps, points):
    fit = staircase(np.linspace(-4, -16, points), 0.4, 12 / steps, phase).fit()
    assert abs(fit.value - 0.4) <= 1.05 * fit.margin


def test_an_intercept_for_each_phase_removes_the_steps():
    x = -4 - 0.5 * np.arange(17)
    curve = staircase(x, 0.4, 2, 0.1)
    assert abs(curve.fit().value - 0.4) > 0.005
    assert curve.slope_within_phases(list(range(17)), 4) == pytest.approx(0.4)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(0, 1), st.floats(1.5, 2.6))
def test_the_slope_of_a_staircase_with_an_unknown_period(phase, period):
    found = limiting_slope(staircase(np.linspace(-4, -16, 49), 0.4, period, phase), Steps(2))
    assert found.value == pytest.approx(0.4, abs=0.012)
    assert found.high - found.low < 0.03


def test_steps_that_could_hide_between_the_noise_levels_widen_the_interval():
    x = -4.0 - 2 * np.arange(6)
    slow = staircase(x, 0.36, 2 * 0.4 / 0.36, 0.85)
    np.testing.assert_allclose(np.diff(slow.y) / np.diff(x), 0.4)  # it passes for a line
    assert limiting_slope(slow, Steps(2)).low < 0.365
    by_formula = limiting_slope(staircase(x, 0.4, 2, 0.5), Steps(2, known=True))
    assert 0.39 < by_formula.low < 0.4 < by_formula.high < 0.41


@pytest.mark.parametrize("start", [0.4 * 2 ** ((X + 4) / 2), np.maximum(X + 7, 0) / 3])
def test_a_start_that_bends_is_not_taken_for_the_slope(start):
    curve = exact(X, 0.4 * X + start)
    assert curve.fit().value > 0.42
    assert limiting_slope(curve, Steps(2)).value == pytest.approx(0.4, abs=0.003)
