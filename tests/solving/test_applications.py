import runpy

import numpy as np
import pandas as pd
import pytest
from project import ROOT, Project

from noisyop import instrumental_regression


def example(name):
    return runpy.run_path(ROOT / "examples" / f"{name}.py")


@pytest.mark.slow
def test_instrumental_regression_converges_where_plain_regression_cannot():
    module = example("instrumental_variables")

    def errors(n, seed):
        y, x, w = module["simulate"](n, seed)
        result = instrumental_regression(y, x, w)
        curves = np.array([result.f, np.polynomial.Polynomial.fit(x, y, 7)(result.x)])
        misses = (curves - module["truth"](result.x))[:, np.abs(result.x) < 1.5]
        return np.sqrt(np.mean(misses**2, axis=1))

    (few, _), (many, plain) = (np.mean([errors(n, k) for k in range(8)], 0) for n in (500, 50_000))
    assert many < few / 2
    assert many < plain / 4


def test_a_weak_instrument_earns_a_warning_and_a_constant_one_an_error():
    y, x, w = np.random.default_rng(0).standard_normal((3, 1000))
    assert "weak" in instrumental_regression(y, x, w).summary()
    with pytest.raises(ValueError, match="W hardly varies"):
        instrumental_regression(y, x, 0 * w)


def test_the_iv_command(tmp_path):
    y, x, w = example("instrumental_variables")["simulate"](400)
    frame = pd.DataFrame({"share": y, "X": x, "W": w, "kids": np.arange(400) % 2})
    frame.to_csv(tmp_path / "survey.csv", sep=";", decimal=",")
    Project(tmp_path).noisyop(
        "iv", "survey.csv", "--y", "share", "--where", "kids=1", "--out", "f.csv"
    )
    expected = instrumental_regression(y[1::2], x[1::2], w[1::2])
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "f.csv")[["x", "f"]].T, [expected.x, expected.f]
    )


def test_functional_linear_regression_converges():
    error = example("functional_regression")["relative_error"]
    assert error(20_000) < min(error(200) / 2, 0.1)


def test_a_decay_under_a_delayed_response_with_background_and_dead_channels():
    module = example("fluorescence_decay")
    result = module["deconvolve"]()
    assert module["mean_lifetime"](result.f) == pytest.approx(module["LIFETIME"], rel=0.05)
    assert "Only rows 31 to 580" in result.summary()
    assert "Backgrounds of" in result.summary()


@pytest.mark.slow
def test_the_measured_matrix_example(tmp_path):
    f = example("measured_matrix")["write_files"](tmp_path)
    Project(tmp_path).noisyop("solve", "K.csv", "g.csv", "--out", "f.csv")
    assert np.linalg.norm(pd.read_csv(tmp_path / "f.csv")["f"] - f) < 0.1 * np.linalg.norm(f)


def test_instrumental_regression_takes_a_wavelet():
    w, u = np.random.default_rng(0).standard_normal((2, 2000))
    sample = np.abs(w + u / 2) + u / 5, w + u / 2, w
    usual, haar = (instrumental_regression(*sample, wavelet=name).f for name in ("db8", "haar"))
    np.testing.assert_array_equal(usual, instrumental_regression(*sample).f)
    assert not np.allclose(usual, haar)
