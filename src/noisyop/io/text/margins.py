"""Tells a table's data from its margins (titles, headers, labels, an index) and its holes."""

import re
from collections.abc import Container
from itertools import pairwise

import numpy as np

from noisyop._typing import Array
from noisyop.io.text import numbers
from noisyop.io.text.numbers import Row
from noisyop.io.variables import counts_rows, even_step, has_axis_name, is_axis, is_monotone

_INDEX_NAMES = ("", "unnamed: 0", "index", "row", "#")

_WITH_UNIT = re.compile(r"[<>~]?\s*[-+]?[\d.,]*\d\s*(%|[^\W\d]{1,4})?|[$€£]\s*[\d.,]+")
_ACCOUNTED = re.compile(r"\(\d*[.,]\d+\)|[\d.,]*\d-")  # a negative number, as (1.5) or 1.5-


def label_columns(typical: list[Row]) -> set[int]:
    """Those with no number in any of these rows, and either words or nothing at all."""
    numberless = set.intersection(*(set(row.odd) for row in typical))
    worded = set.union(*(row.words() for row in typical))
    return {c for c in numberless if c in worded or not any(row.cell(c) for row in typical)}


def is_data(row: Row, columns: list[int], labels: set[int]) -> bool:
    """A slip in one cell must not turn a row of data into a header, to be skipped in silence."""
    if not row.odd and not labels:
        return True
    words = row.words() - labels
    if len(row) == 1 and not labels:
        return not words or (len(columns) == 1 and numbers.is_mistyped(row.first))
    if not row.has_numbers and (words or "-" in row.odd.values()):  # such as a row of units
        return False
    words = {column for column in words if not numbers.is_mistyped(row.cell(column))}
    values = [column for column in columns if row.cell(column) and column not in words]
    if not values or len(values) > len(words):
        return bool(values)
    # "Live time, 0" in a preamble starts with its word. "1, abc" is data.
    return len(values) == len(words) and values[0] < min(words) and len(row) == columns[-1] + 1


def is_mistyped_row(row: Row, above: list[Row], width: int, labels: set[int]) -> bool:
    """Whether a row with numbers and stray words stands between a header and the data."""
    if not above or not len(above[-1].words()) == len(above[-1]) == width:
        return False
    text = " ".join(map(row.cell, range(len(row))))
    if re.search(r"[:=]", text):  # a setting, such as "Live time: 6.7"
        return False
    if width == 1:
        return " " not in above[-1].first and bool(re.search(r"\d[.,]\d", text))
    words = " ".join(map(row.cell, row.words() - labels))
    is_name = " " in words and not re.search(r"\d", words)
    return len(row) == width and row.has_numbers and not is_name


def is_footer(row: Row, width: int, empty: Container[int]) -> bool:
    """Below the data, only what clearly differs from them is skipped."""
    prose = re.match(r"\W*(end|eof)(\b|_)|\[.*\]$|===|```|\S+\s+\S+\s", row.first, re.IGNORECASE)
    is_prose = bool(prose) and not row.has_numbers
    return len(row) != width or row.line - 1 in empty or is_prose or is_total(row)


def is_total(row: Row) -> bool:
    return bool(re.fullmatch(r"(grand )?totals?:?|sum:?|mean:?|average:?", row.first.lower()))


def is_size(row: Row, rows: int, width: int) -> bool:
    """A line such as "12 8" above a matrix of that shape, or "0 63" above 64 channels."""
    if not (row.whole and len(row) == 2 != width):
        return False
    is_range = width == 1 and row.values[1] - row.values[0] + 1 == rows
    return bool(is_range or sorted(row.values) == sorted([rows, width]))


def is_numeric_header(row: Row, below: Array, labels: set[int], whole: bool) -> bool:
    """An axis beside an empty or named corner, or 0, 1, 2, ... above other numbers."""
    corner, width = len(row.odd), below.shape[1]
    if len(row) != width or not len(below) or set(row.odd) != set(range(corner)):
        return False
    across, inner = row.values[corner:], below[:, corner:]
    counted = row.whole and counts_rows(across)
    if corner:
        down, is_labelled = below[:, corner - 1], corner - 1 in labels
        if numbers.is_mistyped(row.cell(corner - 1)) and not is_labelled:
            return False
        if not (is_labelled or is_monotone(down)):
            return False
        if counted or len(across) < 3 or not is_monotone(across):
            return counted
        # The first row and column of a smooth matrix fall steadily too.
        return _stands_out(across, inner) or (not is_labelled and _stands_out(down, inner.T))
    if not counted:
        return False
    if whole and not (below % 1).any():
        return 3 < len(below) == len(row)  # what remains is square
    if width == 2:  # "0, 1" may as well be the first of the pairs (x, y)
        return bool(across[0] == 0) and not is_monotone(np.append(across[0], below[:, 0]))
    return len(row) > 2


def is_labelled_data(rows: list[Row], at: int, labels: set[int]) -> bool:
    """Whether a row such as "r1, 0" has a label like the next row's, or a header of its own."""
    row = rows[at]
    if 0 not in labels or not row.first or at + 1 == len(rows):
        return False
    is_alike = re.sub(r"\d+", "0", row.first) == re.sub(r"\d+", "0", rows[at + 1].first)
    has_header = at > 0 and len(rows[at - 1].words()) == len(row)
    return is_alike or (has_header and " " not in row.first)


def _stands_out(edge: Array, inner: Array) -> bool:
    """Whether the edge of a matrix is no continuation of the rows next to it."""
    if len(inner) < 2 or (even_step(edge) is not None and even_step(inner[0]) is None):
        return True
    turns = np.count_nonzero(np.diff(np.sign(np.diff(inner[0]))))
    jump, usual = np.abs(edge - inner[0]).max(), np.abs(inner[0] - inner[1]).max()
    return bool(turns > 2 + len(edge) // 2 or jump > 5 * usual)


def find_header(above: list[Row], values: Array) -> tuple[Row | None, list[str]]:
    """The line above the data, or the one above that if a line of units follows; and its names."""
    width = values.shape[1]
    if not above:
        return None, []
    row = above[-1]
    if len(above) > 1 and _is_units(row) and len(above[-2]) >= width:
        row = above[-2]
    names = [row.cell(column) for column in range(len(row))]
    if len(names) < (width if width <= 2 else width - 1):
        return None, []
    if row.span >= width:
        return row, names + [""] * (width - len(names))
    if (values[:, 0] % 1 > 0).any() or (len(values) > 1 and values[0, 0] >= values[1, 0]):
        return None, []  # a title of that many words
    return row, ["", *names]  # R leaves its row names unnamed


def is_index(
    first: Row, values: Array, columns: list[int], names: list[str], is_matrix: bool, whole: bool
) -> bool:
    """Whether the first column of data only numbers or places the rows."""
    if len(columns) < 2:
        return False
    down, name = values[:, columns[0]], names[columns[0]] if names else None
    if name is not None and name.casefold() in _INDEX_NAMES:
        return is_monotone(down) or len(np.unique(down, equal_nan=False)) == len(down)
    if is_matrix and name and has_axis_name(name) and is_axis(down, name):
        return not has_axis_name(names[columns[1]])  # t_1, t_2, ... name the unknowns
    # In a square matrix of whole numbers, a column 1, 2, 3, ... is as likely to be data.
    if len(values) == len(columns) and whole and first.whole:
        return False
    written_whole = columns[0] > 0 or first.first.isdecimal()
    return len(values) > 2 and written_whole and counts_rows(down)


def _is_units(row: Row) -> bool:
    """Units are in brackets, or have a blank or a dash among them, or repeat. Names do neither."""
    cells = [row.cell(column) for column in range(len(row))]
    marked = any(re.fullmatch(r"[\[(].*[\])]|-|%", cell) for cell in cells)
    return marked or "" in cells[1:] or len(set(cells)) < len(cells)


def is_partly_filled(labels: set[int], body: list[Row], values: Array) -> set[int]:
    """The columns that look like labels, but are data with holes or with units in their cells."""
    first_data = next(column for column in range(values.shape[1]) if column not in labels)

    def is_data(column: int) -> bool:
        last = body[-1].cell(column)
        if _ACCOUNTED.fullmatch(last):
            return True
        if column < first_data and last:
            return False  # names of rows, of which some may be numbers
        return bool(np.isfinite(values[:, column]).any() or _WITH_UNIT.fullmatch(last))

    return set(filter(is_data, labels))


def columns_without_numbers(
    body: list[Row], labels: set[int], columns: list[int], names: list[str]
) -> tuple[list[int], list[int]]:
    """Those that are holes, and those that are labels or margins.

    An empty column is a hole if it has a name, or lies among the data with no header to show that
    it was left empty on purpose.
    """
    trailing = range(len(body[0]), min(row.span for row in body))
    holes: list[int] = []
    skipped: list[int] = []
    for column in [*sorted(labels), *trailing]:
        is_named = column < len(names) and bool(names[column])
        is_inside = columns[0] < column < columns[-1] and not names
        is_hole = (is_named or is_inside) and not any(row.cell(column) for row in body)
        (holes if is_hole else skipped).append(column)
    return holes, skipped


def describe_gap(above: list[Row], body: list[Row], last: int, empty: dict[int, bool]) -> str:
    """The refusal that names the first row which may be a hole, or "".

    A blank line is how a single column loses a value. In a wider table, a lost row keeps its
    separators. An empty row after every row is layout.
    """
    is_column = len(body[0]) == 1
    top = body[0].line
    if len(above) == 1 and len(above[0]) == len(body[0]) and " " not in above[0].first:
        top = above[0].line  # a header and no title, so nothing that a blank line would set off
    suspects = [
        line for line, marked in empty.items() if (marked or is_column) and top < line < last
    ]
    steps = {b.line - a.line for a, b in pairwise(body)}
    if not suspects or (len(body) > 2 and len(steps) == 1 and steps != {1}):
        return ""
    return (
        f"line {suspects[0]} is empty, so a value may be missing. "
        "Fill it in, or delete the line if nothing is missing."
    )
