"""Files that appear whole or not at all, and text as people and instruments save it."""

import codecs
import glob
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from noisyop.errors import InputError, place

_HEAD = 4096  # bytes
_LEGACY = "cp1252"  # all code pages agree on digits and separators, so no number depends on this
# UTF-32 comes first, since its mark starts like that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A temporary path to write to. It takes the name ``path`` once it is safely on disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())  # a network file system may report a full disk only now
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


def discard_leftovers(path: Path) -> None:
    """Remove what killed writers of this path left behind."""
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.*.part"):
        leftover.unlink(missing_ok=True)


def read_text(path: Path) -> str:
    """The file's text, whatever its encoding, with every line ended by a line feed."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    with place(str(path)):
        return decode_text(raw)


def decode_text(raw: bytes) -> str:
    try:
        text = raw.decode(_marked_encoding(raw[:_HEAD]) or "utf-8")
    except UnicodeError:
        text = "\0" if _marked_encoding(raw[:_HEAD]) else raw.decode(_LEGACY, errors="replace")
    if "\0" in text:
        raise InputError("is not a text file. Save it as text, in UTF-8.")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def guess_encoding(path: Path) -> str:
    """Judged from the start of the file."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if marked := _marked_encoding(head):
        return marked
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeError:
        return _LEGACY
    return "utf-8-sig" if head.startswith(codecs.BOM_UTF8) else "utf-8"


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # UTF-16 without a mark: the high byte of most characters is zero.
    for high, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high.count(0) > 0.7 * len(high):
            return encoding
    return None
