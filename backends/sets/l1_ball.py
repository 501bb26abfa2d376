"""A ball of a weighted 1-norm."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from backends.arrays import EPS, Array
from backends.sets.base import ConvexSet, EmptySet, Face
from backends.sets.pieces import ACTIVE, as_pieces, dots, face_of_normals, per_piece, worst
from backends.sets.thresholds import cut_to_total


class L1Ball(ConvexSet):
    """`sum(weights * abs(x - middle)) <= radius` on each piece; the weights are positive."""

    name = "l1_ball"
    oracle = "shrink every entry toward the middle by one threshold; a sort finds it, O(n log n)"
    bounded = True
    takes_metric = True
    accuracy = 16 * EPS
    reach = 1e100

    def __init__(self, middle: ArrayLike, weights: ArrayLike, radius: ArrayLike) -> None:
        self.middle, self.weights = as_pieces(middle, weights)
        self.shape, self.size = self.middle.shape, self.middle.size
        self.radius = per_piece(radius, len(self.middle))
        if self.weights.min() <= 0:
            raise ValueError("the weights of an l1 ball must be positive")
        if self.radius.min() < 0:
            raise EmptySet("a norm cannot be negative")
        heaviest = self.weights.max(axis=1)
        self.weights /= heaviest[:, None]
        self.radius /= heaviest
        self._even = bool(self.weights.min() == 1)
        self._centred = not self.middle.any()

    def _offsets(self, point: Array) -> Array:
        return point.reshape(self.shape) if self._centred else point.reshape(self.shape) - self.middle

    def project(self, point: Array, metric: Array | None = None) -> Array:
        offsets = self._offsets(point)
        sizes = np.abs(offsets)
        inside = dots(sizes, self.weights) <= self.radius
        if inside.all():
            return point.copy()
        if metric is None and self._even:
            nearest = cut_to_total(sizes, self.radius)
        else:
            rates = self.weights if metric is None else self.weights / metric.reshape(self.shape)
            nearest = cut_to_total(sizes / rates, self.radius, rates * self.weights)
            nearest /= self.weights
        np.copysign(nearest, offsets, out=nearest)
        nearest += 0.0 if self._centred else self.middle  # adding zero turns -0 into 0
        if len(nearest) > 1:
            nearest[inside] = point.reshape(self.shape)[inside]
        return nearest.ravel()

    def violation(self, point: Array) -> float:
        return worst(dots(np.abs(self._offsets(point)), self.weights) - self.radius)

    def center(self) -> Array:
        return self.middle.flatten()

    def bounding_box(self) -> tuple[Array, Array]:
        spans = self.radius[:, None] / self.weights
        return (self.middle - spans).ravel(), (self.middle + spans).ravel()

    def minimize_linear(self, slope: Array) -> Array:
        gains = slope.reshape(self.shape) / self.weights
        best = np.arange(len(gains)), np.abs(gains).argmax(axis=1)
        vertex = self.middle.copy()
        vertex[best] -= np.copysign(self.radius / self.weights[best], gains[best])
        return vertex.ravel()

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        offsets = self._offsets(point)
        normals = np.sign(offsets) * self.weights
        slack = ACTIVE * self.radius + 4 * EPS * dots(np.abs(normals), np.abs(self.middle))
        active = (dots(normals, offsets) >= self.radius - slack)[:, None]
        return face_of_normals(normals * active, (offsets != 0) | ~active, metric)
