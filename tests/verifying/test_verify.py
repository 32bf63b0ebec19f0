"""`noisyop.verify` as a researcher calls it: from a script, a notebook and other libraries."""

import inspect
import re
import shutil
import subprocess
import sys
import threading
from contextlib import chdir
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from matplotlib.figure import Figure
from project import ROOT, Project

import noisyop
from noisyop.registry import discovery
from noisyop.verifying.refinement import Pass, refine
from noisyop.verifying.study import StudyWriter

TIKHONOV = """
import numpy as np, noisyop

class Tikhonov:
    power = 0.8
    def __call__(self, A, y, epsilon):
        return np.linalg.solve(A.T @ A + epsilon**self.power * np.eye(len(y)), A.T @ y)

mine = Tikhonov()
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def send(function):
    """Its name in the study, with the files that this names written to the working folder."""
    writer = StudyWriter()
    name = writer.call("method", function)["name"]
    for path, content in writer.files.items():
        Path(path).parent.mkdir(exist_ok=True)
        Path(path).write_bytes(content)
    return name


def run_script(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_callable_is_named_by_all_that_it_holds(tmp_path):
    (tmp_path / "helper.py").write_text("SCALE = 1\ndef scaled(g):\n    return SCALE * g\n")
    script = f"""{TIKHONOV}
import functools, helper
from pathlib import Path
from noisyop.verifying.study import StudyWriter
{inspect.getsource(send)}
def through_helper(K, g): return helper.scaled(g)
def closure(c): return lambda K, g: c * g
names = [send(x) for x in (mine, through_helper, closure(1), functools.partial(mine, epsilon=1))]
mine.power, helper.SCALE = 0.7, 2
names += [send(x) for x in (mine, through_helper, closure(2), functools.partial(mine, epsilon=2))]
print(*names)
"""
    first, again = (run_script(script).split() for _ in range(2))
    assert len(set(first)) == 8
    assert again == first  # so a new session finds the cache
    assert discovery.find("method", first[5]).function(None, 3) == 6


def test_a_sent_method_keeps_its_traits_and_a_built_in_its_name():
    costly = noisyop.method(lambda K, g: g, cost="iterative")
    assert discovery.find("method", send(costly)).traits.cost == "iterative"
    assert send(discovery.find("method", "linear").function) == "linear"


def test_what_cannot_be_sent_is_refused_with_a_cure():
    locked = partial(lambda K, g, lock: g, lock=threading.Lock())
    with pytest.raises(noisyop.InputError, match=r"cannot be sent.*lock.*file\.py:name"):
        noisyop.verify(locked, s=1, t=1)
    with pytest.raises(noisyop.InputError, match="Give an instance"):
        noisyop.verify(dict, s=1, t=1)


def test_an_operator_may_be_a_name_a_kernel_or_any_kind_of_matrix():
    volterra = np.tril(np.ones((300, 300))) / 300
    dense, sparse = StudyWriter(), StudyWriter()
    assert dense.operator("integration", None, 1) == {"operator": {"name": "integration"}}
    assert ".pickle:" in dense.operator(lambda x, y: 1.0 * (y < x), None, 1)["operator"]["name"]
    keys = dense.operator(volterra, 1, 1)
    assert keys == sparse.operator(scipy.sparse.csr_array(volterra), 1, 1)
    sigma = np.linalg.svd(np.load(BytesIO(dense.files[keys["operator"]["path"]])), compute_uv=False)
    np.testing.assert_allclose(sigma[:5], 1 / (np.pi * (np.arange(5) + 0.5)), rtol=0.01)
    with pytest.raises(noisyop.InputError, match="128 x 128 or more"):
        dense.operator(np.eye(40), 1, 1)


def test_refinement_keeps_to_its_budget_and_to_the_options_that_were_given():
    def run(options, number):
        replicates, level = options.get("replicates", 32), options.get("max_level", 9)
        asked.append((replicates, level))
        seconds = replicates / 32 * 8 ** (level - 9)
        return Pass({} if level > 10 else {"max_level": 11}, replicates, level, 1, seconds)

    asked = []
    assert refine(run, {}, budget=100) == ({"max_level": 11}, None)
    asked = []
    _, step = refine(run, {}, budget=40)
    assert (asked, step[:2]) == ([(32, 9), (32, 10), (128, 10)], ("max_level", 11))
    asked = []
    refine(run, {"max_level": 9}, budget=100)
    assert asked == [(32, 9), (128, 9), (256, 9)]


def test_refinement_tries_no_finer_grid_once_the_noise_ends_at_rounding():
    def run(options, number):
        return Pass({"replicates": 256}, options.get("replicates", 32), 9, 1, 0.0, None, True)

    assert refine(run, {}, budget=100) == ({"replicates": 256}, None)


@pytest.mark.slow
def test_a_script_gets_a_verdict_and_never_a_stale_one():
    script = f"""{TIKHONOV}
result = noisyop.verify(mine, s=1, t=1)
print(result.verdict, result.rates.verdict[0], len(result.plot().axes))
mine.power = 0.5
print(noisyop.verify(mine, s=1, t=1).verdict, result.rates.verdict[0])
"""
    assert run_script(script).split() == ["match", "match", "4", "slower", "match"]


@pytest.mark.slow
def test_a_notebook_shows_progress_and_the_result():
    from jupyter_client.manager import run_kernel

    messages = []
    with run_kernel(kernel_name="python3") as kernel:
        cell = f"{TIKHONOV}\nnoisyop.verify(mine, s=1, operator='integration')"
        kernel.execute_interactive(cell, timeout=300, output_hook=messages.append)
    contents = {x["msg_type"]: x["content"] for x in messages}
    assert "error" not in contents, contents["error"]
    assert any("jobs done" in x["content"].get("text", "") for x in messages)
    page = contents["execute_result"]["data"]["text/html"]
    assert all(x in page for x in ("Tikhonov: match", "source condition", "<img"))


def other_libraries():
    """The wrappers in the manual, each with the verdict of its table."""
    page = (ROOT / "docs" / "verify.md").read_text(encoding="utf-8")
    section = page.split("## Other libraries")[1].split("\n## ")[0]
    code = re.search(r"```python\n(.*?)```", section, re.DOTALL)[1]
    rows = re.findall(r"^\| `(\w+)` \|.*?\| `(\w+)`", section, re.MULTILINE)
    return [pytest.param(code, name, verdict, id=name) for name, verdict in rows]


@pytest.mark.slow
@pytest.mark.parametrize(("code", "name", "verdict"), other_libraries())
def test_the_manuals_verdicts_on_other_libraries(code, name, verdict):
    call = f"import noisyop; print(noisyop.verify({name}, s=1, t=1, budget=0).verdict)"
    assert run_script(f"{code}\n{call}").split()[-1] == verdict


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    """A sweep and a method with a band, from a file in the working folder."""
    folder = tmp_path_factory.mktemp("compared")
    (folder / "mine.py").write_text(
        "import numpy as np\n"
        "def ridge(K, g, epsilon, c: float = 1):\n"
        "    A = np.linalg.solve(K.T @ K + c * epsilon**0.8 * np.eye(len(g)), K.T)\n"
        "    return A @ g, epsilon * np.linalg.norm(A, axis=1)\n"
    )
    methods = {
        r"Ridge, $c \cdot 1$ & 100%": "mine.py:ridge",
        "swept": {"name": "mine.py:ridge", "sweep": {"c": [0.5, 2]}},
    }
    with chdir(folder):
        result = noisyop.compare(methods, s=1, t=1, max_level=7, replicates=8, seed=5)
        return result, result.config.absolute()


@pytest.mark.slow
@pytest.mark.xdist_group("compared")
def test_a_comparison_has_paired_ratios_and_draws_into_the_callers_axes(compared):
    result, config = compared
    assert len(result.verdicts) == 3
    ratios = result.comparison
    assert (ratios["ratio_low"] <= ratios["ratio"]).all()
    assert (ratios["ratio"] <= ratios["ratio_high"]).all()
    assert result.risk["band_width"].gt(0).all()
    assert {x.stem for x in config.parent.glob("figures/*.png")} >= {"verify+sweep", "verify+bands"}
    for plot in (result.plot, partial(noisyop.load_results(config.parent).plot, "verify")):
        figure = Figure(figsize=(3.3, 2.5))
        assert plot(ax=figure.add_subplot()) is figure
        legend = [x.get_text() for x in figure.axes[0].get_legend().get_texts()]
        assert r"Ridge, $c \cdot 1$ & 100%" in legend


@pytest.mark.slow
@pytest.mark.xdist_group("compared")
def test_its_folder_runs_wherever_it_is_copied(compared, tmp_path):
    result, config = compared
    shutil.copytree(config.parent, tmp_path / "copy", ignore=shutil.ignore_patterns("cache"))
    Project(tmp_path / "copy").noisyop("run", "--configfile", config.name)
    assert noisyop.load_results(tmp_path / "copy").risk.equals(result.risk)


@pytest.mark.slow
@pytest.mark.xdist_group("compared")
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")
def test_both_tables_compile(compared, tmp_path):
    inputs = "".join(rf"\input{{{compared[1].parent / x}}}" for x in ("rates.tex", "risk.tex"))
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{longtable}}\begin{{document}}{inputs}\end{{document}}"
    )
    Project(tmp_path).execute(["pdflatex", "-halt-on-error", "paper.tex"])


@pytest.mark.slow
def test_a_model_runs_up_to_ten_million_samples():
    def regression(f, n, rng):
        x = rng.random(n)
        return x, f(x) + rng.standard_normal(n)

    def regressogram(x, y, n, s):
        bins = round(n ** (1 / (2 * s + 1)))
        cells = (x * bins).astype(int)
        means = np.bincount(cells, y, bins) / np.bincount(cells, None, bins).clip(1)
        return lambda u: means[(u * bins).astype(int)]

    sizes = {"max_samples": 10**7, "replicates": 4}
    result = noisyop.verify(regressogram, s=0.8, t=0, model=regression, **sizes)
    assert result.risk["samples"].max() == 10**7
    assert result.rates["slope"][0] == pytest.approx(1.6 / 2.6, abs=0.03)


@pytest.mark.slow
def test_a_tall_matrix_reaches_the_method_whole():
    def tikhonov(K, g, epsilon):
        assert K.shape == (1536, 512)
        return np.linalg.solve(K.T @ K + epsilon**0.8 * np.eye(512), K.T @ g)

    tall = np.vstack([np.tri(512) / 512] * 3)
    result = noisyop.verify(tikhonov, s=1, operator=tall, vary="epsilon")
    assert result.verdict == "match"
    assert result.rates["t"][0] == pytest.approx(1, abs=0.05)


@pytest.mark.slow
def test_the_manuals_regressogram_matches():
    page = (ROOT / "docs" / "verify.md").read_text(encoding="utf-8")
    assert "regressogram: match" in run_script(
        re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    )
