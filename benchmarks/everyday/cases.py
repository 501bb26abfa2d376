"""What a family gives: a model with its data, formulas that check an answer, and the peers."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import modeler
from backends.arrays import Array
from benchmarks.speed.solvers import cvxpy_settings

TOLERANCES = 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8
PATIENCE = 25.0  # seconds for one run of Modeler or CVXPY's solver


class Entrant(NamedTuple):
    run: Callable[[float], Array | None]  # from a tolerance to the unknown `x`
    tolerances: tuple[float, ...] = TOLERANCES


@dataclass(frozen=True)
class Case:
    text: str
    data: dict[str, Any]
    value: Callable[[Array], float]
    peers: dict[str, Entrant]
    violation: Callable[[Array], float] = lambda _: 0.0

    @property
    def ours(self) -> Entrant:
        """Only a verified answer counts."""

        def run(tol: float) -> Array | None:
            result = modeler.solve(self.text, self.data, tol=tol, time_limit=PATIENCE)
            return result["x"] if result.success else None

        return Entrant(run, TOLERANCES[1:])


# From a generator and a factor on the number of entries, of the data or else of the unknowns.
Family = Callable[[np.random.Generator, float], Case]


def side(length: int, scale: float) -> int:
    """Of a matrix that grows in both directions."""
    return max(round(length * math.sqrt(scale)), 2)


def cvxpy_peers(write: Callable[[Any], tuple[Any, ...]], *solvers: str) -> dict[str, Entrant]:
    """`write(cvxpy)` gives the unknown, the objective and any constraints, and runs on the clock."""
    import cvxpy

    def entrant(solver: str) -> Entrant:
        def run(tol: float) -> Array | None:
            unknown, objective, *constraints = write(cvxpy)
            problem = cvxpy.Problem(cvxpy.Minimize(objective), constraints)
            limit = {"time_limit_secs" if solver == "SCS" else "time_limit": PATIENCE}
            with suppress(cvxpy.SolverError):
                problem.solve(**cvxpy_settings(solver.upper(), tol), **limit)
            return unknown.value

        return Entrant(run, TOLERANCES[-1:] if solver == "HiGHS" else TOLERANCES[2:])

    return {f"CVXPY, {solver}": entrant(solver) for solver in solvers}
