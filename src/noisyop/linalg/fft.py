"""Filtering on a grid: by FFTs on a periodic one, and by local means."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from noisyop._typing import Array, Transform
from noisyop.linalg.threads import fft_workers

_WIDTH_RATIO = 3.0  # between the widths that are computed


@dataclass(frozen=True)
class FFTGrid:
    """A periodic grid that holds the record in its corner, so that a convolution is a product.

    Its methods act on the last axes, so a stack of arrays goes through at once.
    """

    shape: tuple[int, ...]
    data_shape: tuple[int, ...]  # the shape of g

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def inside(self) -> tuple[slice, ...]:
        return tuple(slice(n) for n in self.data_shape)

    def rfft(self, values: NDArray[Any]) -> Transform:
        """The transform of values that start in the corner, with zeros beyond them."""
        return np.asarray(fft.rfftn(values, self.shape, workers=fft_workers()))

    def irfft(self, transform: Transform) -> Array:
        return np.asarray(fft.irfftn(transform, self.shape, workers=fft_workers()))

    def filter(self, values: Array, response: Transform) -> Array:
        # As ``irfft``, which would first copy the product.
        product, leading = self.rfft(values) * response, range(-len(self.shape), -1)
        product = fft.ifftn(product, axes=leading, overwrite_x=True, workers=fft_workers())
        return np.asarray(fft.irfft(product, self.shape[-1], workers=fft_workers()))

    def pad(self, values: Array) -> Array:
        whole = np.zeros(values.shape[: -len(self.shape)] + self.shape)
        crop(whole, values.shape[-len(self.shape) :])[...] = values
        return whole

    def extend(self, values: Array) -> Array:
        """The record, with the gap round the torus filled by fading one edge into the other."""
        for axis, (n, side) in enumerate(zip(self.data_shape, self.shape, strict=True)):
            values = np.moveaxis(values, axis, -1)
            fade = np.sin(np.pi / 2 * np.arange(1, side - n + 1) / (side - n + 1)) ** 2
            gap = (1 - fade) * values[..., -1:] + fade * values[..., :1]
            values = np.moveaxis(np.concatenate([values, gap], axis=-1), -1, axis)
        return values

    def transfer_function(self, kernel: Array, origin: tuple[int, ...]) -> Transform:
        """The transform of a kernel whose lag 0 is at ``origin``."""
        return self.rfft(self.place(kernel, origin))

    def place(self, kernel: Array, origin: tuple[int, ...]) -> Array:
        """With lag 0 in the corner."""
        return np.roll(self.pad(kernel), [-index for index in origin], range(-len(origin), 0))

    def frequencies(self) -> list[Array]:
        """In radians a sample, one array an axis, shaped to broadcast over a transform."""
        axes = [*map(fft.fftfreq, self.shape[:-1]), fft.rfftfreq(self.shape[-1])]
        return list(np.meshgrid(*(2 * np.pi * axis for axis in axes), indexing="ij", sparse=True))

    def mean(self, power: Array) -> float:
        """Over all frequencies, of which a transform holds half: the variance of that spectrum."""
        total = 2 * power.sum(dtype=float) - power[..., 0].sum(dtype=float)
        if self.shape[-1] % 2 == 0:
            total -= power[..., -1].sum(dtype=float)
        return float(total / self.size)


def crop(values: Array, shape: tuple[int, ...]) -> Array:
    """The first ``shape`` entries along the last axes."""
    index: Any = (..., *map(slice, shape))
    return np.asarray(values[index])


def squared_modulus(transform: Transform) -> Array:
    """|z|^2, without the square root that ``abs`` would take."""
    return np.asarray(transform.real**2 + transform.imag**2)


def laplacian_spectrum(frequencies: list[Array]) -> Array:
    """sum_k 4 sin^2(w_k / 2): the power response of first differences along all axes k.

    That of the differences of order m is its m-th power. ``frequencies`` are in radians a sample.
    """
    return np.asarray(reduce(np.add, [4 * np.sin(w / 2) ** 2 for w in frequencies]))


def local_mean(values: Array, width: Array | float, periodic: bool) -> Array:
    """A mean over a bell whose standard deviation, ``width`` samples, may vary with the place.

    The values are not negative, and may span many decades. A varying width is interpolated between
    means whose widths are powers of 3.
    """
    if np.ndim(width) == 0:
        return _smooth_evenly(values, float(width), periodic)
    rung = np.log(np.maximum(width, 1 / _WIDTH_RATIO)) / np.log(_WIDTH_RATIO)
    total = np.zeros_like(values)
    for step in range(int(np.floor(rung.min())), int(np.ceil(rung.max())) + 1):
        total += np.maximum(1 - np.abs(rung - step), 0) * _smooth_evenly(
            values, _WIDTH_RATIO**step, periodic
        )
    return total


def _smooth_evenly(values: Array, width: float, periodic: bool) -> Array:
    if width < 5 or values.ndim > 1:
        mode = "wrap" if periodic else "reflect"
        return np.asarray(gaussian_filter(values, width, mode=mode, truncate=3.5))
    # A recursive filter, run twice each way, costs the same at any width.
    margin, memory = min(int(5 * width), len(values)), np.exp(-2 / width)
    values = np.pad(values, margin, "wrap" if periodic else "symmetric")
    for _ in range(4):
        values = lfilter([1 - memory], [1, -memory], values + 1e-200)[::-1]
    return values[margin:-margin]
