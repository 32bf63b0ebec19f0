import re

import numpy as np
import pytest
from toy_problems import built_in, on_samples

from noisyop import Basis, solve

BASIS = Basis((64,))


def warnings_of(K, f, epsilon=1e-3, unit=1.0):
    g = K @ f + epsilon * np.random.default_rng(0).standard_normal(len(K))
    result = solve(K, unit * g, delta=0, epsilon=unit * epsilon)
    return result, [text for text in result.warnings if text.kind == "hidden_detail"]


def test_a_band_that_misses_hidden_detail_comes_with_a_warning():
    f = built_in("signal", "ramp")(BASIS) + (-1.0) ** np.arange(64)  # the sums cancel the zigzag
    result, found = warnings_of(np.kron(np.eye(4), np.ones(16)), f)
    assert np.mean((result.lower <= f) & (f <= result.upper)) < 0.9
    assert len(found) == 1
    assert found[0] in result.summary()


@pytest.mark.parametrize("unit", [1, 1e9])
@pytest.mark.parametrize("kept", [2, 4])
def test_the_length_is_that_of_the_cells_which_the_operator_averages(kept, unit):
    K = np.kron(np.eye(kept), np.ones(64 // kept))
    (text,) = warnings_of(K, built_in("signal", "ramp")(BASIS), unit=unit)[1]
    assert int(re.search(r"about (\d+) samples", text)[1]) == 64 // kept


@pytest.mark.parametrize("size", [3, 10, 64])
def test_a_plain_signal_that_is_measured_directly_earns_none(size):
    assert not warnings_of(np.eye(size), np.ones(size))[1]


def test_a_mildly_ill_posed_operator_earns_none():
    K = on_samples(built_in("operator", "abel")(BASIS))
    assert not warnings_of(K, built_in("signal", "hills")(BASIS))[1]


def test_with_some_more_directions_only_an_estimate_with_fine_detail_earns_one():
    K = np.kron(np.eye(16), np.ones(4))
    assert warnings_of(K, built_in("signal", "bumps")(BASIS))[1]
    result, found = warnings_of(K, built_in("signal", "ramp")(BASIS))
    assert not found
    assert "Detail narrower than about 4 samples" in result.summary()


def test_peaks_whose_widths_the_band_allows_for_earn_only_a_note():
    x = np.arange(128.0)
    K = np.exp(-0.5 * ((x[:, None] - x) / 5) ** 2) / 12.5
    f = np.exp(-0.5 * ((x[:, None] - [40, 85]) / 1.5) ** 2).sum(axis=1)
    result, found = warnings_of(K, f)
    assert ((result.lower <= f) & (f <= result.upper))[[40, 85]].all()
    assert not found
    assert "Detail narrower than" in result.summary()
