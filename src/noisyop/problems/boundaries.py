"""The single-layer potential on closed curves and on a torus, as a matrix that acts on samples."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from noisyop._typing import Array

# Points of the plane as complex numbers, by the angle. Each curve has a capacity below 1, which
# makes its potential positive. The ellipse has the capacity 1/4 of the paper's circle.
CURVES: dict[str, Callable[[NDArray[np.float64]], NDArray[np.complex128]]] = {
    "ellipse": lambda angle: np.cos(angle) / 3 + 1j * np.sin(angle) / 6,
    "kite": lambda angle: (np.cos(angle) + 0.65 * np.cos(2 * angle) + 1.5j * np.sin(angle)) / 5,
}
TORUS_RADII = 2.0, 1.0  # of the ring, and of the tube


def circle_eigenvalues(k: NDArray[np.floating]) -> Array:
    """Those of the kernel -log(|sin pi(x - y)| / 2): log 4 for the constant, else 1 / (2|k|)."""
    return np.asarray(np.where(k, 0.5 / np.maximum(np.abs(k), 1), np.log(4)))


def on_curve(curve: str, n: int) -> Array:
    """The kernel -log|z(x) - z(y)| for x and y in [0, 1), on n midpoints.

    It is the circle's kernel, which is integrated exactly in Fourier space, plus a smooth rest, for
    which the trapezoidal rule converges exponentially.

    References
    ----------
    R. Kress, Linear Integral Equations, 3rd edition (2014), section 12.3.
    """
    x, k = (np.arange(n) + 0.5) / n, np.fft.fftfreq(n, 1 / n)
    z = CURVES[curve](2 * np.pi * x)
    chord = np.abs(np.sin(np.pi * (x[:, None] - x))) / 2 + np.eye(n)
    stretch = np.abs(z[:, None] - z) / chord
    speed = np.abs(np.fft.ifft(2j * np.pi * k * np.fft.fft(z)))
    np.fill_diagonal(stretch, speed / (np.pi / 2))
    lag = (np.arange(n)[:, None] - np.arange(n)) % n
    return np.asarray(np.fft.ifft(circle_eigenvalues(k)).real[lag] - np.log(stretch) / n)


def on_torus(n: int) -> Array:
    """The kernel 1 / (4 pi |x - y|) on n x n midpoints, round the tube and then round the ring.

    It acts on a density times the root of the area element, which makes it symmetric. The ring is
    integrated exactly: its frequency m leaves the kernel r Q_(m - 1/2)(cosh eta) / (2 pi) on a tube
    of radius r. Here 2 sinh(eta / 2) is the two points' distance over the geometric mean of their
    distances from the axis. Q has a logarithmic singularity, at which Gauss nodes are graded.

    References
    ----------
    H. S. Cohl and J. E. Tohline, Astrophys. J. 527 (1999) 86-101.
    """
    ring, tube = TORUS_RADII
    angle, k = 2 * np.pi * (np.arange(n) + 0.5) / n, np.fft.fftfreq(n, 1 / n)
    nodes, weights = np.polynomial.legendre.leggauss(max(3 * n, 64))
    graded = (nodes + 1) / 2
    offset = np.pi * np.concatenate([graded**3, -(graded**3)])
    weight = np.tile(1.5 * np.pi * graded**2 * weights, 2)
    radii = (ring + tube * np.cos(angle))[:, None] * (ring + tube * np.cos(angle[:, None] + offset))
    eta = 2 * np.arcsinh(tube * np.abs(np.sin(offset / 2)) / np.sqrt(radii))
    # The weight that each sample gets in the trigonometric interpolant at each offset.
    cardinal = np.fft.fft(np.exp(1j * np.outer(offset, k)), axis=1).real / n
    lag = (np.arange(n) - np.arange(n)[:, None]) % n
    modes = []
    for m in range(n // 2 + 1):
        by_lag = (tube / (2 * np.pi) * weight * toroidal_q(m, eta)) @ cardinal
        on_tube = np.take_along_axis(by_lag, lag, axis=1)
        modes.append((on_tube + on_tube.T) / 2)
    blocks = np.fft.irfft(modes, n, axis=0)  # by the lag round the ring
    return np.ascontiguousarray(blocks[lag].transpose(2, 0, 3, 1)).reshape(n * n, n * n)


def toroidal_q(m: int, eta: Array) -> Array:
    """Legendre's function of the second kind, Q_(m - 1/2)(cosh eta)."""
    from scipy.special import hyp2f1, poch

    decay = np.exp(-eta.clip(1e-12))  # where the series ends in rounding, the weights are tiny
    series = hyp2f1(0.5, m + 0.5, m + 1, decay**2)
    return np.asarray(np.sqrt(np.pi) / poch(m + 0.5, 0.5) * decay ** (m + 0.5) * series)
