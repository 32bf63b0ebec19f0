"""The worst case over a Besov ball."""

import numpy as np
import pytest
from in_memory import run_config
from project import ROOT

from noisyop.linalg import dense
from noisyop.problems.signals import ball_members
from noisyop.wavelets.basis import Basis

CONVOLUTION = {"name": "convolution", "t": 1}


def summary(signal, methods, **keys):
    study = {"operator": CONVOLUTION, "signal": signal, "methods": methods}
    return run_config({"studies": {"ball": study | keys}})[0]


@pytest.mark.parametrize(("s", "p", "d"), [(1, 2, 1), (1.5, 1, 1), (2, 1.5, 2)])
def test_every_member_lies_in_the_ball_and_near_its_edge(s, p, d):
    basis = Basis.dyadic(8 // d, d)
    for _, f in ball_members(basis, basis.depth, s=s, p=p, amplitude=3):
        norms = np.bincount(basis.levels, np.abs(f) ** p) ** (1 / p)
        radius = np.max(norms * 2 ** (np.arange(len(norms)) * (s + d / 2 - d / p)))
        assert 1.5 - 1e-9 <= radius <= 3 + 1e-9


def test_the_risk_is_that_of_the_worst_signal_on_the_same_draws():
    keys = {"noise": [1e-3, 1e-4], "replicates": 4}
    methods = {"linear": {"level": 3}}
    worst = summary({"name": "ball", "s": 1.5, "p": 1}, methods, **keys).risk
    alone = summary({"name": "sparse", "s": 1.5, "p": 1}, methods, **keys).risk
    assert [row.signal for row in worst] == ["sparse", "sparse"]
    for column in ("rmse", "bias_squared"):
        assert [getattr(x, column) for x in worst] == pytest.approx(
            [getattr(x, column) for x in alone]
        )


def test_a_rule_that_trusts_regular_decay_fails_on_the_ball():
    methods = {"trusting": {"name": f"{ROOT}/configs/controls.py:first_quiet_level"}}
    found = summary({"name": "ball", "s": 1}, methods, max_level=8, replicates=8)
    assert found.rates[0].verdict == "slower"
    assert "on level" in found.risk[-1].signal


def test_a_threshold_above_the_whole_signal_is_outside_the_theorem():
    methods = {"nonlinear1": {"kappa": 1e30}, "nonlinear2": {"kappa_data": 1e30}}
    for row in summary({"name": "dense", "s": 1}, methods, max_level=8, replicates=2).rates:
        assert "size of kappa" in row.unmet


def test_the_members_share_a_factorization(monkeypatch):
    factorize, calls = dense.lapack.dgetrf, []
    monkeypatch.setattr(dense.lapack, "dgetrf", lambda x: calls.append(x) or factorize(x))
    summary({"name": "ball", "s": 1}, {"linear": {"level": 3}}, noise=[1e-3], replicates=2)
    assert len(calls) == 5 + 2  # the draws of the search, and the replicates
