"""Convolution with a kernel, in one to three dimensions: by FFTs, or as a matrix."""

import copy
import math
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from scipy.fft import next_fast_len

from noisyop._typing import Array, Transform
from noisyop.linalg.fft import FFTGrid, crop, squared_modulus
from noisyop.operators.base import Operator

Outside = Literal["zero", "unknown", "periodic"]  # what f is beyond the record


class ConvolutionOperator(Operator):
    """g[i] = sum over j of kernel[i - j + origin] f[j].

    ``matvec`` and ``rmatvec`` take flat vectors, as SciPy's do, and also arrays or stacks of arrays
    that are shaped like f and like g.

    Parameters
    ----------
    kernel : array
        With as many axes as g.
    data_shape : tuple of int
        The shape of g.
    origin : tuple of int
        The index of the kernel's lag 0.
    outside : {"zero", "unknown", "periodic"}
        Where f is unknown beyond the record, each sample there that reaches g is an unknown too.

    Attributes
    ----------
    domain_shape : tuple of int
        The shape of f, with those further unknowns.
    data_slice : tuple of slice
        Where the record lies within it.
    """

    def __init__(
        self,
        kernel: Array,
        data_shape: tuple[int, ...],
        origin: tuple[int, ...],
        outside: Outside = "zero",
    ) -> None:
        n, length, lag_0 = np.array(data_shape), np.array(kernel.shape), np.array(origin)
        before, after = np.maximum([length - 1 - lag_0, lag_0], 0) * (outside == "unknown")
        domain, lag_0 = before + n + after, lag_0 + before
        unwrapped = np.max([lag_0 + n, length - 1 - lag_0 + domain, length, domain], axis=0)
        sides = tuple(next_fast_len(side, real=True) for side in unwrapped.tolist())
        self.kernel, self.data_shape, self.periodic = kernel, data_shape, outside == "periodic"
        self.origin: tuple[int, ...] = tuple(lag_0.tolist())  # joins the corners of f and of g
        self.domain_shape: tuple[int, ...] = tuple(domain.tolist())
        self.data_slice = tuple(map(slice, before.tolist(), (before + n).tolist()))
        self.grid = FFTGrid(data_shape if self.periodic else sides, data_shape)
        super().__init__(math.prod(data_shape), math.prod(self.domain_shape))

    def with_kernel(self, kernel: Array) -> Self:
        """The convolution with another kernel of the same shape."""
        other = copy.copy(self)
        other.kernel = kernel
        other.__dict__.pop("transfer_function", None)
        return other

    @cached_property
    def transfer_function(self) -> Transform:
        """H, the kernel's Fourier transform on ``grid``."""
        return self.grid.transfer_function(self.kernel, self.origin)

    @property
    def power_response(self) -> Array:
        """|H|^2."""
        return squared_modulus(self.transfer_function)

    def matvec(self, f: Array) -> Any:
        if np.shape(f)[-self.kernel.ndim :] != self.domain_shape:
            return super().matvec(f)
        return crop(self.grid.filter(f, self.transfer_function), self.data_shape)

    def rmatvec(self, g: Array) -> Any:
        if np.shape(g)[-self.kernel.ndim :] != self.data_shape:
            return super().rmatvec(g)
        return crop(self.grid.filter(g, self.transfer_function.conj()), self.domain_shape)

    def normal_diagonal(self, weights: Array) -> Array:
        """The diagonal of K' diag(weights) K, for the kernel scaled to unit norm.

        At each unknown it is the mean weight of the data that this unknown moves.
        """
        squares = self.with_kernel(self.kernel**2 / np.sum(self.kernel**2))
        return np.asarray(np.maximum(squares.rmatvec(weights), 0))

    def to_dense(self) -> Array:
        return self._shifted_copies(self.kernel, self.domain_shape)

    def kernel_jacobian(self, f: Array) -> Array:
        """The matrix T with K f = T kernel. An error in one entry of the kernel moves all of g."""
        return self._shifted_copies(f.reshape(self.domain_shape), self.kernel.shape)

    def _matvec(self, f: Array) -> Any:
        return self.matvec(f.reshape(self.domain_shape)).ravel()

    def _rmatvec(self, g: Array) -> Any:
        return self.rmatvec(g.reshape(self.data_shape)).ravel()

    def _shifted_copies(self, values: Array, columns: tuple[int, ...]) -> Array:
        """The matrix whose entry (i, j) is values[i - j + origin]."""
        d, lags = values.ndim, []
        for axis, (n, width) in enumerate(zip(self.data_shape, columns, strict=True)):
            rows = np.arange(n, dtype=np.int32) + self.origin[axis]
            lag = np.subtract.outer(rows, np.arange(width, dtype=np.int32))
            if self.periodic:
                lag %= n
            lag[(lag < 0) | (lag >= values.shape[axis])] = -1  # the padding below
            lags.append(np.expand_dims(lag, [k for k in range(2 * d) if k % d != axis]))
        return np.asarray(np.pad(values, (0, 1))[tuple(lags)]).reshape(self.shape[0], -1)
