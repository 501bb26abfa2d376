"""Step lengths and diagonal metrics that do not depend on units."""

from __future__ import annotations

import math

import numpy as np

from backends.arrays import Array, largest
from backends.objective import Position
from backends.sets.base import Cost
from backends.workspace import Workspace

UNEVEN = 1e4  # a spread of the Hessian's diagonal past which scaling beats momentum
LONG = 1e3  # a long step, in sizes of the point
LONGEST = 1e10  # the papers' upper clip, in the same measure
CAUTIOUS = 2.0  # the clip where a longer step may leap past the nearest minimum, onto a plateau
GROWTH = 10.0


def first_step(work: Workspace, position: Position) -> float:
    """The minimiser along the gradient where the curvature gives one, else a move of the point's size."""
    steepest = largest(position.gradient)
    if not 0 < steepest < math.inf:
        return 1.0
    size = work.size(position.point)
    if not work.objective.linear:
        unit = position.gradient / steepest
        curvature = float(position.curvatures([work.objective.direction(unit)])[0, 0])
        if 0 < abs(curvature) < math.inf:
            step = float(unit @ unit) / abs(curvature)
            # Without convexity, small curvature here says nothing of what lies farther on.
            return step if work.objective.convex or size == 0 else min(step, size / steepest)
    return (size or 1.0) / steepest


def spectral_step(work: Workspace, step: float, squared_move: float, bend: float) -> float:
    """`<s, s> / <s, y>`. Without curvature it grows: at once where the set cheaply stops a long step."""
    if bend > 0:
        return min(squared_move / bend, step * LONGEST) or step
    cheaply_stopped = work.region.cost == Cost.LINEAR and work.region.bounded
    return step * (LONGEST if cheaply_stopped else GROWTH)


def gradient_target(
    work: Workspace, point: Array, descent: Array, step: float, longest: float = LONGEST
) -> tuple[Array, float]:
    """`point - step * descent`, and the step, shortened to keep within the reach of the projection."""
    reach = min(CAUTIOUS if work.cautious else longest, work.region.reach)
    # Dot products are the cheapest pass there is, and they clear nearly every step.
    if not step * math.sqrt(descent @ descent) < reach * math.sqrt(point @ point / point.size) < math.inf:
        size, steepest = work.size(point), largest(descent)
        if size > 0 and steepest > 0:
            step = min(step, reach * size / steepest)
    target = descent * -step
    target += point
    return target, step


def is_badly_scaled(position: Position) -> bool:
    curvature = diagonal_curvature(position)
    curvature = curvature[curvature > 0]
    if curvature.size == 0:
        return False
    # A few rare features of a data set leave their unknowns nearly flat, and do momentum no harm.
    low = np.partition(curvature, curvature.size // 5)[curvature.size // 5]
    return bool(curvature.max() > UNEVEN * low)


def diagonal_metric(work: Workspace, position: Position, curvature: Array) -> Array:
    """Positive weights: `curvature`, raised where it would send an entry more than a long step away."""
    size = work.size(position.point)
    metric = np.abs(position.gradient)
    if size > 0 and work.cautious:
        metric /= np.maximum(np.abs(position.point), size / LONG)
    elif size > 0:
        metric /= min(LONG, work.region.reach) * size
    else:
        metric[curvature > 0] = 0.0
    np.maximum(metric, curvature, out=metric)
    if not metric.min() > 1e-300:
        usable = metric > 1e-300
        metric[~usable] = metric[usable].min() if usable.any() else 1.0
    return metric


def diagonal_curvature(position: Position) -> Array:
    """The magnitudes of the Hessian's diagonal, all finite."""
    curvature = np.abs(position.hessian_diagonal())
    if not curvature.max() < 1e300:
        curvature = np.minimum(np.nan_to_num(curvature, nan=0.0), 1e300)
    return curvature
