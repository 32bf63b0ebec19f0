"""Fails the run if a method had a fault, once the other methods' results are written."""

import csv
import shlex
from pathlib import Path
from typing import Any

from noisyop.errors import InputError


def run(spec: dict[str, Any], inputs: dict[str, list[Path]], outputs: list[Path]) -> None:
    folder = spec["results"]
    option = "" if folder == "results" else f" --results {shlex.quote(folder)}"
    with Path(folder, "faults.csv").open(encoding="utf-8", newline="") as file:
        faults = [
            f"Study {row['study']}, replicate {row['replicate']} ({row['count']} in all), "
            f"method {row['message']}\n  To reproduce: {row['reproduce']}{option}"
            for row in csv.DictReader(file)
            if row["kind"] == "fault"
        ]
    if faults:
        heading = f"a method has faults. All other results are in {folder}."
        raise InputError("\n".join([heading, *faults]))
