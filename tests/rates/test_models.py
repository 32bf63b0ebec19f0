"""Studies of a user's model, under other losses and claims, in memory."""

from pathlib import Path

import known_models
import numpy as np
import pytest
from in_memory import run_config

from noisyop import InputError
from noisyop.problems.models import TrueFunction
from noisyop.problems.operators import radon
from noisyop.wavelets.basis import Basis

FILE = Path(known_models.__file__)
OWN = """
import numpy as np
def raises(f, n, rng): raise KeyError("x")
def ignores_rng(f, n): return f(np.linspace(0, 1, 4096))
def own_rng(f, n, rng): return np.random.rand(4096)
def two_arrays(f, n, rng): return rng.random(n), rng.random(n)
def mean(x, y, grid): return np.full(len(grid), y.mean())
def constant(x): return np.ones_like(x)
def observed(f, n, rng): return (x := rng.random(n)), f(x) + rng.standard_normal(n)
def with_band(x, y, n, grid): return mean(x, y, grid), np.full(len(grid), n**-0.5)
def l1(estimate, truth): return np.abs(estimate - truth).mean()
def root_n(n): return n**-0.5
def log_log(n): return np.log(np.log(n)) ** -0.1
def flat(y, grid): return 0 * grid
"""


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return f"{tmp_path}/own.py:"


def series(growth, **keys):
    return {"name": f"{FILE}:series", "growth": growth, "c": 0.7} | keys


def summary(methods, s=1, **keys):
    study = {
        "model": f"{FILE}:white_noise",
        "signal": {"name": "least_favourable", "s": s},
        "t": 0,
        "methods": methods,
        "budget": 1e4,  # so that the plan does not depend on how busy the machine is
    }
    return run_config({"studies": {"a": study | keys}})[0]


@pytest.mark.parametrize(("loss", "s", "order"), [("l2", 1, 0), ("sobolev", 2, 1)])
def test_a_series_estimator_has_stones_rate_and_a_mistuned_one_its_own(loss, s, order):
    best = 1 / (s + 0.5)
    right, wrong = summary({"a": series(best), "b": series(0.7 * best)}, s, loss=loss).rates
    assert right.theory == pytest.approx((s - order) * best)
    assert (right.verdict, wrong.verdict) == ("match", "slower")
    assert wrong.limit == pytest.approx(0.7 * right.theory, abs=0.015)


@pytest.mark.parametrize("loss", ["sup", {"name": "point", "at": 0.3}])
def test_a_loss_on_values_brings_a_cusp_and_finds_a_slow_bias(loss):
    found = summary({"m": series(0.55)}, 0.8, loss=loss, replicates=32)
    assert found.study.signal.name == "cusp"
    assert found.rates[0].theory == pytest.approx(0.8 / 1.3)
    assert found.rates[0].verdict == "slower"


def test_the_mean_of_a_sample_has_its_known_risk_and_coverage(own):
    keys = {"model": own + "observed", "signal": own + "constant", "samples": [100, 10_000]}
    risk = summary({"m": {"name": own + "with_band"}}, replicates=400, resolution=5, **keys).risk
    for row in risk:
        assert abs(row.rmse - row.samples**-0.5) < 4 * row.rmse_se
        assert row.coverage == pytest.approx(0.95, abs=0.04)
        assert row.band_width == pytest.approx(2 * 1.96 * row.samples**-0.5, rel=1e-4)


def test_a_loss_and_a_claim_may_both_be_functions(own):
    keys = {"model": own + "observed", "signal": own + "constant", "loss": own + "l1"}
    methods = {"m": {"name": own + "mean", "claim": own + "root_n"}, "n": {"name": own + "mean"}}
    claimed, silent = summary(methods, max_samples=1e4, resolution=5, replicates=64, **keys).rates
    assert claimed.theory == 1
    assert claimed.slope == pytest.approx(1, abs=0.15)
    assert claimed.verdict in ("match", "inconclusive")
    assert (silent.theory, silent.obstacle) == (None, "no_claim")


def test_a_claim_that_hardly_falls_cannot_be_told_from_no_rate(own):
    method = {"name": own + "flat", "claim": own + "log_log"}
    keys = {"model": f"{FILE}:histogram", "signal": {"name": "density", "s": 1}}
    assert summary({"m": method}, max_samples=1e5, **keys).rates[0].verdict == "inconclusive"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("raises", "in the model, it raised KeyError"),
        ("ignores_rng", "it ignores rng"),
        ("own_rng", "other data from the same rng"),
        ("two_arrays", "methods.m"),
    ],
)
def test_a_faulty_model_is_refused_before_the_study(own, model, message):
    with pytest.raises(InputError, match=message):
        summary({"m": {"name": own + "flat"}}, model=own + model)


def test_a_sample_follows_its_density():
    x = (np.arange(64) + 0.5) / 64
    sample = TrueFunction(2 * x).sample(100_000, np.random.default_rng(0))
    assert np.quantile(sample, [0.25, 0.5, 0.75]) ** 2 == pytest.approx([0.25, 0.5, 0.75], abs=0.01)


@pytest.mark.parametrize(("power", "verdict"), [(1.0, "match"), (0.4, "slower")])
def test_the_heat_equation_has_a_logarithmic_rate(power, verdict):
    method = {"name": f"{FILE}:heat_cut_off", "power": power, "share": 0.5}
    keys = {"model": "white_noise", "t": None, "operator": "heat", "vary": "epsilon"}
    (row,) = summary({"m": method}, replicates=8, **keys).rates
    assert (row.theory, row.verdict) == (1, verdict)
    assert row.limit_low < power < row.limit_high


def test_the_singular_values_of_tomography_fall_with_the_degree_one_half():
    whole = radon(Basis.dyadic(4, 2, "interval2")).parts["whole"]
    ranks = np.arange(8, 160)
    scaled = np.linalg.svd(whole, compute_uv=False)[ranks - 1] * ranks**0.25
    # A frequency w has the gain 1 / sqrt(pi w), and pi w^2 frequencies lie below it.
    assert scaled == pytest.approx(np.pi**-0.25, rel=0.05)
