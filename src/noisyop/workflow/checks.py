"""What makes a finished run fail: a fault, or a verdict that its study does not expect."""

import csv
import shlex
from pathlib import Path

from noisyop.errors import InputError


def check_verdicts(rates: Path) -> None:
    with rates.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["expected"]]
    if not rows:
        raise InputError("no study expects a verdict, so nothing is checked. Add 'expect: match'.")
    surprises = [
        f"{row['study']}, {row['method']}: expected {row['expected']}, got {row['verdict']}. "
        + row["advice"]
        for row in rows
        if row["as_expected"] != "True"
    ]
    if surprises:
        raise InputError(
            "\n".join([f"{len(surprises)} of {len(rows)} verdicts differ.", *surprises])
        )
    print(f"All {len(rows)} verdicts are as expected.")


def check_faults(table: Path) -> None:
    folder = str(table.parent)
    option = "" if folder == "results" else f" --results {shlex.quote(folder)}"
    with table.open(encoding="utf-8", newline="") as file:
        faults = [
            f"Study {row['study']}, replicate {row['replicate']} ({row['count']} in all), "
            f"method {row['message']}\n  To reproduce: {row['reproduce']}{option}"
            for row in csv.DictReader(file)
            if row["kind"] == "fault"
        ]
    if faults:
        heading = f"a method has faults. All other results are in {folder}."
        raise InputError("\n".join([heading, *faults]))
