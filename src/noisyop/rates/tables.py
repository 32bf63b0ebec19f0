"""The tables of a run. A field of a row is a column, and docs/formats.md explains each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from noisyop.study.specs import Study

_CELL = ["study", "method", "delta", "epsilon"]
_PAPER = "method published rmse rmse_min rmse_max rmse_se replicates failures oracle setting"
_LEADERBOARD = "group method oracle problems ratio ratio_se worst coverage coverage_min"
_FAULTS = "study method kind count replicate delta epsilon message reproduce"
_REPORT_ONLY = {"rmse_min", "rmse_max", "seconds", "published", "log_factor"}


@dataclass(frozen=True, kw_only=True)
class OperatorRow:
    study: str
    operator: str
    t: float | None
    t_measured: float | None
    mapping_constant: float | None
    density: float
    warning: str


@dataclass(frozen=True, kw_only=True)
class CellRow:
    """One method at one noise level."""

    study: str
    method: str
    delta: float
    epsilon: float


@dataclass(frozen=True, kw_only=True)
class RiskRow(CellRow):
    replicates: int
    failures: int
    rmse: float
    rmse_se: float
    rmse_min: float  # over the shifts
    rmse_max: float
    oracle: bool
    setting: str
    level: float
    coverage: float
    samples: int | None
    excluded: str
    seconds: float
    published: float | None
    bias_squared: float
    bias_squared_se: float
    variance: float
    variance_se: float
    bias_excluded: str
    variance_excluded: str
    lower_bound: float | None = None
    signal: str = ""  # of a ball, the one that was worst


@dataclass(frozen=True, kw_only=True)
class ComparisonRow(CellRow):
    reference: str
    ratio: float
    ratio_se: float


@dataclass(frozen=True, kw_only=True)
class RateRow:
    study: str
    method: str
    s: float | None
    p: float
    t: float | None
    d: int
    regime: str
    theory: float | None
    slope: float | None
    slope_low: float | None
    slope_high: float | None
    verdict: str
    abscissa: str
    log_factor: bool
    points: int
    tolerance: float
    oracle: bool
    expected: str
    advice: str
    bias_slope: float | None
    bias_low: float | None
    bias_high: float | None
    variance_slope: float | None
    variance_low: float | None
    variance_high: float | None
    limit: float | None
    limit_low: float | None
    limit_high: float | None
    limiting: str
    not_slower: bool
    as_expected: bool | None  # None where nothing is expected
    theorem: str
    hypotheses: str
    unmet: str
    s_measured: float | None
    ball: str
    scope: str
    bound_slope: float | None = None
    bound_ratio: float | None = None
    bound_remark: str = ""


@dataclass(frozen=True)
class HypothesisRow:
    study: str
    method: str
    hypothesis: str
    holds: bool | None  # None where it cannot be checked
    detail: str


@dataclass(frozen=True, kw_only=True)
class FaultRow(CellRow):
    kind: str
    count: int
    replicate: int
    message: str
    reproduce: str


@dataclass(frozen=True, kw_only=True)
class Summary:
    study: Study
    operators: list[OperatorRow]
    risk: list[RiskRow]
    rates: list[RateRow]
    hypotheses: list[HypothesisRow]
    faults: list[FaultRow]
    comparison: list[ComparisonRow]
    log_ratio_variance: dict[str, float]  # of each method's summed log ratios, which share draws
    floor: float  # the RMSE that the part of f beyond the grid would add
    files: dict[str, Any] = field(default_factory=dict)  # as studies.json lists them


def _columns(row: Any) -> list[str]:
    return [each.name for each in fields(row) if each.name not in _REPORT_ONLY]


COLUMNS = {
    "risk": _columns(RiskRow),
    "rates": _columns(RateRow),
    "operators": _columns(OperatorRow),
    "comparison": _columns(ComparisonRow),
    "timing": [*_CELL, "seconds"],
    "paper": _PAPER.split(),
    "leaderboard": _LEADERBOARD.split(),
    "faults": _FAULTS.split(),
}


def gather_tables(summaries: Sequence[Summary]) -> dict[str, pd.DataFrame]:
    risk = _stack(summaries, "risk")
    whole = {
        name: _stack(summaries, name) for name in ("rates", "operators", "comparison", "faults")
    }
    whole |= {"risk": risk, "timing": risk, "paper": _paper(summaries, risk)}
    whole["leaderboard"] = leaderboard(summaries)
    return {name: whole[name].reindex(columns=columns) for name, columns in COLUMNS.items()}


def leaderboard(summaries: Sequence[Summary]) -> pd.DataFrame:
    """For each family of comparisons, and for all together: geometric means of the RMSE ratios."""
    compared = [summary for summary in summaries if summary.comparison]
    groups: dict[str, list[Summary]] = {}
    for summary in compared:
        groups.setdefault(summary.study.family, []).append(summary)
    panel = [summary for summary in compared if summary.study.kind == "comparison"]
    if len({summary.study.family for summary in panel}) > 1:
        groups["all comparisons"] = panel
    rows = []
    for group, members in groups.items():
        cells = _stack(members, "comparison").merge(_stack(members, "risk"), on=_CELL)
        ranking = []
        for method, own in cells.groupby("method"):
            ratio = float(np.exp(np.mean(np.log(own["ratio"]))))
            variance = sum(each.log_ratio_variance.get(str(method), 0) for each in members)
            ranking.append(
                {
                    "group": group,
                    "method": method,
                    "oracle": own["oracle"].any(),
                    "problems": len(own),
                    "ratio": ratio,
                    "ratio_se": ratio * variance**0.5 / len(own),
                    "worst": own["ratio"].max(),
                    "coverage": own["coverage"].mean(),
                    "coverage_min": own["coverage"].min(),
                    "seconds": own["seconds"].mean(),
                }
            )
        rows += sorted(ranking, key=lambda row: row["ratio"])
    return pd.DataFrame(rows)


def _stack(summaries: Sequence[Summary], name: str) -> pd.DataFrame:
    return pd.DataFrame([vars(row) for summary in summaries for row in getattr(summary, name)])


def _paper(summaries: Sequence[Summary], risk: pd.DataFrame) -> pd.DataFrame:
    names = [each.study.name for each in summaries if each.study.kind == "paper"]
    return risk[risk["study"].isin(names) & risk["published"].notna()]
