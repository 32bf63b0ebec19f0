"""The pieces of the kernel path, against literal matrices."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from noisyop.estimators.adaptive_smoothing.posterior import BandedPreconditioner, KernelPosterior
from noisyop.linalg.fft import FFTGrid, laplacian_spectrum, squared_modulus
from noisyop.measurement.psf_denoising import _undecimated_subbands, denoise_kernel
from noisyop.operators.differences import DifferencePrior, Differences
from noisyop.solving.kernels.blur import Blur, reach
from noisyop.solving.kernels.kernel import kernel_problem
from noisyop.solving.request import Request

QUICK = settings(max_examples=30, derandomize=True, deadline=None)
AXES = st.lists(st.tuples(st.integers(2, 9), st.integers(1, 12)), min_size=1, max_size=3)


def blur_of(kernel, shape, /, **options):
    problem = kernel_problem(Request(K=kernel, g=np.ones(shape), method=None, **options))
    return Blur.of(problem, kernel, reach(problem, kernel, 0 * kernel))


def prior_of(box, periodic, rng):
    differences = Differences(box, periodic)
    return DifferencePrior(differences, [rng.random(box) for _ in differences.orders], 0.1)


@QUICK
@given(AXES, st.sampled_from(["zero", "unknown"]), st.integers(0, 99))
def test_the_blur_is_a_convolution_and_its_transpose_is_one(axes, outside, seed):
    rng, (shape, lengths) = np.random.default_rng(seed), zip(*axes, strict=True)
    kernel, origin = 0.1 + rng.random(lengths), tuple(rng.integers(lengths))
    blur = blur_of(kernel, shape, kernel="centred", origin=origin, outside=outside)
    f, y = rng.random(blur.box), rng.random(shape)
    starts = [index + part.start for index, part in zip(origin, blur.record, strict=True)]
    literal = signal.convolve(f, kernel)[tuple(map(slice, starts, np.add(starts, shape)))]
    np.testing.assert_allclose(blur.apply(f), literal)
    assert np.vdot(blur.transpose(y), f) == pytest.approx(np.vdot(y, literal))


@pytest.mark.parametrize("box", [(12,), (7, 6), (5, 4, 6)])
def test_an_even_periodic_prior_has_the_stated_spectrum(box):
    differences, torus = Differences(box, True), FFTGrid(box, box)
    prior = DifferencePrior(differences, [np.full(box, m) for m in differences.orders], 0.0)
    spectrum = sum(m * laplacian_spectrum(torus.frequencies()) ** m for m in differences.orders)
    f = np.random.default_rng(0).random(box)
    np.testing.assert_allclose(prior.apply(f), torus.filtered(f, spectrum))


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
    blur = blur_of(rng.random(7), (30,), kernel="centred", origin=2, outside=outside)
    posterior = KernelPosterior(blur, rng.random(30), prior_of(blur.box, False, rng))
    f, inverse = (
        rng.random((2, *blur.box)),
        BandedPreconditioner.of(blur, posterior.weights, posterior.prior),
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
