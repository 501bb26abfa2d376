"""Where one convex quadratic is at most a limit."""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.sets.base import ConvexSet, Cost, EmptySet, Face
from backends.sets.pieces import ACTIVE, ROUNDING, face_of_normals, normal_multipliers, ratio

_METRIC_SIZE = 100  # a new metric takes a new decomposition, which pays up to this size


class _Axes:
    """The principal axes of `|factor @ x|^2 / 2 + linear @ x`, in given units of `x`."""

    def __init__(self, factor: Array, linear: Array, flat_part: bool, units: Array) -> None:
        from scipy.linalg import lapack, svd

        scaled = (factor * units).T
        sizes = np.linalg.norm(scaled, axis=1)
        if not scaled.size or sizes.max() <= 100 * sizes[sizes > 0].min():
            self.vectors, lengths, _ = svd(scaled, full_matrices=False)
        else:
            # Jacobi's method finds short axes to full relative accuracy beside long ones.
            lengths, self.vectors, _, work, _, _ = lapack.dgejsv(scaled, joba=2, jobv=3, jobr=0, jobp=0)
            lengths = lengths * work[0] / work[1]
        self.units, self.curvatures = units, lengths**2
        self.linear = linear * units @ self.vectors
        self.drift = self.across(linear * units) * flat_part

    def across(self, vector: Array) -> Array:
        """The part at right angles to every axis."""
        if len(self.curvatures) == len(vector):
            return np.zeros(len(vector))
        for _ in range(2):
            vector = vector - self.vectors @ (vector @ self.vectors)
        return vector


class Ellipsoid(ConvexSet):
    """`x @ matrix @ x / 2 + linear @ x <= limit`, for a positive semidefinite matrix.

    A singular matrix makes a cylinder or, if `linear` leaves its range, a paraboloid.
    """

    oracle = "turn to the principal axes, and find the one multiplier by Newton's method, O(n^2)"
    cost = Cost.FACTORED
    accuracy = 1e-13
    reach = 1e12

    def __init__(self, matrix: Array, linear: Array, limit: float) -> None:
        self.size = len(linear)
        self.takes_metric = self.size <= _METRIC_SIZE
        # With a unit diagonal, the rank does not depend on the units of the unknowns.
        roots = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
        inverse = ratio(np.ones(self.size), roots)
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 * inverse * inverse[:, None])
        kept = values > 4 * self.size * EPS * values[-1]
        values, vectors = values[kept], vectors[:, kept]
        self._factor = (vectors * np.sqrt(values)).T * roots
        self._inverse = (vectors / np.sqrt(values)) * inverse[:, None]  # a right inverse of the factor
        self._per_root = inverse
        self._noise = ROUNDING * self.size * float(np.sqrt(values[-1] / values[0]) if values.size else 1.0)

        pull = linear @ self._inverse
        self._middle, depth = -self._inverse @ pull, float(pull @ pull) / 2
        self._drift = self._outside_range(linear)
        self._paraboloid = bool(self._drift.any())
        self._level = limit + depth
        if not self._paraboloid and self._level < -ROUNDING * depth:
            raise EmptySet("the quadratic is above its limit everywhere")
        if not self._paraboloid and self._level <= 4 * EPS * depth:
            self._level = 0.0
        self.name = "intersection" if self._paraboloid else "ellipsoid"
        self.bounded = len(values) == self.size
        # Measuring from the middle loses digits if that is far off, and from zero if the set is small.
        if self._level < depth / 2:
            self._origin, self._linear = self._middle, self._drift
            self._limit = self._level - float(self._drift @ self._middle)
        else:
            self._origin, self._linear, self._limit = np.zeros(self.size), np.array(linear, float), limit
        self._plain = self._scaled = self._decompose(np.ones(self.size))

    def _outside_range(self, vector: Array) -> Array:
        """What is left of the vector beside a combination of the factor's rows; zero if only rounding is."""
        if len(self._factor) == self.size:
            return np.zeros(self.size)
        left = vector - (vector @ self._inverse) @ self._factor
        rounding = largest(left * self._per_root) <= self._noise * largest(vector * self._per_root)
        return np.where(self._per_root == 0, vector, 0.0 if rounding else left)

    def _decompose(self, units: Array) -> _Axes:
        return _Axes(self._factor, self._linear, self._paraboloid, units)

    def _excess(self, point: Array) -> tuple[float, Array, float]:
        """The quadratic less its limit, its gradient, and the size of its terms."""
        offset = point - self._origin
        image = self._factor @ offset
        square, gradient = image @ image / 2, image @ self._factor + self._linear
        terms = square + np.abs(self._linear) @ np.abs(offset) + abs(self._limit)
        return square + self._linear @ offset - self._limit, gradient, terms

    def project(self, point: Array, metric: Array | None = None) -> Array:
        offset = point - self._origin
        image = self._factor @ offset
        if image @ image / 2 + self._linear @ offset <= self._limit:
            return point.copy()
        if metric is not None and not np.array_equal(metric**-0.5, self._scaled.units):
            self._scaled = self._decompose(metric**-0.5)
        axes = self._plain if metric is None else self._scaled
        nearest = self._onto_surface(axes, offset / axes.units)
        if self._paraboloid:  # the long slide along its axis cancels digits, which a second pass restores
            nearest = self._onto_surface(axes, nearest)
        nearest = axes.units * nearest
        if metric is not None and self._excess(self._origin + nearest)[0] > 0:
            nearest = self._onto_surface(self._plain, nearest)  # an uneven metric loses digits too
        return self._origin + nearest

    def _onto_surface(self, axes: _Axes, offset: Array) -> Array:
        start, rest = offset @ axes.vectors, axes.across(offset)
        if self._level == 0 and not self._paraboloid:
            return rest
        limit, drift = self._limit - axes.drift @ rest, axes.drift @ axes.drift
        multiplier = 0.0
        # The excess is convex and falls with the multiplier, so Newton's method climbs to its root.
        for _ in range(1000):
            stiffness = 1 + multiplier * axes.curvatures
            along = (start - multiplier * axes.linear) / stiffness
            gradient = axes.curvatures * along + axes.linear
            excess = along @ (gradient + axes.linear) / 2 - multiplier * drift - limit
            if not excess > 0:
                break
            step = excess / (gradient @ (gradient / stiffness) + drift)
            if not self._paraboloid:  # the step for the inverse radius, which is nearly linear
                radius = np.sqrt(1 + excess / self._level)
                step *= 2 * radius**2 / (radius + 1)
            if step <= EPS * multiplier or excess <= 2 * EPS * abs(limit):
                break
            multiplier += step
        return axes.vectors @ along + (rest - multiplier * axes.drift)

    def violation(self, point: Array) -> float:
        excess, gradient, _ = self._excess(point)
        return 0.0 if excess <= 0 else float(excess / np.linalg.norm(gradient))

    def center(self) -> Array:
        if not self._paraboloid:
            return self._middle.copy()
        # Down the axis from its tip, by as much as the curvature or the limit makes a natural length.
        drift = self._drift - self._inverse @ (self._factor @ self._drift)
        rate, curvature = self._drift @ drift, largest(self._plain.curvatures)
        depth = max(abs(self._level), rate / curvature if curvature else 0.0) or 1.0
        room = self._level - self._drift @ self._middle
        return self._middle + drift * min(room - depth, 0.0) / rate

    def bounding_box(self) -> tuple[Array, Array]:
        if self._paraboloid:
            return super().bounding_box()
        held = np.abs((self._inverse * self._factor.T).sum(axis=1) - 1) <= self._noise
        if not self.bounded:  # an entry is bounded only if its unit vector is in the matrix's range
            held[held] = [
                not self._outside_range(np.eye(1, self.size, int(at))[0]).any() for at in np.flatnonzero(held)
            ]
        spans = np.where(
            held | self.bounded, np.sqrt(2 * self._level) * np.linalg.norm(self._inverse, axis=1), np.inf
        )
        return self._middle - spans, self._middle + spans

    def _lowest(self, slope: Array) -> Array:
        pull = slope / (largest(slope) or 1.0) @ self._inverse
        return self._middle - self._inverse @ pull * (
            np.sqrt(2 * self._level) / (np.linalg.norm(pull) or 1.0)
        )

    def minimize_linear(self, slope: Array) -> Array:
        return self._lowest(slope) if self.bounded else super().minimize_linear(slope)

    def linear_gap(self, slope: Array, point: Array) -> float:
        left = self._outside_range(slope)
        if not self._paraboloid or not slope.any():
            return np.inf if left.any() else float(slope @ (point - self._lowest(slope)))
        # The multiplier must cancel the slope along the flat directions; then the dual value is explicit.
        multiplier = -(left @ self._drift) / (self._drift @ self._drift)
        if not multiplier > 0 or largest(left + multiplier * self._drift) > self._noise * largest(left):
            return np.inf
        excess, gradient, _ = self._excess(point)
        pull = (slope / multiplier + gradient) @ self._inverse
        return float(multiplier * (pull @ pull / 2 - excess))

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        if self._level == 0 and not self._paraboloid:
            axes = self._plain if metric is None else self._decompose(metric**-0.5)
            return Face(lambda direction: axes.across(direction / axes.units) * axes.units)
        excess, gradient, terms = self._excess(point)
        if excess < -ACTIVE * terms - ROUNDING * (np.abs(gradient) @ np.abs(point)):
            return Face(np.copy)
        multiplier, factor = normal_multipliers(gradient[None], slope, metric)[0], self._factor
        return face_of_normals(
            gradient[None], None, metric, lambda direction: multiplier * (factor @ direction) @ factor
        )
