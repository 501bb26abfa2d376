"""A box cut by one linear row."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from backends.arrays import EPS, Array
from backends.sets.base import ConvexSet, EmptySet, Face
from backends.sets.box import bounds_gap, inside_bounds, ordered_bounds
from backends.sets.pieces import ACTIVE, ROUNDING, as_pieces, dots, face_of_normals, per_piece, ratio, worst
from backends.sets.row_shift import slide_by_newton, slide_by_search


def _before(terms: Array) -> Array:
    """The sum of the terms to the left of each one."""
    sums = np.zeros(terms.shape)
    np.cumsum(terms[:, :-1], axis=1, out=sums[:, 1:])
    return sums


def _after(terms: Array) -> Array:
    return _before(terms[:, ::-1])[:, ::-1]


class Knapsack(ConvexSet):
    """`lower <= x <= upper` and `row_lower <= row @ x <= row_upper` on each piece."""

    takes_metric = True
    accuracy = 32 * EPS
    reach = 1e14

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, row: ArrayLike, row_lower: ArrayLike, row_upper: ArrayLike
    ) -> None:
        low, high, weights = as_pieces(lower, upper, row)
        self.lower, self.upper = ordered_bounds(low, high)
        self.shape, self.size = weights.shape, weights.size
        # A power of two brings the weights near 1 without rounding them.
        unit = np.ldexp(0.5, np.frexp(np.abs(weights).max(axis=1))[1])
        self.row = weights / unit[:, None]
        self.row_lower, self.row_upper = ordered_bounds(
            per_piece(row_lower, len(unit)) / unit, per_piece(row_upper, len(unit)) / unit
        )
        self._boxed = bool(np.isfinite(low).any() or np.isfinite(high).any())
        if not self._boxed and np.all(np.isinf(self.row_lower) | np.isinf(self.row_upper)):
            self.name, self.oracle = "halfspace", "step along the normal to the boundary, O(n)"
        else:
            self.name = "knapsack"
            self.oracle = "slide along the row's normal and clip; Newton's method finds how far, O(n) a step"
        self._check_range()
        self._floor, self._ceiling = self._implied_bounds()
        self.bounded = bool(np.isfinite(self._floor).all() and np.isfinite(self._ceiling).all())

    def _terms(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the greatest value of each term of the row, within the bounds."""
        rising, falling = self.row > 0, self.row < 0
        least = self.row * np.where(rising, lower, np.where(falling, upper, 0.0))
        return least, self.row * np.where(rising, upper, np.where(falling, lower, 0.0))

    def _check_range(self) -> None:
        least, most = self._terms(self.lower, self.upper)
        bottom, top = least.sum(axis=1), most.sum(axis=1)
        too_low = self.row_upper < bottom - ROUNDING * np.abs(least).sum(axis=1)
        too_high = self.row_lower > top + ROUNDING * np.abs(most).sum(axis=1)
        if too_low.any() or too_high.any():
            raise EmptySet("the bounds keep the row from reaching its limit")
        self.row_lower, self.row_upper = np.minimum(self.row_lower, top), np.maximum(self.row_upper, bottom)

    def _implied_bounds(self) -> tuple[Array, Array]:
        least, most = self._terms(self.lower, self.upper)
        high = ratio(self.row_upper[:, None] - (_before(least) + _after(least)), self.row)
        low = ratio(self.row_lower[:, None] - (_before(most) + _after(most)), self.row)
        floor = np.where(self.row == 0, self.lower, np.minimum(low, high))
        ceiling = np.where(self.row == 0, self.upper, np.maximum(low, high))
        return np.clip(floor, self.lower, self.upper), np.clip(ceiling, self.lower, self.upper)

    def project(self, point: Array, metric: Array | None = None) -> Array:
        if len(self.row) == 1:
            nearest = self._project_one(point, metric)
            if nearest is not None:
                return nearest
        pieces = point.reshape(self.shape)
        nearest = np.minimum(np.maximum(pieces, self.lower), self.upper)
        values = dots(self.row, nearest)
        targets = np.clip(values, self.row_lower, self.row_upper)
        cut = values != targets
        if cut.any():
            pushes = self.row if metric is None else self.row / metric.reshape(self.shape)
            parts = pieces, pushes, self.row, targets, self.lower, self.upper
            nearest[cut] = slide_by_search(*(parts if cut.all() else (part[cut] for part in parts)))
        return nearest.ravel()

    def _project_one(self, point: Array, metric: Array | None) -> Array | None:
        row, lower, upper = self.row[0], self.lower[0], self.upper[0]
        clipped = np.minimum(np.maximum(point, lower), upper) if self._boxed else point.copy()
        value = row @ clipped
        target = min(max(value, self.row_lower[0]), self.row_upper[0])
        if value == target:
            return clipped
        return slide_by_newton(point, row if metric is None else row / metric, row, target, lower, upper)

    def violation(self, point: Array) -> float:
        pieces = point.reshape(self.shape)
        values = dots(self.row, pieces)
        return worst(
            self.lower - pieces, pieces - self.upper, self.row_lower - values, values - self.row_upper
        )

    def center(self) -> Array:
        lower, upper = self._floor, self._ceiling
        if not self.bounded:
            guess = inside_bounds(lower, upper)
            anchor = self.project(guess.ravel()).reshape(self.shape)
            span = np.maximum(np.abs(anchor), np.abs(guess)).max(axis=1, keepdims=True)
            span[span == 0] = 1.0
            lower = np.where(np.isfinite(lower), lower, anchor - span)
            upper = np.where(np.isfinite(upper), upper, anchor + span)
        # On the box's diagonal along which the row grows, halfway through the row's range.
        bottom, top = (terms.sum(axis=1) for terms in self._terms(lower, upper))
        target = (np.maximum(bottom, self.row_lower) + np.minimum(top, self.row_upper)) / 2
        share = ratio(target - bottom, top - bottom)[:, None]
        share = np.where(self.row > 0, share, np.where(self.row < 0, 1 - share, 0.5))
        return self.project((lower + share * (upper - lower)).ravel())

    def bounding_box(self) -> tuple[Array, Array]:
        return self._floor.flatten(), self._ceiling.flatten()

    def _prices(self, slopes: Array) -> tuple[Array, Array]:
        """The cost of a unit of the row through each entry, and the marginal one at the optimum."""
        prices = ratio(slopes, self.row)
        copies = np.arange(len(prices))
        order = copies[:, None], prices.argsort(axis=1)
        least, most = self._terms(self._floor, self._ceiling)
        with np.errstate(invalid="ignore"):  # opposite infinities reach every limit
            reached = most[order].cumsum(axis=1) + _after(least[order])
        rising = prices[order]
        low = rising[copies, (reached[:, :-1] < self.row_lower[:, None]).sum(axis=1)]
        high = rising[copies, (reached[:, :-1] < self.row_upper[:, None]).sum(axis=1)]
        low = np.where(self.row_lower > least.sum(axis=1), low, -np.inf)
        high = np.where(self.row_upper < most.sum(axis=1), high, np.inf)
        return prices, np.minimum(np.maximum(low, 0.0), high)

    def _reduced(self, slope: Array) -> tuple[Array, Array, Array]:
        """The slopes net of the row's marginal price, that price, and the limit that it belongs to."""
        slopes = slope.reshape(self.shape)
        prices, marginal = self._prices(slopes)
        reduced = np.where(self.row == 0, slopes, (prices - marginal[:, None]) * self.row)
        return reduced, marginal, np.where(marginal > 0, self.row_lower, self.row_upper)

    def minimize_linear(self, slope: Array) -> Array:
        if not self.bounded:
            return super().minimize_linear(slope)
        reduced, marginal, limits = self._reduced(slope)
        # The entries at the marginal price start at their least term and fill the row up in turn.
        vertex = np.where(np.where(reduced == 0, self.row, reduced) < 0, self._ceiling, self._floor)
        room = np.abs(self.row) * (self._ceiling - self._floor) * (reduced == 0)
        missing = np.where(marginal == 0, self.row_lower, limits) - dots(self.row, vertex)
        vertex += ratio(np.clip(missing[:, None] - _before(room), 0.0, room), self.row)
        return np.clip(vertex, self.lower, self.upper).ravel()

    def linear_gap(self, slope: Array, point: Array) -> float:
        reduced, marginal, limits = self._reduced(slope)
        pieces = point.reshape(self.shape)
        excess = np.where(marginal == 0, 0.0, dots(self.row, pieces) - limits)
        return bounds_gap(reduced, pieces, self._floor, self._ceiling) + float(marginal @ excess)

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        pieces = point.reshape(self.shape)
        values, slack = dots(self.row, pieces), ACTIVE * dots(np.abs(self.row), np.abs(pieces))
        active = (values <= self.row_lower + slack) | (values >= self.row_upper - slack)
        active |= self.row_lower == self.row_upper
        moving = (pieces > self.lower) & (pieces < self.upper)
        return face_of_normals(self.row * active[:, None], moving, metric)
