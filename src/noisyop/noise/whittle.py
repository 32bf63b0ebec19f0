"""The spectra of signal and noise, fitted to the data's periodogram by Whittle's likelihood.

The data's spectrum is |H|^2 signal + noise, where H is the operator's transfer function. What tells
the two apart is that a signal's spectrum seldom rises where |H| falls. The noise is white, plus
white noise that was smoothed in one of the ways of ``COLOURS``.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import uniform_filter

from noisyop._typing import Array
from noisyop.linalg.fft import FFTGrid, squared_modulus

_BINS = {1: 160, 2: 32, 3: 12}  # along an axis, by dimension
# The model is smooth and no real spectrum is, so more frequencies than this add no evidence.
_MOST_EVIDENCE = 2000

# Prior standard deviations. Slopes are those of the log spectrum against the log frequency.
_SLOPE, _BEND, _RISE, _DIRECTION = 2.0, 1.5, 0.5, 1.0
_POWER = 0.5  # about 1, of the power to which a colour is raised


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
    return _WhittlePosterior(bins, variance, colour).mode()


def _polar(frequencies: list[Array], least: float) -> tuple[Array, list[Array]]:
    """The log radius, and for each axis two measures of nearness: broad, and for a streak."""
    square = np.maximum(reduce(np.add, [w**2 for w in frequencies]), np.exp(2 * least))
    shares = [w**2 / square for w in frequencies] if len(frequencies) > 1 else []
    return np.log(square) / 2, [*shares, *(np.exp(-30 * np.sqrt(share)) for share in shares)]


class _WhittlePosterior:
    """The posterior of the terms: the signal's, then the noise's."""

    def __init__(
        self, bins: BinnedPeriodogram, variance: float | None, colour: Colour | None
    ) -> None:
        self.bins, self.variance, self.colour = bins, variance, colour
        self.power = np.maximum(bins.power, 1e-18 * bins.power.max() + 1e-200)
        octaves = np.arange(np.log2(2 * np.pi / bins.lowest) + 1)
        self.knots = np.log(bins.lowest) + np.log(2) * octaves
        log_radius, directions = _polar(bins.frequencies, self.knots[0])
        hats = [np.interp(log_radius, self.knots, unit) for unit in np.eye(len(octaves))]
        ones = np.ones(len(log_radius))
        # The signal, the white noise and any coloured noise each have the log design @ terms.
        self.designs = [np.column_stack([*hats, *directions]), ones[:, None]]
        slopes = np.diff(np.eye(len(octaves)), axis=0) / np.log(2)
        bends = np.vstack([slopes[:1] / _SLOPE, np.diff(slopes, axis=0) / _BEND])
        priors = [bends, np.eye(len(directions)) / _DIRECTION, np.zeros((1, 1))]
        if colour is not None:
            self.designs.append(np.column_stack([ones, *map(colour, bins.frequencies)]))
            priors += [np.zeros((1, 1)), np.eye(len(bins.frequencies)) / _POWER]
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
            terms, drop = terms - step, cost - trial[0]
            cost, gradient, information = trial
            if drop < 0.01:
                break
        split = self.ends[0]
        fit = WhittleFit(self.knots, terms[:split], terms[split:], self.colour, cost)
        noise = fit.noise(self.bins.frequencies)
        variance = float(self.bins.share @ noise)
        typical = float(self.bins.share @ (noise / (variance or 1)) ** 2)
        return replace(fit, noise_variance=variance, typical_power=typical)

    def _start(self) -> Array:
        """Noise that explains the upper frequencies, and a signal that falls as a step's does."""
        bins, terms, white = self.bins, self.centre.copy(), self.ends[0]

        def level(shape: Array | float) -> float:
            ratios = np.log(self.power / shape)
            return float(np.quantile(ratios, 0.4, weights=bins.share, method="inverted_cdf")) + 0.5

        terms[white] = np.log(self.variance) if self.variance else level(1.0)
        if self.colour is not None:
            shape = np.exp(self.designs[2] @ terms[white + 1 :])
            stated = self.variance and np.log(self.variance / (bins.share @ shape))
            terms[white + 1] = stated or level(shape)
            terms[white] = min(level(1.0) - 3, np.log(np.quantile(self.power, 0.03)))
        knots = len(self.knots)
        terms[:knots] = -2 * np.log(2) * np.arange(knots)
        passed = bins.power_response * np.exp(self.designs[0] @ terms[:white])
        terms[:knots] += np.log(bins.share @ self.power / (bins.share @ passed or 1))
        return np.asarray(terms)

    def _at(self, terms: Array) -> tuple[float, Array, Array]:
        """The cost, its gradient and its expected curvature."""
        bins, pairs = self.bins, zip(self.designs, self.ends, strict=True)
        parts = [np.exp(design @ terms[end - design.shape[1] : end]) for design, end in pairs]
        parts[0] *= bins.power_response
        noise = reduce(np.add, parts[1:]) + 1e-200
        total = parts[0] + noise
        changes = np.hstack([p[:, None] * x for p, x in zip(parts, self.designs, strict=True)])
        rows = np.vstack([self.prior, self.slopes[self.slopes @ terms > 0] / _RISE])
        offsets = rows @ (terms - self.centre)
        if self.variance:  # held to 5%
            mean = bins.share @ noise
            row = bins.share @ changes / mean * (np.arange(len(terms)) >= self.ends[0])
            rows = np.vstack([rows, 20 * row])
            offsets = np.append(offsets, 20 * np.log(mean / self.variance))
        ratio, changes = self.power / total, changes / total[:, None]
        cost = bins.evidence @ (ratio - np.log(ratio) - 1) + offsets @ offsets / 2
        gradient = (bins.evidence * (1 - ratio)) @ changes + offsets @ rows
        return float(cost), gradient, (changes.T * bins.evidence) @ changes + rows.T @ rows
