"""auto against the oracles of configs/panel.yaml, in memory and on few replicates.

    python benchmarks/panel.py [--replicates N] [--wavelet NAME]

An oracle picks its setting on the replicates that it is scored on, so few replicates favour it.
The weight of an l1 penalty is found by a scan and a descent, since trying them all is slow.
With --wavelet, the rival is auto itself, given the same observations in that basis.
"""

import argparse
import os
from collections.abc import Iterator
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd

from noisyop import Basis, Observation
from noisyop.estimators.auto import auto
from noisyop.noise.realization import NoiseRealization
from noisyop.observation import BAND_FACTOR, as_estimate
from noisyop.registry import discovery
from noisyop.solving.diagnostics import check_resolution
from noisyop.study.config import merge_layers, validate_config
from noisyop.study.resolve import resolve_studies
from noisyop.study.specs import Method, Study
from noisyop.study.truth import make_operator, make_signal
from noisyop.wavelets.basis import to_samples, to_wavelets

PERIODIZED = ["linear", "nonlinear2", "tikhonov"]
SCAN_STRIDE = 5


def problems(studies: list[Study], replicates: int) -> Iterator[tuple]:
    """The study, noise, truth and observations. An operator's signals share its factorizations."""
    for _, group in groupby(studies, key=lambda study: study.operator):
        first, *_ = members = list(group)
        basis = Basis.dyadic(first.resolution, first.d, first.wavelet)
        K = make_operator(first.operator, basis)
        draws = [NoiseRealization(first.seed, first.name, r, basis) for r in range(replicates)]
        for noise in first.noise:
            seen = [draw.observe(K, np.zeros(basis.size), *noise) for draw in draws]
            pure_noise = [observation.g for observation in seen]
            for study in members:
                f = basis.analyze(make_signal(study.signal, K)) / np.sqrt(basis.size)
                seen = [x.with_data(K.matvec(f) + g) for x, g in zip(seen, pure_noise, strict=True)]
                yield study, noise, f, seen


def squared_error(answer: object, basis: Basis, f: np.ndarray) -> float:
    found = as_estimate(answer, basis).coefficients
    return float(np.sum((found - f[: len(found)]) ** 2) + np.sum(f[len(found) :] ** 2))


def oracle(method: Method, observations: list[Observation], f: np.ndarray) -> list[float]:
    """The squared errors of the setting that is best on average."""
    function = partial(discovery.find("method", method.name).function, **method.parameters)
    settings = method.settings

    @cache
    def error(index: int, observation: Observation) -> float:
        return squared_error(function(observation, **settings[index]), observation.basis, f)

    def total(index: int) -> float:
        return sum(error(index, observation) for observation in observations)

    indices = range(len(settings))
    if "weight" in method.grid:
        best, last = min(indices[::SCAN_STRIDE], key=lambda i: error(i, observations[0])), None
        while best != last:
            best, last = min(indices[max(best - 1, 0) : best + 2], key=total), best
    else:
        best = min(indices, key=total)
    return [error(best, observation) for observation in observations]


def auto_in(wavelet: str, observation: Observation, f: np.ndarray) -> dict[str, float]:
    """The squared error and the band's coverage, when auto works in this basis."""
    old, new = observation.basis, Basis(observation.basis.shape, wavelet)
    if new != old:
        K = to_wavelets(to_samples(observation.K, old), new, new)
        g = new.analyze(old.synthesize(observation.g))
        observation = Observation(K, g, observation.delta, observation.epsilon, new)
    estimate = auto(observation)
    miss = new.synthesize(estimate.coefficients) - old.synthesize(f)
    inside, samples = np.abs(miss) <= BAND_FACTOR * estimate.sd, old.synthesize(f)
    peaks, edges = (np.argsort(-np.abs(x))[: len(f) // 10] for x in (samples, np.gradient(samples)))
    fit = SimpleNamespace(visible=estimate.visible, f=samples + miss)
    return {
        "auto": miss @ miss,
        "coverage": inside.mean(),
        "peaks": inside[peaks].mean(),
        "edges": inside[edges].mean(),
        "warned": any(check_resolution(fit)),
        "right": 9 * miss @ miss < f @ f and inside.mean() >= 0.8,
    }


def measure(studies: list[Study], replicates: int, wavelet: str | None) -> pd.DataFrame:
    """A row for each problem and replicate, with each method's squared error."""
    tables = []
    for study, noise, f, observations in problems(studies, replicates):
        table = pd.DataFrame([auto_in(study.wavelet, x, f) for x in observations])
        if wavelet:
            table[wavelet] = [auto_in(wavelet, x, f)["auto"] for x in observations]
        for label in () if wavelet else study.reference:
            table[label] = oracle(study.methods[label], observations, f)
        family, operator, signal = study.name.split(".")
        place = {"family": family, "operator": operator, "signal": signal, "delta": noise[0]}
        tables.append(table.assign(**place, replicate=range(replicates)))
    return pd.concat(tables).set_index([*place, "replicate"])


def ratios(table: pd.DataFrame, rivals: list[str]) -> pd.Series:
    """For each problem, auto's RMSE over the best rival's."""
    risks = table.groupby(["family", "operator", "signal", "delta"]).mean()
    return np.sqrt(risks["auto"] / risks[rivals].min(axis=1))


def summary(table: pd.DataFrame, rivals: list[str]) -> str:
    """The standard error is the jackknife's over replicates, for operators drawn independently."""
    each, replicates = ratios(table, rivals), table.index.unique("replicate")
    mean, error = np.exp(np.log(each).mean()), np.nan
    if len(replicates) > 1:
        left_out = (ratios(table.drop(r, level="replicate"), rivals) for r in replicates)
        logs = pd.concat([np.log(x).groupby("operator").mean() for x in left_out], axis=1)
        error = mean * np.sqrt((len(replicates) - 1) * logs.var(axis=1, ddof=0).sum()) / len(logs)
    worst = f"{each.max():.2f} ({', '.join(map(str, each.idxmax()[1:]))})"
    wins, least = (
        (each < 1).mean(),
        table["coverage"].groupby(["operator", "signal", "delta"]).mean().min(),
    )
    shares = *table[["coverage", "peaks", "edges"]].mean(), least
    coverage = " | ".join(f"{share:.0%}" for share in shares)
    return f"{len(each)} | {mean:.3f} ± {error:.3f} | {wins:.0%} | {worst} | {coverage}"


def report(table: pd.DataFrame, rivals: list[str]) -> None:
    coverages = "coverage | where f is largest | where it is steepest | least coverage"
    print(f"| | problems | geometric mean | auto wins | worst | {coverages} |\n" + "|---" * 9 + "|")
    for name, part in [("all", table), *table.groupby("family"), *table.groupby("signal")]:
        print(f"| {name} | {summary(part, rivals)} |")
    for subset in [[rival] for rival in rivals] + [PERIODIZED] if len(rivals) > 1 else []:
        print(f"| against {', '.join(subset)} | {summary(table, subset)} |")


def report_warnings(table: pd.DataFrame) -> None:
    """Each answer is counted singly."""
    print("| `hidden_detail` | answers | coverage | largest | steepest | below 80% | worst |")
    for warned, part in table.groupby("warned"):
        means = " | ".join(f"{x:.0%}" for x in part[["coverage", "peaks", "edges"]].mean())
        missing = f"{(part['coverage'] < 0.8).sum()} | {part['coverage'].min():.0%}"
        print(f"| {warned} | {len(part)} | {means} | {missing} |")
    print(f"It fires on {table.loc[table['right'], 'warned'].mean():.0%} of the right answers.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1)
    parser.add_argument("--wavelet")
    options = parser.parse_args()
    os.chdir(Path(__file__).parents[1])
    panel = resolve_studies(validate_config(merge_layers([Path("configs/panel.yaml")], {})))
    rivals = [options.wavelet] if options.wavelet else list(panel[0].reference)
    table = measure(panel, options.replicates, options.wavelet)
    # The sharp signals are kept apart from the five, which every operator meets.
    five = table.drop("sharp", level="family")
    report(five, rivals)
    report(table.loc[["sharp"]], rivals)
    report_warnings(five)
