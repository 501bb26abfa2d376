"""Nonnegative entries with a given sum."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from backends.arrays import EPS, Array
from backends.sets.base import ConvexSet, EmptySet, Face
from backends.sets.pieces import ACTIVE, dots, face_of_normals, per_piece, worst
from backends.sets.thresholds import cut_to_total


class Simplex(ConvexSet):
    """`x >= 0` and `sum(x) == total` (or `<=`, with `at_most`), on each of `count` pieces."""

    name = "simplex"
    oracle = "subtract one threshold from every entry and clip at zero; a sort finds it, O(n log n)"
    bounded = True
    takes_metric = True
    accuracy = 16 * EPS
    reach = 1e100

    def __init__(self, width: int, total: ArrayLike, at_most: bool = False, count: int = 1) -> None:
        self.size = count * width
        self.shape = (count, width)
        self.totals = per_piece(total, count)
        self.at_most = at_most
        if self.totals.min() < 0:
            raise EmptySet("nonnegative entries cannot have a negative sum")

    def project(self, point: Array, metric: Array | None = None) -> Array:
        pieces = point.reshape(self.shape)
        if self.at_most:
            clipped = np.maximum(pieces, 0.0)
            inside = clipped.sum(axis=1) <= self.totals
            if inside.all():
                return clipped.ravel()
        if metric is None:
            nearest = cut_to_total(pieces, self.totals)
        else:
            weights = metric.reshape(self.shape)
            nearest = cut_to_total(pieces * weights, self.totals, 1 / weights)
        if self.at_most and len(pieces) > 1:
            nearest[inside] = clipped[inside]
        return nearest.ravel()

    def violation(self, point: Array) -> float:
        excess = point.reshape(self.shape).sum(axis=1) - self.totals
        return worst(-point, excess if self.at_most else np.abs(excess))

    def center(self) -> Array:
        width = self.shape[1]
        return np.repeat(self.totals / (width + self.at_most), width)

    def bounding_box(self) -> tuple[Array, Array]:
        return np.zeros(self.size), np.repeat(self.totals, self.shape[1])

    def minimize_linear(self, slope: Array) -> Array:
        slopes = slope.reshape(self.shape)
        best = np.arange(len(slopes)), slopes.argmin(axis=1)
        vertex = np.zeros(self.shape)
        vertex[best] = self.totals * (slopes[best] < 0) if self.at_most else self.totals
        return vertex.ravel()

    def linear_gap(self, slope: Array, point: Array) -> float:
        slopes, pieces = slope.reshape(self.shape), point.reshape(self.shape)
        least = slopes.min(axis=1, initial=0.0 if self.at_most else np.inf)
        # Measured from the least slope, so that a large common part does not cancel.
        spent = dots(slopes - least[:, None], pieces).sum()
        return float(spent + least @ (pieces.sum(axis=1) - self.totals))

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        normals = np.ones(self.shape)
        if self.at_most:
            normals[point.reshape(self.shape).sum(axis=1) < (1 - ACTIVE) * self.totals] = 0.0
        return face_of_normals(normals, point > 0, metric)
