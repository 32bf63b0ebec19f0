"""What the user is told: errors that they can cure, shown without a traceback, and remarks."""

import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from enum import StrEnum, auto
from pathlib import Path
from typing import Self


class InputError(ValueError):
    """Bad input. The message names the file, key or value, and the cure.

    Examples
    --------
    >>> import noisyop
    >>> try:
    ...     noisyop.load_results("nowhere")
    ... except noisyop.InputError as error:
    ...     print(error)
    nowhere holds no finished run. Run the pipeline, or name its folder.
    """


class NotApplicable(InputError):
    """Raised by a method that declines a problem. The message gives the reason.

    A study counts the estimate as a failure, but not as a fault.

    Examples
    --------
    >>> import numpy as np, noisyop
    >>> def for_curves(observation):
    ...     if observation.basis.d != 1:
    ...         raise noisyop.NotApplicable("it needs d = 1")
    ...     return np.linalg.solve(*observation.block(3))
    >>> noisyop.check_method(for_curves)[0]
    'd = 2, noise in K and g: it needs d = 1'
    """


@contextmanager
def place(name: str) -> Iterator[None]:
    """Say where an error of the user's was found."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def explain_stop(error: InputError | OSError) -> str:
    """The message with which a command or a job ends."""
    if isinstance(error, InputError):
        return f"noisyop: {error}"
    return f"noisyop: {error}. Check the path, its permissions and the free space."


def suggest(word: object, choices: Iterable[str]) -> str:
    """The cure for an unknown name: the closest known one, or else all of them."""
    known = sorted(choices)
    if close := get_close_matches(str(word), known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "Remove it."


def explain(error: BaseException) -> str:
    """One line for an exception, with the innermost place in the user's code."""
    if isinstance(error, InputError):
        return str(error)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_absolute()
    ] or traceback.extract_tb(error.__traceback__)
    where = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"it raised {type(error).__name__}: {' '.join(str(error).split())[:300]}{where}"


class Kind(StrEnum):
    """What a remark is about. Its value is its name in lower case."""

    INPUT = auto()  # how a file or an argument was understood
    METHOD = auto()  # which one `auto` ran
    NOISE = auto()  # the levels that were used
    NOISE_GUESSED = auto()
    NOISE_CONTRADICTED = auto()
    BACKGROUND = auto()
    UNSEEN = auto()  # rows without a record, or samples of f without data
    ORIGIN = auto()  # where a kernel has its lag 0
    EDGES = auto()  # what f is beyond the record
    SCALES = auto()
    RESIDUALS = auto()
    MISFIT = auto()
    OUTLIER = auto()
    BAND = auto()
    HIDDEN_DETAIL = auto()  # the operator passes too little of f for the band to be trusted
    NEGATIVE = auto()
    FAILED = auto()
    WEAK_INSTRUMENT = auto()


class Remark(str):
    """A sentence that is a ``str`` in every way, and has a ``kind`` too."""

    kind: Kind

    def __new__(cls, kind: Kind, text: str) -> Self:
        remark = super().__new__(cls, text)
        remark.kind = kind
        return remark

    def __reduce__(self) -> tuple[type[Self], tuple[Kind, str]]:
        return type(self), (self.kind, str(self))
