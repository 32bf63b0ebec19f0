"""The atoms' algebra, against sums and integrals that are written out."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import nnls
from scipy.special import logsumexp

from noisyop.estimators.empirical_bayes.atom_evidence import Whitened
from noisyop.estimators.empirical_bayes.atom_search import Search, Slot
from noisyop.estimators.empirical_bayes.atoms import (
    DECAYS,
    GAUSSIAN,
    KINDS,
    ORDER,
    PEAKS,
    SKEWED,
    Atoms,
    atom_space,
)
from noisyop.estimators.empirical_bayes.nonnegative import Projection
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.uncertainty import Component, Mixture

X = np.arange(64.0)
BLUR = 30 * np.exp(-0.5 * ((X[:, None] - X) / 2) ** 2)
PEAK = PEAKS[GAUSSIAN]


@pytest.mark.parametrize("shape", [(64,), (8, 8)])
def test_the_dictionarys_images_are_the_matrix_on_its_samples(shape):
    space = atom_space(shape)
    expected = space.samples(space.dictionary) @ BLUR.T
    np.testing.assert_allclose(space.images(BLUR), expected, atol=0.02)


def test_an_atom_has_unit_size():
    space, kinds = atom_space((4001,)), np.arange(len(KINDS))
    rows = space.samples(Atoms(kinds, np.tile([2000.0, 0.5], (len(kinds), 1))))
    sizes = [np.diff(row, order).sum() for row, order in zip(rows, ORDER, strict=True)]
    assert sizes == pytest.approx([1] * len(KINDS), abs=0.01)


@pytest.mark.parametrize("profile", [GAUSSIAN, *DECAYS, *SKEWED])
def test_a_peak_has_the_centre_and_spread_that_it_is_given(profile):
    space, kinds = atom_space((1000,)), np.array([KINDS.index(("peak", 0, profile))])
    atom = Atoms(kinds, space.with_moments(kinds, np.array([480.0]), 20.0))
    x, (row,) = np.arange(1000), space.samples(atom)
    assert (row @ x, (row @ (x - 480) ** 2) ** 0.5) == pytest.approx((480, 20), abs=0.6)
    assert [np.ravel(x) for x in space.moments(atom)] == pytest.approx([480, 20])


def test_two_halves_of_a_decay_merge_into_one():
    space, decay = atom_space((64,)), KINDS.index(("peak", 0, DECAYS[0]))
    true = Atoms(np.array([decay]), np.array([[20.0, 0.5]]))
    y = 10 * BLUR @ space.samples(true)[0] + np.random.default_rng(0).standard_normal(64)
    halves = Atoms(np.array([PEAK, PEAK]), np.array([[22.0, 0.5], [28.0, 1.5]]))
    search = Search(Whitened(space, BLUR, y, np.full(3, 1e3)), halves, 2)
    search.revise()
    assert list(search.current.kinds) == [decay]
    np.testing.assert_allclose(search.current.parameters, true.parameters, atol=0.2)


def test_laplaces_evidence_of_a_peak_is_the_integral_over_its_prior():
    space = atom_space((64,))
    true = Atoms(np.array([[PEAK]]), np.array([[[30.4, 1.0]]]))
    y = BLUR @ space.samples(true)[0, 0] + np.random.default_rng(0).standard_normal(64)
    model = Whitened(space, BLUR, y, np.full(3, 1e3))
    fit = model.refine(true, 10)
    steps = np.linspace(-0.6, 0.6, 61)
    grid = fit.parameters[0, 0] + np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)
    images = space.samples(Atoms(np.full(len(grid), PEAK), grid)) @ BLUR.T
    norms = np.linalg.norm(images, axis=1)
    weights = images @ y / norms**2
    of_weight = -np.log(SETTINGS.weight_spread * weights * norms)  # its prior times its integral
    logs = ((weights * norms) ** 2 - y @ y) / 2 + of_weight
    integral = logsumexp(logs) + np.log(0.02**2 / space.ranges.prod())
    assert model.log_likelihood(fit)[0] == pytest.approx(integral, abs=0.1)


def test_an_atom_gains_nothing_from_being_split_into_two_alike():
    space = atom_space((64,))
    one = Atoms(np.array([PEAK]), np.array([[30.4, 1.0]]))
    y = 10 * BLUR @ space.samples(one)[0] + np.random.default_rng(0).standard_normal(64)
    model = Whitened(space, BLUR, y, np.full(3, 1e3))
    single, double = (Search(model, x, 2) for x in (one, Atoms.joined(one, one)))
    assert double.log_evidence < single.log_evidence - 2
    assert len(Slot(model, double.current, 0).better(may_split=False)[0].kinds) == 0


@pytest.mark.parametrize("seed", range(5))
def test_the_projection_is_the_nearest_nonnegative_vector(seed):
    rng = np.random.default_rng(seed)
    factor, f = np.linalg.cholesky(np.cov(rng.standard_normal((12, 30)))), rng.standard_normal(12)
    inverse = np.linalg.inv(factor)
    expected, distance = nnls(inverse, inverse @ f)
    found, squared = Projection(factor)(f)
    np.testing.assert_allclose(found, expected, atol=2e-3)
    assert squared == pytest.approx(distance**2, rel=1e-2)


def test_the_band_of_a_mixture_lies_at_its_quantiles():
    parts = [
        Component(np.log([w]), np.array([[x]]), np.array([[sd]]))
        for w, x, sd in ((9, 0, 1), (1, 5, 2))
    ]
    mixture = Mixture.of(parts)
    edges = np.ravel(mixture.band(mixture.estimate))
    below = 0.9 * stats.norm.cdf(edges) + 0.1 * stats.norm.cdf(edges, 5, 2)
    assert below == pytest.approx([0.025, 0.975], abs=1e-4)
