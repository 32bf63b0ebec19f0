"""Matrix Market files. Every token is read whole, and their number must be the declared one.

SciPy's ``mmread`` would silently read ``1,5`` and ``1D3`` as 1.
"""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from io import StringIO
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.io.text import numbers
from noisyop.io.text.dialect import decimal_mark
from noisyop.io.text.numbers import LineCells
from noisyop.io.variables import Variable, Variables

_PARTS = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2, "pattern": 0}
_MIRRORS: dict[str, Any] = {
    "general": None,
    "symmetric": np.positive,
    "skew-symmetric": np.negative,
    "hermitian": np.conj,
}


def open_matrix_market(text: str, decimal: numbers.Decimal | None) -> Variables:
    """From decoded text, so that it may be saved in any way that other text may."""
    banner = text[:4200].lower().partition("%%matrixmarket")[2].partition("\n")[0].split()
    layout, field, symmetry = [*banner, "", "", "", ""][1:4]
    if layout not in ("array", "coordinate") or field not in _PARTS or symmetry not in _MIRRORS:
        raise InputError(
            "line 1 is not a Matrix Market banner. Write it as in "
            "%%MatrixMarket matrix coordinate real general"
        )
    line, sizes = next(_rows(text), (2, []))
    if len(sizes) != 2 + (layout == "coordinate") or not all(map(str.isdecimal, sizes)):
        wanted = "rows and columns" if layout == "array" else "rows, columns and entries"
        raise InputError(f"line {line} must give the numbers of {wanted}. Correct it.")
    rows, columns, *entries = map(int, sizes)
    if symmetry != "general" and rows != columns:
        raise InputError(f"line {line}: a {symmetry} matrix must be square. Correct the sizes.")
    tokens = partial(_tokens, text, line, decimal)
    if layout == "array":
        return {
            "": Variable((rows, columns), lambda: _array(tokens(), rows, columns, field, symmetry))
        }
    load = partial(_coordinates, text, (rows, columns), entries[0], field, symmetry)
    return {"": Variable((rows, columns), lambda: load(tokens()))}


def _rows(text: str) -> Iterator[LineCells]:
    for number, line in enumerate(StringIO(text), 1):
        if cells := line.partition("%")[0].split():
            yield number, cells


def _tokens(text: str, skip: int, decimal: numbers.Decimal | None) -> Array:
    """All numbers below the line of sizes."""
    if decimal != "comma":
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(text.split("\n"), comments="%", skiprows=skip).ravel()
            if np.isfinite(values).all():
                return values
    rows = [(line, list(map(numbers.tidy, cells))) for line, cells in islice(_rows(text), 1, None)]
    mark, parsed = decimal or decimal_mark(rows), []
    for line, cells in rows:
        for cell in cells:
            if (value := numbers.parse(cell, mark)) is None or not np.isfinite(value):
                raise InputError(f"line {line}: {numbers.complaint(cell).replace('#', '%')}")
            parsed.append(value)
    return np.array(parsed)


def _entries(tokens: Array, count: int, indices: int, field: str) -> tuple[Array, Any]:
    """The indices and the values."""
    width = indices + _PARTS[field]
    if len(tokens) != count * width:
        raise InputError(
            f"holds {len(tokens)} numbers, where its header calls for {count * width} "
            f"({count} entries). Correct the header, or save or copy the file again."
        )
    table = tokens.reshape(count, width)
    values = table[:, indices:] @ np.array([1, 1j][: _PARTS[field]]) if _PARTS[field] else 1
    return table[:, :indices], values * np.ones(count)


def _array(tokens: Array, rows: int, columns: int, field: str, symmetry: str) -> Any:
    """Column by column; with a symmetry, only the lower triangle."""
    if symmetry == "general":
        return _entries(tokens, rows * columns, 0, field)[1].reshape(columns, rows).T
    j, i = np.triu_indices(rows, k=symmetry == "skew-symmetric")
    values = _entries(tokens, len(i), 0, field)[1]
    matrix = np.zeros((rows, rows), values.dtype)
    matrix[j, i], matrix[i, j] = _MIRRORS[symmetry](values), values
    return matrix


def _coordinates(
    text: str, shape: tuple[int, int], count: int, field: str, symmetry: str, tokens: Array
) -> Any:
    """Entries at one place add up, as they do in SciPy."""

    def refuse(wrong: Any, cause: str) -> None:
        if wrong.any():
            entry = next(islice(_rows(text), 1 + int(wrong.argmax()), None), None)
            raise InputError(f"line {entry[0]}: {cause}" if entry else cause)

    places, values = _entries(tokens, count, 2, field)
    refuse(
        ((places < 1) | (places > shape) | (places % 1 > 0)).any(axis=1),
        f"the entry lies outside the {shape[0]} x {shape[1]} matrix. Count from 1.",
    )
    i, j = places.T.astype(int) - 1
    if mirror := _MIRRORS[symmetry]:
        off = i != j
        refuse(
            (i < j) & np.isin(j * shape[0] + i, i * shape[0] + j),
            f"a {symmetry} file lists one triangle, but this entry is in both. Declare it general.",
        )
        i, j, values = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[values, mirror(values[off])]
    return sparse.coo_array((values, (i, j)), shape)
