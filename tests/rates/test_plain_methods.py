"""Verdicts on methods of the arrays K and g: pairs, the grid, source conditions and prediction."""

from pathlib import Path

import closed_form
import numpy as np
import pytest
from calibration import advised
from in_memory import run_config

from noisyop import InputError

FILE = Path(closed_form.__file__)
TIKHONOV = {"name": f"{FILE}:plain_tikhonov", "growth": 0.4, "scale": 1.0}


def summary(method, operator=None, signal="dense", **keys):
    study = {
        "operator": operator or {"name": "convolution", "t": 1},
        "signal": {"name": signal, "s": 1},
        "methods": {"mine": method},
    }
    return run_config({"studies": {"plain": study | keys}})[0]


@pytest.mark.parametrize(("loss", "power"), [("l2", 0), ("prediction", 1)])
def test_two_pairs_give_a_linear_methods_bias_exactly(loss, power):
    keys = {"noise": {"epsilon": [1e-2, 1e-3]}, "resolution": 7, "replicates": 4, "loss": loss}
    found = summary(TIKHONOV, {"name": "diagonal", "t": 1}, paired=True, **keys)
    levels = np.ceil(np.log2(np.arange(128) + 1))
    sigma, f = 2.0**-levels, 2.0 ** (-1.5 * levels)
    for row in found.risk:
        alpha = row.epsilon**0.8
        bias = sigma**power * f * alpha / (sigma**2 + alpha)
        assert row.bias_squared == pytest.approx(bias @ bias, rel=1e-5)
        assert row.bias_squared + row.variance == pytest.approx(row.rmse**2, rel=1e-5)


def test_pairs_need_an_even_number_of_replicates():
    with pytest.raises(InputError, match="paired needs an even number"):
        summary(TIKHONOV, noise=[1e-2], replicates=5, paired=True)


@pytest.mark.parametrize(
    "name",
    ["invert_then_average", "lowest_quarter", "alpha_from_the_size", "alpha_from_size_and_noise"],
)
def test_a_method_that_leans_on_the_grid_is_told_so(name):
    (row,) = summary({"name": f"{FILE}:{name}"}, max_level=8, replicates=8).rates
    assert (row.verdict in ("inconclusive", "slower"), row.not_slower) == (True, False)
    assert "depends on the grid" in row.advice


def test_a_small_constant_is_not_held_against_a_method():
    """The usual grids cut off up to 97% of its variance, so it takes those of a pilot."""
    method = {"name": f"{FILE}:plain_iterated", "growth": 2 / 6.7, "scale": 1 / 8}
    keys = {"signal": {"name": "dense", "s": 1.21}, "max_level": 8, "replicates": 8}
    study = {"operator": {"name": "convolution", "t": 1.64}, "methods": {"mine": method}} | keys
    (before,) = run_config({"studies": {"small": study}})[0].rates
    assert advised(before) == {"pilot": True}
    (after,) = run_config({"studies": {"small": study | advised(before)}})[0].rates
    assert after.verdict != "slower"
    assert after.obstacle != "grid"


@pytest.mark.parametrize("operator", ["integration", "deriv2", "exponential_blur"])
def test_a_source_condition_gives_an_exponent_to_all_but_a_galerkin_method(operator):
    keys = {"noise": [1e-2, 1e-3], "replicates": 2, "wavelet": "interval4", "signal": "source"}
    keys |= {"resolution": 10, "max_level": 9}  # as a plan has them
    (plain,), (galerkin,) = (
        summary(x, operator, **keys).rates for x in (TIKHONOV, {"name": "linear"})
    )
    assert plain.theory == pytest.approx(2 / (3 + 2 * plain.t))
    assert plain.s_measured == pytest.approx(1, abs=0.15)
    assert "not from the paper" in plain.theorem
    assert plain.hypotheses == "hold"
    assert galerkin.theory is None
    assert "Assumption 3.1" in galerkin.unmet


def test_a_signal_that_breaks_the_source_condition_is_found_out():
    """Under integration a signal must vanish at 1 to have s > 1/2, however smooth it is."""
    study = {"operator": "integration", "signal": "ramp", "s": 2, "methods": {"mine": TIKHONOV}}
    keys = {"noise": [1e-2, 1e-3], "replicates": 2, "wavelet": "interval4"}
    (row,) = run_config({"studies": {"ramp": study | keys}})[0].rates
    assert row.s_measured == pytest.approx(0.5, abs=0.1)
    assert "smoothness s" in row.unmet


def test_the_linear_method_has_the_rate_of_prediction():
    (row,) = summary({"name": "linear"}, loss="prediction").rates
    assert (row.theory, row.verdict) == (0.8, "match")


@pytest.mark.slow
def test_a_spectral_cut_off_matches_on_the_signal_of_waves():
    method = {"name": f"{FILE}:plain_cut_off", "growth": 1 / 3, "scale": 1.0}
    study = {"operator": "convolution", "signal": {"name": "spectral", "s": 1.5}, "max_level": 8}
    (row,) = run_config({"studies": {"cut": study | {"methods": {"mine": method}}}})[0].rates
    assert row.verdict == "match"
    assert "least favourable" in row.scope
