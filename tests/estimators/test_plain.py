import numpy as np
import pytest
from toy_problems import built_in, observed

import noisyop
from noisyop.errors import InputError
from noisyop.estimators.adapters import load_estimator
from noisyop.observation import Observation, as_estimate
from noisyop.registry import discovery
from noisyop.theorems import Setting
from noisyop.wavelets.basis import Basis

OBSERVATION = observed(delta=2e-3)[0]


def run(function, observation=OBSERVATION, **parameters):
    entry = discovery.find("method", function)
    answer = load_estimator(entry)(observation, **entry.check(parameters))
    return as_estimate(answer, observation.basis)


def invert(K, g):
    return np.linalg.solve(K, g)


@pytest.mark.parametrize("level", [3, "a_priori", "rule_6.1", "rule_6.2", "lepski"])
@pytest.mark.parametrize("shape", [(64,), (16, 16)])
def test_plain_inversion_on_a_grid_is_the_linear_estimator(level, shape):
    observation, given = observed(shape=shape)[0], {"level": level, "c": 0.6, "s": 1, "t": 1}
    mine, theirs = (
        run(invert, observation, **given),
        built_in("method", "linear")(observation, **given),
    )
    assert mine.level == theirs.level
    np.testing.assert_allclose(mine.coefficients, theirs.coefficients, atol=1e-10)


def test_it_gets_the_samples_and_what_it_asks_for():
    rng, rows, columns, seen = np.random.default_rng(0), Basis((24,)), Basis((13,), "interval2"), {}
    K, g = rng.standard_normal((24, 13)), rng.standard_normal(24)

    def spy(K, g, delta, epsilon, *, d, s, level="own", c=7, **rest):
        seen.update(locals())
        return np.arange(13)[:, None]

    matrix = rows.analyze(columns.analyze(K).T).T
    observation = Observation(matrix, rows.analyze(g), 0.1, 0.2, columns, rows)
    estimate = run(spy, observation, s=2, t=1, other=3)
    np.testing.assert_allclose(seen["K"], K, atol=1e-12)
    np.testing.assert_allclose(seen["g"], g, atol=1e-12)
    np.testing.assert_allclose(columns.synthesize(estimate.coefficients), range(13), atol=1e-12)
    wanted = {"delta": 0.1, "epsilon": 0.2, "d": 1, "s": 2, "level": "own", "c": 7}
    assert {key: seen[key] for key in wanted} == wanted
    assert seen["rest"] == {"other": 3}


def test_it_may_overwrite_its_arguments():
    def careless(K, g):
        K += np.eye(len(K))
        g *= 2
        return np.linalg.solve(K, g)

    np.testing.assert_array_equal(run(careless).coefficients, run(careless).coefficients)


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda K, g: np.linalg.lstsq(K, g), "a tuple"),
        (lambda K, g: g[:32], "64 columns"),
        (lambda K, g: np.fft.ifft(g), "complex"),
        (lambda K, g: None, "None"),
        (lambda K, g: g * np.nan, "NaN"),
    ],
)
def test_mistakes_are_named(function, reason):
    with pytest.raises(InputError, match=reason):
        run(function)


def test_the_noise_levels_cannot_be_set():
    with pytest.raises(InputError, match="gets 'delta' from the problem"):
        run(lambda K, g, delta: g, delta=1)


def test_the_contract_spares_a_power_of_no_noise():
    def ridge(K, g, epsilon, s):
        return np.linalg.solve(epsilon**-s * K.T @ K + np.eye(len(g)), epsilon**-s * K.T @ g)

    assert len(noisyop.check_method(ridge)) == 4
    with pytest.raises(InputError, match="gain from less noise"):
        noisyop.check_method(lambda K, g: 0 * g)


def test_the_damped_grid_follows_the_methods_own_cut_off():
    def ridge(K, g, frequency):
        return np.linalg.solve(K.T @ K + np.eye(len(g)) / frequency**2, K.T @ g)

    observation = observed(delta=1e-3, epsilon=1e-2, shape=(256,))[0]
    grid = {"level": "damped", "s": 1, "t": 1}
    start, stable = (
        run(invert, observation, **grid | {"level": x}).level for x in ("a_priori", "rule_6.1")
    )
    assert (start, stable) == (3, 6)
    # Level j holds the frequencies from 2^(j-2) to 2^(j-1).
    levels = [run(ridge, observation, frequency=k, **grid).level for k in (1, 16, 32)]
    assert levels == [start + 1, 5, 6]
    assert run(invert, observation, **grid).level == stable


def test_a_planned_study_chooses_the_grid(tmp_path):
    (tmp_path / "mine.py").write_text("def f(K, g): pass\ndef own(K, g, level=2): pass")
    name = f"{tmp_path}/mine.py:"
    assert (
        discovery.find("method", name + "f").theorem(Setting(1, 2, 1, 1)).tuning["level"]
        == "damped"
    )
    assert (
        discovery.find("method", name + "f").theorem(Setting(1, 1, 1, 1)).tuning["level"]
        == "rule_6.1"
    )
    assert not discovery.find("method", name + "own").theorem(Setting(1, 2, 1, 1)).tuning
