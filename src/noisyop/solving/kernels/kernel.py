"""A user's kernel and data, checked, with the place of lag 0 and what lies beyond the record."""

import math
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError, suggest
from noisyop.io.arrays import as_array
from noisyop.solving.convolution import KernelMode
from noisyop.solving.kernels.response import impulse_response
from noisyop.solving.problem import MeasuredProblem, Repeats
from noisyop.solving.request import Request

MODES = (*get_args(KernelMode), "spectrum")
MOST_SAMPLES = {1: 2**21, 2: 2**24, 3: 2**24}  # of g with the kernel's margins, by dimension


@dataclass(frozen=True)
class KernelProblem:
    """g[i] = sum over j of kernel[i - j + origin] f[j], plus noise."""

    given: MeasuredProblem
    origin: tuple[int, ...]
    is_open: bool  # f is unknown beyond the record, not 0 or periodic
    delta: Any  # as stated, for one entry of the kernel
    error_colour: Array | None = None  # of the kernel's error over rfftn's frequencies; 1 is white

    @property
    def periodic(self) -> bool:
        return self.given.kernel == "periodic"


def kernel_problem(request: Request) -> KernelProblem:
    if not isinstance(request.kernel, str) or request.kernel not in MODES:
        hint = suggest(str(request.kernel), MODES)
        raise InputError(f"kernel cannot be {request.kernel!r}. {hint}")
    g = np.atleast_1d(as_array(request.g, "g").squeeze())
    data = Repeats(_stacked(g) if request.repeats and g.ndim > 1 else g[None])
    mode: Any = request.kernel
    grid, delta, colour = data.mean.shape, request.delta, None
    if request.shape is not None and tuple(np.atleast_1d(request.shape)) != grid:
        raise InputError(f"with a kernel, f has the shape of g, {grid}. Remove shape.")
    if mode == "spectrum":
        if request.origin is not None:
            raise InputError("a frequency response's phase fixes its lag 0. Remove origin.")
        kernel, origin, delta, colour = impulse_response(request.K, delta, grid)
        kernels, mode = Repeats(kernel[None]), "centred"
    else:
        kernels = _kernels(request.K, grid, request.repeats)
        origin = _origin(request.origin, kernels.mean, mode)
    if mode == "periodic" and np.any(np.greater(kernels.mean.shape, grid)):
        raise InputError(
            f"a periodic kernel of shape {kernels.mean.shape} is longer than g. If it comes from "
            "a frequency response, give that with kernel spectrum. If not, give its origin with "
            "kernel centred."
        )
    if mode == "causal" and any(origin):
        mode = "centred"  # it has negative lags, though f still starts with the record
    given = MeasuredProblem(kernels, data, mode, grid)
    return KernelProblem(given, origin, _is_open(request.outside, request.kernel), delta, colour)


def check_size(shape: tuple[int, ...]) -> None:
    if (size := math.prod(shape)) > (most := MOST_SAMPLES[len(shape)]):
        raise InputError(
            f"g and the kernel's reach beyond it span {size:,} samples, too large: the limit in "
            f"{len(shape)}-D is {most:,}. Bin or crop g, or crop the kernel."
        )


def _kernels(K: Any, grid: tuple[int, ...], repeats: bool) -> Repeats:
    if np.iscomplexobj(K) and np.imag(K).any():
        raise InputError("K is complex. If it is a frequency response, set kernel to spectrum.")
    kernel = as_array(K, "K")
    if kernel.ndim != len(grid):  # else a side of 1 tells along which axis it blurs
        kernel = np.atleast_1d(kernel.squeeze())
    kernels = _stacked(kernel) if repeats and kernel.ndim > len(grid) else kernel[None]
    if len(grid) > 3 or kernels.ndim != len(grid) + 1:
        raise InputError(
            f"shape mismatch: the kernel has shape {kernel.shape} and g has shape {grid}. Give "
            "two vectors, two images or two volumes. For repeated measurements set repeats, and "
            "for separate ones set each."
        )
    check_size(grid)
    return Repeats(kernels)


def _stacked(values: Array) -> Array:
    """Repeats first. For vectors, they run along the shorter side."""
    return values.T if values.ndim == 2 and values.shape[0] > values.shape[1] else values


def _origin(stated: Any, kernel: Array, mode: str) -> tuple[int, ...]:
    if stated is None:
        return tuple(n // 2 * (mode == "centred") for n in kernel.shape)
    if isinstance(stated, str) and stated == "peak":
        return peak(kernel)
    index = np.atleast_1d(np.asarray(stated, dtype=object))
    whole = all(isinstance(i, int | np.integer) and not isinstance(i, bool) for i in index)
    if not whole or index.shape != (kernel.ndim,):
        raise InputError(
            f"origin cannot be {stated!r}. Give the index of lag 0 along each of the kernel's "
            f"{kernel.ndim} axes, or 'peak'."
        )
    if np.any(index < 0) or np.any(index >= kernel.shape):
        raise InputError(
            f"origin {stated!r} lies outside the kernel, whose shape is {kernel.shape}. Count "
            "from 0, and pad the kernel with zeros if it does not reach lag 0."
        )
    return tuple(map(int, index))


def peak(kernel: Array) -> tuple[int, ...]:
    """The index of the largest modulus: the middle one, if the top is flat."""
    top = np.argwhere(np.abs(kernel) >= (1 - 1e-9) * np.abs(kernel).max())
    return tuple(map(int, top[np.argmin(np.square(top - top.mean(axis=0) - 0.01).sum(axis=1))]))


def _is_open(outside: Any, mode: str) -> bool:
    if outside is None:
        return mode in ("centred", "spectrum")
    if not isinstance(outside, str) or outside not in ("zero", "unknown"):
        raise InputError(f"outside cannot be {outside!r}. Give 'zero' or 'unknown'.")
    if mode == "periodic":
        raise InputError("under a periodic kernel f repeats beyond the record. Remove outside.")
    return outside == "unknown"
