"""Atoms under a kernel: a record of any length goes to ``empirical_bayes`` one window at a time.

Each window is a small matrix problem. Its unknowns include the samples around it, and what f
further away adds to its data is taken from the smooth estimate. Where it shows sharp features, its
posterior takes the place of that estimate.
"""

import logging
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from noisyop._typing import Array
from noisyop.estimators.adaptive_smoothing.uncertainty import ResidualCovariance
from noisyop.estimators.empirical_bayes.estimator import Posterior, empirical_bayes
from noisyop.linalg.threads import limit_blas_threads
from noisyop.measurement.kernels import MeasuredKernel
from noisyop.measurement.problem import Fit, InverseProblem
from noisyop.solving.inversion import run_estimator
from noisyop.solving.whitening import WhiteSystem
from noisyop.uncertainty import Feature, Uncertainty
from noisyop.wavelets.basis import Basis

_WINDOW = 384  # samples, about
_LEAST_MARGIN, _MOST_MARGIN = 48, 512
_TAIL = 1e-4  # of the kernel's modulus, that may lie beyond a margin
_MOST_WINDOWS, _PATIENCE = 32, 2  # that are searched: in all, and in a row without a find
_WILD = 3.0  # times the sum of |f| in the smooth estimate, which sharpening hardly changes
_LONGEST_KERNEL = 8192  # whose error ties a window's data together


class _Patch(NamedTuple):
    core: slice  # of the record
    inside: slice  # the same samples among the window's unknowns
    f: Array  # all of those, in the units of ``law``
    law: Uncertainty
    unit: float  # takes them to the user's
    features: list[Feature]


def with_atoms(
    problem: InverseProblem[MeasuredKernel], smooth: Fit, wavelet: str, nonnegative: bool
) -> Fit:
    """The windows in which the ``smooth`` estimate bends most unevenly are searched first."""
    assert smooth.whole is not None
    n, convolution = problem.g.size, problem.operator.convolution
    edges = np.linspace(0, n, max(round(n / _WINDOW), 1) + 1).astype(int).tolist()
    bends = np.abs(np.diff(np.pad(smooth.f, 1, "edge"), 2)) + 1e-100
    cores = [slice(*each) for each in pairwise(edges)]
    cores.sort(key=lambda core: np.median(bends[core]) / bends[core].max())
    patches, misses = [], 0
    for number, core in enumerate(cores[:_MOST_WINDOWS]):
        logging.getLogger(__name__).info("Searching window %d of %d", number + 1, len(cores))
        with limit_blas_threads():
            patch = _solve_window(problem, smooth.whole, core, wavelet, nonnegative)
        patches += [patch] if patch else []
        if (misses := 0 if patch else misses + 1) == _PATIENCE:
            break
    if not patches:
        return smooth
    whole, (record,) = smooth.whole.copy(), convolution.data_slice
    for patch in patches:
        start = record.start + patch.core.start - patch.inside.start
        is_first, is_last = patch.core.start == 0, patch.core.stop == n
        own = np.arange(len(patch.f))[None if is_first else patch.inside.start :]
        own = own if is_last else own[own < patch.inside.stop]
        own = own[(start + own >= 0) & (start + own < len(whole))]
        whole[start + own] = patch.f[own] * patch.unit / problem.f_unit
    whole = whole.clip(0) if nonnegative else whole  # what a change of basis did to a 0
    fitted = np.where(problem.operator.recorded, convolution.matvec(whole), np.nan)
    return replace(
        smooth,
        f=whole[record],
        fitted=fitted,
        whitened=(problem.g - fitted) / smooth.residual_sd,
        uncertainty=_Patched(smooth.uncertainty, tuple(patches)),
        features=_features_of(patches),
    )


def _features_of(patches: list[_Patch]) -> tuple[Feature, ...]:
    """Along the record. One at the border of two windows is found by both, and listed once."""
    found: list[Feature] = []
    for patch in patches:
        found += [x for x in patch.features if not any(_are_one(x, y) for y in found)]
    return tuple(sorted(found, key=lambda x: x.position[0]))


def _are_one(first: Feature, second: Feature) -> bool:
    distance = abs(first.position[0] - second.position[0])
    return bool(first.size * second.size > 0 and distance < _reach(first) + _reach(second))


def _reach(feature: Feature) -> float:
    """How far from its place another window may find it."""
    return 0.25 + float(feature.position_sd[0])


def _solve_window(
    problem: InverseProblem[MeasuredKernel], f: Array, core: slice, wavelet: str, nonnegative: bool
) -> _Patch | None:
    """None unless a feature of the core is likelier than not, and f is of a likely size."""
    K, n = problem.operator.convolution, problem.g.size
    (origin,), (record,), mass = K.origin, K.data_slice, np.cumsum(np.abs(K.kernel))
    first, last = np.searchsorted(mass, mass[-1] * np.array([_TAIL, 1 - _TAIL]))
    top = int(np.argmax(np.abs(K.kernel)))
    first, last = max(first, top - _MOST_MARGIN), min(last, top + _MOST_MARGIN)
    start, stop = record.start + core.start, record.start + core.stop  # among the unknowns
    rows = np.arange(start + first - origin - _LEAST_MARGIN, stop + last - origin + _LEAST_MARGIN)
    if core == slice(0, n) and K.periodic:
        rows = columns = np.arange(n)
    else:
        rows = rows if K.periodic else rows[(rows >= 0) & (rows < n)]
        rows = rows[problem.operator.recorded[rows % n] > 0]
        if len(rows) < _LEAST_MARGIN / 2:
            return None
        columns = np.arange(
            min(rows[0] + origin - last, start), max(rows[-1] + origin - first + 1, stop)
        )
        columns = columns if K.periodic else columns[(columns >= 0) & (columns < len(f))]
    period = n if K.periodic else 0
    matrix = _at(K.kernel, rows[:, None] - columns + origin, period)
    data = (problem.g - K.matvec(f))[rows % n] + matrix @ f[columns % len(f)]
    factor = np.linalg.cholesky(_covariance(problem, f, rows))
    white = solve_triangular(factor, np.c_[matrix, data], lower=True, check_finite=False)
    run = run_estimator(
        WhiteSystem(white[:, :-1], white[:, -1], 0.0, 1.0),
        Basis((len(rows),), wavelet),
        Basis((len(columns),), wavelet),
        lambda observation: empirical_bayes(observation, nonnegative),
    )
    if not isinstance(found := run.posterior, Posterior):
        return None
    shift, unit = int(columns[0]) - record.start, problem.f_unit * run.unit
    moved = (x._replace(position=x.position + shift).times(unit) for x in found.features)
    middle, half = (core.start + core.stop - 1) / 2, (core.stop - core.start) / 2
    features = [x for x in moved if abs(x.position[0] - middle) < half + _reach(x)]
    inside = slice(core.start - shift, core.stop - shift)
    # A window has fewer data than unknowns, and explains any noise that it was not told of.
    is_wild = np.abs(run.f[inside]).sum() > _WILD * np.abs(f[columns % len(f)]).sum()
    if is_wild or not any(x.probability > 0.5 for x in features):
        return None
    return _Patch(
        core, inside, run.f / run.unit / found.unit, found.law, unit * found.unit, features
    )


def _at(values: Array, index: NDArray[np.intp], period: int) -> Array:
    """0 outside their range, unless they repeat."""
    index = index % period if period else index
    return np.where((index >= 0) & (index < len(values)), values.take(index, mode="clip"), 0.0)


def _covariance(problem: InverseProblem[MeasuredKernel], f: Array, rows: NDArray[np.intp]) -> Array:
    """Of these entries of g - K f: from the data, the kernel, and the backgrounds."""
    errors, n = ResidualCovariance(problem, f), problem.g.size
    sd, K, error = errors.data_sd[rows % n], errors.K, errors.error
    covariance = np.diag(sd**2)
    if problem.noise.colour:
        lags = np.abs(rows[:, None] - rows)
        covariance = problem.noise.by_lag((int(lags.max()) + 1,))[lags] * np.outer(sd, sd)
    if error is not None and len(K.kernel) > _LONGEST_KERNEL:
        covariance += np.diag(errors.variances()[rows % n] - sd**2)
    elif error is not None:
        index = rows[:, None] - np.arange(len(K.kernel)) + K.origin[0]
        moves = _at(f, index, n if K.periodic else 0) * np.sqrt(error.variance)
        covariance += moves @ moves.T
    for offset in errors.offsets:
        covariance += np.outer(offset[rows % n], offset[rows % n])
    return np.asarray(covariance + np.diag(1e-13 * covariance.diagonal()))


@dataclass(frozen=True)
class _Patched(Uncertainty):
    """The patches count as independent of each other and of the rest."""

    rest: Uncertainty
    patches: tuple[_Patch, ...]

    def sd(self) -> Array:
        sd = self.rest.sd().copy()
        for patch in self.patches:
            sd[patch.core] = patch.unit * patch.law.sd()[patch.inside]
        return sd

    def variance(self, weights: Array) -> float:
        total, left = 0.0, weights.copy()
        for patch in self.patches:
            own = np.zeros(len(patch.f))
            own[patch.inside], left[patch.core] = patch.unit * weights[patch.core], 0
            total += patch.law.variance(own)
        return total + (self.rest.variance(left) if left.any() else 0)

    def covariance(self) -> Array:
        covariance = self.rest.covariance().copy()
        for core, inside, _, law, unit, _ in self.patches:
            covariance[core] = covariance[:, core] = 0
            covariance[core, core] = unit**2 * law.covariance()[inside, inside]
        return covariance

    def band(self, f: Array) -> tuple[Array, Array]:
        edges = np.array(self.rest.band(f))
        for core, inside, own, law, unit, _ in self.patches:
            edges[:, core] = f[core] + unit * (law.band(own) - own)[:, inside]
        return edges[0], edges[1]

    def draws(self, f: Array, count: int, rng: np.random.Generator) -> Array:
        draws = self.rest.draws(f, count, rng)
        for core, inside, own, law, unit, _ in self.patches:
            draws[:, core] = f[core] + unit * (law.draws(own, count, rng) - own)[:, inside]
        return draws

    def operator_share(self) -> float | None:
        return self.rest.operator_share()
