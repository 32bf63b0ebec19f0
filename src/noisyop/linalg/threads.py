"""Holds BLAS to one thread where more would be slower.

NumPy and SciPy each bring a pool of BLAS threads, which spin for a while after every call. When
calls alternate between the two, each pool takes the cores from the other. So SciPy's pool is always
held. NumPy's, which does the matrix products, is left free for large work.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from threading import Lock
from typing import Any

PARALLEL_ORDER = 2048  # of a matrix, from which its products outweigh all the short calls


class _ThreadLimit:
    """A limit that belongs to the process: the first caller in sets it, the last out lifts it."""

    def __init__(self, *, of_scipy: bool) -> None:
        self._of_scipy = of_scipy
        self._lock, self._limit, self._holders = Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit.enter_context(self._pools.limit(limits=1))
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.close()

    @cached_property
    def _pools(self) -> Any:
        import scipy.linalg  # noqa: F401  # only a loaded library is found
        from threadpoolctl import ThreadpoolController

        pools = ThreadpoolController().select(user_api="blas")
        paths = [pool["filepath"] for pool in pools.info()]
        return pools.select(filepath=[x for x in paths if _is_scipys(x) == self._of_scipy])


_SCIPY, _OTHERS = _ThreadLimit(of_scipy=True), _ThreadLimit(of_scipy=False)


@contextmanager
def limit_blas_threads(order: int = 0) -> Iterator[None]:
    """Limit the threads for work on dense matrices of this order, and then restore them."""
    with _SCIPY, _OTHERS if order < PARALLEL_ORDER else nullcontext():
        yield


def _is_scipys(library: str) -> bool:
    """Wheels keep it in scipy.libs or scipy/.dylibs. Other builds share one library with NumPy."""
    folder = Path(library).parent
    return folder.name == "scipy.libs" or folder.parent.name == "scipy"
