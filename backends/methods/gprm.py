"""GPRM: gradient projection with two-level regularization (Konnov)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import cast

from backends.line_search import SHORTEST, change_along
from backends.methods.levels import LEAST_WEIGHT, Levels
from backends.objective import Direction, Position
from backends.regularized import RegularizedPosition
from backends.stopping.status import Descent
from backends.workspace import Workspace

BETA = THETA = 0.5


def gprm(levels: Levels, start: Position) -> Descent:
    if levels.work.settings.literal:
        return levels.follow(literal_levels(levels, start, _literal_level))
    return levels.run(start)


def literal_levels(
    levels: Levels, start: Position, solve: Callable[[Workspace, Position, float], Iterator[Position]]
) -> Iterator[RegularizedPosition]:
    """The paper's schedule, in the model's own units: `eps = eps_0 nu^l` and `delta = eps^(1 + sigma)`."""
    settings = levels.work.settings
    weight = first = settings.regularization or 1.0
    point = start.point
    while weight > LEAST_WEIGHT * first:
        work = levels.level(weight)
        position = work.objective.at(point)
        yield cast(RegularizedPosition, position)
        for reached in solve(work, position, weight ** (1 + (settings.sigma or 0.5))):
            point = reached.point
            yield cast(RegularizedPosition, reached)
        weight *= settings.shrink or 0.5


def fixed_factor_search(
    work: Workspace, position: Position, direction: Direction, length: float, rate: float
) -> Position | None:
    """The first of `length * THETA^j` at which the value falls by `BETA * rate` for each unit of length."""
    slope = position.slope(direction)
    while length > SHORTEST:
        trial = position.step(direction, length)
        if change_along(trial, direction, length, slope) <= -BETA * length * rate:
            return trial
        length *= THETA
        work.meter.backtracks += 1
    return None


def _literal_level(work: Workspace, position: Position, delta: float) -> Iterator[Position]:
    while True:
        end = work.exact(position.point - position.gradient)
        direction = work.objective.direction(end - position.point)
        squared = float(direction.vector @ direction.vector)
        if squared <= delta**2:
            trial = position.step(direction, 1.0, end)
            if trial.change < 0:
                yield trial
            return
        found = fixed_factor_search(work, position, direction, 1.0, squared)
        if found is None or (found.point == position.point).all():
            return
        yield (position := found)
