"""Runs a task: limits, history, callbacks, interruption and the final status."""

from __future__ import annotations

import math
import time
from typing import cast

import numpy as np

from backends.arrays import Array
from backends.conic.errors import Unbounded
from backends.dispatcher import Plan, plan
from backends.methods.catalogue import CATALOGUE
from backends.objective import Position
from backends.proximal.descent import Penalized, Run, descend_to_gap
from backends.sets.base import ProjectionFailed
from backends.settings import Settings
from backends.stopping.status import CONVERGED, Descent, Termination
from backends.task import Outcome, Progress, Task
from backends.workspace import Meter, OutOfTime, Workspace

_BEST_SO_FAR = "; the point is the best feasible one so far"
MESSAGES = {
    "optimal": "Converged to a global optimum: the objective was proved convex",
    "stationary": "Converged to a stationary point; convexity was not proved, so a better one may exist",
    "unbounded": "The objective is unbounded: it improves without limit within the constraints",
    "iteration_limit": "Reached the limit on iterations (`max_iter`) before converging" + _BEST_SO_FAR,
    "time_limit": "Reached the limit on time (`time_limit`) before converging" + _BEST_SO_FAR,
    "interrupted": "Interrupted before converging" + _BEST_SO_FAR,
    "stalled": "Stopped without converging: ",
}


def run(task: Task, settings: Settings, earlier: Outcome | None = None, has_moved: bool = True) -> Outcome:
    """A success is a proposal, for a certificate to decide. Counts and history go on from `earlier`.

    The start then has a line of its own only if it `has_moved` from where that run ended.
    """
    return _Run(task, plan(task, settings), earlier, has_moved or earlier is None).outcome()


class _Run:
    def __init__(self, task: Task, chosen: Plan, earlier: Outcome | None, has_moved: bool) -> None:
        self.task, self.settings = task, chosen.settings
        self.began = time.perf_counter()
        limit = self.settings.time_limit
        self.meter = Meter(deadline=math.inf if limit is None else self.began + limit)
        self.work = Workspace(
            task.objective, task.region, chosen.projector, self.settings, self.meter, task.start, task.penalty
        )
        self.counted = task.objective.evaluations, task.objective.gradients
        self.history: list[Progress] = []
        self.best: tuple[float, Array] = math.inf, task.start
        self.last, self.has_moved = task.start, has_moved
        self.meter.mark("start")
        self.callers_errors = np.geterr()
        self.inner = (earlier.inner_iterations, earlier.eigenpairs) if earlier else (0, 0)
        if earlier is not None:
            self.meter.iterations = min(earlier.iterations + has_moved, self.settings.max_iter)
            self.meter.mark("restart")
            self.last = earlier.point if earlier.point.size == task.start.size else task.start
            self.meter.projections, self.history = (
                earlier.projections,
                earlier.history[: self.meter.iterations + (not has_moved)],
            )
            self.counted = self.counted[0] - earlier.evaluations, self.counted[1] - earlier.gradients
            self.began -= earlier.history[-1].time

    def outcome(self) -> Outcome:
        task, objective = self.task, self.task.objective
        with np.errstate(all="ignore"):
            termination = self._termination()
            status, position = termination.status, termination.position
            if status == CONVERGED:
                convex = objective.convex and (task.tie_break is None or task.tie_break.convex)
                status = "optimal" if convex else "stationary"
            if termination.status == CONVERGED:
                last = self.history[-1]
                self.history[-1] = self._progress(
                    self._valued(position), last.kind, last.length, last.backtracks
                )
        return Outcome(
            status=status,
            message=f"{MESSAGES[status]}{termination.reason}.",
            point=position.point,
            method=self.settings.method,
            iterations=self.meter.iterations,
            evaluations=objective.evaluations - self.counted[0],
            gradients=objective.gradients - self.counted[1],
            projections=self.meter.projections,
            inner_iterations=self.inner[0] + self.work.projector.inner_iterations,
            eigenpairs=self.inner[1] + self.work.projector.eigenpairs,
            residual=self.meter.residual,
            history=self.history,
            runaway=termination.runaway,
        )

    def _termination(self) -> Termination:
        reason, runaway = "", None
        try:
            status = self._iterate()
            if isinstance(status, Termination):
                return status
        except KeyboardInterrupt:
            status = "interrupted"
        except OutOfTime:
            status = "time_limit"
        except Unbounded as error:
            status, runaway = "unbounded", error.direction
        except ProjectionFailed as error:
            status, reason = "stalled", f"a projection failed ({error})"
        except np.linalg.LinAlgError:
            status, reason = "stalled", "a matrix decomposition failed"
        return Termination(status, self.task.objective.at(self.best[1]), reason, runaway)

    def _iterate(self) -> Termination | str:
        """The method's own termination, or the status of whatever cut it short."""
        start = self.task.objective.at(self.task.start)
        if not self.has_moved:
            self.best = self._valued(start).value, start.point
            self.meter.mark()
        elif self._record(self._valued(start)):
            return "interrupted"
        if start.point.size == 0:
            return Termination(CONVERGED, start)
        descent = self._descent(start)
        del start  # its arrays may be large
        while True:
            self.meter.check_clock()
            try:
                position = cast("Position | Penalized", next(descent))
            except StopIteration as end:
                return self._finished(end.value)
            if self.meter.iterations >= self.settings.max_iter:
                return "iteration_limit"
            self.meter.iterations += 1
            if self._record(position):
                return "interrupted"

    def _finished(self, termination: Termination) -> Termination:
        """The test's finishing touch has a line of its own, lest the method be credited with it."""
        point, meter = termination.position.point, self.meter
        if termination.status != CONVERGED or point is self.last or np.array_equal(point, self.last):
            return termination
        if meter.iterations >= self.settings.max_iter:
            return termination._replace(position=self.task.objective.at(self.last))
        meter.iterations += 1
        meter.mark("newton" if meter.kind == "newton" else "check")
        self._record(self._valued(termination.position))
        return termination

    def _descent(self, start: Position) -> Descent | Run:
        entry = CATALOGUE[self.settings.method]
        if self.task.penalty is None:
            return entry.start(self.work, start, self.task.tie_break)
        assert entry.steps is not None
        return descend_to_gap(self.work, start, entry.steps)

    def _valued(self, position: Position) -> Position | Penalized:
        return position if self.task.penalty is None else Penalized.at(position, self.task.penalty)

    def _progress(
        self, position: Position | Penalized, kind: str, length: float, backtracks: int
    ) -> Progress:
        objective, meter = self.task.objective, self.meter
        return Progress(
            meter.iterations,
            position.value + objective.constant,
            meter.residual,
            time.perf_counter() - self.began,
            objective.evaluations - self.counted[0],
            meter.projections,
            kind,
            length,
            backtracks,
        )

    def _record(self, position: Position | Penalized) -> bool:
        """True if the callback asks to stop."""
        meter = self.meter
        length = meter.length or float(np.linalg.norm(position.point - self.last))
        self.history.append(self._progress(position, meter.kind, length, meter.backtracks))
        self.last = position.point
        meter.mark()
        if position.value <= self.best[0]:
            self.best = position.value, position.point
        if self.settings.callback is None:
            return False
        point = position.point.view()
        point.flags.writeable = False
        with np.errstate(**self.callers_errors):
            return bool(self.settings.callback(self.history[-1], point))
