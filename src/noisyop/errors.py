"""Errors that a user can cure. They are shown without a traceback."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the file, key or value, and the cure."""


class NotApplicable(InputError):
    """Raised by an estimator that declines a problem. The message gives the reason."""


@contextmanager
def place(name: str) -> Iterator[None]:
    """Say where an error of the user's was found."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@contextmanager
def stopping_the_run() -> Iterator[None]:
    """End the workflow's process with one line, if the user can cure the error."""
    try:
        yield
    except InputError as error:
        sys.exit(f"noisyop: {error}")
    except OSError as error:
        sys.exit(f"noisyop: {error}. Check the folder's free space and permissions, and run again.")


def suggest(word: object, choices: Iterable[str]) -> str:
    """The cure for an unknown name: the closest known one, or else all of them."""
    known = sorted(choices)
    if close := get_close_matches(str(word), known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "Remove it."
