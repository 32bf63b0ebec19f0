"""Estimates f and its own local smoothness in turn.

Each round sets the precision of each order of differences from their size nearby, by a local form
of MacKay's evidence rule, and then solves for f. So edges and lines stay sharp, and flat stretches
are averaged over many samples.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from noisyop._typing import Array
from noisyop.estimators.adaptive_smoothing.local_approximation import (
    FrequencyQuadrature,
    WienerFilter,
)
from noisyop.estimators.adaptive_smoothing.posterior import KernelPosterior, nonnegative_map
from noisyop.linalg.fft import crop, laplacian_spectrum, local_mean
from noisyop.operators.differences import DifferencePrior, Differences
from noisyop.solving.kernels.model import KernelModel

_STRENGTH = 1.75  # of the prior, over the evidence rule's, which lets noise through as detail
_NOISE_FLOOR = 0.1  # of the noise's energy: a difference smaller than that is not believed
# Over how many resolution lengths each order's size is taken, by dimension.
_NEARBY = {1: (0.07, 0.14, 0.21, 0.28), 2: (0.3, 0.3), 3: (0.3, 0.3)}
_STIFFEST = 1e13  # the most that the prior may outweigh the data, in double precision
_ROUNDS = {1: 14, 2: 5, 3: 4}  # by dimension
_SPRING = {1: 30.0, 2: 3.0, 3: 3.0}  # that holds f at 0, over the precision that it has anyway
_RIDGE = 1e-6  # in case the kernel hides the mean: f is within 1000 times the largest datum
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class KernelEstimate:
    f: Array  # over the box
    posterior: KernelPosterior
    nodes: FrequencyQuadrature
    weight: Array  # of the data that each unknown moves
    coverage: Array  # the share of each unknown's effect that falls on the record
    first: list[float]  # the precisions that suit the whole record
    wiener_variance: float
    lift: float  # by how much the bound f >= 0 raises the mean of the fit


class Rounds:
    def __init__(self, model: KernelModel, nonnegative: bool) -> None:
        self.model, self.nonnegative, self.blur = model, nonnegative, model.blur
        self.differences = Differences(self.blur.box, self.blur.periodic)
        self.dimension = len(self.blur.box)
        self.dtype = float if self.dimension == 1 else np.float32
        stationary = WienerFilter(model)
        self.nodes = FrequencyQuadrature.of(stationary.cells, stationary.gain)
        self.variance = stationary.variance
        self.first = stationary.precisions(self.differences.orders)
        resolved = max(float(stationary.cells.share @ stationary.passed), 1 / model.g.size)
        self.length = float(resolved ** (-1 / self.dimension))
        of_data = stationary.white_level(stationary.data_noise)
        self.colour = of_data / model.noise.level
        self.kernel_noise = max(stationary.white_level(stationary.noise) - of_data, 0)
        self.coverage = self.blur.felt(model.recorded)

    def run(self) -> KernelEstimate:
        weights = self._weights(None)
        weight = self._weight_felt(weights)
        precisions = [self._capped(p, order, weight) for order, p in enumerate(self.first, 1)]
        f, rounds = self._start(weights, precisions), _ROUNDS[self.dimension]
        rounds += rounds // 2 * self.nonnegative
        for number in range(rounds + 1):
            progress = {"done": number, "total": rounds + 2}  # the band comes last
            _log.info("Deconvolving, round %d of %d", number + 1, rounds + 1, extra=progress)
            if number:
                if self.model.count or self.kernel_noise:
                    weights = self._weights(f)
                    weight = self._weight_felt(weights)
                precisions = self._adapted(f, weight, precisions)
            prior = DifferencePrior(self.differences, precisions, _RIDGE)
            f = self._solved(f, KernelPosterior(self.blur, weights, prior), weight, number)
        posterior, lift = KernelPosterior(self.blur, weights, prior), 0.0
        if self.nonnegative:
            variance = self.nodes.local(weight, precisions).variance.astype(float)
            f = nonnegative_map(posterior, self.model.g, f, variance)
            lift = float(np.average(self.blur.apply(f) - self.model.g, weights=self.model.recorded))
        return KernelEstimate(
            f, posterior, self.nodes, weight, self.coverage, self.first, self.variance, lift
        )

    def _start(self, weights: Array, precisions: list[Array]) -> Array:
        """The Wiener estimate, from the record and its mirror images."""
        torus = self.blur.torus
        if self.dimension == 1:
            return np.zeros(self.blur.box)
        spectrum = float(np.median(weights)) * self.blur.gain
        inverse = float(np.median(weights)) * self.blur.response.conj()
        rough = laplacian_spectrum(torus.frequencies())
        for order, precision in enumerate(precisions, 1):
            spectrum += float(precision.mean()) * rough**order
        inverse /= spectrum + _RIDGE
        return crop(torus.filtered(torus.continued(self.model.smooth_g), inverse), self.blur.box)

    def _solved(self, f: Array, posterior: KernelPosterior, weight: Array, number: int) -> Array:
        held = number > 0 and (self.nonnegative or self.model.count > 0)
        if held or (self.dimension > 1 and (number or self.model.count)):
            variance = self.nodes.local(weight, posterior.prior.precisions).variance
            posterior = posterior.scaled_by(variance)
            if held:
                springs = _SPRING[self.dimension] / variance * self._below_zero(f)
                prior = replace(posterior.prior, ridge=_RIDGE + springs)
                posterior = replace(posterior, prior=prior)
        residual = self.blur.transpose(posterior.weights * self.model.g) - posterior.apply(f)
        steps = posterior.steps * (1 if number else 2)
        return np.asarray(f + posterior.solve(residual[None], 1e-3, steps, 1e-6 * f.size)[0])

    def _below_zero(self, f: Array) -> Array:
        """Where a stiff spring is to pull f up to 0: a Newton step for that penalty."""
        if self.nonnegative:
            return (f < 0).astype(float)
        # Counts come from light, so a dip below 0 beside something bright is a ripple.
        mean, modulus = (self._nearby(values, self.length) for values in (f, np.abs(f)))
        return np.asarray(1.0 * ((f < 0) & (mean > modulus / 4)))

    def _adapted(self, f: Array, weight: Array, precisions: list[Array]) -> list[Array]:
        local, nearby = self.nodes.local(weight, precisions), _NEARBY[self.dimension]
        resolved = self._nearby(local.resolved, 2 * nearby[-1] * self.length)
        length: Array | float = self.length
        if self.dimension == 1:  # along a decay it grows from one sample to hundreds
            length = np.minimum(1 / resolved, max(f.size / 8, self.length))
            resolved = self._nearby(local.resolved, 2 * nearby[-1] * length)
        resolved *= _STRENGTH / len(precisions)
        energies = self.differences.energies(f)
        adapted = []
        for order, (energy, noise) in enumerate(zip(energies, local.noise, strict=True), 1):
            size = (
                self._nearby(energy.astype(self.dtype), nearby[order - 1] * length)
                + _NOISE_FLOOR * noise
            )
            adapted.append(self._capped(resolved / np.maximum(size, 1e-30), order, weight))
        return adapted

    def _capped(self, precision: Array | float, order: int, weight: Array) -> Array:
        most = weight * (_STIFFEST * self.nodes.gain.max() / 4**order)
        return np.asarray(np.minimum(precision, most), self.dtype)

    def _nearby(self, values: Array, width: Array | float) -> Array:
        return local_mean(values, width, self.blur.periodic)

    def _weights(self, f: Array | None) -> Array:
        fit = self.blur.apply(f) if f is not None and self.model.count else None
        variance = self.colour * self.model.data_variance(fit)
        if self.kernel_noise:
            variance = variance + self.kernel_noise * (1.0 if f is None else self._activity(f))
        return np.asarray(self.model.recorded / variance)

    def _activity(self, f: Array) -> Array:
        """Where the kernel's error shows: within its reach of the sharp parts of f. Mean 1."""
        assert self.model.kernel_error is not None
        energy = self.differences.energies(f)[min(2, len(self.first)) - 1]
        spread = self.blur.torus.response(self.model.kernel_error.variance, self.blur.origin)
        activity = np.maximum(self.blur.apply(energy, spread), 0)
        return np.asarray(activity / (activity.mean() or 1))

    def _weight_felt(self, weights: Array) -> Array:
        """By each unknown, as if the record went on beyond its ends."""
        usual = 1e-3 * float(np.median(weights[weights > 0]))
        return ((self.blur.felt(weights) + usual) / (self.coverage + 1e-3)).astype(self.dtype)
