"""Linear algebra on formed matrices, dense or sparse, and the BLAS threads that it runs on."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cached_property
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from scipy.linalg import lapack

from noisyop._typing import Array
from noisyop.linalg.reuse import reusable

SparseMatrix = Any
# The Gram matrix squares the condition number, so it decides no bound below this share of |K|.
_GRAM_LIMIT = 1e-6
_STRIP = 24  # rows. A power of two would map a whole column to one line of the cache.

PARALLEL_ORDER = 2048  # of a matrix, from which its products outweigh all the short calls


def lu_solve(matrix: Array | SparseMatrix, data: Array) -> Array | None:
    """The x with A x = b, by LU, for a dense or sparse (n, n) matrix. None if A is singular."""
    if isinstance(matrix, np.ndarray):
        factors, pivots, info = _transposed_lu(matrix)
        solution = None if info else lapack.dgetrs(factors, pivots, data, trans=1)[0]
    else:
        factors = _sparse_lu(matrix, pivot_threshold=0.01)
        solution = None if factors is None else factors.solve(data)
    return solution if solution is not None and np.isfinite(solution).all() else None


@reusable
def _transposed_lu(matrix: Array) -> Any:
    """LAPACK reads the transpose of a C-ordered matrix without rearranging it."""
    return lapack.dgetrf(matrix.T)


def bounded_below(matrix: Array | SparseMatrix, bound: float) -> bool:
    """Whether the least singular value of the square matrix exceeds the bound.

    The least eigenvalue of the symmetric part is no larger, so one Cholesky attempt settles the
    usual case. The Gram matrix, or failing that the singular values, settle the rest.
    """
    if _eigenvalues_exceed(_add_transpose(matrix), 2 * bound):
        return True
    if bound > _GRAM_LIMIT * np.sqrt((matrix**2).sum()):
        return _eigenvalues_exceed(matrix.T @ matrix, bound**2)
    dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    return bool(np.linalg.svd(dense, compute_uv=False)[-1] > bound)


def transposed(matrix: Array) -> Array:
    """A copy in C order, made in strips: a whole transpose thrashes the cache."""
    result = np.empty(matrix.shape[::-1])
    for top in range(0, len(matrix), _STRIP):
        result[:, top : top + _STRIP] = matrix[top : top + _STRIP].T
    return result


def _add_transpose(matrix: Array | SparseMatrix) -> Array | SparseMatrix:
    """If dense, its upper triangle alone, likewise in strips."""
    if not isinstance(matrix, np.ndarray):
        return matrix + matrix.T
    total = np.empty(matrix.shape)
    for top in range(0, len(matrix), _STRIP):
        rows = np.s_[top : top + _STRIP, top:]
        np.add(matrix[rows], matrix[rows[::-1]].copy().T, out=total[rows])
    return total


def _eigenvalues_exceed(symmetric: Array | SparseMatrix, bound: float) -> bool:
    """Whether every eigenvalue exceeds the bound. A dense upper triangle is overwritten."""
    if isinstance(symmetric, np.ndarray):
        symmetric.flat[:: len(symmetric) + 1] -= bound
        return not lapack.dpotrf(symmetric.T, lower=True, clean=False, overwrite_a=True)[1]
    from scipy.sparse import eye_array

    factors = _sparse_lu(symmetric - bound * eye_array(symmetric.shape[0]), pivot_threshold=0)
    unpivoted = factors is not None and np.array_equal(factors.perm_r, factors.perm_c)
    return unpivoted and bool((factors.U.diagonal() > 0).all())


def _sparse_lu(matrix: SparseMatrix, pivot_threshold: float) -> Any:
    """Minimum-degree ordering: a wavelet matrix's own order fills it in twenty times as much."""
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import splu

    if structural_rank(matrix.tocsr()) < matrix.shape[0]:  # on which SuperLU can crash
        return None
    try:
        return splu(
            matrix.tocsc(), "MMD_AT_PLUS_A", pivot_threshold, options={"SymmetricMode": True}
        )
    except RuntimeError:  # exactly singular
        return None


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
    """Limit the threads for work on dense matrices of this order, and then restore them.

    NumPy and SciPy each bring a pool of BLAS threads, which spin for a while after every call. When
    calls alternate between the two, each pool takes the cores from the other. So SciPy's pool is
    always held to one thread. NumPy's, which does the matrix products, is left free for large work.
    """
    with _SCIPY, _OTHERS if order < PARALLEL_ORDER else nullcontext():
        yield


def _is_scipys(library: str) -> bool:
    """Wheels keep it in scipy.libs or scipy/.dylibs. Other builds share one library with NumPy."""
    folder = Path(library).parent
    return folder.name == "scipy.libs" or folder.parent.name == "scipy"
