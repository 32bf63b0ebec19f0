import math

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from noisyop import InputError, theory
from noisyop.registry import discovery
from noisyop.theorems import Setting


def holds(method, name, setting):
    return {x.name: x.holds for x in discovery.find("method", method).theorem(setting).hypotheses}[
        name
    ]


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db8", "sym8", "db16", "coif3"])
def test_regularity_is_the_decay_of_the_scaling_functions_spectrum(wavelet):
    low_pass, energies = np.array(pywt.Wavelet(wavelet).rec_lo) / 2**0.5, []
    for octave in (6, 7):
        omega = np.pi * 2**octave * np.linspace(1, 2, 2 ** (octave + 3), endpoint=False)
        factors = np.polyval(low_pass, np.exp(1j * omega / 2.0 ** np.arange(1, 20)[:, None]))
        energies.append(np.sum(np.abs(factors.prod(axis=0)) ** 2))
    decay = math.log(energies[0] / energies[1], 4)
    assert theory.wavelet_regularity(wavelet) == pytest.approx(decay, abs=0.05)


@given(st.floats(0.3, 4), st.floats(0.3, 3), st.sampled_from([1, 2]), st.floats(1, 3))
def test_the_restrictions_of_nonlinear2_are_the_papers_formulas(s, t, d, power):
    delta, epsilon = 1e-4**power, 1e-4
    setting = Setting(s, 2, t, d, delta, epsilon)
    alpha = s * (t + d) / (s + t + d / 2) * min(math.log(epsilon) / math.log(delta), 1)
    if abs(s - alpha) > 1e-6 and delta > epsilon ** (1 + d / t):
        assert holds("nonlinear2", "restriction (5.4)", setting) == (s > alpha)
    slack = (2 * s - d) / (2 * t + d) - 2 * s / (2 * s + 2 * t + d)
    if abs(slack) > 1e-6:
        assert (holds("nonlinear2", "restriction (5.5)", setting) is True) == (slack > 0)


def test_corollary_5_6_and_the_level_cap_at_their_edges():
    assert [holds("nonlinear2", "Corollary 5.6", Setting(s, 2, 2, 1)) for s in (1.145, 1.146)] == [
        False,
        True,
    ]
    assert [holds("nonlinear1", "level cap", Setting(s, 1, 2, 1)) for s in (0.99, 1)] == [
        False,
        True,
    ]
    assert holds("nonlinear1", "level cap", Setting(0.99, 1, 2, 1, delta=0))


def test_a_users_file_states_its_theorem_or_is_held_to_the_minimax_rate(tmp_path):
    (tmp_path / "m.py").write_text(
        "from noisyop.theorems import Theorem\n"
        "def a(o): ...\ndef b(o): ...\ndef c(o): ...\ndef d(o): ...\n"
        "def a_theorem(setting): return Theorem('mine', setting.s / 4)\n"
        "def c_theorem(setting): return 0.3\n"
        "def d_theorem(setting): return setting.q\n"
    )
    setting = Setting(1, 2, 1, 1)
    assert [
        discovery.find("method", f"{tmp_path}/m.py:{x}").theorem(setting).exponent for x in "ab"
    ] == [0.25, 0.4]
    for name, message in (("c", r"theorem of .*:c returned 0\.3"), ("d", "raised AttributeError")):
        with pytest.raises(InputError, match=message):
            discovery.find("method", f"{tmp_path}/m.py:{name}").theorem(setting)
