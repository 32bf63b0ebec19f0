from dataclasses import replace

import pytest
from in_memory import run_study

from noisyop.study.config import validate_config
from noisyop.study.resolve import resolve_studies


@pytest.fixture(scope="session")
def summary_with():
    """One real summary, from which others are made by changing its study and its verdict."""
    study = {"operator": {"name": "convolution", "t": 1}, "signal": {"name": "dense", "s": 1}}
    config = {"studies": {"a": study | {"methods": ["linear"], "max_level": 8}}}
    base = run_study(resolve_studies(validate_config(config))[0])

    def changed(name, label="linear", expect=(), description="", noise=None, **verdict):
        method = replace(base.study.methods["linear"], expect=expect or None)
        own = {"name": name, "family": name.partition(".")[0], "description": description}
        methods = {label: replace(method, noise=noise or method.noise)}
        row = replace(base.rates[0], **{"verdict": "match", "limit": 0.4} | verdict)
        met = row.verdict in expect or ("not_slower" in expect and row.not_slower)
        row = replace(row, expected=" or ".join(expect), as_expected=met if expect else None)
        tables = {"rates": [row], "risk": base.risk, "hypotheses": base.hypotheses}
        renamed = {
            key: [replace(each, study=name, method=label) for each in rows]
            for key, rows in tables.items()
        }
        return replace(base, study=replace(base.study, methods=methods, **own), **renamed)

    return changed


@pytest.fixture(scope="session")
def summaries(summary_with):
    slow = {"verdict": "slower", "not_slower": False, "limit": 0.1}
    return [
        summary_with("a_control", expect=("slower",), **slow),
        summary_with("b_dense", expect=("match",), description="<b>bold</b> & {{ 7 * 7 }}"),
        summary_with("c_sparse", p=1, limit=0.4042, unmet="restriction (5.4)"),
        summary_with("d_delta", noise=((1e-2, 0), (1e-3, 0)), verdict="faster"),
        summary_with("e_auto", expect=("not_slower",), verdict="inconclusive", not_slower=True),
        summary_with("f--none", theory=None, verdict="inconclusive", not_slower=False, limit=None),
        summary_with("y_passing_control", expect=("slower",)),
        summary_with(f"z.{'W_' * 24}.{'x' * 48}", label="M--" * 16, oracle=True, **slow),
    ]
