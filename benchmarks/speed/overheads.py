"""What the language costs beside the method: evaluating, binding again, and starting up."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import modeler
from backends.arrays import Array
from benchmarks.speed import instances, solvers
from benchmarks.speed.timing import ACCURACY, TOLERANCES, error_of, fastest

_SMALL_MODEL = Path(__file__).parent / "models" / "small.opt"


def _chain(x: Array) -> tuple[float, Array]:
    valley, shortfall = x[1:] - x[:-1] ** 2, 1 - x[:-1]
    gradient = np.zeros_like(x)
    gradient[1:] = 200 * valley
    gradient[:-1] -= 400 * valley * x[:-1] + 2 * shortfall
    return 100 * (valley @ valley) + shortfall @ shortfall, gradient


def _evaluation(spelling: str, size: int = 100_000) -> tuple[float, float]:
    problem = modeler.parse(instances.model_text(f"chain_{spelling}")).bind({"n": size})
    point = {"x": np.random.default_rng(0).standard_normal(size)}

    def ours() -> tuple[float, Any]:
        return problem.value(point), problem.gradient(point)["x"]

    for mine, theirs in zip(ours(), _chain(point["x"]), strict=True):
        np.testing.assert_allclose(mine, np.asarray(theirs), rtol=1e-9, atol=1e-9)
    return fastest(ours, most=300), fastest(partial(_chain, point["x"]), most=300)


def _frontier(assets: int = 500) -> tuple[float, float]:
    import cvxpy

    gammas = np.geomspace(1, 200, 50)
    points = [instances.portfolio(assets, gamma) for gamma in gammas]
    optima = [point.value(solvers.ours(point)(1e-9)) for point in points]
    data = {name: points[0].data[name] for name in ("mu", "Sigma")}

    def ours(tol: float) -> list[Array]:
        table = modeler.sweep(instances.model_text("portfolio"), {"gamma": gammas}, data, tol=tol)
        return [result["x"] for result in table.results]

    def theirs(solver: str, tol: float) -> list[Array]:
        gamma, answers = cvxpy.Parameter(nonneg=True), []
        problem, x = solvers.cvxpy_problem("portfolio", data | {"gamma": gamma})
        for gamma.value in gammas:
            problem.solve(warm_start=True, **solvers.cvxpy_settings(solver, tol))
            answers.append(x.value)
        return answers

    def seconds(run: Any) -> float:
        for tol in TOLERANCES[2:]:
            if max(map(error_of, points, run(tol), optima)) <= ACCURACY:
                return fastest(partial(run, tol))
        return np.inf

    return seconds(ours), min(seconds(partial(theirs, solver)) for solver in ("OSQP", "CLARABEL", "SCS"))


def _start_up() -> tuple[float, float]:
    def seconds(*arguments: str) -> float:
        command = [sys.executable, *arguments]
        return fastest(partial(subprocess.run, command, check=True, capture_output=True), budget=10)

    return seconds("-m", "modeler", "solve", str(_SMALL_MODEL)), seconds("-c", "import cvxpy")


def overheads() -> Iterator[str]:
    yield "| Task | Modeler | Peer | Modeler over peer |"
    yield "| --- | --- | --- | --- |"
    for task, measure, peer in (
        ("value and gradient, sliced", partial(_evaluation, "sliced"), "NumPy"),
        ("value and gradient, indexed", partial(_evaluation, "indexed"), "NumPy"),
        ("50-point frontier, 500 assets", _frontier, "CVXPY with a Parameter"),
        ("a whole `modeler solve`", _start_up, "`import cvxpy`"),
    ):
        mine, theirs = measure()
        yield f"| {task} | {mine:.3g} s | {peer} {theirs:.3g} s | {mine / theirs:.2g} |"
