"""The posterior of f for given weights and a given prior, solved by conjugate gradients."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import maximum_filter
from scipy.signal import oaconvolve

from noisyop._typing import Array, Transform
from noisyop.estimators.adaptive_smoothing.settings import SETTINGS
from noisyop.linalg.fft import crop, laplacian_spectrum, local_mean
from noisyop.linalg.threads import side_by_side
from noisyop.operators.convolution import ConvolutionOperator
from noisyop.operators.differences import DifferencePrior


@dataclass(frozen=True)
class BandedPreconditioner:
    """For one dimension: the inverse of the posterior's precision matrix, cut to a band.

    The prior's precisions may span twelve decades along a decay. The band holds them exactly, and
    holds the data's part exactly too unless the kernel is longer than it.
    """

    factor: Array

    @classmethod
    def of(cls, K: ConvolutionOperator, weights: Array, prior: DifferencePrior) -> Self:
        band = _normal_band(K, weights, len(prior.precisions) + 1)
        band[0] += 1e-13 * band[0].max()  # for the rounding of FFTs
        _add_prior(band, prior)
        band[0] *= 1 + 1e-14
        return cls(cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False))

    def __call__(self, stack: Array) -> Array:
        return np.asarray(cho_solve_banded((self.factor, True), stack.T, check_finite=False).T)


def _normal_band(K: ConvolutionOperator, weights: Array, least_rows: int) -> Array:
    """Row d holds the d-th diagonal of K' diag(weights) K."""
    (n,), kernel, (origin,) = K.domain_shape, K.kernel, K.origin
    room = max(math.isqrt(int(SETTINGS.banded_work / n)), SETTINGS.least_bandwidth)
    width = min(len(kernel), room, max(n // 2, 1) if K.periodic else n)
    # Entry t of the kernel joins unknown j to datum j + t - origin.
    data = np.arange(n + len(kernel) - 1) - origin
    seen = weights.take(data, mode="wrap") * (K.periodic | (data >= 0) & (data < len(weights)))
    wraps = K.periodic and len(kernel) + width > n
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
    """The normal posterior of f with the precision matrix Q = K' diag(weights) K + P.

    P is the prior's precision matrix. The mean is Q^-1 K' diag(weights) g.
    """

    K: ConvolutionOperator
    weights: Array  # 1 / variance of each datum
    prior: DifferencePrior
    scale: Array | None = None  # of the unknowns, for the preconditioner

    @property
    def steps(self) -> int:
        """For one solve. A large image is mostly interior, which settles sooner than its edges."""
        if len(self.K.domain_shape) == 1:
            return SETTINGS.signal_steps
        return int(np.clip(SETTINGS.image_work / self.K.grid.size**0.5, *SETTINGS.image_steps))

    def scaled_by(self, variance: Array) -> Self:
        """For an image whose variance differs from place to place."""
        if variance.ndim == 1:
            return self
        log = local_mean(np.log(variance), 1.0, self.K.periodic)
        return replace(self, scale=np.exp((log - log.mean()) / 2))

    def apply(self, f: Array, g: Array | None = None) -> Array:
        """Q f, for an array or a stack of them. With g, less K' diag(weights) g."""
        grid = self.K.grid
        response, adjoint, weights = self._single if f.dtype == np.float32 else self._double

        def of_data() -> Array:
            misfit = grid.filter(f, response)
            if g is not None:
                crop(misfit, grid.data_shape)[...] -= g
            misfit *= weights
            return crop(grid.filter(misfit, adjoint), self.K.domain_shape)

        pull, total = side_by_side(of_data, lambda: self.prior.apply(f), f.size)
        total += pull
        return total

    def solve(self, target: Array, tolerance: float, steps: int, floor: float = 0.0) -> Array:
        """Solve Q f = target by preconditioned conjugate gradients, for each of a stack of targets.

        It stops when a step adds under ``tolerance`` of the energy f' Q f, plus ``floor``, or after
        so many ``steps``. The energy counts in units of the posterior variance.
        """
        inverse, single = self._inverse
        residual = target.astype(np.float32 if single else float)
        axes = "ijk"[: len(self.K.domain_shape)]

        def dot(a: Array, b: Array) -> Array:
            sums = np.einsum(f"s{axes},s{axes}->s{axes[:-1]}", a, b).reshape(len(a), -1)
            return np.asarray(sums.sum(axis=1).reshape(-1, *[1] * len(axes)))

        f, direction = np.zeros_like(residual), inverse(residual)
        size = dot(residual, direction)
        energy, recent = np.zeros_like(size), np.zeros_like(size)
        for remaining in reversed(range(steps)):
            moved = self.apply(direction)
            length = _ratio(size, dot(direction, moved))
            f += length * direction
            if not remaining:
                break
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
    def _double(self) -> tuple[Transform, Transform, Array]:
        """The responses of K and K', and the weights with zeros on the rest of the grid."""
        response = self.K.transfer_function
        return response, response.conj(), self.K.grid.pad(self.weights)

    @cached_property
    def _single(self) -> tuple[Transform, Transform, Array]:
        response, weights = self.K.transfer_function.astype(np.complex64), self._double[2]
        return response, response.conj(), weights.astype(np.float32)

    @cached_property
    def _inverse(self) -> tuple[Callable[[Array], Array], bool]:
        """A preconditioner, and whether single precision will do."""
        if len(self.K.domain_shape) == 1:
            return BandedPreconditioner.of(self.K, self.weights, self.prior), False
        return self._circulant()

    def _circulant(self) -> tuple[Callable[[Array], Array], bool]:
        """The inverse for typical weights and precisions, which are alike everywhere."""
        grid, box = self.K.grid, self.K.domain_shape
        spectrum = _geometric_mean(self.weights) * self.K.power_response + np.mean(self.prior.ridge)
        first = laplacian_spectrum(grid.frequencies())
        for order, precision in enumerate(self.prior.precisions, 1):
            spectrum += _geometric_mean(precision) * first**order
        single = bool(spectrum.max() < SETTINGS.single_precision * spectrum.min())
        inverse = (1 / spectrum).astype(np.float32 if single else float)
        if self.scale is None:
            return lambda values: crop(grid.filter(values, inverse), box), single
        scale = self.scale.astype(inverse.dtype)
        return lambda values: scale * crop(grid.filter(scale * values, inverse), box), single

    def __getstate__(self) -> dict[str, object]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # without caches


def _geometric_mean(values: Array) -> float:
    return float(np.exp(np.log(values[values > 0]).mean(dtype=float)))


def _ratio(a: Array, b: Array) -> Array:
    return np.asarray(np.divide(a, b, out=np.zeros_like(a), where=b > 0))


def nonnegative_map(posterior: KernelPosterior, g: Array, start: Array, variance: Array) -> Array:
    """The most probable f >= 0: the minimizer of f' Q f / 2 - f' K' diag(weights) g.

    Clipping the free estimate would add mass, and with it a misfit wherever the noise is low.

    Parameters
    ----------
    posterior : KernelPosterior
    g : array
    start : array
        An estimate that is nearly non-negative.
    variance : array
        Roughly that of each unknown.
    """
    target = posterior.K.rmatvec(posterior.weights * g)
    if start.ndim == 1:
        return _solve_by_interior_points(posterior, target, start, np.sqrt(variance))
    return _solve_by_projected_gradients(posterior, target, start)


def _solve_by_interior_points(
    posterior: KernelPosterior, target: Array, start: Array, sd: Array
) -> Array:
    """Primal-dual Newton steps, which only the banded preconditioner can solve for.

    ``dual`` is the force that keeps f from 0. At the solution, one of the two is 0 everywhere.
    """
    f, dual = np.maximum(start, 0) + 0.1 * sd, 0.1 / sd
    for _ in range(SETTINGS.newton_steps):
        if (gap := f @ dual) < SETTINGS.duality_gap:
            break
        barrier, barrier_hessian = 0.15 * gap / f.size / f, dual / f
        prior = replace(posterior.prior, ridge=posterior.prior.ridge + barrier_hessian)
        force = target - posterior.apply(f) + barrier
        step = replace(posterior, prior=prior).solve(
            force[None], SETTINGS.tolerance, posterior.steps
        )[0]
        f, dual = _step_inside(f, step), _step_inside(dual, barrier - dual - barrier_hessian * step)
    return f


def _step_inside(values: Array, step: Array) -> Array:
    return np.asarray(values + step / max(1.0, np.max(-step / values) / 0.99))


def _solve_by_projected_gradients(posterior: KernelPosterior, target: Array, start: Array) -> Array:
    """With Nesterov's momentum, which starts afresh whenever it leads uphill."""
    f = ahead = np.maximum(start, 0)
    curvature, run = _curvature_bound(posterior), 0
    for _ in range(SETTINGS.gradient_steps):
        gradient = posterior.apply(ahead) - target
        before, f = f, np.maximum(ahead - gradient / curvature, 0)
        drop = np.vdot(gradient, before - f)
        if 0 <= drop < SETTINGS.settled * f.size and run > 20:
            break
        run = 0 if drop < 0 else run + 1
        ahead = f + run / (run + 3) * (f - before)
    return f


def _curvature_bound(posterior: KernelPosterior) -> Array:
    """At least the absolute row sums of the precision matrix, so that no step overshoots."""
    K, prior = posterior.K, posterior.prior
    modulus = K.with_kernel(np.abs(K.kernel))
    moved = posterior.weights * modulus.matvec(np.ones(K.domain_shape))
    bound = np.abs(modulus.rmatvec(moved)) + prior.ridge
    for order, precision in enumerate(prior.precisions, 1):
        largest = maximum_filter(precision, order + 1 + order % 2, mode="wrap")
        bound += (4 * len(K.domain_shape)) ** order * largest
    return np.asarray(bound)
