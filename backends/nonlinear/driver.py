"""Runs the augmented Lagrangian. Its iterates need not be feasible, so the best one is not the lowest."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator
from dataclasses import replace

import numpy as np

from backends.arrays import Array, largest
from backends.deadline import OutOfTime, check_deadline
from backends.driver import MESSAGES
from backends.methods.alm import Ending, Iterate, Subproblems, alm
from backends.nonlinear.newton import NewtonSubproblems
from backends.nonlinear.program import Evaluation, NonlinearProgram
from backends.nonlinear.projected import ProjectedSubproblems
from backends.sets.base import ProjectionFailed
from backends.settings import Settings
from backends.task import Outcome, Progress

_Stage = tuple[NonlinearProgram, Subproblems]

_LEAST_PATIENCE = 25
_REASONS = {
    "infeasible": "no feasible point was found",
    "stalled": "the multipliers did not settle",
    "diverged": "the objective keeps improving as the unknowns grow",
}


class _Counted:
    def __init__(self, program: NonlinearProgram) -> None:
        self._functions, self.explicit, self.count = program.functions, program.functions.explicit, 0

    def at(self, point: Array) -> Evaluation:
        self.count += 1
        return self._functions.at(point)


def run_alm(
    program: NonlinearProgram,
    start: Array,
    settings: Settings,
    earlier: Outcome | None = None,
    firmness: float = 1.0,
) -> Outcome:
    """A success is a proposal, for a certificate to decide. Counts and history go on from `earlier`."""
    counted, history = _Counted(program), list(earlier.history) if earlier else []
    program = replace(program, functions=counted)
    stages = _stages(program, settings)
    began, first = time.perf_counter() - (history[-1].time if history else 0.0), len(history)
    evaluations, projections = (earlier.evaluations, earlier.projections) if earlier else (0, 0)
    best: tuple[tuple[float, float], Array] = (math.inf, math.inf), start
    last = np.full(start.size, math.nan)

    def projected() -> int:
        return projections + sum(subproblems.projections for _, subproblems in stages)

    def record(iterate: Iterate) -> bool:
        nonlocal best, last
        at, counts = iterate.at, (evaluations + counted.count, projected())
        seconds, length = time.perf_counter() - began, float(np.linalg.norm(at.point - last))
        kind, last = "restart" if history and iterate.kind == "start" else iterate.kind, at.point
        line = Progress(len(history), at.value, iterate.violation, seconds, *counts, kind, length)
        history.append(line._replace(backtracks=iterate.backtracks))
        if (rank := (max(iterate.violation, settings.tol / 10), at.value)) <= best[0]:
            best = rank, at.point
        if settings.callback is None:
            return False
        point = at.point.view()
        point.flags.writeable = False
        return bool(settings.callback(history[-1], point))

    with np.errstate(all="ignore"):
        status, reason, point = _iterated(stages, start, settings, firmness, record, history)
    return Outcome(
        status=status,
        message=f"{MESSAGES[status].partition('; the point is')[0]}{reason}.",
        point=best[1] if point is None else point,
        method="alm",
        iterations=max(len(history) - 1, 0),
        evaluations=evaluations + counted.count,
        gradients=(earlier.gradients if earlier else 0) + len(history) - first,
        projections=projected(),
        inner_iterations=0,
        eigenpairs=0,
        residual=history[-1].residual if history else math.inf,
        history=history,
        runaway=point - start if point is not None and reason == _REASONS["diverged"] else None,
    )


def _stages(program: NonlinearProgram, settings: Settings) -> list[_Stage]:
    """Projected steps creep along a curved valley. Newton's then take over, with the set's rows penalised."""
    if not program.takes_newton_steps or settings.polish is False:
        return [(program, ProjectedSubproblems(program, math.inf))]
    if program.region is None:
        return [(program, NewtonSubproblems(program))]
    in_rows = replace(program, region=None, in_region=np.zeros_like(program.in_region))
    patience = max(_LEAST_PATIENCE, program.lower.size)
    return [(program, ProjectedSubproblems(program, patience)), (in_rows, NewtonSubproblems(in_rows))]


def _staged(
    stages: list[_Stage], at: Evaluation, settings: Settings, firmness: float
) -> Generator[Iterate, None, Ending]:
    for program, subproblems in stages:
        reason, at = yield from alm(program, subproblems, at, settings, firmness)
        if reason != "slow":
            break
    return Ending(reason, at)


def _iterated(
    stages: list[_Stage],
    start: Array,
    settings: Settings,
    firmness: float,
    record: Callable[[Iterate], bool],
    history: list[Progress],
) -> tuple[str, str, Array | None]:
    """The status, a clause for its message, and the last point unless the run was cut short."""
    program = stages[0][0]
    try:
        at = program.functions.at(start)
        sizes = program.scaling(at, program.least_units(start)).rows
        iterate = Iterate(at, largest(program.excess(at.rows) / sizes), "start")
        iterates = _staged(stages, at, settings, firmness)
        while len(history) <= settings.max_iter:
            if record(iterate):
                return "interrupted", "", None
            check_deadline()
            iterate = next(iterates)
        return "iteration_limit", "", None
    except StopIteration as end:
        reason, at = end.value
        return (
            ("stationary", "", at.point) if reason == "converged" else ("stalled", _REASONS[reason], at.point)
        )
    except KeyboardInterrupt:
        return "interrupted", "", None
    except OutOfTime:
        return "time_limit", "", None
    except ProjectionFailed as error:
        return "stalled", f"a projection failed ({error})", None
    except np.linalg.LinAlgError:
        return "stalled", "a matrix decomposition failed", None
