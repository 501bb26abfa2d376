"""The cone over a Euclidean ball."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from backends.arrays import EPS, Array
from backends.sets.base import ConvexSet, Face
from backends.sets.pieces import (
    ACTIVE,
    dots,
    face_of_normals,
    lengths,
    normal_multipliers,
    per_piece,
    ratio,
    worst,
)


class SecondOrderCone(ConvexSet):
    """`|u - apex_u| <= slope * (t - apex_t)` on each piece `(t, u)`; the slope is positive."""

    name = "second_order_cone"
    oracle = "move to the nearest point of the cone's side, or to its apex, in closed form, O(n)"
    takes_metric = True
    accuracy = 16 * EPS
    reach = 1e12

    def __init__(
        self, width: int, slope: ArrayLike = 1.0, apex: ArrayLike | None = None, count: int = 1
    ) -> None:
        self.shape, self.size = (count, width), count * width
        self.slope = per_piece(slope, count)
        if self.slope.min() <= 0:
            raise ValueError("the slope of a cone must be positive")
        self.apex = np.zeros(self.shape)
        if apex is not None:
            self.apex += np.reshape(apex, (-1, width))

    def _split(self, point: Array) -> tuple[Array, Array, Array]:
        """Each piece's offset from the apex, the radius of the cone at its height, and its own radius."""
        offsets = point.reshape(self.shape) - self.apex
        return offsets, self.slope * offsets[:, 0], lengths(offsets[:, 1:])

    def project(self, point: Array, metric: Array | None = None) -> Array:
        offsets, allowed, radii = self._split(point)
        outside = radii > allowed
        if not outside.any():
            return point.copy()
        if metric is None:
            heights = np.maximum(offsets[:, 0] + self.slope * radii, 0.0) / (1 + self.slope**2)
            offsets *= ratio(self.slope * heights, radii)[:, None]
            offsets[:, 0] = heights
        else:
            weights = metric.reshape(self.shape)
            pulls = weights * offsets
            side = outside & (pulls[:, 0] + self.slope * lengths(pulls[:, 1:]) > 0)
            offsets[:] = 0.0
            if side.any():
                offsets[side] = _onto_side(pulls[side], weights[side], self.slope[side])
        offsets += self.apex
        return np.where(outside[:, None], offsets, point.reshape(self.shape)).ravel()

    def violation(self, point: Array) -> float:
        _, allowed, radii = self._split(point)
        return worst((radii - allowed) / np.hypot(1.0, self.slope))

    def center(self) -> Array:
        inside = self.apex.copy()
        sizes = np.abs(self.apex).max(axis=1)
        inside[:, 0] += np.where(sizes > 0, sizes, 1.0)
        return inside.ravel()

    def bounding_box(self) -> tuple[Array, Array]:
        lower, upper = super().bounding_box()
        lower[:: self.shape[1]] = self.apex[:, 0]
        return lower, upper

    def linear_gap(self, slope: Array, point: Array) -> float:
        slopes = slope.reshape(self.shape)
        if np.any(slopes[:, 0] < self.slope * lengths(slopes[:, 1:])):
            return np.inf
        return float(slope @ (point - self.apex.ravel()))

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        offsets, allowed, radii = self._split(point)
        rounding = 4 * EPS * (self.slope * np.abs(self.apex[:, 0]) + lengths(self.apex[:, 1:]))
        active = radii >= (1 - ACTIVE) * allowed - rounding
        normals = ratio(offsets, radii[:, None]) * active[:, None]
        spokes = normals.copy()
        spokes[:, 0], normals[:, 0] = 0.0, -self.slope * active
        curvature = ratio(normal_multipliers(normals, slope, metric), radii)[:, None]

        def bending(direction: Array) -> Array:
            pieces = direction.reshape(self.shape)
            around = curvature * (pieces - dots(spokes, pieces)[:, None] * spokes)
            around[:, 0] = 0.0
            return around.ravel()

        moving = np.repeat(~active | (radii > 0), self.shape[1])
        return face_of_normals(normals, moving, metric, bending if active.any() else None)


def _onto_side(pulls: Array, weights: Array, slopes: Array) -> Array:
    """The nearest points on the side, where `u = pull / (weight + multiplier)`.

    The multiplier solves `lift / |u| + slope^2 multiplier = weight_t`. As `1 / |u|` is concave, Newton's
    method is monotone: from 0 if the point is above the apex, and from infinity otherwise.
    """
    lift, top = slopes * pulls[:, 0], weights[:, 0]
    pulls, weights = pulls[:, 1:], weights[:, 1:]
    above = lift > 0
    stiffness = np.where(above[:, None], weights, 1.0)
    multipliers = np.where(above, 0.0, np.inf)
    for _ in range(200):
        around = pulls / stiffness
        radii = lengths(around)
        shares = (around / radii[:, None]) ** 2 / stiffness * (lift / radii)[:, None]
        rates = np.maximum(slopes**2 + shares.sum(axis=1), EPS * slopes**2)
        found = (top - dots(shares, weights)) / rates
        progress = np.where(above, found > multipliers * (1 + 4 * EPS), found < multipliers * (1 - 4 * EPS))
        multipliers = np.where(progress, found, multipliers)
        stiffness = weights + multipliers[:, None]
        if not progress.any():
            break
    around = pulls / stiffness
    return np.column_stack([lengths(around) / slopes, around])
