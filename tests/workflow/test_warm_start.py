"""A job that is forked from a server behaves as one that starts afresh."""

import json
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from noisyop.workflow.warm_start import WarmStarts

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere every job starts cold")

SERVERS = WarmStarts()
REPORT = """
import json, os, sys, tempfile, numpy as np, noisyop
facts = dict(
    draw=np.random.rand(), folder=os.getcwd(), variable=os.environ.get("LATER"),
    temporary=tempfile.gettempdir(), name=__name__, tainted=hasattr(noisyop, "taint"),
    modules=[x for x in ("pandas", "noisyop.rates.summary") if x in sys.modules],
)
noisyop.taint = True
with open(sys.argv[0] + ".json", "w") as file:
    json.dump(facts, file)
"""


def run(path, source, package="noisyop.study"):
    path.write_text(source)
    return SERVERS.run(path, f"from {package} import something", str(path.parent))


def test_each_job_has_its_own_state_and_the_runs_present_surroundings(tmp_path, monkeypatch):
    assert run(tmp_path / "first.py", "") == 0
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LATER", "set after the server began")
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(lambda x: run(tmp_path / x, REPORT), "abc")) == [0, 0, 0]
    facts = [json.loads((tmp_path / f"{x}.json").read_text()) for x in "abc"]
    assert len({each.pop("draw") for each in facts}) == 3
    expected = {"folder": str(tmp_path), "temporary": str(tmp_path), "name": "__main__"}
    expected |= {"variable": "set after the server began", "tainted": False, "modules": []}
    assert facts == [expected] * 3


@pytest.mark.parametrize(
    ("source", "status"),
    [
        ("raise SystemExit(3)", 3),
        ("1 / 0", 1),
        ("import os; os.kill(os.getpid(), 9)", -signal.SIGKILL),
    ],
)
def test_a_failure_is_reported_and_the_server_goes_on(source, status, tmp_path):
    assert run(tmp_path / "failing.py", source) == status
    assert run(tmp_path / "next.py", "", "noisyop.report") == 0


def test_a_script_that_needs_no_numerics_is_left_to_snakemake(tmp_path):
    assert run(tmp_path / "light.py", "", "noisyop.io") is None


def test_a_file_that_a_users_module_leaves_open_is_written_whole(tmp_path):
    (tmp_path / "mine.py").write_text(f"log = open({str(tmp_path / 'log')!r}, 'w')")
    source = f"import sys; sys.path.append({str(tmp_path)!r}); import mine; mine.log.write('all')"
    assert run(tmp_path / "job.py", source) == 0
    assert (tmp_path / "log").read_text() == "all"
