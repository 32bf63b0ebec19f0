"""Each use of Snakemake's internals, against the real one. A new version must pass these."""

import json
import os
import re
import sys
from importlib.metadata import version

import pytest
from project import ROOT, Project

from noisyop.workflow.snakemake_adapter import keep_newer

SNAKEFILE = """
import json
from pathlib import Path
from noisyop.workflow.snakemake_adapter import Workflow, digested

adapter = Workflow(workflow)
number = adapter.once_per_module(lambda number: number)

def probe(wildcards):
    made = adapter.rule(rules.made)
    name = made.output(x="a")
    adapter.export("PROBED", "yes")
    if config.get("force"):
        adapter.force(name)
    adapter.lift_default_rate_limit()
    limit = workflow.scheduling_settings.max_jobs_per_timespan
    files, overrides = adapter.command_line_config()
    Path("probed.json").write_text(json.dumps(dict(
        main=adapter.is_main_process, module=adapter.is_module, dry=adapter.is_dry_run,
        forcing=adapter.is_forcing, touching=adapter.is_touching, number=number,
        files=[x.name for x in files], overrides=overrides, exported="PROBED" in workflow.envvars,
        prefixed=str(adapter.add_prefix(Path("out"))), name=made.name, script=made.script.name,
        inputs=made.inputs(x="a"), params=made.params(x="a"), output=str(name),
        limit=limit and limit.max_jobs,
    )))
    return name

rule made:
    input: "/dev/null", lambda wildcards: ["/dev/zero"]
    output: "out/{x}"
    params:
        fixed=1, quiet=digested(lambda wildcards: wildcards.x), run=lambda wildcards, output: 0
    script: "made.py"

rule all:
    default_target: True
    input: probe
"""
SCRIPT = """
from pathlib import Path
from noisyop.workflow.snakemake_adapter import is_locked
Path(snakemake.output[0]).write_text(str([is_locked(Path(x)) for x in ("out", "other")]))
"""
OUTER = """
module ours:
    snakefile: "Snakefile"
    prefix: "inner"
use rule * from ours as our_*
use rule made from ours as our_made with:
    priority: 7
"""


@pytest.fixture
def run(tmp_path):
    project = Project(tmp_path)
    files = {"Snakefile": SNAKEFILE, "made.py": SCRIPT, "outer.smk": OUTER, "c.yaml": "a: 1"}
    for name, text in files.items():
        (project / name).write_text(text)

    def probed(*arguments):
        done = project.execute([sys.executable, "-m", "snakemake", "--cores", "1", *arguments])
        return json.loads((project / "probed.json").read_text()) | {"jobs": done.jobs}

    return probed


def test_a_rules_directives_and_the_command_line(run):
    assert run("--dry-run", "--configfile", "c.yaml", "--config", "key=2") == {
        "main": True,
        "module": False,
        "dry": True,
        "forcing": False,
        "touching": False,
        "number": 0,
        "files": ["c.yaml"],
        "overrides": {"key": 2},
        "exported": True,
        "prefixed": "out",
        "name": "made",
        "script": "made.py",
        "output": "out/a",
        "inputs": ["/dev/null", "/dev/zero"],
        "params": {"fixed": 1, "quiet": "a"},
        "jobs": {"made": 1, "all": 1},
        "limit": 100,
    }


def test_locks_forcing_and_touching(run, tmp_path):
    assert not run()["dry"]
    assert (tmp_path / "out/a").read_text() == "[True, False]"
    assert run("--touch", "--forceall").items() >= {"touching": True, "forcing": True}.items()
    assert "made" not in run("--dry-run")["jobs"]
    assert "made" in run("--dry-run", "--config", "force=1")["jobs"]


def test_only_the_default_rate_limit_is_lifted(run):
    assert run()["limit"] is None
    assert run("--max-jobs-per-timespan", "7/1s")["limit"] == 7


def test_a_module_with_a_prefix_and_an_overridden_rule(run):
    found = run("our_all", "--dry-run", "--snakefile", "outer.smk")
    expected = {"module": True, "number": 0, "prefixed": "inner/out", "script": "made.py"}
    assert found.items() >= expected.items()


def test_a_sound_file_is_made_newer_than_its_sources(tmp_path):
    source, made = tmp_path / "source", tmp_path / "made"
    source.touch()
    made.touch()
    os.utime(made, (1e9, 1e9))
    keep_newer(made, [source])
    assert made.stat().st_mtime_ns > source.stat().st_mtime_ns


def test_the_dependency_stops_at_the_version_that_these_tests_ran_with():
    (cap,) = re.findall(r"snakemake\[reports\].*<=([\d.]+)", (ROOT / "pyproject.toml").read_text())
    assert cap == version("snakemake")


@pytest.mark.parametrize(
    ("directive", "offered"), [("priority: 1", True), ('benchmark: "time.tsv"', False)]
)
def test_only_a_plain_job_is_offered_to_another_starter(directive, offered, tmp_path):
    (tmp_path / "made.py").write_text("open(snakemake.output[0], 'w').write('cold')")
    (tmp_path / "Snakefile").write_text(f"""
from pathlib import Path
from noisyop.workflow.snakemake_adapter import start_scripts_by

def run(file, source, temporary):
    Path("out").write_text("offered" if source in file.read_text() else "")
    return 0

start_scripts_by(run, Path())

rule made:
    output: "out"
    {directive}
    script: "made.py"
""")
    Project(tmp_path).execute([sys.executable, "-m", "snakemake", "--cores", "1"])
    assert (tmp_path / "out").read_text() == ("offered" if offered else "cold")
