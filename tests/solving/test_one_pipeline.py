"""One problem, given as a kernel and as its matrix, gets about one answer and the same warnings."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from toy_problems import built_in, convolution_matrix, on_samples, relative_error

from noisyop import Basis, InputError, solve
from noisyop.linalg.fft import FFTGrid
from noisyop.noise.estimation import fit_noise_spectrum
from noisyop.noise.whittle import Periodogram

T = np.arange(200.0)
F = np.exp(-0.5 * ((T - 70) / 5) ** 2) + 0.6 * np.exp(-0.5 * ((T - 130) / 9) ** 2)


def bell(width):
    kernel = np.exp(-0.5 * (np.arange(-4 * width, 4 * width + 1) / width) ** 2)
    return kernel / kernel.sum()


def smoothed(white, width=1.5):
    noise = gaussian_filter1d(white, width)
    return noise / noise.std()


# The kernel's width; g from the exact data and white noise; the arguments; the warnings.
INPUTS = {
    "white": (3, lambda g, w: g + 0.01 * w, {}, set()),
    "stated": (3, lambda g, w: g + 0.01 * w, {"epsilon": 0.01}, set()),
    "a diagonal covariance": (
        3,
        lambda g, w: g + 0.01 * w,
        {"covariance": 1e-4 * np.eye(200)},
        set(),
    ),
    "smoothed": (3, lambda g, w: g + 0.01 * smoothed(w), {}, set()),
    "smoothed, stated": (3, lambda g, w: g + 0.01 * smoothed(w), {"epsilon": 0.01}, set()),
    "smoother than K": (3, lambda g, w: g + 0.01 * smoothed(w, 4), {}, {"noise_guessed"}),
    "understated": (3, lambda g, w: g + 0.01 * w, {"epsilon": 1e-3}, {"noise_contradicted"}),
    "stated as 0": (3, lambda g, w: g + 0.01 * w, {"epsilon": 0}, {"noise_contradicted"}),
    "overstated": (3, lambda g, w: g + 0.003 * w, {"epsilon": 0.02}, {"noise_contradicted"}),
    "a glitch": (3, lambda g, w: g + 0.01 * w + 0.1 * (T == 40), {"epsilon": 0.01}, {"outlier"}),
    "little passes": (25, lambda g, w: g + 0.01 * w, {"epsilon": 0.01}, {"hidden_detail"}),
    "negative": (3, lambda g, w: g - 0.1 + 0.01 * w, {"nonnegative": True}, {"misfit", "negative"}),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", INPUTS)
@pytest.mark.slow
def test_a_kernel_and_its_matrix_earn_the_same_warnings(name, seed):
    width, spoil, options, expected = INPUTS[name]
    matrix = convolution_matrix(bell(width), "centred", T.shape)
    g = spoil(matrix @ F, np.random.default_rng(seed).standard_normal(200))
    as_matrix = solve(matrix, g, 0, **options)
    as_kernel = solve(bell(width), g, 0, kernel="centred", outside="zero", **options)
    for result in (as_matrix, as_kernel):
        assert {warning.kind for warning in result.warnings} == expected
        assert expected or relative_error(result.f, F) < 0.08


def test_auto_says_which_method_ran_and_each_can_be_named():
    kernel, g = bell(3), np.convolve(F, bell(3), "same") + 0.01 * np.sin(T**2)
    correlated = 1e-4 * 0.5 ** np.abs(T[:, None] - T)
    for options, name in (
        ({}, "adaptive_smoothing"),
        ({"covariance": correlated}, "empirical_bayes"),
    ):
        result = solve(kernel, g, 0, kernel="centred", **options)
        assert (result.method, result.notes[-1]) == ("auto", f"auto ran {name}.")
        named = solve(kernel, g, 0, method=name, kernel="centred", **options)
        assert np.linalg.norm(named.f - result.f) < np.linalg.norm(named.sd)  # auto adds atoms
    with pytest.raises(InputError, match="takes no covariance"):
        solve(kernel, g, method="adaptive_smoothing", kernel="centred", covariance=correlated)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("operator", ["gravity", "shaw", "widening"])
def test_correlated_noise_is_found_under_a_matrix_that_is_no_convolution(operator, seed):
    if operator == "widening":
        K = np.exp(-0.5 * ((np.linspace(0, 200, 256)[:, None] - T) / (2 + T / 50)) ** 2)
    else:
        K = on_samples(built_in("operator", operator)(Basis((256,))))[:, 28:228]
    sd = 0.01 * (K @ F).std()
    noise = sd * smoothed(np.random.default_rng(seed).standard_normal(256))
    result = solve(K, K @ F + noise)
    assert "correlated from sample to sample" in result.summary()
    assert result.epsilon == pytest.approx(sd, rel=0.35)
    assert relative_error(result.f, F) < 1


def test_whittles_fit_recovers_the_spectrum_of_an_autoregression():
    noise = lfilter([0.6], [1, -0.8], np.random.default_rng(0).standard_normal(4096))
    grid = FFTGrid(noise.shape, noise.shape)
    fit, _ = fit_noise_spectrum(Periodogram(grid, noise[None], np.ones(4096), np.zeros(2049)), None)
    w = np.linspace(0.05, np.pi, 20)
    np.testing.assert_allclose(fit.noise([w]), 0.36 / (1.64 - 1.6 * np.cos(w)), rtol=0.25)


def test_a_solution_draws_itself():
    assert len(solve(np.eye(20), T[:20], 0, 0.1).plot().axes) >= 3
