import numpy as np
import pytest
from scipy.integrate import quad
from toy_problems import built_in, on_samples

from noisyop import Basis
from noisyop.operators.diagnostics import diagnose
from noisyop.problems import signals
from noisyop.problems.operators import integral_operator

N = 256
BASIS = Basis((N,))
(X,) = BASIS.grid()
RANKS = np.arange(1, 9)


def matrix(name, **parameters):
    return on_samples(built_in("operator", name)(BASIS, **parameters))


@pytest.mark.parametrize("k", [0, 1, 5])
def test_single_layer_integrates_its_kernel(k):
    def integrand(y):
        return -np.log(np.sin(np.pi * y) / 2) * np.cos(2 * np.pi * k * y)

    wave = np.cos(2 * np.pi * k * X)
    np.testing.assert_allclose(
        matrix("single_layer") @ wave, quad(integrand, 0, 1)[0] * wave, atol=1e-7
    )


def test_convolution_in_two_dimensions():
    basis = Basis((16, 16))
    x, y = basis.grid()
    wave = np.sin(2 * np.pi * (3 * x + 4 * y)).ravel()
    K = on_samples(built_in("operator", "convolution")(basis, t=1.5))
    np.testing.assert_allclose(K @ wave, 5**-1.5 * wave, atol=1e-13)


def test_diagonal_operator():
    K = built_in("operator", "diagonal")(Basis((8,)), t=2).block(3)
    np.testing.assert_array_equal(K, np.diag([1, 1 / 4, 1 / 16, 1 / 16, *[1 / 64] * 4]))


def test_blurs_have_their_stated_widths():
    lag = (np.arange(N) / N + 0.5) % 1 - 0.5
    assert matrix("gaussian_blur", width=0.03)[:, 0] @ lag**2 == pytest.approx(0.03**2)
    assert matrix("exponential_blur", width=0.03)[:, 0] @ lag == pytest.approx(0.03, rel=0.01)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("integration", 1 / ((RANKS - 0.5) * np.pi)),
        ("brownian", ((RANKS - 0.5) * np.pi) ** -2),
        ("deriv2", (RANKS * np.pi) ** -2),
    ],
)
def test_known_singular_values(name, expected):
    np.testing.assert_allclose(np.linalg.svd(matrix(name))[1][:8], expected, rtol=2e-3)


def test_integration_and_deriv2_on_polynomials():
    np.testing.assert_allclose(matrix("integration") @ np.ones(N), X, atol=1e-12)
    np.testing.assert_allclose(matrix("deriv2") @ X, (X**3 - X) / 6, atol=1e-5)


@pytest.mark.parametrize("beta", [0.2, 0.5, 0.9])
def test_abel_integrates_its_singularity(beta):
    a, b = 1 - beta, 2 - beta
    plain = (X**a + (1 - X) ** a) / a
    moment = X * plain + ((1 - X) ** b - X**b) / b
    image = matrix("abel", beta=beta, variation=0.5) @ np.ones(N)
    np.testing.assert_allclose(image[4:-4], (plain + 0.5 * X * moment)[4:-4], rtol=2e-4)


def test_phillips_maps_its_solution_to_its_right_hand_side():
    s = 12 * X - 6
    f = (1 + np.cos(np.pi * s / 3)) * (np.abs(s) < 3)
    angle = np.pi * np.abs(s) / 3
    g = (6 - np.abs(s)) * (1 + np.cos(angle) / 2) + 9 / (2 * np.pi) * np.sin(angle)
    np.testing.assert_allclose(matrix("phillips") @ f, g, atol=2e-3)


def test_gravity_of_an_even_layer():
    expected = ((1 - X) / np.hypot(0.25, 1 - X) + X / np.hypot(0.25, X)) / 0.25
    np.testing.assert_allclose(matrix("gravity") @ np.ones(N), expected, rtol=1e-5)


def test_shaw_against_adaptive_quadrature():
    def integrand(t, s):
        u = np.pi * (np.sin(s) + np.sin(t))
        return (np.cos(s) + np.cos(t)) ** 2 * (np.sin(u) / u) ** 2 * np.exp(t)

    s, rows = np.pi * (X - 0.5), [30, 100, 200]
    expected = [quad(integrand, -np.pi / 2, np.pi / 2, args=(s[row],))[0] for row in rows]
    np.testing.assert_allclose((matrix("shaw") @ np.exp(s))[rows], expected, rtol=1e-3)


def test_any_kernel_is_integrated_in_its_second_argument():
    K = on_samples(integral_operator(BASIS, lambda x, y: x * y**2))
    np.testing.assert_allclose(K @ np.ones(N), X / 3, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "t", "violations"),
    [
        ("single_layer", 1, []),
        ("diagonal", 1, []),
        ("abel", 0.5, []),
        ("integration", 1, ["not symmetric", "boundary"]),
        ("brownian", 2, ["boundary"]),
        ("deriv2", 2, ["not positive", "boundary"]),
        ("phillips", 3, ["not positive", "boundary"]),
        ("gravity", None, ["severely"]),
        ("shaw", None, ["not positive", "severely"]),
    ],
)
def test_diagnosis(name, t, violations):
    found = diagnose(built_in("operator", name)(BASIS))
    assert len(found.violations) == len(violations)
    assert all(part in text for part, text in zip(violations, found.violations, strict=True))
    assert found.declared_t == t
    assert (found.measured_t is None) if t is None else not found.contradicts(t)
    assert t is None or found.contradicts(t + 1)


def test_mapping_constant_and_density_of_the_diagonal_operator():
    found = diagnose(built_in("operator", "diagonal")(BASIS, t=2))
    assert found.mapping_constant(2) == pytest.approx(1)
    assert found.density == 1 / 128


def test_tent_has_the_norm_of_its_formula():
    assert np.mean(built_in("signal", "tent")(Basis((1024,))) ** 2) == pytest.approx(
        1 / 45, rel=1e-3
    )


@pytest.mark.parametrize("d", [1, 2])
def test_least_favourable_signals_fill_the_besov_ball_on_every_level(d):
    basis, s, p = Basis.dyadic(5, d), 1.5, 1.2

    def level_norms(name, **parameters):
        samples = built_in("signal", name)(basis, s=s, **parameters).ravel()
        weighted = (
            basis.analyze(samples) / basis.size**0.5 * 2 ** (basis.levels * (s + d / 2 - d / p))
        )
        return np.bincount(basis.levels, np.abs(weighted) ** p)[1:]

    np.testing.assert_allclose(level_norms("sparse", p=p), 1, rtol=1e-6)
    np.testing.assert_allclose(level_norms("dense"), 1 - 2**-d)
    assert np.all((level_norms("besov", p=p) > 0.999) & (level_norms("besov", p=p) < 2))


@pytest.mark.parametrize(
    ("name", "sd"), [("blocks", 1.914), ("bumps", 0.665), ("heavisine", 2.970), ("doppler", 0.289)]
)
def test_donoho_johnstone_signals_have_their_usual_spread(name, sd):
    assert built_in("signal", name)(Basis((2**14,))).std() == pytest.approx(sd, rel=0.005)


def test_the_phantom_has_edges():
    assert np.abs(np.diff(built_in("signal", "phantom")(Basis((128, 128))))).max() > 0.45


@pytest.mark.parametrize("d", [1, 2])
def test_the_waves_of_spectral_have_their_sizes_and_are_the_same_on_every_grid(d):
    coarse, fine = (
        np.fft.fftn(signals.spectral(Basis.dyadic(depth, d), s=1.5), norm="forward")
        for depth in (4, 5)
    )
    radius = np.linalg.norm(Basis.dyadic(4, d).frequencies(), axis=0)
    np.testing.assert_allclose(np.abs(coarse), np.maximum(2 * radius, 1) ** -(1.5 + d / 2))
    slow = np.ix_(*[range(-7, 8)] * d)
    np.testing.assert_allclose(coarse[slow], fine[slow], atol=1e-14)
