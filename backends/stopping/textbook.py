"""The textbook test, `|P(x - gradient) - x| <= abs_tol`, which depends on units."""

from __future__ import annotations

import math

from backends.arrays import largest
from backends.objective import Position
from backends.projections.rules import ExactProjector
from backends.scaled_norm import ScaledNorm
from backends.sets.base import Cost
from backends.stopping.divergence import DivergenceCheck
from backends.stopping.status import CONVERGED, Descent, Termination
from backends.workspace import Method, Step, Workspace

PATIENCE = 20  # restarts in a row that lower neither the value nor the residual
STUCK = "no step lowers the objective, though the residual is above `abs_tol`, which may be too small"


def textbook_residual(work: Workspace, position: Position) -> float:
    work.meter.residual = largest(work.exact(position.point - position.gradient) - position.point)
    return work.meter.residual


def descend_to_abs_tol(work: Workspace, position: Position, method: Method, abs_tol: float) -> Descent:
    divergence = DivergenceCheck(work, position)
    least_value, least_residual, idle, next_look = math.inf, math.inf, 0, 64
    while not (residual := textbook_residual(work, position)) <= abs_tol:
        idle = 0 if position.value < least_value or residual < least_residual else idle + 1
        least_value, least_residual = min(least_value, position.value), min(least_residual, residual)
        if work.step is None:  # the papers' first steps
            exact = isinstance(work.projector, ExactProjector)
            work.step = 1 / (residual if exact else math.sqrt(position.gradient @ position.gradient))
        if idle >= PATIENCE:
            ending = divergence.look(position, ScaledNorm(work, position), True, 0.0)
            return ending or Termination("stalled", position, STUCK)
        for step in method(work, position):
            yield (position := work.meter.took(step))
            if step.distance <= 1e-15 * largest(position.point):
                break
            if _may_pass(work, step, abs_tol) and textbook_residual(work, position) <= abs_tol:
                break
            if work.meter.iterations >= next_look:
                next_look *= 2
                if diverged := divergence.look(position, ScaledNorm(work, position), False, step.gain):
                    return diverged
        position = work.objective.at(position.point)
        if largest(position.point) > 1e9 * largest(work.origin) and (
            diverged := divergence.look(position, ScaledNorm(work, position), False, 0.0)
        ):
            return diverged
    return Termination(CONVERGED, position)


def _may_pass(work: Workspace, step: Step, abs_tol: float) -> bool:
    """Spares a costly projection while the method's own steps show the residual to be far too large."""
    if work.region.cost == Cost.LINEAR or work.step is None:
        return True
    return step.distance <= 10 * abs_tol * math.sqrt(work.objective.size) * max(1.0, work.step)
