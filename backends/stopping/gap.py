"""Proved bounds on how far a convex objective is above its least value."""

from __future__ import annotations

import math

from backends.arrays import EPS
from backends.objective import Position
from backends.sets.base import Cost, ProjectionFailed
from backends.workspace import Workspace


def proved_gap(work: Workspace, position: Position) -> float | None:
    objective, region = work.objective, work.region
    if not objective.convex:
        return None
    point, gradient = position.point, position.gradient
    squared = float(gradient @ gradient)
    bounds = [position.value - objective.floor(), math.inf if gradient.any() else 0.0]
    try:
        bounds.append(region.linear_gap(gradient, point))
        if (modulus := objective.strong_convexity()) > 0 and squared > 0:
            bounds.append(squared / (2 * modulus))
            near = math.sqrt(squared) <= min(region.reach, 1e6) * modulus * work.size(point)
            if near and region.cost < Cost.SOLVER and min(bounds) > work.settings.tol * abs(position.value):
                # The least value, over the set, of the quadratic that lies below the objective.
                move = work.exact(point - gradient / modulus) - point
                error = region.accuracy * squared / modulus
                bounds.append(error - float(gradient @ move + modulus / 2 * (move @ move)))
    except ProjectionFailed:
        pass
    gap = min((bound for bound in bounds if not math.isnan(bound)), default=math.inf)
    rounding = 4 * EPS * (abs(position.value) + abs(objective.constant))
    return max(gap, 0.0) + rounding if gap < math.inf else None
