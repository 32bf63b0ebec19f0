"""Finds the block of numbers among a file's titles, headers, labels and footers."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from noisyop.data.arrays import LARGEST_SIDE, MOST_ENTRIES
from noisyop.data.readers import numbers
from noisyop.data.readers.delimited import Row
from noisyop.errors import InputError, suggest
from noisyop.wavelets import Array

_INDEX_NAMES = ("", "unnamed: 0", "index", "row", "#")


@dataclass(slots=True)
class _Parsed:
    line: int
    values: Array  # NaN where a cell gives no finite number
    odd: dict[int, str]  # those cells
    whole: bool  # every number is written as an integer
    first: str

    def cell(self, column: int) -> str:
        return self.odd.get(column, f"{self.values[column]:g}") if column < len(self.values) else ""

    def words(self) -> set[int]:
        return {column for column, cell in self.odd.items() if not numbers.is_value(cell)}


@dataclass
class Table:
    """A cell that is no number is an error only once its column is asked for."""

    rows: list[_Parsed]
    names: list[str]  # empty without a header
    columns: list[int]  # those that hold data, without labels and index
    notes: list[str] = field(default_factory=list)
    index: int | None = None  # the column that numbers or places the rows

    def take(self, columns: list[int] | None = None) -> Array:
        columns = self.columns if columns is None else columns
        wanted = set(columns)
        for row in self.rows:
            if bad := wanted & row.odd.keys():
                cause = numbers.complaint(row.odd[min(bad)])
                raise InputError(f"line {row.line}, column {min(bad) + 1}: {cause}")
        where = np.array(columns, dtype=int)
        return np.array([row.values[where] for row in self.rows])

    def find(self, name: str) -> int:
        """A column by its header, or by its number counted from 1."""
        for same in (str.__eq__, lambda a, b: a.casefold() == b.strip().casefold()):
            matches = [column for column, own in enumerate(self.names) if same(own, name)]
            if len(matches) > 1:
                raise InputError(f"{len(matches)} columns are named {name!r}. Give its number.")
            if matches:
                return matches[0]
        width = len(self.rows[0].values)
        if name.isdecimal() and 1 <= int(name) <= width:
            return int(name) - 1
        cure = suggest(name, self.names) if self.names else f"Give a number from 1 to {width}."
        raise InputError(f"there is no column {name!r}. {cure}")

    @property
    def may_start_with_header(self) -> bool:
        """A lone 0 above fractions is how pandas heads a vector that has no name."""
        lone_zero = self.rows[0].first == "0" and len(self.rows[0].values) == 1
        return lone_zero and not self.names and not all(row.whole for row in self.rows)


def table(cells: Iterable[Row], decimal: numbers.Decimal) -> Table:
    rows, entries = [], 0
    for line, row in cells:
        if len(row) > 1 and not any(row):
            continue
        while len(row) > 1 and not row[-1]:
            row.pop()
        rows.append(_parse(line, row, decimal))
        entries += len(row)
        if entries > MOST_ENTRIES + 4 * LARGEST_SIDE:
            raise InputError(f"line {line}: the limit is {LARGEST_SIDE}^2 values. Bin or crop it.")
    numeric = [row for row in rows if len(row.odd) < len(row.values)]
    if not numeric:
        for row in rows[-1:]:
            if row.odd and not row.words():
                raise InputError(f"line {row.line}: {numbers.complaint(row.cell(0))}")
        raise InputError("holds no numbers. Check that it is the right file.")

    # The lower half shows what a row of data looks like, whatever stands above it.
    typical = numeric[len(numeric) // 2 :]
    width = Counter(len(row.values) for row in typical).most_common(1)[0][0]
    labels = set.intersection(*(set(row.odd) for row in typical if len(row.values) == width))
    labels = {c for c in labels if any(c in row.words() for row in typical) or not any(row.cell(c) for row in typical)}
    columns = [column for column in range(width) if column not in labels]
    is_data = [_is_data(row, columns, labels) for row in rows]
    if not any(is_data):
        row = numeric[0]
        raise InputError(f"line {row.line}: {numbers.complaint(row.cell(min(row.odd, default=0)))}")
    start, stop = is_data.index(True), len(rows) - is_data[::-1].index(True)
    while stop < len(rows) and _is_damaged_data(rows[stop], rows[stop - 1], width):
        stop += 1
    result = Table(rows[start:stop], [], columns)
    if stop < len(rows):
        result.notes.append(f"the text from line {rows[stop].line} on was skipped")
    _find_header(result, rows[:start], width)
    _check_widths(result, width)
    _find_index(result)
    return result


def _parse(line: int, cells: list[str], decimal: numbers.Decimal) -> _Parsed:
    joined = " ".join(cells)
    values = None
    if "_" not in joined and (decimal == "point" or "." not in joined):
        with suppress(ValueError):
            plain = cells if decimal == "point" else [cell.replace(",", ".") for cell in cells]
            values = np.array(plain, dtype=float)
    if values is None:
        values = np.array([numbers.parse(cell, decimal) for cell in cells], dtype=float)
    odd = {int(column): cells[column] for column in np.flatnonzero(~np.isfinite(values))}
    return _Parsed(line, values, odd, not re.search(r"\d[.,eEdD]|[.,]\d", joined), cells[0])


def _is_data(row: _Parsed, columns: list[int], labels: set[int]) -> bool:
    """More values than words in the columns of data. A slip in one cell does not make a header."""
    words = row.words() - labels
    filled = [c for c in columns if c < len(row.values) and (row.cell(c) or len(row.values) == 1)]
    values = len(filled) - len(words & set(filled))
    # "Live time, 0" in a preamble starts with a word, and "1.2.3" in the data does not.
    slips = all(re.match(r"[-+.]?\d", row.cell(column)) for column in words)
    if len(row.values) == 1 and words and slips:
        return bool(re.fullmatch(r"[-+.,\deE]+", row.first)) and not re.match(r"\d{4}-", row.first)
    return values > len(words) or (values > 0 and (slips or min(words) > columns[0] and values == len(words) and len(row.values) == columns[-1] + 1))


def _is_damaged_data(row: _Parsed, previous: _Parsed, width: int) -> bool:
    """Below the data, only what clearly differs from them passes as a footer."""
    return len(row.values) == width and row.line == previous.line + 1 and not _is_closing(row)


def _is_closing(row: _Parsed) -> bool:
    return len(row.odd) == len(row.values) and bool(re.match(r"end\b|eof\b|.*\s.*\s", row.first, re.I))


def _find_header(result: Table, above: list[_Parsed], width: int) -> None:
    first, columns = result.rows[0], result.columns
    if len(result.rows) > 1 and _is_numeric_header(first, result.rows[1:], width):
        above = [result.rows.pop(0)]
        result.notes.append(f"line {first.line} was taken as a header")
    # Of several header lines, such as names and units, the first has the names.
    headers = []
    for row in reversed(above):
        if len(row.values) not in (width, width - 1) or (width > 1 and len(row.values) < len(columns)):
            break
        headers.append(row)
    named = [row for row in headers if len(row.odd) == len(row.values)] or headers[:1]
    if named:
        header = named[-1] if width > 2 and len(named) == 2 else named[0]
        names = [header.cell(column) for column in range(len(header.values))]
        if len(names) == width or width > 2:
            result.names = [""] * (width - len(names)) + names  # R leaves its row names unnamed


def _is_numeric_header(row: _Parsed, below: list[_Parsed], width: int) -> bool:
    """0, 1, 2, ... above other numbers, or an axis beside an empty or named corner."""
    if len(row.values) != width:
        return False
    corner = max(row.odd, default=-1) + 1
    axis = row.values[corner:]
    if corner and len(row.odd) == corner:
        down = np.array([other.values[corner - 1] for other in below if len(other.values) == width])
        counted = row.whole and _counts(axis)
        return (counted or (len(axis) > 2 and _is_monotone(axis))) and (np.isnan(down).all() or _is_monotone(down))
    fractions = not all(other.whole for other in below)
    return not row.odd and row.whole and width > 1 and _counts(axis) and (
        (fractions and (width > 2 or axis[0] == 0 and not _counts(np.array([0, *(x.values[0] for x in below)]))))
        or (width > 3 and len(below) == width)
    )


def _check_widths(result: Table, width: int) -> None:
    """A short row under a header merely lacks its last values."""
    for row in result.rows:
        count = len(row.values)
        if count < width == len(result.names):
            row.odd |= dict.fromkeys(range(count, width), "")
            row.values = np.pad(row.values, (0, width - count), constant_values=np.nan)
        elif count != width:
            if words := row.words() & set(result.columns):
                raise InputError(f"line {row.line}: {numbers.complaint(row.cell(min(words)))}")
            raise InputError(
                f"line {row.line}: ragged row, with {count} values where the others have {width}. "
                "Fill in what is missing, or start the line with #."
            )


def _find_index(result: Table) -> None:
    if len(result.columns) < 2:
        return
    first = result.columns[0]
    down = np.array([row.values[first] for row in result.rows])
    unnamed = bool(result.names) and result.names[first].casefold() in _INDEX_NAMES
    counted = len(down) > 2 and _counts(down) and (first > 0 or all(row.first.isdecimal() for row in result.rows))
    # In a square matrix of whole numbers, a column 1, 2, 3, ... is as likely to be data.
    if counted and len(down) == len(result.columns) and all(row.whole for row in result.rows):
        counted = False
    if counted or (unnamed and len(set(down)) == len(down)):
        result.index = result.columns.pop(0)
        result.notes.append(f"column {first + 1} was taken as an index")


def _counts(values: Array) -> bool:
    return len(values) > 0 and values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _is_monotone(values: Array) -> bool:
    steps = np.diff(values)
    return bool(np.all(steps > 0) or np.all(steps < 0))
