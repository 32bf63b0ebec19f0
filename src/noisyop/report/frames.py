"""The rows of all studies as data frames, with the columns that the files have."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from noisyop.rates.tables import ComparisonRow, OperatorRow, RateRow, RiskRow, Summary

_CELL = ["study", "method", "delta", "epsilon"]
_PAPER = "method published rmse rmse_min rmse_max rmse_se replicates failures oracle setting"
_LEADERBOARD = "group method oracle problems ratio ratio_se worst coverage coverage_min"
_FAULTS = "study method kind count replicate delta epsilon message reproduce"
_REPORT_ONLY = {"rmse_min", "rmse_max", "seconds", "published", "log_factor"}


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
