"""This checkout against release 1b2f14b, which is unpacked beside it and uses the same packages."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from harness import ROOT, Result, call, faster, side_by_side

RELEASE = "1b2f14b"
METHOD = ROOT / "src/noisyop/starter/my_method.py"


def _cold_runs(folder: Path, *arguments: str, rounds: int) -> list[float]:
    """The seconds that `noisyop ARGUMENTS` takes in an empty folder: ours, then the release's."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
    call(folder, "compileall", "-q", "src")

    def run(source: Path) -> None:
        with patch.dict(os.environ, PYTHONPATH=str(source / "src")):
            call(Path(tempfile.mkdtemp(dir=folder)), "noisyop", *arguments, "--cores", "2")

    return side_by_side(lambda: run(ROOT), lambda: run(folder), rounds=rounds)


def verdict(folder: Path) -> Iterator[Result]:
    times = _cold_runs(folder, "verify", f"{METHOD}:tikhonov", "--s", "1", "--t", "1", rounds=2)
    yield faster("a verdict on Tikhonov, s = t = 1", f"{RELEASE}, inconclusive", *times, 2)


def studies(folder: Path) -> Iterator[Result]:
    times = _cold_runs(folder, "run", "--configfile", str(folder / "config.yaml"), rounds=3)
    yield faster(f"the studies that {RELEASE} ships, cold", RELEASE, *times, 2)
