"""Nonnegative matrices with given row and column sums."""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.semismooth import SemismoothNewton, Trial
from backends.sets.base import ConvexSet, Cost, EmptySet, Face, ProjectionFailed
from backends.sets.pieces import ROUNDING, worst
from backends.sets.transport_plans import cheapest_plan, is_assignment, optimal_prices


class _Support:
    """Solves for the row and column shifts that change the sums over a set of entries by given amounts."""

    def __init__(self, support: Array, damping: float) -> None:
        from scipy.linalg import cho_factor

        self._turned = support.shape[0] > support.shape[1]  # the longer side is eliminated
        self._links = links = (support.T if self._turned else support).astype(float)
        self._long = links.sum(axis=0) + damping
        halves = links / np.sqrt(self._long)
        reduced = -(halves @ halves.T)
        # Shifting rows up and columns down changes nothing, so the matrix is singular but for the damping.
        reduced[np.diag_indices_from(reduced)] += links.sum(axis=1) * (1 + 1e-12) + damping
        self._factors = cho_factor(reduced, overwrite_a=True, check_finite=False)

    def shifts(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        from scipy.linalg import cho_solve

        short, long = (columns, rows) if self._turned else (rows, columns)
        first = cho_solve(self._factors, short - self._links @ (long / self._long), check_finite=False)
        second = (long - first @ self._links) / self._long
        return (second, first) if self._turned else (first, second)


class _Shifts(SemismoothNewton[Array]):
    """Shifts a matrix in place, which keeps digits that the total shifts could not hold."""

    damping = 0.1

    def __init__(self, shifted: Array, sums: Array) -> None:
        self._shifted, self._sums, self._scratch = shifted, sums, np.empty(shifted.shape)
        # Rounding in the great sums reaches the small ones through the entries that they share.
        self._scales = sums + 0.1 * sums.max()
        self.total = np.zeros(len(sums))

    def error(self, state: Array) -> float:
        return largest(state / self._scales)

    def line(self, state: Array, error: float, best: float) -> tuple[float, Trial[Array]]:
        height, scratch = len(self._shifted), self._scratch
        support = _Support(self._shifted > 0, max(self.damping * min(error, 1.0), 1e-10))
        self._direction = direction = np.concatenate(support.shifts(state[:height], state[height:]))
        self._move = _spread(direction, height)

        def trial(step: float) -> tuple[float, bool, Array]:
            np.add(np.multiply(self._move, -step, out=scratch), self._shifted, out=scratch)
            found = _sums(np.maximum(scratch, 0.0, out=scratch)) - self._sums
            return found @ direction, self.error(found) < 0.7 * best, found

        return state @ direction, trial

    def take(self, step: float) -> None:
        self._shifted -= step * self._move
        self.total += step * self._direction


class Transport(ConvexSet):
    """`X >= 0` with the given sums. The projection is `max(V - a[:, None] - b, 0)` for some `a` and `b`."""

    name = "transport"
    oracle = "shift each row and column and clip at zero; Newton's method finds the shifts, O(n^3) a step"
    cost = Cost.ITERATIVE
    bounded = True
    accuracy = 1e-13
    reach = 1e4

    def __init__(self, row_sums: Array, column_sums: Array) -> None:
        rows, columns = np.array(row_sums, float).ravel(), np.array(column_sums, float).ravel()
        self.shape, self.size = (len(rows), len(columns)), len(rows) * len(columns)
        self.total = float(rows.sum())
        if min(rows.min(), columns.min()) < -ROUNDING * abs(self.total):
            raise EmptySet("nonnegative entries cannot have a negative sum")
        if abs(self.total - columns.sum()) > 4 * ROUNDING * self.total:
            raise EmptySet("the row sums and the column sums have different totals")
        self.rows, self.columns = np.maximum(rows, 0.0), np.maximum(columns, 0.0)
        if self.total:
            self.columns *= self.rows.sum() / self.columns.sum()
        self._live = np.ix_(self.rows > 0, self.columns > 0)
        self._sums = np.concatenate([self.rows[self.rows > 0], self.columns[self.columns > 0]])
        self._shifts = np.zeros(len(self._sums))

    def project(self, point: Array, metric: Array | None = None) -> Array:
        if len(self._sums) == sum(self.shape):
            return self._project_live(point.reshape(self.shape)).ravel()
        nearest = np.zeros(self.shape)
        if self.total:
            nearest[self._live] = self._project_live(point.reshape(self.shape)[self._live])
        return nearest.ravel()

    def _project_live(self, target: Array) -> Array:
        height, width = target.shape
        for shifts in (self._shifts, np.zeros(height + width)):
            shifted = target - _spread(shifts, height)
            if np.abs(_sums(np.maximum(shifted, 0.0)) - self._sums).sum() < self.total:
                self._shifts = shifts
                if self._newton(shifted, self._sums, 0.0, 15):
                    return np.maximum(shifted, 0.0, out=shifted)
        # Newton's method is slow when few entries survive. With greater sums many do, so those lead the way.
        means = np.concatenate([target.mean(axis=1), target.mean(axis=0) - target.mean()])
        shifted = target - _spread(means, height)
        growth = max(float(np.abs(shifted).sum()) / self.total / 4, 1.0)
        if not np.isfinite(growth):
            raise ProjectionFailed("the point is not finite")
        self._shifts = means
        while growth > 2:
            self._newton(shifted, growth * self._sums, 0.05, 10)
            growth /= 6
        if not self._newton(shifted, self._sums, 0.0, 300):
            raise ProjectionFailed("Newton's method for the row and column sums did not converge")
        return np.maximum(shifted, 0.0, out=shifted)

    def _newton(self, shifted: Array, sums: Array, tolerance: float, limit: int) -> bool:
        newton, excess = _Shifts(shifted, sums), _sums(np.maximum(shifted, 0.0)) - sums
        _, is_solved = newton.iterate(excess, max(tolerance, 8 * EPS), limit, self.accuracy / 11)
        self._shifts = self._shifts + newton.total
        return is_solved

    def violation(self, point: Array) -> float:
        return worst(
            -point, np.abs(_sums(point.reshape(self.shape)) - np.concatenate([self.rows, self.columns]))
        )

    def center(self) -> Array:
        return np.outer(self.rows, self.columns / (self.total or 1.0)).ravel()

    def bounding_box(self) -> tuple[Array, Array]:
        return np.zeros(self.size), np.minimum.outer(self.rows, self.columns).ravel()

    def minimize_linear(self, slope: Array) -> Array:
        return cheapest_plan(slope.reshape(self.shape), self.rows, self.columns).ravel()

    def linear_gap(self, slope: Array, point: Array) -> float:
        costs = slope.reshape(self.shape)
        if is_assignment(self.rows, self.columns):
            return super().linear_gap(slope, point)
        # Any prices give a bound. Those that fit the slope on the point's support are best near an optimum.
        plan = point.reshape(self.shape)
        reduced = costs - self._fit(_Support(plan > 0, 1e-10), plan > 0, costs)
        gap = self._priced_gap(reduced, plan)
        if gap > 1e-10 * float(np.abs(slope) @ np.abs(point)):
            gap = min(
                gap, self._priced_gap(costs - optimal_prices(costs, self.rows, self.columns)[:, None], plan)
            )
        return gap + largest(costs) * self.violation(point)

    def _priced_gap(self, reduced: Array, plan: Array) -> float:
        reduced = reduced - reduced[self.rows > 0].min(axis=0, initial=largest(reduced))
        return float(np.vdot(reduced, plan))

    def _fit(self, system: _Support, support: Array, values: Array) -> Array:
        """The sum of a row and a column shift that is nearest to the values on the support."""
        fit, height = np.zeros(self.shape), self.shape[0]
        for _ in range(2):
            sums = _sums((values - fit) * support)
            fit += np.add.outer(*system.shifts(sums[:height], sums[height:]))
        return fit

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        support = point.reshape(self.shape) > 0
        system = _Support(support, 1e-10)

        def tangent(direction: Array) -> Array:
            values = direction.reshape(self.shape)
            return ((values - self._fit(system, support, values)) * support).ravel()

        return Face(tangent, moving=None if support.all() else support.ravel())


def _sums(matrix: Array) -> Array:
    return np.concatenate([matrix.sum(axis=1), matrix.sum(axis=0)])


def _spread(shifts: Array, height: int) -> Array:
    return shifts[:height, None] + shifts[height:]
