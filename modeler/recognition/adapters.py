"""Sets made from another: its symmetric points, or its image under a change of origin and units."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backends.arrays import Array, largest
from backends.sets.base import ConvexSet, Face


class Mirrored(ConvexSet):
    """The points of `base` that equal their image `point[images]`; averaging the two comes before `base`."""

    def __init__(self, make_base: Callable[[], ConvexSet], images: Array) -> None:
        self.base = base = make_base()
        self.images = images
        self.name, self.size, self.cost, self.bounded = base.name, base.size, base.cost, base.bounded
        self.takes_metric, self.accuracy, self.reach = base.takes_metric, base.accuracy, base.reach
        self.oracle = f"average the matrix with its transpose, then {base.oracle}"

    def _even(self, values: Array, metric: Array | None = None) -> Array:
        share = values * (0.5 if metric is None else metric / (metric + metric[self.images]))
        return share + share[self.images]

    def _even_metric(self, metric: Array | None) -> Array | None:
        return None if metric is None else self._even(metric)

    def project(self, point: Array, metric: Array | None = None) -> Array:
        return self._even(self.base.project(self._even(point, metric), self._even_metric(metric)))

    def violation(self, point: Array) -> float:
        return float(np.max([self.base.violation(point), largest(point - point[self.images])]))

    def center(self) -> Array:
        return self._even(self.base.center())

    def bounding_box(self) -> tuple[Array, Array]:
        return self.base.bounding_box()

    def minimize_linear(self, slope: Array) -> Array:
        return self._even(self.base.minimize_linear(self._even(slope)))

    def linear_gap(self, slope: Array, point: Array) -> float:
        return self.base.linear_gap(self._even(slope), point)

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face | None:
        face = self.base.face(point, self._even(slope), self._even_metric(metric))
        if face is None:
            return None
        return Face(lambda direction: face.tangent(self._even(direction, metric)), face.bending, face.moving)


class Moved(ConvexSet):
    """`origin + units * y` for `y` in `base`, which must take a metric unless the units are all 1 or -1."""

    def __init__(self, make_base: Callable[[], ConvexSet], origin: Array, units: Array) -> None:
        self.base = base = make_base()
        self.origin, self.units = origin, units
        self.name, self.size, self.cost, self.bounded = base.name, base.size, base.cost, base.bounded
        self.takes_metric, self.accuracy, self.reach = base.takes_metric, base.accuracy, base.reach
        self._stretched = bool(np.any(np.abs(units) != 1))
        self.oracle = f"in rescaled entries, {base.oracle}" if self._stretched else base.oracle

    def _inward(self, point: Array) -> Array:
        return (point - self.origin) / self.units

    def _outward(self, point: Array) -> Array:
        return self.origin + self.units * point

    def _metric(self, metric: Array | None) -> Array | None:
        return self.units**2 * (1.0 if metric is None else metric) if self._stretched else metric

    def project(self, point: Array, metric: Array | None = None) -> Array:
        inner = self._inward(point)
        nearest = self.base.project(inner, self._metric(metric))
        return point.copy() if np.array_equal(nearest, inner) else self._outward(nearest)

    def violation(self, point: Array) -> float:
        return self.base.violation(self._inward(point)) * float(np.abs(self.units).min())

    def center(self) -> Array:
        return self._outward(self.base.center())

    def bounding_box(self) -> tuple[Array, Array]:
        ends = [self._outward(end) for end in self.base.bounding_box()]
        return np.minimum(*ends), np.maximum(*ends)

    def minimize_linear(self, slope: Array) -> Array:
        return self._outward(self.base.minimize_linear(slope * self.units))

    def linear_gap(self, slope: Array, point: Array) -> float:
        return self.base.linear_gap(slope * self.units, self._inward(point))

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face | None:
        units = self.units
        face = self.base.face(self._inward(point), slope * units, self._metric(metric))
        if face is None:
            return None
        bending = face.bending
        return Face(
            lambda direction: units * face.tangent(direction / units),
            bending and (lambda direction: bending(direction / units) / units),
            face.moving,
        )
