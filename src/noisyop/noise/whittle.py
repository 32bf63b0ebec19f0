"""The spectra of signal and noise, fitted to the data's periodogram by Whittle's likelihood.

The data's spectrum is |H|^2 signal + noise, where H is the operator's transfer function. What tells
the two apart is that a signal's spectrum seldom rises where |H| falls. The noise is white, plus
white noise that was smoothed in one of the ways of ``COLOURS``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from noisyop._typing import Array
from noisyop.linalg.fft import FFTGrid, squared_modulus

_BINS = {1: 160, 2: 32, 3: 12}  # along an axis, by dimension
# The model is smooth and no real spectrum is, so more frequencies than this add no evidence.
_MOST_EVIDENCE = 2000

# Prior standard deviations. Slopes are those of the log spectrum against the log frequency.
_SLOPE, _BEND, _RISE, _DIRECTION = 2.0, 1.5, 0.5, 1.0
_POWER = 0.5  # about 1, of the power to which a colour is raised
_SCORING_STEPS = 60


@dataclass(frozen=True)
class BinnedPeriodogram:
    """A periodogram and a power response, averaged over bins of like frequency other than 0."""

    frequencies: list[Array]  # moduli, one array an axis
    power: Array
    power_response: Array
    share: Array  # of all frequencies
    evidence: Array  # the number of independent complex values that each stands for
    lowest: float  # frequency that the record resolves

    @classmethod
    def of(cls, grid: FFTGrid, periodogram: Array, power_response: Array) -> Self:
        count, lowest = _BINS[len(grid.shape)], np.pi / max(grid.data_shape)
        moduli = [np.abs(axis) for axis in grid.frequencies()]
        index = reduce(lambda a, b: a * (count + 1) + b, [_frequency_bin(w, count) for w in moduli])
        index = np.broadcast_to(index, periodogram.shape).ravel()[1:]
        members = np.bincount(index)
        kept = members > 0

        def mean(values: Array) -> Array:
            flat = np.broadcast_to(values, periodogram.shape).ravel()[1:]
            return np.asarray(np.bincount(index, flat)[kept] / members[kept])

        share = members[kept] / members.sum()
        evidence = share * np.prod(grid.data_shape) / 2
        cap = max(_MOST_EVIDENCE / len(share), 1.0)
        evidence = np.minimum(evidence, cap)
        return cls(
            [*map(mean, moduli)], mean(periodogram), mean(power_response), share, evidence, lowest
        )


def _frequency_bin(frequency: Array, count: int) -> Array:
    """Cells widen with the frequency."""
    return np.asarray(np.ceil(count * (frequency / np.pi) ** 0.5).clip(0, count).astype(np.int32))


def taper(shape: tuple[int, ...], start: bool, end: bool) -> Array:
    """A window that fades the first or last eighth of each axis, as sin^2(pi/2 sin^2(pi x/2)).

    A record's cut end would otherwise spread its power over all frequencies.
    """
    factors = []
    for n in shape:
        ramp = np.sin(np.pi / 2 * np.minimum((np.arange(n) + 0.5) / max(n / 8, 0.5), 1)) ** 2
        ramp = np.sin(np.pi / 2 * ramp) ** 2
        factors.append(ramp**start * ramp[::-1] ** end)
    return np.asarray(reduce(np.multiply.outer, factors))


def add_leakage(grid: FFTGrid, power_response: Array) -> Array:
    """A power response as a tapered record shows it: convolved with the window's own spectrum.

    A record is too short to resolve the zeros of a long kernel.
    """
    overlap = grid.irfft(squared_modulus(grid.rfft(taper(grid.data_shape, True, True))))
    smeared = grid.rfft(grid.irfft(power_response) * (overlap / overlap.flat[0])).real
    return np.asarray(np.maximum(smeared, power_response / 4))


def fill_masked(g: Array, variance: Array) -> tuple[Array, Array]:
    """g and its variances, with each datum that is far less sure than those around it replaced.

    Such a datum, as a masked pixel is, gets their weighted mean and the median variance.
    """
    weights = 1 / np.maximum(variance, 1e-14)
    width = 15 if g.ndim == 1 else 7
    around = np.maximum(uniform_filter(weights, width), 1e-300)
    poor = (weights < 1e-3 * around) & (variance > 1e3 * np.median(variance))
    if not poor.any():
        return g, variance
    mean = uniform_filter(weights * g, width) / around
    return np.where(poor, mean, g), np.where(poor, np.median(variance), variance)


@dataclass(frozen=True)
class Periodogram:
    """|FFT(window * record)|^2 / sum(window^2), averaged over a stack of records."""

    grid: FFTGrid
    records: Array
    window: Array
    power_response: Array  # of the operator that the signal in them has passed

    @cached_property
    def bins(self) -> BinnedPeriodogram:
        total = np.asarray(
            sum(squared_modulus(self.grid.rfft(self.window * x)) for x in self.records)
        )
        power = total / (len(self.records) * np.sum(self.window**2))
        return BinnedPeriodogram.of(self.grid, power, self.power_response)


@dataclass(frozen=True)
class GaussianSpectrum:
    """The log spectrum of white noise smoothed by a Gaussian: -(width w)^2, aliased."""

    width: float

    def __call__(self, w: Array) -> Array:
        aliases = [np.exp(-0.5 * (self.width * x) ** 2) for x in (w, 2 * np.pi - np.abs(w))]
        return np.asarray(2 * np.log(aliases[0] + aliases[1]))


@dataclass(frozen=True)
class RunningMeanSpectrum:
    """The log spectrum of a running mean of white noise: that of the Dirichlet kernel."""

    length: int

    def __call__(self, w: Array) -> Array:
        response = np.sinc(self.length * w / (2 * np.pi)) / np.sinc(w / (2 * np.pi))
        return np.log(response**2 + 0.01 / self.length**2)  # a record's length blurs its zeros


@dataclass(frozen=True)
class AR1Spectrum:
    """The log spectrum of x_i = memory x_(i-1) + white noise, as an RC filter makes it."""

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
    noise_variance: float = 0.0  # the mean of the noise's spectrum
    typical_power: float = 1.0  # of the noise where it lies, over that mean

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
    bins: BinnedPeriodogram, variance: float | None, colour: Colour | None = None
) -> WhittleFit:
    """Fit the spectra of signal and noise to a periodogram I, by Whittle's likelihood.

    With P = |H|^2 signal + noise, this minimizes sum_b n_b (I_b / P_b - log(I_b / P_b) - 1) over
    the bins b, each of n_b independent values, plus normal priors on the slopes and bends of the
    signal's log spectrum.

    Parameters
    ----------
    bins : BinnedPeriodogram
    variance : float or None
        That of the noise, if it is known. The fit is held to within 5% of it.
    colour : Colour or None
        The shape of a second, coloured part of the noise. It is raised to a power along each axis,
        which covers the widths between the listed ones too.

    References
    ----------
    P. Whittle, Ark. Mat. 2 (1953) 423-434.
    """
    return _WhittlePosteriors(bins, variance, [colour] if colour else []).modes()[0]


def fit_all_colours(bins: BinnedPeriodogram, variance: float | None) -> list[WhittleFit]:
    """``fit_whittle`` for each of ``COLOURS``. Side by side they take a third of the time."""
    return _WhittlePosteriors(bins, variance, COLOURS).modes()


def _polar(frequencies: list[Array], least: float) -> tuple[Array, list[Array]]:
    """The log radius, and for each axis two measures of nearness: broad, and for a streak."""
    square = np.maximum(reduce(np.add, [w**2 for w in frequencies]), np.exp(2 * least))
    shares = [w**2 / square for w in frequencies] if len(frequencies) > 1 else []
    return np.log(square) / 2, [*shares, *(np.exp(-30 * np.sqrt(share)) for share in shares)]


class _WhittlePosteriors:
    """The posterior of the terms under each colour, or under white noise alone if there is none.

    The terms have a row for each: the signal's, the white noise's, then the coloured noise's.
    """

    def __init__(
        self, bins: BinnedPeriodogram, variance: float | None, colours: Sequence[Colour]
    ) -> None:
        self.bins, self.variance, self.colours = bins, variance, colours
        self.power = np.maximum(bins.power, 1e-18 * bins.power.max() + 1e-200)
        octaves = np.arange(np.log2(2 * np.pi / bins.lowest) + 1)
        self.knots = np.log(bins.lowest) + np.log(2) * octaves
        log_radius, directions = _polar(bins.frequencies, self.knots[0])
        hats = [np.interp(log_radius, self.knots, unit) for unit in np.eye(len(octaves))]
        # The log spectra of the signal and of each coloured noise are their terms @ design.
        self.signal_design = np.array([*hats, *directions])
        ones = np.ones(len(log_radius))
        self.colour_designs = np.array([[ones, *map(x, bins.frequencies)] for x in colours])
        self.white = len(self.signal_design)  # the place of the white noise's term
        units = np.eye(self.white + 1 + (1 + len(bins.frequencies) if colours else 0))
        self.slopes = np.diff(units[: len(octaves)], axis=0) / np.log(2)
        bends, powers = np.diff(self.slopes, axis=0), units[self.white + 2 :]
        leanings = units[len(octaves) : self.white]
        rows = self.slopes[:1] / _SLOPE, bends / _BEND, leanings / _DIRECTION, powers / _POWER
        self.prior, self.centre = np.vstack(rows), powers.sum(axis=0)

    def modes(self) -> list[WhittleFit]:
        """By Fisher scoring, with steps halved until they help."""
        terms = self._start()
        going, taken = np.arange(len(terms)), np.zeros(len(terms))
        costs, steps = self._at(terms, going)
        while len(going):
            trial_costs, next_steps = self._at(terms[going] - steps[going], going)
            drop = costs[going] - trial_costs
            too_long = (drop < 0) & (np.abs(steps[going]).max(axis=1) > 1e-3)
            steps[going[too_long]] /= 2
            moved = going[~too_long]
            terms[moved] -= steps[moved]
            costs[moved], steps[moved] = trial_costs[~too_long], next_steps[~too_long]
            taken[moved] += 1
            going = going[too_long | ((drop >= 0.01) & (taken[going] < _SCORING_STEPS))]
        colours: Sequence[Colour | None] = self.colours or (None,)
        return list(map(self._fit, terms, colours, costs.tolist()))

    def _fit(self, terms: Array, colour: Colour | None, cost: float) -> WhittleFit:
        fit = WhittleFit(self.knots, terms[: self.white], terms[self.white :], colour, cost)
        noise = fit.noise(self.bins.frequencies)
        variance = float(self.bins.share @ noise)
        typical = float(self.bins.share @ (noise / (variance or 1)) ** 2)
        return replace(fit, noise_variance=variance, typical_power=typical)

    def _start(self) -> Array:
        """Noise that explains the upper frequencies, and a signal that falls as a step's does."""
        bins, white, knots = self.bins, self.white, len(self.knots)
        terms = np.tile(self.centre, (len(self.colours) or 1, 1))

        def level(shape: Array | float) -> Array:
            ratios = np.log(self.power / shape)
            usual = np.quantile(ratios, 0.4, -1, weights=bins.share, method="inverted_cdf")
            return np.asarray(usual + 0.5)

        if self.colours:
            shapes = np.exp(self.centre[white + 1 :] @ self.colour_designs)
            terms[:, white] = min(level(1.0) - 3, np.log(np.quantile(self.power, 0.03)))
            terms[:, white + 1] = (
                np.log(self.variance / (shapes @ bins.share)) if self.variance else level(shapes)
            )
        else:
            terms[:, white] = np.log(self.variance) if self.variance else level(1.0)
        terms[:, :knots] = -2 * np.log(2) * np.arange(knots)
        passed = bins.power_response * np.exp(terms[0, :white] @ self.signal_design)
        terms[:, :knots] += np.log(bins.share @ self.power / (bins.share @ passed or 1))
        return terms

    def _at(self, terms: Array, which: NDArray[np.intp]) -> tuple[Array, Array]:
        """The costs of these posteriors at these terms, and Fisher's steps from there."""
        bins, white = self.bins, self.white
        signal = bins.power_response * np.exp(terms[:, :white] @ self.signal_design)
        changes = np.empty((*terms.shape, len(self.power)))  # of the spectrum, with each term
        changes[:, :white] = signal[:, None] * self.signal_design
        changes[:, white] = np.exp(terms[:, white, None])
        if self.colours:
            designs = self.colour_designs[which]
            changes[:, white + 1 :] = np.exp(terms[:, None, white + 1 :] @ designs) * designs
        noise = changes[:, white : white + 2].sum(axis=1) + 1e-200

        rises = (terms @ self.slopes.T > 0)[..., None] * self.slopes / _RISE
        rows = np.hstack([np.broadcast_to(self.prior, (len(terms), *self.prior.shape)), rises])
        offsets = np.matvec(rows, terms - self.centre)
        if self.variance:  # held to 5%
            mean = (noise @ bins.share)[:, None]
            row = changes @ bins.share / mean * (np.arange(terms.shape[1]) >= white)
            rows = np.hstack([rows, 20 * row[:, None]])
            offsets = np.hstack([offsets, 20 * np.log(mean / self.variance)])

        ratio, weights = self.power / (signal + noise), np.sqrt(bins.evidence)
        costs = (ratio - np.log(ratio) - 1) @ bins.evidence + np.vecdot(offsets, offsets) / 2
        changes *= (weights / (signal + noise))[:, None]
        gradient = np.matvec(changes, weights * (1 - ratio)) + np.vecmat(offsets, rows)
        information = changes @ changes.mT + rows.mT @ rows + 1e-2 * np.eye(terms.shape[1])
        steps = np.linalg.solve(information, gradient[..., None])[..., 0]
        return costs, steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True) / 4, 1)
