"""The noise of a user's operator and data: as stated, or else estimated."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.io.arrays import as_array
from noisyop.linalg.reuse import reusable
from noisyop.measurement.equilibration import data_noise_scales, operator_noise_scales
from noisyop.remarks import Kind, Remark
from noisyop.solving import counts, fine_scales
from noisyop.solving.problem import MeasuredProblem, Repeats

_CONTRADICTION = 2.0  # the factor between a stated level and the fine scales that earns a warning
_MATTERS = 1.2  # the least factor by which that must change the whole noise of a row
_ROUNDING = 1e-14  # of the largest entry: noise so small is not worth a level for each entry
_FROM_FINE_SCALES = "estimated from the fine scales"
_GUESS = Remark(
    Kind.NOISE_GUESSED,
    "These data are too few, or K too rough, to tell their noise from the signal. "
    "The estimate of epsilon is a guess. Give epsilon if you can.",
)

_MIXED_UNITS = Remark(
    Kind.NOISE_GUESSED,
    "Both the rows and the columns of K seem to have units of their own, which are hard to tell "
    "apart. The noise levels are a guess. Give delta, and epsilon for each datum, if you can.",
)


@dataclass(frozen=True)
class NoiseLevel:
    """The standard deviation of each entry of a mean. It is 0-dimensional if all are alike."""

    sd: Array
    origin: str
    poisson: bool = False
    warnings: tuple[Remark, ...] = ()
    seen: float | None = None  # the level that the fine scales show, if they can check this one
    correlation: Array | None = None

    @classmethod
    def given(cls, sd: Array | float, origin: str = "given") -> "NoiseLevel":
        sd = np.asarray(sd)
        return cls(np.array(sd.flat[0]) if sd.min() == sd.max() else sd, origin)

    @property
    def value(self) -> Array | float:
        return self.sd if self.sd.ndim else float(self.sd)

    def note(self, name: str) -> Remark:
        low, high = self.sd.min(), self.sd.max()
        span = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
        return Remark(Kind.NOISE, f"{name} = {span} ({self.origin}).")

    def contradiction(self, name: str, other: float) -> tuple[Remark, ...]:
        """A warning, if the level that is seen would change the whole noise of a row.

        ``other`` is the rest of that noise, in the units of this level.
        """
        if self.seen is None:
            return ()
        low, high = sorted([float(self.sd), self.seen])
        if high < _CONTRADICTION * low or np.hypot(high, other) < _MATTERS * np.hypot(low, other):
            return ()
        text = (
            f"The stated noise is contradicted: {name} is {self.sd:.3g}, but the residuals of a "
            f"local smoothing suggest {self.seen:.3g}. Check it, or omit it to have it estimated."
        )
        return (Remark(Kind.NOISE_CONTRADICTED, text),)


def operator_level(given: MeasuredProblem, delta: Any) -> NoiseLevel:
    """The noise of K."""
    known = known_level(delta, given.operator, "delta", "K")
    level, unit = _fine_scales_of(given.operator.mean, bool(given.kernel))
    if level is None:
        origin = "estimated as 0: K is too rough to tell noise from signal"
        return known or NoiseLevel(np.array(0.0), origin)
    if known:
        return _held_against(known, level, unit)
    return NoiseLevel.given(unit * level.sd, _FROM_FINE_SCALES)


@reusable
def _fine_scales_of(K: Array, is_kernel: bool) -> tuple[fine_scales.Level | None, Array | float]:
    """Their level, or None if K is all noise, and the unit of that level in each entry."""
    K, unit = _normalized(K)
    if is_kernel:
        return fine_scales.of_samples(K), unit
    own = operator_noise_scales(K)
    K = K if own is None else K / own
    level = fine_scales.of_matrix(K)
    if fine_scales.is_all_noise(K, level.sd):
        return None, unit
    if own is None:
        return level, unit
    return level, unit * (own if level.sd > _ROUNDING * np.abs(K).max() else float(own.min()))


def data_level(given: MeasuredProblem, epsilon: Any, delta: NoiseLevel) -> NoiseLevel:
    """The noise of g."""
    known = known_level(epsilon, given.data, "epsilon", "g")
    if known and known.sd.ndim:
        return known
    (K, K_unit), (g, unit) = _normalized(given.operator.mean), _normalized(given.data.mean)
    if given.kernel:
        return _of_data(known, g, unit, None, smoothing=True)
    own = None if known else data_noise_scales(K, g)
    if own is None:
        smoothing = fine_scales.is_smoothing(K, _typical(delta.sd / K_unit))
        return _of_data(known, g, unit, K, smoothing)
    K = K / own.of_entries()
    smoothing = fine_scales.is_smoothing(K, float(np.median(delta.sd / K_unit / own.of_entries())))
    found = _of_data(None, g / own.rows, unit, K, smoothing)
    warnings = (_MIXED_UNITS,) if own.both else found.warnings
    return replace(NoiseLevel.given(own.rows * found.sd, found.origin), warnings=warnings)


def _of_data(
    known: NoiseLevel | None, g: Array, unit: float, K: Array | None, smoothing: bool
) -> NoiseLevel:
    """Hold a known level against the fine scales of g, or else estimate it. K is the matrix."""
    level = fine_scales.of_samples(g)
    tall = K is not None and fine_scales.is_tall(K)
    suspect = known is None or unit * level.sd > _CONTRADICTION * known.sd
    if K is not None and suspect and (tall or (not known and level.sd and not smoothing)):
        level = _bounded(level, K, g)
    if known:
        return _held_against(known, level, unit) if smoothing else known
    sure = tall or (smoothing and g.size >= fine_scales.LEAST_SAMPLES)
    return NoiseLevel(np.array(unit * level.sd), _FROM_FINE_SCALES, warnings=(_GUESS,) * (not sure))


def known_level(stated: Any, measured: Repeats, name: str, owner: str) -> NoiseLevel | None:
    """What the user states or the repeats show, or else None."""
    count = len(measured.values)
    of_mean = f", for the mean of {count} repeats" if count > 1 else ""
    if isinstance(stated, str) and stated.lower() == "poisson":
        sd = np.sqrt(counts.variance(measured.mean, owner) / count)
        return NoiseLevel(sd, f"Poisson counts{of_mean}", poisson=True)
    if stated is not None:
        sd = _stated(stated, measured.mean.shape, name, owner)
        return NoiseLevel.given(sd / count**0.5, f"given{of_mean}")
    if count == 1:
        return None
    unit = np.abs(measured.mean).max() or 1.0
    variance = np.var(measured.values / unit, axis=0, ddof=1).mean()
    return NoiseLevel(np.array(unit * np.sqrt(variance / count)), f"estimated{of_mean}")


def _stated(value: Any, shape: tuple[int, ...], name: str, owner: str) -> Array:
    if isinstance(value, str | bool):
        raise InputError(f"{name} cannot be {value!r}. Give a number, an array or 'poisson'.")
    sd = as_array(value, name)
    if sd.min() < 0:
        raise InputError(f"{name} cannot be negative ({sd.min():g}). Give a standard deviation.")
    same_sides = [n for n in sd.shape if n > 1] == [n for n in shape if n > 1]
    if sd.size > 1 and not same_sides and sd.shape != (np.prod(shape),):
        raise InputError(
            f"{name} has shape {sd.shape}, but {owner} has shape {shape}. "
            "Give one number, or one for each entry."
        )
    return sd.reshape(shape) if sd.size > 1 else sd


def _typical(sd: Array) -> float:
    return float(np.sqrt(np.mean(sd**2)))


@reusable
def _normalized(values: Array) -> tuple[Array, float]:
    """In units of the largest entry, so that no square overflows."""
    unit = float(np.abs(values).max()) or 1.0
    return values / unit, unit


def _bounded(level: fine_scales.Level, K: Array, g: Array) -> fine_scales.Level:
    """The fine scales of g may hold signal. The directions that K misses cannot."""
    return level._replace(sd=min(level.sd or np.inf, fine_scales.outside_range(K, g.ravel())))


def _held_against(known: NoiseLevel, level: fine_scales.Level, unit: Array | float) -> NoiseLevel:
    comparable = known.sd.ndim == np.ndim(unit) == 0 and level.is_noise and level.sd > 1e-10
    return replace(known, seen=float(unit * level.sd)) if comparable else known
