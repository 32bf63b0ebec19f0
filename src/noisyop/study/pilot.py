"""A pilot run: how fine a method resolves the signal at each noise level.

A method that smooths by itself is given a grid that grows as the noise falls. If that grid keeps
the same ratio to the method's own resolution, it holds the same share of the variance at every
noise level, and so cannot tilt a slope. The pilot finds that resolution on one small, fixed grid.
It looks at no error, and knows no claim.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from noisyop._typing import Array
from noisyop.limits import PILOT_COEFFICIENTS
from noisyop.linalg.reuse import reusing
from noisyop.observation import Observation, relabelled
from noisyop.operators.galerkin import GalerkinOperator, Rectangular
from noisyop.study.attempts import Watchdog, attempt
from noisyop.study.batches import Status
from noisyop.study.noise_schedule import LEAST_STEPS, Abscissa
from noisyop.study.simulation import Simulation
from noisyop.study.specs import Choice, Estimator, Point
from noisyop.theorems import Setting

_STRIDE = 0.38  # of an expected step, so that a method's own steps are met at ever new phases
_MOST_STRIDES = 40  # in each direction
_STUCK = 8  # strides without a change
_PAIRS = 4  # of draws, unless the first shows that the method is linear
_ALIKE = 0.01  # of the bias: the most by which its mean then differs from the answer without noise
_LARGER = 64  # a power of two, which leaves a linear method's rounding as it is
_STRAIGHT = 0.2  # levels of scatter round the line. Whole steps have 0.29, and a cut-off half that
_LEAST_GROWTH = 0.25  # of the expected one
_DIGITS = 47  # binary ones, of a double's 53: so rounding stays under 2% of the bias
_IN_SQUARES = 8  # it may be so many times that share of the noise, since the two add in squares
# The norm of K's noise over the least singular value that is inverted. Up to the first value it
# acts as noise in g does, within a few percent. At the second it does the smoothing itself.
_HARMLESS, _SWAMPED = 1 / 4, 1
# The most by which one level's degree may differ from t, as a share of it. That moves a slope by
# about a third as much, which is then half of the tolerance.
_BENT = 0.05
_LOWEST = 2  # the first level that is like those above it
_PHASES = 6  # where the method has steps of its own
_REPLICATES = 64  # if there is one noise level a step, and a level has few coefficients


@dataclass(frozen=True)
class ResolutionCurve:
    """The ``levels`` that a method resolves at the noise 2^-octaves, and in the end their step."""

    octaves: Array
    levels: Array  # both rise
    step: float  # octaves for each level
    is_straight: bool  # it has no steps of its own
    reads_data: bool  # its smoothing depends on them

    def noise_at(self, level: float) -> float:
        """To three digits, so that all machines make the same plan."""
        inside = np.clip(level, self.levels[0], self.levels[-1])
        octaves = np.interp(inside, self.levels, self.octaves) + (level - inside) * self.step
        return float(f"{math.exp2(-octaves):.3g}")


@dataclass(frozen=True)
class Ladder:
    """The noise levels with their grids, the loudest first."""

    points: list[Point]
    replicates: int
    choice: Choice
    swamping: float  # the norm of K's noise over the least inverted singular value, at most

    def because(self, reason: str) -> "Ladder":
        return replace(self, choice=replace(self.choice, why=f"{self.choice.why} {reason}"))


class _Failed(Exception):
    """The method gave no estimate. The study's own jobs will say why."""


def grid_level(K: GalerkinOperator) -> int:
    """That of the pilot's one grid. A rectangular matrix has no other than its own."""
    if isinstance(K, Rectangular):
        return K.basis.depth
    return K.basis.finest_level_within(PILOT_COEFFICIENTS[K.basis.d])


class Pilot:
    """``simulation`` is the study's on that grid, and ``setting`` has the problem's constants."""

    def __init__(
        self,
        simulation: Simulation,
        method: Estimator,
        setting: Setting,
        scale: Abscissa,
        watchdog: Watchdog,
    ) -> None:
        self._simulation, self._basis = simulation, simulation.basis
        self._estimator = cache(lambda: simulation.estimator(method))
        self._setting, self._scale, self._watchdog = setting, scale, watchdog
        self._cuts_to_grids, self._reads_data = simulation.has_grids or method.is_built_in, False

    def ladder(self, shares: tuple[float, float], max_level: int) -> Ladder | None:
        """``shares`` of the noise go to delta and epsilon. None if the method cannot be followed.

        A method that smooths little is swamped by K's noise on every grid in reach, though not in
        the limit. A constant factor changes no exponent. So delta is made smaller if g is noisy
        too. Failing that, a linear method is told a larger delta than it gets.
        """
        found = self._ladder(shares, max_level)
        if found is None or found.swamping <= _HARMLESS:
            return found
        factor = math.exp2(math.ceil(math.log2(found.swamping / _HARMLESS)))
        reduced = self._ladder((shares[0] / factor, shares[1]), max_level) if all(shares) else None
        if reduced and reduced.swamping < found.swamping / 1.5:
            return reduced.because(f"delta is epsilon / {factor:g}, since more would swamp it.")
        if not found.points[0].linear or not any(x.swamped for x in found.points):
            return found
        points = [
            replace(x, noise=(x.noise[0] / factor, x.noise[1]), swamped=False, overstated=factor)
            for x in found.points
        ]
        why = f"It is told {factor:g} times the true delta, which would otherwise swamp it."
        return replace(found, points=points).because(why)

    def _ladder(self, shares: tuple[float, float], max_level: int) -> Ladder | None:
        curve, setting, d = self._follow(shares), self._setting, self._basis.d
        if curve is None:
            return None
        # The grid has twice the coefficients that the method keeps. A rule that reads the data
        # gets twice as many again, since it needs some in which there is nothing but noise.
        margin = (1 + curve.reads_data) / d
        finest = self._finest_above_rounding(curve, margin * curve.reads_data)
        top: float = min(max_level, math.floor(finest + margin))
        while curve.noise_at(top - margin) < self._scale.min_noise:
            top -= 1
        first = max(top - LEAST_STEPS, margin + _LOWEST, min(margin + self._regular_from, top - 3))
        if not self._cuts_to_grids:  # it has the pilot's grid alone, so all of that range is used
            low, high = self._usable_levels
            high = min(high, low + LEAST_STEPS)  # the nearer the grid, the more noise it cuts off
            first, top = high + margin - math.ceil(2 * (high - low)) / 2, high + margin
        if top - first < 2:
            return None
        phases = _phases(curve, is_long=top - first >= LEAST_STEPS and self._cuts_to_grids)
        points, swamping = [], []
        for level in top - np.arange(round((top - first) * phases), -1, -1) / phases:
            noise, grid = curve.noise_at(level - margin), math.ceil(level - 1e-9)
            inverse = setting.gain * math.exp2((level - margin) * setting.t)
            swamping.append(noise * shares[0] * math.sqrt(self._rows(grid)) * inverse)
            point = Point(
                (noise * shares[0], noise * shares[1]),
                level=grid if self._cuts_to_grids else None,
                phases=phases,
                known_steps=curve.is_straight,
                piloted=True,
                linear=not curve.reads_data,
                swamped=swamping[-1] > _SWAMPED,
            )
            points.append(point)
        span = f"{len(points)} from {max(points[0].noise):.2g} to {max(points[-1].noise):.2g}"
        why = (
            f"A pilot found that the method resolves one more level whenever the noise falls by "
            f"2^{curve.step:.2f}. They take it from level {first - margin:g} to {top - margin:g}."
        )
        replicates = _REPLICATES // (d * min(phases, 2))
        return Ladder(points, replicates, Choice("noise levels", span, why), max(swamping))

    @property
    def _usable_levels(self) -> tuple[float, float]:
        """Below this range a few coefficients decide, and above it the pilot's grid shows."""
        return _LOWEST - 0.25 * self._basis.d, self._basis.depth - 1.5 / self._basis.d

    def _rows(self, level: int) -> int:
        """Of the matrix that the method gets on this level."""
        K = self._simulation.K
        if isinstance(K, Rectangular) and not self._cuts_to_grids:
            return len(K.parts["whole"])
        return int(2 ** (level * self._basis.d))

    @cached_property
    def _regular_from(self) -> int:
        """The level from which K's singular values fall with about their final degree."""
        basis, t = self._basis, self._setting.t
        sigma = np.linalg.svd(self._simulation.K.block(basis.depth), compute_uv=False)
        ranks = [basis.dim(level) - 1 for level in range(basis.depth - 1)]
        degrees = -np.diff(np.log2(sigma[ranks].clip(1e-300)))
        return int(np.flatnonzero(np.abs(degrees / t - 1) > _BENT).max(initial=-1)) + 1

    def _finest_above_rounding(self, curve: ResolutionCurve, looks_ahead: float) -> float:
        """The level at which the normal equations, with their squared condition, lose a term.

        A rule ``looks_ahead`` by some levels, and would take the larger rounding there for signal.
        """
        setting, norm = self._setting, float(np.linalg.norm(self._simulation.K.block(2), 2))
        levels = np.arange(0, _DIGITS, 1 / 16)
        inverse = setting.gain * np.exp2(levels * setting.t)
        bias = setting.amplitude * np.exp2(-levels * setting.sobolev)
        noise = [curve.noise_at(x) for x in levels] * inverse * np.exp2(levels * setting.d / 2)
        rounding = setting.norm * (norm * inverse) ** 2 * 2 ** (looks_ahead * setting.t - _DIGITS)
        return float(levels[np.minimum(bias, _IN_SQUARES * noise) > rounding].max(initial=0))

    def _follow(self, shares: tuple[float, float]) -> ResolutionCurve | None:
        """None if the method fails, or if its resolution does not follow the noise."""
        setting, scale = self._setting, self._scale
        step = setting.sobolev + setting.t + setting.d / 2
        first = setting.amplitude / setting.gain * math.exp2(-step * self._basis.depth / 2)
        low, high = self._usable_levels
        found: dict[float, float] = {}
        try:
            with reusing():
                for direction in (1, -1):
                    for stride in range(direction < 0, _MOST_STRIDES):
                        octaves = direction * stride * _STRIDE * step - math.log2(first)
                        if not scale.min_noise <= (noise := math.exp2(-octaves)) <= scale.max_noise:
                            break
                        level = found[octaves] = self._resolved_level(*(noise * x for x in shares))
                        is_stuck = stride >= _STUCK and np.ptp([*found.values()][-_STUCK:]) < 0.01
                        if is_stuck or (level > high if direction > 0 else level < low):
                            break
        except _Failed:
            return None
        if not found:
            return None
        # A method may have a least and a greatest resolution of its own.
        low, high = max(low, min(found.values()) + 0.2), min(high, max(found.values()) - 0.01)
        inside = sorted(each for each in found.items() if low <= each[1] <= high)
        return _fit_curve(np.array(inside), step, self._reads_data) if len(inside) > 2 else None

    def _resolved_level(self, delta: float, epsilon: float) -> float:
        """The number of levels that the mean estimate keeps, not counting level 0.

        A level of which it keeps the share x counts 3 x^2 - 2 x^3, which is x but for the tails.
        """
        f = self._simulation.turned(self._simulation.truth(0))
        means = [self._mean_of_pair(0, delta, epsilon)]
        # A rule may choose alike in all draws, and yet choose otherwise from other data.
        exact = self._estimate_without_noise(delta, epsilon)
        allowed = _ALIKE * np.linalg.norm(means[0] - f)
        if exact is None or np.linalg.norm(means[0] - exact) > allowed:
            means += [self._mean_of_pair(draw, delta, epsilon) for draw in range(1, _PAIRS)]
            self._reads_data = True
        energy = np.bincount(self._basis.levels, f**2).clip(1e-300)
        kept = np.array([np.bincount(self._basis.levels, x * f) / energy for x in means]).clip(0, 1)
        return float(np.median(np.sum(3 * kept**2 - 2 * kept**3, axis=1)) - 1)

    def _estimate_without_noise(self, delta: float, epsilon: float) -> Array | None:
        """Data on a grid are also made larger, which is undone. A linear method notices neither."""
        exact = relabelled(self._simulation.observer(0)(0.0, 0.0), delta, epsilon)
        if not self._simulation.has_grids:
            return self._estimate(exact)
        found = self._estimate(exact.with_data(_LARGER * exact.g))
        return None if found is None else found / _LARGER

    def _mean_of_pair(self, draw: int, delta: float, epsilon: float) -> Array:
        one, mirror = map(
            self._estimate, self._simulation.pair_with_exact_operator(draw, delta, epsilon)
        )
        if one is None or mirror is None:
            raise _Failed
        return (one + mirror) / 2

    def _estimate(self, observation: Observation) -> Array | None:
        outcome = attempt(self._estimator, observation, {"level": None}, self._watchdog)
        if outcome.status != Status.OK:
            return None
        found = outcome.estimate.coefficients
        return self._simulation.turned(np.pad(found, (0, self._basis.size - len(found))))


def _phases(curve: ResolutionCurve, is_long: bool) -> int:
    """The noise levels in each step."""
    if not curve.is_straight:
        return _PHASES
    if curve.reads_data:  # it chooses from a list, whose small steps scatter the points
        return _PHASES // 2
    return 1 if is_long else 2


def _fit_curve(found: Array, expected_step: float, reads_data: bool) -> ResolutionCurve | None:
    """``found`` has rows of octaves and levels. None if the levels hardly rise."""
    octaves, levels = found.T
    slope, start = np.polyfit(octaves, levels, 1)
    if slope * expected_step < _LEAST_GROWTH:
        return None
    is_straight = bool(np.std(levels - slope * octaves) < _STRAIGHT)
    if is_straight and not reads_data and (np.diff(levels) > 0).all():
        # These are exact. The coarse ones may follow a bend in K's singular values.
        fine = slice(min(len(levels) // 2, len(levels) - 3), None)
        slope = np.polyfit(octaves[fine], levels[fine], 1)[0]
    else:
        levels = start + slope * octaves
    return ResolutionCurve(octaves, levels, float(1 / slope), is_straight, reads_data)
