"""The uncertainty of a deconvolution.

With Q = K' W K + P, the error of f is Q^-1 (K' W e + p). Here e is g - K f, which
``ResidualCovariance`` describes, and p, whose covariance is the prior's precision P, stands for the
detail that the prior smooths away.
"""

import logging
import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.ndimage import uniform_filter1d

from noisyop._typing import Array, Transform
from noisyop.errors import InputError
from noisyop.estimators.adaptive_smoothing.estimator import KernelEstimate
from noisyop.estimators.adaptive_smoothing.posterior import KernelPosterior
from noisyop.io.arrays import LARGEST_SIDE
from noisyop.linalg.fft import crop, laplacian_spectrum, squared_modulus
from noisyop.linalg.threads import limit_blas_threads
from noisyop.operators.differences import DifferencePrior
from noisyop.solving.kernels.model import KernelModel
from noisyop.uncertainty import Uncertainty

_EXACT = 640  # up to this many unknowns, the whole covariance is cheaper than draws
_DRAWN_SAMPLES = 400_000  # in all draws together, within the limits below
_MOST_DRAWS, _ENOUGH = 64, 64  # the second counts the independent values behind one variance
_log = logging.getLogger(__name__)

_FACTORS = 1.4 ** np.arange(1, 10)  # the precision of order m is divided by one of these to the m
_PLACES = 4000


@dataclass(frozen=True)
class ResidualCovariance:
    """Arrays are stacks, each member shaped like g."""

    model: KernelModel
    f: Array
    lift: float = 0.0  # of the fit, by a bound on f. A total is off by as much.

    @cached_property
    def data_sd(self) -> Array:
        return np.sqrt(self.model.data_variance(self.model.blur.apply(self.f)))

    def of_data(self, rng: np.random.Generator, count: int) -> Array:
        torus = self.model.blur.torus
        if self.model.noise.colour is None:
            return self.data_sd * rng.standard_normal((count, *torus.record))
        white = rng.standard_normal((count, *torus.shape))
        return self.data_sd * crop(torus.filtered(white, self._colour**0.5), torus.record)

    def of_kernel(self, rng: np.random.Generator, count: int) -> Array:
        """One error in the kernel moves all the data at once."""
        blur, error = self.model.blur, self.model.kernel_error
        assert error is not None
        white = np.sqrt(error.variance) * rng.standard_normal((count, *error.variance.shape))
        moved = blur.torus.response(white, blur.origin) * self.sensitivity
        return crop(blur.torus.back(moved), blur.torus.record)

    def times(self, y: Array) -> Array:
        """The covariance of the errors, times y."""
        blur, error = self.model.blur, self.model.kernel_error
        torus, total = blur.torus, self.data_sd * y
        if self.model.noise.colour is not None:
            total = crop(torus.filtered(total, self._colour), torus.record)
        total = self.data_sd * total
        if error is not None:
            of_entries = torus.filtered(y, self.sensitivity.conj()) * self._entry_variances
            total += crop(torus.filtered(of_entries, self.sensitivity), torus.record)
        for offset in self.offsets:
            total += np.multiply.outer(np.tensordot(y, offset, offset.ndim), offset)
        return total

    def variances(self) -> Array:
        """Of each datum. The kernel's part is taken as it was measured, before denoising."""
        blur, error = self.model.blur, self.model.kernel_error
        if error is None:
            return self.data_sd**2
        spread = blur.torus.response(error.variance, blur.origin)
        return self.data_sd**2 + np.maximum(blur.apply(self.f**2, spread), 0)

    @cached_property
    def offsets(self) -> list[Array]:
        """How g moves if an estimated background, its own or the kernel's, is off by its sd."""
        blur, (of_data, of_kernel) = self.model.blur, self.model.background_sd
        shift = np.hypot(of_data, self.lift)
        offsets = [np.full(blur.torus.record, shift)] if shift else []
        if of_kernel:
            level = blur.torus.response(np.full(blur.kernel.shape, of_kernel), blur.origin)
            offsets.append(blur.apply(self.f, level))
        return offsets

    @cached_property
    def sensitivity(self) -> Transform:
        """The response of g to the white noise behind the kernel's error."""
        assert self.model.kernel_error is not None
        return self.model.blur.torus.forward(self.f) * np.sqrt(self.model.kernel_error.colour)

    @cached_property
    def _entry_variances(self) -> Array:
        assert self.model.kernel_error is not None
        return self.model.blur.torus.placed(
            self.model.kernel_error.variance, self.model.blur.origin
        )

    @cached_property
    def _colour(self) -> Array:
        return np.asarray(self.model.noise.colour_at(self.model.blur.torus.frequencies()))


@dataclass(frozen=True)
class KernelUncertainty(Uncertainty):
    model: KernelModel
    estimate: KernelEstimate

    def sd(self) -> Array:
        if self.estimate.f.size <= _EXACT:
            return np.sqrt(np.diag(self.covariance())).reshape(self.model.g.shape)
        with limit_blas_threads():
            variance = self._drawn_variance()[self.model.blur.record]
        return np.asarray(self.model.f_unit * np.sqrt(variance, dtype=float))

    def variance(self, weights: Array) -> float:
        whole = np.zeros((1, *self.model.blur.box))
        whole[0][self.model.blur.record] = weights / (unit := np.abs(weights).max() or 1.0)
        with limit_blas_threads():
            z = self._posterior.solve(whole, 1e-5, 400)
            return float((unit * self.model.f_unit) ** 2 * self._between(z).item())

    def covariance(self) -> Array:
        box, n = self.model.blur.box, self.model.g.size
        if n > LARGEST_SIDE or (size := math.prod(box)) > 2 * LARGEST_SIDE:
            raise InputError(
                f"the covariance is formed for up to {LARGEST_SIDE} samples, and twice as many "
                "with those beyond the record. Use functional for the error of a weighted sum."
            )
        with limit_blas_threads(size):
            precision = np.eye(size)
            for rows in _batches(precision):
                rows[:] = self._posterior.apply(rows.reshape(-1, *box)).reshape(-1, size)
            precision.flat[:: size + 1] *= 1 + 1e-14
            units = np.zeros((n, size))
            units[range(n), np.arange(size).reshape(box)[self.model.blur.record].ravel()] = 1
            z = cho_solve(cho_factor(precision.T, overwrite_a=True), units.T, overwrite_b=True).T
            covariance = self._between(z.reshape(n, *box))
        return np.asarray((covariance + covariance.T) * (self.model.f_unit**2 / 2))

    def operator_share(self) -> float | None:
        if self.model.kernel_error is None:
            return None
        torus, passed = self.model.blur.torus, squared_modulus(self._filter())
        colour = self.model.noise.colour_at(torus.frequencies())
        of_data = torus.mean(passed * colour) * self.model.noise.level
        of_kernel = float(self._kernel_variance()[self.model.blur.record].mean())
        return of_kernel / (of_kernel + of_data)

    def _between(self, z: Array) -> Array:
        """The covariances of the weighted sums whose weights are Q z."""
        blur, posterior, flat = self.model.blur, self._posterior, z.reshape(len(z), -1)
        columns = []
        for part in _batches(z):
            errors = posterior.weights * self._errors.times(posterior.weights * blur.apply(part))
            both = blur.transpose(errors) + posterior.prior.apply(part)
            columns.append(flat @ both.reshape(len(part), -1).T)
        return np.hstack(columns)

    def _drawn_variance(self) -> Array:
        """From draws of the error. Few draws only correct the local formula, as at the edges."""
        blur, posterior, errors = self.model.blur, self._posterior, self._errors
        rng, size = np.random.default_rng(0), self.estimate.f.size
        count = int(np.clip(_DRAWN_SAMPLES // size, 4 if len(blur.box) == 1 else 1, _MOST_DRAWS))
        # The kernel's error is much the same everywhere, so a few draws would not do for it.
        many, noisy = count >= _MOST_DRAWS // 4, self.model.kernel_error is not None
        _log.info("Computing the band")
        noise = errors.of_data(rng, count)
        if many and noisy:
            noise += errors.of_kernel(rng, count)
        targets = blur.transpose(posterior.weights * noise) + posterior.prior.draw(rng, count)
        draws = posterior.solve(targets, 1e-4, 3 * posterior.steps // 2)
        variance = np.mean(draws**2, axis=0)
        if count < _MOST_DRAWS or len(blur.box) > 1:
            local = self.estimate.nodes.local(self.estimate.weight, posterior.prior.precisions)
            variance = local.variance * _pool_ratios(variance / local.variance, count)
        for offset in errors.offsets:
            target = blur.transpose(posterior.weights * offset)
            variance += posterior.solve(target[None], 1e-4, 200)[0] ** 2
        return np.asarray(variance + (self._kernel_variance() if noisy and not many else 0))

    def _kernel_variance(self) -> Array:
        """What the kernel's error causes in a Wiener estimate."""
        blur, error = self.model.blur, self.model.kernel_error
        assert error is not None
        moved = blur.torus.back(self._filter() * self._errors.sensitivity)
        spread = blur.torus.response(error.variance, blur.origin)
        return np.maximum(crop(blur.torus.filtered(moved**2, spread), blur.box), 0)

    def _filter(self) -> Transform:
        blur, weight = self.model.blur, float(np.mean(1 / self.estimate.weight)) ** -1
        rough = laplacian_spectrum(blur.torus.frequencies())
        prior = sum(p * rough**order for order, p in enumerate(self.estimate.first, 1))
        ridge = self.estimate.posterior.prior.ridge
        return np.asarray(weight * blur.response.conj() / (weight * blur.gain + prior + ridge))

    @cached_property
    def _errors(self) -> ResidualCovariance:
        return ResidualCovariance(self.model, self.estimate.f, self.estimate.lift)

    @cached_property
    def _posterior(self) -> KernelPosterior:
        return inflate_prior_variance(self.estimate)


def _pool_ratios(ratio: Array, draws: int) -> Array:
    """As a product of one profile an axis, each smoothed until it rests on enough values."""
    profiles = []
    for axis, n in enumerate(ratio.shape):
        profile = np.moveaxis(ratio, axis, 0).reshape(n, -1).mean(axis=1)
        width = _ENOUGH * n // (draws * ratio.size)
        profiles.append(uniform_filter1d(profile, 2 * width + 1) if width else profile)
    return np.asarray(reduce(np.multiply.outer, profiles) / ratio.mean() ** (ratio.ndim - 1))


def _batches(stack: Array) -> list[Array]:
    return np.array_split(stack, max(min(stack.size >> 20, len(stack)), 1))


def inflate_prior_variance(estimate: KernelEstimate) -> KernelPosterior:
    """Until the mean variance is the Wiener filter's, which allows for detail that is hidden."""
    fitted, seen = (
        estimate.posterior,
        np.flatnonzero(estimate.coverage >= estimate.coverage.max() / 2),
    )
    places = np.random.default_rng(0).choice(seen, min(len(seen), _PLACES), replace=False)
    weight, sample = estimate.weight.flat[places], [p.flat[places] for p in fitted.prior.precisions]
    # A place may count as calmer than the whole only as far as the whole is uneven.
    energy = fitted.prior.differences.energies(estimate.f)[0].flat[places] + 1e-30
    calmest = energy.mean() / np.median(energy)
    for factor in _FACTORS[estimate.f.ndim > 1 :]:
        local = estimate.nodes.local(weight, _divide_precisions(estimate, sample, factor, calmest))
        if local.variance.mean() >= estimate.wiener_variance:
            break
    # Where f is hardly seen, its calm says nothing.
    calmest = np.where(estimate.coverage >= 0.4, calmest, 1.0)
    precisions = _divide_precisions(estimate, fitted.prior.precisions, factor, calmest)
    prior = DifferencePrior(fitted.prior.differences, precisions, fitted.prior.ridge)
    posterior = KernelPosterior(fitted.blur, fitted.weights, prior)
    if estimate.f.ndim == 1:
        return posterior
    return posterior.scaled_by(estimate.nodes.local(estimate.weight, precisions).variance)


def _divide_precisions(
    estimate: KernelEstimate, precisions: list[Array], factor: float, calmest: Array | float
) -> list[Array]:
    divided = []
    for order, (local, overall) in enumerate(zip(precisions, estimate.first, strict=True), 1):
        capped = 1 / (1 / local + 1 / (calmest * overall))
        divided.append((capped / factor**order).astype(local.dtype))
    return divided
