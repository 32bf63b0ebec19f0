"""A non-negative sum of atoms, each with a prior variance of its own that the data set.

This is sparse Bayesian learning (Tipping, JMLR 1, 2001) with the weights kept at or above 0. The
atoms are one profile at every width and place, and the single samples. The work is done on the
data's side, since there are far more atoms than directions that K passes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import blas, lapack

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.settings import SETTINGS


class Profile(NamedTuple):
    height: Callable[[Array], Array]  # at a distance from the centre, in widths
    reach: float  # in widths
    narrowest: float  # in samples
    ratio: float  # of one width to the last
    spacing: float  # of the centres, in widths. A sharper edge needs a finer one.


PROFILES = {
    "bells": Profile(lambda u: np.exp(-(u**2) / 2), 6.0, 0.7, 1.3, 0.5),
    "domes": Profile(lambda u: 1 - u**2, 1.0, 1.5, 1.3, 0.2),
    "boxes": Profile(np.ones_like, 1.0, 1.0, 1.2, 0.08),
    "lines": Profile(np.ones_like, 1.0, np.inf, 2, 1),  # no width is narrow enough
}


class Dictionary(NamedTuple):
    atoms: Any  # sparse, one a row
    variances: Array  # of their weights at first, beside that of an atom that fills the grid


@lru_cache(maxsize=len(PROFILES))
def build_dictionary(name: str, grid: tuple[int, ...]) -> Dictionary:
    """The named profile at every width and place, each of unit sum, and the single samples.

    In an image they are products of the profile along each axis, and lie half as densely.
    """
    profile, d = PROFILES[name], len(grid)
    blocks, width = [sparse.eye_array(int(np.prod(grid)))], profile.narrowest
    while width < max(grid):
        step = max(1.0, d * profile.spacing * width)
        blocks.append(
            reduce(sparse.kron, (_shifted_profiles(profile, width, step, n) for n in grid))
        )
        width *= profile.ratio**d
    atoms = sparse.vstack(blocks, format="csr")
    extent = (atoms.power(2).sum(axis=1) * atoms.shape[1]) ** (-1 / d)  # as a share of a side
    power = {"bells": SETTINGS.bell_power, "lines": 0}.get(name, SETTINGS.flat_power)
    return Dictionary(atoms, extent**power)


def _shifted_profiles(profile: Profile, width: float, step: float, n: int) -> Any:
    centres = np.linspace(0, n - 1, int(np.ceil((n - 1) / step)) + 1)
    # Rounding must not decide whether a sample lies within reach.
    distances = (np.arange(n) - centres[:, None] + 1e-6) / width
    heights = np.where(np.abs(distances) < profile.reach, profile.height(distances), 0)
    return sparse.csr_array(heights / heights.sum(axis=1, keepdims=True))


class SparseFit(NamedTuple):
    means: Array  # of f, one a row, half way through the fast rounds and at their end
    variances: Array  # of the atoms before those rounds, while rival explanations still have some
    log_evidence: float


@dataclass(frozen=True)
class Mode:
    """The weights c >= 0 that minimize |data - c @ design|^2 + sum(c^2 / variances)."""

    weights: Array
    residual: Array
    resolved: Array  # the share of each used weight's prior variance that the data remove
    log_evidence: float


def fit_sparse_bayes(matrix: Array, data: Array, shapes: Dictionary, size: float) -> SparseFit:
    """Fit f = sum_i c_i a_i, with c_i >= 0 and a prior variance v_i for each atom a_i.

    In turn, c minimizes |data - matrix f|^2 + sum c_i^2 / v_i, and MacKay's update sets
    v_i = c_i^2 / gamma_i, where gamma_i is the share of v_i that the data remove.

    Parameters
    ----------
    matrix : (m, n) array
    data : (m,) array
        With noise of unit variance.
    shapes : Dictionary
    size : float
        About the sum of f.

    References
    ----------
    M. Tipping, J. Mach. Learn. Res. 1 (2001) 211-244.
    """
    design, atoms = shapes.atoms @ matrix.T, shapes.atoms
    variances = size**2 * shapes.variances
    mode = nonnegative_ridge(design, data, variances, 1e-9 * data)
    for _ in range(SETTINGS.sizing_rounds):
        used = np.sum(mode.weights**2 / variances) / (mode.resolved.sum() + 1e-12)
        variances = variances * np.clip(used, SETTINGS.fade**2, SETTINGS.fade**-2)
        mode = nonnegative_ridge(design, data, variances, mode.residual)
    for _ in range(SETTINGS.gentle_rounds):
        variances = variances * _mackay_factors(mode, variances, power=0.5)
        mode = nonnegative_ridge(design, data, variances, mode.residual)

    early = variances + _unnoticed_variances(design, atoms, mode.weights @ atoms)
    alive, weights = np.arange(len(design)), np.zeros((SETTINGS.fast_rounds, len(design)))
    for row in weights:
        variances = variances * _mackay_factors(mode, variances, power=1.0)
        kept = (mode.weights > 0) | (variances * np.vecdot(design, design) > SETTINGS.faint_atom)
        design, alive, variances = design[kept], alive[kept], variances[kept]
        mode = nonnegative_ridge(design, data, variances, mode.residual)
        row[alive] = mode.weights
    # The variances were fitted, so each resolved weight pays for its choice among the atoms.
    charge = mode.resolved.sum() * np.log(SETTINGS.atoms_per_sample * atoms.shape[1])
    means = weights[[SETTINGS.fast_rounds // 2 - 1, -1]] @ atoms
    return SparseFit(means, early, mode.log_evidence - charge)


def _unnoticed_variances(design: Array, atoms: Any, f: Array) -> Array:
    """The variance of what each atom could hold unnoticed, up to the height of f.

    A fit lets the variance of an unused atom fade even where K sees nothing. The band must not.
    """
    heights = atoms.max(axis=1).toarray().ravel() / (f.max() + 1e-100)
    return np.asarray(
        1 / (np.einsum("ij,ij->i", design, design) + heights**2) / SETTINGS.atoms_per_sample
    )


def _mackay_factors(mode: Mode, variances: Array, power: float) -> Array:
    """MacKay's update for power 1. Its square root is slower, and never lowers the evidence."""
    return np.maximum(
        (mode.weights**2 / variances / (mode.resolved + 1e-300)) ** power, SETTINGS.fade
    )


def nonnegative_ridge(design: Array, data: Array, variances: Array, residual: Array) -> Mode:
    """The c >= 0 that minimizes |data - c @ design|^2 + sum(c^2 / variances).

    Newton's method solves the dual, whose unknown is the residual r, starting from the one given.
    Then c = variances * max(design @ r, 0). ``design`` has a row for each atom.
    """
    pull, signal = design @ residual, _SignalCovariance(design, variances)
    for _ in range(SETTINGS.newton_steps):
        used = pull > 0
        covariance = signal.of(used).copy("F")
        diagonal = np.einsum("ii->i", covariance)
        diagonal += 1 + 1e-15 * diagonal
        factor = lapack.dpotrf(covariance, lower=True, clean=False, overwrite_a=True)[0]
        step = lapack.dpotrs(factor, data, lower=True)[0] - residual
        change = design @ step
        settled = np.array_equal(pull + change > 0, used)
        length = 1.0 if settled else _step_length(residual - data, step, pull, change, variances)
        residual, pull = residual + length * step, pull + length * change
        if settled or not length:
            break
    resolved = np.zeros(len(variances))
    inverse = lapack.dtrtri(factor, lower=True)[0]  # a product is thrice as fast as a solve
    whitened = blas.dtrmm(1.0, inverse, signal.scaled(used), lower=True, overwrite_b=True)
    resolved[used] = np.einsum("ij,ij->j", whitened, whitened)
    weights = variances * pull.clip(0) * used
    misfit = np.sum((data - weights @ design) ** 2) + np.sum(weights**2 / variances)
    return Mode(weights, residual, resolved, float(-misfit / 2 - np.log(factor.diagonal()).sum()))


class _SignalCovariance:
    """The lower triangle of sum v_i d_i d_i' over the atoms in use. Few change in a step."""

    def __init__(self, design: Array, variances: Array) -> None:
        self._design, self._sd = design, np.sqrt(variances)
        self._used = np.zeros(len(design), bool)
        self._sum = np.zeros((design.shape[1],) * 2, order="F")
        self._largest = self._sum.diagonal().copy()

    def of(self, used: NDArray[np.bool_]) -> Array:
        afresh = np.count_nonzero(used != self._used) > np.count_nonzero(used)
        if not afresh:
            self._add(used & ~self._used, 1.0)
            self._add(self._used & ~used, -1.0)
        # Taking large atoms off leaves their rounding behind, which must stay far below the noise.
        if afresh or np.any(self._largest > 2 * self._sum.diagonal() + SETTINGS.gram_limit):
            self._sum[:], self._largest[:] = 0, 0
            self._add(used, 1.0)
        self._used = used
        return self._sum

    def scaled(self, atoms: NDArray[np.bool_]) -> Array:
        """A column sqrt(v_i) d_i for each."""
        rows = self._design[atoms]
        rows *= self._sd[atoms, None]
        return rows.T

    def _add(self, atoms: NDArray[np.bool_], sign: float) -> None:
        if atoms.any():
            self._sum = blas.dsyrk(
                sign, self.scaled(atoms), 1.0, self._sum, lower=True, overwrite_c=True
            )
            np.maximum(self._largest, self._sum.diagonal(), out=self._largest)


def _step_length(excess: Array, step: Array, pull: Array, change: Array, variances: Array) -> float:
    """The minimum of the dual along the step, where its slope, piecewise linear, passes 0."""
    on, weighted = pull > 0, variances * change
    crossing = np.flatnonzero(on != (pull + change > 0))
    crossing = crossing[np.argsort(-pull[crossing] / change[crossing])]
    kinks, turned = -pull[crossing] / change[crossing], np.abs(weighted[crossing])
    weighted *= on
    offsets = np.cumsum(np.append(excess @ step + weighted @ pull, turned * pull[crossing]))
    slopes = np.cumsum(np.append(step @ step + weighted @ change, turned * change[crossing]))
    piece = np.searchsorted(offsets[:-1] + slopes[:-1] * kinks, 0)
    return float(min(max(-offsets[piece] / max(slopes[piece], 1e-300), 0), 1))
