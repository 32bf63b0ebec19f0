"""Whether planned studies recover the paper's exponents, on fixed and on random settings.

    python benchmarks/planned.py [--rows N] [--seed N] [--long]

A row is one method in one setting. It counts if the hypotheses of its theorem hold, and is a hit if
its verdict is `match` with the slope within 0.01. Settings are drawn until N rows count.
Nonlinear II takes a minute on an image, and runs there only with --long.
"""

import argparse
import random
from collections.abc import Iterator
from itertools import chain

from in_memory import run_study

from noisyop.rates.tables import RateRow
from noisyop.study.config import validate_config
from noisyop.study.resolve import resolve_studies
from noisyop.study.specs import Study

CLOSE = 0.01
# s, p, t, d
FIXED = [(0.75, 2, 0.5, 1), (1.5, 2, 1, 1), (2.5, 2, 1.5, 1), (1, 2, 1.5, 1), (3, 2, 1, 1)]
FIXED += [(1.2, 1, 1.5, 1)]


def drawn(seed: int) -> Iterator[tuple[float, float, float, int]]:
    """In turn: six dense settings, two of them for images, and a sparse one."""
    rng = random.Random(seed)

    def between(low: float, high: float) -> float:
        return round(rng.uniform(low, high), 2)

    while True:
        for d in (1, 2, 1) * 2:
            yield between(0.6 * d, 3.5), 2, between(0.4, 2.5), d
        t = between(1, 2.5)
        yield between(1.1, t + 0.5), 1, t, 1


def plan(s: float, p: float, t: float, d: int, seed: int, *, long: bool) -> Study:
    study = {
        "operator": {"name": "convolution", "t": t},
        "signal": {"name": "dense", "s": s} if p == 2 else {"name": "sparse", "s": s, "p": p},
        "d": d,
        "methods": ["linear", "nonlinear1", "nonlinear2"][: 3 if long or d == 1 else 2],
    }
    name = f"s{s}p{p}t{t}d{d}".replace(".", "_")  # it seeds the draws
    return resolve_studies(validate_config({"seed": seed, "studies": {name: study}}))[0]


def miss(row: RateRow) -> float:
    return float("inf") if row.slope is None or row.theory is None else row.slope - row.theory


def report(rows: list[RateRow]) -> None:
    counted = [row for row in rows if not row.unmet]
    hits = sum(row.verdict == "match" and abs(miss(row)) <= CLOSE for row in counted)
    wrong = sum(row.verdict in ("faster", "slower") for row in counted)
    misses = sorted(abs(miss(row)) for row in counted)
    print(
        f"\n{hits} of {len(counted)} rows match within {CLOSE} ({hits / len(counted):.0%}), and "
        f"{wrong} have a wrong verdict. The slope is off by {misses[len(misses) // 2]:.4f} in the "
        f"median, and {misses[-1]:.4f} at worst. {len(rows) - len(counted)} more rows lie outside "
        "their theorem's hypotheses."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--long", action="store_true")
    options = parser.parse_args()
    rows: list[RateRow] = []
    print(
        "| s | p | t | d | method | theory | slope - theory | verdict | unmet |\n"
        + "|---" * 9
        + "|"
    )
    for setting in chain(FIXED, drawn(options.seed)):
        for row in run_study(plan(*setting, options.seed, long=options.long)).rates:
            cells = *setting, row.method, f"{row.theory:.3f}", f"{miss(row):+.4f}", row.verdict
            print("|", *(f"{cell} |" for cell in (*cells, row.unmet)), flush=True)
            rows.append(row)
        if sum(not row.unmet for row in rows) >= options.rows:
            break
    report(rows)
