import pickle
import runpy

import numpy as np
import pytest
from project import ROOT
from scipy.ndimage import convolve, gaussian_filter, gaussian_filter1d
from scipy.signal import fftconvolve
from toy_problems import convolution_matrix, relative_error

from noisyop import solve
from noisyop.errors import InputError

T, LAGS = np.arange(200.0), np.arange(-12, 13)
KERNEL = np.exp(-0.5 * (LAGS / 3) ** 2) / (3 * np.sqrt(2 * np.pi))
F = np.exp(-0.5 * ((T - 70) / 5) ** 2) + 0.6 * np.exp(-0.5 * ((T - 130) / 9) ** 2)
CLEAN, NOISE = np.convolve(F, KERNEL, "same"), np.random.default_rng(0).standard_normal(200)
G = CLEAN + 0.01 * NOISE


def coverage(result, f):
    return np.mean((result.lower <= f) & (f <= result.upper))


def warned(result):
    return [warning.kind for warning in result.warnings]


def test_it_is_as_accurate_as_auto_on_the_matrix():
    result = solve(KERNEL, G, 0, 0.01, kernel="centred", outside="zero")
    rival = solve(convolution_matrix(KERNEL, "centred", G.shape), G, 0, 0.01)
    assert relative_error(result.f, F) < 1.1 * relative_error(rival.f, F)
    assert coverage(result, F) >= 0.9
    assert not result.warnings


@pytest.mark.parametrize("delay", [6, 30, 90])
def test_what_the_record_cannot_see_gets_no_large_value_and_no_narrow_band(delay):
    rng, f = np.random.default_rng(0), 0.02 * np.exp(-T / 15) + 0.1 * np.exp(-T / 0.8)
    response = 1e5 * np.exp(-0.5 * ((T - delay) / 1.5) ** 2)
    g = rng.poisson(np.convolve(response, f)[:200])
    result = solve(rng.poisson(response), g, "poisson", "poisson", kernel="causal")
    assert np.abs(result.f[130:]).max() < 1e-3 * f[0]
    assert np.isinf(result.sd[204 - delay :]).all()
    assert np.isinf(result.functional(T > 197).sd)
    assert T @ result.f / result.f.sum() == pytest.approx(T @ f / f.sum(), rel=0.05)


@pytest.mark.parametrize("method", ["auto", "tikhonov"])
def test_a_scene_may_go_on_outside_the_record(method):
    result = solve(KERNEL, G + 2, 0, 0.01, method, kernel="centred")
    assert np.abs(result.f - F - 2)[np.r_[:10, 190:200]].max() < (0.05 if method == "auto" else 0.3)
    assert relative_error(result.f, F + 2) < 0.1


@pytest.mark.parametrize("shape", [(48, 40), (14, 18, 16)])
@pytest.mark.slow
def test_cropped_images_and_volumes_under_a_noisy_kernel(shape):
    rng, d = np.random.default_rng(0), len(shape)
    kernel = np.exp(-np.sum((np.indices((7,) * d) - 3) ** 2, axis=0) / 4)
    scene = 1.0 + (gaussian_filter(rng.standard_normal(np.add(shape, 6)), 3) > 0)
    g, f = fftconvolve(scene, kernel, "valid"), scene[(slice(3, -3),) * d]
    g += 0.005 * kernel.sum() * rng.standard_normal(shape)
    result = solve(kernel + 0.005 * rng.standard_normal(kernel.shape), g, 0.005, kernel="centred")
    assert relative_error(result.f, f) < 0.85 * relative_error(g / kernel.sum(), f)
    assert coverage(result, f) >= 0.9
    assert result.epsilon == pytest.approx(0.005 * kernel.sum(), rel=0.15)


@pytest.mark.parametrize("width", [0.8, 1.5])
def test_smoothed_noise_is_not_taken_for_signal(width):
    noise = gaussian_filter1d(NOISE, width)
    result = solve(KERNEL, CLEAN + 0.01 * noise / noise.std(), 0, kernel="centred")
    assert result.epsilon == pytest.approx(0.01, rel=0.3)
    assert relative_error(result.f, F) < 0.05


def test_a_kernel_as_long_as_the_record():
    result = solve(np.ones(200), np.cumsum(F) + 0.01 * NOISE, 0, 0.01, kernel="causal")
    assert relative_error(result.f, F) < 0.02


@pytest.mark.parametrize("origin", [12, "peak"])
def test_the_origin_says_where_lag_0_is(origin):
    result = solve(np.pad(KERNEL, (0, 30)), G, 0, 0.01, kernel="centred", origin=origin)
    assert relative_error(result.f, F) < 0.05
    assert not result.warnings


def test_a_frequency_response_with_its_uncertainty():
    rng, w = np.random.default_rng(0), np.fft.rfftfreq(256)
    response = np.exp(10j * w) / (1 + 1j * w / 0.03) ** 2
    g = np.fft.irfft(np.fft.rfft(F, 256) * response)[:200] + 1e-3 * NOISE
    sd = 0.02 * np.abs(response)
    measured = response + sd * (rng.standard_normal((129, 2)) @ [1, 1j]) / np.sqrt(2)
    result = solve(measured, g, sd, kernel="spectrum")
    assert relative_error(result.f, F) < 0.04
    assert coverage(result, F) >= 0.9
    assert result.operator_share > 0.5


@pytest.mark.parametrize(
    ("kernel", "g", "options", "kind"),
    [
        (np.pad(KERNEL, (0, 30)), G, {"kernel": "centred"}, "origin"),
        (np.fft.ifftshift(np.pad(KERNEL, 40)), G, {"kernel": "causal"}, "origin"),
        (KERNEL, G + 2, {"kernel": "centred", "outside": "zero"}, "edges"),
        (KERNEL, G + T / 50, {"kernel": "periodic", "origin": 12}, "edges"),
        (KERNEL, G, {"kernel": "centred", "epsilon": 1e-3}, "noise_contradicted"),
        ([1.0, 0.2], np.cumsum(NOISE), {"kernel": "causal", "epsilon": 1e-3}, None),
        (
            [1.0, 0.9],
            np.convolve(np.cumsum(NOISE), [1, 0.9])[:200],
            {"kernel": "causal"},
            "noise_guessed",
        ),
    ],
)
def test_the_guards(kernel, g, options, kind):
    kinds = warned(solve(kernel, g, 0, **options))
    assert kind in kinds if kind else not kinds


def test_the_band_the_covariance_and_functional_agree():
    result = solve(KERNEL + 1e-3 * NOISE[:25], G, 1e-3, 0.01, kernel="centred")
    result, weights = pickle.loads(pickle.dumps(result)), np.sin(T / 30)
    np.testing.assert_allclose(np.diag(result.covariance), result.sd**2)
    expected = np.sqrt(weights @ result.covariance @ weights)
    assert result.functional(weights).sd == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
def test_the_error_of_a_total_follows_from_the_noise_of_data_and_kernel():
    """The total of f is that of g over that of the kernel."""
    g = np.tile(CLEAN, 5) + 0.01 * np.random.default_rng(1).standard_normal(1000)
    result = solve(KERNEL + 2e-4 * NOISE[:25], g, 2e-4, 0.01, kernel="periodic", origin=12)
    of_kernel = 5 * F.sum() * 2e-4 * np.sqrt(25)
    expected = np.hypot(0.01 * np.sqrt(1000), of_kernel)
    assert result.functional(np.ones(1000)).sd == pytest.approx(expected, rel=0.1)
    drawn_over_exact = result.sd / np.sqrt(np.diag(result.covariance))
    assert np.median(drawn_over_exact) == pytest.approx(1, abs=0.05)


def test_noise_that_is_smoother_than_the_kernel_earns_a_warning():
    noise = gaussian_filter1d(NOISE, 4)
    assert "noise_guessed" in warned(solve(KERNEL, CLEAN + 0.03 * noise, 0, kernel="centred"))


@pytest.mark.slow
def test_blobs_in_a_thin_volume_are_not_taken_for_correlated_noise():
    rng, kernel = np.random.default_rng(0), np.exp(-np.sum((np.indices((17,) * 3) - 8) ** 2, 0) / 8)
    f = gaussian_filter(rng.standard_normal((48, 80, 144)), 6) > 0
    g = fftconvolve(1.0 * f, kernel / kernel.sum(), "valid")
    g += 0.01 * rng.standard_normal(g.shape)
    assert solve(kernel, g, 0, kernel="centred").epsilon == pytest.approx(0.01, rel=0.1)


def test_a_glitch_is_named_and_a_large_epsilon_cures_it():
    glitch = T == 100
    assert "g[100]" in solve(KERNEL, G + 0.5 * glitch, 0, 0.01, kernel="centred").warnings[-1]
    cured = solve(KERNEL, G + 0.5 * glitch, 0, 0.01 + 100 * glitch, kernel="centred")
    assert not cured.warnings
    assert relative_error(cured.f, F) < 0.05


def test_units_do_not_matter_and_nonnegative_holds():
    usual = solve(KERNEL, G, kernel="centred", nonnegative=True)
    scaled = solve(1e-90 * KERNEL, 1e40 * G, kernel="centred", nonnegative=True)
    np.testing.assert_allclose(scaled.f / 1e130, usual.f, atol=1e-3)
    assert usual.f.min() >= usual.lower.min() == 0


@pytest.mark.parametrize("epsilon", [3e-2, 3e-3, 1e-4])
@pytest.mark.parametrize("dimension", [1, 2])
def test_nonnegative_adds_no_mass_and_no_misfit(dimension, epsilon):
    rng, f = np.random.default_rng(0), np.zeros([(400,), (64, 64)][dimension - 1])
    f.flat[rng.choice(f.size, 6)] = rng.uniform(3, 10, 6)
    kernel = KERNEL if dimension == 1 else np.outer(KERNEL, KERNEL)[::2, ::2] * 4
    g = convolve(f, kernel, mode="wrap") + epsilon * rng.standard_normal(f.shape)
    result = solve(kernel, g, 0, epsilon, kernel="periodic", origin="peak", nonnegative=True)
    total = result.functional(np.ones(f.shape))
    assert result.f.min() >= 0
    assert abs(total.value - f.sum()) < 3 * total.sd
    assert total.sd < 10 * epsilon * np.sqrt(f.size)  # ten times that of the sum of g
    assert not result.warnings


@pytest.mark.parametrize(
    ("kernel", "g", "options", "message"),
    [
        (KERNEL, G, {"origin": 25}, "outside the kernel"),
        (KERNEL, G, {"origin": (1, 2)}, "origin cannot be"),
        (KERNEL, G, {"origin": 1.5}, "origin cannot be"),
        (KERNEL, G, {"outside": "none"}, "'zero' or 'unknown'"),
        (KERNEL, G, {"kernel": "periodic", "outside": "zero"}, "Remove outside"),
        (np.eye(200), G, {"kernel": None, "origin": 1}, "describe a kernel"),
        (KERNEL + 1j, G, {}, "set kernel to spectrum"),
        (np.fft.fft(KERNEL), G, {"kernel": "spectrum"}, "mirrors itself"),
        (0 * KERNEL, G, {}, "all zero"),
        (KERNEL, np.ones(2**21 + 1), {}, "too large"),
        (np.ones((3, 3)), np.ones((99, 99)), {"method": "tikhonov"}, "default method"),
    ],
)
def test_refusals(kernel, g, options, message):
    with pytest.raises(InputError, match=message):
        solve(kernel, g, **{"kernel": "centred", **options})


def test_the_deblurring_example():
    example = runpy.run_path(ROOT / "examples" / "deblur_image.py")
    bead, image, truth = example["simulate"]()
    result = example["deblur"](bead, image)
    assert relative_error(result.f, truth) < 0.75 * relative_error(image / bead.sum(), truth)
    assert not result.warnings
