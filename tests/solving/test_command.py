from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
import tifffile
from project import Project
from scipy import io
from toy_problems import blur

import noisyop
from noisyop.cli import main
from noisyop.cli.inputs import Sources, read_problem
from noisyop.cli.output import checked_outputs, deliver, rounding_loss, write_solution

K, G, F = blur()


@pytest.fixture
def project(tmp_path):
    np.savetxt(tmp_path / "K.csv", K, delimiter=",")
    pd.Series(G).to_csv(tmp_path / "g.csv", index=False)
    return Project(tmp_path)


def test_the_command_gives_the_answer_of_the_function(project):
    pd.Series(np.full(90, 1e-3)).to_csv(project / "sd.csv", index=False)
    options = "--delta 1e-4 --epsilon sd.csv --method tikhonov --set alpha=1e-4 --out new/f.csv"
    text = project.noisyop("solve", "K.csv", "g.csv", *options.split()).text
    table, expected = (
        pd.read_csv(project / "new/f.csv"),
        noisyop.solve(K, G, 1e-4, 1e-3, "tikhonov", alpha=1e-4),
    )
    np.testing.assert_allclose(
        table[["f", "lower", "upper"]].T, [expected.f, expected.lower, expected.upper]
    )
    assert text.count("taken as a header") == 2
    assert (project / "new/f.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("K.csv g.csv --out ./g.csv", "is an input"),
        ("K.csv g.csv --out link.csv", "is an input"),
        ("K.csv absent.csv --out f.csv", "absent.csv: no such file"),
        ("K.csv K.csv:1 --out f.doc", "ends in .csv"),
        ("K.csv K.csv --out f.csv", "shape mismatch"),
        ("g.csv g.csv --out f.csv", "--kernel"),
        ("K.csv g.csv --delta 0,001 --out f.csv", "--delta cannot be '0,001'"),
    ],
)
def test_mistakes_get_one_line_and_touch_nothing(project, arguments, message, monkeypatch, capsys):
    (project / "link.csv").symlink_to("K.csv")
    before = {path: path.read_bytes() for path in project.folder.iterdir()}
    monkeypatch.chdir(project.folder)
    monkeypatch.setattr("sys.argv", ["noisyop", "solve", *arguments.split()])
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code
    assert message in f"{stop.value.code} {capsys.readouterr().err}"
    assert {path: path.read_bytes() for path in project.folder.iterdir()} == before


def test_the_figure_replaces_its_own_kind_but_no_picture_of_the_users(tmp_path):
    (tmp_path / "f.png").write_bytes(b"mine")
    out = tmp_path / "f.csv"
    plot = checked_outputs(out, None, [])
    deliver(noisyop.solve(K, G), out, plot, "sample", "datum")
    assert checked_outputs(out, None, []) == plot == tmp_path / "f-2.png"
    assert (tmp_path / "f.png").read_bytes() == b"mine"


def test_binary_outputs(tmp_path):
    solution = noisyop.solve(K, G)
    for suffix in (".npy", ".npz", ".mat", ".h5"):
        write_solution(solution, tmp_path / f"f{suffix}")
    with h5py.File(tmp_path / "f.h5") as file:
        assert file.attrs["format_version"] == 1
        np.testing.assert_array_equal(file["lower"], solution.lower)
    np.testing.assert_array_equal(np.load(tmp_path / "f.npy"), solution.f)
    np.testing.assert_array_equal(np.load(tmp_path / "f.npz")["upper"], solution.upper)
    np.testing.assert_array_equal(io.loadmat(tmp_path / "f.mat")["f"][:, 0], solution.f)


def test_a_stack_is_written_as_floats_or_as_counts(tmp_path):
    f = np.linspace(-10, 70000, 36).reshape(3, 4, 3)
    solution = SimpleNamespace(f=f, lower=f - 1, upper=f + np.inf)
    write_solution(solution, path := tmp_path / "f.tif")
    np.testing.assert_array_equal(tifffile.imread(path), f.astype("f4"), strict=True)
    write_solution(solution, path, bits=16)
    assert tifffile.imread(path).ravel()[[0, 1, -1]].tolist() == [0, 1990, 65535]
    assert "4 values outside" in rounding_loss(f)


def test_transpose_turns_the_matrix_and_its_noise(project):
    np.savetxt(turned := str(project / "turned.txt"), K.T)
    sources = Sources(turned, str(project / "g.csv"), turned, None, None, None)
    problem = read_problem(sources, None, None, transpose=True, several=False)
    np.testing.assert_array_equal([problem.K, problem.options["delta"]], [K, K])
    np.testing.assert_allclose(problem.g.ravel(), G)
