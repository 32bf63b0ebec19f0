"""``solve`` with a BLAS thread for every core, as users have it, against one thread."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import scipy.linalg  # noqa: F401  # so that its pool of threads is found too
from harness import Result, at_most, faster, side_by_side
from threadpoolctl import threadpool_limits

import noisyop
from noisyop import Basis
from noisyop.problems.operators import single_layer
from noisyop.problems.signals import tent
from noisyop.wavelets.basis import to_samples

CORES = os.cpu_count() or 1
_SCATTER = 1.1  # of two timings of the same work


def threads(_: Path) -> Iterator[Result]:
    # Under little noise the data inform every level, so the whole matrix is factorized.
    for n, delta, rounds in (256, 1e-3, 9), (1024, 1e-3, 5), (2048, 1e-3, 3), (2048, 1e-7, 1):
        K, g = _example(n, delta)
        solve = partial(noisyop.solve, K, g, delta, delta / 100)
        many, one = side_by_side(_with(CORES, solve), _with(1, solve), rounds=rounds)
        work = f"`solve`, {n} x {n}, δ = {delta:g}, {CORES} threads"
        yield at_most(work, "1 thread", many, one, _SCATTER)
        if n == 1024:
            times = side_by_side(_with(CORES, solve), _with(CORES, partial(np.linalg.svd, K)))
            yield faster(work, f"one SVD, {CORES} threads", *times, 1)


def _example(n: int, delta: float) -> tuple[np.ndarray, np.ndarray]:
    basis, random = Basis((n,)), np.random.default_rng(0)
    K = to_samples(np.array(single_layer(basis).block(basis.depth)), basis)
    g = K @ tent(basis) / n**0.5 + delta / 100 * random.standard_normal(n)
    return K + delta * random.standard_normal(K.shape), g


def _with(count: int, work: Callable[[], object]) -> Callable[[], None]:
    def limited() -> None:
        with threadpool_limits(count, user_api="blas"):
            work()

    return limited
