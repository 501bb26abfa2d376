"""When to interrupt a method for an examination, so that examinations never dominate the cost."""

from __future__ import annotations

import math

import numpy as np

from backends.newton.solver import SMALL_FACE
from backends.sets.base import Cost
from backends.stopping.termination import CheckResult
from backends.workspace import Step, Workspace

RESCUE = 1000  # iterations that a method asked for by name runs on its own


class Schedule:
    def __init__(self, work: Workspace) -> None:
        self._work = work
        self._gate = work.settings.tol  # on a step's length, relative to the point
        self._iterations = self._since = 0
        self._share = 1.0  # iterations of the method for each that polishing costs
        self._interval = 50.0
        if self.polishing:
            self._interval = 8 if work.objective.size <= SMALL_FACE or work.region.cost > Cost.LINEAR else 25
        self._length = self._relative = self._pace = 0.0
        self._ceiling = math.inf

    @property
    def polishing(self) -> bool:
        polish = self._work.settings.polish
        return self._iterations >= RESCUE if polish is None else polish

    def due(self, step: Step) -> bool:
        self._iterations += 1
        self._since += 1
        self._pace += (step.gain - self._pace) * min(1.0, 3 / self._since)
        if (
            self._since % 4 == 1
            or step.distance > self._length / 8
            or step.distance <= self._gate * self._length
        ):
            point = step.position.point
            self._length = max(math.sqrt(point @ point), self._work.floor)
        self._relative = step.distance / self._length if self._length > 0 else 0.0
        if self._ceiling == math.inf and self._length > 0:
            self._ceiling = 1e4 * self._length
        if self._length > self._ceiling:
            self._ceiling = 1e4 * self._length
            return True
        if self._iterations == 2 and self._is_warm(step):
            return True
        return self._relative <= self._gate or self._since >= self._interval

    def _is_warm(self, step: Step) -> bool:
        """Whether a quadratic's first steps kept to a small face, where one Newton step may end the run."""
        work = self._work
        if not (self.polishing and work.objective.quadratic and work.objective.convex):
            return False
        moved = np.abs(step.position.point - work.origin) > 1e-14 * self._length
        return bool(np.count_nonzero(moved) <= SMALL_FACE)

    def learn(self, check: CheckResult) -> None:
        """Sets the next examination after one that did not end the run."""
        if check.excess > 1 and 0 < self._relative <= self._gate:
            self._gate = self._relative * min(max(1 / check.excess, 1e-2), 0.7)
        if self.polishing and check.cost > 1:
            paid = check.gain >= 0.5 * self._pace * check.cost
            self._share = min(max(self._share * (0.4 if paid else 2.0), 0.05), 8.0)
            self._interval = max(2.0, self._share * check.cost)
        else:
            self._interval = max(10 if self.polishing else 50, self._iterations / 2)
        self._since = 0
