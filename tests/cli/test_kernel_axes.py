import logging

import numpy as np
import pytest

from noisyop import progress
from noisyop.cli.inputs import Sources, align_kernel, read_problem
from noisyop.errors import InputError
from noisyop.io.variables import Loaded
from noisyop.progress import showing_progress

LAGS, TIMES = 0.5 * np.arange(-4, 16), 0.5 * np.arange(100)
KERNEL, G = np.exp(-(LAGS**2)) + 0.01, Loaded(np.sin(TIMES), axis=TIMES)


def test_the_lags_in_a_file_give_the_origin(tmp_path):
    np.savetxt(tmp_path / "k.txt", np.c_[LAGS, KERNEL])
    np.savetxt(tmp_path / "g.txt", np.c_[TIMES, G.values])
    sources = Sources(str(tmp_path / "k.txt"), str(tmp_path / "g.txt"), None, None, None, None)
    assert read_problem(sources, "centred", None, False, False).options["origin"] == 4
    assert read_problem(sources, "centred", 7, False, False).options["origin"] == 7


def test_a_falling_axis_reverses_the_kernel_and_its_noise():
    found = align_kernel(Loaded(KERNEL[::-1], axis=LAGS[::-1]), G, "centred", KERNEL[::-1], None)
    np.testing.assert_array_equal([found.K, found.delta], [KERNEL, KERNEL])
    assert found.origin == 4


def test_a_causal_kernel_that_starts_late_is_padded_to_lag_0():
    found = align_kernel(Loaded(KERNEL, axis=LAGS + 5), G, "causal", None, None)
    np.testing.assert_array_equal(found.K, np.pad(KERNEL, (6, 0)))
    assert found.origin == 0


def test_a_kernel_on_the_clock_of_the_data_is_left_alone():
    g = Loaded(G.values, axis=TIMES - 2)
    assert align_kernel(Loaded(KERNEL, axis=LAGS), g, "causal", None, None).origin is None


@pytest.mark.parametrize(
    ("axis", "mode", "message"),
    [
        (2 * LAGS, "centred", "steps of 1, but g in steps of 0.5"),
        (np.exp(LAGS), "centred", "uneven"),
        (np.linspace(0, 0.4, 20), "spectrum", "half the sampling rate of g is 1"),
        (np.linspace(0.3, 2, 20), "spectrum", "Extend it"),
    ],
)
def test_axes_that_do_not_fit_are_refused(axis, mode, message):
    with pytest.raises(InputError, match=message):
        align_kernel(Loaded(KERNEL, axis=axis), G, mode, None, None)


def test_a_response_is_interpolated_to_the_frequencies_of_the_data():
    def response(frequency):
        return np.exp(-9j * frequency) / (1 + 4j * frequency)

    frequency = np.geomspace(1e-3, 3, 300)
    found = align_kernel(Loaded(response(frequency), axis=frequency), G, "spectrum", None, None)
    np.testing.assert_allclose(found.K, response(np.linspace(0, 1, len(found.K))), atol=1e-3)


@pytest.mark.parametrize(("terminal", "sign"), [("1", "━"), ("0", "s] Working")])
def test_a_long_solve_shows_a_bar_on_a_terminal_and_lines_elsewhere(
    terminal, sign, monkeypatch, capsys
):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setenv("TERM", "xterm")
    with showing_progress():
        logging.getLogger("noisyop.solving").info("Working", extra={"done": 1, "total": 2})
    assert sign in capsys.readouterr().err
