"""Modeler and CVXPY, each from arrays in memory to an answer."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np

import modeler
from backends.arrays import Array
from benchmarks.programs.instances import Program
from benchmarks.speed.solvers import cvxpy_settings

PEERS = ("HiGHS", "Clarabel", "OSQP", "SCS")
_PATIENT = 10_000_000  # iterations; only the tolerance or the time is meant to stop a peer
_MODEL = """
param q[n], r, A[m, n], l[m], u[m]{}
var x[n]
minimize {}q' @ x + r
subject to
  l <= A @ x <= u
"""


class Answer(NamedTuple):
    status: str
    point: Array | None = None  # only of a solve that claims success


def ours(program: Program, tol: float, seconds: float) -> Answer:
    data = {"q": program.q, "r": program.r, "A": program.A, "l": program.lower, "u": program.upper}
    text = _MODEL.format("", "")
    if program.P is not None:
        text, data = _MODEL.format(", P[n, n]", "x' @ P @ x / 2 + "), data | {"P": program.P}
    try:
        result = modeler.solve(text, data, tol=tol, time_limit=seconds)
    except modeler.ModelError:
        return Answer("refused")
    return Answer("optimal", result["x"]) if result.success else Answer(result.status)


def _in_cvxpy(program: Program) -> tuple[Any, Any]:
    """As an expert would write it: bounds as bounds, equations as equations, and no proof of convexity."""
    import cvxpy as cp

    A, lower, upper = program.A, program.lower, program.upper
    size, bounds = A.shape[1], None
    tail = A[-size:]
    if A.shape[0] >= size and tail.nnz == size and (tail.diagonal() == 1).all():
        bounds = [lower[-size:], upper[-size:]]
        A, lower, upper = A[:-size], lower[:-size], upper[:-size]
    x = cp.Variable(size, bounds=bounds)
    equal = lower == upper
    below, above = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    constraints = [A[equal] @ x == upper[equal]] if equal.any() else []
    constraints += [A[below] @ x >= lower[below]] if below.any() else []
    constraints += [A[above] @ x <= upper[above]] if above.any() else []
    objective = program.q @ x
    if program.P is not None:
        objective += cp.quad_form(x, cp.psd_wrap(program.P)) / 2
    return cp.Problem(cp.Minimize(objective), constraints), x


def peer(name: str, program: Program, tol: float, seconds: float) -> Answer:
    import cvxpy as cp

    limits = {
        "HiGHS": {"time_limit": seconds},
        "Clarabel": {"time_limit": seconds},
        "OSQP": {"time_limit": seconds, "max_iter": _PATIENT},
        "SCS": {"time_limit_secs": seconds, "max_iters": _PATIENT},
    }
    problem, x = _in_cvxpy(program)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of inaccuracy, which is checked here anyway
        try:
            problem.solve(**cvxpy_settings(name.upper(), tol), **limits[name])
        except cp.SolverError:
            return Answer("failed")
    status = problem.status.removesuffix("_inaccurate")
    return Answer(status, x.value if status == "optimal" else None)
