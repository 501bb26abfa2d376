"""The plain methods that the others are measured against."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import cast

from backends.methods.cgrm import best_vertex, segment_search
from backends.methods.levels import Levels
from backends.objective import Position
from backends.regularized import RegularizedPosition
from backends.stopping.status import Descent
from backends.workspace import Step, Workspace

TAU = 0.4  # the one-level methods' weight falls as (k + 1)^-TAU; their theory needs it below 1/2


def conditional_gradient(work: Workspace, position: Position) -> Iterator[Step]:
    while True:
        vector = best_vertex(work, position) - position.point
        found = segment_search(work, position, vector)
        if found is None:
            return
        move, share = found
        position = move.position
        yield Step(position, share * math.sqrt(vector @ vector), move.gain, move.backtracks)


def regularized_gradient(levels: Levels, start: Position) -> Descent:
    """The step is `(k + 1)^-0.5` in units of `1 / L`, without which it could diverge."""
    first = _first_weight(levels, start)
    lipschitz = (levels.level(first).objective.lipschitz() or (0.0, ""))[0] or 1.0

    def advance(work: Workspace, position: Position, count: int) -> Position:
        step = 1 / (lipschitz * math.sqrt(count))
        while True:
            trial = work.objective.at(work.exact(position.point - step * position.gradient))
            if step == 0 or math.isfinite(trial.value + trial.gradient.sum()):
                return trial
            step /= 2
            work.meter.backtracks += 1

    return levels.follow(_one_level(levels, start, first, advance))


def regularized_conditional_gradient(levels: Levels, start: Position) -> Descent:
    def advance(work: Workspace, position: Position, _: int) -> Position:
        return work.meter.took(next(conditional_gradient(work, position), Step(position, 0.0, 0.0)))

    return levels.follow(_one_level(levels, start, _first_weight(levels, start), advance))


def _first_weight(levels: Levels, start: Position) -> float:
    return levels.work.settings.regularization or levels.balanced_weight(start)


def _one_level(
    levels: Levels, start: Position, first: float, advance: Callable[[Workspace, Position, int], Position]
) -> Iterator[RegularizedPosition]:
    """One step for each weight."""
    point, work = start.point, levels.level(first)
    for count in itertools.count(1):
        work.objective = levels.weighted(first * count**-TAU)
        position = advance(work, work.objective.at(point), count)
        point = position.point
        yield cast(RegularizedPosition, position)
