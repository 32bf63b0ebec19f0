import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from toy_problems import blur

from noisyop import InputError, solve
from noisyop.cli.output import write_solution
from noisyop.estimators.empirical_bayes import estimator
from noisyop.measurement import operators

K, G, F = blur()
SETS = np.array([G, 5 * blur(seed=1)[1], G[::-1]])


@pytest.mark.parametrize(
    ("epsilon", "own"),
    [
        (None, [None] * 3),
        ([1e-3, 5e-3, 2e-3], [1e-3, 5e-3, 2e-3]),
        (1e-3 + 1e-3 * SETS, 1e-3 + 1e-3 * SETS),
    ],
)
def test_each_data_set_gets_the_answer_that_it_would_get_alone(epsilon, own):
    result = solve(K, SETS, epsilon=epsilon, each=True)
    alone = [solve(K, g, epsilon=level) for g, level in zip(SETS, own, strict=True)]
    for name in ("f", "lower", "covariance", "residuals"):
        np.testing.assert_array_equal(getattr(result, name), [getattr(x, name) for x in alone])
    np.testing.assert_allclose(result.functional(F), np.transpose([x.functional(F) for x in alone]))


def test_the_operator_is_denoised_once_and_then_forgotten(monkeypatch):
    calls, denoise = [], estimator.denoise_operator
    monkeypatch.setattr(estimator, "denoise_operator", lambda x: calls.append(x) or denoise(x))
    solve(K, SETS, epsilon=1e-3, each=True)
    solve(K, G, epsilon=1e-3)
    assert len(calls) == 2


@pytest.mark.parametrize("delta", [0, 1e-3])
@pytest.mark.slow
def test_sharp_signals_get_the_same_answers_on_any_core(delta):
    x = np.arange(K.shape[1])
    signals = [1.0 * (x > 30), 20.0 * (x == 45) - 9.0 * (x == 12), 300.0 * (x > 33)]
    sets = signals @ K.T + 1e-3 * np.random.default_rng(0).standard_normal((3, len(K)))
    alone = [solve(K, g, delta, 1e-3) for g in sets]
    together = solve(K, sets, delta, 1e-3, each=True)
    assert list(together.features.query("probability > 0.5")["set"]) == [1, 2, 2, 3]
    assert together.draws(4).shape == (4, *together.f.shape)
    np.testing.assert_array_equal(together.lower, [each.lower for each in alone])


def test_columns_are_data_sets_and_a_warning_names_its_own(tmp_path):
    spoilt = np.c_[G, G + 0.05 * (-1) ** np.arange(90)]
    result = solve(K, spoilt, 1e-4, 1e-3, each=True)
    assert "Each column of g" in result.summary()
    assert {warning[:11] for warning in result.warnings} == {"Data set 2:"}
    write_solution(result, tmp_path / "f.csv")
    table = pd.read_csv(tmp_path / "f.csv")
    np.testing.assert_allclose(table.pivot(index="set", columns="sample", values="f"), result.f)


def test_each_and_repeats_exclude_each_other():
    with pytest.raises(InputError, match="Choose one"):
        solve(K, SETS, each=True, repeats=True)


def test_k_is_examined_as_often_for_three_data_sets_as_for_one(monkeypatch):
    calls, detect = [], operators.detect_scale_jumps
    monkeypatch.setattr(
        operators, "detect_scale_jumps", lambda *x, **k: calls.append(x) or detect(*x, **k)
    )
    solve(K, SETS[:1], method="tikhonov", each=True)
    for_one = len(calls)
    solve(K, SETS, method="tikhonov", each=True)
    assert 0 < for_one == len(calls) - for_one


@pytest.mark.parametrize("method", ["linear", "nonlinear2", "tikhonov", "ttls", "total_variation"])
@pytest.mark.parametrize("options", [{}, {"covariance": toeplitz(1e-6 * 0.5 ** np.arange(90))}])
def test_any_method_can_share_its_work_and_leaves_k_alone(method, options):
    given = K.copy()
    result = solve(given, SETS[:2], 1e-4, method=method, each=True, **options)
    np.testing.assert_array_equal(result.f[1], solve(K, SETS[1], 1e-4, None, method, **options).f)
    np.testing.assert_array_equal(given, K)
    assert given.flags.writeable


def test_a_method_that_refills_one_matrix_gets_no_stale_answer():
    buffer = np.empty(K.shape)

    def weighted(K, g):
        weights = 1 / (np.abs(g) + np.abs(g).mean())
        np.multiply(K, weights[:, None], out=buffer)
        return solve(buffer, weights * g, 0, 0.01, "tikhonov").f

    together = solve(K, SETS, 1e-4, 1e-3, weighted, each=True).f
    np.testing.assert_array_equal(together, [solve(K, g, 1e-4, 1e-3, weighted).f for g in SETS])
