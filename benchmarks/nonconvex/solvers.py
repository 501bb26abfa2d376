"""Each solver, made ready for one problem. Peers get exact derivatives, built by CasADi off the clock."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import modeler
from backends.arrays import Array
from benchmarks.nonconvex.problems import Problem

# From a tolerance to a point; `None` if the solver does not claim success.
Run = Callable[[float], Array | None]

_MOST_ITERATIONS = 1000


def _answer(result: modeler.Result) -> Array | None:
    return result["x"] if result.success else None


def ours(problem: Problem, with_start: bool = True) -> Run:
    """From the model's text."""
    text = problem.text(with_start)
    return lambda tol: _answer(modeler.solve(text, tol=tol, time_limit=20))


def ours_bound(problem: Problem) -> Run:
    """From a model that is parsed and bound, as the peers' derivatives are compiled."""
    bound = modeler.parse(problem.text()).bind()
    return lambda tol: _answer(bound.solve(tol=tol, time_limit=20))


def _symbolic(problem: Problem) -> tuple[Any, Any, Any, Array]:
    """The unknowns, the objective, the rows, and their upper limits. The lower ones are zero."""
    import casadi

    x = casadi.SX.sym("x", problem.start.size)
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of NumPy's functions on symbols
        objective, zero, positive = problem.formulas(*casadi.vertsplit(x))
    limits = np.repeat([0, np.inf], [len(zero), len(positive)])
    return x, casadi.SX(objective), casadi.vertcat(*zero, *positive), limits


def ipopt_solver(program: dict[str, Any], **chosen: float) -> Any:
    import casadi

    options: dict[str, Any] = {**chosen, "print_level": 0, "sb": "yes", "max_iter": _MOST_ITERATIONS}
    return casadi.nlpsol(
        "ipopt", "ipopt", program, {"ipopt": options, "print_time": False, "show_eval_warnings": False}
    )


def ipopt(problem: Problem) -> Run:
    x, objective, rows, limits = _symbolic(problem)
    solvers: dict[float, Any] = {}

    def run(tol: float) -> Array | None:
        if tol not in solvers:
            solvers[tol] = ipopt_solver({"x": x, "f": objective, "g": rows}, tol=tol)
        found = solvers[tol](x0=problem.start, lbx=problem.lower, ubx=problem.upper, lbg=0, ubg=limits)
        return found["x"].full().ravel() if solvers[tol].stats()["success"] else None

    return run


def _compiled(inputs: list[Any], output: Any, is_matrix: bool = False) -> Callable[..., Array]:
    """Through buffers, as a plain call of a CasADi function takes longer than these formulas."""
    import casadi

    compiled: Any = casadi.Function("f", inputs, [casadi.densify(output.T)])
    buffer, call = compiled.buffer()
    arguments, result = [np.zeros(each.numel()) for each in inputs], np.zeros(output.numel())
    for index, argument in enumerate(arguments):
        buffer.set_arg(index, argument.data)
    buffer.set_res(0, result.data)

    def function(*values: Array, _kept: Any = buffer) -> Array:
        for argument, value in zip(arguments, values, strict=True):
            argument[:] = value
        call()
        return result.reshape(output.shape if is_matrix else -1).copy()

    return function


def _scipy(method: str, problem: Problem) -> Run:
    import casadi
    from scipy import optimize

    x, objective, rows, limits = _symbolic(problem)
    value, gradient = _compiled([x], objective), _compiled([x], casadi.gradient(objective, x))
    constraints: list[Any] = []
    for kind, limit in (("eq", 0), ("ineq", np.inf)):
        if chosen := np.flatnonzero(limits == limit).tolist():
            part, y = rows[chosen], casadi.SX.sym("y", len(chosen))
            values, jacobian = _compiled([x], part), _compiled([x], casadi.jacobian(part, x), True)
            hessian = _compiled([x, y], casadi.hessian(casadi.dot(y, part), x)[0], True)
            constraints.append(
                {"type": kind, "fun": values, "jac": jacobian}
                if method == "SLSQP"
                else optimize.NonlinearConstraint(values, 0, limit, jacobian, hessian)
            )
    second = None if method == "SLSQP" else _compiled([x], casadi.hessian(objective, x)[0], True)
    is_bounded = np.isfinite([problem.lower, problem.upper]).any()

    def run(tol: float) -> Array | None:
        with warnings.catch_warnings(action="ignore"):
            try:
                found = optimize.minimize(
                    lambda point: value(point)[0],
                    problem.start,
                    method=method,
                    jac=gradient,
                    hess=second,
                    bounds=optimize.Bounds(problem.lower, problem.upper) if is_bounded else None,
                    constraints=constraints,
                    tol=tol,
                    options={"maxiter": _MOST_ITERATIONS},
                )
            except ValueError:  # it has left the domain of a function
                return None
        return found.x if found.success else None

    return run


SOLVERS: dict[str, Callable[[Problem], Run]] = {
    "Modeler, from text": ours,
    "Modeler, bound": ours_bound,
    "SLSQP": partial(_scipy, "SLSQP"),
    "trust-constr": partial(_scipy, "trust-constr"),
    "IPOPT": ipopt,
}
