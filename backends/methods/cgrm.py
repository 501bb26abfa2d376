"""CGRM: conditional gradient with two-level regularization (Konnov), for bounded sets."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from backends.arrays import EPS, Array
from backends.line_search import Move, backtrack
from backends.methods.gprm import THETA, fixed_factor_search, literal_levels
from backends.methods.levels import Levels
from backends.objective import Position
from backends.projections.atoms import Atoms
from backends.stopping.status import Descent
from backends.workspace import Step, Workspace


def cgrm(levels: Levels, start: Position) -> Descent:
    if levels.work.settings.literal:
        return levels.follow(literal_levels(levels, start, _literal_level))
    return levels.run(start, opposite_steps if levels.work.region.name == "box" else pairwise_steps)


def best_vertex(work: Workspace, position: Position) -> Array:
    work.meter.projections += 1
    return work.region.minimize_linear(position.gradient)


def segment_search(work: Workspace, position: Position, vector: Array) -> tuple[Move, float] | None:
    """A step along `vector`, exact for a quadratic, and the share of the vector that it takes."""
    objective = work.objective
    direction = objective.direction(vector)
    slope, curvature = position.slope(direction), float(position.curvatures([direction])[0, 0])
    share = -slope / curvature if 0 < -slope < curvature < math.inf else 1.0
    move = backtrack(position, objective.combine((share,), (direction,)), share * slope)
    return None if move is None else (move, share * move.length)


def pairwise_steps(work: Workspace, position: Position) -> Iterator[Step]:
    """Moves weight from the worst of the points in use to the best vertex, or blends if that gains more."""
    atoms = Atoms(position.point)
    while True:
        vertex, source = best_vertex(work, position), atoms.worst(position.gradient)
        weight = float(atoms.weights[source])
        vectors = weight * (vertex - atoms[source]), vertex - position.point
        pairwise, plain = (segment_search(work, position, vector) for vector in vectors)
        # A step that uses up its source is worth taking however little it gains.
        if pairwise and (not plain or pairwise[1] == 1 or pairwise[0].gain >= plain[0].gain):
            (move, share), vector = pairwise, vectors[0]
            atoms.transfer(source, vertex, share * weight)
        elif plain:
            (move, share), vector = plain, vectors[1]
            atoms.blend(vertex, share)
        else:
            return
        position = move.position
        yield Step(position, share * math.sqrt(vector @ vector), move.gain, move.backtracks)


def opposite_steps(work: Workspace, position: Position) -> Iterator[Step]:
    """Pairwise steps on a box, where the worst vertex of the point's face is opposite to the best one."""
    lower, upper = work.region.bounding_box()
    while True:
        point, vertex = position.point, best_vertex(work, position)
        rounding = 4 * EPS * (upper - lower)
        inside = (point - lower > rounding) & (upper - point > rounding)
        vector = vertex - np.where(inside, lower + upper - vertex, point)
        moving = (np.abs(vertex - point) > rounding) & (position.gradient != 0)
        if not moving.any():
            return
        vector *= moving * np.min((vertex - point)[moving] / vector[moving])
        if (found := segment_search(work, position, vector)) is None:
            return
        move, share = found
        position = move.position
        yield Step(position, share * math.sqrt(vector @ vector), move.gain, move.backtracks)


def _literal_level(work: Workspace, position: Position, delta: float) -> Iterator[Position]:
    while True:
        direction = work.objective.direction(best_vertex(work, position) - position.point)
        gap = -position.slope(direction)
        if not delta < gap < math.inf:
            return
        length = gap * THETA ** max(0, math.ceil(math.log(gap) / -math.log(THETA)))
        found = fixed_factor_search(work, position, direction, length, gap)
        if found is None or (found.point == position.point).all():
            return
        yield (position := found)
