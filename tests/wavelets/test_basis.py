import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from noisyop import Basis
from noisyop.operators.galerkin import BlockCirculant, DenseGalerkin
from noisyop.parameters import INTERVAL_WAVELETS, WAVELETS

shapes = st.tuples(st.integers(1, 130)) | st.tuples(st.integers(1, 14), st.integers(1, 14))


@given(shapes, st.sampled_from(sorted(WAVELETS)))
def test_transform_is_orthogonal_on_any_grid(shape, wavelet):
    basis = Basis(shape, wavelet)
    identity = np.eye(basis.size)
    transform = basis.analyze(identity)
    np.testing.assert_allclose(transform @ transform.T, identity, atol=1e-9)
    np.testing.assert_allclose(basis.synthesize(transform), identity, atol=1e-9)


@given(shapes)
def test_a_constant_has_one_coefficient(shape):
    basis = Basis(shape)
    expected = np.sqrt(basis.size) * np.eye(basis.size)[0]
    np.testing.assert_allclose(basis.analyze(np.ones(basis.size)), expected, atol=1e-10)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("wavelet", ["db8", "db16", "db38", "coif17"])
def test_dyadic_coefficients_are_those_of_pywavelets(wavelet):
    samples, basis = np.random.default_rng(0).standard_normal((3, 1024)), Basis((1024,), wavelet)
    expected = np.hstack(pywt.wavedec(samples, wavelet, "periodization", level=10))
    np.testing.assert_allclose(basis.analyze(samples), expected, atol=1e-13)
    np.testing.assert_allclose(basis.synthesize(expected), samples, atol=1e-11)


@pytest.mark.parametrize("d", [1, 2])
def test_levels_have_the_dimension_of_the_paper(d):
    basis = Basis.dyadic(4, d)
    assert [basis.dim(j) for j in range(5)] == [2 ** (j * d) for j in range(5)]
    assert list(np.cumsum(np.bincount(basis.levels))) == [2 ** (j * d) for j in range(5)]


def test_every_orthogonal_family_is_offered():
    orthogonal = {name for name in pywt.wavelist(kind="discrete") if pywt.Wavelet(name).orthogonal}
    assert orthogonal - {"dmey"} == WAVELETS - INTERVAL_WAVELETS.keys()
    with pytest.raises(ValueError, match="not an orthogonal wavelet"):
        Basis((8,), "bior2.2")


@pytest.mark.parametrize("shape", [(32,), (8, 8)])
def test_block_circulant_form_equals_the_dense_transform(shape):
    basis, rng = Basis(shape), np.random.default_rng(1)
    kernel = rng.standard_normal(shape)
    axes = range(len(shape))
    matrix = np.column_stack([np.roll(kernel, at, axes).ravel() for at in np.ndindex(shape)])
    compact = BlockCirculant.from_symbol(basis, np.fft.fftn(kernel))
    dense = DenseGalerkin.from_samples(basis, matrix)
    for level in range(basis.depth + 1):
        np.testing.assert_allclose(compact.block(level), dense.block(level), atol=1e-12)
    f = rng.standard_normal(basis.size)
    np.testing.assert_allclose(compact.matvec(f), dense.block(basis.depth) @ f, atol=1e-12)
