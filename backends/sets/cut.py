"""An easy set cut by a few linear rows."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from backends.arrays import Array, largest
from backends.sets.base import ConvexSet, Cost, EmptySet, Face, ProjectionFailed
from backends.sets.box import ordered_bounds
from backends.sets.cut_newton import ACCURACY, CutProjection, Cuts, responses
from backends.sets.pieces import ACTIVE, per_piece, ratio, worst

_SMALL = 200_000  # entries in the rows, up to which asking the general route about boundedness is cheap


class CutSet(ConvexSet):
    """The points of `base` with `row_lower <= rows @ x <= row_upper`.

    `fallback` makes the same set by the general route, for when Newton's method fails.
    """

    cost = Cost.ITERATIVE
    accuracy = ACCURACY
    reach = 1e6

    def __init__(
        self,
        base: ConvexSet,
        rows: Array,
        row_lower: ArrayLike,
        row_upper: ArrayLike,
        name: str,
        fallback: Callable[[], ConvexSet] | None = None,
    ) -> None:
        self.base, self.name, self.size, self.takes_metric = base, name, base.size, base.takes_metric
        self.oracle = f"Newton's method on the multipliers of {len(rows)} rows, around the set `{base.name}`"
        self._fallback = fallback
        sizes = np.abs(rows).max(axis=1)
        units = np.ldexp(0.5, np.frexp(sizes)[1])
        lower, upper = ordered_bounds(
            per_piece(row_lower, len(rows)) / units, per_piece(row_upper, len(rows)) / units
        )
        if np.any((sizes == 0) & ((lower > 0) | (upper < 0))):
            raise EmptySet("a row of zeros cannot reach its limit")
        self._cuts = Cuts(base, rows / units[:, None], lower, upper)
        self._guess: Array | None = None
        try:
            self._point = CutProjection(self._cuts, base.center(), None, refute=True).run()
        except ProjectionFailed:
            if fallback is None:
                raise
            self._point = self._general.center()
        self._last = self._point

    @cached_property
    def _general(self) -> ConvexSet:
        assert self._fallback is not None
        return self._fallback()

    @cached_property
    def bounded(self) -> bool:  # type: ignore[override]
        if self.base.bounded or self._fallback is None or self._cuts.rows.size > _SMALL:
            return self.base.bounded
        try:
            return self._general.bounded
        except ProjectionFailed:
            return False

    def project(self, point: Array, metric: Array | None = None) -> Array:
        projection = CutProjection(self._cuts, point, metric)
        try:
            nearest = projection.run(self._last, self._guess)
        except ProjectionFailed:
            if self._fallback is None:
                raise
            nearest = self._general.project(point, metric)
            self.accuracy = max(self.accuracy, self._general.accuracy)
        self._last = nearest.copy()
        self._guess = projection.multipliers / (largest(point - nearest) or 1.0)
        return nearest

    def violation(self, point: Array) -> float:
        values = self._cuts.rows @ point
        return worst(
            np.array(self.base.violation(point)), self._cuts.lower - values, values - self._cuts.upper
        )

    def center(self) -> Array:
        return self._inner_point.copy()

    @cached_property
    def _inner_point(self) -> Array:
        """A point of the set shrunk toward the base's center, and with tighter rows, by as much as works."""
        cuts, middle = self._cuts, self.base.center()
        values = cuts.rows @ middle
        room = np.minimum(cuts.upper - cuts.lower, cuts.magnitudes @ (np.abs(middle) + np.abs(self._point)))
        for share, tightening in ((0.25, 0.025), (0.02, 0.002), (1e-3, 1e-4), (0.02, 0.0), (1e-6, 0.0)):
            limits = cuts.lower + tightening * room, cuts.upper - tightening * room
            shrunk = Cuts(self.base, cuts.rows, *((limit - share * values) / (1 - share) for limit in limits))
            with suppress(EmptySet, ProjectionFailed):
                found = CutProjection(shrunk, middle, None, refute=True).run()
                return self.project(found + share * (middle - found))
        # The rows force part of the base's boundary; an interior-point method finds the rest.
        if self._fallback is not None:
            with suppress(ProjectionFailed):
                return self._general.center()
        return self._point

    def bounding_box(self) -> tuple[Array, Array]:
        return self.base.bounding_box()

    def _step(self, slope: Array, point: Array, length: float) -> tuple[Array, Array]:
        """The projection of a long step against the slope, and the rows' multipliers for the slope itself."""
        step = length * (largest(point) or largest(self._point) or 1.0) / (largest(slope) or 1.0)
        projection = CutProjection(self._cuts, point - step * slope, None)
        return projection.run(point), projection.multipliers / step

    def _dual_gap(self, slope: Array, point: Array, multipliers: Array) -> float:
        cuts = self._cuts
        reduced = slope + multipliers @ cuts.rows
        if not self.base.bounded:  # the rounding of an exact zero must not open an endless descent
            terms = np.abs(slope) + np.abs(multipliers) @ cuts.magnitudes
            reduced[np.abs(reduced) <= ACCURACY / 10 * terms] = 0.0
        slacks = cuts.limits(multipliers) - cuts.rows @ point
        return self.base.linear_gap(reduced, point) + float(multipliers @ slacks)

    def minimize_linear(self, slope: Array) -> Array:
        if self._fallback is not None:
            return self._general.minimize_linear(slope)
        if not self.bounded:
            return super().minimize_linear(slope)
        point = self._point
        for power in range(30):  # the proximal point method, with growing steps
            point, multipliers = self._step(slope, point, min(10.0**power, self.reach))
            if (
                self._dual_gap(slope, point, multipliers)
                <= 10 * ACCURACY * largest(slope) * np.abs(point).sum()
            ):
                return point
        raise ProjectionFailed("the linear problem over the set did not converge")

    def linear_gap(self, slope: Array, point: Array) -> float:
        """Any multipliers give a bound; those of a long projected step are nearly the best."""
        gap = self.base.linear_gap(slope, point)
        with suppress(ProjectionFailed):
            gap = min(gap, self._dual_gap(slope, point, self._step(slope, point, 100.0)[1]))
        return self._general.linear_gap(slope, point) if gap == np.inf and self.bounded else gap

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face | None:
        cuts, face = self._cuts, self.base.face(point, slope, metric)
        values = cuts.rows @ point
        slack = ACTIVE * (cuts.magnitudes @ np.abs(point) + 0.1 * largest(point))
        rows = cuts.rows[(values <= cuts.lower + slack) | (values >= cuts.upper - slack)]
        if face is None or not len(rows):
            return face
        roots = np.ones(self.size) if metric is None else np.sqrt(metric)
        # What the rows add to the base's own normals, as an orthonormal basis in the metric.
        sizes = np.linalg.norm(rows / roots, axis=1)
        added = ratio(responses(face, rows / roots**2) * roots, sizes[:, None])
        left, strengths, basis = np.linalg.svd(added, full_matrices=False)
        kept = strengths > ACTIVE
        basis, within = basis[kept], face.tangent
        bending = face.bending
        if bending is not None:
            multipliers = ratio(left[:, kept] @ (basis @ (-slope / roots) / strengths[kept]), sizes)
            curved = self.base.face(point, slope + multipliers @ rows, metric)
            bending = curved.bending if curved else None

        def tangent(direction: Array) -> Array:
            along = within(direction)
            return within(along - (basis @ (along * roots)) @ basis / roots)

        return Face(tangent, bending, face.moving)
