"""A Euclidean ball within bounds."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from backends.arrays import EPS, Array, largest
from backends.sets.base import ConvexSet, EmptySet, Face
from backends.sets.box import inside_bounds, ordered_bounds
from backends.sets.pieces import ACTIVE, ROUNDING, as_pieces, face_of_normals, normal_multipliers, worst


class BallInBox(ConvexSet):
    """`|x - middle| <= radius` and `lower <= x <= upper`."""

    name = "intersection"
    oracle = "pull the point toward the ball's middle and clip; Newton's method finds how far, O(n) a step"
    bounded = True
    takes_metric = True
    accuracy = 32 * EPS
    reach = 1e50

    def __init__(self, middle: ArrayLike, radius: float, lower: ArrayLike, upper: ArrayLike) -> None:
        self.middle, low, high = (part.ravel() for part in as_pieces(middle, lower, upper))
        self.lower, self.upper = ordered_bounds(low, high)
        self.size, self.radius = self.middle.size, float(radius)
        self._low, self._high = self.lower - self.middle, self.upper - self.middle
        self._closest = np.clip(self.middle, self.lower, self.upper)
        self._room = self.radius - float(np.linalg.norm(self._closest - self.middle))
        if self._room < -ROUNDING * np.linalg.norm(np.abs(self._closest) + np.abs(self.middle)):
            raise EmptySet("the ball does not reach the bounds")

    def _on_sphere(self, pull: Array, stiffness: Array | float) -> Array:
        """The clipped offset `pull / (stiffness + multiplier)`, with the multiplier that fits the ball."""
        if self._room <= 4 * EPS * self.radius:
            return self._closest.copy()
        strength = float(np.linalg.norm(pull))
        low, high = 0.0, strength / self._room
        multiplier = max(strength / self.radius - float(np.max(stiffness)), EPS * high)
        for _ in range(300):
            loose = pull / (stiffness + multiplier)
            offset = np.minimum(np.maximum(loose, self._low), self._high)
            excess = offset @ offset - self.radius**2
            if abs(excess) <= 8 * EPS * self.radius**2 or high - low <= 2 * EPS * high:
                break
            low, high = (multiplier, high) if excess > 0 else (low, multiplier)
            # Newton's step for the inverse length of the part that no bound holds.
            free = offset * (offset == loose)
            square = free @ free
            if square > max(excess, 0.0):
                rate = free @ (free / (stiffness + multiplier))
                multiplier += (np.sqrt(square / (square - excess)) - 1) * square / rate
            if not low < multiplier < high:
                multiplier = np.sqrt(low) * np.sqrt(high) if low else high / 100
        bounded = np.where(offset == self._high, self.upper, self.middle + offset)
        return np.clip(np.where(offset == self._low, self.lower, bounded), self.lower, self.upper)

    def _in_ball(self, point: Array) -> bool:
        offset = point - self.middle
        return bool(np.vdot(offset, offset) <= self.radius**2)

    def project(self, point: Array, metric: Array | None = None) -> Array:
        clipped = np.minimum(np.maximum(point, self.lower), self.upper)
        if self._in_ball(clipped):
            return clipped
        stiffness = 1.0 if metric is None else metric
        return self._on_sphere(stiffness * (point - self.middle), stiffness)

    def violation(self, point: Array) -> float:
        return worst(
            self.lower - point, point - self.upper, np.linalg.norm(point - self.middle) - self.radius
        )

    def center(self) -> Array:
        step = inside_bounds(*self.bounding_box()) - self._closest
        length = float(np.linalg.norm(step))
        return self._closest + step * (min(max(self._room, 0.0) / (2 * length), 1.0) if length else 0.0)

    def bounding_box(self) -> tuple[Array, Array]:
        spans = self.middle - self.radius, self.middle + self.radius
        return np.clip(spans[0], self.lower, self.upper), np.clip(spans[1], self.lower, self.upper)

    def minimize_linear(self, slope: Array) -> Array:
        corner = np.where(slope > 0, self.lower, np.where(slope < 0, self.upper, self._closest))
        if self._in_ball(corner):
            return corner
        return self._on_sphere(-slope / (largest(slope) or 1.0), 0.0)

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        moving = (point > self.lower) & (point < self.upper) & (self._room > 4 * EPS * self.radius)
        offset = point - self.middle
        if np.linalg.norm(offset) < (1 - ACTIVE) * self.radius - 4 * EPS * np.linalg.norm(self.middle):
            return face_of_normals(np.zeros((1, self.size)), moving, metric)
        normals = (offset * moving)[None]
        curvature = normal_multipliers(normals, slope, metric)[0]
        return face_of_normals(normals, moving, metric, lambda direction: curvature * direction)
