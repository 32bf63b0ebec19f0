import pickle

import numpy as np
import pandas as pd
import pylops
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, ndimage, sparse
from scipy.sparse.linalg import aslinearoperator
from toy_problems import blur, convolution_matrix, relative_error

import noisyop
from noisyop import solve
from noisyop.measurement.problem import build_problem
from noisyop.operators.convolution import ConvolutionOperator
from noisyop.registry import discovery
from noisyop.solving.whitening import whiten

METHODS = sorted(
    set(discovery.built_ins("method"))
    - {"known_operator", "noisy_svd", "block_svd", "adaptive_smoothing"}
)
K, G, F = blur()
NOISE = 1e-4, 1e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("m", "n"), [(100, 100), (90, 70), (45, 77)])
def test_every_method_on_any_shape(method, m, n):
    K, g, f = blur(m, n)
    result = solve(K, g, *NOISE, method)
    assert relative_error(result.f, f) < 0.08
    np.testing.assert_allclose(result.fit, K @ result.f)


@pytest.mark.parametrize("method", METHODS)
def test_rows_may_come_in_any_order(method):
    order = np.random.default_rng(0).permutation(len(G))
    assert relative_error(solve(K[order], G[order], *NOISE, method).f, F) < 0.08


@pytest.mark.parametrize("method", discovery.built_ins("method"))
@settings(max_examples=4)
@given(st.floats(-100, 100), st.floats(-100, 100), st.booleans())
def test_units_only_rescale_the_answer(method, a, b, stated):
    a, b, rng = 10**a, 10**b, np.random.default_rng(0)
    delta = 0 if method == "known_operator" else 1e-3
    exact = linalg.circulant(0.7 ** np.arange(48))
    K = exact + delta * rng.standard_normal((48, 48))
    g = exact @ np.sin(np.arange(48) / 5) + 1e-2 * rng.standard_normal(48)
    levels = (delta, 1e-2) if stated or not delta else (None, None)
    scaled = [x if x is None else x * unit for x, unit in zip(levels, (a, b), strict=True)]
    expected = solve(K, g, *levels, method).f
    np.testing.assert_allclose(solve(a * K, b * g, *scaled, method).f * a / b, expected, atol=1e-6)


@pytest.mark.parametrize(
    "wrap", [np.ndarray.tolist, sparse.csr_array, pd.DataFrame, aslinearoperator, pylops.MatrixMult]
)
def test_containers(wrap):
    np.testing.assert_allclose(
        solve(wrap(K), pd.Series(G), *NOISE).f, solve(K, G[:, None], *NOISE).f
    )


def test_pandas_rows_are_matched_by_label():
    np.testing.assert_allclose(solve(pd.DataFrame(K), pd.Series(G)[::-1]).f, solve(K, G).f)


def test_the_noise_of_pandas_rows_stays_with_them():
    sd, frame, backwards = np.geomspace(1e-3, 1e-1, len(G)), pd.DataFrame(K), pd.Series(G)[::-1]
    expected = solve(K, G, 0, sd, "tikhonov").f
    for g, noise in [
        (backwards, {"epsilon": sd[::-1]}),
        (backwards, {"epsilon": pd.Series(sd)}),
        (backwards, {"covariance": np.diag(sd[::-1] ** 2)}),
        (G, {"epsilon": pd.Series(sd)[::-1]}),
    ]:
        np.testing.assert_allclose(solve(frame, g, 0, method="tikhonov", **noise).f, expected)


def test_inputs_are_not_changed_and_the_result_can_be_sent_to_another_process():
    operator, data = K.copy(), G.copy()
    result = solve(operator, data, method="linear")
    assert np.array_equal(operator, K) & np.array_equal(data, G)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(result)).upper, result.upper)


def test_omitted_noise_is_estimated_and_said_so():
    result = solve(K, G)
    assert (result.delta, result.epsilon) == pytest.approx(NOISE, rel=0.3)
    assert result.summary().count("estimated from the fine scales") == 2
    assert (relative_error(result.f, F) < 0.02, result.warnings) == (True, ())


def test_a_random_design_is_not_mistaken_for_noise():
    rng = np.random.default_rng(0)
    design = rng.standard_normal((140, 70))
    result = solve(design, design @ F + 0.01 * rng.standard_normal(140))
    assert (result.delta, result.epsilon) == pytest.approx((0, 0.01), rel=0.3)
    assert relative_error(result.f, F) < 0.01


def test_noise_from_repeats():
    operators, data, _ = zip(*(blur(seed=seed) for seed in range(4)), strict=True)
    for g in (np.array(data), np.array(data).T):
        result = solve(operators, g, repeats=True)
        assert (result.delta, result.epsilon) == pytest.approx(np.divide(NOISE, 2), rel=0.1)
    assert "mean of 4 repeats" in result.summary()


def test_noise_per_entry_beats_one_level():
    K, g, f = blur(epsilon=0)
    epsilon = np.where(np.arange(90) % 3, 1e-3, 0.3)
    g = g + epsilon * np.random.default_rng(0).standard_normal(90)
    even = relative_error(solve(K, g, 1e-4, np.sqrt(np.mean(epsilon**2))).f, f)
    assert relative_error(solve(K, g, 1e-4, epsilon).f, f) < even / 4


def test_operator_noise_per_entry():
    K, g, f = blur(delta=0)
    delta = 0.05 * K
    result = solve(K + delta * np.random.default_rng(0).standard_normal(K.shape), g, delta, 1e-3)
    assert relative_error(result.f, f) < 0.04
    assert 0.7 < result.residuals.std() < 1.2


def test_poisson_counts():
    K, _, f = blur(delta=0)
    result = solve(K, np.random.default_rng(0).poisson(500 * K @ f), 0, "poisson")
    assert relative_error(result.f, 500 * f) < 0.05
    assert 0.7 < result.residuals.std() < 1.2


@pytest.mark.parametrize("width", [3, 4, 9])
def test_convolutions_are_those_of_scipy(width):
    rng = np.random.default_rng(0)
    kernel, f, image, psf = rng.random(width), rng.random(9), rng.random((5, 6)), rng.random((3, 2))
    cases = [
        (kernel, "causal", f, np.convolve(kernel, f)[:9]),
        (kernel, "periodic", f, linalg.circulant(np.pad(kernel, (0, 9 - width))) @ f),
        (psf, "centred", image, ndimage.convolve(image, psf, mode="constant")),
    ]
    for values, mode, signal, expected in cases:
        origin = (1, 1) if mode == "centred" else (0,)
        outside = "periodic" if mode == "periodic" else "zero"
        convolution = ConvolutionOperator(values, signal.shape, origin, outside)
        np.testing.assert_allclose(convolution.to_dense() @ signal.ravel(), expected.ravel())
        np.testing.assert_allclose(
            convolution.kernel_jacobian(signal) @ values.ravel(), expected.ravel()
        )


@pytest.mark.parametrize("mode", ["causal", "periodic"])
def test_whitening_undoes_the_correlation_that_a_kernels_error_causes(mode):
    kernel, f, residuals = np.exp(-np.arange(12) / 2), 2 + np.sin(np.arange(12)), []
    rng = np.random.default_rng(0)
    for _ in range(600):
        g = convolution_matrix(kernel, mode, (12,)) @ f + 0.01 * rng.standard_normal(12)
        measured = kernel + 0.01 * rng.standard_normal(12)
        problem = build_problem(measured, g, 0.01, 0.01, kernel=mode)
        scaled = f / problem.f_unit
        white = whiten(problem, scaled)
        residuals.append(white.g - white.K @ scaled)
    np.testing.assert_allclose(np.cov(np.transpose(residuals)), np.eye(12), atol=0.2)


@pytest.mark.slow
def test_a_kernels_error_taken_as_independent_entries_gives_a_band_that_misses():
    x, coverages = np.arange(100), []
    kernel, f = np.exp(-x / 4), 2 + np.sin(x / 8)
    for seed in range(8):
        rng = np.random.default_rng(seed)
        g = linalg.circulant(kernel) @ f + 1e-3 * rng.standard_normal(100)
        measured = kernel + 0.01 * rng.standard_normal(100)
        shared = solve(measured, g, 0.01, 1e-3, kernel="periodic")
        independent = solve(linalg.circulant(measured), g, 0.01, 1e-3)
        coverages.append([np.mean((x.lower < f) & (f < x.upper)) for x in (shared, independent)])
    shared, independent = np.mean(coverages, axis=0)
    assert shared > 0.9 > independent


@pytest.mark.slow
def test_an_image():
    rng = np.random.default_rng(0)
    rows, columns = np.indices((14, 19))
    image = np.sin(rows / 3) + (columns > 8)
    psf = np.outer(*[[0.2, 0.6, 0.2]] * 2)
    matrix = convolution_matrix(psf, "centred", image.shape)
    g = (matrix @ image.ravel()).reshape(image.shape) + 1e-3 * rng.standard_normal(image.shape)
    results = [
        solve(psf, g, 0, 1e-3, kernel="centred"),
        solve(matrix, g.ravel(), 0, 1e-3, shape=(14, 19)),
    ]
    for result in [*results, solve(matrix, g, 0, 1e-3, "nonlinear2")]:
        assert result.f.shape == result.lower.shape == image.shape
        assert relative_error(result.f, image) < 0.1


def test_the_band_of_a_linear_method_is_its_standard_error():
    operator = np.diag(np.linspace(1, 2, 64))
    result = solve(operator, np.ones(64), 0, 0.01, "linear", level=6)
    np.testing.assert_allclose(result.sd, 0.01 / np.linspace(1, 2, 64), rtol=1e-6)


@pytest.mark.parametrize("levels", [(1e-4, 1e-4), (1e-4, 1e-1), (1e-6, 1e-3), (0, 0)])
def test_a_wrong_noise_level_earns_a_warning(levels):
    assert "contradict" in solve(K, G, *levels).summary()
    assert not solve(K, G, *NOISE).warnings


def test_zero_data_and_a_single_number():
    assert not solve(K, 0 * G, *NOISE).f.any()
    assert solve([[2]], [6], 0, 0).f == pytest.approx([3])


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((K.T, G), {}, "transpose"),
        ((K, G[1:]), {}, "shape mismatch"),
        ((K, np.c_[G, G]), {}, "repeats"),
        ((G, G), {}, "convolution kernel"),
        ((K, np.where(G > 2, np.nan, G)), {}, "non-finite"),
        ((K, pd.Series([None, *G[1:]], dtype="Float64")), {}, "missing"),
        ((K, np.ma.masked_greater(G, 2)), {}, "masked"),
        ((K * 1j, G), {"repeats": True}, "complex"),
        (([[1, 2], [3]], [1, 2]), {}, "ragged"),
        ((K, ["a"] * 90), {}, "not an array of numbers"),
        ((K, None), {}, "not an array of numbers"),
        ((np.empty((0, 0)), []), {}, "empty"),
        ((0 * K, G), {}, "all zero"),
        ((sparse.eye_array(10**6), G), {}, "too large"),
        ((np.ones(3), np.ones(10**4)), {"kernel": "causal", "method": "linear"}, "too large"),
        ((K, G, -1), {}, "delta cannot be negative"),
        ((K, G, 0, np.ones(3)), {}, "epsilon has shape"),
        ((K, -G, 0, "poisson"), {}, "no counts"),
        ((K, G), {"method": "tikhonof"}, "Did you mean 'tikhonov'"),
        ((K, G), {"kappa": 1}, "auto has no parameter 'kappa'"),
        ((K, G), {"method": "linear", "level": "oracle"}, "needs the truth"),
        ((K, G), {"method": "linear", "level": 20}, "levels 0 to"),
        ((K, G), {"shape": (3, 4)}, "70 columns"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(*arguments, **options)


def test_a_plot_leaves_matplotlibs_settings_alone():
    import matplotlib as mpl

    noisyop.solve(np.eye(8), np.arange(8.0), 0, 0.1).plot()
    assert mpl.rcParams["font.size"] == mpl.rcParamsDefault["font.size"]
