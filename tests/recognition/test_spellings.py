"""Each spelling of a set gets the set's name, and projects as CVXPY does."""

import warnings
from functools import cache

import cvxpy as cp
import numpy as np
import pytest

from backends.sets.base import Cost
from tests.recognition.spellings import SETS, N, bound

SPELLINGS = [
    pytest.param(row, spelling, id=spelling)
    for row, (*_, spellings) in enumerate(SETS)
    for spelling in spellings.split(" | ")
]


@cache
def reference(row):
    _, _, twin, spellings = SETS[row]
    shape = (N, N) if "X" in spellings else (N,)
    target, point = 2 * np.random.default_rng(row).normal(size=shape), cp.Variable(shape)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem = cp.Problem(cp.Minimize(cp.sum_squares(point - target)), twin(point))
        problem.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return target, point, problem.value, problem.constraints


@pytest.mark.parametrize(("row", "spelling"), SPELLINGS)
def test_name_and_projection(row, spelling):
    names, spared, *_ = SETS[row]
    problem, (target, point, least, conditions) = bound(spelling), reference(row)
    assert problem.explain().sets == names.split()
    if spared:
        assert problem._prepared.feasible_set.region().cost < Cost.SOLVER
    name = "X" if target.ndim == 2 else "x"
    # CVXPY's point is good to the root of its tolerance only, so compare what defines a projection.
    point.value = problem.project({name: target})[name]
    assert max((np.max(condition.violation()) for condition in conditions), default=0) <= 1e-7
    assert np.sum((point.value - target) ** 2) == pytest.approx(least, rel=1e-8, abs=1e-9)
