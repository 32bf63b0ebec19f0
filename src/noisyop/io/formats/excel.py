"""The table on one sheet of an .xlsx workbook."""

import re
import warnings
import zipfile
from io import BytesIO
from pathlib import Path
from typing import Any

import openpyxl

from noisyop.errors import InputError, suggest
from noisyop.io.text import numbers
from noisyop.io.text.dialect import decimal_mark
from noisyop.io.text.numbers import LineCells
from noisyop.io.text.table import Table
from noisyop.io.text.table_detection import find_table

Values = dict[int, list[Any]]  # by the number of the row; empty rows are left out


def read_sheet(
    path: Path, selectors: list[str], decimal: numbers.Decimal | None, is_matrix: bool
) -> tuple[Table, list[str]]:
    """From the sheet that the first selector names, or from the only one with numbers.

    The selectors that are left are returned too.
    """
    sheets = _sheets(path, computed=False)
    if selectors and selectors[0] in sheets:
        name, *selectors = selectors
    elif len(selectors) > 1:
        raise InputError(f"there is no sheet {selectors[0]!r}. {suggest(selectors[0], sheets)}")
    else:
        filled = [name for name, sheet in sheets.items() if _has_numbers(sheet)]
        if len(filled) > 1:
            raise InputError(
                f"has the sheets {', '.join(filled)}. Name one, as in FILE:{filled[0]}"
            )
        name = (filled or list(sheets))[0]
    values, formulas = _values(sheets[name])
    if formulas:
        _fill_in(values, formulas, path, name)
    return find_table(_as_text(values, decimal), "point", is_matrix), selectors


def _sheets(path: Path, computed: bool) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):  # about styles, which play no part here
        book = openpyxl.load_workbook(
            BytesIO(path.read_bytes()), read_only=True, data_only=computed
        )
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs record a wrong size
    return {sheet.title: sheet for sheet in book.worksheets}


def _has_numbers(sheet: Any) -> bool:
    return any(
        cell.data_type == "f" or numbers.is_number(numbers.tidy(str(cell.value)))
        for row in sheet.iter_rows()
        for cell in row
    )


def _values(sheet: Any) -> tuple[Values, list[tuple[int, int]]]:
    """The cells, and the row and column of each formula."""
    values, formulas = {}, []
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = ["" if cell.value is None else cell.value for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            values[number] = cells
            formulas += [(number, at) for at, cell in enumerate(row) if cell.data_type == "f"]
    return values, formulas


def _fill_in(values: Values, formulas: list[tuple[int, int]], path: Path, name: str) -> None:
    """Put in the results that were saved. A library that writes formulas saves none, or zeros."""
    saved = dict(enumerate(_sheets(path, computed=True)[name].iter_rows(), 1))
    cells = [saved[row][column] for row, column in formulas]
    with zipfile.ZipFile(path) as archive:
        settings = b"".join(
            archive.read(x) for x in archive.namelist() if x.endswith("workbook.xml")
        )
    is_stale = re.search(rb'fullCalcOnLoad="(1|true)"', settings) and not any(
        x.value for x in cells
    )
    for (row, column), cell in zip(formulas, cells, strict=True):
        is_unknown = is_stale or (cell.value is None and cell.data_type == "n")
        result = "" if cell.value is None else cell.value
        values[row][column] = numbers.UNCOMPUTED if is_unknown else result


def _as_text(values: Values, decimal: numbers.Decimal | None) -> list[LineCells]:
    """With decimal points. Numbers that were typed as text may have either mark."""
    typed = [(n, [numbers.tidy(x) for x in row if isinstance(x, str)]) for n, row in values.items()]
    commas = (decimal or decimal_mark(typed)) == "comma"

    def text(value: object) -> str:
        if not isinstance(value, str):
            return str(value)
        cell = numbers.tidy(value)
        number = numbers.parse(cell, "comma") if commas and "," in cell else None
        return cell if number is None else repr(number)

    width = max(map(len, values.values()), default=0)
    return [
        (n, [*map(text, values[n]), *[""] * (width - len(values[n]))] if n in values else ["", ""])
        for n in range(min(values, default=1), max(values, default=0) + 1)
    ]
