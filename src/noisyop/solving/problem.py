"""A user's operator and data, checked against each other and brought to one form."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.io.arrays import as_array, check_sides
from noisyop.solving.convolution import KernelMode


@dataclass
class Repeats:
    """One or more measurements of the same thing, and their mean."""

    values: Array  # one measurement a row
    mean: Array = field(init=False)

    def __post_init__(self) -> None:
        self.mean = self.values[0] if len(self.values) == 1 else self.values.mean(axis=0)


@dataclass
class MeasuredProblem:
    operator: Repeats  # a matrix, or a kernel
    data: Repeats  # a vector, or an image
    kernel: KernelMode | None
    shape: tuple[int, ...]  # of f
    origin: tuple[int, ...] | None = None  # of a kernel, unless it is the usual one


def checked_problem(
    K: Any, g: Any, shape: tuple[int, ...] | None, repeats: bool
) -> MeasuredProblem:
    return _with_matrix(as_array(K, "K"), as_array(g, "g"), shape, repeats)


def _with_matrix(
    K: Array, g: Array, shape: tuple[int, ...] | None, repeats: bool
) -> MeasuredProblem:
    if K.ndim not in (2, 3):
        raise InputError(
            f"K has shape {K.shape}, but should be a 2-D matrix. If it is a convolution kernel, "
            "set kernel to causal, periodic or centred."
        )
    m, n = K.shape[-2:]
    check_sides(m, n)
    g = np.atleast_1d(g.squeeze())
    if repeats and g.ndim == 2 and g.shape[1] != m == g.shape[0]:
        g = g.T
    stack = g if repeats and g.size > m else g[None]
    if stack[0].size != m or stack.ndim > 3:
        raise InputError(_mismatch(m, n, stack.shape[1:]))
    if shape is None:
        shape = stack.shape[1:] if m == n else (n,)
    shape = _checked_shape(shape)
    if math.prod(shape) != n:
        raise InputError(f"shape {shape} has {math.prod(shape)} samples, but K has {n} columns.")
    if m == n and stack.ndim == 2:
        stack = stack.reshape(-1, *shape)
    return MeasuredProblem(Repeats(K.reshape(-1, m, n)), Repeats(stack), None, shape)


def _mismatch(m: int, n: int, data_shape: tuple[int, ...]) -> str:
    problem = f"shape mismatch: K has {m} rows and {n} columns, but g has shape {data_shape}."
    if math.prod(data_shape) == n:
        return f"{problem} The transpose of K would fit: pass K.T, or add --transpose."
    if m in data_shape:
        return f"{problem} Pick one column of g, or set repeats (one f) or each (one f a column)."
    return f"{problem} K needs one row for each datum."


def _checked_shape(shape: Any) -> tuple[int, ...]:
    sides = np.atleast_1d(shape)
    if sides.dtype.kind not in "iu" or sides.shape not in ((1,), (2,)) or sides.min() < 1:
        raise InputError(f"shape cannot be {shape!r}. Give the image's rows and columns.")
    return tuple(sides.tolist())
