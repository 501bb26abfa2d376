"""A hanging chain and a pendulum's swing-up, of any length. Each run has a process, for its peak memory."""

from __future__ import annotations

import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import modeler
from benchmarks.nonconvex.solvers import ipopt_solver

MODELS = Path(__file__).parent / "models"
SIZES = {"chain": 1000, "pendulum": 2000}


class Measured(NamedTuple):
    value: float  # NaN unless it claims success
    iterations: int
    seconds: float
    megabytes: float = 0.0


def _chain(n: int) -> tuple[dict[str, Any], dict[str, Any]]:
    import casadi

    x, y, t = casadi.SX.sym("x", n + 1), casadi.SX.sym("y", n + 1), np.linspace(0, 1, n + 1)
    # In units of a link: IPOPT's tolerance is absolute, and it does not scale rows up.
    rows = (casadi.diff(x) ** 2 + casadi.diff(y) ** 2) * (n / 2) - 2 / n
    start, free = np.append(t, 3 * t * (t - 1)), np.full(2 * n + 2, np.inf)
    free[[0, n, n + 1, -1]] = 0
    program = {"x": casadi.vertcat(x, y), "f": casadi.sum1(y) / n, "g": rows}
    return program, {"x0": start, "lbx": start - free, "ubx": start + free}


def _pendulum(n: int) -> tuple[dict[str, Any], dict[str, Any]]:
    import casadi

    angle, speed, torque = (casadi.SX.sym("x", size) for size in (n + 1, n + 1, n))
    h, start = 8 / n, np.append(np.linspace(0, np.pi, n + 1), np.zeros(2 * n + 1))
    rows = casadi.diff(angle) - h * speed[1:], casadi.diff(speed) - h * (torque - casadi.sin(angle[:-1]))
    free = np.repeat([np.inf, 0.7], [2 * n + 2, n])
    free[[0, n, n + 1, 2 * n + 1]] = 0
    program = {
        "x": casadi.vertcat(angle, speed, torque),
        "f": h * casadi.sumsqr(torque),
        "g": casadi.vertcat(*rows),
    }
    return program, {"x0": start, "lbx": start - free, "ubx": start + free}


def ours(name: str, n: int, patience: float) -> Measured:
    """From the model's file to the verified answer."""
    began = time.process_time()
    result = modeler.solve(MODELS / f"{name}.opt", data={"n": n}, time_limit=patience)
    return Measured(
        result.objective if result.success else np.nan, result.iterations, time.process_time() - began
    )


def ipopt(name: str, n: int, patience: float) -> Measured:
    """The solve alone, at IPOPT's default tolerance."""
    program, ends = {"chain": _chain, "pendulum": _pendulum}[name](n)
    # With MUMPS's default threshold for pivots, the long chain does not finish.
    solver = ipopt_solver(program, tol=1e-8, mumps_pivtol=0.0, max_wall_time=patience)
    began = time.process_time()
    value, stats = float(solver(**ends, lbg=0, ubg=0)["f"]), solver.stats()
    return Measured(value if stats["success"] else np.nan, stats["iter_count"], time.process_time() - began)


def _measured(solver: Callable[..., Measured], name: str, n: int, patience: float) -> Measured:
    solver(name, 100, patience)  # it bears the imports
    found = min(
        (solver(name, n, patience) for _ in range(3 if n <= SIZES[name] else 1)), key=lambda run: run.seconds
    )
    return found._replace(megabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def _apart(solver: Callable[..., Measured], name: str, n: int, patience: float) -> Measured:
    """One factorisation may outlast a solver's own limit, so its process has one too."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_measured, (solver, name, n, patience)).get(patience + 10)
        except multiprocessing.TimeoutError:
            return Measured(np.nan, 0, patience)


def table(names: list[str], factors: list[int], patience: float) -> Iterator[str]:
    yield "| Problem | Size | Modeler | IPOPT | Modeler over IPOPT | Values |"
    yield "| --- | --- | --- | --- | --- | --- |"
    for name in names:
        for size in (factor * SIZES[name] for factor in factors):
            runs = [_apart(solver, name, size, patience) for solver in (ours, ipopt)]
            cells = [f"{run.seconds:.2f} s, {run.iterations} steps, {run.megabytes:.0f} MB" for run in runs]
            values = ", ".join("not solved" if np.isnan(run.value) else f"{run.value:.7g}" for run in runs)
            ratio = runs[0].seconds / runs[1].seconds
            yield f"| {name} | {size} | {' | '.join(cells)} | {ratio:.2g} | {values} |"
