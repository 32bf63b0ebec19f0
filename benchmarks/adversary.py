"""Searches for false verdicts, among plain methods that are drawn at random.

    python benchmarks/adversary.py [--seed N] [--methods N] [--budget S] [--processes N]

Each method gets the passes of `verify`. Its true exponent comes from the sequence model of
spectral_methods.py. The table is that of docs/rates.md, and every miss is listed before it.
"""

import argparse
import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import spectral_methods
from calibration import TOLERANCE, Trial, refined, table
from spectral_methods import RULES, SequenceModel

from noisyop import theory
from noisyop.verifying.refinement import DEFAULT_BUDGET

FILE = Path(spectral_methods.__file__)
GAPS = 0.04, 0.15  # between a wrong exponent and the claim
LARGEST_CONSTANT = 20
OPERATORS = {  # with their degrees. All but the last two have boundary conditions
    "integration": 1,
    "deriv2": 2,
    "brownian": 2,
    f"{FILE}:exponential_kernel": 2,
    "exponential_blur": 1,
    "convolution": None,
}
A_PRIORI = ("right", "smooths too much", "smooths too little", "saturated", "claims too little")


def draw(seed: int, index: int) -> tuple[str, float | None, dict]:
    """A family, the true exponent, and the study. None if the error depends on the grid."""
    rng = np.random.default_rng([seed, index])
    family = str(rng.choice(RULES) if index % 4 == 3 else rng.choice([*A_PRIORI, "right"]))
    while True:
        name = "convolution" if rng.random() < 0.4 else str(rng.choice(list(OPERATORS)))
        t = OPERATORS[name] or round(rng.uniform(0.75, 2), 2)
        model, claim = _draw_method(rng, family, t)
        exponent = model.exponent()
        gap = np.inf if exponent is None else abs(exponent - claim)
        if gap < TOLERANCE / 3 or gap >= GAPS[0]:  # no study can place one at the tolerance's edge
            break
    method = {"name": f"{FILE}:spectral", "claim": claim}
    method |= {key: x for key, x in vars(model).items() if key not in "st"}
    study = {
        "operator": {"name": name} | ({} if OPERATORS[name] else {"t": t}),
        "signal": {"name": "least_favourable", "s": model.s},
        "vary": str(rng.choice(["both", "both", "epsilon", "epsilon", "delta"])),
        "pilot": True,
        "methods": {"method": method},
    }
    return family, exponent, study


def _draw_method(rng, family: str, t: float) -> tuple[SequenceModel, float]:
    finite = [1.0, 1.0, 2.0, round(rng.uniform(1, 4), 2)]
    smooth = family in ("saturated", "quasi_optimality", "l_curve")
    qualification = [*finite, "showalter", "cut_off"][rng.integers(4 if smooth else 6)]
    saturation = np.inf if isinstance(qualification, str) else 2 * t * qualification
    s = rng.uniform(0.75, min(saturation, 3.5))
    if family == "saturated" or (family in RULES and rng.random() < 0.2):
        qualification, s = 1.0, 2 * t + rng.uniform(0.25, 1.5)
    s = round(s, 2)
    best, gap = theory.dense_exponent(s, t, 1), rng.uniform(*GAPS)
    if family in RULES:
        constants = {"discrepancy": [1.0, 1.0, 1.5], "lepski": [1.5, 2.0, 4.0]}.get(family, [1.0])
        return SequenceModel(s, t, family, qualification, float(rng.choice(constants))), best
    growth = {
        "smooths too much": (best - gap) / s,
        "smooths too little": (1 - best + gap) / (t + 0.5),
    }.get(family, best / s)
    constant = round(LARGEST_CONSTANT ** rng.uniform(-1, 1), 3)
    model = SequenceModel(s, t, "a_priori", qualification, constant, float(2 * t * growth))
    return model, best - gap * (family == "claims too little")


def trial(seed: int, budget: float, index: int) -> Trial:
    family, exponent, study = draw(seed, index)
    found = Trial(family, exponent, refined(seed, f"method{index}", study, budget))
    if not found.decided or found.covered is False:
        outcome = "WRONG" if found.wrong else "missed" if found.decided else "undecided"
        row, (method,) = found.row, study["methods"].values()
        limit = [x and round(x, 3) for x in (row.limit, row.limit_low, row.limit_high)]
        print(
            f"{index} {outcome}: {family}, {row.verdict}, {limit} {row.limiting} for",
            f"{exponent and round(exponent, 3)} and the claim {row.theory:.3f}.",
            f"{study['operator']['name'].rpartition(':')[2]}, s = {row.s}, t = {row.t},",
            f"{study['vary']}, {method['qualification']}, {method['constant']}. {row.advice[:90]}",
            flush=True,
        )
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=106, help="those below have been seen")
    parser.add_argument("--methods", type=int, default=200)
    parser.add_argument("--budget", type=float, default=DEFAULT_BUDGET)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    given = parser.parse_args()
    with ProcessPoolExecutor(given.processes) as pool:
        found = list(pool.map(partial(trial, given.seed, given.budget), range(given.methods)))
    print(table(found))
