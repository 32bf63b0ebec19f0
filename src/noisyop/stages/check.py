"""The ``check`` target: fails if a verdict is not the one that its study expects."""

import csv
from pathlib import Path
from typing import Any

from noisyop.errors import InputError


def run(spec: dict[str, Any], inputs: dict[str, list[Path]], outputs: list[Path]) -> None:
    with Path(spec["results"], "rates.csv").open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["expected"]]
    if not rows:
        raise InputError("no study expects a verdict, so nothing is checked. Add 'expect: match'.")
    surprises = [
        f"{row['study']}, {row['method']}: expected {row['expected']}, got {row['verdict']}. "
        + row["advice"]
        for row in rows
        if row["verdict"] not in row["expected"].split(" or ")
    ]
    if surprises:
        raise InputError(
            "\n".join([f"{len(surprises)} of {len(rows)} verdicts differ.", *surprises])
        )
    print(f"All {len(rows)} verdicts are as expected.")
