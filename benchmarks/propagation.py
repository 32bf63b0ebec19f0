"""Whether the 95% intervals of ``functional`` cover.

python benchmarks/propagation.py [--replicates N]
"""

import argparse
import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import spectra

import noisyop

WEIGHTS = {
    "total": [np.ones(spectra.N)],
    "moments": [spectra.X, spectra.X**2],
    "quarters": [spectra.box(x, x + 0.25) for x in (0, 0.25, 0.5, 0.75)],
}
MEMORY = 0.8  # the correlation of neighbouring data, where they have any


def solved(operator, signal, noise, seed, nonnegative):
    """The solution and the truth, or None for counts under an operator with negative entries."""
    if noise == "counts" and spectra.OPERATORS[operator]().min() < 0:
        return None
    if noise != "correlated":
        case = spectra.draw(operator, signal, noise, seed)
        return noisyop.solve(*case[:4], nonnegative=nonnegative), case.f
    case = spectra.draw(operator, signal, "high", seed)
    rows, exact = np.arange(len(case.g)), case.K @ case.f
    correlation = MEMORY ** np.abs(rows[:, None] - rows)
    g = exact + np.linalg.cholesky(correlation) @ (case.g - exact)
    covariance = case.epsilon**2 * correlation
    return noisyop.solve(case.K, g, 0, covariance=covariance, nonnegative=nonnegative), case.f


def covers(result, f, weights):
    value, sd = result.functional(weights)
    return abs(value - weights @ f) <= 1.96 * sd


def coverage(replicates):
    print(f"| f | noise | solves | {' | '.join(WEIGHTS)} | all |\n" + "|---" * 7 + "|")
    for nonnegative in (False, True):
        seeds = range(replicates * (1 if nonnegative else 3))  # a free solve is much quicker
        for noise in (*spectra.NOISES, "counts", "correlated"):
            tries = (solved(*x, noise, k, nonnegative) for x in spectra.HELD_OUT for k in seeds)
            runs = list(filter(None, tries))
            hits = [[covers(*run, w) for run in runs for w in ws] for ws in WEIGHTS.values()]
            cells = " | ".join(f"{np.mean(x):.1%}" for x in (*hits, np.concatenate(hits)))
            print(f"| {'>= 0' if nonnegative else 'free'} | {noise} | {len(runs)} | {cells} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1)
    coverage(parser.parse_args().replicates)
