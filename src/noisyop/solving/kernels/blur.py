"""The convolution, from a box of unknowns to the record, and its transpose."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.fft import next_fast_len

from noisyop._typing import Array, Transform
from noisyop.linalg.fft import FFTGrid, crop, squared_modulus
from noisyop.solving.kernels.kernel import KernelProblem, check_size

_NEGLIGIBLE = 1e-9  # the share of a kernel's modulus that its trimmed ends may hold


@dataclass(frozen=True)
class Blur:
    """The box is the record, and every sample beyond it that is unknown and reaches it."""

    torus: FFTGrid
    kernel: Array
    origin: tuple[int, ...]  # the entry of the kernel that joins the box's corner to the record's
    box: tuple[int, ...]
    record: tuple[slice, ...]  # within the box
    periodic: bool

    @classmethod
    def of(cls, problem: KernelProblem, kernel: Array, part: tuple[slice, ...]) -> Self:
        """For that part of the kernel."""
        kernel, grid = kernel[part], problem.given.shape
        n, length = np.array(grid), np.array(kernel.shape)
        origin = np.subtract(problem.origin, [each.start for each in part])
        before, after = np.maximum([length - 1 - origin, origin], 0) * problem.is_open
        box, origin = before + n + after, origin + before
        check_size(tuple(box.tolist()))
        unwrapped = np.max([origin + n, length - 1 - origin + box, length, box], axis=0)
        sides = [next_fast_len(side, real=True) for side in unwrapped.tolist()]
        return cls(
            FFTGrid(grid if problem.periodic else tuple(sides), grid),
            kernel,
            tuple(origin.tolist()),
            tuple(box.tolist()),
            tuple(map(slice, before.tolist(), (before + n).tolist())),
            problem.periodic,
        )

    @cached_property
    def response(self) -> Transform:
        return self.torus.response(self.kernel, self.origin)

    @property
    def gain(self) -> Array:
        return squared_modulus(self.response)

    def apply(self, f: Array, response: Transform | None = None) -> Array:
        response = self.response if response is None else response
        return crop(self.torus.filtered(f, response), self.torus.record)

    def transpose(self, g: Array) -> Array:
        return crop(self.torus.filtered(g, self.response.conj()), self.box)

    def felt(self, weights: Array) -> Array:
        """At each unknown, the mean weight of the data that it moves, with 0 for missing ones."""
        squares = self.torus.response(self.kernel**2 / np.sum(self.kernel**2), self.origin)
        return np.maximum(crop(self.torus.filtered(weights, squares.conj()), self.box), 0)


def reach(problem: KernelProblem, kernel: Array, variance: Array) -> tuple[slice, ...]:
    """The part of a kernel that matters: without empty ends, or lags that join nothing."""
    size, part = np.abs(kernel) + np.sqrt(variance), []
    for axis, (origin, n) in enumerate(zip(problem.origin, problem.given.shape, strict=True)):
        mass = np.cumsum(np.moveaxis(size, axis, 0).reshape(size.shape[axis], -1).sum(axis=1))
        start, last = np.searchsorted(mass, mass[-1] * np.array([_NEGLIGIBLE, 1 - _NEGLIGIBLE]))
        if not (problem.is_open or problem.periodic):
            start, last = np.clip([start, last], origin - n + 1, origin + n - 1)
        part.append(slice(int(start), int(last) + 1))
    return tuple(part)
