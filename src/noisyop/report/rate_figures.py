"""Figures of risks against the noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from noisyop import theory
from noisyop.rates.tables import RateRow, Summary
from noisyop.report.style import caption, label_powers, new_figure, outcome, power_of_ten, styles
from noisyop.study.specs import Study
from noisyop.theorems import abscissa

_TERMS = (("B", "bias_squared", "bias_excluded"), ("V", "variance", "variance_excluded"))
_GUIDE: dict[str, Any] = {"linewidth": 4, "alpha": 0.25, "zorder": 1}
_HOLLOW: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "w", "markersize": 5}


def rate_figure(summary: Summary) -> Figure:
    """The RMSE, its two terms and the chosen levels, against the noise."""
    study, risk = summary.study, pd.DataFrame(summary.risk)
    figure, axes = _panels(len(summary.rates))
    handles = []
    for rate, style in zip(summary.rates, styles(study).values(), strict=True):
        rows = risk[(risk["method"] == rate.method) & (risk["rmse"] > 0)]
        rows = rows.assign(noise=rows[["delta", "epsilon"]].max(axis=1)).query("noise > 0")
        _curve(axes["R"], rows, rows["rmse"], rows["rmse_se"], rows["excluded"], rate, style)
        for panel, term, reasons in _TERMS:
            shown = rows[(rows[term] > 0) & (rows[reasons] != "absent")]
            root = np.sqrt(shown[term])
            error = shown[f"{term}_se"] / (2 * root)
            _curve(axes[panel], shown, root, error, shown[reasons], rate, style)
        axes["L"].plot(rows["noise"], rows["level"], **style)
        handles.append(Line2D([], [], label=_legend(rate), **style))
    key = [
        Line2D([], [], color="k", label="theoretical slope", **_GUIDE),
        Line2D([], [], color="k", marker="o", label="excluded from the fit", **_HOLLOW),
    ]
    figure.legend(handles=handles, loc="lower center")
    figure.legend(handles=key, loc="upper right", ncols=2)
    figure.text(0.01, 1 - 0.2 / figure.get_figheight(), study.name)
    label = _noise_label(study)
    axes["R"].set(ylabel="RMSE")
    axes["L"].set(ylabel="mean level")
    axes["B"].set(xlabel=label, ylabel="bias")
    axes["V"].set(xlabel=label, ylabel="standard deviation")
    for panel, each in axes.items():
        if not any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in each.lines):
            each.text(0.5, 0.5, "no values", ha="center", color="0.4", transform=each.transAxes)
            each.set_yticks([])
        elif panel == "L":
            each.axhline(study.max_level, color="0.5", linewidth=0.6)
            each.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        else:
            each.set(xscale="log", yscale="log")
            label_powers(each.xaxis)
            label_powers(each.yaxis)
    if axes["R"].get_xscale() != "log":
        axes["R"].set_xticks([])
    return figure


def _panels(methods: int) -> tuple[Figure, dict[str, Axes]]:
    """With room for a legend below. A fixed layout saves a third of the time to draw."""
    foot = 0.6 + 0.17 * methods  # inches
    height = foot + 5.0
    figure = Figure(figsize=(7.6, height))
    margins = {"left": 0.1, "right": 0.98, "bottom": foot / height, "top": 1 - 0.35 / height}
    layout = margins | {"wspace": 0.25, "hspace": 0.08}
    return figure, figure.subplot_mosaic("RL;BV", sharex=True, gridspec_kw=layout)


def _noise_label(study: Study) -> str:
    if study.instrumental:
        return "1 / √(sample size)"
    if all(delta > epsilon for delta, epsilon in study.noise):
        return "noise of the operator, δ"
    only_data = all(epsilon > delta for delta, epsilon in study.noise)
    return "noise of the data, ε" if only_data else "noise level, max(δ, ε)"


def _curve(
    axes: Axes,
    rows: pd.DataFrame,
    y: Any,
    error: Any,
    reasons: Any,
    rate: RateRow,
    style: dict[str, Any],
) -> None:
    """Points with one standard error, and the theoretical slope through those that were fitted."""
    noise, used = rows["noise"], reasons == ""
    axes.plot(noise, y, **style)
    axes.plot(noise[~used], y[~used], **(style | _HOLLOW))
    axes.vlines(noise, np.maximum(y - error, y / 3), y + error, style["color"], lw=0.8)
    if rate.theory is not None and used.any():
        pairs = zip(rows["delta"][used], rows["epsilon"][used], strict=True)
        line = np.array([abscissa(*x, log_factor=rate.log_factor) for x in pairs]) ** rate.theory
        height = np.exp(np.mean(np.log(y[used] / line)))
        axes.plot(noise[used], height * line, color=style["color"], **_GUIDE)


def _legend(rate: RateRow) -> str:
    slopes = {
        "RMSE": rate.slope,
        "bias": rate.bias_slope,
        "st. dev.": rate.variance_slope,
        "theory": rate.theory,
    }
    known = [f"{name} {value:.3f}" for name, value in slopes.items() if value is not None]
    return f"{caption(rate)}: {outcome(rate)}" + f". Slopes: {', '.join(known)}" * bool(known)


def map_figure(summary: Summary) -> Figure:
    """RMSE over delta and epsilon. Under the max(delta, epsilon) law its contours are corners."""
    risk = pd.DataFrame(summary.risk)
    groups = [rows for _, rows in risk.groupby("method")]
    columns = min(len(groups), 3)
    lines = -(-len(groups) // columns)
    figure = new_figure(3.0 * columns + 1.0, 3.1 * lines)
    positive = risk["rmse"][risk["rmse"] > 0]
    norm = LogNorm(*((positive.min(), positive.max()) if len(positive) else (1, 10)))
    for index, rows in enumerate(groups):
        axes = figure.add_subplot(lines, columns, index + 1)
        table = rows.pivot(index="epsilon", columns="delta", values="rmse")
        image = axes.imshow(table, norm=norm, origin="lower", cmap="viridis")
        if min(table.shape) > 1 and len(positive):
            axes.contour(
                np.log(table.clip(lower=norm.vmin)), 6, colors="w", linewidths=0.7, linestyles="-"
            )
        if table.index.equals(table.columns):
            axes.axline((0, 0), slope=1, color="w", linestyle=":", linewidth=0.9)
        for axis, values in ((axes.xaxis, table.columns), (axes.yaxis, table.index)):
            ticks = range(0, len(values), -(-len(values) // 4))
            axis.set_ticks(ticks, [power_of_ten(float(values[tick])) for tick in ticks])
        axes.set(title=caption(rows.iloc[0]), xlabel="δ", ylabel="ε")
    figure.colorbar(image, ax=figure.axes, label="RMSE", shrink=0.8)
    return figure


def elbow_figure(members: Sequence[Summary]) -> Figure:
    """The fitted exponent against 1/p, for studies that differ only in p."""
    rates = pd.DataFrame([row for summary in members for row in summary.rates])
    rates = rates.astype(dict.fromkeys(("slope", "slope_low", "slope_high"), float))
    s, t, d = rates.iloc[0][["s", "t", "d"]]
    figure = new_figure(5.6, 3.8)
    axes = figure.add_subplot()
    inverse = np.linspace(min(0.5, 1 / rates["p"].max()), 1 / rates["p"].min(), 200)
    for exponent, label, dashes in (
        (theory.minimax_exponent, "minimax exponent", "-"),
        (theory.linear_exponent, "best linear exponent", "--"),
    ):
        values = [exponent(s, 1 / x, t, d) for x in inverse]
        axes.plot(inverse, values, dashes, color="0.4", label=label)
    axes.axvline(1 / 2 + s / (2 * t + d), color="0.6", linestyle=":", label="critical line (5.1)")
    for label, style in styles(members[0].study).items():
        rows = rates[rates["method"] == label]
        margin = [rows["slope"] - rows["slope_low"], rows["slope_high"] - rows["slope"]]
        style["linestyle"] = "none"
        axes.errorbar(1 / rows["p"], rows["slope"], margin, label=caption(rows.iloc[0]), **style)
    axes.set(xlabel="1 / p", ylabel="exponent", title=f"s = {s:g}, t = {t:g}, d = {d:g}")
    axes.legend()
    return figure
