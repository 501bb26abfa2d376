"""The solutions of linear equations."""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, Array, Matrix, dense, largest
from backends.conic.program import diagonal_matrix
from backends.conic.saddle import Saddle
from backends.conic.scaling import rescaled
from backends.sets.base import ConvexSet, Cost, EmptySet, Face, ProjectionFailed
from backends.sets.pieces import ROUNDING

_DENSE_WORK = 5e7  # up to this many operations, a sparse matrix is factored as a dense one
_CONSISTENT = 1e-11  # the relative residual up to which redundant equations agree


def _inverse_sizes(matrix: Matrix, axis: int) -> Array:
    sizes = dense(abs(matrix).max(axis=axis)).ravel()
    return 1 / np.where(sizes > 0, sizes, 1.0)


def _independent(rows: Array) -> Array:
    """A greatest independent group of rows, judged without regard to the units of the unknowns."""
    from scipy.linalg import qr

    even = rows * _inverse_sizes(rows, 0)
    triangle, order = qr(even.T, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    return np.sort(order[: np.sum(pivots > 4 * max(rows.shape) * EPS * pivots[0])])


class _DenseFactors:
    """Least moves that change independent rows by given amounts."""

    def __init__(self, rows: Array, units: Array) -> None:
        from scipy.linalg import qr, solve_triangular

        # Householder's method keeps small entries accurate if the greatest come first.
        scaled = (rows * units).T
        falling = np.argsort(-np.abs(scaled).max(axis=1, initial=0.0))
        basis, triangle, order = qr(scaled[falling], mode="economic", pivoting=True)
        self._inverse = np.empty(scaled.shape)
        self._inverse[falling[:, None], order] = solve_triangular(triangle, basis.T).T
        self._inverse *= units[:, None]

    def move(self, change: Array) -> Array:
        return self._inverse @ change


class _SparseFactors:
    """The same for sparse rows, which may be redundant."""

    def __init__(self, rows: Matrix, units: Array) -> None:
        scaled = rescaled(rows, np.ones(rows.shape[0]), units)
        self._units, self._factors = units, _inverse_sizes(scaled, 1)
        self._rows = rescaled(rows, self._factors, units)
        self._saddle = Saddle(diagonal_matrix(np.ones(len(units))), self._rows)

    def __reduce__(self) -> tuple[type, tuple[Matrix, Array]]:
        return _SparseFactors, (rescaled(self._rows, 1 / self._factors, 1 / self._units), self._units)

    def move(self, change: Array) -> Array:
        return self._saddle.solve(0 * self._units, change * self._factors, thorough=True)[0] * self._units


class Affine(ConvexSet):
    """`matrix @ x == rhs`; rows may be redundant."""

    name = "affine"
    oracle = "remove the residual of the equations by the least move, with stored factors"
    cost = Cost.FACTORED
    accuracy = 1e-13

    def __init__(self, matrix: Matrix, rhs: Array) -> None:
        from scipy import sparse

        height, self.size = matrix.shape
        work = self.size * height * min(height, self.size)
        if isinstance(matrix, np.ndarray) or work <= _DENSE_WORK or matrix.nnz > 0.2 * height * self.size:
            matrix = np.asarray(dense(matrix), dtype=float)
        else:
            matrix = sparse.csr_array(matrix, dtype=float)
        factors = _inverse_sizes(matrix, 1)
        self.matrix, self.rhs = rescaled(matrix, factors, np.ones(self.size)), np.ravel(rhs) * factors
        self._rows, self._limits = self.matrix, self.rhs
        if isinstance(matrix, np.ndarray):
            kept = _independent(self.matrix)
            self._rows, self._limits = self.matrix[kept], self.rhs[kept]
            self.bounded = len(kept) == self.size
        # A new metric takes new factors.
        self.takes_metric = isinstance(matrix, np.ndarray) and work <= _DENSE_WORK
        self._row_sizes = abs(self._rows).sum(axis=1)
        self._plain = self._factor(np.ones(self.size))
        self._scaled = np.ones(self.size), self._plain
        self._nearest_origin, _ = self._onto(np.zeros(self.size), self._limits, self._plain)
        terms = np.abs(self.rhs) + abs(self.matrix).sum(axis=1) * largest(self._nearest_origin)
        if np.any(np.abs(self.matrix @ self._nearest_origin - self.rhs) > _CONSISTENT * terms):
            raise EmptySet("the equations contradict each other")

    def _factor(self, units: Array) -> _DenseFactors | _SparseFactors:
        return (_DenseFactors if isinstance(self._rows, np.ndarray) else _SparseFactors)(self._rows, units)

    def _factors(self, metric: Array | None) -> _DenseFactors | _SparseFactors:
        if metric is None:
            return self._plain
        if not np.array_equal(metric, self._scaled[0]):
            self._scaled = metric.copy(), self._factor(metric**-0.5)
        return self._scaled[1]

    def _onto(
        self, point: Array, limits: Array | float, factors: _DenseFactors | _SparseFactors
    ) -> tuple[Array, float]:
        """The projection, refined while that helps, and its residual relative to its size."""
        residual, error = limits - self._rows @ point, np.inf
        for _ in range(8):
            point = point + factors.move(residual)
            residual = limits - self._rows @ point
            previous, error = error, largest(residual / np.maximum(self._row_sizes, 1.0))
            if not 2 * EPS * largest(point) < error < previous / 4:
                break
        return point, error

    def project(self, point: Array, metric: Array | None = None) -> Array:
        nearest, error = self._onto(point, self._limits, self._factors(metric))
        if error > _CONSISTENT * largest(nearest) and error > ROUNDING * largest(point):
            raise ProjectionFailed("the equations are too close to dependent")
        return nearest

    def violation(self, point: Array) -> float:
        return largest(self.matrix @ point - self.rhs)

    def center(self) -> Array:
        return self._nearest_origin.copy()

    def bounding_box(self) -> tuple[Array, Array]:
        return (self.center(), self.center()) if self.bounded else super().bounding_box()

    def minimize_linear(self, slope: Array) -> Array:
        return self.center() if self.bounded else super().minimize_linear(slope)

    def linear_gap(self, slope: Array, point: Array) -> float:
        if not self.bounded and largest(self._onto(slope, 0.0, self._plain)[0]) > 4 * EPS * largest(slope):
            return np.inf
        return float(slope @ (point - self.project(point)))

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        if self.bounded:
            return Face(np.zeros_like, moving=np.zeros(self.size, bool))
        factors = self._factors(metric)
        return Face(lambda direction: self._onto(direction, 0.0, factors)[0])
