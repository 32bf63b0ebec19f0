"""The table in a text file, or in one of its sections: under [NAME], a title or a comment."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from noisyop.errors import InputError
from noisyop.io.files import decode_text
from noisyop.io.text import numbers
from noisyop.io.text.dialect import Line, Split, is_comment, split_text
from noisyop.io.text.fast_path import read_clean_table
from noisyop.io.text.numbers import Decimal, list_in_words
from noisyop.io.text.table import Table
from noisyop.io.text.table_detection import CleanRun, find_table

_MARKED = re.compile(r"\[(?![-+.\d]+[\s,])[^\[\]]+\]|\$\w+:?|<[^<>]+>")
_DECORATION = " \t#%!/[]<>$*=-:;,\"'"

_LARGEST_SEARCHED = 2**26  # bytes, for the sake of a better message


@dataclass(frozen=True)
class Section:
    title: str
    lines: list[Line]


def find_sections(lines: list[Line], name: str) -> Section | None:
    """By its title, or by the words that the title starts with, in any case."""
    wanted = _name(name).casefold()
    titles = {at: _name(line) for at, (_, line) in enumerate(lines) if _is_title(line)}
    exact = [at for at, title in titles.items() if title.casefold() == wanted]
    start = re.compile(rf"{re.escape(wanted)}\b")
    matches = exact or [at for at, title in titles.items() if start.match(title.casefold())]
    if len(matches) > 1:
        first, second = (lines[at][0] for at in matches[:2])
        raise InputError(
            f"the titles in lines {first} and {second} both fit {name!r}. "
            "Give more of the title, or rename one."
        )
    return Section(titles[matches[0]], _block(lines, matches[0])) if matches and wanted else None


def section_names(lines: list[Line]) -> list[str]:
    """A title for each block of numbers: the last [NAME] above it, or else the first text."""
    found, pending = [], ""
    for _, line in lines:
        if _is_title(line):
            pending = _name(line) if _is_marked(line) or not pending else pending
        elif pending and line.strip(_DECORATION):
            found.append(pending)
            pending = ""
    return found


def _block(lines: list[Line], title: int) -> list[Line]:
    """Up to the next title of the same standing. A block under [NAME] may hold any text."""
    marked, commented = _is_marked(lines[title][1]), is_comment(lines[title][1])
    begun = False
    for at in range(title + 1, len(lines)):
        line = lines[at][1]
        if not _is_title(line):
            begun |= bool(line.strip(_DECORATION))
        elif _is_marked(line) and (marked or begun):
            return lines[title + 1 : at]
        elif begun and not marked:
            set_off = not lines[at - 1][1].strip()
            if commented or set_off or not is_comment(line):
                return lines[title + 1 : at]
    return lines[title + 1 :]


def _is_marked(line: str) -> bool:
    return bool(_MARKED.fullmatch(line.strip(" \t,;\"'").lstrip("# ")))


def _is_title(line: str) -> bool:
    """Unlike a row of data with a label or a slip in it."""
    if _is_marked(line) or is_comment(line):
        return bool(_name(line))
    cells = [numbers.tidy(cell) for cell in re.split(r"[\s,;|]+", _name(line[:300]))]
    is_value = [numbers.is_value(cell) or numbers.is_mistyped(cell) for cell in cells[:1]]
    if is_value[0] or line.lstrip().startswith("#"):
        return False
    values = sum(map(numbers.is_value, cells))
    is_like_data = bool(re.search(r"[,;|\t]|\d\.\d", line.strip(" \t,;")))  # unlike "Run 2"
    return 2 * values < len(cells) + (not is_like_data)


def _name(line: str) -> str:
    return line.strip(_DECORATION)


def read_text_table(
    path: Path, selectors: list[str], decimal: Decimal | None, is_matrix: bool
) -> tuple[Table, list[str]]:
    """The selectors that are left are returned too. A column's name goes before a section's."""
    if not selectors:
        return _whole(path, decimal, is_matrix), []
    with suppress(InputError):
        table = _whole(path, decimal, is_matrix)
        table.take(table.find(":".join(selectors)))
        return table, selectors
    lines = _lines(path)
    section = find_sections(lines, selectors[0])
    if section is None:
        return _whole(path, decimal, is_matrix), selectors
    table = _table(split_text(section.lines, decimal), is_matrix)
    first, last = section.lines[0][0], section.lines[-1][0]
    end = f", up to {lines[last][1].strip()[:40]!r}" if last < len(lines) else ""
    table.notes.insert(0, f"the section {section.title} was read, lines {first} to {last}{end}")
    return table, selectors[1:]


def sections_hint(path: Path) -> str:
    """What to add to a refusal, if the file seems to be in sections."""
    names = []
    if path.stat().st_size < _LARGEST_SEARCHED:
        with suppress(InputError):
            names = section_names(_lines(path))
    if len(names) < 2:
        return ""
    shown = ", ".join(repr(name[:40]) for name in names[:12])
    return f" If {shown} are the titles of sections, name one, as in {path.name}:{names[-1][:40]}"


def _whole(path: Path, decimal: Decimal | None, is_matrix: bool) -> Table:
    split, run = read_clean_table(path, decimal, is_matrix) or (None, None)
    split = split or split_text(_lines(path), decimal)
    table = _table(split, is_matrix, run)
    line, comments = table.first.line, set(split.comments)
    if table.values.shape[1] == 1 and line + 1 in comments and line > 1:
        raise InputError(
            f"line {line}: a number alone under a title may be a setting, or the first value. "
            f"If it is a value, delete the comment in line {line + 1}."
        )
    return table


def _table(split: Split, is_matrix: bool, run: CleanRun | None = None) -> Table:
    table = find_table(split.rows(), split.decimal, is_matrix, run)
    if split.comments:
        table.notes.append(f"comments were skipped in {list_in_words('line', split.comments)}")
    return table


def _lines(path: Path) -> list[Line]:
    return list(enumerate(decode_text(path.read_bytes()).split("\n"), 1))
