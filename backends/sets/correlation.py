"""Positive semidefinite matrices cut by linear rows, such as the correlation matrices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backends.arrays import EPS, Array, Matrix, largest
from backends.sets.base import ConvexSet, Cost, EmptySet, Face, ProjectionFailed
from backends.sets.eigen import asymmetry, diagonal, eigenvalues, require_finite, symmetrised
from backends.sets.elliptope import least_correlation
from backends.sets.psd_dual import DualNewton
from backends.sets.psd_rows import PsdRows
from backends.sets.psd_tangent import cut_face

_NEAR = 30.0  # Newton's method starts well within this many times the size of the matrix
_FARTHEST = 1e7  # beyond this, rounding in the target outweighs what a longer step would change
_REMEMBERED = 3  # methods alternate between a few kinds of target


def with_diagonal(matrix: Array, wanted: Array) -> Array:
    """A semidefinite matrix with its rows and columns rescaled to give this diagonal."""
    present = matrix.diagonal()
    factors = np.sqrt(wanted) / np.sqrt(np.where(present > 0, present, np.inf))
    rescaled = matrix * np.outer(factors, factors)
    diagonal(rescaled)[:] = wanted
    return rescaled


@dataclass(frozen=True)
class _Solved:
    """A past projection. Its normal, the target less the answer, and its multipliers scale together."""

    matrix: Array
    normal: Array
    multipliers: Array

    def share(self, vector: Array) -> float:
        """The multiple of the normal that is nearest to `vector`, if that is positive."""
        length = float(np.vdot(self.normal, self.normal))
        return max(float(np.vdot(vector, self.normal)), 0.0) / length if length else 0.0


class PsdCut(ConvexSet):
    """Symmetric `X` with no eigenvalue below `least`, and `row_lower <= rows @ X.ravel() <= row_upper`."""

    cost = Cost.ITERATIVE
    accuracy = 1e-11
    reach = 1e5
    oracle = (
        "Newton's method on the multipliers of the linear conditions, one eigendecomposition a step, O(n^3)"
    )

    def __init__(
        self, order: int, rows: Matrix, row_lower: Array, row_upper: Array, least: float = 0.0
    ) -> None:
        self.order, self.size, self.least = order, order * order, float(least)
        self.rows = cut = PsdRows(order, rows, row_lower, row_upper, self.least)
        self.bounded = bool(np.isfinite(cut.trace_upper))
        low, high = cut.entry_lower[:: order + 1], cut.entry_upper[:: order + 1]
        # The diagonal of X - least * I, if the rows fix it and do nothing else.
        self.fixed_diagonal: Array | None = None
        if cut.only_entries and cut.on_diagonal is not None and (low == high).all():
            self.fixed_diagonal = np.maximum(low, 0.0)
        is_unit = self.fixed_diagonal is not None and least == 0 and largest(low - 1) <= 4 * EPS
        self.name = "correlation" if is_unit else "intersection"
        self.prefers_linear = self.fixed_diagonal is not None and bool(self.fixed_diagonal.all())
        self._past: list[_Solved] = []
        self._center: Array | None = None

    def _lowered(self, point: Array) -> Array:
        matrix = symmetrised(point, self.order)
        diagonal(matrix)[:] -= self.least
        return matrix

    def _raised(self, matrix: Array) -> Array:
        point = matrix.flatten()
        point[:: self.order + 1] += self.least
        return point

    def project(self, point: Array, metric: Array | None = None) -> Array:
        require_finite(point)
        rows, target = self.rows, self._lowered(point)
        # Moving the target along the equalities' rows leaves its projection where it is.
        for _ in range(2):
            target += rows.combine(rows.fit(rows.lower - rows.measure(target)))
        if largest(target) > 1e100:
            return self._beyond_range(target)
        matrix, multipliers, target = self._from_past(target) or self._from_afar(target)
        self._past = [_Solved(matrix, target - matrix, multipliers), *self._past[: _REMEMBERED - 1]]
        if self.fixed_diagonal is not None:
            return self._raised(with_diagonal(matrix, self.fixed_diagonal))
        if rows.excess(matrix) > 0.1 * self.accuracy * largest(matrix):
            # A far target leaves its rounding in the rows, and a second, short projection removes it.
            matrix = DualNewton(rows, matrix, np.zeros(rows.count)).solve(0.1 * self.accuracy)[0]
        return self._raised(np.clip(matrix.ravel(), rows.entry_lower, rows.entry_upper))

    def _beyond_range(self, target: Array) -> Array:
        """Squares would overflow. An answer that follows the target out is scaled back up with it."""
        factor = largest(target) / 1e90
        point = self.project(target.ravel() / factor)
        return point * factor if largest(point) > 1e80 else point

    def _from_past(self, target: Array) -> tuple[Array, Array, Array] | None:
        """Starts from the past projection whose normal explains the target best, if one does well."""
        best, least_miss = None, np.inf
        for past in self._past:
            offset, size = target - past.matrix, largest(past.matrix)
            if largest(offset) < _FARTHEST * size:
                share = past.share(offset)
                miss = largest(offset - share * past.normal) + share * size
                if miss < min(least_miss, _NEAR * size):
                    best, least_miss = (share * past.multipliers, past.matrix), miss
        if best is None:
            return None
        try:
            return *DualNewton(self.rows, target, *best).solve(0.1 * self.accuracy), target
        except ProjectionFailed:
            return None

    def _from_afar(self, target: Array) -> tuple[Array, Array, Array]:
        """Follows the projection of ever larger multiples of the target; the multipliers grow linearly."""
        rows, length = self.rows, largest(target)
        size = rows.scale or (rows.trace_upper / self.order if self.bounded else 0.0) or length
        guess = before = np.zeros(rows.count)
        matrix = None
        last, reached = 0.0, _NEAR * size / 3
        while 3 * reached < length:
            nearer = target * (reached / length)
            matrix, multipliers = DualNewton(rows, nearer, guess, matrix).solve(1e-3)
            if reached >= _FARTHEST * max(largest(matrix), size):
                return *DualNewton(rows, nearer, multipliers, matrix).solve(0.1 * self.accuracy), nearer
            ahead = 10 * reached if 30 * reached < length else length
            guess = multipliers + (multipliers - before) * ((ahead - reached) / (reached - last))
            before, last, reached = multipliers, reached, ahead
        return *DualNewton(rows, target, guess, matrix).solve(0.1 * self.accuracy), target

    def violation(self, point: Array) -> float:
        skew = asymmetry(point, self.order)
        if np.isnan(skew):
            return np.inf
        matrix = self._lowered(point)
        return max(skew, self.rows.excess(matrix), -float(eigenvalues(matrix)[0]))

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face | None:
        return cut_face(self.rows, self._lowered(point), slope, 100 * self.accuracy)

    def center(self) -> Array:
        if self._center is None:
            self._center = self._find_center()
        return self._center.copy()

    def _find_center(self) -> Array:
        rows, order = self.rows, self.order
        if self.fixed_diagonal is not None:
            return self._raised(np.diag(self.fixed_diagonal))
        level = rows.trace_upper / order if self.bounded else rows.scale or abs(self.least) or 1.0
        point = self.project(self._raised(level * np.eye(order)))
        # A point on the cone's boundary is outside the domain of logdet: try for one with a margin.
        for margin in (level / 10, level / 1e3, level / 1e6):
            if rows.basis is not None or eigenvalues(self._lowered(point))[0] >= margin:
                break
            try:
                return self._raised(PsdCut(order, rows.matrix, rows.lower, rows.upper, margin).project(point))
            except (EmptySet, ProjectionFailed):
                continue
        return point

    def bounding_box(self) -> tuple[Array, Array]:
        roots = np.sqrt(self.rows.diagonal_upper)
        both = np.outer(roots > 0, roots > 0)
        radius = np.multiply(roots[:, None], roots, out=np.zeros(both.shape), where=both).ravel()
        lower, upper = np.maximum(self.rows.entry_lower, -radius), np.minimum(self.rows.entry_upper, radius)
        return self._raised(np.minimum(lower, upper)), self._raised(upper)

    def linear_gap(self, slope: Array, point: Array) -> float:
        """By weak duality, with the multipliers of the recent projection that best followed `slope`."""
        if not self.bounded:
            return np.inf
        if not slope.any():
            return 0.0
        rows, unit = self.rows, largest(slope)
        cost, matrix = symmetrised(slope / unit, self.order), self._lowered(point)
        along_rows = rows.fit(rows.measure(cost))
        downhill = rows.combine(along_rows) - cost
        guesses = [along_rows]
        if self._past:
            past = min(self._past, key=lambda one: largest(downhill - one.share(downhill) * one.normal))
            guesses = [along_rows + past.share(downhill) * past.multipliers]
        if self.fixed_diagonal is not None and self.fixed_diagonal.all():
            # At the answer, the cost less the multipliers annihilates the matrix.
            complementary = np.einsum("ij,ij->i", cost, matrix) / self.fixed_diagonal
            guesses.append(rows.fit(rows.measure(np.diag(complementary))))
        floor = max(self._floor(cost, rows.usable(guess)) for guess in guesses)
        return unit * (float(np.vdot(cost, matrix)) - floor)

    def _floor(self, cost: Array, multipliers: Array) -> float:
        """A lower bound on the inner product of `cost` with every `X - least * I` of the set."""
        rows = self.rows
        values = eigenvalues(rows.restricted(cost - rows.combine(multipliers)))
        lowest = float(values[0]) - 4 * EPS * largest(values) if values.size else 0.0
        return rows.floor(multipliers) + lowest * (rows.trace_lower if lowest > 0 else rows.trace_upper)

    def minimize_linear(self, slope: Array) -> Array:
        """By interior points for a fixed diagonal; else by proximal points, until the dual bound is met."""
        if not self.bounded:
            return super().minimize_linear(slope)
        point = self.center()
        cost = symmetrised(slope, self.order)
        cost -= self.rows.combine(self.rows.fit(self.rows.measure(cost)))
        if largest(cost) <= 8 * EPS * largest(slope):
            return point
        downhill, size = -cost.ravel() / largest(cost), self.rows.trace_upper / self.order
        if self.prefers_linear and (scales := self.fixed_diagonal) is not None:
            roots = np.sqrt(scales)
            scaled = cost * np.outer(roots, roots)
            point = self._raised(with_diagonal(least_correlation(scaled / largest(scaled)), scales))
            if self.linear_gap(-downhill, point) <= 1e-7 * self.rows.trace_upper:
                return point
        for step in range(1, 40):
            point = self.project(point + min(10.0**step, self.reach) * size * downhill)
            gap = self.linear_gap(-downhill, point)
            if gap <= 1e-9 * self.rows.trace_upper:
                return point
        if gap > 1e-6 * self.rows.trace_upper:
            raise ProjectionFailed("the linear minimisation over the semidefinite matrices did not converge")
        return point
