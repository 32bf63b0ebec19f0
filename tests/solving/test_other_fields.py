"""Kinds of measurement from other fields: decays, scattering curves and impedance spectra."""

import numpy as np
import pytest
from project import Project
from scipy.io import savemat, wavfile
from scipy.signal import lfilter
from toy_problems import relative_error

from noisyop import InputError, solve
from noisyop.io.read import read
from noisyop.noise.variance_laws import fit_variances

TIMES = np.geomspace(1e-6, 1, 40)
FREQUENCIES = np.geomspace(0.1, 1e5, 50)
IMPEDANCE = 1 / (1 + 2j * np.pi * np.outer(FREQUENCIES, TIMES))
HUMP = np.exp(-0.5 * np.log(TIMES / 1e-3) ** 2)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def kinds(remarks):
    return {remark.kind for remark in remarks}


def covered(result, f):
    return np.mean((result.lower <= f) & (f <= result.upper))


def smeared(q):
    """Slit smearing, as a matrix on the grid q."""
    slit = np.r_[0, np.geomspace(q[0] / 30, 0.05, 300)]
    weights = np.gradient(slit) / np.gradient(slit).sum()
    return np.array(
        [np.interp(np.hypot(q[:, None], slit), q, e) @ weights for e in np.eye(len(q))]
    ).T


@pytest.mark.parametrize("level", [None, "1%", "array"])
def test_a_curve_that_falls_by_six_decades_under_relative_noise(level):
    q = np.geomspace(3e-4, 0.2, 120)
    K, f = smeared(q), 1e7 / (1 + (q / 8e-4) ** 2) ** 2 + 20
    epsilon = 0.01 * K @ f if level == "array" else level
    result = solve(K, K @ f * (1 + 0.01 * normal(120)), 0, epsilon)
    plain = np.linalg.solve(K, result.g)
    assert np.median(np.abs(result.f / f - 1)) < 0.02
    assert np.median(np.abs(result.f / f - 1)) < np.median(np.abs(plain / f - 1))
    assert covered(result, f) > 0.85
    assert result.epsilon == pytest.approx(0.01 * K @ f, rel=0.3)


@pytest.mark.parametrize("power", [1, 2])
def test_noise_that_grows_with_the_values_is_not_overstated_on_their_baseline(power):
    values, ones = 20 + np.geomspace(1e7, 1e-3, 4000), np.ones(4000)
    variances = 1e-4 * values**power
    law = fit_variances(variances**0.5 * normal(4000), ones, values, 0 * ones, 0 * ones)
    assert law.variances == pytest.approx(variances, rel=0.1)


def test_noise_that_varies_along_the_record_is_fitted_and_raises_no_false_alarm():
    t, T = np.geomspace(1e-4, 1e3, 200), np.geomspace(1e-3, 1e3, 60)
    K, sd = np.exp(-np.outer(t, 1 / T)), 0.001 + 0.01 / (1 + t / 0.01)
    result = solve(K, K @ np.exp(-2 * np.log(T) ** 2) / 6 + sd * normal(200), nonnegative=True)
    assert np.median(np.abs(np.log(result.epsilon / sd))) < 0.3
    assert not kinds(result.warnings) & {"outlier", "negative", "misfit"}


def test_a_stated_level_that_the_fit_overrules_is_reported():
    K = normal(200, 10)
    result = solve(K, K @ np.ones(10) + 0.1 * normal(200, seed=1), 0, 0.02)
    assert any("times as large" in x for x in result.warnings if x.kind == "noise_contradicted")


def test_several_huge_columns():
    pulse, energy = np.linspace(0, 1.1, 200)[:, None], np.linspace(0.02, 1, 60)
    K = 1 / (1 + np.exp((pulse - energy) / 0.01)) / (300 * energy)
    f = 1e5 * np.exp(-0.5 * ((energy - 0.5) / 0.08) ** 2) * (energy > 0.15)
    factors = np.r_[1, 1e12, 1e6, 1e3, 30, 4, np.ones(54)]
    counts = np.random.default_rng(0).poisson(K @ f)
    assert relative_error(solve(K * factors, counts, 0, "poisson").f, f) < 0.05


@pytest.mark.parametrize("ends", [None, "zero"])
def test_a_slight_error_in_the_model_leaves_a_pair_distribution_smooth(ends):
    q, x = np.linspace(0.01, 0.27, 300), np.linspace(0, 1, 81)
    K, f = np.sinc(np.outer(q, 42 * x) / np.pi), x**2 * (1 - 1.5 * x + 0.5 * x**3)
    g = K @ f + f.sum() * (0.04 * np.exp(-((45 * q) ** 2) / 3) + 0.008 * normal(300))
    result = solve(K, g, 0, 0.008 * f.sum(), ends=ends)
    assert relative_error(result.f, f) < 1 / 3
    assert not ends or result.upper[0] == result.lower[-1] == 0


@pytest.mark.parametrize(("delta", "memory"), [(0, 0), (0.003, 0), (0, 0.7)])
def test_a_long_decay(delta, memory):
    t, T = np.arange(1, 20_001) * 0.1, np.geomspace(0.5, 5e3, 40)
    K, f = np.exp(-np.outer(t, 1 / T)), np.exp(-0.5 * (np.log(T / 200) / 0.6) ** 2)
    g = K @ f + lfilter([0.02], [1, -memory], normal(20_000))
    result = solve(K + delta * normal(*K.shape, seed=1), g)
    total, sd = result.functional(np.ones(40))
    assert abs(total - f.sum()) < 3 * sd < 0.1 * f.sum()
    assert relative_error(result.f, f) < 0.1


@pytest.mark.parametrize("options", [{"real": True}, {"nonnegative": True}])
def test_a_real_f_from_complex_data(options):
    result = solve(IMPEDANCE, IMPEDANCE @ HUMP + 0.01 * normal(50, 2) @ [1, 1j], **options)
    assert np.isrealobj(result.f)
    assert relative_error(result.f, HUMP) < 0.1
    assert result.epsilon == pytest.approx(0.01, rel=0.3)
    assert np.abs(result.fit - IMPEDANCE @ HUMP).max() < 0.02


def test_complex_least_squares_has_its_known_answer_and_covariance():
    K, f = normal(60, 8, 2) @ [1, 1j], normal(8, 2, seed=1) @ [1, 1j]
    g = K @ f + 0.01 * normal(60, 2, seed=2) @ [1, 1j]
    plain = solve(K, g, 0, 0.01, lambda K, g: np.linalg.lstsq(K, g)[0])
    np.testing.assert_allclose(plain.f, np.linalg.lstsq(K, g)[0])
    result, inverse = solve(K, g, 0, 0.01), np.linalg.inv(K.conj().T @ K)
    np.testing.assert_allclose(result.f, plain.f, atol=1e-3)
    np.testing.assert_allclose(
        result.sd, (1 + 1j) * 0.01 * inverse.diagonal().real ** 0.5, rtol=0.1
    )
    value, sd = result.functional(np.full(8, 1j))
    assert value == pytest.approx(1j * result.f.sum())
    assert sd == pytest.approx((1 + 1j) * 0.01 * inverse.sum().real ** 0.5, rel=0.1)
    assert result.draws(5).shape == (5, 8)
    assert len(result.plot().axes) == 3


def test_a_table_is_never_flattened_or_averaged_in_silence():
    with pytest.raises(InputError, match="is a table"):
        solve(np.r_[IMPEDANCE.real, IMPEDANCE.imag], normal(50, 2))
    table = np.c_[np.log(FREQUENCIES), IMPEDANCE.real @ HUMP, np.full(50, 0.01)]
    assert any("no repeats" in x for x in solve(IMPEDANCE.real, table, repeats=True).warnings)


def command(folder, *arguments, succeeds=True):
    flags = "--out", "f.npy", "--method", "tikhonov", "--delta", "0"
    return Project(folder).noisyop("solve", *arguments, *flags, succeeds=succeeds).text


@pytest.mark.parametrize("header", ["", "q,I,sigma"])
def test_three_columns_are_the_axis_the_values_and_their_errors(tmp_path, header):
    q, x = np.cumsum(np.random.default_rng(0).uniform(1, 3, 150)), np.linspace(0, 300, 60)
    K = np.exp(-0.5 * ((q[:, None] - x) / 8) ** 2)
    sd = 0.01 * K @ np.exp(-x / 80)
    g = 100 * sd + sd * normal(150)
    np.save(tmp_path / "K.npy", K)
    np.savetxt(tmp_path / "g.csv", np.c_[q, g, sd], delimiter=",", header=header, comments="")
    assert "is the error" in command(tmp_path, "K.npy", "g.csv")
    np.testing.assert_allclose(np.load(tmp_path / "f.npy"), solve(K, g, 0, sd, "tikhonov").f)
    assert "no measurements of one kind" in command(
        tmp_path, "K.npy", "g.csv", "--repeats", succeeds=False
    )


@pytest.mark.slow
def test_the_parts_of_an_impedance_go_with_a_complex_or_a_stacked_matrix(tmp_path):
    Z = IMPEDANCE @ HUMP + 0.01 * normal(50, 2) @ [1, 1j]
    table, stacked = np.c_[FREQUENCIES, Z.real, -Z.imag], np.r_[IMPEDANCE.real, IMPEDANCE.imag]
    np.savetxt(tmp_path / "z.csv", table, delimiter=",", header="freq,Z',-Z''", comments="")
    np.savetxt(tmp_path / "bare.csv", table, delimiter=",")
    savemat(tmp_path / "K.mat", {"complex": IMPEDANCE, "stacked": stacked})
    expected = solve(IMPEDANCE, Z, 0, 0.01, "tikhonov", real=True).f
    for name in ("complex", "stacked"):
        command(tmp_path, f"K.mat:{name}", "z.csv", "--real", "--epsilon", "0.01")
        np.testing.assert_allclose(np.load(tmp_path / "f.npy"), expected, atol=1e-9)
    assert "real and imag" in command(tmp_path, "K.mat:stacked", "bare.csv", succeeds=False)


@pytest.mark.parametrize("form", ["{:.17g}", "({:.17g})", "i", "npy", "h5"])
def test_a_complex_matrix_is_read_as_programs_write_it(tmp_path, form):
    path, matrix = tmp_path / "K", IMPEDANCE[:7, -5:]
    if form == "npy":
        np.save(path := path.with_suffix(".npy"), matrix)
    elif form == "h5":
        with pytest.importorskip("h5py").File(path, "w") as file:
            file["K"] = matrix
    else:
        cell = "{:.17g}" if form == "i" else form
        text = "\n".join(",".join(map(cell.format, row)) for row in matrix)
        path.write_text(text.replace("j", "i") if form == "i" else text)
    np.testing.assert_allclose(read(str(path), "matrix").values, matrix)


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"), [("u1", 128, 128), ("i2", 2**15, 0), ("f4", 1, 0)]
)
def test_a_wav_file_has_full_scale_1_and_an_axis_in_seconds(tmp_path, dtype, scale, zero):
    wave = np.round(100 * np.sin(np.arange(500) / 9)) / 128
    wavfile.write(tmp_path / "a.wav", 8000, (zero + scale * wave).astype(dtype))
    loaded = read(str(tmp_path / "a.wav"), "series")
    np.testing.assert_allclose(loaded.values, wave)
    assert loaded.step == pytest.approx(1 / 8000)
