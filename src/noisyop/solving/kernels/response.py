"""A frequency response, turned into the kernel that has it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.io.arrays import as_array, as_complex
from noisyop.linalg.fft import FFTGrid


class ImpulseResponse(NamedTuple):
    kernel: Array
    origin: tuple[int, ...]
    delta: float | None  # of one entry
    error_colour: Array | None  # the error's variance at each frequency, over its mean


def impulse_response(K: Any, delta: Any, grid: tuple[int, ...]) -> ImpulseResponse:
    """``K`` is laid out as ``rfftn`` returns it, and ``delta`` is the root of E|its error|^2."""
    response = np.atleast_1d(as_complex(K, "K").squeeze())
    if response.ndim != len(grid) or len(grid) > 3 or response.shape[-1] < 2:
        raise InputError(
            f"shape mismatch: the frequency response has shape {response.shape} and g has shape "
            f"{grid}. Give complex values from frequency 0 to half the sampling rate, as "
            "numpy.fft.rfft returns them."
        )
    _refuse_negative_frequencies(response)
    count = response.shape[-1]
    shape = (*response.shape[:-1], grid[-1] if grid[-1] // 2 + 1 == count else 2 * count - 2)
    kernel = fft.irfftn(response, shape)
    # The kernel is known up to whole periods. It is cut open opposite its peak.
    top = np.unravel_index(np.abs(kernel).argmax(), shape)
    origin = tuple(int(n // 2 - i) % n for i, n in zip(top, shape, strict=True))
    kernel = np.roll(kernel, origin, range(len(shape)))
    if delta is None:
        return ImpulseResponse(kernel, origin, None, None)
    variances = _variances(delta, response.shape)
    mean = FFTGrid(shape, shape).mean(variances)
    colour = variances / mean if np.ptp(variances) else None
    return ImpulseResponse(kernel, origin, float(np.sqrt(mean / kernel.size)), colour)


def _refuse_negative_frequencies(response: Any) -> None:
    line = response[(0,) * (response.ndim - 1)][1:]
    size, mirrored = np.abs(line), line[::-1].conj()
    # A smoothing response that climbs back to its top is in the layout of a whole FFT.
    if size[-1] > 4 * size[len(size) // 2] and np.abs(line - mirrored).max() < 1e-6 * size.max():
        raise InputError(
            "the frequency response mirrors itself, as numpy.fft.fft returns it. Give its first "
            f"{response.shape[-1] // 2 + 1} values, as numpy.fft.rfft does."
        )


def _variances(delta: Any, shape: tuple[int, ...]) -> Array:
    sd = None if isinstance(delta, str | bool) else as_array(delta, "delta").squeeze()
    if sd is None or sd.shape not in ((), shape) or sd.min() < 0:
        raise InputError(
            "delta must be the standard deviation of the frequency response: one number that is "
            f"not negative, or an array of its shape, {shape}."
        )
    return np.broadcast_to(sd**2, shape)
