"""Sharp features are found, alone and on a smooth ground, and smooth signals keep their form."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from toy_problems import relative_error

import noisyop

X = np.arange(200.0)
KERNEL = np.exp(-0.5 * (np.arange(-15, 16) / 3) ** 2) / 7.52
K = toeplitz(np.pad(KERNEL[15:], (0, 184)))
WAVES = np.polynomial.legendre.legvander(np.linspace(-1, 1, 200), 9)
ATOMS = {  # a column for each
    "spike": 5.0 * (X[:, None] == [40, 95, 150]),
    "step": 1.0 * (X[:, None] > [30, 88, 160]),
    "kink": (X[:, None] - [50, 90, 150]).clip(0) / 20,
    "peak": 1 / (1 + ((X[:, None] - [50.3, 101.6, 140.5]) / 3) ** 2),
}
SIZES = np.array([1, -0.6, 0.8])


def noisy(f, level=0.003, seed=0):
    return K @ f + level * np.random.default_rng(seed).standard_normal(200)


def covered(result, f):
    return (result.lower <= f) & (f <= result.upper)


@pytest.mark.parametrize("kind", ATOMS)
@pytest.mark.parametrize("ground", [0, 0.5])
def test_features_on_a_wave_get_an_error_near_that_of_knowing_them(kind, ground):
    f = ATOMS[kind] @ SIZES + ground * np.sin(X / 30)
    g, known = noisy(f), np.c_[ATOMS[kind], WAVES]
    oracle = known @ np.linalg.lstsq(K @ known, g)[0]
    result = noisyop.solve(K, g, 0, 0.003)
    assert relative_error(result.f, f) < 8 * relative_error(oracle, f)
    assert covered(result, f).mean() > 0.8
    assert list(result.features.query("probability > 0.5")["kind"]) == [kind] * 3


def test_a_peaks_place_area_and_width_lie_within_their_errors():
    found = noisyop.solve(K, noisy(ATOMS["peak"] @ np.abs(SIZES) + X / 400), 0, 0.003).features
    true = {"position": [50.3, 101.6, 140.5], "size": 3 * np.pi * np.abs(SIZES), "width": 6}
    for name, values in true.items():
        assert (np.abs(found[name] - values) < 3.5 * found[f"{name}_sd"]).all()
    assert found["position_sd"].max() < 0.05


@pytest.mark.parametrize("f", [np.sin(X / 22), np.cos(X**2 / 900), X / 40 + np.sin(X / 9) / 3])
def test_a_smooth_signal_gets_no_sharp_feature(f):
    result = noisyop.solve(K, noisy(f), 0, 0.003)
    assert result.features.query("probability > 0.5 and width < 3").empty
    assert relative_error(result.f, f) < 0.02


def test_jumps_between_the_samples_are_found():
    f = (X - 30.4).clip(0, 1) - 1.6 * (X - 88.5).clip(0, 1) + 0.6 * (X - 160.3).clip(0, 1)
    assert np.abs(noisyop.solve(K, noisy(f, 1e-5), 0, 1e-5).f - f).max() < 0.01


@pytest.mark.parametrize("noise", [1e-7, 1e-10])
def test_peaks_in_all_but_exact_data_are_no_worse_than_those_data(noise):
    f, error = ATOMS["peak"] @ SIZES, np.random.default_rng(0).normal(0, noise, 200)
    result = noisyop.solve(np.eye(200), f + error, 0, noise)
    assert np.linalg.norm(result.f - f) < 1.1 * np.linalg.norm(error)
    assert result.sd.max() < 2 * noise


@pytest.mark.parametrize("n", [300, pytest.param(2500, marks=pytest.mark.slow)])
def test_steps_under_a_kernel_are_found_in_a_record_of_any_length(n):
    places = (n * np.array([0.2, 0.45, 0.85])).astype(int)
    f = (np.arange(n)[:, None] >= places) @ SIZES
    g = np.convolve(np.pad(f, 15, "edge"), KERNEL, "valid")
    g += 0.003 * np.random.default_rng(0).standard_normal(n)
    result = noisyop.solve(KERNEL, g, 0, 0.003, kernel="centred")
    assert relative_error(result.f, f) < 0.003
    assert list(result.features["position"]) == pytest.approx(places - 0.5, abs=0.1)
    weights = np.arange(n) > n / 3
    assert (result.draws(200) @ weights).std() == pytest.approx(
        result.functional(weights).sd, rel=0.3
    )


def test_stars_in_an_image_are_listed():
    f, blur = np.zeros((14, 16)), [toeplitz(np.exp(-(np.arange(n) ** 2) / 4)) for n in (14, 16)]
    f[3, 11], f[9, 4] = 1, 0.6
    g = blur[0] @ f @ blur[1] + 0.01 * np.random.default_rng(0).standard_normal(f.shape)
    result = noisyop.solve(np.kron(*blur), g, 0, 0.01)
    np.testing.assert_allclose([*result.features["position"]], [(3, 11), (9, 4)], atol=0.1)
    assert result.plot().axes[1].lines


@pytest.mark.parametrize("options", [{}, {"nonnegative": True}, {"method": "tikhonov"}])
def test_draws_have_the_stated_spread_and_repeat_bit_for_bit(options):
    g = noisy(ATOMS["peak"] @ np.abs(SIZES) + 0.1 * np.sin(X / 60) ** 2)
    result, again = (noisyop.solve(K, g, 0, 0.003, **options) for _ in range(2))
    draws = result.draws(300, seed=1)
    np.testing.assert_array_equal(draws, again.draws(300, seed=1))
    np.testing.assert_array_equal([result.f, result.upper], [again.f, again.upper])
    assert np.linalg.norm(draws - result.f) / 300**0.5 == pytest.approx(
        np.linalg.norm(result.sd), rel=0.2
    )
    assert draws.min() >= 0 or "nonnegative" not in options


@pytest.mark.parametrize("seed", range(3))
def test_the_images_of_spikes_are_not_taken_for_uneven_noise(seed):
    rng, f = np.random.default_rng(seed), ATOMS["spike"] @ [1, 0, 0.6]
    A = np.exp(-0.5 * ((np.sort(rng.uniform(0, 199, 300))[:, None] - X) / 1.5) ** 2) / 4
    result = noisyop.solve(A + rng.normal(0, 1e-3, A.shape), A @ f + rng.normal(0, 2e-3, 300))
    assert relative_error(result.f, f) < 0.02


def test_jumps_under_a_noisy_matrix_are_not_taken_for_correlated_noise():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 150)
    A = np.exp(-np.abs(np.linspace(0, 1, 200)[:, None] - x) / (0.02 + 0.03 * x))
    f = 0.3 + x + np.exp(-(((x - 0.3) / 0.02) ** 2)) + (np.abs(x - 0.7) < 0.08)
    result = noisyop.solve(A + rng.normal(0, 0.01, A.shape), A @ f + rng.normal(0, 0.02, 200))
    assert "correlated" not in result.summary()
    assert result.epsilon == pytest.approx(0.02, rel=0.3)


@pytest.mark.parametrize(
    "shape",
    [lambda u: np.exp(1 - u - np.exp(-u)), lambda u: (1 - u**2 / 9).clip(0) ** 0.5],
    ids=["Gumbel", "dome"],
)
def test_the_band_covers_peaks_whose_shape_is_no_atoms(shape):
    f = shape((X[:, None] - [50.3, 101.6, 150.5]) / 3) @ np.abs(SIZES)
    inside = [covered(noisyop.solve(K, noisy(f, seed=k), 0, 0.003), f)[f > 0.2] for k in range(3)]
    assert np.mean(inside) > 0.8
