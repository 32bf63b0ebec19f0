"""What the operator does not pass falls back on the prior, and the band says so."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import noisyop
from noisyop.solving.low_sensitivity import LowSensitivity

X = np.linspace(0, 1, 200)
BLUR = np.exp(-0.5 * ((X[:, None] - X) / 0.02) ** 2) / 10


def covered(result, f):
    return (result.lower <= f) & (f <= result.upper)


@pytest.mark.parametrize(
    "sensitivity", [np.minimum(1, np.exp(-20 * (X - 0.7))), np.exp(-(((X - 0.4) / 0.25) ** 2))]
)
def test_the_band_holds_a_signal_that_rises_where_the_sensitivity_fades(sensitivity):
    K, f = BLUR * sensitivity, 0.1 + 5 * X**6
    result = noisyop.solve(K, K @ f + np.random.default_rng(0).normal(0, 0.01, 200), 0, 0.01)
    assert covered(result, f)[X > 0.85].mean() > 0.9
    assert any(note.kind == "unseen" for note in result.notes)
    assert result.sd[80] < 0.05  # where K sees well, the band stays narrow
    np.testing.assert_allclose(np.sqrt(np.diag(result.covariance)), result.sd)


def test_the_unnoticed_change_has_the_posterior_covariance():
    K = BLUR * np.exp(-8 * X)
    region = LowSensitivity.find(K, 0.0, (200,))
    own, root = region.samples, region.root(30 * K, 1.0)
    sd = 2 * np.log10(0.5 / region.sensitivity)
    prior = np.outer(sd, sd) * np.exp(-np.abs(own[:, None] - own) / len(own))
    seen = 30 * K[:, own] @ prior
    expected = prior - seen.T @ np.linalg.solve(seen @ (30 * K[:, own]).T + np.eye(200), seen)
    np.testing.assert_allclose((root.T @ root)[np.ix_(own, own)], expected, atol=1e-8)


def test_an_even_operator_or_one_dead_column_is_no_region_of_low_sensitivity():
    assert LowSensitivity.find(BLUR, 0.0, (200,)) is None
    assert LowSensitivity.find(BLUR * (np.arange(200) != 50), 0.0, (200,)) is None


@pytest.mark.parametrize("width", [0, 2])
@pytest.mark.slow
def test_under_a_band_pass_the_estimate_is_better_than_zero(width):
    rng, lag = np.random.default_rng(0), np.arange(-30, 31) / 4
    kernel, f = (1 - lag**2) * np.exp(-(lag**2) / 2), gaussian_filter(rng.normal(size=1200), width)
    g = np.convolve(f, kernel, "same") + rng.normal(0, 0.1, 1200)
    result = noisyop.solve(kernel, g, 0, 0.1, kernel="centred")
    assert np.linalg.norm(result.f - f) < (0.5 if width else 0.95) * np.linalg.norm(f)
    assert covered(result, f).mean() > 0.9
    assert any("no slow waves" in note for note in result.notes)
