"""Notes and warnings: sentences for the user, each with a kind for programs."""

from enum import StrEnum, auto
from typing import Self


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
