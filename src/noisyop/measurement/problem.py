"""The problem that ``solve`` is given, checked once, and the fit that a solver makes of it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError, Kind, Remark
from noisyop.io.arrays import LARGEST_SIDE, as_array, check_sides
from noisyop.linalg.reuse import reusable
from noisyop.measurement.kernels import MeasuredKernel, check_kernel
from noisyop.measurement.operators import MeasuredMatrix, MeasuredOperator, row_column_scales
from noisyop.noise.models import NoiseModel, correlated_noise, recognize_noise, stated_noise
from noisyop.noise.whittle import BinnedPeriodogram, WhittleFit
from noisyop.uncertainty import Feature, Uncertainty

OperatorType = TypeVar("OperatorType", bound=MeasuredOperator, covariant=True)

_LEAST_QUIET = 20  # channels, to estimate a background from
_RISE = 0.01  # of the peak
_TABLE_COLUMNS = 3
_EDGE = 20  # channels, by which the level beside a run of zeros is judged


class DataSpectrum(NamedTuple):
    """What the periodogram of g says of the signal and the noise."""

    bins: BinnedPeriodogram
    fit: WhittleFit
    noise_variance: float  # the mean over the record


@dataclass(frozen=True, kw_only=True)
class InverseProblem(Generic[OperatorType]):
    """g = K f + noise, scaled so that no square overflows.

    Attributes
    ----------
    operator : MeasuredOperator
        K, with its own noise and the rows that were recorded.
    g : array
        The data less their background, in the unit ``noise.unit``. It is 0 where none was recorded.
    noise : NoiseModel
        That of g.
    repeats : array
        The data as they were given, one measurement a row.
    background : array or float
        What was taken off g, in its unit.
    background_sd : (float, float)
        The standard errors of that and of the kernel's background, if they were estimated.
    spectrum : DataSpectrum or None
        It is found with the noise, unless the rows are in no order.
    may_lose_sight : bool
        Whether small columns mean that an instrument loses sight of f, which widens the band.
    """

    operator: OperatorType
    g: Array
    noise: NoiseModel
    repeats: Array
    background: Array | float = 0.0
    background_sd: tuple[float, float] = (0.0, 0.0)
    spectrum: DataSpectrum | None = None
    notes: tuple[Remark, ...] = ()
    may_lose_sight: bool = True

    @property
    def f_unit(self) -> float:
        return self.noise.unit / self.operator.noise.unit

    @cached_property
    def matrix(self) -> Array:
        """K on the recorded rows."""
        return self.operator.to_dense()

    def on_rows(self, values: Array | float) -> Array:
        """Of values for all of g, those of the recorded rows, as a vector."""
        return np.broadcast_to(values, self.g.shape).ravel()[self.operator.rows]

    def on_record(self, values: Array, elsewhere: float = np.nan) -> Array:
        """The inverse of ``on_rows``."""
        whole = np.full(self.g.size, elsewhere)
        whole[self.operator.rows] = values
        return whole.reshape(self.g.shape)

    def data_variance(self, fitted: Array | None = None) -> Array:
        """Of each datum, given K f if there is a fit."""
        expected = None if fitted is None else fitted + self.background
        return np.broadcast_to(self.noise.variance(expected), self.g.shape)


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A solver's answer, in the problem's units. Arrays like g are NaN where none was recorded.

    Attributes
    ----------
    f : array
    fitted : array
        K f.
    residual_sd : array
        The standard deviation of each entry of g - K f, from the noise of both.
    whitened : array
        g - K f, transformed so that its noise is as white as the solver could make it.
    uncertainty : Uncertainty
        In the user's units.
    visible : float or None
        In how many directions the data would show a change of a tenth of f. It is None for a
        method whose band leaves the bias out anyway.
    features : tuple of Feature
        In the user's units.
    understated : float
        The factor by which the solver raised the variance of the residuals.
    whole : array or None
        Under a kernel, the estimate without atoms, with its samples beyond the record.
    """

    f: Array
    fitted: Array
    residual_sd: Array
    whitened: Array
    uncertainty: Uncertainty
    visible: float | None
    features: tuple[Feature, ...] = ()
    understated: float = 1.0
    whole: Array | None = None
    failed: bool = False
    notes: tuple[Remark, ...] = ()


def build_problem(
    K: Any,
    g: Any,
    delta: Any = None,
    epsilon: Any = None,
    *,
    covariance: Any = None,
    kernel: Any = None,
    origin: Any = None,
    outside: Any = None,
    shape: Any = None,
    repeats: bool = False,
    background: Any = None,
) -> InverseProblem[MeasuredOperator]:
    """Check the arguments of ``solve``, take off the background, and scale K and g."""
    kind: type[MeasuredOperator] = MeasuredMatrix if kernel is None else MeasuredKernel
    if kernel is not None:
        operators, data, delta, geometry = check_kernel(
            K, g, delta, kernel, origin=origin, outside=outside, shape=shape, repeats=repeats
        )
    elif origin is not None or outside is not None:
        raise InputError("origin and outside describe a kernel. Set kernel too, or remove them.")
    else:
        operators, data, shape = _check_matrix(as_array(K, "K"), as_array(g, "g"), shape, repeats)
        geometry = {"shape": shape}
    if covariance is not None and data[0].size > LARGEST_SIDE:
        raise InputError(f"a covariance is for up to {LARGEST_SIDE} data. Leave it out, or bin g.")
    if covariance is not None and epsilon is not None:
        raise InputError("covariance takes the place of epsilon. Give only one of them.")
    operator_noise = stated_noise(delta, operators, "delta", "K")
    noise = stated_noise(epsilon, data, "epsilon", "g")
    if covariance is not None:
        noise = correlated_noise(covariance, data)

    K, g, notes = _mean_of(operators), data.mean(axis=0), []
    # Rows or columns in units of their own also have noise that follows their size.
    if not (noise.source and operator_noise.source) and (kernel or not row_column_scales(K)):
        noise = noise if noise.source else recognize_noise(g, "g") or noise
        if not operator_noise.source:
            operator_noise = recognize_noise(K, "K") or operator_noise
    rows = _recorded_rows(g) if noise.count and g.ndim == 1 else slice(0, g.size)
    if rows != slice(0, g.size):
        text = f"Only rows {rows.start + 1} to {rows.stop} of g hold counts."
        notes.append(Remark(Kind.UNSEEN, text))
    is_causal = kernel == "causal" and not any(geometry["origin"]) and g.ndim == 1
    quiet = _quiet_rows(K, rows) if is_causal else None
    base = _find_background(background, K, g, rows, quiet, operator_noise, noise)
    g -= base.data
    g[: rows.start] = g[rows.stop :] = 0

    K, K_unit = _in_own_unit(K, base.operator, kind)
    g_unit = float(np.abs(g).max() or noise.sd.max() or 1)
    if not (K[rows] if kernel is None else K).any():
        raise InputError("K is all zero on the recorded rows, so the data say nothing about f.")
    operator_noise = replace(operator_noise, unit=K_unit)
    return InverseProblem(
        operator=kind(values=K, noise=operator_noise, data_shape=g.shape, rows=rows, **geometry),
        g=g / g_unit,
        noise=replace(noise, unit=g_unit),
        repeats=data,
        background=base.data / g_unit,
        background_sd=(base.sd[0] / g_unit, base.sd[1] / K_unit),
        notes=(*notes, *base.notes),
    )


@reusable
def _mean_of(operators: Array) -> Array:
    return np.asarray(operators.mean(axis=0) if len(operators) > 1 else operators[0].view())


@reusable
def _in_own_unit(
    K: Array, background: Array | float, kind: type[MeasuredOperator]
) -> tuple[Array, float]:
    """K less its background, over its unit, and that unit."""
    K = K - background
    unit = kind.unit_of(K)
    K /= unit or 1
    return K, unit


class _Background(NamedTuple):
    data: float
    operator: Array | float
    notes: tuple[Remark, ...] = ()
    sd: tuple[float, float] = (0.0, 0.0)  # of both, if they were estimated


def _find_background(
    stated: Any,
    kernel: Array,
    data: Array,
    rows: slice,
    quiet: slice | None,
    operator_noise: NoiseModel,
    noise: NoiseModel,
) -> _Background:
    """As stated, or else measured on the ``quiet`` rows, which counts get by default."""
    asked = isinstance(stated, str) and stated == "estimate"
    if stated is not None and not asked:
        levels = as_array(stated, "background").ravel()
        if len(levels) > 2:
            raise InputError("background takes g's level, g's and K's, or 'estimate'.")
        return _Background(float(levels[0]), float(levels[1:].sum()))
    if asked and quiet is None:
        raise InputError("a background is estimated before a causal kernel rises. Give its level.")
    if quiet is None or not (asked or noise.count):
        return _Background(0.0, 0.0)
    level = float(data[quiet].mean())
    kernel_level = float(kernel[quiet].mean()) if asked or operator_noise.count else 0.0
    under_kernel = np.zeros(len(kernel))
    under_kernel[rows] = kernel_level
    note = (
        f"Backgrounds of {level:.3g} in g and {kernel_level:.3g} in the kernel were estimated "
        f"from rows {quiet.start + 1} to {quiet.stop}, before the response rises, and removed."
    )
    root = (quiet.stop - quiet.start) ** 0.5
    sd = float(data[quiet].std() / root), float(kernel[quiet].std() / root * bool(kernel_level))
    return _Background(level, under_kernel, (Remark(Kind.BACKGROUND, note),), sd)


def _quiet_rows(kernel: Array, rows: slice) -> slice | None:
    """The recorded channels well before the rise, where only background can be."""
    floor = np.quantile(kernel, 0.25)
    peak = int(np.argmax(kernel))
    rise = int(np.argmax(kernel - floor >= _RISE * (kernel[peak] - floor)))
    stop = min(rise - 2 * (peak - rise), rows.stop)
    return slice(rows.start, stop) if stop - rows.start >= _LEAST_QUIET else None


def _recorded_rows(counts: Array) -> slice:
    """The rows of g, without the runs of zeros at either end that are far too long to be chance."""
    live = np.flatnonzero(counts)
    if len(live) < 2 * _EDGE:
        return slice(0, len(counts))
    start, stop = int(live[0]), int(live[-1]) + 1

    def dead(run: int, beside: Array) -> bool:
        # A signal fades to zero or grows from it. A detector's window cuts a steady level.
        inner, outer = beside[_EDGE:].mean(), beside[:_EDGE].mean()
        steady = inner < 1.5 * outer < 3 * inner  # unlike the onset of a decay
        abrupt = beside[: _EDGE // 4].mean() > outer / 2  # unlike the foot of a narrow peak
        return bool(run * outer > 20 and np.median(beside) >= 2 and steady and abrupt)

    span = 2 * _EDGE
    first = start if dead(start, counts[start:][:span]) else 0
    last = stop if dead(len(counts) - stop, counts[:stop][::-1][:span]) else len(counts)
    return slice(first, last)


def _check_matrix(
    K: Array, g: Array, shape: tuple[int, ...] | None, repeats: bool
) -> tuple[Array, Array, tuple[int, ...]]:
    """The measurements of K and of g, one a row, and the shape of f."""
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
        raise InputError(_describe_mismatch(m, n, stack.shape[1:]))
    if (
        shape is None
        and stack.ndim == 3
        and min(stack.shape[1:]) <= _TABLE_COLUMNS < max(stack.shape[1:]) / 2
    ):
        raise InputError(
            f"g has shape {stack.shape[1:]}, and so is a table, whose {m} entries happen to fit "
            "the rows of K. Stack its columns into one in the order of those rows. If it is an "
            "image, give shape."
        )
    if shape is None:
        shape = stack.shape[1:] if m == n else (n,)
    shape = _check_shape(shape)
    if math.prod(shape) != n:
        raise InputError(f"shape {shape} has {math.prod(shape)} samples, but K has {n} columns.")
    if m == n and stack.ndim == 2:
        stack = stack.reshape(-1, *shape)
    return K.reshape(-1, m, n), stack, shape


def _describe_mismatch(m: int, n: int, data_shape: tuple[int, ...]) -> str:
    problem = f"shape mismatch: K has {m} rows and {n} columns, but g has shape {data_shape}."
    if math.prod(data_shape) == n:
        return f"{problem} The transpose of K would fit: pass K.T, or add --transpose."
    if m in data_shape:
        return (
            f"{problem} Pick the column of values, and give any column of errors as epsilon. "
            "If all columns are measurements, set repeats (one f) or each (one f a column)."
        )
    return f"{problem} K needs one row for each datum."


def _check_shape(shape: Any) -> tuple[int, ...]:
    sides = np.atleast_1d(shape)
    if sides.dtype.kind not in "iu" or sides.shape not in ((1,), (2,)) or sides.min() < 1:
        raise InputError(f"shape cannot be {shape!r}. Give the image's rows and columns.")
    return tuple(sides.tolist())
