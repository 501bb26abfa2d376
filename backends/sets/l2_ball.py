"""A Euclidean ball."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from backends.arrays import EPS, Array
from backends.sets.base import ConvexSet, EmptySet, Face
from backends.sets.pieces import (
    ACTIVE,
    as_pieces,
    dots,
    face_of_normals,
    lengths,
    normal_multipliers,
    per_piece,
    ratio,
    worst,
)


def shrink_to_sphere(offsets: Array, metric: Array) -> Array:
    """The nearest unit vector, in the metric, to each row; the rows are longer than 1.

    It is `metric * offsets / (metric + multiplier)`. The inverse of that length is concave in the multiplier,
    so Newton's method climbs to the root from below (More and Sorensen, 1983).
    """
    pulls = metric * offsets
    multipliers = (np.abs(pulls) - metric).max(axis=1, initial=0.0)
    for _ in range(200):
        stiffness = metric + multipliers[:, None]
        nearest = pulls / stiffness
        squares = dots(nearest, nearest)
        excess = np.sqrt(squares) - 1
        if not excess.max() > 4 * EPS:
            break
        multipliers += np.maximum(excess, 0.0) * squares / dots(nearest, nearest / stiffness)
    return nearest / (1 + excess[:, None])


class L2Ball(ConvexSet):
    """`|x - middle| <= radius` on each piece."""

    name = "l2_ball"
    oracle = "pull the point straight toward the middle until it meets the sphere, O(n)"
    bounded = True
    takes_metric = True
    accuracy = 8 * EPS
    reach = 1e50

    def __init__(self, middle: ArrayLike, radius: ArrayLike) -> None:
        (self.middle,) = as_pieces(middle)
        self.shape, self.size = self.middle.shape, self.middle.size
        self.radius = per_piece(radius, len(self.middle))
        if self.radius.min() < 0:
            raise EmptySet("a norm cannot be negative")
        self._centred = not self.middle.any()

    def project(self, point: Array, metric: Array | None = None) -> Array:
        if metric is None and len(self.radius) == 1:
            return self._project_one(point)
        pieces = point.reshape(self.shape)
        offsets = pieces - self.middle
        distances = lengths(offsets)
        outside = distances > self.radius
        if metric is None:
            offsets *= ratio(self.radius, distances)[:, None]
        else:
            offsets[self.radius == 0] = 0.0
            moved = outside & (self.radius > 0)
            if moved.any():
                radius = self.radius[moved, None]
                units = shrink_to_sphere(offsets[moved] / radius, metric.reshape(self.shape)[moved])
                offsets[moved] = radius * units
        offsets += self.middle
        return np.where(outside[:, None], offsets, pieces).ravel()

    def _project_one(self, point: Array) -> Array:
        offset = point if self._centred else point - self.middle[0]
        distance, radius = math.sqrt(np.vdot(offset, offset)), self.radius[0]
        if distance <= radius:
            return point.copy()
        nearest = offset * (radius / distance)
        if not self._centred:
            nearest += self.middle[0]
        return nearest

    def violation(self, point: Array) -> float:
        return worst(lengths(point.reshape(self.shape) - self.middle) - self.radius)

    def center(self) -> Array:
        return self.middle.flatten()

    def bounding_box(self) -> tuple[Array, Array]:
        return (self.middle - self.radius[:, None]).ravel(), (self.middle + self.radius[:, None]).ravel()

    def minimize_linear(self, slope: Array) -> Array:
        slopes = slope.reshape(self.shape)
        slopes = ratio(slopes, np.abs(slopes).max(axis=1, keepdims=True))  # squares must not underflow
        return (self.middle - ratio(self.radius, lengths(slopes))[:, None] * slopes).ravel()

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        offsets = point.reshape(self.shape) - self.middle
        active = lengths(offsets) >= (1 - ACTIVE) * self.radius - 4 * EPS * lengths(self.middle)
        if not active.any():
            return Face(np.copy)
        normals = offsets * active[:, None]
        width = self.shape[1]
        curvature = np.repeat(normal_multipliers(normals, slope, metric), width)
        moving = None if self.radius.all() else np.repeat(self.radius > 0, width)
        return face_of_normals(normals, moving, metric, lambda direction: curvature * direction)
