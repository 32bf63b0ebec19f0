"""Operators on the interval, and what their edges do to Nonlinear I."""

import numpy as np
import pytest
from toy_problems import built_in, relative_error

from noisyop import Basis, Observation, solve
from noisyop.estimators.nonlinear1 import nonlinear1
from noisyop.operators.diagnostics import diagnose
from noisyop.study.config import validate_config
from noisyop.study.resolve import resolve_studies

BASIS = Basis((256,), "interval4")


@pytest.mark.parametrize(
    ("name", "parameters", "t", "rough"),
    [
        ("abel", {"beta": 0.3}, 0.7, False),
        ("abel", {"beta": 0.7}, 0.3, False),
        ("brownian", {}, 2, True),
    ],
)
def test_the_papers_operators_meet_its_assumption(name, parameters, t, rough):
    found = diagnose(built_in("operator", name)(BASIS, **parameters))
    assert not found.violations
    assert found.measured_t == pytest.approx(t, abs=0.1)
    assert found.rough_inverse == rough


def test_span_keeps_the_noise_of_the_edges_from_growing_with_j1():
    K = built_in("operator", "brownian")(BASIS).block(8)
    noise = Observation(K, np.random.default_rng(0).standard_normal(256), 0, 1, BASIS)

    def size(**tuning):
        estimate = nonlinear1(noise, form="theorem", j0=2, kappa=1e30, t=2, **tuning)
        return np.linalg.norm(estimate.coefficients)

    assert size(level=8) > 10 * size(level=4) == 10 * size(level=8, span=2)


@pytest.mark.parametrize(("operator", "span"), [("abel", None), ("brownian", 2)])
def test_a_plan_takes_the_interval_and_keeps_the_theorems_level_where_it_can(operator, span):
    study = {"operator": operator, "signal": {"name": "dense", "s": 1}, "methods": ["nonlinear1"]}
    (planned,) = resolve_studies(validate_config({"studies": {"a": study}}))
    assert planned.wavelet == "interval4"
    assert planned.methods["nonlinear1"].parameters["span"] == span


@pytest.mark.parametrize("method", ["linear", "nonlinear1"])
def test_solve_gains_from_the_interval_when_the_ends_differ(method):
    rng, f = np.random.default_rng(0), np.exp(np.linspace(0, 1, 100))
    K = np.tri(100) / 100
    g = K @ f + 1e-3 * rng.standard_normal(100)
    errors = [
        relative_error(solve(K, g, delta=0, epsilon=1e-3, method=method, wavelet=name).f, f)
        for name in ("db8", "interval4")
    ]
    assert errors[1] < errors[0] / 5
