"""The spectra of signal and noise, fitted to that of the data by Whittle's likelihood.

The data's spectrum is |H|^2 signal + noise, where H is the operator's transfer function. What tells
the two apart is that a signal's spectrum seldom rises where |H| falls. The noise is white, plus
white noise that was smoothed in one of the ways of ``COLOURS``.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import block_diag

from noisyop._typing import Array
from noisyop.noise.periodogram import BinnedPeriodogram

# Prior standard deviations. Slopes are those of the log spectrum against the log frequency.
_SLOPE, _BEND, _RISE, _DIRECTION = 2.0, 1.5, 0.5, 1.0
_POWER = 0.5  # about 1, of the power to which a colour is raised


@dataclass(frozen=True)
class GaussianSpectrum:
    width: float

    def __call__(self, w: Array) -> Array:
        aliases = [np.exp(-0.5 * (self.width * x) ** 2) for x in (w, 2 * np.pi - np.abs(w))]
        return np.asarray(2 * np.log(aliases[0] + aliases[1]))


@dataclass(frozen=True)
class RunningMeanSpectrum:
    length: int

    def __call__(self, w: Array) -> Array:
        response = np.sinc(self.length * w / (2 * np.pi)) / np.sinc(w / (2 * np.pi))
        return np.log(response**2 + 0.01 / self.length**2)  # a record's length blurs its zeros


@dataclass(frozen=True)
class AR1Spectrum:
    """An RC filter: each value keeps this share of the one before."""

    memory: float

    def __call__(self, w: Array) -> Array:
        return np.asarray(-np.log1p(self.memory * (2 * np.sin(w / 2) / (1 - self.memory)) ** 2))


Colour = GaussianSpectrum | RunningMeanSpectrum | AR1Spectrum
COLOURS: tuple[Colour, ...] = (
    *map(GaussianSpectrum, (0.7, 1.3, 2.5)),
    *map(RunningMeanSpectrum, (2, 3, 4, 5, 7)),
    *map(AR1Spectrum, (0.5, 0.8)),
)


@dataclass(frozen=True)
class WhittleFit:
    """The signal's log spectrum is linear between octaves. The noise is white, plus coloured."""

    knots: Array
    signal_terms: Array  # a value a knot, then those for the direction
    noise_terms: Array  # the logs of the white and coloured levels, then a power an axis
    colour: Colour | None
    cost: float  # minus the log posterior

    def signal(self, frequencies: list[Array]) -> Array:
        log_radius, directions = _polar(frequencies, self.knots[0])
        log = np.interp(log_radius, self.knots, self.signal_terms[: len(self.knots)])
        for term, direction in zip(self.signal_terms[len(self.knots) :], directions, strict=True):
            log += term * direction
        return np.asarray(np.exp(log))

    def noise(self, frequencies: list[Array]) -> Array:
        return np.asarray(np.exp(self.noise_terms[0]) + self.coloured_noise(frequencies))

    def coloured_noise(self, frequencies: list[Array]) -> Array:
        if self.colour is None:
            return np.zeros(np.broadcast_shapes(*(w.shape for w in frequencies)))
        axes = zip(self.noise_terms[2:], frequencies, strict=True)
        return np.asarray(np.exp(self.noise_terms[1] + sum(p * self.colour(w) for p, w in axes)))


def fit_whittle(
    cells: BinnedPeriodogram, variance: float | None, colour: Colour | None = None
) -> WhittleFit:
    """Under noise of that variance, if it is known."""
    return _WhittlePosterior(cells, variance, colour).mode()


def _polar(frequencies: list[Array], least: float) -> tuple[Array, list[Array]]:
    """The log radius, and for each axis two measures of nearness: broad, and for a streak."""
    square = np.maximum(reduce(np.add, [w**2 for w in frequencies]), np.exp(2 * least))
    shares = [w**2 / square for w in frequencies] if len(frequencies) > 1 else []
    return np.log(square) / 2, [*shares, *(np.exp(-30 * np.sqrt(share)) for share in shares)]


class _WhittlePosterior:
    """The posterior of the terms: the signal's, then the noise's."""

    def __init__(
        self, cells: BinnedPeriodogram, variance: float | None, colour: Colour | None
    ) -> None:
        self.cells, self.variance, self.colour = cells, variance, colour
        self.power = np.maximum(cells.power, 1e-18 * cells.power.max() + 1e-200)
        octaves = np.arange(np.log2(2 * np.pi / cells.lowest) + 1)
        self.knots = np.log(cells.lowest) + np.log(2) * octaves
        log_radius, directions = _polar(cells.frequencies, self.knots[0])
        hats = [np.interp(log_radius, self.knots, unit) for unit in np.eye(len(octaves))]
        ones = np.ones(len(log_radius))
        # The signal, the white noise and any coloured noise each have the log design @ terms.
        self.designs = [np.column_stack([*hats, *directions]), ones[:, None]]
        slopes = np.diff(np.eye(len(octaves)), axis=0) / np.log(2)
        bends = np.vstack([slopes[:1] / _SLOPE, np.diff(slopes, axis=0) / _BEND])
        priors = [bends, np.eye(len(directions)) / _DIRECTION, np.zeros((1, 1))]
        if colour is not None:
            self.designs.append(np.column_stack([ones, *map(colour, cells.frequencies)]))
            priors += [np.zeros((1, 1)), np.eye(len(cells.frequencies)) / _POWER]
        self.prior = block_diag(*priors)
        self.ends = np.cumsum([design.shape[1] for design in self.designs])
        self.centre = 1.0 * (np.arange(self.ends[-1]) > self.ends[1])
        self.slopes = np.pad(slopes, [(0, 0), (0, self.ends[-1] - len(octaves))])

    def mode(self) -> WhittleFit:
        """By Fisher scoring, with steps halved until they help."""
        terms = self._start()
        cost, gradient, information = self._at(terms)
        for _ in range(60):
            step = np.linalg.solve(information + 1e-2 * np.eye(len(terms)), gradient)
            step /= max(1, np.abs(step).max() / 4)
            while (trial := self._at(terms - step))[0] > cost and np.abs(step).max() > 1e-3:
                step /= 2
            terms, gain = terms - step, cost - trial[0]
            cost, gradient, information = trial
            if gain < 0.01:
                break
        split = self.ends[0]
        return WhittleFit(self.knots, terms[:split], terms[split:], self.colour, cost)

    def _start(self) -> Array:
        """Noise that explains the upper frequencies, and a signal that falls as a step's does."""
        cells, terms, white = self.cells, self.centre.copy(), self.ends[0]

        def level(shape: Array | float) -> float:
            ratios = np.log(self.power / shape)
            return float(np.quantile(ratios, 0.4, weights=cells.share, method="inverted_cdf")) + 0.5

        terms[white] = np.log(self.variance) if self.variance else level(1.0)
        if self.colour is not None:
            shape = np.exp(self.designs[2] @ terms[white + 1 :])
            stated = self.variance and np.log(self.variance / (cells.share @ shape))
            terms[white + 1] = stated or level(shape)
            terms[white] = min(level(1.0) - 3, np.log(np.quantile(self.power, 0.03)))
        knots = len(self.knots)
        terms[:knots] = -2 * np.log(2) * np.arange(knots)
        passed = cells.gain * np.exp(self.designs[0] @ terms[:white])
        terms[:knots] += np.log(cells.share @ self.power / (cells.share @ passed or 1))
        return np.asarray(terms)

    def _at(self, terms: Array) -> tuple[float, Array, Array]:
        """The cost, its gradient and its expected curvature."""
        cells, pairs = self.cells, zip(self.designs, self.ends, strict=True)
        parts = [np.exp(design @ terms[end - design.shape[1] : end]) for design, end in pairs]
        parts[0] *= cells.gain
        noise = reduce(np.add, parts[1:]) + 1e-200
        total = parts[0] + noise
        changes = np.hstack([p[:, None] * x for p, x in zip(parts, self.designs, strict=True)])
        rows = np.vstack([self.prior, self.slopes[self.slopes @ terms > 0] / _RISE])
        offsets = rows @ (terms - self.centre)
        if self.variance:  # held to 5%
            mean = cells.share @ noise
            row = cells.share @ changes / mean * (np.arange(len(terms)) >= self.ends[0])
            rows = np.vstack([rows, 20 * row])
            offsets = np.append(offsets, 20 * np.log(mean / self.variance))
        ratio, changes = self.power / total, changes / total[:, None]
        cost = cells.evidence @ (ratio - np.log(ratio) - 1) + offsets @ offsets / 2
        gradient = (cells.evidence * (1 - ratio)) @ changes + offsets @ rows
        return float(cost), gradient, (changes.T * cells.evidence) @ changes + rows.T @ rows
