"""Modeler and its peers. Each takes an instance, does its imports, and gives a function of a tolerance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
import scipy.special

import modeler
from backends.arrays import Array
from benchmarks.speed.instances import Instance, model_text, torsion_energy

Run = Callable[[float], Array]

_PATIENT = 200_000  # iterations; only the tolerance is meant to stop a peer


def ours(instance: Instance, **options: Any) -> Run:
    text = model_text(instance.model)
    return lambda tol: modeler.solve(text, instance.data, tol=tol, **options)[instance.unknown]


def copt_logistic(instance: Instance, accelerated: bool) -> Run:
    import copt

    X, y, radius = (instance.data[name] for name in ("X", "y", "R"))

    def loss(x: Array) -> tuple[float, Array]:
        margins = -y * (X @ x)
        value = np.mean(np.maximum(margins, 0) + np.log1p(np.exp(-np.abs(margins))))
        return value, X.T @ (-y * scipy.special.expit(margins)) / len(y)

    project = copt.constraint.L1Ball(radius).prox
    return lambda tol: (
        copt.minimize_proximal_gradient(
            loss, np.zeros(X.shape[1]), project, jac=True, tol=tol, max_iter=_PATIENT, accelerated=accelerated
        ).x
    )


def jaxopt_logistic(instance: Instance) -> Run:
    """Compiled once for each tolerance; the fastest repeat leaves that time out."""
    import jax
    import jaxopt
    from jax.experimental.sparse import BCSR

    jax.config.update("jax_enable_x64", True)
    X, y, radius = (instance.data[name] for name in ("X", "y", "R"))
    arrays = BCSR.from_scipy_sparse(X), BCSR.from_scipy_sparse(X.T.tocsr()), jax.numpy.asarray(y)

    def loss(x: Any, rows: Any, columns: Any, labels: Any) -> tuple[Any, Any]:
        margins = -labels * (rows @ x)
        return jax.nn.softplus(margins).mean(), columns @ (-labels * jax.nn.sigmoid(margins)) / len(labels)

    compiled: dict[float, Any] = {}

    def run(tol: float) -> Array:
        if tol not in compiled:
            project = jaxopt.projection.projection_l1_ball
            solver = jaxopt.ProjectedGradient(loss, project, value_and_grad=True, tol=tol, maxiter=_PATIENT)
            compiled[tol] = jax.jit(solver.run)
        return np.asarray(compiled[tol](np.zeros(X.shape[1]), radius, *arrays).params)

    return run


def _lbfgsb(function: Callable[[Array], tuple[float, Array]], start: Array, lower: Any, upper: Any) -> Run:
    def run(tol: float) -> Array:
        options = {"ftol": tol, "gtol": 0.0, "maxiter": _PATIENT, "maxfun": _PATIENT}
        bounds = scipy.optimize.Bounds(lower, upper)
        return scipy.optimize.minimize(
            function, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        ).x

    return run


def lbfgsb_torsion(instance: Instance) -> Run:
    D, force = instance.data["D"], instance.data["force"]

    def energy(flat: Array) -> tuple[float, Array]:
        value, gradient = torsion_energy(flat.reshape(D.shape), force)
        return value, gradient.ravel()

    run = _lbfgsb(energy, D.ravel(), -D.ravel(), D.ravel())
    return lambda tol: run(tol).reshape(D.shape)


def lbfgsb_nonnegative(instance: Instance) -> Run:
    A, b = instance.data["A"], instance.data["b"]

    def misfit(x: Array) -> tuple[float, Array]:
        residual = A @ x - b
        return residual @ residual / 2, residual @ A

    return _lbfgsb(misfit, np.zeros(A.shape[1]), 0.0, np.inf)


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
