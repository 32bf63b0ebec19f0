"""A measured convolution kernel in place of a matrix."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from noisyop._typing import Array

KernelMode = Literal["causal", "periodic", "centred"]


@dataclass(frozen=True)
class Convolution:
    """g[i] = sum of kernel[i - j + origin] f[j], wrapped around if periodic."""

    kernel: Array
    mode: KernelMode
    shape: tuple[int, ...]  # of g and of f
    origin: tuple[int, ...] | None = None  # by default the middle if centred, and else 0

    def matrix(self) -> Array:
        """The matrix that acts on f."""
        return self._shifts(self.kernel, self.shape)

    def sensitivity(self, f: Array) -> Array:
        """The matrix that acts on the kernel. An error in one entry moves all of g."""
        return self._shifts(f.reshape(self.shape), self.kernel.shape)

    def _shifts(self, values: Array, columns: tuple[int, ...]) -> Array:
        d, lags = len(self.shape), []
        for axis, (n, width) in enumerate(zip(self.shape, columns, strict=True)):
            origin = self.kernel.shape[axis] // 2 if self.mode == "centred" else 0
            origin = origin if self.origin is None else self.origin[axis]
            lag = np.subtract.outer(
                np.arange(n, dtype=np.int32) + origin, np.arange(width, dtype=np.int32)
            )
            if self.mode == "periodic":
                lag %= n
            lag[(lag < 0) | (lag >= values.shape[axis])] = -1  # the padding below
            lags.append(np.expand_dims(lag, [k for k in range(2 * d) if k % d != axis]))
        return np.asarray(np.pad(values, (0, 1))[tuple(lags)]).reshape(np.prod(self.shape), -1)
