"""How often each warning of ``solve`` fires on a right answer, and a wrong answer has none.

    python benchmarks/alarms.py [SEED]

An answer is right if its error is under a third of f and its band covers 80% of the samples. It is
wrong if the band covers less. Each problem is solved as it is, and with one fault planted.
"""

import sys
from itertools import cycle, product

import numpy as np
import pandas as pd
from noise import BASIS, OPERATORS, SIGNALS
from scipy.ndimage import gaussian_filter1d

import noisyop
from noisyop.registry import discovery
from noisyop.wavelets.basis import to_samples

KINDS = "noise_guessed noise_contradicted misfit outlier hidden_detail negative origin edges"
LAGS = np.arange(-15, 16)
KERNELS = [np.exp(-0.5 * (LAGS / 3) ** 2) / 7.5, 1 / (1 + (LAGS / 2) ** 2) / 5.8]
FAULTS = ["understated noise", "a glitch", "smoothed noise", "a wrong K", "f below 0"]


def problems():
    """K with the options that describe it, f and the exact data. A kernel's scene is cut off."""
    for signal in SIGNALS:
        f = discovery.find("signal", signal).function(BASIS)
        for name in OPERATORS.split():
            K = to_samples(discovery.find("operator", name).function(BASIS).block(8), BASIS)
            yield K, {}, f, K @ f
        for kernel, origin in product(KERNELS, (None, 15)):
            options = {"kernel": "centred", "origin": origin}
            yield kernel, options, f[15:-15], np.convolve(f, kernel, "valid")


def plant(fault, K, options, f, exact, noise):
    """The arguments of ``solve``, and the true f."""
    sd, g = noise.std(), exact + noise
    options = options | {"delta": 0, "epsilon": sd}
    match fault:
        case "understated noise":
            options["epsilon"] = sd / 4
        case "a glitch":
            g[len(g) // 3] += 30 * sd
        case "smoothed noise":
            g = exact + 2.3 * gaussian_filter1d(noise, 1.5)
        case "a wrong K":
            K = np.roll(K, 4, axis=0)
        case "f below 0":
            f, g, options["nonnegative"] = -f, -g, True
        case "unstated noise":
            options |= {"delta": None, "epsilon": None}
    return K, g, options, f


def trials(rng):
    faults = cycle(FAULTS)
    for (K, options, f, exact), level in product(problems(), (3e-2, 3e-3)):
        noise = level * exact.std() * rng.standard_normal(len(exact))
        for fault in ("none", "unstated noise", next(faults)):
            given, g, arguments, truth = plant(fault, K, options, f, exact, noise)
            result = noisyop.solve(given, g, **arguments)
            covered = np.mean((result.lower <= truth) & (truth <= result.upper)) >= 0.8
            close = np.linalg.norm(result.f - truth) < np.linalg.norm(truth) / 3
            fired = {kind: any(x.kind == kind for x in result.warnings) for kind in KINDS.split()}
            yield {"fault": fault, "right": covered and close, "wrong": not covered, **fired}


def report(table):
    right, wrong = table[table["right"] & ~table["fault"].isin(FAULTS)], table[table["wrong"]]
    print(f"| kind | of {len(right)} right answers | of {len(wrong)} wrong ones |\n|---|---|---|")
    for kind in KINDS.split():
        print(f"| `{kind}` | {right[kind].mean():.1%} | {wrong[kind].mean():.0%} |")
    table = table.assign(silent=table["wrong"] & ~table[KINDS.split()].any(axis=1))
    print("\n| fault | solves | wrong | wrong, with no warning |\n|---|---|---|---|")
    for fault, part in table.groupby("fault", sort=False):
        print(f"| {fault} | {len(part)} | {part['wrong'].sum()} | {part['silent'].sum()} |")


if __name__ == "__main__":
    report(pd.DataFrame(trials(np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0))))
