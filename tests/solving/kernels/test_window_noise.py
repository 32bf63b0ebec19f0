"""The search for atoms under a kernel, where the noise is not what it first seems."""

import numpy as np
import pytest
from toy_problems import relative_error

from noisyop import solve

BLUR = np.exp(-(np.arange(-20, 21) ** 2) / 32) / np.sqrt(32 * np.pi)
LAG = np.exp(-np.arange(80) / 9) * (1 - np.exp(-1 / 9))
X = np.arange(200)
LINES = np.exp(-((X - 60) ** 2) / 32) + 0.6 * np.exp(-((X - 124) ** 2) / 18)


def normal(count):
    return np.random.default_rng(0).standard_normal(count)


def test_a_burst_of_noise_is_fitted():
    sd = np.where(np.abs(X - 160) < 15, 0.03, 0.002)
    result = solve(BLUR, np.convolve(LINES, BLUR, "same") + sd * normal(200), kernel="centred")
    assert result.epsilon[160] > 4 * result.epsilon[40]
    assert relative_error(result.f, LINES) < 0.05


@pytest.mark.parametrize(("epsilon", "bound"), [(None, 0.05), (3e-5, 0.2)])
def test_relative_noise_is_not_taken_for_a_vast_f(epsilon, bound):
    g = np.convolve(LINES, BLUR, "same") * (1 + 0.02 * normal(200))
    assert relative_error(solve(BLUR, g, 0, epsilon, kernel="centred").f, LINES) < bound


def test_a_level_a_little_too_low_leaves_steps_flat():
    f = 1.0 * (np.abs(X - 90) < 40)
    g = np.convolve(f, LAG)[:200] + 0.005 * normal(200)
    assert relative_error(solve(LAG, g, 0, 0.0039, kernel="causal").f, f) < 0.01


def test_a_step_at_the_border_of_two_windows_is_listed_once():
    f = 1.0 * (np.arange(600) >= 300)
    g = np.convolve(np.pad(f, 20, "edge"), BLUR, "valid") + 0.01 * normal(600)
    found = solve(BLUR, g, 0, 0.01, kernel="centred").features
    assert list(found[found.probability > 0.5].position) == pytest.approx([299.5], abs=0.5)
