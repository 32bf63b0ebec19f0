"""Splits a text file into rows of cells, finding its separator and decimal mark."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from noisyop.errors import InputError
from noisyop.io.text import numbers

Line = tuple[int, str]

_SAMPLE = 400  # lines, from which the dialect is judged
# A spreadsheet's error, in any language, starts with # too: #N/A, #WERT!, #NOM? or ####.
_SHEET_ERROR = r"N/[A-Z]|NV\b|[¡¿]?[^\sa-z]+[!?]|#+\s*($|[,;\t]\s*[-+\d])"
_COMMENT = re.compile(rf"\s*(#(?!{_SHEET_ERROR})|%|!|//)")
_SEPARATOR_HINT = re.compile(r'"?sep=."?\s*')
_TRAILING_COMMENT = re.compile(r"\s#\s.*")
_QUOTED = re.compile(r'"[^"]*"')
_USUAL = str.maketrans("", "", "-+.,;|0123456789Ee \t")
_PAIR = re.compile(r"([-+]?\d+)(?:,(\d+))?([eEdD][-+]?\d+)?")
_SPACED_COMMAS = re.compile(
    r"[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?(\s+[-+]?\d+(,\d+)?([eEdD][-+]?\d+)?)+"
)


@dataclass(frozen=True)
class Split:
    lines: list[Line]  # without comments, but a commented header stays
    comments: list[int]
    separator: str | None  # None stands for runs of white space
    decimal: numbers.Decimal

    def rows(self) -> Iterator[numbers.LineCells]:
        """A blank line has no cells."""
        return (
            (n, split_line(line, self.separator) if line.strip() else []) for n, line in self.lines
        )


def split_text(
    text: list[Line], decimal: numbers.Decimal | None, sample: list[Line] | None = None
) -> Split:
    """The dialect is judged from the sample, if there is one."""
    kept = [
        (number, _TRAILING_COMMENT.sub("", line) if "#" in line else line)
        for number, line in text
        if not is_comment(line) and not _SEPARATOR_HINT.fullmatch(line)
    ]
    comments = [(number, line) for number, line in text if is_comment(line)]
    lines = [(number, line) for number, line in kept if line.strip()]
    sample = _numeric_lines(sample or lines)
    separator = _separator(sample, lines, decimal)
    if not decimal:
        rows = [(number, split_line(line, separator)) for number, line in sample]
        decimal = decimal_mark(rows, separator)
    if lines and (above := [each for each in comments if each[0] < lines[0][0]]):
        number, header = above[-1][0], above[-1][1].lstrip("#%!/ \t")
        names, first = split_line(header, separator), split_line(lines[0][1], separator)
        if len(names) == len(first) and numbers.is_number(first[-1]) and _are_names(names):
            kept = sorted([*kept, (number, header)])
            comments.remove(above[-1])
    return Split(kept, [number for number, _ in comments], separator, decimal)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _are_names(names: list[str]) -> bool:
    return any(names) and not any(numbers.is_value(x) or numbers.is_mistyped(x) for x in names if x)


def split_line(line: str, separator: str | None) -> list[str]:
    if '"' in line:
        spaced = line if separator else line.replace("\t", " ").strip()
        try:
            parts = next(csv.reader([spaced], delimiter=separator or " ", skipinitialspace=True))
        except csv.Error:
            parts = line.split(separator)
    else:
        parts = line.split(separator)
    return list(map(numbers.tidy if line.translate(_USUAL) else str.strip, parts))


def _numeric_lines(lines: list[Line]) -> list[Line]:
    """A sample of the lines that look most like data, cut to a length that is quick to judge."""
    spread = lines[:: max(1, len(lines) // _SAMPLE)]
    sample = [(n, x if len(x) < 2000 else re.sub(r"[^\s,;|]*$", "", x[:2000])) for n, x in spread]
    wordless = [
        (n, x) for n, x in sample if re.search(r"\d", x) and not re.search(r"[^\W\d_]{2}|:", x)
    ]
    return wordless or [(n, x) for n, x in sample[len(sample) // 2 :] if re.search(r"\d", x)]


def _separator(
    sample: list[Line], lines: list[Line], decimal: numbers.Decimal | None
) -> str | None:
    """None stands for runs of white space."""
    bare = [_QUOTED.sub("0", line).strip(" ") for _, line in sample]

    def most(mark: str) -> bool:
        return 2 * sum(mark in line for line in bare) > len(bare)

    for mark in ";|":
        if most(mark):
            return mark
    if most("\t") and not any(re.search(r",\t|\d +[-+]?\d+\.", line) for line in bare):
        return None if _tabs_align(bare) else "\t"
    if _commas_adjoin_quotes(sample):
        return ","
    if decimal == "comma" or not any("," in line for line in bare):
        return "\t" if _is_grouped_column(bare) else None
    spaced = not most(",") and most(" ")  # a comma in a header decides nothing
    if spaced or all(_SPACED_COMMAS.fullmatch(numbers.tidy(line)) for line in bare):
        return None
    pairs = [_PAIR.fullmatch(numbers.tidy(line)) for line in bare if "," in line or " " not in line]
    if decimal is None and all(pairs):
        before = [line for number, line in lines if number < sample[0][0]]
        return _comma_role([pair for pair in pairs if pair], before[-1:], sample[0])
    return ","


def _commas_adjoin_quotes(lines: list[Line]) -> bool:
    """A comma beside a quoted cell is no decimal mark."""
    marked = [_QUOTED.sub('"', line) for _, line in lines]
    return 2 * sum('",' in line or ',"' in line for line in marked) > len(marked)


def _tabs_align(lines: list[str]) -> bool:
    """Such tabs come in runs, in every line. One fixed run among single tabs is an empty column."""
    runs = {tuple(map(len, re.findall("\t+", line.strip("\t")))) for line in lines}
    if len(runs) == 1 and 1 in min(runs):
        return False
    return all(max(each, default=0) > 1 for each in runs)


def _is_grouped_column(lines: list[str]) -> bool:
    """One column whose thousands are set off by spaces that do not break."""
    return any(re.search(r"\d[\xa0\u202f]\d{3}", line) for line in lines)


def _comma_role(pairs: list[re.Match[str]], header: list[str], first: Line) -> str | None:
    """Lines such as 12,5 are one column with decimal commas, or two columns of whole numbers."""
    split_pairs = [pair for pair in pairs if pair[2]]
    if len(split_pairs) < len(pairs) or any(
        pair[3] or pair[1] == "-0" or (pair[2][0] == "0" and len(pair[2]) > 1) for pair in pairs
    ):
        return None
    if header and header[0].count(",") == 1:
        return ","
    steps = {int(b[1]) - int(a[1]) for a, b in pairwise(pairs)}
    if len(pairs) > 3 and len(steps) == 1 and steps.pop() > 0:
        return ","
    if header or 2 * sum(len(pair[2]) > len(pair[1]) + 3 for pair in pairs) > len(pairs):
        return None
    raise _ambiguous(first[0], first[1].strip(), "one number or two")


def decimal_mark(rows: list[numbers.LineCells], separator: str | None = None) -> numbers.Decimal:
    """The one that most cells need."""
    found = [(number, cell) for number, row in rows for cell in row]
    commas = [(number, cell) for number, cell in found if "," in cell and numbers.is_number(cell)]
    if not commas:
        return "point"
    only_comma = sum(numbers.parse(cell, "point") is None for _, cell in commas)
    only_point = sum(
        numbers.parse(x, "comma") is None for _, x in found if "." in x and numbers.is_number(x)
    )
    if only_comma or only_point:
        return "comma" if only_comma > only_point else "point"
    if separator == ";":
        return "comma"
    raise _ambiguous(*commas[0], "a decimal fraction or thousands")


def _ambiguous(line: int, text: str, readings: str) -> InputError:
    return InputError(
        f"line {line}: {text!r} is ambiguous: it could be {readings}. "
        "Give --decimal comma or --decimal point."
    )
