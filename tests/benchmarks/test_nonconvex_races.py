"""The benchmark's check can fail, and its peers get the same problems."""

import numpy as np
import pytest

from benchmarks.nonconvex import large
from benchmarks.nonconvex.collection import PROBLEMS
from benchmarks.nonconvex.solvers import SOLVERS


def test_only_a_feasible_point_with_the_published_value_counts():
    problem = PROBLEMS["hs7"]
    assert problem.is_solved_by(np.array([0, 3**0.5]))
    assert not problem.is_solved_by(np.array([0, 1.74])) and not problem.is_solved_by(np.array([1.0, 0]))


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_solves_problem_71(solver):
    pytest.importorskip("casadi")
    assert PROBLEMS["hs71"].is_solved_by(SOLVERS[solver](PROBLEMS["hs71"])(1e-10))


@pytest.mark.parametrize("name", large.SIZES)
def test_ipopt_agrees_on_the_large_models(name):
    pytest.importorskip("casadi")
    assert large.ours(name, 60, 60).value == pytest.approx(large.ipopt(name, 60, 60).value)
