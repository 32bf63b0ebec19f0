"""The posterior under f >= 0: each draw is moved to the nearest such f.

Distance is measured by the inverse of the posterior's own covariance, so a move goes where the data
and the prior resist least. Unlike a truncated law, this lets f be exactly 0 over a stretch. It is
the projected Gaussian posterior of Bardsley and Fox, Inverse Probl. Sci. Eng. 20 (2012) 29-39.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular
from scipy.ndimage import minimum_filter1d
from scipy.optimize import nnls
from scipy.special import logsumexp

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.uncertainty import Component, FactoredCovariance, Mixture


@dataclass(frozen=True)
class Projection:
    factor: Array  # the lower triangle F, with F F' the covariance
    tolerance: float = 0.0

    @classmethod
    def of(cls, component: Component) -> "Projection":
        root = component.root_about(component.weights @ component.means / component.weight)
        covariance = root.T @ root / component.weight
        # A little room for each sample alone, where the prior has too few waves to reach 0.
        slack = SETTINGS.slack * covariance.diagonal().mean() + 1e-300
        return cls(np.linalg.cholesky(covariance + slack * np.eye(len(covariance))), 2 * slack**0.5)

    def __call__(self, f: Array) -> tuple[Array, float]:
        """The nearest f >= 0 and its squared distance, from the dual problem.

        Only the deepest dips below 0 enter it, in turn. What is left then is clipped.
        """
        moved, move, binding = f, np.zeros(len(f)), np.zeros(len(f), bool)
        while (broken := (moved < -self.tolerance) & ~binding).any():
            if binding.sum() > SETTINGS.most_constraints:
                break
            depth = np.where(broken, moved, 0)
            binding |= broken & (depth == minimum_filter1d(depth, 5))
            rows = self.factor[binding]
            triangle = np.linalg.cholesky(rows @ rows.T)
            standard = solve_triangular(triangle, f[binding], lower=True, check_finite=False)
            move = nnls(triangle.T, -standard, maxiter=30 * len(f))[0] @ rows
            moved = f + self.factor @ move
        return moved.clip(0), float(move @ move)


@dataclass(frozen=True)
class ProjectedMixture(FactoredCovariance):
    """``root`` has the deviations of some draws from the estimate, and ``highest`` their top."""

    free: Mixture
    projections: tuple[Projection, ...]
    highest: Array

    def band(self, f: Array) -> tuple[Array, Array]:
        lower, upper = super().band(f)
        return lower.clip(0), np.minimum(upper, np.maximum(self.highest, f))

    def draws(self, f: Array, count: int, rng: np.random.Generator) -> Array:
        return _project_draws(self.free, self.projections, count, rng)


def bound_at_zero(
    components: Sequence[Component], rng: np.random.Generator
) -> tuple[list[Component], ProjectedMixture]:
    """The components with their means moved, and the whole. A move costs half its square."""
    projections, free, moved = list[Projection](), list[Component](), list[Component]()
    for component in components:  # the likeliest comes first
        best = max((logsumexp(x.log_weights) for x in moved), default=-np.inf)
        if (
            logsumexp(component.log_weights)
            < best - SETTINGS.negligible_weight / SETTINGS.band_root
        ):
            break
        projections.append(Projection.of(replace(component, log_weights=0 * component.log_weights)))
        means, distances = map(np.array, zip(*map(projections[-1], component.means), strict=True))
        log_weights = component.log_weights - distances / 2 / SETTINGS.band_root
        free.append(replace(component, log_weights=log_weights))
        moved.append(replace(component, log_weights=log_weights, means=means))
    estimate, mixture = Mixture.of(moved, SETTINGS.mean_power).estimate, Mixture.of(free)
    draws = _project_draws(mixture, tuple(projections), SETTINGS.projected_draws, rng)
    root = (draws - estimate) / np.sqrt(len(draws))
    return moved, ProjectedMixture(root, mixture, tuple(projections), draws.max(axis=0))


def _project_draws(
    free: Mixture, projections: tuple[Projection, ...], count: int, rng: np.random.Generator
) -> Array:
    which, draws = free.labelled_draws(count, rng)
    return np.array([projections[k](f)[0] for k, f in zip(which, draws, strict=True)])
