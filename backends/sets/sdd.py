"""Symmetric, diagonally dominant matrices with a nonnegative diagonal, within entrywise bounds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.sets.base import ConvexSet, Cost, EmptySet, Face, ProjectionFailed
from backends.sets.eigen import asymmetry, decomposing, diagonal, require_finite, symmetrised
from backends.sets.sdd_dual import Magnitudes, RowNewton, from_afar, row_hessian, slack_of
from backends.sets.symmetric import mirrored_bounds, weighted_symmetrised

_FARTHEST = 1e10  # times the size of a bounded set; beyond it, rounding outweighs what a longer step changes


def _magnitudes(matrix: Array) -> Array:
    """Absolute values off the diagonal."""
    magnitudes = np.abs(matrix)
    diagonal(magnitudes)[:] = matrix.diagonal()
    return magnitudes


class Sdd(ConvexSet):
    """Symmetric `X` with `X[i, i] >= sum(abs(X[i, j]) for j != i)` and `lower <= X <= upper`."""

    name = "sdd"
    cost = Cost.ITERATIVE
    takes_metric = True
    oracle = "Newton's method on one multiplier for each row, a few linear solves of order n"

    def __init__(self, order: int, lower: Array | None = None, upper: Array | None = None) -> None:
        self.order, self.size = order, order * order
        self.lower, self.upper = mirrored_bounds(order, lower, upper)
        self.accuracy = 64 * order * EPS
        self._nearest_zero = np.clip(0.0, self.lower, self.upper)
        # A lower bound on the diagonal that dominance implies is left out, as it would only flatten the dual.
        self._least = np.abs(self._nearest_zero)
        diagonal(self._least)[:] = 0.0
        self._least_sums = self._least.sum(axis=1)
        diagonal(self._least)[:] = np.where(
            self.lower.diagonal() > self._least_sums, self.lower.diagonal(), -np.inf
        )
        self._tops = self.upper.diagonal().copy()
        if (self.lower > self.upper).any() or (self._least_sums > self._tops * (1 + order * EPS)).any():
            raise EmptySet("no diagonally dominant matrix keeps within the bounds")
        self._room = np.maximum(self._tops - self._least_sums, 0.0)
        self._is_nonnegative = bool((self.lower >= 0).all())
        self.bounded = bool(np.isfinite(self._tops).all())
        self.reach = 1e4 if np.isfinite(self._tops).any() else 1e10
        self._multipliers = np.zeros(order)
        self._pull = 0.0  # how far the last target's rows were from dominant

    def project(self, point: Array, metric: Array | None = None) -> Array:
        require_finite(point)
        target = weighted_symmetrised(point, self.order, metric)
        weights = None if metric is None else symmetrised(metric, self.order)
        if self._is_nonnegative:
            problem = Magnitudes(target, self._least, self.upper, weights)
            return self._repaired(self._solve(problem)).ravel()
        signs = np.where(self._nearest_zero == 0, target, self._nearest_zero)
        diagonal(signs)[:] = 1.0
        signs = np.copysign(1.0, signs)
        problem = Magnitudes(
            signs * target, self._least, np.where(signs > 0, self.upper, -self.lower), weights
        )
        return (signs * self._repaired(self._solve(problem)) + 0.0).ravel()

    def _solve(self, problem: Magnitudes) -> Array:
        length, top = largest(problem.wanted), self._tops.max()
        if self.bounded and length > _FARTHEST * top:
            weights = problem.weights
            force = length if weights is None else largest(problem.wanted * (weights / weights.max()))
            if force > _FARTHEST * top:
                problem = replace(problem, wanted=problem.wanted / force * (_FARTHEST * top))
                length = largest(problem.wanted)
        if length == 0 or 1e-100 < length < 1e100:
            return self._newton(problem)
        # Products of two entries would overflow or vanish.
        unit = max(length, largest(self._least_sums), self.lower.diagonal().max())
        with np.errstate(over="ignore"):
            scaled = Magnitudes(
                problem.wanted / unit, problem.least / unit, problem.most / unit, problem.weights
            )
        return np.clip(unit * self._newton(scaled), problem.least, problem.most)

    def _newton(self, problem: Magnitudes) -> Array:
        # The multipliers grow with the step that the method takes, and so does the pull on the rows.
        pull = np.maximum(-slack_of(np.maximum(problem.wanted, problem.least)), 0.0)
        if problem.weights is not None:
            pull *= problem.weights.diagonal()
        share = pull.sum() / self._pull if self._pull > EPS * pull.sum() else 0.0
        newton = RowNewton(problem, share * self._multipliers)
        if not newton.solve(30):
            newton = from_afar(problem)
        self._pull, self._multipliers = pull.sum(), newton.trial.multipliers
        # The repair then raises these to the sums of their rows, which makes them tight to the last digit.
        tight = self._multipliers > 0
        diagonal(newton.trial.entries)[tight] = problem.least.diagonal()[tight]
        return newton.trial.entries

    def _repaired(self, magnitudes: Array) -> Array:
        """Makes clipped magnitudes dominant, in place: short diagonals rise, or their rows shrink."""
        diagonals = magnitudes.diagonal().copy()
        diagonal(magnitudes)[:] = 0.0
        sums = magnitudes.sum(axis=1)
        over = (sums > self._tops) & (sums > self._least_sums)
        if over.any():
            factors = np.ones(self.order)
            factors[over] = self._room[over] / (sums - self._least_sums)[over]
            least = np.abs(self._nearest_zero)
            np.minimum(
                magnitudes, least + np.minimum.outer(factors, factors) * (magnitudes - least), out=magnitudes
            )
            diagonal(magnitudes)[:] = 0.0
            sums = magnitudes.sum(axis=1)
        diagonal(magnitudes)[:] = np.minimum(np.maximum(diagonals, sums), self._tops)
        return magnitudes

    def repair(self, matrix: Array) -> Array:
        """A point of the set near a symmetric matrix that is nearly in it."""
        clipped = np.clip(matrix, self.lower, self.upper)
        signs = np.where(clipped < 0, -1.0, 1.0)
        diagonal(signs)[:] = 1.0
        return (signs * self._repaired(signs * clipped)).ravel()

    def violation(self, point: Array) -> float:
        skew = asymmetry(point, self.order)
        if np.isnan(skew):
            return np.inf
        matrix = point.reshape(self.order, self.order)
        outside = largest(matrix - np.clip(matrix, self.lower, self.upper))
        return max(skew, outside, -float(slack_of(_magnitudes(matrix)).min()))

    def center(self) -> Array:
        bounds = np.abs(np.concatenate([self.lower.ravel(), self.upper.ravel()]))
        unit = largest(bounds[np.isfinite(bounds)]) or 1.0
        # Each entry steps off its bound by no more than its share of the room in its row and its column.
        share = np.minimum(self._room, unit) / (2 * self.order)
        step = np.minimum(np.minimum.outer(share, share), (self.upper - self.lower) / 2)
        matrix = np.clip(0.0, self.lower + step, self.upper - step)
        diagonal(matrix)[:] = 0.0
        low = np.maximum(np.abs(matrix).sum(axis=1), self.lower.diagonal())
        diagonal(matrix)[:] = np.minimum(low + unit, (low + self._tops) / 2)
        return self.repair(matrix)

    def bounding_box(self) -> tuple[Array, Array]:
        radius = np.minimum.outer(self._tops, self._tops)
        lower, upper = np.maximum(self.lower, -radius), np.minimum(self.upper, radius)
        diagonal(lower)[:] = np.clip(self._least_sums, self.lower.diagonal(), self._tops)
        return lower.ravel(), upper.ravel()

    def minimize_linear(self, slope: Array) -> Array:
        """A linear program in the magnitudes of the upper triangle; the slope fixes their signs."""
        if not self.bounded:
            return super().minimize_linear(slope)
        from scipy.optimize import linprog
        from scipy.sparse import coo_array

        require_finite(slope)
        cost, unit = symmetrised(slope, self.order), self._tops.max()
        if not (cost.any() and unit):
            return self.center()
        rows, columns = places = np.triu_indices(self.order)
        is_diagonal = rows == columns
        signs = np.copysign(1.0, np.where(self._nearest_zero == 0, -cost, self._nearest_zero))[places]
        signs[is_diagonal] = 1.0
        most = np.where(signs > 0, self.upper[places], -self.lower[places])
        # A diagonal entry is listed twice in its row, and counts once in the cost.
        uses = (
            np.tile(np.where(is_diagonal, -0.5, 1.0), 2),
            (np.concatenate(places), np.tile(np.arange(len(rows)), 2)),
        )
        answer = linprog(
            signs * np.where(is_diagonal, 0.5, 1.0) * cost[places] / largest(cost),
            A_ub=coo_array(uses),
            b_ub=np.zeros(self.order),
            bounds=np.column_stack([self._least[places], most]) / unit,
            options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        )
        if not answer.success:
            raise ProjectionFailed("the linear program over the diagonally dominant matrices was not solved")
        matrix = np.zeros_like(cost)
        matrix[rows, columns] = matrix[columns, rows] = signs * unit * answer.x
        return self.repair(matrix)

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face | None:
        order = self.order
        matrix = point.reshape(order, order)
        tight = slack_of(_magnitudes(matrix)) <= 16 * self.accuracy * matrix.diagonal()
        # Zero is a corner of a tight row's cone.
        moving = (matrix > self.lower) & (matrix < self.upper) & ((matrix != 0) | ~(tight | tight[:, None]))
        give = 1.0 * moving if metric is None else moving / symmetrised(metric, order)
        hessian = row_hessian(give)[tight][:, tight]
        lengths = np.sqrt(np.where(hessian.diagonal() > 0, hessian.diagonal(), 1.0))
        scaling = np.outer(lengths, lengths)
        with decomposing(hessian):
            is_definite = moving.diagonal()[tight].all()
            inverse = (
                np.linalg.inv(hessian / scaling) if is_definite else np.linalg.pinv(hessian / scaling, 1e-12)
            )
        inverse /= scaling
        signs = np.sign(matrix)
        response = signs * give

        def tangent(direction: Array) -> Array:
            step = weighted_symmetrised(direction, order, metric)
            step *= moving
            multipliers = np.zeros(order)
            multipliers[tight] = inverse @ slack_of(signs * step)[tight]
            push = np.add.outer(0.5 * multipliers, 0.5 * multipliers)
            diagonal(push)[:] = -multipliers
            step += response * push
            return step.ravel()

        return Face(tangent, moving=moving.ravel())
