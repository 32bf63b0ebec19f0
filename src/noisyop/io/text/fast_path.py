"""Reads the clean stretch of a text file in one go, as fast as NumPy can.

Only the lines around the stretch, and its first few, are looked at one by one. At the least
irregularity within it this gives up, and the file is read line by line.
"""

import re
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.io.files import guess_encoding
from noisyop.io.text.dialect import Line, Split, split_line, split_text
from noisyop.io.text.numbers import Decimal
from noisyop.io.text.table_detection import CleanRun, check_size

_PLAIN = re.compile(r"[ \t]*[-+.\d][-+.,;|\dEe \t]*(?<![,;|])\n?")
_SEPARATORS = str.maketrans(";|", "  ")
_LONGEST_HEAD = 500  # lines
_LONGEST_LINE = 2**19  # characters, more than a row of the largest matrix has
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 8, 1000  # either shows the dialect
_CHUNK = 2**14  # characters


def read_clean_table(
    path: Path, decimal: Decimal | None, is_matrix: bool
) -> tuple[Split, CleanRun] | None:
    encoding = guess_encoding(path)
    try:
        with path.open(encoding=encoding) as file:
            head, first = _head(file)
            if first is None:
                return None
            last, tail = _tail(file, len(head))
        split = split_text([*head, *tail], decimal, sample=head[first - 1 :])
    except (UnicodeError, InputError):
        return None
    lines, width = range(first, last + 1), len(split_line(head[-1][1], split.separator))
    if split.separator == "," and width == 2 and _has_fractions(path, encoding, head[-1][1]):
        return None
    check_size(last, len(lines), width, len(lines) * width, is_matrix)
    try:
        values = _load(path, encoding, split, lines)
    except (ValueError, OSError):
        return None
    if values.shape != (len(lines), width) or not np.isfinite([values.min(), values.max()]).all():
        return None
    return split, CleanRun(lines, values)


def _head(file: IO[str]) -> tuple[list[Line], int | None]:
    """The lines up to a sample of plain ones that are alike, and the number of its first."""
    head: list[Line] = []
    first, width, characters = 1, 0, 0
    for number, line in enumerate(islice(file, _LONGEST_HEAD), 1):
        head.append((number, line.removesuffix("\n")))
        if len(line) > _LONGEST_LINE:  # a vector in one row
            break
        own = _width(line) if _PLAIN.fullmatch(line) else 0
        if not own or own != width:
            first, width, characters = number, own, 0
        characters += len(line)
        count = number - first + 1
        if count == _SAMPLE_LINES or (count >= 4 and characters > _SAMPLE_CHARACTERS):
            return head, first
    return head, None


def _width(line: str) -> int:
    """Commas count only where nothing else divides the line, since they may be decimal marks."""
    fields, commas = len(line.translate(_SEPARATORS).split()), line.count(",")
    return commas + 1 if fields == 1 and ("." in line or commas > 1) else fields


def _tail(file: IO[str], read: int) -> tuple[int, list[Line]]:
    """The number of the last plain line, and the lines after it."""
    count, previous, current = read, "", ""
    while chunk := file.read(_CHUNK):
        count, previous, current = count + chunk.count("\n"), current, chunk
    pieces = (previous + current).split("\n")  # the last is line count + 1
    is_cut = count + 1 - len(pieces) > read  # then the first piece is only the end of a line
    tail: list[Line] = []
    while len(pieces) > is_cut and not _PLAIN.fullmatch(pieces[-1]):
        tail.append((count + 1 - len(tail), pieces.pop()))
    return count + 1 - len(tail), tail[::-1]


def _has_fractions(path: Path, encoding: str, sample: str) -> bool:
    """Lines such as 12,5 are not two whole numbers if another, further down, is 12,05."""
    if "." in sample:
        return False
    with path.open(encoding=encoding) as file:
        chunks = iter(lambda: file.read(_CHUNK), "")
        return any("-0," in chunk or re.search(r",0\d", chunk) for chunk in chunks)


def _load(path: Path, encoding: str, split: Split, lines: range) -> Array:
    def with_points(file: IO[str]) -> Iterator[str]:
        for line in islice(file, lines[0] - 1, lines[-1]):
            yield line.replace(".", "?").replace(",", ".")  # a point here groups thousands

    # NumPy is quickest with a file's name, but would unpack one that ends like an archive's.
    by_name = split.decimal == "point" and path.suffix not in (".gz", ".bz2", ".xz", ".lzma")
    with path.open(encoding=encoding) as file, warnings.catch_warnings(action="ignore"):
        return np.loadtxt(
            path.resolve() if by_name else file if split.decimal == "point" else with_points(file),
            delimiter=split.separator,
            comments=None,
            skiprows=lines[0] - 1 if split.decimal == "point" else 0,
            max_rows=len(lines),
            encoding=encoding,
            ndmin=2,
        )
