"""What detectors do to data: empty channels, a limited range, and a converter's rounding."""

import numpy as np
import pytest
from toy_problems import relative_error

from noisyop import solve
from noisyop.noise.estimation import sigma_of_rounding
from noisyop.noise.variance_laws import rounding_variances

X = np.linspace(0, 1, 100)
BLUR = np.exp(-(((X[:, None] - X) / 0.03) ** 2) / 2) / 7.5
PEAKS = np.exp(-(((X - 0.3) / 0.05) ** 2) / 2) + 0.6 * np.exp(-(((X - 0.65) / 0.02) ** 2) / 2)


@pytest.mark.parametrize(("highest", "bound"), [(30, 0.3), (300, 0.15)])
@pytest.mark.parametrize("seed", range(3))
def test_counts_between_empty_channels(highest, bound, seed):
    counts = np.random.default_rng(seed).poisson(highest * BLUR @ PEAKS)
    result = solve(highest * BLUR, counts)
    assert relative_error(result.f, PEAKS) < bound
    assert not any("hold counts" in note for note in result.notes)


@pytest.mark.parametrize("rows", [np.s_[10:75], np.s_[:60], np.s_[35:]])
def test_columns_that_fade_out_of_sight_are_not_scaled_up(rows):
    K, f = BLUR[rows], PEAKS + 1e-3
    sd = np.sqrt(K @ f / 3000)
    result = solve(K, K @ f + sd * np.random.default_rng(0).standard_normal(len(K)), 0, sd)
    assert relative_error(result.f[rows], f[rows]) < 0.1
    assert np.abs(result.f).max() < 10


def test_a_decay_that_a_converter_rounded():
    K = np.exp(-np.outer(np.geomspace(1e-3, 10, 150), np.geomspace(1e3, 0.1, 100)))
    step = (K @ PEAKS).max() / 128
    result = solve(K, step * np.round(K @ PEAKS / step))
    assert result.epsilon == pytest.approx(step / 12**0.5, rel=0.3)
    assert np.mean((result.lower <= PEAKS + 0.01) & (result.upper >= PEAKS - 0.01)) > 0.9
    assert relative_error(result.f, PEAKS) < 0.5


def test_only_values_on_a_lattice_count_as_rounded():
    assert sigma_of_rounding(np.round(PEAKS * 20) / 20) == pytest.approx(0.05 / 12**0.5)
    assert sigma_of_rounding(PEAKS.clip(0.1)) == 0
    assert sigma_of_rounding(np.repeat([0.0, 1, 3, 2], 25)) == 0
    assert sigma_of_rounding(np.arange(100.0)) == 0
    found = rounding_variances(np.array([0, 0, 2, 7.5, 0]))
    assert found == pytest.approx([1 / 3, 1 / 3, 0, 0, 1 / 3])


def test_an_atom_is_held_to_the_data_that_the_smooth_fit_has_no_use_for():
    outer, inner = ((X + shift) ** 2 - X[:, None] ** 2 for shift in (0.01, 0))
    K, f = np.sqrt(outer.clip(0)) - np.sqrt(inner.clip(0)), np.exp(-9 * X)  # Abel's transform
    sd = 0.005 * (K @ f).max()
    result = solve(K, K @ f + sd * np.random.default_rng(0).standard_normal(100), 0, sd)
    assert np.abs(result.g - K @ result.f).max() < 4 * sd


@pytest.mark.parametrize("levels", [(), (0, 0.005)])
@pytest.mark.parametrize("glitch", [-999, 30])
def test_a_glitch_is_named_and_not_explained_by_a_vast_f(glitch, levels):
    x = np.arange(60)
    K, f = np.exp(-((x[:, None] - x) ** 2) / 6.3) / 4.4, np.exp(-((x - 18) ** 2) / 25)
    g = K @ f + 0.005 * np.random.default_rng(0).standard_normal(60)
    g[20] = glitch
    result = solve(K, g, *levels)
    assert np.abs(result.f).max() < abs(glitch)
    assert any("g[20]" in x for x in result.warnings if x.kind == "outlier")


def test_the_noise_of_low_counts_is_not_taken_for_an_error_of_the_model():
    K = 5 * np.exp(-np.outer(np.arange(1, 8001) * 5e-4, np.geomspace(1e3, 0.1, 50)))
    result = solve(K, np.random.default_rng(0).poisson(K @ PEAKS[::2]), 0, "poisson")
    assert not any("seems to be off" in x for x in result.notes)
    assert {x.kind for x in result.warnings} <= {"hidden_detail"}
