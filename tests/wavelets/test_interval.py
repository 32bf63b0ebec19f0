import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from noisyop import Basis
from noisyop.operators.galerkin import BlockCirculant
from noisyop.parameters import INTERVAL_WAVELETS
from noisyop.problems.operators import exponential_blur
from noisyop.wavelets.basis import to_samples

shapes = st.tuples(st.integers(1, 200)) | st.tuples(st.integers(1, 20), st.integers(1, 20))
names = st.sampled_from(sorted(INTERVAL_WAVELETS))


@given(shapes, names)
def test_the_transform_is_orthogonal(shape, name):
    basis = Basis(shape, name)
    identity = np.eye(basis.size)
    transform = basis.analyze(identity)
    np.testing.assert_allclose(transform @ transform.T, identity, atol=1e-9)
    np.testing.assert_allclose(basis.synthesize(transform), identity, atol=1e-9)


@pytest.mark.parametrize("shape", [(16,), (64,), (100,), (2**14,), (64, 64), (40, 70)])
@pytest.mark.parametrize(("name", "moments"), INTERVAL_WAVELETS.items())
def test_polynomials_have_no_detail_up_to_the_edges(shape, name, moments):
    basis, rng = Basis(shape, name), np.random.default_rng(moments)
    values = np.prod([np.polyval(rng.normal(size=moments), x) for x in basis.grid()], axis=0)
    level = next(j for j in range(basis.depth + 1) if min(basis.coarser(j).shape) >= moments)
    coarse = basis.analyze(values.ravel())[: basis.dim(level)]
    np.testing.assert_allclose(basis.synthesize(coarse), values.ravel(), atol=1e-9)


@pytest.mark.parametrize("moments", [2, 3, 4])
def test_a_smooth_function_is_approximated_at_the_full_order(moments):
    basis = Basis((4096,), f"interval{moments}")
    energy = np.bincount(basis.levels, basis.analyze(np.exp(3 * basis.grid()[0])) ** 2)
    assert np.log2(energy[8] / energy[9]) / 2 > moments - 0.05


def test_away_from_the_edges_the_wavelets_are_those_of_pywavelets():
    samples = np.random.default_rng(0).standard_normal(256)
    expected = pywt.wavedec(samples, "sym4", "periodization", level=3)[1]
    np.testing.assert_allclose(Basis((256,), "interval4").analyze(samples)[36:60], expected[4:-4])


@pytest.mark.parametrize("name", INTERVAL_WAVELETS)
def test_a_coefficient_means_much_the_same_on_a_coarser_grid(name):
    coarse, fine = (Basis((n,), name).synthesize(np.eye(64)) for n in (256, 2048))
    overlaps = np.sum(coarse * fine.reshape(64, 256, 8).sum(axis=2), axis=1) / np.sqrt(8)
    # The filters of interval3 are lopsided, so each step shifts the wavelets a little.
    assert overlaps.min() > (0 if name == "interval3" else 0.75)


@pytest.mark.parametrize("shape", [(32,), (8, 8)])
def test_a_periodic_operator_is_the_same_in_both_kinds_of_basis(shape):
    circle, interval = Basis(shape, "db4"), Basis(shape, "interval2")
    matrices = [to_samples(exponential_blur(b).block(b.depth), b) for b in (circle, interval)]
    np.testing.assert_allclose(*matrices, atol=1e-10)
    with pytest.raises(ValueError, match="periodic wavelet"):
        BlockCirculant.from_symbol(interval, np.ones(shape))
