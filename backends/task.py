"""What goes into a solve, and what comes out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from backends.arrays import Array
from backends.objective import Objective
from backends.proximal.penalty import Penalty
from backends.sets.base import ConvexSet


@dataclass(frozen=True, eq=False)
class Task:
    """Minimise `objective` over `region`; among its minimisers, minimise `tie_break`."""

    objective: Objective
    region: ConvexSet
    start: Array  # in the region, with a finite value and gradient
    tie_break: Objective | None = None
    # Makes the easy sets, each on the whole point, whose intersection is the region (for Dykstra).
    pieces: Callable[[], Sequence[ConvexSet] | None] | None = None
    # Is added to the objective, which is then a `Smooth`. The region is the box of the penalty's bounds.
    penalty: Penalty | None = None


class Progress(NamedTuple):
    """One line of a run's history. `value` includes the objective's constant."""

    iteration: int
    value: float
    residual: float  # what the run last knew of its stationarity residual
    time: float
    evaluations: int
    projections: int
    kind: str = "method"  # or "start", "newton", "check", "restart" or "solver"
    length: float = math.nan  # the Euclidean distance from the iterate before
    backtracks: int = 0


@dataclass(frozen=True, eq=False)
class Outcome:
    status: str  # any of a result's statuses but "infeasible"
    message: str  # one plain sentence
    point: Array  # feasible
    method: str
    iterations: int
    evaluations: int
    gradients: int
    projections: int
    inner_iterations: int
    eigenpairs: int
    residual: float
    history: list[Progress] = field(default_factory=list)
    runaway: Array | None = None  # the direction of escape, when unbounded or the infimum is not attained


class BadOption(Exception):
    """An option that is unknown, or fits neither the method nor the set."""

    def __init__(self, option: str, cause: str, fix: str) -> None:
        super().__init__(option, cause, fix)
        self.option, self.cause, self.fix = option, cause, fix
