"""`auto` on problems that are drawn at random: operators, signals and noise.

    python benchmarks/unseen.py [--seed N] [--count N] [--unstated] [--nonnegative] [--save FILE]

Seeds up to 102 and the families of `DESIGN` had a part in the design. `--against FILE` compares
with the answers that another version saved. The table is that of docs/auto.md.
"""

import argparse
import os
import pickle
import time
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.stats import gmean

import noisyop

OPERATORS = "gaussian lorentzian tail abel varying uneven laplace".split()  # noqa: SIM905


def operator(name, n, rng, error=0.0):
    """Its largest row sum is 1. ``error`` is the share by which its width is wrong."""
    x, width = np.arange(n), rng.uniform(1.5, 5) * (1 + error)
    rows = np.sort(rng.uniform(0, n - 1, 3 * n // 2)) if name == "uneven" else x
    lag = (rows[:, None] - x) / width
    K = {
        "lorentzian": lambda: 1 / (1 + lag**2),
        "tail": lambda: (lag >= 0) * np.exp(-np.abs(lag) / 3) * (1 - np.exp(-np.abs(lag) - 0.2)),
        "abel": lambda: (lag >= 0) * (np.abs(lag) * width + 0.5) ** (-0.5 - error),
        "varying": lambda: np.exp(-((lag / (0.5 + x / n)) ** 2) / 2) / (0.5 + x / n),
        "laplace": lambda: np.exp(-np.exp(lag.clip(max=500) / 3)),
    }.get(name, lambda: np.exp(-(lag**2) / 2))()
    return K / K.sum(axis=1).max()


class Signals:
    """Each family gives f, and marks the samples at its peaks and jumps."""

    def __init__(self, n, rng):
        self.n, self.rng, self.x, self.marks = n, rng, np.arange(n), np.zeros(n, bool)

    def _offsets(self, most=6, *, whole=False):
        count = self.rng.integers(2, most + 1)
        places = self.rng.choice(np.arange(0.08, 0.93, 0.04), count, replace=False) * self.n
        places = places + self.rng.uniform(-2, 2, count)
        places = places.round() if whole else places
        self.marks[places.round().astype(int)] = True
        return self.x - places[:, None]

    def _sum(self, rows, *, signed=False):
        signs = self.rng.choice([-1, 1], len(rows)) if signed else 1
        return signs * self.rng.uniform(0.3, 1, len(rows)) @ rows

    def _widths(self, offsets, low, high):
        return offsets / np.exp(self.rng.uniform(np.log(low), np.log(high), (len(offsets), 1)))

    def smooth(self):
        wave = gaussian_filter1d(self.rng.normal(size=3 * self.n), self.n / self.rng.uniform(8, 30))
        wave = wave[self.n : 2 * self.n]
        return (wave - wave.min()) / np.ptp(wave) + 0.1

    def rough(self):
        walk = np.cumsum(self.rng.normal(size=self.n))
        return (walk - walk.min()) / np.ptp(walk)

    def chirp(self):
        x = self.x / self.n
        return (1 + np.sin(self.rng.uniform(30, 90) * x**2)) * np.sin(np.pi * x)

    def decay(self):
        return (1 + self.x / self.rng.uniform(4, 20)) ** -self.rng.uniform(2, 5)

    def steps(self):
        f = self._sum(self._offsets(8, whole=True) >= 0, signed=True)
        return f - f.min()

    def kinks(self):
        knots = np.sort(-self._offsets()[:, 0])
        return np.interp(self.x, [0, *knots, self.n], [0, *self.rng.random(len(knots)), 0])

    def spikes(self):
        return self._sum(self._offsets(whole=True) == 0)

    def lines(self):
        return self._sum(np.exp(-(self._widths(self._offsets(), 0.6, 5) ** 2) / 2))

    def lorentzians(self):
        return self._sum(1 / (1 + self._widths(self._offsets(), 1, 5) ** 2))

    def jumps_on_a_wave(self):
        return self.steps() + self.rng.uniform(0.3, 2) * self.smooth()

    def spikes_on_a_drift(self):
        between = self._sum((1 - np.abs(self._offsets())).clip(0))
        return between + 10 ** self.rng.uniform(-2, -0.5) * self.smooth()

    def lines_on_a_baseline(self):
        return self.lines() + 10 ** self.rng.uniform(-1, 0) * self.smooth()

    def skewed_peaks(self):
        u = self._widths(self._offsets(4), 1.5, 5).clip(-20)
        return self._sum(np.exp(1 - u - np.exp(-u)))

    def domes(self):
        return self._sum((1 - self._widths(self._offsets(3), 5, 20) ** 2).clip(0) ** 0.5)

    def onsets(self):
        u = self._widths(self._offsets(3, whole=True), 8, 40)
        return self._sum((u >= 0) * np.exp(-np.abs(u)))

    def edges_and_lines(self):
        edges = self._sum(1 + np.tanh(self._widths(self._offsets(3), 0.5, 3))) / 2
        return edges + self.lorentzians() + 0.3 * self.smooth()

    def voigt_lines(self):
        squares, share = self._widths(self._offsets(), 1.5, 6) ** 2, self.rng.uniform(0.2, 0.8)
        return self._sum(share / (1 + squares) + (1 - share) * np.exp2(-squares))

    def plateaus(self):
        return self._sum(np.exp(-(self._widths(self._offsets(3), 5, 20) ** 6))) + self.x / self.n

    def ringing(self):
        u = self._widths(self._offsets(3), 4, 12).clip(0)
        return 0.5 + self._sum(np.sin(u) * np.exp(-u / 5)) / 2

    def sawtooth(self):
        u = self._widths(self._offsets(4, whole=True), 10, 40)
        return self._sum((u <= 0) * (1 + u).clip(0))

    def absorption_lines(self):
        depth = self._sum(1 / np.cosh(self._widths(self._offsets(), 1, 4).clip(-50, 50)))
        return (1 + self.smooth()) * np.exp(-depth)

    def tailing_peaks(self):
        tail = np.exp(-self.x / self.rng.uniform(2, 8))
        return np.convolve(self.lines(), tail / tail.sum())[: self.n] + 0.1 * self.x / self.n

    def relaxing_steps(self):
        u = self._widths(self._offsets(4), 1, 10).clip(0)
        f = self._sum(1 - np.exp(-u), signed=True)
        return f - f.min() + 0.2 * self.smooth()

    def spikes_on_steps(self):
        return self.spikes() + 0.3 * self.steps()

    def fano_lines(self):
        u, q = self._widths(self._offsets(3), 1.5, 6), self.rng.uniform(1, 4)
        return 0.2 + self._sum((q + u) ** 2 / (1 + u**2)) / (1 + q**2)

    def doublets_on_edges(self):
        u, apart = self._widths(self._offsets(3), 1.5, 4), self.rng.uniform(3, 6)
        lines = self._sum(np.exp(-(u**2) / 2) + np.exp(-((u - apart) ** 2) / 2) / 2)
        return lines + 0.3 * lines.cumsum() / lines.sum()

    def cusps(self):
        return self._sum(np.exp(-np.abs(self._widths(self._offsets(4), 3, 15)))) + self.smooth() / 5

    def wave_packets(self):
        u = self._widths(self._offsets(2), 8, 20)
        return 1 + self._sum(np.exp(-(u**2) / 2) * np.cos(self.rng.uniform(2, 4) * u)) / 2


DESIGN = [name for name in vars(Signals) if name[0] != "_"][:24]
HELD_OUT = [name for name in vars(Signals) if name[0] != "_"][24:]
MIXED = "jumps_on_a_wave", "spikes_on_a_drift", "lines_on_a_baseline", "edges_and_lines"


class Problem(NamedTuple):
    K: np.ndarray
    g: np.ndarray
    delta: float
    epsilon: float
    f: np.ndarray
    marks: np.ndarray


def draw(family, index, seed):
    """A quarter of the operators are noisy, and an eighth have a width that is wrong by 0.2%."""
    number = [*DESIGN, *HELD_OUT].index(family)
    rng, name = np.random.default_rng([seed, number, index]), OPERATORS[index % len(OPERATORS)]
    n, state, flaw = int(rng.choice([128, 200, 256])), rng.integers(2**32), rng.random()
    signals = Signals(n, rng)
    f = getattr(signals, family)()
    true, K = (
        operator(name, n, np.random.default_rng(state), x) for x in (0, 0.002 * (flaw > 0.875))
    )
    epsilon = np.abs(true @ f).max() * 10 ** rng.uniform(-3.3, -1.8)
    delta = epsilon / np.linalg.norm(f) * rng.uniform(0.5, 2) * (flaw < 0.25)
    g = true @ f + epsilon * rng.standard_normal(len(K))
    return Problem(K + delta * rng.standard_normal(K.shape), g, delta, epsilon, f, signals.marks)


def oracle_error(problem):
    """The least of Tikhonov's method on differences of the orders 0 to 3, and total variation."""
    K, g, f = problem.K, problem.g, problem.f
    gram, pull, errors = K.T @ K, K.T @ g, []
    for order in range(4):
        D = np.diff(np.eye(len(f)), order, axis=0)
        for alpha in np.logspace(-9, 5, 29):
            errors.append(np.linalg.solve(gram + alpha * D.T @ D, pull) - f)
    for D in np.eye(len(f)), np.diff(np.eye(len(f)), axis=0):  # l1, by reweighted least squares
        estimate = np.linalg.solve(gram + 1e-3 * np.eye(len(f)), pull)
        for weight in problem.epsilon * np.logspace(-3, 1, 9):
            for _ in range(12):
                penalty = D.T * (weight / np.hypot(D @ estimate, 1e-5)) @ D
                estimate = np.linalg.solve(gram + penalty, pull)
            errors.append(estimate - f)
    return np.linalg.norm(errors, axis=1).min() / np.linalg.norm(f)


def measure(problem, *, unstated=False, oracle=False, **options):
    levels = () if unstated else (problem.delta, problem.epsilon)
    start = time.process_time()
    result = noisyop.solve(problem.K, problem.g, *levels, **options)
    f, inside = problem.f, (result.lower <= problem.f) & (problem.f <= result.upper)
    seconds, error = time.process_time() - start, np.linalg.norm(result.f - f)
    width, misses = result.upper - result.lower, np.maximum(result.lower - f, f - result.upper)
    return {
        "error": error / np.linalg.norm(f),
        "covered": inside.mean(),
        "marks": inside[problem.marks],
        "width": np.linalg.norm(width) / 3.92 / error,
        "score": np.mean(width + 40 * misses.clip(0)),  # Gneiting and Raftery's interval score
        "warnings": [str(x.kind) for x in result.warnings],
        "seconds": seconds,
        "oracle": oracle_error(problem) if oracle else np.nan,
    }


def table(found, against):
    lines = [
        "| signals | error over the oracle's | worst | covered | at peaks and jumps | width |"
        + " error, score and time over the other's | worst |" * bool(against)
    ]
    lines.append("|---" * (lines[0].count("|") - 1) + "|")
    groups = {key[0]: [x for x in found if x[0] == key[0]] for key in found}
    groups |= {"mixed": [x for x in found if x[0] in MIXED], "all": list(found)}
    groups["held out"] = [x for x in found if x[0] in HELD_OUT]
    for name, keys in ((name, keys) for name, keys in groups.items() if keys):
        rows = [found[key] for key in keys]
        quiet = [x for x in rows if not x["warnings"]] or rows
        marks = np.concatenate([x["marks"] for x in quiet])
        ratios = [x["error"] / x["oracle"] for x in rows]
        cells = [name.replace("_", " "), f"{gmean(ratios):.2f}", f"{max(ratios):.1f}"]
        cells += [f"{np.mean([x['covered'] for x in quiet]):.0%}"]
        cells += [f"{marks.mean():.0%}" if len(marks) else ""]
        cells += [f"{np.median([x['width'] for x in rows]):.1f}"]
        if against:
            over = [
                [found[k][x] / against[k][x] for k in keys] for x in ("error", "score", "seconds")
            ]
            cells += [", ".join(f"{gmean(x):.2f}" for x in over), f"{max(over[0]):.1f}"]
        lines.append(f"| {' | '.join(cells)} |")
    right = [x for x in found.values() if x["covered"] >= 0.8 and x["error"] < 1 / 3]
    missed = [x for x in found.values() if x["covered"] < 0.8]
    for name, rows in ("right answers", right), ("answers whose band misses", missed):
        lines.append(
            f"\n{sum(bool(x['warnings']) for x in rows)} of {len(rows)} {name} are warned."
        )
    return "\n".join(lines)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=103)
    parser.add_argument("--count", type=int, default=len(OPERATORS), help="of each family")
    parser.add_argument("--unstated", action="store_true")
    parser.add_argument("--nonnegative", action="store_true")
    parser.add_argument("--save", type=Path)
    parser.add_argument("--against", type=Path)
    given = parser.parse_args()
    other = pickle.loads(given.against.read_bytes()) if given.against else {}
    options = {"unstated": given.unstated, "nonnegative": given.nonnegative, "oracle": not other}
    found = {
        (family, index): measure(draw(family, index, given.seed), **options)
        for family in DESIGN + HELD_OUT * (given.seed > 102)
        for index in range(given.count)
    }
    for key in other.keys() & found.keys():
        found[key]["oracle"] = other[key]["oracle"]
    if given.save:
        given.save.write_bytes(pickle.dumps(found))
    print(table(found, other))
