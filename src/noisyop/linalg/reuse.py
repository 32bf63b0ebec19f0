"""Shares the work on one operator between the data sets that are solved with it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, TypeVarTuple, cast

import numpy as np

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_KEPT = 8  # calls of one function
_MOST_BYTES = 2**30  # of their arguments, beside those of the latest
_calls: ContextVar[dict[object, list[tuple[Any, Any]]] | None] = ContextVar("calls", default=None)


@contextmanager
def reusing() -> Iterator[None]:
    """Within the block, a ``reusable`` function answers a repeated call from memory."""
    token = _calls.set({})
    try:
        yield
    finally:
        _calls.reset(token)


def reusable(function: Callable[[*Arguments], T]) -> Callable[[*Arguments], T]:
    """For a pure function that returns new arrays, which become read-only if they are shared.

    Arrays are compared by value. So work is shared exactly where it would be the same, and a
    matrix that is weighted by its own data set simply finds no match.
    """

    @wraps(function)
    def remembered(*arguments: *Arguments) -> T:
        if (memory := _calls.get()) is None:
            return function(*arguments)
        calls = memory.setdefault(function, [])
        for index, (earlier, result) in enumerate(calls):
            if all(map(_same, earlier, arguments)):
                calls.insert(0, calls.pop(index))
                return cast(T, result)
        size = sum(getattr(each, "nbytes", 0) for each in cast(Any, arguments))
        del calls[min(_KEPT - 1, _MOST_BYTES // (3 * size + 1)) :]
        answer = function(*arguments)
        for part in answer if isinstance(answer, tuple) else [answer]:
            if isinstance(part, np.ndarray):
                part.flags.writeable = False
        calls.insert(0, (list(map(_snapshot, arguments)), answer))
        return answer

    return remembered


def _snapshot(argument: Any) -> Any:
    """A copy of an array whose memory can still be written to, as a user's method might."""
    if not isinstance(argument, np.ndarray):
        return argument
    owner = argument if argument.base is None else argument.base
    is_fixed = isinstance(owner, np.ndarray) and not owner.flags.writeable
    return argument if is_fixed else argument.copy()


def _same(one: Any, other: Any) -> bool:
    if not (isinstance(one, np.ndarray) and isinstance(other, np.ndarray)):
        return one is other or (type(one) is type(other) and bool(one == other))
    # Two views of the same memory need no comparing.
    return one.__array_interface__ == other.__array_interface__ or np.array_equal(one, other)
