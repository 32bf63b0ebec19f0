"""Kinds of method whose slowness a signal or a grid can hide, each with its exact exponent."""

from pathlib import Path

import adversary
import pytest
import spectral_methods
from calibration import refined
from spectral_methods import SequenceModel

from noisyop.verifying.refinement import DEFAULT_BUDGET

FILE = Path(spectral_methods.__file__)


def verdict_on(model, operator="convolution", vary="both", budget=0):
    method = {"name": f"{FILE}:spectral"} | {k: x for k, x in vars(model).items() if k not in "st"}
    study = {
        "operator": {"name": operator} | ({"t": model.t} if operator == "convolution" else {}),
        "signal": {"name": "least_favourable", "s": model.s},
        "vary": vary,
        "pilot": True,
        "methods": {"m": method},
    }
    return refined(0, "a", study, budget)


def test_a_constant_term_does_not_hide_a_bias_that_falls_too_slowly():
    model = SequenceModel(2.5, 0.75, "a_priori", 2.0, 1.0, 0.91 * 3 / 7.5)
    row = verdict_on(model)
    assert row.verdict == "slower"
    assert row.limit_low < 0.607 < row.limit_high


@pytest.mark.slow
def test_the_grid_does_not_hide_noise_that_falls_too_slowly():
    row = verdict_on(SequenceModel(1.0, 1.0, "a_priori", 1.0, 1.0, 2 * 0.65 / 1.5))
    assert not row.not_slower
    assert row.limit_low < 0.35 < row.limit_high


@pytest.mark.slow
def test_the_l_curve_is_told_that_it_depends_on_the_grid():
    row = verdict_on(SequenceModel(1.5, 1.5, "l_curve", 1.0, 1.0), vary="epsilon")
    assert row.verdict == "slower" or row.obstacle == "grid"


@pytest.mark.slow
def test_a_right_method_matches_under_boundary_conditions():
    model = SequenceModel(2.0, 2.0, "a_priori", 2.0, 1.0, 8 / 9)
    assert verdict_on(model, f"{FILE}:exponential_kernel").verdict == "match"


@pytest.mark.slow
def test_the_small_bias_of_a_rule_that_still_settles_does_not_condemn_it():
    found = adversary.trial(seed=102, budget=0, index=47)
    assert (found.family, found.wrong) == ("quasi_optimality", False)


@pytest.mark.slow
def test_neither_rare_bad_choices_nor_a_full_grid_flatter_cross_validation():
    model = SequenceModel(1.93, 1.05, "gcv", 1.0, 1.0)  # its exponent is 0.41, for 0.55
    assert not verdict_on(model).not_slower


@pytest.mark.slow
@pytest.mark.parametrize("index", range(6))
def test_the_adversary_finds_no_false_verdict(index):
    assert not adversary.trial(seed=0, budget=0, index=index).wrong


@pytest.mark.slow
def test_a_rule_that_begins_by_breaking_down_is_not_called_faster():
    model = SequenceModel(5.48, 2.0, "l_curve", 1.0, 1.0)  # its first errors are 10,000 times f
    assert not verdict_on(model, f"{FILE}:exponential_kernel").not_slower


def test_the_sequence_model_has_the_minimax_exponent_whatever_the_constant():
    for constant in 0.05, 1, 20:
        model = SequenceModel(1.0, 0.85, "a_priori", 2.0, constant, 3.4 / 4.7)
        assert model.exponent() == pytest.approx(2 / 4.7, abs=0.002)


@pytest.mark.slow
def test_a_degree_that_still_grows_does_not_flatter_the_noise():
    assert not adversary.trial(seed=104, budget=10, index=130).wrong  # 0.564, for 0.606


@pytest.mark.slow
def test_rounding_on_the_finest_level_does_not_slow_a_rule():
    model = SequenceModel(2.82, 2.0, "quasi_optimality", 1.66, 1.0)
    row = verdict_on(model, f"{FILE}:exponential_kernel", vary="epsilon", budget=DEFAULT_BUDGET)
    assert row.verdict == "match"


@pytest.mark.slow
def test_the_rule_that_rounding_made_look_slower_matches():
    found = adversary.trial(seed=104, budget=0, index=135)
    assert (found.row.verdict, found.covered) == ("match", True)


@pytest.mark.slow
def test_neither_a_knee_nor_a_few_bad_draws_condemn_a_rule_that_always_chooses_alike():
    assert not adversary.trial(seed=104, budget=20, index=115).wrong
