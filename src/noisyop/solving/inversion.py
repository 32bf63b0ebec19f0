"""Runs an estimator on a white-noise system in the user's samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.model_averaging import Posterior
from noisyop.estimators.linear import linear
from noisyop.linalg.reuse import reusable
from noisyop.observation import Estimate, Observation, as_estimate
from noisyop.solving.method import ChosenMethod
from noisyop.solving.whitening import WhiteSystem
from noisyop.wavelets.basis import Basis, to_wavelets

_MOST_DRAWS, _LEAST_DRAWS, _LARGE = 128, 32, 1024  # from so many data on, the least will do
_BETTER_FIT = 2.0  # the factor in the residual for which least squares replaces Galerkin's method


@dataclass(frozen=True)
class EstimatorRun:
    """An estimate in the system's units, with what is needed to repeat it on other data."""

    estimate: Estimate
    estimator: Callable[[Observation], object]
    observation: Observation
    basis: Basis
    unit: float
    log_evidence: float  # of the system's data, or 0 if the method states none
    posterior: Posterior | None = None  # the estimate again, if the method gave so much

    @property
    def f(self) -> Array:
        return self.unit * self.basis.synthesize(self.estimate.coefficients)

    @property
    def own_sd(self) -> Array | None:
        """The standard errors that the method states, if they are those of the user's samples."""
        if self.estimate.sd is None or self.observation.basis != self.basis:
            return None
        return self.unit * self.estimate.sd

    def redrawn(self) -> Array:
        """R, with R'R the covariance of the method's answers under redrawn noise."""
        observation, f = self.observation, self.estimate.coefficients
        fitted = observation.K[:, : len(f)] @ f
        noise = np.hypot(observation.epsilon, observation.delta * np.linalg.norm(f))
        answers = (
            self.estimator(observation.with_data(fitted + noise * draw))
            for draw in _draws(len(fitted))
        )
        samples = [
            self.basis.synthesize(as_estimate(x, observation.basis).coefficients) for x in answers
        ]
        return np.asarray(self.unit * (samples - np.mean(samples, axis=0)) / np.sqrt(len(samples)))


def _draws(m: int) -> Array:
    """Unit noise for m data, one draw a row. They are orthogonal, which steadies their covariance.

    For few data it is the identity, so that a linear method gets its exact standard errors.
    """
    count = min(m, _MOST_DRAWS if m < _LARGE else _LEAST_DRAWS)
    draws = np.linalg.qr(np.random.default_rng(0).standard_normal((m, count)))[0].T * np.sqrt(m)
    return np.vstack([draws, -draws]) if 2 * count <= _MOST_DRAWS and count == m else draws


def run_estimator(
    system: WhiteSystem,
    rows: Basis,
    columns: Basis,
    method: ChosenMethod,
    most_unknowns: int | None = None,
) -> EstimatorRun:
    """The estimator sees K and f of about unit norm, since T(x) of (4.4) depends on the units."""
    own_units = 1 / system.K_unit if method.plain else None  # it knows nothing of ours
    (K, K_unit), g = _galerkin(system.K, rows, columns, own_units), rows.analyze(system.g)
    used = columns.coarser(columns.finest_level_within(most_unknowns or columns.size))
    g_unit = float(np.linalg.norm(g)) or system.epsilon or 1.0
    if method.plain:
        g_unit = 1 / system.g_unit
    noise = system.delta / K_unit, system.epsilon / g_unit
    observation = Observation(K[:, : used.size], g / g_unit, *noise, used, rows)
    if method.square:
        observation, size = _squared(observation)
        g_unit *= size
    answer = method.estimator(observation)
    estimate = as_estimate(answer, observation.basis)
    posterior = answer if isinstance(answer, Posterior) else None
    evidence = posterior.log_evidence - len(g) * np.log(g_unit) if posterior else 0.0
    return EstimatorRun(
        estimate, method.estimator, observation, columns, g_unit / K_unit, evidence, posterior
    )


@reusable
def _galerkin(K: Array, rows: Basis, columns: Basis, unit: float | None) -> tuple[Array, float]:
    """The matrix in wavelets over the unit, by default its largest column's norm, and that unit."""
    K = to_wavelets(K, rows, columns)
    unit = unit or float(np.sqrt(np.einsum("ij,ij->j", K, K).max()))
    K /= unit
    return K, unit


def _squared(whole: Observation) -> tuple[Observation, float]:
    """A square system with |f| near 1, and the norm that was divided out.

    Galerkin's method tests the equation against V_j itself, which fails if K moves or mixes the
    samples. Testing against K V_j then gives least squares. It is a rotation, so the noise is kept.
    """
    basis = whole.basis.coarser(whole.basis.finest_level_within(len(whole.g)))
    K, n = whole.K[:, : basis.size], basis.size

    def trial(matrix: Array, data: Array) -> tuple[Observation, Array, float]:
        observation = Observation(matrix, data, whole.delta, whole.epsilon, basis)
        f = linear(observation).coefficients
        return observation, f, float(np.linalg.norm(whole.g - K[:, : len(f)] @ f))

    observation, f, misfit = trial(K[:n], whole.g[:n])
    noise = np.hypot(whole.epsilon, whole.delta * np.linalg.norm(f)) * np.sqrt(len(whole.g))
    if misfit > _BETTER_FIT * noise:
        triangle = np.asarray(np.linalg.qr(np.c_[K, whole.g], mode="r"))[:n]
        triangle *= np.where(triangle.diagonal() < 0, -1, 1)[:, None]
        rotated, other, other_misfit = trial(triangle[:, :n], triangle[:, n])
        if _BETTER_FIT * other_misfit < misfit:
            observation, f = rotated, other
    size = float(np.linalg.norm(f)) or 1.0
    return Observation(
        observation.K, observation.g / size, whole.delta, whole.epsilon / size, basis
    ), size
