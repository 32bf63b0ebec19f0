"""How often a verdict is right, on methods whose exponents are known in closed form.

    python benchmarks/calibration.py [--seed N] [--settings N] [--plain | --given | --models]

Each setting draws s, t and 30 methods for the diagonal operator. With --plain it draws an operator,
the noise that falls, and 7 methods of the arrays K and g. Each method gets a planned study, which
is refined as `verify` does it, or with --given the same 21 noise levels. With --models a setting
has one method for each model, loss and logarithmic claim of known_models.py.
The tables are those of docs/rates.md.
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import closed_form
import known_models
import numpy as np
from in_memory import run_config

from noisyop import InputError, theory
from noisyop.rates.tables import RateRow
from noisyop.verifying.refinement import DEFAULT_BUDGET, Pass, confidence_of, refine

TOLERANCE = 0.03
CONSTANTS = 2.0 ** np.linspace(-3, 3, 13)
GAPS = TOLERANCE, 0.15  # a wrong exponent is off by an amount drawn evenly between these
MODEL_GAPS = 0.05, 0.15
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
# With --plain: each operator, with its degree unless that is drawn.
OPERATORS = [
    ("convolution", 0),
    ("integration", 1),
    ("deriv2", 2),
    ("convolution", 0),
    ("exponential_blur", 1),
]
LEANING = "leans on the grid"
LEANING_METHODS = [
    "invert_then_average",
    "lowest_quarter",
    "alpha_from_the_size",
    "alpha_from_size_and_noise",
]


@dataclass(frozen=True)
class Trial:
    family: str
    exponent: float | None  # the true one. None if the error depends on the grid
    row: RateRow

    @property
    def right(self) -> str:
        gap = (self.exponent or 0) - self.row.theory
        return "match" if abs(gap) <= self.row.tolerance else "faster" if gap > 0 else "slower"

    @property
    def decided(self) -> bool:
        """Whether it got the right verdict, or was told that it leans on the grid."""
        exposed = self.exponent is None and self.row.obstacle == "grid"
        return exposed or self.row.verdict == self.right

    @property
    def covered(self) -> bool | None:
        row = self.row
        if row.limit is None or self.exponent is None:
            return None
        return row.limit_low <= self.exponent <= row.limit_high

    @property
    def wrong(self) -> bool:
        flattered = self.row.not_slower and self.right == "slower"
        return flattered or self.row.verdict not in (self.right, "inconclusive")


def trials(
    seed: int, settings: int, *, given: bool = False, plain: bool = False, budget: float = 0
) -> Iterator[Trial]:
    rng = np.random.default_rng(seed)
    for index in range(settings):
        # Tikhonov saturates in every other setting.
        t = round(rng.uniform(0.75, 1.25) if index % 2 else rng.uniform(1, 2), 2)
        operator, signal, vary = {"name": "diagonal", "t": t}, "dense", "epsilon"
        if plain:
            name, own_t = OPERATORS[index % len(OPERATORS)]
            operator = {"name": name} if own_t else {"name": name, "t": t}
            t, signal = own_t or t, "source" if own_t else "spectral"
            vary = ("both", "both", "epsilon", "delta")[(index + index // 4) % 4]
        saturates = index % 2 and t < 2
        s = round(2 * t + rng.uniform(0.5, 1) if saturates else rng.uniform(0.75, 1.5 * t), 2)
        study = {"operator": operator, "signal": {"name": signal, "s": s}}
        study |= GIVEN if given else {"vary": vary, "pilot": True}
        for family, exponent, method in (_plain_methods if plain else _methods)(rng, s, t):
            alone = study | {"methods": {"method": method}}
            row = refined(seed, f"setting{index}", alone, 0 if given else budget)
            yield Trial(family, exponent, row)


def model_trials(seed: int, settings: int, budget: float) -> Iterator[Trial]:
    for index, kind in enumerate(known_models.KINDS * settings):
        exponent, study = known_models.draw(np.random.default_rng([seed, index]), kind, MODEL_GAPS)
        yield Trial(kind, exponent, refined(seed, f"model{index}", study, budget))


def refined(seed: int, name: str, study: dict, budget: float) -> RateRow:
    """The last row of the passes that `verify` would make."""
    rows = []

    def run(options, number) -> Pass | None:
        keys = study | options | {"confidence": confidence_of(number)}
        try:
            (summary,) = run_config({"seed": seed, "studies": {name: keys}})
        except InputError:
            if rows:
                return None
            raise
        rows.extend(summary.rates)
        spec, remedy = summary.study, advised(rows[-1])
        seconds = spec.replicates * np.nansum([row.seconds for row in summary.risk])
        return Pass.of(spec, remedy, seconds)

    refine(run, {}, budget)
    return rows[-1]


def advised(row: RateRow) -> dict:
    """The keys that the advice says to set, unless there is a verdict."""
    return json.loads(row.remedy) if row.remedy and row.verdict == "inconclusive" else {}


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


def _plain_methods(
    rng: np.random.Generator, s: float, t: float
) -> Iterator[tuple[str, float, dict]]:
    best, file = theory.dense_exponent(s, t, 1), Path(closed_form.__file__)
    filters = ["plain_tikhonov", "plain_iterated", "plain_cut_off"]
    for family in ("honest",) * 3 + (
        "claims too little",
        "level grows too slowly",
        "level grows too fast",
    ):
        name = filters.pop() if filters else str(rng.choice(["plain_tikhonov", "plain_iterated"]))
        gap, growth = rng.uniform(*GAPS), best / s
        if family == "level grows too fast":
            growth = (1 - best + gap) / (t + 0.5)
        elif family == "level grows too slowly":
            growth = (best - gap) / s
        method = {"name": f"{file}:{name}", "growth": growth, "scale": float(rng.choice(CONSTANTS))}
        if family == "claims too little":
            method["claim"] = best - gap
        saturated = name == "plain_tikhonov" and s > 2 * t and family == "honest"
        exponent = closed_form.exponent(name, growth, s, t)
        yield "saturated Tikhonov" if saturated else family, exponent, method
    yield LEANING, None, {"name": f"{file}:{rng.choice(LEANING_METHODS)}"}


def table(found: list[Trial]) -> str:
    lines = [
        "| methods | count | right | `inconclusive` | wrong | covered | median half-width |",
        "|---|---|---|---|---|---|---|",
    ]
    groups = {x.family: [y for y in found if y.family == x.family] for x in found}
    for name, group in [*sorted(groups.items()), ("all", found)]:
        fitted = [x for x in group if x.covered is not None]
        cells = [
            name,
            len(group),
            f"{np.mean([x.decided for x in group]):.0%}",
            f"{np.mean([not (x.decided or x.wrong) for x in group]):.0%}",
            sum(x.wrong for x in group),
            f"{np.mean([x.covered for x in fitted]):.1%}" if fitted else "",
            f"{np.median([x.row.limit_high - x.row.limit_low for x in fitted]) / 2:.3f}"
            if fitted
            else "",
        ]
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2, help="0 and 1 were used in design")
    parser.add_argument("--settings", type=int, default=8)
    parser.add_argument("--given", action="store_true")
    parser.add_argument("--plain", action="store_true")
    parser.add_argument("--budget", type=float, default=DEFAULT_BUDGET)
    parser.add_argument("--models", action="store_true")
    options = vars(parser.parse_args())
    if options.pop("models"):
        print(table(list(model_trials(options["seed"], options["settings"], options["budget"]))))
    else:
        print(table(list(trials(**options))))
