"""Modeler and its peers. Each takes an instance, does its imports, and gives a function of a tolerance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.special

import modeler
from backends.arrays import Array
from benchmarks.speed.instances import Instance, model_text

Run = Callable[[float], Array]

Function = Callable[[Array], tuple[float, Array]]  # the value and the gradient

_PATIENT = 200_000  # iterations; only the target or the tolerance is meant to stop a peer


class _Reached(Exception):
    """Carries the point."""


def _until_target(
    instance: Instance,
    function: Function,
    minimise: Callable[[Function], Array],
    placed: Callable[[Array], Array] = np.array,
) -> Array:
    """Ends a solver at the first good enough point that it evaluates, whatever its own test says."""

    def watched(x: Array) -> tuple[float, Array]:
        value, gradient = function(x)
        if value <= instance.target and instance.violation(point := placed(x)) <= 1e-9:
            raise _Reached(point)
        return value, gradient

    try:
        return placed(minimise(watched))
    except _Reached as reached:
        return reached.args[0]


def _own_tolerance(instance: Instance, tol: float) -> float:
    return 0.0 if instance.target > -np.inf else tol


def ours(instance: Instance, **options: Any) -> Run:
    text = model_text(instance.model)
    return lambda tol: modeler.solve(text, instance.data, tol=tol, **options)[instance.unknown]


def copt_logistic(instance: Instance, accelerated: bool) -> Run:
    import copt

    X, y, radius = (instance.data[name] for name in ("X", "y", "R"))

    columns = X.T.tocsr()

    def loss(x: Array) -> tuple[float, Array]:
        margins = -y * (X @ x)
        value = np.mean(np.maximum(margins, 0) + np.log1p(np.exp(-np.abs(margins))))
        return value, columns @ (-y * scipy.special.expit(margins)) / len(y)

    def run(tol: float) -> Array:
        options = {"tol": _own_tolerance(instance, tol), "max_iter": _PATIENT, "accelerated": accelerated}
        start, project = np.zeros(X.shape[1]), copt.constraint.L1Ball(radius).prox
        return _until_target(
            instance,
            loss,
            lambda f: copt.minimize_proximal_gradient(f, start, project, jac=True, **options).x,
        )

    return run


def jaxopt_logistic(instance: Instance) -> Run:
    """The iterations that reach the target are counted beforehand. Repeats leave compiling out."""
    import jax
    import jaxopt
    from jax.experimental.sparse import BCSR

    jax.config.update("jax_enable_x64", True)
    X, y, radius = (instance.data[name] for name in ("X", "y", "R"))
    arrays = BCSR.from_scipy_sparse(X), BCSR.from_scipy_sparse(X.T.tocsr()), jax.numpy.asarray(y)

    def loss(x: Any, rows: Any, columns: Any, labels: Any) -> tuple[Any, Any]:
        margins = -labels * (rows @ x)
        return jax.nn.softplus(margins).mean(), columns @ (-labels * jax.nn.sigmoid(margins)) / len(labels)

    def solver(iterations: int) -> Any:
        project = jaxopt.projection.projection_l1_ball
        return jaxopt.ProjectedGradient(loss, project, value_and_grad=True, tol=0.0, maxiter=iterations)

    x = start = np.zeros(X.shape[1])
    stepper, count = solver(_PATIENT), 0
    state, update = stepper.init_state(start, radius, *arrays), jax.jit(stepper.update)
    while count < _PATIENT and instance.value(np.asarray(x)) > instance.target:
        (x, state), count = update(x, state, radius, *arrays), count + 1
    compiled = jax.jit(solver(count).run)
    return lambda _: np.asarray(compiled(start, radius, *arrays).params)


def _lbfgsb(
    instance: Instance, tol: float, start: Array, lower: Any, upper: Any
) -> Callable[[Function], Array]:
    options = {"ftol": _own_tolerance(instance, tol), "gtol": 0.0, "maxiter": _PATIENT, "maxfun": _PATIENT}
    bounds = scipy.optimize.Bounds(lower, upper)
    return lambda function: (
        scipy.optimize.minimize(
            function, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x
    )


def lbfgsb_torsion(instance: Instance) -> Run:
    """On the inner points alone, with the Hessian as a sparse matrix that is made off the clock."""
    room, side = instance.data["D"][1:-1, 1:-1].ravel(), len(instance.data["D"]) - 2
    middle, load = np.full(side, 2.0), instance.data["force"] / (side + 1) ** 2
    middle[[0, -1]] = 1.5
    line = scipy.sparse.diags_array([-1.0, middle, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    hessian = scipy.sparse.kronsum(line, line, format="csr").todia()

    def energy(u: Array) -> tuple[float, Array]:
        gradient = hessian @ u - load
        return (u @ gradient - load * u.sum()) / 2, gradient

    def placed(u: Array) -> Array:
        return np.pad(u.reshape(side, side), 1)

    return lambda tol: _until_target(instance, energy, _lbfgsb(instance, tol, room, -room, room), placed)


def lbfgsb_nonnegative(instance: Instance, by_gram: bool = False) -> Run:
    """The Gram matrix is formed on the clock."""
    A, b = instance.data["A"], instance.data["b"]

    def misfit(x: Array) -> tuple[float, Array]:
        residual = A @ x - b
        return residual @ residual / 2, residual @ A

    def expanded() -> Function:
        gram, pull, constant = A.T @ A, b @ A, b @ b
        return lambda x: ((x @ ((gradient := gram @ x - pull) - pull) + constant) / 2, gradient)

    return lambda tol: _until_target(
        instance, expanded() if by_gram else misfit, _lbfgsb(instance, tol, np.zeros(A.shape[1]), 0.0, np.inf)
    )


def scipy_nnls(instance: Instance) -> Run:
    return lambda _: scipy.optimize.nnls(instance.data["A"], instance.data["b"])[0]


def cvxpy_settings(solver: str, tol: float) -> dict[str, Any]:
    if solver == "CLARABEL":
        return {"solver": solver, "tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol}
    return {"solver": solver} | ({} if solver == "HIGHS" else {"eps_abs": tol, "eps_rel": tol})


def cvxpy_problem(model: str, data: dict[str, Any]) -> tuple[Any, Any]:
    """The problem and its unknown, as an expert would write them."""
    import cvxpy as cp

    if model == "portfolio":
        x = cp.Variable(len(data["mu"]))
        risk = cp.quad_form(x, cp.psd_wrap(data["Sigma"]))
        return cp.Problem(cp.Minimize(data["gamma"] / 2 * risk - data["mu"] @ x), [cp.sum(x) == 1, x >= 0]), x
    if model == "correlation":
        X = cp.Variable(data["G"].shape, PSD=True)
        return cp.Problem(cp.Minimize(cp.sum_squares(X - data["G"]) / 2), [cp.diag(X) == 1]), X
    X = cp.Variable((data["A"].shape[1],) * 2, symmetric=True)
    if model == "dominant":
        constraints = [X >= 0, cp.sum(X, axis=1) <= 2 * cp.diag(X)]
    else:
        constraints = [X >> 0, cp.trace(X) == 1]
    return cp.Problem(cp.Minimize(cp.sum_squares(data["A"] @ X - data["B"]) / 2), constraints), X


def cvxpy(instance: Instance, solver: str) -> Run:
    import cvxpy  # noqa: F401 (before the clock starts)

    def run(tol: float) -> Array:
        problem, unknown = cvxpy_problem(instance.model, instance.data)
        problem.solve(**cvxpy_settings(solver, tol))
        return np.full(unknown.shape, np.nan) if unknown.value is None else unknown.value

    return run
