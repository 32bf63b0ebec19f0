import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from threadpoolctl import threadpool_info, threadpool_limits

import noisyop
from noisyop.linalg import threads
from noisyop.linalg.threads import PARALLEL_ORDER, limit_blas_threads


def counts_in_use():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with limit_blas_threads():  # loads every pool
        pass
    with threadpool_limits(2, user_api="blas"):
        yield


def test_small_work_gets_one_thread_and_an_error_restores_the_callers():
    with pytest.raises(KeyError, match=r"\{1\}"), limit_blas_threads(100):
        raise KeyError(counts_in_use())
    assert counts_in_use() == {2}


def test_large_work_leaves_one_pool_its_threads():
    with limit_blas_threads(PARALLEL_ORDER):
        counts = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        assert counts.count(2) == 1
    assert counts_in_use() == {2}


def test_overlapping_callers_leave_the_setting_as_they_found_it():
    first, second = limit_blas_threads(), limit_blas_threads()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert counts_in_use() == {1}
    second.__exit__(None, None, None)
    assert counts_in_use() == {2}


def test_an_image_gets_the_same_answer_on_one_core_and_on_two(monkeypatch):
    rng, kernel = np.random.default_rng(0), gaussian_filter(np.pad([[1.0]], 4), 1.0)
    g = gaussian_filter(np.kron(rng.random((5, 5)), np.ones((8, 8))), 1.0)
    g += 0.01 * rng.standard_normal(g.shape)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 0)
    answers = []
    for cores in (1, 2):
        monkeypatch.setattr(threads, "_cores", lambda cores=cores: cores)
        result = noisyop.solve(kernel, g, 0, kernel="centred")
        answers.append([result.f, result.sd])
    np.testing.assert_array_equal(*answers)


def test_an_error_on_the_other_core_reaches_the_caller(monkeypatch):
    monkeypatch.setattr(threads, "_cores", lambda: 2)
    with pytest.raises(ZeroDivisionError):
        threads.side_by_side(lambda: 1, lambda: 1 / 0, 10**9)


def test_work_goes_on_in_a_thread_that_outlives_the_main_one():
    program = """
import threading
from noisyop.linalg.threads import side_by_side
def late():
    threading.main_thread().join()
    print(side_by_side(lambda: 1, lambda: 2, 10**9))
threading.Thread(target=late).start()
"""
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed == "(1, 2)\n"
