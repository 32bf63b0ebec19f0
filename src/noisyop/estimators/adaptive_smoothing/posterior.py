"""The posterior of f for given weights and a given prior, solved by conjugate gradients."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import maximum_filter
from scipy.signal import oaconvolve

from noisyop._typing import Array, Transform
from noisyop.linalg.fft import crop, laplacian_spectrum, local_mean
from noisyop.operators.differences import DifferencePrior
from noisyop.solving.kernels.blur import Blur

_WORK = 6e7  # the length times the width squared, which is what a factorization costs
_LEAST_WIDTH = 32

_SINGLE_PRECISION = 1e5  # serves up to this condition number, and takes half the time

_GAP = 0.1  # how far the log density may stay below its maximum
_SETTLED = 1e-5  # a gradient step that gains less than this for each unknown is the last
_NEWTON_STEPS, _GRADIENT_STEPS = 80, 2000  # at most


@dataclass(frozen=True)
class BandedPreconditioner:
    factor: Array

    @classmethod
    def of(cls, blur: Blur, weights: Array, prior: DifferencePrior) -> Self:
        band = _normal_band(blur, weights, len(prior.precisions) + 1)
        band[0] += 1e-13 * band[0].max()  # for the rounding of FFTs
        _add_prior(band, prior)
        band[0] *= 1 + 1e-14
        return cls(cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False))

    def __call__(self, stack: Array) -> Array:
        return np.asarray(cho_solve_banded((self.factor, True), stack.T, check_finite=False).T)


def _normal_band(blur: Blur, weights: Array, least_rows: int) -> Array:
    """Row d holds the d-th diagonal of K' diag(weights) K."""
    (n,), kernel, (origin,) = blur.box, blur.kernel, blur.origin
    room = max(math.isqrt(int(_WORK / n)), _LEAST_WIDTH)
    width = min(len(kernel), room, max(n // 2, 1) if blur.periodic else n)
    # Entry t of the kernel joins unknown j to datum j + t - origin.
    data = np.arange(n + len(kernel) - 1) - origin
    seen = weights.take(data, mode="wrap") * (blur.periodic | (data >= 0) & (data < len(weights)))
    wraps = blur.periodic and len(kernel) + width > n
    band = np.zeros((max(width, least_rows), n), order="F")
    whole = np.pad(kernel, (0, n - len(kernel) if wraps else width))
    batch = max(2**18 // len(seen), 1)
    for start in range(0, width, batch):
        lags = np.arange(start, min(start + batch, width))
        products = kernel * whole.take(np.arange(len(kernel)) - lags[:, None], mode="wrap")
        band[lags] = oaconvolve(seen[None], products[:, ::-1], "valid", axes=1)
    if wraps or width < min(len(kernel), n):
        # Bohman's window has a spectrum that is nowhere negative, so the band stays definite.
        x = np.arange(width) / width
        band[:width] *= ((1 - x) * np.cos(np.pi * x) + np.sin(np.pi * x) / np.pi)[:, None]
    return band


def _add_prior(band: Array, prior: DifferencePrior) -> None:
    """Round a circle, the entries that join the two ends are left out."""
    n = band.shape[1]
    rows = np.zeros((len(prior.precisions) + 1, n))
    rows[0] += prior.ridge
    for order, precision in enumerate(prior.precisions, 1):
        taps = np.array([(-1) ** i * math.comb(order, i) for i in range(order + 1)])
        weight = precision[prior.differences.place((-1,) * order)].astype(float)
        if prior.differences.periodic:
            weight = weight.take(np.arange(-order, n) + order // 2, mode="wrap")
        else:
            weight = np.pad(weight, order)
        for d in range(order + 1):
            rows[d] += np.convolve(weight, taps[d:] * taps[: order + 1 - d])[order : order + n]
    band[: len(rows)] += rows


@dataclass(frozen=True)
class KernelPosterior:
    """Its precision matrix is K' diag(weights) K + the prior's."""

    blur: Blur
    weights: Array  # 1 / variance of each datum
    prior: DifferencePrior
    scale: Array | None = None  # of the unknowns, for the preconditioner

    @property
    def steps(self) -> int:
        """For one solve. A large image is mostly interior, which settles sooner than its edges."""
        if len(self.blur.box) == 1:
            return 200
        return int(np.clip(6000 / self.blur.torus.size**0.5, 8, 50))

    def scaled_by(self, variance: Array) -> Self:
        """For an image whose variance differs from place to place."""
        if variance.ndim == 1:
            return self
        log = local_mean(np.log(variance), 1.0, self.blur.periodic)
        return replace(self, scale=np.exp((log - log.mean()) / 2))

    def apply(self, f: Array) -> Array:
        torus, response = self.blur.torus, self.blur.response
        weights = self.weights
        if f.dtype == np.float32:
            response, weights = self._single
        moved = weights * crop(torus.filtered(f, response), torus.record)
        total = self.prior.apply(f)
        total += crop(torus.filtered(moved, response.conj()), self.blur.box)
        return total

    def solve(self, target: Array, tolerance: float, steps: int, floor: float = 0.0) -> Array:
        """For each of a stack of targets, until a step adds under ``tolerance`` of the energy.

        The energy, f' precision f, counts in units of the posterior variance. A step that adds
        less than ``floor`` to it is the last as well.
        """
        inverse, single = self._inverse
        residual = target.astype(np.float32 if single else float)
        axes = "ijk"[: len(self.blur.box)]

        def dot(a: Array, b: Array) -> Array:
            sums = np.einsum(f"s{axes},s{axes}->s{axes[:-1]}", a, b).reshape(len(a), -1)
            return np.asarray(sums.sum(axis=1).reshape(-1, *[1] * len(axes)))

        f, direction = np.zeros_like(residual), inverse(residual)
        size = dot(residual, direction)
        energy, recent = np.zeros_like(size), np.zeros_like(size)
        for _ in range(steps):
            moved = self.apply(direction)
            length = _ratio(size, dot(direction, moved))
            f += length * direction
            residual -= length * moved
            energy += length * size
            recent = np.maximum(length * size, recent / 8)  # one short step may be chance
            search = inverse(residual)
            size, before = dot(residual, search), size
            if np.all(np.where(size < 1e-8 * before, size, recent) <= tolerance * energy + floor):
                break
            direction = search + _ratio(size, before) * direction
        return f.astype(float)

    @cached_property
    def _single(self) -> tuple[Transform, Array]:
        return self.blur.response.astype(np.complex64), self.weights.astype(np.float32)

    @cached_property
    def _inverse(self) -> tuple[Callable[[Array], Array], bool]:
        """A preconditioner, and whether single precision will do."""
        if len(self.blur.box) == 1:
            return BandedPreconditioner.of(self.blur, self.weights, self.prior), False
        return self._circulant()

    def _circulant(self) -> tuple[Callable[[Array], Array], bool]:
        """The inverse for typical weights and precisions, which are alike everywhere."""
        torus, box = self.blur.torus, self.blur.box
        spectrum = _geometric_mean(self.weights) * self.blur.gain + np.mean(self.prior.ridge)
        first = laplacian_spectrum(torus.frequencies())
        for order, precision in enumerate(self.prior.precisions, 1):
            spectrum += _geometric_mean(precision) * first**order
        single = bool(spectrum.max() < _SINGLE_PRECISION * spectrum.min())
        inverse = (1 / spectrum).astype(np.float32 if single else float)
        if self.scale is None:
            return lambda values: crop(torus.filtered(values, inverse), box), single
        scale = self.scale.astype(inverse.dtype)
        return lambda values: scale * crop(torus.filtered(scale * values, inverse), box), single

    def __getstate__(self) -> dict[str, object]:
        return {
            "blur": self.blur,
            "weights": self.weights,
            "prior": self.prior,
            "scale": self.scale,
        }


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(values[values > 0]).mean(dtype=float)))


def _ratio(a: Array, b: Array) -> Array:
    return np.asarray(np.divide(a, b, out=np.zeros_like(a), where=b > 0))


def nonnegative_map(posterior: KernelPosterior, g: Array, start: Array, variance: Array) -> Array:
    """``variance`` is roughly that of each unknown."""
    target = posterior.blur.transpose(posterior.weights * g)
    if start.ndim == 1:
        return _solve_by_interior_points(posterior, target, start, np.sqrt(variance))
    return _solve_by_projected_gradients(posterior, target, start)


def _solve_by_interior_points(
    posterior: KernelPosterior, target: Array, start: Array, sd: Array
) -> Array:
    """Primal-dual Newton steps, which only the banded preconditioner can solve for.

    ``push`` is the force that keeps f from 0. At the solution, one of the two is 0 everywhere.
    """
    f, push = np.maximum(start, 0) + 0.1 * sd, 0.1 / sd
    for _ in range(_NEWTON_STEPS):
        if (gap := f @ push) < _GAP:
            break
        barrier, springs = 0.15 * gap / f.size / f, push / f
        prior = replace(posterior.prior, ridge=posterior.prior.ridge + springs)
        force = target - posterior.apply(f) + barrier
        step = replace(posterior, prior=prior).solve(force[None], 1e-3, posterior.steps)[0]
        f, push = _step_inside(f, step), _step_inside(push, barrier - push - springs * step)
    return f


def _step_inside(values: Array, step: Array) -> Array:
    return np.asarray(values + step / max(1.0, np.max(-step / values) / 0.99))


def _solve_by_projected_gradients(posterior: KernelPosterior, target: Array, start: Array) -> Array:
    """With Nesterov's momentum, which starts afresh whenever it leads uphill."""
    f = ahead = np.maximum(start, 0)
    curvature, run = _curvature_bound(posterior), 0
    for _ in range(_GRADIENT_STEPS):
        gradient = posterior.apply(ahead) - target
        before, f = f, np.maximum(ahead - gradient / curvature, 0)
        gain = np.vdot(gradient, before - f)
        if 0 <= gain < _SETTLED * f.size and run > 20:
            break
        run = 0 if gain < 0 else run + 1
        ahead = f + run / (run + 3) * (f - before)
    return f


def _curvature_bound(posterior: KernelPosterior) -> Array:
    """At least the absolute row sums of the precision matrix, so that no step overshoots."""
    blur, prior = posterior.blur, posterior.prior
    modulus = blur.torus.response(np.abs(blur.kernel), blur.origin)
    moved = posterior.weights * blur.apply(np.ones(blur.box), modulus)
    bound = np.abs(crop(blur.torus.filtered(moved, modulus.conj()), blur.box)) + prior.ridge
    for order, precision in enumerate(prior.precisions, 1):
        largest = maximum_filter(precision, order + 1 + order % 2, mode="wrap")
        bound += (4 * len(blur.box)) ** order * largest
    return np.asarray(bound)
