"""Spikes, jumps and kinks are found, and smooth signals are not taken for them."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.ndimage import gaussian_filter

import noisyop
from noisyop.estimators.adaptive_smoothing.settings import SETTINGS as KERNEL_SETTINGS
from noisyop.estimators.empirical_bayes.atom_families import Family, sharp_designs
from noisyop.estimators.empirical_bayes.atom_search import AtomRegression, Design, Support
from noisyop.estimators.empirical_bayes.evidence import NoisyLinearModel
from noisyop.estimators.empirical_bayes.model_averaging import _compress_system
from noisyop.estimators.empirical_bayes.settings import SETTINGS

X = np.arange(200.0)
KERNEL = np.exp(-0.5 * (np.arange(-15, 16) / 3) ** 2) / 7.52
K = toeplitz(np.pad(KERNEL[15:], (0, 184)))
SHARP = {
    "spikes": 1.0 * (X == 40) - 0.6 * (X == 95) + 0.8 * (X == 150),
    "jumps": 1.0 * (X > 30) - 1.6 * (X > 88) + 0.6 * (X > 160),
    "kinks": np.interp(X, [0, 50, 90, 150, 199], [0, 0, 2, 0, 0]),
}
SMOOTH = {
    "bell": np.exp(-0.5 * ((X - 70) / 7) ** 2),
    "soft step": np.tanh((X - 80) / 5) - np.tanh((X - 150) / 7),
    "narrow peaks": sum(np.exp(-0.5 * ((X - centre) / 2.2) ** 2) for centre in (50, 100, 140)),
}


def solved(f, monkeypatch, operator=K, **options):
    """With the sharp priors, and without them."""
    g = K @ f + 0.003 * np.random.default_rng(0).standard_normal(200)
    ours = noisyop.solve(operator, g, 0, 0.003, **options)
    monkeypatch.setattr(SETTINGS, "most_atoms", 0)
    monkeypatch.setattr(KERNEL_SETTINGS, "source_samples", 0)
    return ours, noisyop.solve(operator, g, 0, 0.003, **options)


@pytest.mark.parametrize(("shape", "order"), [((200,), 0), ((200,), 1), ((200,), 2), ((5, 40), 0)])
@pytest.mark.parametrize("width", [0, 1.5, 20])
def test_a_familys_design_is_the_operator_on_its_samples(shape, order, width):
    family, basis = Family(shape, order, width), noisyop.Basis(shape)
    atoms, design = (
        [0, 7, 95, 199, 200],
        family.design(sharp_designs(basis.analyze(K), basis)[order]).rows,
    )
    np.testing.assert_allclose(design[atoms], family.samples(atoms) @ K.T, atol=1e-10)


def test_the_designs_that_data_sets_share_cannot_be_changed():
    basis = noisyop.Basis((200,))
    designs = sharp_designs(basis.analyze(K), basis)
    assert [design.rows.flags.writeable for design in designs] == [False] * 3


def test_the_gain_of_each_move_is_the_change_in_evidence():
    rng = np.random.default_rng(1)
    regression = AtomRegression(
        Design(rng.standard_normal((9, 20))), 3 * rng.standard_normal(20), 0.0
    )
    support = Support(regression, [2, 5], 0.7)
    gains = support.candidates[0]
    moved, added = (Support(regression, atoms, 0.7).log_evidence for atoms in ([7, 5], [2, 5, 7]))
    assert gains[0, 7] - gains[0, 2] == pytest.approx(moved - support.log_evidence)
    assert gains[2, 7] - support.price == pytest.approx(added - support.log_evidence)


@pytest.mark.parametrize("name", SHARP)
@pytest.mark.parametrize(
    "given",
    [{}, {"operator": KERNEL, "kernel": "centred", "outside": "zero"}],
    ids=["matrix", "kernel"],
)
def test_a_sharp_signal_gets_less_than_half_the_error_and_a_band_that_holds(
    name, given, monkeypatch
):
    f = SHARP[name]
    ours, smooth = solved(f, monkeypatch, **given)
    assert np.linalg.norm(ours.f - f) < 0.5 * np.linalg.norm(smooth.f - f)
    assert np.mean(((ours.lower <= f) & (f <= ours.upper))[f != 0]) > 0.8
    assert any("spikes, jumps or kinks" in note for note in ours.notes)


@pytest.mark.parametrize("name", SMOOTH)
def test_a_smooth_signal_on_a_flat_ground_gets_no_worse(name, monkeypatch):
    f = SMOOTH[name]
    ours, smooth = solved(f, monkeypatch)
    assert np.linalg.norm(ours.f - f) <= 1.05 * np.linalg.norm(smooth.f - f)


@pytest.mark.parametrize("shape", [(40,), (6, 9)])
def test_a_blurred_spike_is_that_of_scipy(shape):
    spike = np.eye(1, np.prod(shape), 11).reshape(shape)
    found = Family(shape, 0, 1.3).samples([11]).reshape(shape)
    np.testing.assert_allclose(found, gaussian_filter(spike, 1.3), atol=1e-12)


def test_jumps_between_the_samples_are_found():
    f = (X - 30.4).clip(0, 1) - 1.6 * (X - 88.5).clip(0, 1) + 0.6 * (X - 160.3).clip(0, 1)
    g = K @ f + 1e-5 * np.random.default_rng(0).standard_normal(200)
    assert np.abs(noisyop.solve(K, g, 0, 1e-5).f - f).max() < 0.01


@pytest.mark.parametrize("sign", [1, -1])
def test_lines_of_one_sign_gain_from_the_sum_of_peaks(sign, monkeypatch):
    f = sign * SMOOTH["narrow peaks"]
    g = K @ f + 0.003 * np.random.default_rng(0).standard_normal(200)
    ours = noisyop.solve(K, g, 0, 0.003)
    monkeypatch.setattr(SETTINGS, "peak_samples", 0)
    assert np.linalg.norm(ours.f - f) < 0.7 * np.linalg.norm(noisyop.solve(K, g, 0, 0.003).f - f)
    assert np.mean((np.abs(ours.f - f) <= 1.96 * ours.sd)[np.abs(f) > 0.1]) > 0.8


def test_lines_that_hardly_stand_out_from_a_wide_band_gain_from_it_too(monkeypatch):
    blur = toeplitz(np.exp(-0.5 * (X / 8) ** 2)) / 20
    f = sum(np.exp(-0.5 * ((X - at) / 0.8) ** 2) for at in (30.4, 61.3, 100.5, 127.8, 170.2))
    g = blur @ f + 1e-4 * np.random.default_rng(0).standard_normal(200)
    monkeypatch.setattr(SETTINGS, "most_atoms", 0)
    ours = noisyop.solve(blur, g, 0, 1e-4)
    monkeypatch.setattr(SETTINGS, "peak_samples", 0)
    smooth = noisyop.solve(blur, g, 0, 1e-4)
    assert np.all(smooth.f < SETTINGS.significance * smooth.sd)
    assert np.linalg.norm(ours.f - f) < 0.7 * np.linalg.norm(smooth.f - f)


@pytest.mark.parametrize("f", [1 + X / 60, X / 40 + np.sin(X / 22) / 3], ids=["line", "wavy line"])
@pytest.mark.parametrize("noise", [1e-2, 1e-3])
def test_a_few_kinks_do_not_keep_a_better_smooth_prior_from_being_tried(f, noise, monkeypatch):
    half_integral = np.tril(toeplitz(np.diff(np.sqrt(np.arange(201) / 200))))
    g = half_integral @ f + noise * np.random.default_rng(0).standard_normal(200)
    ours = noisyop.solve(half_integral, g, 0, noise)
    monkeypatch.setattr(SETTINGS, "decisive_economy", np.inf)
    np.testing.assert_allclose(ours.f, noisyop.solve(half_integral, g, 0, noise).f)


@pytest.mark.parametrize("noise", [1e-7, 1e-8, 3e-9, 1e-9, 1e-10])
def test_peaks_in_all_but_exact_data_are_no_worse_than_those_data(noise):
    f = SMOOTH["narrow peaks"]
    for error in np.random.default_rng(0).normal(0, noise, (3, 200)):
        result = noisyop.solve(np.eye(200), f + error, 0, noise)
        assert np.linalg.norm(result.f - f) < 1.1 * np.linalg.norm(error)
        assert result.sd.max() < 2 * noise


def test_no_spike_shows_in_the_directions_that_the_sums_of_shapes_drop():
    basis, size, noise = noisyop.Basis((200,)), 7.0, np.linspace(1e-6, 4e-6, 200)
    model = NoisyLinearModel(basis.analyze(K), 0 * K, np.zeros(200), 0.0)
    kept = _compress_system(model, basis, noise, size).matrix
    lost = size**2 * (np.sum(K**2 / noise[:, None], axis=0) - np.sum(kept**2, axis=0))
    assert lost.max() < SETTINGS.faint_remainder
    assert len(kept) < 150


def test_peaks_do_not_hide_a_dip():
    f = SMOOTH["narrow peaks"] - 0.15 * np.exp(-0.5 * ((X - 175) / 4) ** 2)
    g = K @ f + 0.003 * np.random.default_rng(0).standard_normal(200)
    assert noisyop.solve(K, g, 0, 0.003).f[175] == pytest.approx(-0.15, abs=0.04)


def test_overlapping_bells_are_not_taken_for_jumps():
    x, lags = np.arange(400.0), np.arange(-20, 21)
    peaks = (1, 90, 3), (0.5, 104, 5), (0.8, 280, 2)
    f = sum(height * np.exp(-0.5 * ((x - at) / width) ** 2) for height, at, width in peaks)
    matrix = toeplitz(np.pad(np.exp(-0.5 * (lags[20:] / 4) ** 2) / 10, (0, 379)))
    for noise in np.random.default_rng(0).normal(0, 0.003, (3, 400)):
        assert "jumps" not in noisyop.solve(matrix, matrix @ f + noise, 0, 0.003).summary()
