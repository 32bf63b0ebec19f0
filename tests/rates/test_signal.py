import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noisyop.problems.signals import besov, dense, sparse
from noisyop.rates.smoothness import Signal
from noisyop.wavelets.basis import Basis

LINE, SQUARE = Basis.dyadic(12), Basis.dyadic(7, 2)


def measured(basis, samples):
    f = basis.analyze(samples.ravel()) / basis.size**0.5
    observed = basis.coarser(basis.depth - 2)
    return Signal(observed, f[None, : observed.size], np.bincount(basis.levels, f**2)[None])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(1.1, 4), st.floats(1, 3), st.sampled_from([LINE, SQUARE]))
def test_the_built_in_signals_have_the_smoothness_that_they_declare(s, p, basis):
    for samples in (dense(basis, s=s), sparse(basis, s=s, p=p)):
        assert measured(basis, samples).smoothness(p).value == pytest.approx(s, abs=0.01)


@pytest.mark.parametrize("p", [1, 2])
def test_a_jump_and_a_kink_have_their_textbook_smoothness(p):
    (x,) = LINE.grid()
    for samples, s in ((np.abs(x - 0.5) < 1 / 6, 1 / p), (np.abs(x - 0.5), 1 + 1 / p)):
        found = measured(LINE, samples * 1.0).smoothness(p)
        assert not found.contradicts(s)
        assert found.contradicts(s + 0.75)


def test_a_constant_is_infinitely_smooth_and_a_small_grid_tells_nothing():
    assert measured(LINE, np.ones(LINE.size)).smoothness(2).value == math.inf
    assert measured(Basis.dyadic(5), np.arange(32.0)).smoothness(2) is None


@pytest.mark.parametrize(("p", "worst"), [(1, "sparse"), (1.8, "dense")])
def test_only_the_right_shape_is_least_favourable(p, worst):
    signals = {"dense": dense(LINE, s=1), "sparse": sparse(LINE, s=1, p=p)}
    signals["both"] = besov(LINE, s=1, p=p)
    found = {x for x in signals if measured(LINE, signals[x]).is_least_favourable(1, p, t=2)}
    assert found == {worst, "both"}
