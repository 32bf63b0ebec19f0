import os
import pickle
import re
import resource
import shlex
import signal
import subprocess
import time

import h5py
import pandas as pd
import pytest
import yaml
from project import TABLES, small_study

import noisyop
from noisyop.workflow.plan import PLAN_NOTICE
from noisyop.workflow.running import Transcript

STAGES = "discretize diagnose realize estimate summarize draw tabulate publish"

# Loaded by every Python process of a run: holds one stage when it has written half of a file.
PAUSE = """\
import os, pathlib, sys, time
fsync = os.fsync
def pause(descriptor):
    if not sys.argv[0].endswith(f"run_{os.environ['PAUSE']}.py"):
        return fsync(descriptor)
    os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
    pathlib.Path("paused").touch()
    while pathlib.Path("paused").exists():
        time.sleep(0.05)
    os._exit(1)
os.fsync = pause
"""
FAULTY = """\
import numpy as np

def raises(observation):
    if observation.epsilon < 5e-3:
        raise RuntimeError("<b>oops</b>")
    return observation.g

def not_a_number(observation):
    return observation.g * np.nan

def misshapen(observation):
    return observation.g[:3]

def hangs(observation):
    if observation.epsilon < 5e-3:
        sum(iter(int, 1))  # in C, where Python hears no signal
    return observation.g

def broken_signal(basis):
    return 1 / 0
"""


def start_paused(project, stage, *options):
    (project / "hook").mkdir(exist_ok=True)
    (project / "hook" / "sitecustomize.py").write_text(PAUSE)
    (project / "paused").unlink(missing_ok=True)
    environment = project.with_path("hook") | {"PAUSE": stage}
    with (project / "paused.log").open("w") as log:
        process = subprocess.Popen(
            project.command("--rerun-incomplete", *options),
            cwd=project.folder,
            env=environment,
            stderr=log,
            start_new_session=True,
        )
    while not (project / "paused").exists():
        assert process.poll() is None, (project / "paused.log").read_text()
        time.sleep(0.05)
    return process


def kill(process):
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@pytest.mark.slow
def test_sigkill_while_writing_loses_and_repeats_nothing(project, reference):
    """One run is killed in every stage in turn, and taken up again as docs/cluster.md says."""
    made = {}
    for stage in STAGES.split():
        # Stages that do not depend on each other run in any order, so the others are held back.
        kill(start_paused(project, stage, "--until", stage))
        project.snakemake("--unlock")
        for path in project.cached("**/[!.]*.h5"):
            assert made.setdefault(path, path.stat().st_mtime_ns) == path.stat().st_mtime_ns
    assert set(project.snakemake("--rerun-incomplete").jobs) <= {
        "tabulate",
        "publish",
        "audit",
        "all",
    }
    assert project.tables() == reference.tables()
    assert not list((project / "results").rglob("*.part"))


@pytest.mark.slow
def test_a_second_run_in_the_same_folder_is_refused_and_harms_nothing(project, reference):
    first = start_paused(project, "summarize")
    try:
        before = project.cached("**/*")
        assert "lock" in project.snakemake("--rerun-incomplete", succeeds=False).text.lower()
        assert project.cached("**/*") == before
    finally:
        (project / "paused").unlink()
        first.wait()
    assert project.snakemake(TABLES).computed == 0
    assert project.tables() == reference.tables()


def test_a_newer_format_stops_the_run_and_is_left_alone(finished):
    (noise,) = finished.cached("noise/*.h5")
    with h5py.File(noise, "r+") as file:
        file.attrs["format_version"] = 99
    text = finished.configure(replicates=5).snakemake(succeeds=False).text
    assert "format version 99" in text
    assert noise.exists()


def test_a_full_disk_leaves_nothing_that_passes_for_complete(project):
    def limit_files():  # a write past the limit fails as it does on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    project.configure(operator="abel", resolution=8)
    text = project.snakemake(TABLES, succeeds=False, preexec_fn=limit_files).text
    assert "Free some disk space" in text
    assert "Traceback" not in text
    assert project.cached("operators/*") == []


@pytest.mark.slow
def test_faulty_methods_are_reported_and_the_others_kept(project, reference):
    (project / "faulty.py").write_text(FAULTY)
    methods = {name: f"faulty.py:{name}" for name in ("raises", "not_a_number", "misshapen")}
    project.configure(methods=methods | {"linear": {"level": "a_priori"}})
    text = project.snakemake(succeeds=False).text
    assert "Traceback" not in text
    for cause in ("RuntimeError: <b>oops</b> (faulty.py, line 5)", "NaN", "shape (3,)"):
        assert re.search(rf"Study a, replicate 0 .*{re.escape(cause)}", text)
    risk = pd.read_csv(project / TABLES)
    assert risk.groupby("method")["failures"].sum().tolist() == [0, 8, 8, 4]
    assert project.tables()["risk.csv"].startswith(reference.tables()["risk.csv"])
    page = (project / "results/report.html").read_text()
    assert ("&lt;b&gt;oops" in page, "<b>oops" in page) == (True, False)

    command = shlex.split(re.search(r"To reproduce: noisyop (replay a raises.*)", text)[1])
    assert 'faulty.py", line 5, in raises' in project.noisyop(*command, succeeds=False).text


@pytest.mark.slow
def test_a_hang_is_a_fault_and_a_fault_is_tried_again(project):
    (project / "faulty.py").write_text(FAULTY)
    (project / "mine.py").write_text(
        "def plain(observation):\n    import absent\n    return absent.g\n"
    )
    project.configure(methods=["faulty.py:hangs", "mine.py:plain"])
    project.snakemake(TABLES, "--config", "timeout=0.5")
    assert pd.read_csv(project / TABLES)["failures"].tolist() == [0, 4, 4, 4]
    assert "stopped after 0.5 s" in project.tables()["faults.csv"]

    (project / "site").mkdir()
    (project / "site/absent.py").write_text("g = [0.0]\n")
    project.environment = project.with_path("site")
    project.configure(methods=["mine.py:plain"]).snakemake(TABLES)
    assert pd.read_csv(project / TABLES)["failures"].tolist() == [0, 0]


def test_a_failure_shows_its_cause_alone_and_leaves_no_current_tables(finished):
    (finished / "signal.py").write_text(FAULTY)  # Python has a module of that name
    finished.configure(signal="signal.py:broken_signal", methods=["linear"])
    text = finished.noisyop("run", "--cores", "1", succeeds=False).text
    assert "study a: signal signal.py:broken_signal: it raised ZeroDivisionError" in text
    assert len(text.splitlines()) < 10
    assert not (finished / TABLES).exists()
    with pytest.raises(noisyop.InputError, match="no current tables"):
        noisyop.load_results(finished / "results")
    assert len(noisyop.load_results(finished / "results/outdated").replicates("a", "linear")) == 8


def test_a_refused_config_sets_the_tables_aside_and_destroys_nothing(finished, reference):
    (finished / "config.yaml").write_text("studies: [")
    finished.snakemake("--dry-run", succeeds=False)
    assert finished.tables() == reference.tables()
    assert "are now in results/outdated" in finished.snakemake(succeeds=False).text
    assert not (finished / TABLES).exists()
    assert set(finished.configure().snakemake(TABLES).jobs) == {"tabulate"}
    assert finished.tables() == reference.tables()


def test_the_plan_is_found_in_a_line_that_snakemake_began(tmp_path):
    path = tmp_path / "plan.pickle"
    path.write_bytes(pickle.dumps("the plan"))
    transcript = Transcript(lines=[f"host: node{PLAN_NOTICE}{path}"])
    assert transcript.plan == "the plan"


def test_the_users_files_in_the_results_folder_survive(finished):
    diagram, figure = finished / "results/figures/diagram.svg", finished / "results/figures/b.png"
    diagram.write_text("mine")
    figure.write_text("mine")
    (finished / "config.yaml").write_text(yaml.safe_dump({"studies": {"b": small_study()}}))
    assert "b.png was not written by noisyop" in finished.snakemake(succeeds=False).text
    text = finished.configure().noisyop("run", "--cores", "1").text
    assert "Verdicts: 1 inconclusive.\nThe report is results/report.html" in text
    assert diagram.read_text() == figure.read_text() == "mine"
    assert not (finished / "results/outdated").exists()


@pytest.mark.parametrize("arguments", [[], ["--configfile", "config.yaml"]])
def test_a_bad_config_stops_before_any_job(project, arguments):
    with (project / "config.yaml").open("a") as file:
        file.write("    replicates: 3\n")
    run = project.snakemake(*arguments, succeeds=False)
    assert "the key 'replicates' is already on line" in run.text
    assert "Traceback" not in run.text
    assert not (project / "results").exists()
