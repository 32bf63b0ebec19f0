"""A user's problem as a linear system with a noise model, and its reduction to white noise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular

from noisyop.data import counts
from noisyop.data.arrays import as_array
from noisyop.data.convolution import Convolution
from noisyop.data.measurement import Measurement
from noisyop.data.noise_levels import Noise
from noisyop.errors import InputError
from noisyop.wavelets import Array

_UNSEEN = 0.1  # a causal column below this share of the first has left the recorded window
_NEARLY_EVEN = 1.5  # the ratio of row variances below which weighting gains nothing


@dataclass(frozen=True)
class White:
    """The model (1.1), (1.2) on samples."""

    K: Array
    g: Array
    delta: float
    epsilon: float


class System:
    """g = K f + noise, on the recorded rows and the unknowns that reach them.

    All is held in units of the largest entries, so that no square overflows.
    """

    def __init__(self, given: Measurement, delta: Noise, epsilon: Noise, background: Any) -> None:
        self.notes: list[str] = []
        operator, data = given.operator.mean, given.data.mean
        self.shape, self.data_shape = given.shape, data.shape
        self.rows = counts.recorded(data) if epsilon.poisson and data.ndim == 1 else slice(0, data.size)
        if (length := self.rows.stop - self.rows.start) < data.size:
            self.data_shape = (length,)
            self.notes.append(f"Only rows {self.rows.start + 1} to {self.rows.stop} of g hold counts.")
        self.background, operator = self._without_background(given, delta, epsilon, background)
        self.K_unit = float(np.abs(operator).max())
        if not self.K_unit:
            raise InputError("K is all zero, so the data say nothing about f.")
        self.g_unit = float(np.abs(data - self.background).max() or epsilon.sd.max() or 1)
        self.g = (data.ravel()[self.rows] - self.background) / self.g_unit
        self.delta = delta.sd / self.K_unit
        self.epsilon = _rows(epsilon.sd, self.rows) / self.g_unit
        self._count_variance = 1 / self.g_unit / len(given.data.repeats) if epsilon.poisson else 0
        self.convolution = None
        if given.kernel is None:
            self.K, self.delta = operator[self.rows] / self.K_unit, self.delta[self.rows] if self.delta.ndim else self.delta
        else:
            self.convolution = Convolution(operator / self.K_unit, given.kernel, given.shape)
            self.K = self.convolution.matrix()[self.rows]
            if given.kernel == "causal" and data.ndim == 1:
                self._drop_unseen()

    @property
    def is_white(self) -> bool:
        """Whether the noise is that of the paper's model, whatever f is."""
        shared = self.convolution is not None and self.delta.any()
        return not (self.delta.ndim or self.epsilon.ndim or shared or self._count_variance)

    def row_variances(self, f: Array | None, sd: Array | None = None) -> tuple[Array, Array]:
        """Those due to the data and to the operator, for an estimate f or none yet."""
        own = np.broadcast_to(self.epsilon**2, self.g.shape)
        if self._count_variance:
            if f is not None:
                mean = self.K @ f + self.background / self.g_unit
                own = np.maximum(mean * self._count_variance, own / 4)
            own = np.maximum(own, counts.LEAST_VARIANCE * self._count_variance**2)
        energy = self._first_energy() if f is None else f**2 + (0 if sd is None else sd**2)
        if self.convolution is not None and self.delta.any():
            variances = np.broadcast_to(self.delta**2, self.convolution.kernel.shape).ravel()
            return own, self._sensitivity(energy) @ variances
        return own, np.broadcast_to(self.delta**2, self.K.shape) @ energy

    def whitened(self, f: Array | None, sd: Array | None) -> White:
        """With the noise that the estimate f, of standard error sd, implies."""
        if self.is_white:
            return White(self.K, self.g, float(self.delta), float(self.epsilon))
        if self.convolution is not None and self.delta.any() and f is not None:
            whiten = self._kernel_whitener(f, np.zeros_like(f) if sd is None else sd)
            return White(whiten(self.K), whiten(self.g[:, None])[:, 0], 0.0, 1.0)
        own, borrowed = self.row_variances(f, sd)
        total = _floored(own + borrowed)
        entrywise = self.convolution is None
        if entrywise and not self.delta.ndim and total.max() < _NEARLY_EVEN * total.min():
            return White(self.K, self.g, float(self.delta), float(np.sqrt(own.mean())))
        # Uneven operator noise is counted with the data's. Its mean level is passed on as well, so
        # that columns of mere noise are not taken for information.
        weights = total**-0.5
        delta = np.sqrt(np.mean((self.delta * weights[:, None]) ** 2)) if entrywise else 0.0
        return White(self.K * weights[:, None], self.g * weights, float(delta), 1.0)

    def _kernel_whitener(self, f: Array, sd: Array) -> Callable[[Array], Array]:
        """A kernel's error e adds T(f) e to the residual, which ties all its rows together."""
        assert self.convolution is not None
        kernel = self.convolution.kernel
        own, borrowed = self.row_variances(f, sd)
        independent = own + self.row_variances(np.zeros_like(f), sd)[1] + 1e-12 * borrowed.max()
        independent = _floored(independent)
        circulant = self.convolution.mode == "periodic" and kernel.shape == self.data_shape
        if circulant and not (self.delta.ndim or self.epsilon.ndim):
            axes = tuple(range(kernel.ndim))
            power = np.abs(np.fft.rfftn(f.reshape(self.shape), axes=axes)) ** 2
            scale = np.sqrt(independent.mean() + self.delta**2 * power)[..., None]

            def whiten(columns: Array) -> Array:
                spectra = np.fft.rfftn(columns.reshape(*self.shape, -1), axes=axes)
                return np.fft.irfftn(spectra / scale, self.shape, axes).reshape(columns.shape)

            return whiten
        root = self._sensitivity(f) * np.broadcast_to(self.delta, kernel.shape).ravel()
        covariance = root @ root.T
        covariance[np.diag_indices_from(covariance)] += independent
        factor = cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
        return lambda columns: solve_triangular(factor, columns, lower=True, check_finite=False)

    def _sensitivity(self, f: Array) -> Array:
        assert self.convolution is not None
        whole = np.pad(f, (0, np.prod(self.convolution.shape) - len(f)))
        return self.convolution.sensitivity(whole)[self.rows]

    def _first_energy(self) -> Array:
        """Squares of an even f that is about large enough to give g."""
        norm = np.sqrt(np.abs(self.K).sum(axis=0).max() * np.abs(self.K).sum(axis=1).max())
        return np.full(self.K.shape[1], self.g @ self.g / norm**2 / self.K.shape[1])

    def _without_background(
        self, given: Measurement, delta: Noise, epsilon: Noise, background: Any
    ) -> tuple[float, Array]:
        """The data's background, and the operator less its own."""
        operator = given.operator.mean
        estimate = isinstance(background, str) and background == "estimate"
        if background is not None and not estimate:
            levels = as_array(background, "background").ravel()
            if len(levels) > 2:
                raise InputError("background takes g's level, g's and K's, or 'estimate'.")
            return float(levels[0]), operator - levels[1:].sum()
        causal = given.kernel == "causal" and operator.ndim == 1
        quiet = counts.quiet_channels(operator, self.rows.start) if causal else None
        if estimate and quiet is None:
            raise InputError("a background is estimated before a causal kernel rises. Give its level.")
        if quiet is None or not (estimate or epsilon.poisson) or quiet.stop > len(given.data.mean):
            return 0.0, operator
        level = float(given.data.mean[quiet].mean())
        kernel_level = float(operator[quiet].mean()) if estimate or delta.poisson else 0.0
        self.notes.append(
            f"Backgrounds of {level:.3g} in g and {kernel_level:.3g} in the kernel were estimated "
            f"from rows {quiet.start + 1} to {quiet.stop}, before the response rises, and removed."
        )
        live = np.zeros(len(operator), dtype=bool)
        live[self.rows.start : self.rows.stop if self.rows.stop < len(given.data.mean) else None] = True
        return level, np.where(live, operator - kernel_level, operator)

    def _drop_unseen(self) -> None:
        """A delayed response carries the last samples of f past the end of the record."""
        norms = np.linalg.norm(self.K, axis=0)
        seen = int(np.flatnonzero(norms >= _UNSEEN * norms.max())[-1]) + 1
        if len(norms) - seen > max(8, 0.05 * len(norms)):
            self.K, self.shape = self.K[:, :seen], (seen,)
            self.notes.append(
                f"Only the first {seen} samples of f reach the record. "
                "The rest are set to 0, with an infinite band."
            )


def _rows(sd: Array, rows: slice) -> Array:
    return sd.ravel()[rows] if sd.ndim else sd


def _floored(variances: Array) -> NDArray[np.float64]:
    """No row is taken as exact, which would make its weight infinite."""
    return np.asarray(np.maximum(variances, 1e-14 * variances.max() or 1e-28))
