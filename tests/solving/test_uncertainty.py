import pickle

import numpy as np
import pytest
from toy_problems import blur, relative_error

from noisyop import InputError, solve

K, G, F = blur()
ROWS = np.arange(len(G))
CORRELATION = 0.9 ** np.abs(ROWS[:, None] - ROWS)


def least_squares(K, g):
    return np.linalg.lstsq(K, g)[0]


@pytest.mark.parametrize("options", [{}, {"nonnegative": True}, {"method": "tikhonov"}])
def test_band_covariance_and_functional_agree(options):
    result = pickle.loads(pickle.dumps(solve(K, G, 1e-4, 1e-3, **options)))
    weights = np.random.default_rng(0).standard_normal(len(F))
    np.testing.assert_allclose(result.covariance.diagonal(), result.sd**2)
    assert np.linalg.eigvalsh(result.covariance)[0] > -1e-12 * result.sd.max() ** 2
    expected = weights @ result.f, np.sqrt(weights @ result.covariance @ weights)
    assert result.functional(weights) == pytest.approx(expected)


def test_detail_beyond_the_fitted_level_leaves_the_total_alone():
    K, g, _ = blur(200, 256, delta=0, epsilon=0.05)
    result = solve(K, g, 0, 0.05)
    np.testing.assert_allclose(result.covariance.diagonal(), result.sd**2)
    window = np.abs(np.arange(256) - 128) < 50
    assert result.functional(window).sd ** 2 == pytest.approx(window @ result.covariance @ window)


def test_least_squares_gets_the_covariance_of_gauss_and_aitken():
    design, covariance = np.random.default_rng(0).standard_normal((90, 5)), 0.01 * CORRELATION
    result = solve(design, G, 0, method=least_squares, covariance=covariance)
    weighted = np.linalg.solve(covariance, design)
    expected = np.linalg.inv(design.T @ weighted)
    np.testing.assert_allclose(result.f, expected @ weighted.T @ G)
    np.testing.assert_allclose(result.covariance, expected, atol=0.05 * expected.max())


@pytest.mark.slow
def test_correlated_noise_widens_the_total_as_it_should():
    exact, clean, _ = blur(delta=0, epsilon=0)
    noise = np.random.default_rng(0).multivariate_normal(0 * G, 1e-4 * CORRELATION, 16)

    def scatter(**options):
        values, sd = solve(exact, clean + noise, 0, each=True, **options).functional(F > 1)
        return np.sqrt(np.mean(((values - F @ (F > 1)) / sd) ** 2))

    assert 0.6 < scatter(covariance=1e-4 * CORRELATION) < 1.4 < 2 < scatter(epsilon=1e-2)


def test_a_diagonal_covariance_is_a_noise_level_and_a_singular_one_earns_a_warning():
    sd = np.linspace(1e-3, 2e-3, 90)
    np.testing.assert_allclose(solve(K, G, covariance=np.diag(sd**2)).f, solve(K, G, None, sd).f)
    result = solve(K, G, covariance=1e-6 * (np.eye(90) - 1 / 90))
    assert [warning.kind for warning in result.warnings] == ["noise_guessed"]
    assert relative_error(result.f, F) < 0.02


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(("delta", "epsilon"), [(0, 1e-2), (1e-3, 1e-2), (1e-2, 1e-3)])
def test_the_operators_share_is_its_part_of_a_rows_noise(delta, epsilon, uneven):
    rng = np.random.default_rng(0)
    design = rng.standard_normal((90, 70))  # which has no structure that denoising could use
    g = design @ F + epsilon * rng.standard_normal(90)
    levels = epsilon * (1 + uneven * np.linspace(-0.3, 0.3, 90))
    result = solve(design + delta * rng.standard_normal((90, 70)), g, delta, levels)
    added = delta**2 * F @ F
    assert result.operator_share == pytest.approx(added / (added + epsilon**2), abs=0.17)
    assert f"{result.operator_share:.0%} from the operator" in result.summary()


def test_a_plain_function_sees_the_users_units_and_its_own_options():
    def ridge(K, g, epsilon, each=1.0, nonnegative=True):
        f = np.linalg.solve(K.T @ K + each * epsilon * np.eye(K.shape[1]), K.T @ g)
        return f.clip(0) if nonnegative else f

    result = solve(30 * K, G - 1, 1e-4, 0.2, method=ridge, each=3.0, nonnegative=False)
    np.testing.assert_allclose(result.f, ridge(30 * K, G - 1, 0.2, 3.0, False), atol=1e-10)


def test_a_plain_function_on_weighted_rows_answers_in_the_users_units():
    def capped(K, g, nonnegative=False):
        return np.linalg.lstsq(K, g, rcond=0.01)[0].clip(None, 40) - 30

    result = solve(K, 30 * G, 0, np.linspace(0.1, 1, 90), capped, nonnegative=True)
    assert result.f.max() == pytest.approx(10)
    assert result.warnings[-1].kind == "negative"


def test_nearly_even_weights_leave_a_plain_function_its_penalty():
    def ridge(K, g):
        return np.linalg.solve(K.T @ K + 90 * np.eye(70), K.T @ g)

    result = solve(30 * K, G, 0, method=ridge, covariance=1e-6 * (np.eye(90) + 1e-6))
    np.testing.assert_allclose(result.f, ridge(30 * K, G), atol=1e-5)  # the weights vary by 1e-4


def test_remarks_are_strings_with_a_kind():
    (note, *_) = pickle.loads(pickle.dumps(solve(K, G, 1e-4, 1e-3).notes))
    assert (note, note.kind) == ("delta = 0.0001 (given).", "noise")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"covariance": np.eye(90), "epsilon": 1}, "only one"),
        ({"covariance": np.ones(90)}, "90 x 90"),
        ({"covariance": np.tril(CORRELATION)}, "not symmetric"),
        ({"covariance": 2 * np.eye(90) - 1}, "not positive semidefinite"),
        ({"covariance": np.diag(ROWS)}, "row 1"),
    ],
)
def test_a_bad_covariance_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        solve(K, G, **options)


def test_weights_must_fit():
    with pytest.raises(InputError, match="one weight for each sample"):
        solve(K, G).functional([1, 2])
