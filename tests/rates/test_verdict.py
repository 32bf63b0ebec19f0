import numpy as np
import pytest

from noisyop.rates.slopes import Curve, Interval, Steps
from noisyop.rates.verdict import CurveFit, fit_term, fit_total, judge

X, STEPS = np.linspace(-4, -16, 25), Steps(2, known=True)


def curve(y):
    return Curve(X, y, 1e-8 * np.eye(25), 20)


def fitted(low, high):
    return CurveFit([], Interval((low + high) / 2, low, high))


@pytest.mark.parametrize(
    ("one", "other", "verdict", "not_slower"),
    [
        (fitted(0.39, 0.41), fitted(0.38, 0.45), "match", True),
        (fitted(0.39, 0.41), fitted(0.7, 0.8), "match", True),
        (fitted(0.44, 0.46), fitted(0.5, 0.6), "faster", True),
        (fitted(0.35, 0.365), fitted(0.45, 0.47), "slower", False),
        (fitted(0.38, 0.45), fitted(0.5, 0.6), "inconclusive", True),
        (fitted(0.39, 0.41), fitted(0.3, 0.5), "inconclusive", False),
        (fitted(0.39, 0.41), CurveFit([], obstacle="short"), "inconclusive", False),
        (fitted(0.2, 0.3), CurveFit([], obstacle="short"), "slower", False),
        (fitted(0.39, 0.41), CurveFit([], obstacle="absent"), "match", True),
        (
            CurveFit([], obstacle="unstable"),
            CurveFit([], obstacle="unstable"),
            "inconclusive",
            False,
        ),
    ],
)
def test_the_slower_term_decides(one, other, verdict, not_slower):
    for bias, variance in ((one, other), (other, one)):
        found = judge({"bias": bias, "variance": variance}, 0.4, 0.03)
        assert (found.verdict, found.not_slower) == (verdict, not_slower)


def test_early_curvature_is_excluded_from_the_slope():
    fit = fit_total(curve(np.minimum(0.4 * X, 0.4 * X[8])), [""] * 25, STEPS, 0.03, phases=1)
    assert fit.excluded[0] == "curvature"
    assert fit.slope.low <= 0.4 <= fit.slope.high


@pytest.mark.parametrize(
    ("excluded", "obstacle"),
    [
        ([""] * 6 + ["floor"] * 19, "short"),
        (["", "outlier"] * 12 + [""], "unstable"),
        ([""] * 24 + ["failures"], "unstable"),
        (["absent"] * 25, "absent"),
    ],
)
def test_too_little_range_or_too_much_instability_gives_no_slope(excluded, obstacle):
    assert fit_term(curve(0.4 * X), excluded, STEPS, 0.03) == CurveFit(excluded, None, obstacle)


def test_a_term_that_turns_slower_at_the_end_earns_no_match():
    late = fit_term(curve(np.maximum(0.4 * X, 0.4 * X[20])), [""] * 25, STEPS, 0.03)
    assert not judge({"bias": late, "variance": fitted(0.39, 0.41)}, 0.4, 0.03).not_slower
