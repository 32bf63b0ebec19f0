"""How often a verdict is right, on methods whose exponents are known in closed form.

    python benchmarks/calibration.py [--seed N] [--settings N] [--given] [--follow]

Each setting draws s, t and 30 methods, and runs them as a planned study, or with --given on the
same 21 noise levels. With --follow, an inconclusive method runs once more as its advice says.
The tables are those of docs/rates.md.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import closed_form
import numpy as np
import yaml
from in_memory import run_config

from noisyop import theory
from noisyop.rates.tables import RateRow

TOLERANCE = 0.03
CONSTANTS = 2.0 ** np.linspace(-3, 3, 13)
GAPS = TOLERANCE, 0.15  # a wrong exponent is off by an amount drawn evenly between these
GIVEN = {
    "noise": {"delta": 0, "epsilon": {"from": 1e-2, "to": 1e-7, "points": 21}},
    "resolution": 16,
    "max_level": 10,
    "replicates": 12,
}
# What goes wrong, the methods that it is tried with, and how many of each a setting has.
FAMILIES = {
    "honest": {"projection": 4, "cut_off": 2, "tikhonov": 2},
    "claims too little": {"projection": 2, "cut_off": 1},
    "level grows too slowly": {"projection": 4, "cut_off": 2},
    "level grows too fast": {"projection": 4, "cut_off": 2},
    "wrong power": {"tikhonov": 2, "threshold": 2},
    "saturated Tikhonov": {"tikhonov": 3},
}


@dataclass(frozen=True)
class Trial:
    family: str
    exponent: float  # the true one
    row: RateRow

    @property
    def right(self) -> str:
        gap = self.exponent - self.row.theory
        return "match" if abs(gap) <= TOLERANCE else "faster" if gap > 0 else "slower"

    @property
    def covered(self) -> bool | None:
        row = self.row
        return None if row.limit is None else row.limit_low <= self.exponent <= row.limit_high

    @property
    def wrong(self) -> bool:
        flattered = self.row.not_slower and self.right == "slower"
        return flattered or self.row.verdict not in (self.right, "inconclusive")


def trials(seed: int, settings: int, *, given: bool, follow: bool = False) -> Iterator[Trial]:
    rng = np.random.default_rng(seed)
    for index in range(settings):
        # Tikhonov saturates in every other setting.
        t = round(rng.uniform(0.75, 1.25) if index % 2 else rng.uniform(1, 2), 2)
        s = round(2 * t + rng.uniform(0.5, 1) if index % 2 else rng.uniform(0.75, 1.5 * t), 2)
        drawn = dict(enumerate(_methods(rng, s, t)))
        study = {
            "operator": {"name": "diagonal", "t": t},
            "signal": {"name": "dense", "s": s},
            "methods": {f"m{number}": method for number, (_, _, method) in drawn.items()},
        } | (GIVEN if given else {"vary": "epsilon"})
        (summary,) = run_config({"seed": seed, "studies": {f"setting{index}": study}})
        for row in summary.rates:
            family, exponent, method = drawn[int(row.method[1:])]
            if follow and row.verdict == "inconclusive":
                again = study | advised(row.advice) | {"methods": {row.method: method}}
                (row,) = run_config({"seed": seed, "studies": {row.study: again}})[0].rates
            yield Trial(family, exponent, row)


def advised(advice: str) -> dict:
    """The keys that the advice says to set, read as a user would copy them."""
    _, found, keys = advice.rpartition(" Set ")
    return yaml.safe_load(f"{{{keys.removesuffix('.')}}}") if found else {}


def _methods(rng: np.random.Generator, s: float, t: float) -> Iterator[tuple[str, float, dict]]:
    best = theory.dense_exponent(s, t, 1)
    for family, counts in FAMILIES.items():
        for name in (name for name, count in counts.items() for _ in range(count)):
            gap, c = rng.uniform(*GAPS), float(rng.choice(CONSTANTS))
            too_fast = name == "tikhonov" and rng.random() < 0.5
            growth = best / s
            if family == "level grows too fast" or (family == "wrong power" and too_fast):
                growth = (1 - best + gap) / (t + 0.5)
            elif family in ("level grows too slowly", "wrong power"):
                growth = (best - gap) / s
            method = {"name": f"{Path(closed_form.__file__)}:{name}", "growth": growth, "c": c}
            if family == "claims too little":
                method["claim"] = best - gap
            untouched = name == "tikhonov" and family != "wrong power"
            kind = ("saturated Tikhonov" if s > 2 * t else "honest") if untouched else family
            yield kind, closed_form.exponent(name, growth, s, t), method


def table(found: list[Trial]) -> str:
    lines = [
        "| methods | count | right | `inconclusive` | wrong | covered | median half-width |",
        "|---|---|---|---|---|---|---|",
    ]
    groups = {family: [x for x in found if x.family == family] for family in FAMILIES}
    for name, group in (groups | {"all": found}).items():
        if not (fitted := [x for x in group if x.covered is not None]):
            continue
        cells = [
            name,
            len(group),
            f"{np.mean([x.row.verdict == x.right for x in group]):.0%}",
            f"{np.mean([x.row.verdict == 'inconclusive' for x in group]):.0%}",
            sum(x.wrong for x in group),
            f"{np.mean([x.covered for x in fitted]):.1%}",
            f"{np.median([x.row.limit_high - x.row.limit_low for x in fitted]) / 2:.3f}",
        ]
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2, help="0 and 1 were used in design")
    parser.add_argument("--settings", type=int, default=8)
    parser.add_argument("--given", action="store_true")
    parser.add_argument("--follow", action="store_true")
    print(table(list(trials(**vars(parser.parse_args())))))
