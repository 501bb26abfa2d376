"""Runs one method on one objective until a test ends it."""

from __future__ import annotations

from backends.objective import Position
from backends.stopping.schedule import Schedule
from backends.stopping.status import CONVERGED, Descent, Termination
from backends.stopping.termination import TerminationTest
from backends.stopping.textbook import descend_to_abs_tol
from backends.workspace import Method, Step, Workspace


def descend(work: Workspace, position: Position, method: Method) -> Descent:
    if work.settings.abs_tol is not None:
        return descend_to_abs_tol(work, position, method, work.settings.abs_tol)
    return _descend_to_tol(work, position, method)


def _ends_on_gap(work: Workspace, position: Position) -> bool:
    """A step to the set's own minimiser of a linear objective needs no projection to confirm it."""
    if not (
        work.objective.linear
        and work.region.prefers_linear
        and work.settings.method == "conditional-gradient"
    ):
        return False
    size = min(abs(position.value), abs(position.value + work.objective.constant))
    gap = work.region.linear_gap(position.gradient, position.point)
    work.meter.residual = gap / (size or 1.0)
    return gap <= work.settings.tol * size / 2


def _descend_to_tol(work: Workspace, position: Position, method: Method) -> Descent:
    """The method starts again after each examination, from a fresh evaluation at the best point found.

    One that runs unaided just goes on, with its momentum and its memory, unless it has come to rest.
    """
    test, schedule = TerminationTest(work, position), Schedule(work)
    steps = None
    while True:
        stuck = True
        for step in (steps := steps or method(work, position)):
            yield (position := work.meter.took(step))
            if _ends_on_gap(work, position):
                return Termination(CONVERGED, position)
            if schedule.due(step):
                stuck = False
                break
        if stuck or not work.is_unaided or test.is_idle or step.distance == 0:
            steps = None
        position = work.objective.at(position.point)
        step = Step(position, 0.0, 0.0)  # lets go of the older position's arrays
        check = yield from test.examine(position, schedule.polishing, stuck)
        if check.termination is not None:
            return check.termination
        schedule.learn(check)
        position = check.position
