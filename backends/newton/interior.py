"""Attempts to free the entries that a pole has pinned.

On a pole of `t log t` every scaled step is tiny. All such entries look equally steep, so a plain step drags
along those that belong there, and gains nothing. A scaled step from a little farther in tells them apart.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from backends.arrays import Array, largest
from backends.newton.model import regularized_minimizer
from backends.newton.solver import NewtonSolver
from backends.newton.trials import Trial, face_trial, if_better
from backends.objective import Position
from backends.scaled_norm import ScaledNorm
from backends.steps import LONG, diagonal_curvature, gradient_target
from backends.workspace import Workspace

DEPTHS = (1e-3, 1e-5, 1e-7)  # relative to the point


def inward_trials(position: Position, scaled_norm: ScaledNorm) -> Iterator[Trial]:
    work, curvature = scaled_norm.work, diagonal_curvature(position)
    for depth in DEPTHS:
        inside = _inside(work, position.point, depth * scaled_norm.size)
        if inside is None or not (curvature > 2 * diagonal_curvature(inside)).any():
            return
        end = _scaled_step(work, inside)
        end = end + 1e-6 * (inside.point - end)  # short of the poles
        landed = position.step(work.objective.direction(end - position.point), 1.0, end)
        if -math.inf < landed.change < 0 and math.isfinite(largest(landed.gradient)):
            yield if_better(position, scaled_norm, landed, -landed.change)


def _inside(work: Workspace, point: Array, distance: float) -> Position | None:
    """A warm start may itself be beside the poles, and the set's centre outside the domain."""
    for inner in ((work.region.center() + work.origin) / 2, work.origin):
        if (way := largest(inner - point)) > 0:
            inside = work.objective.at(point + min(1.0, distance / way) * (inner - point))
            if math.isfinite(inside.value + largest(inside.gradient)):
                return inside
    return None


def _scaled_step(work: Workspace, position: Position) -> Array:
    if work.settings.scaling == "hessian":
        return regularized_minimizer(work, position)
    scaled_norm = ScaledNorm(work, position)
    if (metric := scaled_norm.metric) is not None:
        target, _ = gradient_target(work, position.point, position.gradient / metric, 1.0, LONG)
        return work.exact(target, metric)
    solution = NewtonSolver(work).solve(position, scaled_norm, work.settings.tol)
    if solution is not None and solution.proposals:
        position = face_trial(position, scaled_norm, solution.proposals[0]).position or position
    return position.point
