"""The pieces of the kernel path, against literal matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from noisyop.estimators.adaptive_smoothing.estimator import fit_adaptive_prior
from noisyop.estimators.adaptive_smoothing.posterior import BandedPreconditioner, KernelPosterior
from noisyop.estimators.adaptive_smoothing.uncertainty import inflate_prior_variance
from noisyop.linalg.fft import FFTGrid, laplacian_spectrum, squared_modulus
from noisyop.measurement.noise_levels import estimate_noise
from noisyop.measurement.problem import build_problem
from noisyop.measurement.psf_denoising import _undecimated_subbands, denoise_kernel
from noisyop.operators.differences import DifferencePrior, Differences

QUICK = settings(max_examples=30, derandomize=True, deadline=None)
AXES = st.lists(st.tuples(st.integers(2, 9), st.integers(1, 12)), min_size=1, max_size=3)


def blur_of(kernel, shape, /, **options):
    return build_problem(kernel, np.ones(shape), 0, **options).operator.convolution


def prior_of(box, periodic, rng):
    differences = Differences(box, periodic)
    return DifferencePrior(differences, [rng.random(box) for _ in differences.orders], 0.1)


@QUICK
@given(AXES, st.sampled_from(["zero", "unknown"]), st.integers(0, 99))
def test_the_blur_is_a_convolution_and_its_adjoint_is_one(axes, outside, seed):
    rng, (shape, lengths) = np.random.default_rng(seed), zip(*axes, strict=True)
    kernel, origin = 0.1 + rng.random(lengths), tuple(rng.integers(lengths))
    kernel /= kernel.sum()
    K = blur_of(kernel, shape, kernel="centred", origin=origin, outside=outside)
    f, y = rng.random(K.domain_shape), rng.random(shape)
    starts = [index + part.start for index, part in zip(origin, K.data_slice, strict=True)]
    literal = signal.convolve(f, kernel)[tuple(map(slice, starts, np.add(starts, shape)))]
    np.testing.assert_allclose(K.matvec(f), literal)
    assert np.vdot(K.rmatvec(y), f) == pytest.approx(np.vdot(y, literal))


@pytest.mark.parametrize("box", [(12,), (7, 6), (5, 4, 6)])
def test_an_even_periodic_prior_has_the_stated_spectrum(box):
    differences, grid = Differences(box, True), FFTGrid(box, box)
    prior = DifferencePrior(differences, [np.full(box, m) for m in differences.orders], 0.0)
    spectrum = sum(m * laplacian_spectrum(grid.frequencies()) ** m for m in differences.orders)
    f = np.random.default_rng(0).random(box)
    np.testing.assert_allclose(prior.apply(f), grid.filter(f, spectrum))


@pytest.mark.parametrize("periodic", [False, True])
def test_the_priors_draws_have_its_precision_as_covariance(periodic):
    rng = np.random.default_rng(0)
    prior = prior_of((4, 3), periodic, rng)
    matrix = prior.apply(np.eye(12).reshape(12, 4, 3)).reshape(12, 12)
    draws = prior.draw(rng, 20_000).reshape(-1, 12)
    np.testing.assert_allclose(np.cov(draws.T), matrix, atol=0.04 * matrix.max())


@pytest.mark.parametrize("outside", ["zero", "unknown"])
def test_the_band_is_the_whole_inverse_for_a_short_kernel(outside):
    rng = np.random.default_rng(0)
    K = blur_of(rng.random(7), (30,), kernel="centred", origin=2, outside=outside)
    posterior = KernelPosterior(K, rng.random(30), prior_of(K.domain_shape, False, rng))
    f, inverse = (
        rng.random((2, *K.domain_shape)),
        BandedPreconditioner.of(K, posterior.weights, posterior.prior),
    )
    np.testing.assert_allclose(inverse(posterior.apply(f)), f, atol=1e-8)


@pytest.mark.parametrize("shape", [(37,), (20, 13)])
def test_the_frame_is_tight_on_any_shape(shape):
    total = sum(
        squared_modulus(band.response)
        for band in _undecimated_subbands(FFTGrid(shape, shape), "sym4")
    )
    np.testing.assert_allclose(total, 1, atol=1e-9)


def test_denoising_keeps_wings_that_are_fainter_than_the_noise():
    squares = np.sum((np.indices((61, 61)) - 30) ** 2, axis=0)
    kernel = np.exp(-squares / 4) + 0.004 * np.exp(-squares / 400)
    noise = 0.01 * np.random.default_rng(0).standard_normal(kernel.shape)
    found = denoise_kernel(kernel + noise, np.array(0.01), None).values
    assert np.linalg.norm(found - kernel) < 0.4 * np.linalg.norm(noise)
    assert found[squares > 50].sum() == pytest.approx(kernel[squares > 50].sum(), rel=0.3)


def test_the_bands_prior_is_looser_until_it_allows_for_the_wiener_filters_error():
    t = np.arange(300.0)
    kernel, f = np.exp(-t[:30] / 5), np.sin(t / 20) + (t > 150)
    g = np.convolve(kernel, f)[:300] + 0.1 * np.random.default_rng(0).standard_normal(300)
    problem = estimate_noise(build_problem(kernel, g, 0, 0.1, kernel="causal"))
    fit = fit_adaptive_prior(problem, nonnegative=False)
    fitted, loose = fit.posterior, inflate_prior_variance(fit, problem.operator.coverage)
    variances = [np.linalg.inv(x.apply(np.eye(300))).diagonal() for x in (fitted, loose)]
    assert np.all(variances[1] > variances[0])
    assert 0.5 < variances[1].mean() / fit.wiener.variance < 4
