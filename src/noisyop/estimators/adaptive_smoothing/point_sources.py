"""A rival to the smooth estimate for a scene of point sources: stars, spikes or echoes.

A penalty on differences leaves each source as wide as the resolution. Here f is a constant plus a
bell at each sample, and each bell's weight has a prior variance of its own. Nearly all of these
fade to 0. It needs only FFTs, so it serves where a matrix would be too large.
"""

import logging
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import label, maximum_filter
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, cg

from noisyop._typing import Array
from noisyop.estimators.adaptive_smoothing.local_approximation import WienerFilter
from noisyop.estimators.adaptive_smoothing.settings import SETTINGS
from noisyop.estimators.adaptive_smoothing.uncertainty import AdaptiveFit
from noisyop.linalg.fft import crop, laplacian_spectrum, squared_modulus
from noisyop.measurement.kernels import MeasuredKernel
from noisyop.measurement.problem import InverseProblem
from noisyop.noise.whittle import GaussianSpectrum


class _Sources(NamedTuple):
    f: Array
    number: float  # of the weights that the data decide
    places: NDArray[np.bool_]  # of those weights
    misfit: float  # the sum of the squared residuals, in units of the noise
    cost: float  # about -2 log evidence


def fit_point_sources(
    problem: InverseProblem[MeasuredKernel], smooth: AdaptiveFit, nonnegative: bool
) -> Array | None:
    """f as a few bells of one width, or None unless these explain the data within their noise.

    It is tried if the ``smooth`` estimate is flat in most places, and the spectrum of f does not
    fall within the frequencies that the data show, as that of anything wider than a point would.
    """
    wiener, size = smooth.wiener, problem.g.size
    if size > SETTINGS.source_samples or not (_is_mostly_flat(smooth.f) and _is_white(wiener)):
        return None
    is_positive, tried = nonnegative or problem.noise.count > 0, list[_Sources]()
    for width in _widths(max(problem.g.shape)):
        logging.getLogger(__name__).info("Fitting point sources of width %.1f", width)
        sources = _fit_bells(problem.g, smooth, width, is_positive)
        # Of widths that fit about as well the widest is safest: too narrow a bell is far too high.
        allowed = min((x.cost + SETTINGS.width_allowance * x.number for x in tried), default=np.inf)
        if sources.cost > allowed:
            break
        tried.append(sources)
    best = tried[-1]
    recorded = np.count_nonzero(smooth.posterior.weights)
    fits = best.misfit < recorded + SETTINGS.source_misfit * math.sqrt(2 * recorded)
    is_few = best.number < SETTINGS.sources_per_direction * size * wiener.resolved
    if not (fits and is_few and _stand_apart(best.places, wiener.resolved)):
        return None
    return best.f.clip(0) if nonnegative else best.f


def _is_mostly_flat(f: Array) -> bool:
    deviations = np.abs(f - np.median(f))
    return bool(np.median(deviations) < SETTINGS.flat_ground * np.sqrt(np.mean(deviations**2)))


def _is_white(wiener: WienerFilter) -> bool:
    """Whether the fastest third of the waves that the data show is as strong as the slowest."""
    shown = np.flatnonzero(wiener.passed > 0.5)
    if len(shown) < 3:
        return False
    shown = shown[np.argsort(laplacian_spectrum(wiener.bins.frequencies)[shown])]
    third = (3 * np.cumsum(wiener.bins.share[shown]) / wiener.bins.share[shown].sum()).astype(int)
    slow, fast = (np.log(wiener.signal[shown][third.clip(0, 2) == k]) for k in (third[0], 2))
    return bool(fast.mean() - slow.mean() > math.log(SETTINGS.white_ratio))


def _stand_apart(places: NDArray[np.bool_], resolved: float) -> bool:
    """Whether they form many small groups. A thin line can be matched by a string of bells too."""
    reach = math.ceil(2 * resolved ** (-1 / places.ndim))
    groups = label(maximum_filter(places, reach))[1]
    return bool(SETTINGS.bells_per_source * groups >= places.sum())


def _widths(side: int) -> Iterator[float]:
    yield 0.0
    width = SETTINGS.narrowest_bell
    while width < side / 8:
        yield width
        width *= math.sqrt(2)


def _fit_bells(g: Array, smooth: AdaptiveFit, width: float, is_positive: bool) -> _Sources:
    """Sparse Bayesian learning of the weights c in g = K (level + bell * c) + noise.

    Each round solves for c under the prior variances v, and sets v = c^2 / (strength gamma). There
    gamma = v d / (1 + v d) is the share of v that the data would remove if the other weights were
    known, and d is their precision for one weight. This is MacKay's rule, with a strength that
    keeps noise from becoming sources. The cost is misfit + sum log(1 + v d) + 2 k log(n / k), for
    k = sum gamma sources among n samples.

    References
    ----------
    M. Tipping, J. Mach. Learn. Res. 1 (2001) 211-244.
    """
    K, weights = smooth.posterior.K, smooth.posterior.weights
    grid, shape = K.grid, K.domain_shape
    bell = np.exp(sum(map(GaussianSpectrum(width), grid.frequencies())) / 2)
    response = K.transfer_function * bell
    precision = smooth.weight.astype(float) * grid.mean(squared_modulus(response))

    def forward(c: Array) -> Array:
        return crop(grid.filter(c, response), grid.data_shape)

    def back(data: Array) -> Array:
        return crop(grid.filter(weights * data, response.conj()), shape)

    def solve(sd: Array, data: Array, start: Array) -> Array:
        """In units of the prior's ``sd``, where the system is well conditioned."""
        normal = LinearOperator(
            (sd.size,) * 2,
            lambda u: (sd * back(forward(sd * u.reshape(shape)))).ravel() + u,
            dtype=float,
        )
        jacobi = diags_array(1 / (1 + sd**2 * precision).ravel())
        target, first = (sd * back(data)).ravel(), (start / sd).ravel()
        u = cg(normal, target, first, rtol=1e-7, maxiter=SETTINGS.source_steps, M=jacobi)[0]
        return np.asarray(sd * u.reshape(shape))

    level, of_level = float(np.median(smooth.f)), K.matvec(np.ones(shape))
    shows_level = np.mean(of_level**2) > SETTINGS.band_pass * K.power_response.max()
    c = smooth.f - level
    variances = c**2 + 0.01 * np.mean(c**2)
    for _ in range(SETTINGS.source_rounds):
        c = solve(np.sqrt(variances), g - level * of_level, c)
        residual = g - level * of_level - forward(c)
        if shows_level:
            level += np.sum(weights * of_level * residual) / np.sum(weights * of_level**2)
        gamma = variances * precision / (1 + variances * precision)
        squares = np.square(c.clip(0) if is_positive else c)
        variances = squares / (SETTINGS.source_strength * gamma) + 1e-12 * np.max(c**2)
    count, misfit = max(float(gamma.sum()), 1.0), float(np.sum(weights * residual**2))
    cost = misfit + np.log1p(variances * precision).sum() + 2 * count * math.log(c.size / count)
    return _Sources(level + crop(grid.filter(c, bell), shape), count, gamma > 0.5, misfit, cost)
