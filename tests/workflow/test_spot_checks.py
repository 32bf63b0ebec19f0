"""Cached estimates are served only while the user's function still gives them."""

import sqlite3
import sys

import numpy as np
import pytest
from project import TABLES

import noisyop

METHODS = """
import os, random, sqlite3
import numpy as np

def reads(observation):
    (gain,) = sqlite3.connect("gains" + ".db").execute("select * from gains").fetchone()
    return gain * float(os.environ.get("GAIN", 1)) * observation.g[:8]

def draws(observation):
    shake = np.random.rand() + np.random.default_rng().random() + random.random()
    return shake * observation.g[:8]
"""


@pytest.mark.slow
def test_a_change_that_no_record_shows_is_found_and_named(project):
    (project / "mine.py").write_text(METHODS)
    project.configure(methods={x: {"name": f"mine.py:{x}"} for x in ("reads", "draws")})
    database = sqlite3.connect(project / "gains.db", isolation_level=None)
    database.execute("create table gains as select 1.0")
    assert project.snakemake(TABLES).computed == 16
    first = project.tables()["risk.csv"]

    database.execute('update gains set "1.0" = 2')
    database.close()
    run = project.snakemake(TABLES)
    assert run.computed == 8  # the random method stays cached
    assert "reads gives other results" in run.text
    assert project.tables()["risk.csv"] != first

    project.environment["GAIN"] = "0.5"  # which undoes the change, so the first results hold again
    assert project.snakemake(TABLES).computed == 0
    assert project.tables()["risk.csv"] == first


@pytest.mark.slow
def test_a_callable_that_a_job_would_see_otherwise_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "gain_helper.py").write_text("GAIN = 1.0")

    def ridge(K, g, epsilon):
        import gain_helper

        return gain_helper.GAIN * np.linalg.solve(K.T @ K + epsilon * np.eye(len(g)), K.T @ g)

    small = {"s": 1, "t": 1, "max_level": 5, "replicates": 4, "budget": 0}
    first = noisyop.verify(ridge, **small).risk
    assert noisyop.verify(ridge, force=True, **small).risk.rmse.equals(first.rmse)
    monkeypatch.setattr(sys.modules["gain_helper"], "GAIN", 2.0)
    with pytest.raises(noisyop.InputError, match="other results in a job"):
        noisyop.verify(ridge, **small)
