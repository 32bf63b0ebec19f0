"""Large problems and many replicates: time, and memory against what the rules declare."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from harness import (
    DENSE,
    Job,
    Result,
    at_most,
    configure,
    measured,
    metered_jobs,
    metering,
    seconds,
    snakemake,
)

MILLION = {"operator": "convolution", "signal": {"name": "dense", "s": 1}, "max_level": 20}


def _covered(work: str, jobs: list[Job]) -> Result:
    job = max((job for job in jobs if job.declared), key=lambda job: job.peak / job.declared)
    work = f"{work}: the tightest job ({job.rule})"
    return at_most(work, "the memory it declares", job.peak, job.declared, 1, "MiB")


def million(folder: Path) -> Iterator[Result]:
    """The methods invert all 2^20 coefficients, each with its cut-off."""
    on_top = {"level": 20, "tau": 4}
    methods = {"linear": on_top, "nonlinear1": on_top | {"form": "theorem"}}
    methods["nonlinear2"] = on_top | {"kappa": 2.7}
    study = MILLION | {"resolution": 20, "noise": 2e-13, "replicates": 2, "methods": methods}
    jobs = measured(folder, study)
    for method, gib in ("linear", 2), ("nonlinear1", 2), ("nonlinear2", 8):
        peak = max(job.peak for job in jobs if job.method in ("", method))
        work = f"the largest job for `{method}` on 2^20"
        yield at_most(work, f"{gib} GiB", peak, 1024 * gib, 1, "MiB")
    yield _covered("three methods on 2^20", jobs)


def planned_million(folder: Path) -> Iterator[Result]:
    configure(folder, study=MILLION | {"methods": ["linear", "nonlinear1", "nonlinear2"]})
    time = seconds(lambda: snakemake(folder, cores=2))
    yield at_most("a planned study with `max_level: 20`, 2 cores", "10 minutes", time, 600, 1)
    for row in pd.read_csv(folder / "results/rates.csv").itertuples():
        work = f"the error of its exponent for `{row.method}`"
        yield at_most(work, "0.003", abs(row.slope - row.theory), 0.003, 1, "")


def size(folder: Path) -> Iterator[Result]:
    """The methods invert a dense matrix on 16,384 coefficients, each with its cut-off."""
    for d, level, method in ((1, 14, "linear"), (2, 7, "nonlinear2")):
        study = {"operator": "convolution", "signal": {"name": "dense", "s": 1}, "d": d}
        study |= {"resolution": level, "noise": 1e-7, "replicates": 2}
        jobs = measured(folder / str(d), study | {"methods": {method: {"level": level, "tau": 10}}})
        work = f"dense `{method}` on 16,384, d = {d}"
        yield at_most(work, "8 GiB", max(job.peak for job in jobs), 8192, 1, "MiB")
        yield _covered(work, jobs)


def replicates(folder: Path) -> Iterator[Result]:
    study = DENSE | {"max_level": 8}
    many, few = (measured(folder / str(n), study | {"replicates": n}) for n in (320, 32))
    times = [sum(job.seconds for job in jobs) for jobs in (many, few)]
    yield at_most("the jobs of 320 replicates", "ten times those of 32", times[0], 10 * times[1], 1)
    peaks = (max(job.peak for job in jobs if job.rule == "estimate") for jobs in (many, few))
    yield at_most("an estimation job of 320 replicates", "one of 32", *peaks, 1.05, "MiB")
    many_more = configure(folder / "million", study=study | {"replicates": 10**6})
    time = seconds(lambda: snakemake(many_more, "-n"))
    yield at_most("a dry run of a million replicates", "15 s", time, 15, 1)


def many_studies(folder: Path) -> Iterator[Result]:
    """Whole runs, with their report."""
    study = DENSE | {"max_level": 6, "resolution": 8, "replicates": 4}
    folders = [configure(folder / str(n), **{f"s{k}": study for k in range(n)}) for n in (20, 2)]
    with metering():
        many, few = (seconds(partial(snakemake, each, cores=2)) for each in folders)
    yield at_most("a run of 20 studies", "ten times one of 2", many, 10 * few, 1)
    many, few = (max(job.peak for job in metered_jobs(each)) for each in folders)
    yield at_most("its largest job", "ten times that of 2", many, 10 * few, 1, "MiB")


def memory(folder: Path) -> Iterator[Result]:
    """The hungriest kinds of job: a dense operator, SVDs, and auto on all its coefficients."""
    study = {"kind": "comparison", "operator": "abel", "signal": "blocks", "resolution": 11}
    study |= {"noise": 1e-7, "replicates": 2, "methods": ["auto", "tikhonov", "ttls", "nonlinear1"]}
    yield _covered("four methods on 2,048", measured(folder, study))
