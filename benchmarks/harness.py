"""What the benchmarks share."""

import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import NamedTuple

import yaml

ROOT = Path(__file__).parents[1]
DEFAULT = yaml.safe_load((ROOT / "config.yaml").read_text())


class Result(NamedTuple):
    work: str
    compared_with: str
    ours: float
    theirs: float
    target: str
    met: bool
    unit: str = "s"


def side_by_side(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """Median seconds. The works take turns, so that a busy spell hits them all."""
    return [
        median(times)
        for times in zip(*(list(map(seconds, works)) for _ in range(rounds)), strict=True)
    ]


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def faster(work: str, other: str, ours: float, theirs: float, factor: float) -> Result:
    target = f"{factor:g} times faster" if factor > 1 else "faster"
    return Result(work, other, ours, theirs, target, theirs >= factor * ours)


def at_most(
    work: str, other: str, ours: float, theirs: float, factor: float, unit: str = "s"
) -> Result:
    return Result(
        work, other, ours, theirs, f"at most {factor:g} times", ours <= factor * theirs, unit
    )


def call(folder: Path, *command: str) -> None:
    done = subprocess.run(
        [sys.executable, "-m", *command], cwd=folder, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(done.stdout + done.stderr)


def snakemake(folder: Path, *arguments: str, cores: int = 1) -> None:
    call(folder, "snakemake", "-s", str(ROOT / "Snakefile"), *arguments, "--cores", str(cores))


def configure(folder: Path, **studies: dict) -> Path:
    folder.mkdir(exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump({"studies": studies}))
    return folder
