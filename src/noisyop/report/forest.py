"""All verdicts in one picture: each slope less its exponent, against the tolerance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.textpath import text_to_path

from noisyop.report.findings import Question, ReportedRate
from noisyop.report.style import OUTCOME_COLOURS, caption

_MOST_LINES = 150
_WIDTH, _LINE, _FOOT = 5.4, 0.15, 0.95  # inches
_LEFT, _RIGHT = 0.47, 0.83  # of the axes, as shares of the width
_REACH = 3  # tolerances on either side of 0
_SIZE = 7.5  # points
_LONGEST_NAME = 28  # characters
_BAND = "#DDE8F0"


def forest_figure(groups: Mapping[Question, list[ReportedRate]]) -> Figure:
    """Its layout is fixed, since measuring so many labels would take longer than drawing them."""
    everything: list[Question | ReportedRate] = []
    for question, members in groups.items():
        everything += [question, *members]
    lines = everything[:_MOST_LINES]
    left_out = sum(isinstance(line, ReportedRate) for line in everything[_MOST_LINES:])
    places = np.cumsum([1.6 if isinstance(line, Question) else 1 for line in lines]) - 0.8
    height = _LINE * (places[-1] + 0.8) + _FOOT
    figure = Figure(figsize=(_WIDTH, height))
    axes = figure.add_axes((_LEFT, _FOOT / height, _RIGHT - _LEFT, 1 - _FOOT / height))
    reach = _REACH * max(line.row.tolerance for line in lines if isinstance(line, ReportedRate))
    axes.set(xlim=(-reach, reach), ylim=(places[-1] + 0.8, 0), yticks=[])
    for y, line in zip(places, lines, strict=True):
        if isinstance(line, Question):
            colour = OUTCOME_COLOURS["slower"] if line is Question.UNEXPECTED else "k"
            _write(axes, 0.01, y, line.heading, color=colour, weight="bold")
        else:
            _label(axes, y, line)
            _draw(axes, y, line, reach)
    axes.spines["left"].set_visible(False)
    axes.locator_params("x", nbins=4)
    axes.tick_params(labelsize=_SIZE)
    axes.set_xlabel("slope \N{MINUS SIGN} theory", fontsize=8)
    _add_legend(figure, left_out)
    return figure


def _label(axes: Axes, y: float, entry: ReportedRate) -> None:
    row = entry.row
    name, size = f"{_short(row.study)}: {_short(caption(row))}", _SIZE
    if len(name) > _LONGEST_NAME:
        width = text_to_path.get_text_width_height_descent(name, FontProperties(size=size), False)[
            0
        ]
        size *= min(1, 72 * _WIDTH * (_LEFT - 0.04) / width)
    _write(axes, 0.025, y, name, color="0.15", size=size)
    verdict = entry.outcome + " †" * bool(row.unmet)
    _write(axes, _RIGHT + 0.02, y, verdict, color=OUTCOME_COLOURS[entry.outcome])


def _draw(axes: Axes, y: float, entry: ReportedRate, reach: float) -> None:
    row, colour = entry.row, OUTCOME_COLOURS[entry.outcome]
    if row.theory is None:
        return
    axes.add_artist(Rectangle((-row.tolerance, y - 0.5), 2 * row.tolerance, 1, fc=_BAND, zorder=0))
    axes.plot([0, 0], [y - 0.5, y + 0.5], color="0.55", linewidth=0.6, solid_capstyle="butt")
    judged = (row.limit, row.limit_low, row.limit_high)
    fitted = judged if row.limit is not None else (row.slope, row.slope_low, row.slope_high)
    value, low, high = np.array(fitted, dtype=float) - row.theory
    axes.plot([low, high], [y, y], color=colour, linewidth=1.3, solid_capstyle="butt")
    face, marker = colour if row.limit is not None else "w", "o"
    if abs(value) > reach:
        text = f"{value:+.2f}".replace("-", "\N{MINUS SIGN}")
        value, marker = np.sign(value) * reach, ">" if value > 0 else "<"
        ground = {"color": "w", "pad": 0}
        axes.text(
            0.7 * value, y, text, size=6.5, color=colour, ha="center", va="center", bbox=ground
        )
    axes.plot(value, y, marker, color=colour, markerfacecolor=face, clip_on=False)


def _write(axes: Axes, x: float, y: float, text: str, size: float = _SIZE, **look: Any) -> None:
    """``x`` is a share of the figure's width."""
    across = (x - _LEFT) / (_RIGHT - _LEFT)
    axes.text(across, y, text, transform=axes.get_yaxis_transform(), size=size, va="center", **look)


def _short(name: str) -> str:
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"


def _add_legend(figure: Figure, left_out: int) -> None:
    handles = [
        Line2D([], [], color="k", marker="o", label="slower term of the error, 95% interval"),
        Line2D(
            [],
            [],
            color="k",
            marker="o",
            markerfacecolor="w",
            label="whole error, if a term has no slope",
        ),
        Patch(color=_BAND, label="tolerance"),
        Patch(color="w", label="† outside the theorem's hypotheses"),
    ]
    if left_out:
        handles.append(Patch(color="w", label=f"{left_out} more rows are only in the tables"))
    figure.legend(handles=handles, loc="lower center", ncols=2, fontsize=_SIZE, labelspacing=0.2)
