"""The single-layer potential against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

from noisyop.problems.boundaries import CURVES, TORUS_RADII, on_curve, on_torus


def test_the_ellipse_has_its_known_eigenvalues():
    """With half-axes a and b, and q = (a - b) / (a + b), they are (1 +- q^k) / 2k."""
    k = np.arange(1, 11)
    exact = [np.log(4), *(1 + 3.0**-k) / (2 * k), *(1 - 3.0**-k) / (2 * k)]
    found = np.linalg.eigvalsh(on_curve("ellipse", 128))[::-1][:21]
    np.testing.assert_allclose(found, np.sort(exact)[::-1], rtol=1e-12)


def test_the_kite_agrees_with_adaptive_quadrature():
    x = (np.arange(128) + 0.5) / 128
    z = lambda y: CURVES["kite"](2 * np.pi * y)  # noqa: E731
    density = lambda y: np.exp(np.sin(2 * np.pi * y))  # noqa: E731
    exact = quad(lambda y: -np.log(abs(z(x[9]) - z(y))) * density(y), 0, 1, points=[x[9]])[0]
    assert (on_curve("kite", 128) @ density(x))[9] == pytest.approx(exact, rel=1e-8)


def test_the_torus_has_its_known_capacitance():
    """8 sqrt(R^2 - r^2) times the sum over all whole m of Q / P, of degree m - 1/2, at R / r."""
    ring, tube = TORUS_RADII
    z, root = ring / tube, np.sqrt(ring**2 - tube**2) / tube

    def ratio(m):
        q = quad(lambda u: (z + root * np.cosh(u)) ** -(m + 0.5), 0, 80, limit=200)[0]
        return q / quad(lambda u: (z + root * np.cos(u)) ** (m - 0.5) / np.pi, 0, np.pi)[0]

    exact = 8 * tube * root * (ratio(0) + 2 * sum(map(ratio, range(1, 12))))
    angle = 2 * np.pi * (np.arange(16) + 0.5) / 16
    root_area = np.repeat(np.sqrt(tube * (ring + tube * np.cos(angle))), 16) * 2 * np.pi / 16
    assert root_area @ np.linalg.solve(on_torus(16), root_area) == pytest.approx(exact, rel=1e-6)


def test_the_torus_acts_far_away_as_the_plain_kernel_does():
    """This tests the frequencies round the ring, which the capacitance does not."""
    ring, tube = TORUS_RADII
    a, b = (
        x.ravel() for x in np.meshgrid(*[2 * np.pi * (np.arange(32) + 0.5) / 32] * 2, indexing="ij")
    )
    radius = ring + tube * np.cos(a)
    points = np.array([radius * np.cos(b), radius * np.sin(b), tube * np.sin(a)])
    bump = np.exp(12 * (np.cos(a - 1) + np.cos(b - 1) - 2))
    far = np.argmin(np.cos(a - 1) + np.cos(b - 1))
    distance = np.linalg.norm(points - points[:, [far]], axis=0) + (np.arange(1024) == far)
    plain = tube * np.sqrt(radius * radius[far]) / (4 * np.pi * distance) * (2 * np.pi / 32) ** 2
    assert on_torus(32)[far] @ bump == pytest.approx(plain @ bump, rel=1e-4)
