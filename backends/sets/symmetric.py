"""Symmetric matrices within entrywise bounds."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from backends.sets.base import ConvexSet, Face
from backends.sets.box import Box
from backends.sets.eigen import asymmetry, symmetrised


def mirrored_bounds(order: int, lower: Array | None, upper: Array | None) -> tuple[Array, Array]:
    """Bounds as symmetric matrices: a bound on one entry holds for its mirror image too."""

    def square(bound: Array | None, missing: float) -> Array:
        values = np.asarray(missing if bound is None else bound, dtype=float)
        return np.broadcast_to(values.reshape(order, order) if values.size > 1 else values, (order, order))

    low, high = square(lower, -np.inf), square(upper, np.inf)
    return np.maximum(low, low.T), np.minimum(high, high.T)


def weighted_symmetrised(point: Array, order: int, metric: Array | None) -> Array:
    """The nearest symmetric matrix in a diagonal metric."""
    if metric is None:
        return symmetrised(point, order)
    weights = metric.reshape(order, order)
    share = weights / (weights + weights.T) * point.reshape(order, order)
    return share + share.T


class Symmetric(ConvexSet):
    """Symmetric `X` with `lower <= X <= upper`."""

    takes_metric = True

    def __init__(self, order: int, lower: Array, upper: Array) -> None:
        self.order, self.size = order, order * order
        low, high = mirrored_bounds(order, lower, upper)
        self.box = Box(low.ravel(), high.ravel())
        self.bounded = self.box.bounded
        self.name = "box" if np.isfinite(low).any() or np.isfinite(high).any() else "free"
        clip = " and clip each entry" if self.name == "box" else ""
        self.oracle = f"average the matrix with its transpose{clip}, O(n^2)"

    def project(self, point: Array, metric: Array | None = None) -> Array:
        return self.box.project(weighted_symmetrised(point, self.order, metric).ravel())

    def violation(self, point: Array) -> float:
        skew = asymmetry(point, self.order)
        return np.inf if np.isnan(skew) else max(skew, self.box.violation(point))

    def center(self) -> Array:
        return self.box.center()

    def bounding_box(self) -> tuple[Array, Array]:
        return self.box.bounding_box()

    def minimize_linear(self, slope: Array) -> Array:
        return self.box.minimize_linear(symmetrised(slope, self.order).ravel())

    def linear_gap(self, slope: Array, point: Array) -> float:
        return self.box.linear_gap(symmetrised(slope, self.order).ravel(), point)

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face | None:
        face = self.box.face(point, symmetrised(slope, self.order).ravel())
        if face is None:
            return None

        def tangent(direction: Array) -> Array:
            return face.tangent(weighted_symmetrised(direction, self.order, metric).ravel())

        return Face(tangent, moving=face.moving)
