"""The cells of one sheet of an .xlsx workbook."""

import warnings
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import openpyxl

from noisyop.data.readers.numbers import parse, tidy
from noisyop.data.readers.rows import Cells
from noisyop.errors import InputError, suggest


def sheet_rows(path: Path, selectors: list[str]) -> tuple[Iterator[Cells], list[str]]:
    """The rows of the sheet that the first selector names, or of the only one with numbers.

    The selectors that are left are returned too.
    """
    with warnings.catch_warnings(action="ignore"):  # about styles, which play no part here
        book = openpyxl.load_workbook(BytesIO(path.read_bytes()), read_only=True, data_only=True)
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if selectors and selectors[0] in sheets:
        return _rows(sheets[selectors[0]]), selectors[1:]
    if len(selectors) > 1:
        raise InputError(f"there is no sheet {selectors[0]!r}. {suggest(selectors[0], sheets)}")
    filled = [name for name, sheet in sheets.items() if _has_numbers(sheet)]
    if len(filled) > 1:
        raise InputError(
            f"has the sheets {', '.join(filled)}. Name one, as in {path.name}:{filled[0]}"
        )
    return _rows(sheets[filled[0]]) if filled else iter([]), selectors


def _has_numbers(sheet: Any) -> bool:
    return any(parse(cell, "point") is not None for _, row in _rows(sheet) for cell in row)


def _rows(sheet: Any) -> Iterator[Cells]:
    sheet.reset_dimensions()  # some programs record a wrong size
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if any(cells := [_text(value) for value in values]):
            yield number, cells


def _text(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return str(value)
    text = tidy(value)
    point, comma = parse(text, "point"), parse(text, "comma")
    if point is not None and comma is not None and "," in text:
        return f"{text} (ambiguous text)"
    return repr(comma) if point is None and comma is not None else text
