"""A small solve runs on one BLAS thread, and leaves the caller's setting as it was."""

import numpy as np
import pytest
import scipy.linalg  # noqa: F401  (so that its BLAS is among those found)
from threadpoolctl import threadpool_info, threadpool_limits

import modeler
from backends.threads import _libraries, threads_for

FIT = "param A[m, n]\nvar x[n]\nminimize sumsq(A @ x - 1)\nsubject to x in simplex"


def most_threads():
    """Some packages bring a BLAS that is built for one thread."""
    return max((library.num_threads for library in _libraries(True).lib_controllers), default=0)


@pytest.fixture
def two_threads():
    with threadpool_limits(2, "blas"):
        if most_threads() != 2:
            pytest.skip(f"no BLAS here takes two threads: {threadpool_info()}")
        yield


@pytest.mark.parametrize(("rows", "threads"), [(100, 1), (60_000, 2)])
def test_only_a_small_model_is_held_to_one_thread(two_threads, rows, threads):
    seen = set()
    data = {"A": np.random.default_rng(0).normal(size=(rows, 20))}
    assert modeler.solve(FIT, data, callback=lambda _: seen.add(most_threads())).success
    assert seen == {threads} and most_threads() == 2


def test_solves_that_overlap_or_fail_restore_the_setting(two_threads):
    first, second = threads_for(1000), threads_for(1000)
    first.__enter__()
    with pytest.raises(KeyError), second:
        first.__exit__(None, None, None)
        assert most_threads() == 1
        raise KeyError
    assert most_threads() == 2
