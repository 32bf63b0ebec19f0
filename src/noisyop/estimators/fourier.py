"""Methods for periodic convolutions, whose singular functions are the Fourier modes."""

import numpy as np
from numpy.typing import NDArray

from noisyop import theory
from noisyop._typing import Array
from noisyop.errors import NotApplicable
from noisyop.observation import Observation
from noisyop.parameters import NonNegative
from noisyop.registry.traits import method
from noisyop.theorems import Setting, Theorem
from noisyop.wavelets.basis import Basis, to_samples, to_wavelets

Spectrum = NDArray[np.complex128]


def block_svd_theorem(setting: Setting) -> Theorem:
    """min(s/t, 1) in delta, and a linear method's rate in epsilon, up to log factors.

    An eigenvalue's noise is multiplied by f's own coefficient there, not by |f| as in a whole noisy
    matrix. So delta limits only the frequencies whose eigenvalues it hides, |k|^-t < T(delta).
    """
    s, t, d, (of_delta, of_epsilon) = setting.sobolev, setting.t, setting.d, setting.powers()
    name = "Delattre, Hoffmann, Picard and Vareschi (2012)"
    in_delta = of_delta * min(s / t, 1)
    in_epsilon = of_epsilon * theory.linear_exponent(setting.s, setting.p, t, d)
    if in_epsilon <= in_delta:
        return Theorem(name, in_epsilon, log_factor=True)
    regime = "known singular functions"
    return Theorem(name, in_delta, s <= t, step=t / of_delta, regime=regime)


@method(theorem=block_svd_theorem)
def block_svd(
    observation: Observation, *, kappa_operator: NonNegative = 2.0, kappa_data: NonNegative = 2.0
) -> Array:
    """For periodic convolutions: invert the frequencies at which both K and g stand out.

    Notes
    -----
    With T(x) = x sqrt|log x|, a frequency is inverted if its observed eigenvalue exceeds
    kappa_operator T(delta), and if the data's root mean square over its block exceeds
    kappa_data T(epsilon). A block is a shell of frequencies of one length.

    References
    ----------
    S. Delattre, M. Hoffmann, D. Picard and T. Vareschi, Electron. J. Stat. 6 (2012).
    """
    x, y, radius = to_fourier(observation)
    power = np.bincount(radius.ravel(), np.abs(y).ravel() ** 2) / np.bincount(radius.ravel()).clip(
        1
    )
    keep = (
        np.abs(x) > kappa_operator * theory.threshold(observation.delta) + 1e-14 * np.abs(x).max()
    )
    keep &= np.sqrt(power)[radius] > kappa_data * theory.threshold(observation.epsilon)
    return from_fourier(np.divide(y, x, out=np.zeros_like(y), where=keep), observation.basis)


def noisy_svd(
    observation: Observation, *, kappa: NonNegative = 3.0, penalty: NonNegative = 3.0
) -> Array:
    """For periodic convolutions: divide by the observed eigenvalues, up to a chosen frequency.

    Notes
    -----
    The eigenvalue x_k and the datum y_k are observed with noise delta and epsilon. Frequencies
    with |x_k| <= kappa delta are left out. The cut-off N minimizes the risk estimate
    sum((penalty epsilon^2 - |y_k|^2) / |x_k|^2 for |k| <= N), unbiased for penalty = 2.
    The search ends before the first frequency that is left out.

    References
    ----------
    The setting is that of L. Cavalier and N. Hengartner, Inverse Problems 21 (2005).
    """
    basis = observation.basis
    x, y, radius = to_fourier(observation)
    usable = np.abs(x) > kappa * observation.delta + 1e-14 * np.abs(x).max()
    # The constant may be lost, as under a derivative, without ending the search.
    usable &= radius < radius[~usable & (radius > 0)].min(initial=basis.size)
    inverse = np.divide(1, x, out=np.zeros_like(x), where=usable)
    terms = (penalty * observation.epsilon**2 - np.abs(y) ** 2) * np.abs(inverse) ** 2
    cutoff = np.argmin(np.cumsum(np.bincount(radius.ravel(), terms.ravel())))
    return from_fourier(y * inverse * (radius <= cutoff), basis)


def to_fourier(observation: Observation) -> tuple[Spectrum, Spectrum, NDArray[np.int64]]:
    """By frequency k: the eigenvalue with noise delta, g with noise epsilon, and |k| rounded."""
    basis = observation.basis
    x = observation.shared("symbol", lambda: _circulant_eigenvalues(observation))
    y = np.fft.fftn(basis.synthesize(observation.g).reshape(basis.shape), norm="ortho")
    return x, y, np.rint(np.linalg.norm(basis.frequencies(), axis=0)).astype(int)


def from_fourier(spectrum: Spectrum, basis: Basis) -> Array:
    return basis.analyze(np.fft.ifftn(spectrum, norm="ortho").real.ravel())


def _circulant_eigenvalues(observation: Observation) -> Spectrum:
    """Those of the nearest circulant matrix, provided that the rest looks like noise."""
    basis, n = observation.basis, observation.basis.size
    if basis.shape != observation.data_basis.shape:
        raise NotApplicable("this method needs a square operator.")
    samples = to_samples(observation.K, basis)
    position = np.indices(basis.shape).reshape(basis.d, -1)
    lag = np.ravel_multi_index([p[:, None] - p for p in position], basis.shape, mode="wrap")
    kernel = np.bincount(lag.ravel(), samples.ravel()) / n
    rest = to_wavelets(samples - kernel[lag], basis, basis, overwrite=True)
    noise = observation.delta + 1e-10 * np.abs(samples).max()
    if np.abs(rest).max() > 7 * noise or np.sum(rest**2) > (n * n + 9 * n) * noise**2:
        raise NotApplicable("this method needs a periodic convolution, and this operator is none.")
    return np.fft.fftn(kernel.reshape(basis.shape))
