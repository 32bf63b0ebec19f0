"""The table of rates as LaTeX."""

import math

import pandas as pd

from noisyop.report.labels import caption

_HEADER = r"""% Needs \usepackage{booktabs,longtable}. A star: fitted against $x\sqrt{|\log x|}$.
\begin{longtable}{llrrrrrcl}
\toprule
study & method & $s$ & $p$ & $t$ & $d$ & theory & slope (95\% interval) & verdict \\
\midrule
\endhead
"""


def rate_table(rates: pd.DataFrame) -> str:
    """Of the characters that a name may hold, only the underscore needs escaping."""
    lines = []
    for _, row in rates.iterrows():
        low, slope, high = (
            _number(row[key], ".3f") for key in ("slope_low", "slope", "slope_high")
        )
        cells = [
            *(text.replace("_", r"\_") for text in (row["study"], caption(row))),
            *(_number(row[key], ".3g") for key in "sptd"),
            _number(row["theory"], ".3f") + ("*" if "log" in row["abscissa"] else ""),
            slope if slope == "--" else f"{slope} ({low}, {high})",
            row["verdict"],
        ]
        lines.append(" & ".join(cells) + " \\\\\n")
    return _HEADER + "".join(lines) + "\\bottomrule\n\\end{longtable}\n"


def _number(value: float | None, style: str) -> str:
    return "--" if value is None or math.isnan(value) else f"${value:{style}}$"
