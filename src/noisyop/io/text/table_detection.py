"""Finds the table among the rows of a file, and says what it leaves out."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.io.arrays import LARGEST_SIDE
from noisyop.io.text import margins
from noisyop.io.text.numbers import Decimal, LineCells, Row, list_in_words
from noisyop.io.text.table import Table

_MARGIN = 200  # rows or columns, for titles and labels
_PROGRESS = 2_000_000  # values between two messages


@dataclass(frozen=True)
class CleanRun:
    """Consecutive lines of nothing but numbers, which were read in one go."""

    lines: range
    values: Array


def find_table(
    cells: Iterable[LineCells], decimal: Decimal, is_matrix: bool, run: CleanRun | None = None
) -> Table:
    """Of the lines of a run, the cells need only hold the first few."""
    rows, empty = _parsed(cells, decimal, is_matrix)
    typical = [row for row in rows if row.line in run.lines] if run else _typical(rows)
    width, labels = len(typical[0]), margins.label_columns(typical)
    start, stop = _extent(rows, width, labels, empty)
    if margins.is_size(rows[start], _count(rows[start + 1 : stop], run), width):
        start += 1
    values = _stacked(rows[start:stop], width, run)
    whole = all(row.whole for row in rows[start + 1 : start + 4])
    numeric_header = margins.is_numeric_header(rows[start], values[1:], labels, whole)
    numeric_header &= not margins.is_labelled_data(rows, start, labels)
    if numeric_header:
        start, values = start + 1, values[1:]
    body, (header, names) = rows[start:stop], margins.find_header(rows[:start], values)
    labels -= margins.is_partly_filled(labels, body, values)
    columns = [column for column in range(width) if column not in labels]
    _square_off(body, width, padded=bool(names), columns=columns)
    _doubt_thousands(body, values)
    is_axis = numeric_header and columns[0] in rows[start - 1].odd and len(columns) > 1
    has_index = is_axis or margins.is_index(body[0], values, columns, names, is_matrix, whole)
    index = columns.pop(0) if has_index else None
    missing, skipped = margins.columns_without_numbers(body, labels, columns, names)
    last = max(body[-1].line, run.lines[-1] if run else 0)
    notes = _notes(rows[:start], header, rows[stop:], skipped, index)
    if inside := [line for line, marked in empty.items() if marked or body[0].line < line < last]:
        notes.append(f"empty rows were skipped in {list_in_words('line', inside)}")
    shift = len(values) - len(body)  # by the rows of the run that were not given
    odd = {
        at + (shift if run and row.line > run.lines[0] else 0): row
        for at, row in enumerate(body)
        if row.odd
    }
    gap = margins.describe_gap(rows[:start], body, last, empty)
    return Table(values, odd, body[0], names, columns, index, missing, skipped, gap, notes)


def check_size(line: int, rows: int, width: int, entries: int, is_matrix: bool) -> None:
    if (max(rows, width) if is_matrix else math.isqrt(entries)) > LARGEST_SIDE + _MARGIN:
        raise InputError(
            f"line {line}: too large, the limit is {LARGEST_SIDE} x {LARGEST_SIDE} values. "
            "Bin or crop it."
        )


def _parsed(
    lines: Iterable[LineCells], decimal: Decimal, is_matrix: bool
) -> tuple[list[Row], dict[int, bool]]:
    """The rows; and the lines of the empty ones, each with whether it has separators."""
    rows: list[Row] = []
    empty, entries = {}, 0
    for line, cells in lines:
        if len(cells) != 1 and not any(cells):
            empty[line] = bool(cells)
            continue
        rows.append(Row.parse(line, cells, decimal))
        entries += len(cells)
        if entries % _PROGRESS < len(cells):
            logging.getLogger(__name__).info("Reading line %d", line)
        check_size(line, len(rows), len(rows[-1]), entries, is_matrix)
    return rows, empty


def _typical(rows: list[Row]) -> list[Row]:
    """The lower half shows what a row of data looks like, whatever stands above it."""
    numeric = [row for row in rows if row.has_numbers]
    if not numeric:
        if rows and not rows[-1].words():
            raise next(row for row in rows if not row.words()).refusal(0)
        raise InputError("holds no numbers. Check that it is the right file.")
    lower = numeric[len(numeric) // 2 :]
    widths = Counter(map(len, lower))
    width = max(widths, key=lambda each: (widths[each], each))
    return [row for row in lower if len(row) == width]


def _extent(
    rows: list[Row], width: int, labels: set[int], empty: dict[int, bool]
) -> tuple[int, int]:
    """The positions of the first row of data, and of the first below them."""
    columns = [column for column in range(width) if column not in labels]
    data = [at for at, row in enumerate(rows) if margins.is_data(row, columns, labels)]
    if not data:
        numeric = next(row for row in rows if row.has_numbers)
        raise numeric.refusal(min(numeric.odd, default=0))
    while data[1:] and not rows[data[0]].has_numbers and data[1] > data[0] + 1:
        del data[0]  # an empty cell among the titles
    while 0 in labels and _is_setting(rows[data[0]]) and not _is_setting(rows[data[-1]]):
        del data[0]  # a setting, such as "Gain: 2.5", above rows with labels
    start, stop = data[0], data[-1] + 1
    while start and margins.is_mistyped_row(rows[start - 1], rows[: start - 1], width, labels):
        start -= 1
    while stop < len(rows) and not margins.is_footer(rows[stop], width, empty):
        stop += 1
    while stop > start + 1 and margins.is_total(rows[stop - 1]):
        stop -= 1
    return start, stop


def _is_setting(row: Row) -> bool:
    return row.first.endswith((":", "="))


def _count(rows: list[Row], run: CleanRun | None) -> int:
    return len(run.lines) + sum(row.line not in run.lines for row in rows) if run else len(rows)


def _stacked(rows: list[Row], width: int, run: CleanRun | None) -> Array:
    def stack(part: list[Row]) -> Array:
        values = np.full((len(part), width), np.nan)
        for target, row in zip(values, part, strict=True):
            target[: len(row)] = row.values[:width]
        return values

    if not run:
        return stack(rows)
    above = [row for row in rows if row.line < run.lines[0]]
    below = [row for row in rows if row.line > run.lines[-1]]
    return np.vstack([stack(above), run.values, stack(below)]) if above or below else run.values


def _square_off(rows: list[Row], width: int, padded: bool, columns: list[int]) -> None:
    """Under a header, or with its separators, a short row merely lacks its last values."""
    for row in rows:
        if len(row) < width and (padded or row.span >= width):
            row.odd |= dict.fromkeys(range(len(row), width), "")
            row.values = np.pad(row.values, (0, width - len(row)), constant_values=np.nan)
        elif len(row) != width:
            if words := row.words() & set(columns):
                raise row.refusal(min(words))
            raise InputError(
                f"line {row.line}: ragged row, with {len(row)} values where the others have "
                f"{width}. Fill in what is missing, or start the line with #."
            )


def _doubt_thousands(rows: list[Row], values: Array) -> None:
    """Among small numbers with decimal commas, 4.449 is likelier a slip than a thousand times them.

    So it counts as no number, unless its column is of whole numbers or has another that is large.
    A table of one row is judged as one column.
    """
    is_one_row = len(values) == 1
    doubtful = defaultdict[int, list[tuple[Row, int]]](list)
    for row in rows:
        for column in row.thousands:
            doubtful[0 if is_one_row else column].append((row, column))
    for at, cells in doubtful.items():
        beside = values[at] if is_one_row else values[:, at]
        beside = beside[np.isfinite(beside)]
        if np.any(beside % 1) and np.sum(np.abs(beside) >= 1000) == len(cells):
            for row, column in cells:
                row.odd[column] = row.thousands[column]


def _notes(
    above: Sequence[Row],
    header: Row | None,
    below: Sequence[Row],
    skipped: list[int],
    index: int | None,
) -> list[str]:
    notes = []
    if titles := [row for row in above if row is not header]:
        lines = list_in_words("line", [row.line for row in titles])
        notes.append(f"the text of {lines} was skipped, ending with {titles[-1].quoted()}")
    if header:
        notes.append(f"line {header.line} was taken as a header: {header.quoted()}")
    if below:
        notes.append(f"the text from line {below[0].line} on was skipped: {below[0].quoted()}")
    if skipped:
        notes.append(f"{list_in_words('column', [c + 1 for c in skipped])} had no numbers to read")
    if index is not None:
        notes.append(f"column {index + 1} was taken as an index")
    return notes
