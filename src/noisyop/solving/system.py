"""A user's problem as a linear system: the recorded rows, and the unknowns that reach them."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.remarks import Kind, Remark
from noisyop.solving import counts
from noisyop.solving.background import background
from noisyop.solving.convolution import Convolution
from noisyop.solving.noise_levels import NoiseLevel
from noisyop.solving.problem import MeasuredProblem

_UNSEEN = 0.1  # a causal column below this share of the first has left the recorded window


@dataclass(frozen=True, kw_only=True)
class LinearSystem:
    """g = K f + noise, in units of the largest entries, so that no square overflows."""

    K: Array
    g: Array
    delta: Array  # of the matrix's entries, or of the kernel's
    epsilon: Array
    correlation: Array | None  # of the data's errors, if they have any
    count: float  # what one count adds to g, or 0 unless g holds counts
    background: Array | float  # that was taken from g
    K_unit: float
    g_unit: float
    rows: slice  # of the user's data
    shape: tuple[int, ...]
    data_shape: tuple[int, ...]
    convolution: Convolution | None
    notes: list[Remark]
    column_units: Array | float = 1.0  # that the columns were divided by
    offset: Array | float = 0.0  # of f, whose part of g counts as background

    def with_column_units(self, units: Array) -> "LinearSystem":
        K = self.K / units
        units = units * np.abs(K).max()
        delta = np.broadcast_to(self.delta / units, K.shape) if self.delta.any() else self.delta
        text = (
            f"The columns of K differ in scale by up to {units.max() / units.min():.2g} times. "
            "They were brought to one scale for the estimate, and f is in the units given."
        )
        notes = [*self.notes, Remark(Kind.SCALES, text)]
        return replace(self, K=self.K / units, delta=delta, notes=notes, column_units=units)

    def without_dominant(self, columns: NDArray[np.intp], positive: bool) -> "LinearSystem":
        """If a few columns make up nearly all of g, take the bulk of their part out beforehand.

        No prior could span both them and the rest.
        With ``positive``, enough of them is left that the bound at 0 does not bind.
        """
        part = self.K[:, columns]
        inverse = np.linalg.pinv(part)
        values = inverse @ self.g
        margin = 3 * np.linalg.norm(self.g - part @ values) * np.linalg.norm(inverse, axis=1)
        offset = np.zeros(self.K.shape[1])
        offset[columns] = np.where(
            values > 10 * margin if positive else np.abs(values) > 10 * margin,
            values - positive * margin,
            0,
        )
        if not offset.any():
            return self
        added = np.broadcast_to(self.delta**2, self.K.shape) @ offset**2
        epsilon, known = np.sqrt(self.epsilon**2 + added), self.K @ offset
        background = self.background + known
        return replace(
            self, g=self.g - known, epsilon=epsilon, background=background, offset=offset
        )

    def sensitivity(self, f: Array) -> Array:
        """How each entry of the kernel moves each row."""
        assert self.convolution is not None
        whole = np.pad(f, (0, math.prod(self.convolution.shape) - len(f)))
        return self.convolution.sensitivity(whole)[self.rows]


def linear_system(
    given: MeasuredProblem, delta: NoiseLevel, epsilon: NoiseLevel, stated_background: Any
) -> LinearSystem:
    data, shape = given.data.mean, given.shape
    rows = counts.recorded(data) if epsilon.poisson and data.ndim == 1 else slice(0, data.size)
    base = background(stated_background, given, rows, delta, epsilon)
    operator, g = given.operator.mean - base.operator, data.ravel()[rows] - base.data
    window = Remark(Kind.UNSEEN, f"Only rows {rows.start + 1} to {rows.stop} of g hold counts.")
    notes = [window] * (len(g) < data.size)
    K_unit, g_unit = float(np.abs(operator).max()), float(np.abs(g).max() or epsilon.sd.max() or 1)
    operator /= K_unit or 1

    convolution = given.kernel and Convolution(operator, given.kernel, shape, given.origin)
    K = (convolution.matrix() if convolution else operator)[rows]
    if not K.any():
        raise InputError("K is all zero on the recorded rows, so the data say nothing about f.")
    if given.kernel == "causal" and data.ndim == 1 and (seen := _seen(K)) < K.shape[1]:
        K, shape = K[:, :seen], (seen,)
        text = f"Only the first {seen} samples of f reach the record. The rest are set to 0"
        notes.append(Remark(Kind.UNSEEN, f"{text}, with an infinite band."))
    return LinearSystem(
        K=K,
        g=g / g_unit,
        delta=(delta.sd[rows] if delta.sd.ndim and not convolution else delta.sd) / K_unit,
        epsilon=(epsilon.sd.ravel()[rows] if epsilon.sd.ndim else epsilon.sd) / g_unit,
        correlation=epsilon.correlation,
        count=1 / g_unit / len(given.data.values) if epsilon.poisson else 0.0,
        background=base.data / g_unit,
        K_unit=K_unit,
        g_unit=g_unit,
        rows=rows,
        shape=shape,
        data_shape=data.shape if len(g) == data.size else g.shape,
        convolution=convolution,
        notes=[*notes, *base.notes],
    )


def _seen(K: Array) -> int:
    """A delayed response carries the last samples of f past the end of the record.

    A few are left to the method, which continues f over them.
    """
    norms = np.linalg.norm(K, axis=0)
    seen = int(np.flatnonzero(norms >= _UNSEEN * norms.max())[-1]) + 1
    return seen if len(norms) - seen > max(8, 0.1 * len(norms)) else len(norms)
