"""Bounds on each entry."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from backends.arrays import Array
from backends.sets.base import ConvexSet, EmptySet, Face
from backends.sets.pieces import ROUNDING, worst


def ordered_bounds(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The bounds, with those that cross by rounding made equal."""
    if np.any(lower == np.inf) or np.any(upper == -np.inf):
        raise EmptySet("a bound leaves no finite value")
    crossed = lower > upper
    if not crossed.any():
        return lower, upper
    if np.any(lower[crossed] - upper[crossed] > ROUNDING * np.abs(lower[crossed])):
        raise EmptySet("a lower bound is above its upper bound")
    return lower, np.maximum(lower, upper)


def inside_bounds(lower: Array, upper: Array) -> Array:
    """The midpoint of finite bounds; otherwise 0 if that is strictly inside, or a point off the bound."""
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    low, high = np.where(has_lower, lower, -1.0), np.where(has_upper, upper, 1.0)
    above = np.where(low == 0, 1.0, 2 * np.maximum(low, 0.0))
    below = np.where(high == 0, -1.0, 2 * np.minimum(high, 0.0))
    return np.where(has_lower & has_upper, low / 2 + high / 2, above + below)


def bounds_gap(slope: Array, point: Array, lower: Array | float, upper: Array | float) -> float:
    """The greatest `slope @ (point - z)` over the `z` within the bounds."""
    room = point - np.where(slope > 0, lower, upper)
    room[slope == 0] = 0.0
    return float(np.vdot(slope, room))


def _compact(bounds: Array) -> Array | float:
    return float(bounds[0]) if bounds.size and bounds.min() == bounds.max() else np.array(bounds)


class Box(ConvexSet):
    """`lower <= x <= upper`; a bound may be infinite."""

    takes_metric = True
    accuracy = 0.0
    reach = np.inf

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        sides = np.broadcast_arrays(np.asarray(lower, dtype=float), np.asarray(upper, dtype=float))
        low, high = ordered_bounds(sides[0].ravel(), sides[1].ravel())
        self.size = low.size
        self._lower, self._upper = _compact(low), _compact(high)
        finite_lower, finite_upper = np.isfinite(low), np.isfinite(high)
        self._has_lower, self._has_upper = bool(finite_lower.any()), bool(finite_upper.any())
        self.bounded = bool(finite_lower.all() and finite_upper.all())
        if self._has_lower or self._has_upper:
            self.name, self.oracle = "box", "clip each entry to its bounds, O(n)"
        else:
            self.name, self.oracle = "free", "nothing to do: every point is feasible"

    def project(self, point: Array, metric: Array | None = None) -> Array:
        if not self._has_lower:
            return np.minimum(point, self._upper) if self._has_upper else point.copy()
        nearest = np.maximum(point, self._lower)
        return np.minimum(nearest, self._upper, out=nearest) if self._has_upper else nearest

    def violation(self, point: Array) -> float:
        with np.errstate(invalid="ignore"):
            return worst(self._lower - point, point - self._upper)

    def center(self) -> Array:
        return np.full(self.size, inside_bounds(np.asarray(self._lower), np.asarray(self._upper)))

    def bounding_box(self) -> tuple[Array, Array]:
        return np.full(self.size, self._lower), np.full(self.size, self._upper)

    def minimize_linear(self, slope: Array) -> Array:
        if not self.bounded:
            return super().minimize_linear(slope)
        return np.where(slope < 0, self._upper, self._lower)

    def linear_gap(self, slope: Array, point: Array) -> float:
        return bounds_gap(slope, point, self._lower, self._upper)

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        moving = (point > self._lower) & (point < self._upper)
        if moving.all():
            return Face(np.copy)
        return Face(lambda direction: direction * moving, moving=moving)
