"""What a method works with, and what it yields."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backends.arrays import Array, largest
from backends.deadline import OutOfTime
from backends.objective import Objective, Position
from backends.projections.rules import Projector, Rule
from backends.proximal.penalty import Penalty
from backends.sets.base import ConvexSet, Cost
from backends.settings import Settings


@dataclass
class Meter:
    """The counts of one solve, shared by all its stages."""

    deadline: float = np.inf
    iterations: int = 0
    projections: int = 0  # linear minimisations too, for the methods that use those instead
    residual: float = np.inf
    # Of the latest move, for the history. A length of 0 is left to the driver to measure.
    kind: str = "method"
    length: float = 0.0
    backtracks: int = 0

    def mark(self, kind: str = "method", length: float = 0.0, backtracks: int = 0) -> None:
        self.kind, self.length, self.backtracks = kind, length, backtracks

    def took(self, step: Step) -> Position:
        self.kind, self.length, self.backtracks = "method", step.distance, step.backtracks
        return step.position

    def check_clock(self) -> None:
        if time.perf_counter() >= self.deadline:
            raise OutOfTime


class Step(NamedTuple):
    """An iterate, with how far it moved (Euclidean; 0 asks for a test at once) and how much it gained."""

    position: Position
    distance: float
    gain: float
    backtracks: int = 0


@dataclass
class Workspace:
    objective: Objective
    region: ConvexSet
    projector: Projector
    settings: Settings
    meter: Meter
    origin: Array  # where the solve began
    penalty: Penalty | None = None
    latest_prox: Array | None = None
    step: float | None = None  # the latest unscaled step along the gradient; it outlives a restart
    faintest: float = np.inf  # a curvature that some direction is expected to have, however hard to find

    def __post_init__(self) -> None:
        region = self.region
        # Whether projections are right to rounding, so that their inequality can be relied on.
        self.precise = region.cost <= Cost.FACTORED and region.accuracy <= 1e-10
        # Whether long steps are a risk: the objective may have plateaus, and no bounds keep a step off them.
        fenced = region.cost == Cost.LINEAR and region.bounded
        self.cautious = not (self.objective.convex or self.objective.quadratic or fenced)
        # An answer of zero has no size of its own: it is measured against this share of the start.
        tol = self.settings.tol
        self.floor_share = tol**2 if self.precise else min(max(tol**2, region.accuracy / tol), 1e-2)
        self.floor = self.floor_share * largest(self.origin)

    @property
    def is_unaided(self) -> bool:
        """Whether every iterate must be the method's own, so that tests may look but not move the point."""
        return self.settings.polish is False

    def size(self, point: Array) -> float:
        """What moves from the point are measured against; 0 only if nothing has set a scale yet."""
        return max(largest(point), self.floor)

    def project(self, target: Array, anchor: Array, rule: Rule, metric: Array | None = None) -> Array:
        self.meter.projections += 1
        return self.projector.project(target, anchor, rule, metric)

    def exact(self, target: Array, metric: Array | None = None) -> Array:
        self.meter.projections += 1
        return self.projector.exact(target, metric)

    def prox(self, target: Array, step: float | Array) -> Array:
        assert self.penalty is not None
        self.meter.projections += 1
        self.latest_prox = self.penalty.prox(target, step)
        return self.latest_prox

    def rise(self, point: Array, end: Array) -> float:
        """Of the penalty. It is convex, so part of the way there it has risen by at most that part."""
        return 0.0 if self.penalty is None else self.penalty.value(end) - self.penalty.value(point)


# A method yields its iterates, and returns when it can find no lower point.
Method = Callable[[Workspace, Position], Iterator[Step]]
