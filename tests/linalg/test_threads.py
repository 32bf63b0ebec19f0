import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from noisyop.linalg.dense import PARALLEL_ORDER, limit_blas_threads


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with limit_blas_threads():  # loads every pool
        pass
    with threadpool_limits(2, user_api="blas"):
        yield


def test_small_work_gets_one_thread_and_an_error_restores_the_callers():
    with pytest.raises(KeyError, match=r"\{1\}"), limit_blas_threads(100):
        raise KeyError(threads())
    assert threads() == {2}


def test_large_work_leaves_one_pool_its_threads():
    with limit_blas_threads(PARALLEL_ORDER):
        counts = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        assert counts.count(2) == 1
    assert threads() == {2}


def test_overlapping_callers_leave_the_setting_as_they_found_it():
    first, second = limit_blas_threads(), limit_blas_threads()
    first.__enter__(), second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == {1}
    second.__exit__(None, None, None)
    assert threads() == {2}
