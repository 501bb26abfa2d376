"""The outer level of the regularized methods: a falling weight on the tie-break, and its stopping test."""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from backends.arrays import Array, largest
from backends.descent import descend
from backends.objective import Objective, Position
from backends.regularized import Regularized, RegularizedPosition
from backends.steps import diagonal_curvature
from backends.stopping.status import CONVERGED, Descent, Termination
from backends.workspace import Method, Workspace

LOOSEST = 1e-2  # the first level's tolerance
LEAST_WEIGHT = 1e-40  # relative to the first
GAP_INTERVAL = 100  # iterations of conditional gradient between looks at its gap
UNDECIDED = "the tie-break's weight has all but vanished, and the point has not settled"


class Levels:
    """`work` is that of the first objective. Iterates are yielded as its positions, so history shows it."""

    def __init__(self, work: Workspace, tie_break: Objective, inner: Method) -> None:
        self.work, self.tie_break, self._inner = work, tie_break, inner
        stiffness = diagonal_curvature(tie_break.at(work.origin))
        self._stiffness = float(stiffness[stiffness > 0].min(initial=np.inf))
        tol = work.settings.tol
        # A level's answer is off by about its weight, and by the set's error divided by its weight.
        self._nearness = 10 * tol if work.precise else max(10 * tol, math.sqrt(work.region.accuracy))

    def weighted(self, weight: float) -> Regularized:
        return Regularized(self.work.objective, self.tie_break, weight)

    def level(self, weight: float, tol: float | None = None) -> Workspace:
        settings = replace(self.work.settings, abs_tol=None, tol=tol or self.work.settings.tol)
        objective = self.weighted(weight)
        return replace(self.work, objective=objective, settings=settings, faintest=weight * self._stiffness)

    def run(self, start: Position, inner: Method | None = None) -> Descent:
        """Without convexity a heavy tie-break may pull into a worse valley, so a plain solve comes first."""
        work, settings = self.work, self.work.settings
        if work.objective.convex:
            return (
                yield from self._levels(start, settings.regularization or self.balanced_weight(start), inner)
            )
        plain = yield from descend(work, start, self._inner)
        if plain.runaway is not None:
            return plain
        value, penalty = plain.position.value, abs(self.tie_break.at(plain.position.point).value)
        size = max(abs(value), settings.tol * (start.value - value))
        # A level never rises above its start, so this weight keeps the objective near its plain value.
        weight = min(self.balanced_weight(plain.position), size / (penalty or 1.0) or math.inf)
        ending = yield from self._levels(plain.position, settings.regularization or weight, inner)
        return ending if ending.position.value <= value + settings.tol * size else plain

    def _levels(self, start: Position, first: float, inner: Method | None) -> Descent:
        """Each level is solved by fast steps, to a tolerance that falls faster than the weight."""
        settings = self.work.settings
        point, share, count = start.point, 1.0, 0
        while True:
            tol = max(settings.tol, min(LOOSEST, 1e3 * settings.tol) * share ** (settings.sigma or 1.0))
            work = self.level(first * share, tol)
            descent = descend(work, work.objective.at(point), inner or self._inner)
            if inner is not None:
                descent = _until_gap(work, descent, math.sqrt(share))
            termination = yield from _as_first(descent)
            self.work.step = work.step
            if termination.runaway is not None:
                return termination
            still = count > 0 and tol == settings.tol and self._near(termination.position.point, point)
            point, count = termination.position.point, count + 1
            share *= settings.shrink or 0.1
            if still or count % 12 == 0:
                final = self.finish(point, trusted=still and termination.status == CONVERGED)
                if final is not None:
                    return final
            if share < LEAST_WEIGHT:
                return Termination("stalled", termination.position, UNDECIDED)

    def follow(self, steps: Iterator[RegularizedPosition]) -> Descent:
        """Runs a method that sets its own weights, testing its iterate each time their number doubles."""
        next_test = 64
        for count, position in enumerate(steps, 1):
            yield position.first
            if count == next_test:
                next_test *= 2
                if (final := self.certify(position)) is not None:
                    return final
        return self.certify(position) or Termination("stalled", position.first, UNDECIDED)

    def certify(self, position: RegularizedPosition) -> Termination | None:
        """The point is the answer if it minimises both its level's objective and the first one."""
        level = self._solved_aside(self.level(position.weight), position.point)
        if level is None or level.status != CONVERGED or not self._near(level.position.point, position.point):
            return None
        final = self.finish(level.position.point, trusted=True)
        return self._own(final, position.point) if final else None

    def _own(self, termination: Termination, point: Array) -> Termination:
        """An unaided run ends at its own point, and not at that of a descent that served as a test."""
        if self.work.is_unaided and termination.status == CONVERGED:
            return termination._replace(position=self.work.objective.at(point))
        return termination

    def finish(self, point: Array, trusted: bool) -> Termination | None:
        """A level's answer that also minimises the first objective is the best of its minimisers."""
        work = self.work
        termination = self._solved_aside(work, point)
        if termination is None or termination.runaway is not None:
            return termination
        if not trusted or termination.status != CONVERGED:
            return None
        if self._near(termination.position.point, point, 3.0):
            return self._own(termination, point)
        # A solver may cross a face of minimisers to gain next to nothing.
        position = work.objective.at(point)
        scale = max(abs(position.value), work.settings.tol * float(diagonal_curvature(position) @ point**2))
        slight = position.value - termination.position.value <= work.settings.tol * scale
        return Termination(CONVERGED, position) if slight and not work.precise else None

    def _solved_aside(self, work: Workspace, point: Array) -> Termination | None:
        """A short descent that serves as a test, and is no part of the run."""
        work = replace(work, settings=replace(work.settings, polish=True))
        descent = descend(work, work.objective.at(point), self._inner)
        try:
            for _ in range(max(300, work.meter.iterations)):
                work.meter.check_clock()
                next(descent)
        except StopIteration as end:
            return cast(Termination, end.value)
        finally:
            work.meter.mark()
        return None

    def _near(self, point: Array, other: Array, factor: float = 1.0) -> bool:
        size = max(self.work.size(point), self._nearness * largest(self.work.origin))
        return largest(point - other) <= factor * self._nearness * size

    def balanced_weight(self, start: Position) -> float:
        """The weight at which the two objectives are about equally curved, or else equally steep."""
        second = self.tie_break.at(start.point)
        stiffness = diagonal_curvature(second)
        counted = stiffness > 0
        if not counted.any():
            return largest(start.gradient) / (largest(second.gradient) or 1.0) or 1.0
        curvature = float(np.mean(diagonal_curvature(start)))
        size = self.work.size(start.point) or largest(second.gradient[counted] / stiffness[counted]) or 1.0
        return (curvature or largest(start.gradient) / size) / float(np.mean(stiffness[counted])) or 1.0


def _until_gap(work: Workspace, descent: Descent, share: float) -> Descent:
    """Conditional gradient is slow to settle, so a level also ends once its gap is a share of its penalty."""
    for count in itertools.count(1):
        try:
            position = cast(RegularizedPosition, next(descent))
        except StopIteration as end:
            return cast(Termination, end.value)
        yield position
        if count % GAP_INTERVAL == 0:
            penalty = position.weight * abs(position.second.value)
            if work.region.linear_gap(position.gradient, position.point) <= share * penalty:
                break
    return Termination("stalled", position, UNDECIDED)


def _as_first(descent: Descent) -> Generator[Position, None, Termination]:
    try:
        while True:
            yield cast(RegularizedPosition, next(descent)).first
    except StopIteration as end:
        termination: Termination = end.value
        return termination._replace(position=cast(RegularizedPosition, termination.position).first)
