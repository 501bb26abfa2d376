"""Rays along which the objective never stops falling: then there is no answer to converge to."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backends.arrays import Array, largest
from backends.objective import Direction, Position
from backends.sets.base import ProjectionFailed
from backends.steps import diagonal_curvature
from backends.workspace import Workspace

# Distances along a ray, in sizes of the point.
NEAR, FAR, VERY_FAR, END = 1e-6, 1e4, 1e30, 1e100
STRIDE = 4.0
FLAT = 1e-14  # curvature below this share of the Hessian's diagonal comes from the direction's rounding


class Recession(NamedTuple):
    unbounded: bool  # else the value only approaches a limit
    direction: Array
    limit: float  # the last value seen


def find_recession(work: Workspace, base: Position, vector: Array) -> Recession | None:
    """Follows the ray from `base`, where `vector` must descend by more than rounding."""
    longest = largest(vector)
    if not 0 < longest < math.inf:
        return None
    unit = vector / longest
    unit[np.abs(unit) < 1e-7] = 0.0  # unknowns that are settling, not running
    size = work.size(base.point) or longest
    lower, upper = work.region.bounding_box()
    unit[np.where(unit > 0, upper < np.inf, lower > -np.inf)] = 0.0
    del lower, upper
    if not unit.any():
        return None
    ray = _Ray(work, base, work.objective.direction(unit * size))
    if not ray.slope < 0 or not ray.stays_low() or not _recedes(work, base.point, unit, size):
        return None
    return ray.walk()


def _recedes(work: Workspace, point: Array, unit: Array, size: float) -> bool:
    """Whether the ray stays in the set, up to the rounding of its direction."""
    distance = size * (VERY_FAR if work.precise else 1e12)
    try:
        return work.region.violation(point + distance * unit) <= 1e-9 * distance
    except ProjectionFailed:
        return False


class _Ray:
    def __init__(self, work: Workspace, base: Position, direction: Direction) -> None:
        self.objective, self.base, self.direction = work.objective, base, direction
        self.slope = base.slope(direction)

    def at(self, length: float) -> Position:
        return self.base.step(self.direction, length)

    def slope_at(self, length: float) -> float:
        return self.at(length).slope(self.direction)

    def rounding_curvature(self, position: Position) -> float:
        return FLAT * float(diagonal_curvature(position) @ self.direction.vector**2)

    def stays_low(self) -> bool:
        """One far value, which is all that a problem with an answer costs."""
        change = self.at(FAR).change
        return change <= 0 or change <= self.rounding_curvature(self.base) * FAR**2

    def walk(self) -> Recession | None:
        rates: list[float] = []
        change, length, slope = 0.0, NEAR, self.slope
        while length < END:
            trial = self.at(length)
            slope = trial.slope(self.direction)
            if trial.change == -math.inf or slope == -math.inf:
                return self.ending(change, bottomless=True)
            if not math.isfinite(slope + trial.change):
                if length < VERY_FAR:
                    return None
                break
            if slope >= 0:
                break
            change = trial.change
            rates.append(-slope * length)
            length *= STRIDE
        if slope >= 0:
            far = self.at(beyond := max(length, FAR))
            if not far.slope(self.direction) <= self.rounding_curvature(far) * beyond:
                return None
        # Over each stride a logarithm falls at the same rate, and anything bounded at a lower and lower one.
        if len(rates) < 3 or rates[-2] >= (0.9 if slope > 0 else 0.99) * rates[-3]:
            if length > 100 * FAR:
                return self.ending(change, bottomless=True)
            if slope > 0:
                return None  # the direction is too rough to tell yet
        if self.objective.quadratic or (slope >= 0 and not self.fades(length)):
            return None
        return self.ending(change, bottomless=False)

    def ending(self, change: float, bottomless: bool) -> Recession | None:
        if bottomless and self.objective.floor() > -math.inf:
            return None
        return Recession(bottomless, self.direction.vector, self.base.value + change)

    def fades(self, high: float) -> bool:
        """Whether the slope dies away in rounding, and does not reach zero as that of `pos(t)^2` does."""
        low = 0.0 if high == NEAR else high / STRIDE
        for _ in range(30):
            middle = (low + high) / 2
            low, high = (middle, high) if self.slope_at(middle) < 0 else (low, middle)
        before = self.at(low * (1 - 1e-4))
        if self.slope_at(high) == 0:
            return low > 0 and before.slope(self.direction) > 10 * self.slope_at(low)
        curvatures = [float(place.curvatures([self.direction])[0, 0]) for place in (self.base, before)]
        return abs(curvatures[1]) < 1e-6 * abs(curvatures[0])
