"""A constant background under the data and the kernel."""

from typing import Any, NamedTuple

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.io.arrays import as_array
from noisyop.remarks import Kind, Remark
from noisyop.solving.noise_levels import NoiseLevel
from noisyop.solving.problem import MeasuredProblem

_LEAST_QUIET = 20  # channels, to estimate a background from
_RISE = 0.01  # of the peak


class Background(NamedTuple):
    data: float
    operator: Array | float
    notes: tuple[Remark, ...] = ()
    sd: tuple[float, float] = (0.0, 0.0)  # of both levels, if they were estimated


def background(
    stated: Any, given: MeasuredProblem, rows: slice, delta: NoiseLevel, epsilon: NoiseLevel
) -> Background:
    """As stated, or else measured before a causal kernel rises, which counts get by default."""
    asked = isinstance(stated, str) and stated == "estimate"
    if stated is not None and not asked:
        levels = as_array(stated, "background").ravel()
        if len(levels) > 2:
            raise InputError("background takes g's level, g's and K's, or 'estimate'.")
        return Background(float(levels[0]), float(levels[1:].sum()))
    kernel, data = given.operator.mean, given.data.mean
    quiet = _quiet(kernel, rows) if given.kernel == "causal" and kernel.ndim == 1 else None
    if asked and quiet is None:
        raise InputError("a background is estimated before a causal kernel rises. Give its level.")
    if quiet is None or not (asked or epsilon.poisson):
        return Background(0.0, 0.0)
    level = float(data[quiet].mean())
    kernel_level = float(kernel[quiet].mean()) if asked or delta.poisson else 0.0
    under_kernel = np.zeros(len(kernel))
    under_kernel[rows] = kernel_level
    note = (
        f"Backgrounds of {level:.3g} in g and {kernel_level:.3g} in the kernel were estimated "
        f"from rows {quiet.start + 1} to {quiet.stop}, before the response rises, and removed."
    )
    root = (quiet.stop - quiet.start) ** 0.5
    sd = float(data[quiet].std() / root), float(kernel[quiet].std() / root * bool(kernel_level))
    return Background(level, under_kernel, (Remark(Kind.BACKGROUND, note),), sd)


def _quiet(kernel: Array, rows: slice) -> slice | None:
    """The recorded channels well before the rise, where only background can be."""
    floor = np.quantile(kernel, 0.25)
    peak = int(np.argmax(kernel))
    rise = int(np.argmax(kernel - floor >= _RISE * (kernel[peak] - floor)))
    stop = min(rise - 2 * (peak - rise), rows.stop)
    return slice(rows.start, stop) if stop - rows.start >= _LEAST_QUIET else None
