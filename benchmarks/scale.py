"""Large problems and many replicates: time, and memory against what the rules declare."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from harness import DEFAULT, Result, at_most, configure, seconds, snakemake
from pipeline import planned

STAGES = (
    "discretize",
    "diagnose",
    "realize",
    "estimate",
    "summarize",
    "draw",
    "tabulate",
    "publish",
)


def measured(folder: Path, study: dict) -> list[tuple[str, float, float, float]]:
    """Each job's stage, seconds, peak MiB and declared MiB."""
    snakemake(configure(folder, study=study), "--until", "select")
    rows = []
    for stage in STAGES:
        for command, job in planned(folder, stage):
            threads, declared, _ = job["needs"]
            environment = os.environ | {"OPENBLAS_NUM_THREADS": str(min(threads, os.cpu_count()))}
            # A process in between keeps this process's own memory out of the child's peak.
            script = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
            script += "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
            start = time.perf_counter()
            output = subprocess.check_output(
                [sys.executable, "-c", script, sys.executable, "-m", *command],
                cwd=folder,
                env=environment,
            )
            rows.append(
                (stage, time.perf_counter() - start, int(output.split()[-1]) / 1024, declared)
            )
    return rows


def _covered(work: str, rows: list[tuple[str, float, float, float]]) -> Result:
    stage, _, peak, declared = max(rows, key=lambda row: row[2] / row[3])
    return at_most(
        f"{work}: the tightest job ({stage})", "its declared memory", peak, declared, 1, "MiB"
    )


def size(folder: Path) -> Iterator[Result]:
    """The methods invert all 16,384 coefficients, each with its cut-off."""
    for d, level, method in ((1, 14, "linear"), (2, 7, "nonlinear2")):
        study = {"operator": "convolution", "signal": {"name": "dense", "s": 1}, "d": d}
        study |= {"resolution": level, "noise": 1e-7, "replicates": 2}
        rows = measured(folder / str(d), study | {"methods": {method: {"level": level, "tau": 10}}})
        work = f"`{method}` on 16,384 coefficients, d = {d}"
        yield at_most(work, "8 GiB", max(row[2] for row in rows), 8192, 1, "MiB")
        yield _covered("the same", rows)


def replicates(folder: Path) -> Iterator[Result]:
    study = DEFAULT["studies"]["dense_t2"]
    few, many = (measured(folder / str(n), study | {"replicates": n}) for n in (64, 640))
    times = (sum(row[1] for row in rows) for rows in (many, few))
    yield at_most("640 replicates", "64", *times, 10)
    peaks = (
        max(row[2] for row in rows if row[0] in ("estimate", "summarize")) for rows in (many, few)
    )
    yield at_most("their peak memory in a job", "64", *peaks, 1.05, "MiB")
    million = configure(folder / "million", study=study | {"replicates": 10**6})
    yield at_most(
        "a dry run of a million", "15 s", seconds(lambda: snakemake(million, "-n")), 15, 1
    )


def memory(folder: Path) -> Iterator[Result]:
    """The hungriest kinds of job: a dense operator, SVDs, and auto on all its coefficients."""
    study = {"kind": "comparison", "operator": "abel", "signal": "blocks", "resolution": 11}
    study |= {"noise": 1e-7, "replicates": 2, "methods": ["auto", "tikhonov", "ttls", "nonlinear1"]}
    yield _covered("four methods on 2048 coefficients", measured(folder, study))
