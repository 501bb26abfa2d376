"""Balls in the nuclear and the spectral norm of a matrix."""

from __future__ import annotations

from abc import abstractmethod
from contextlib import suppress

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.sets.base import ConvexSet, Cost, EmptySet
from backends.sets.eigen import decomposing, leading_pairs, require_finite
from backends.sets.simplex import Simplex


def _singular_triples(matrix: Array) -> tuple[Array, Array, Array]:
    with decomposing(matrix):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.svd(matrix, full_matrices=False)
        from scipy.linalg import svd

        return svd(matrix, full_matrices=False, lapack_driver="gesvd")


class _MatrixBall(ConvexSet):
    """Matrices whose singular values, once `middle` is taken off, have a norm of at most `radius`."""

    cost = Cost.FACTORED
    bounded = True

    def __init__(self, shape: tuple[int, int], radius: float, middle: Array | None = None) -> None:
        if radius < 0:
            raise EmptySet("a norm cannot be negative")
        self.shape, self.size, self.radius = shape, shape[0] * shape[1], float(radius)
        self.middle = np.zeros(self.size) if middle is None else np.array(middle, dtype=float).ravel()
        self.accuracy = 8 * min(shape) * EPS

    @abstractmethod
    def _norm(self, values: Array) -> float:
        """The matrix norm, from the singular values."""

    @abstractmethod
    def _shrink(self, values: Array) -> Array:
        """The nearest singular values of a matrix in the ball."""

    def project(self, point: Array, metric: Array | None = None) -> Array:
        if self.radius == 0:
            return self.center()
        left, values, right = _singular_triples((point - self.middle).reshape(self.shape))
        if self._norm(values) <= self.radius:
            return point.copy()
        values = self._shrink(values)
        kept = values > 0
        return ((left[:, kept] * values[kept]) @ right[kept]).ravel() + self.middle

    def violation(self, point: Array) -> float:
        if not np.isfinite(point).all():
            return np.inf
        with decomposing(point):
            values = np.linalg.svdvals((point - self.middle).reshape(self.shape))
        return max(self._norm(values) - self.radius, 0.0)

    def center(self) -> Array:
        return self.middle.copy()

    def bounding_box(self) -> tuple[Array, Array]:
        return self.middle - self.radius, self.middle + self.radius


class NuclearBall(_MatrixBall):
    name = "nuclear_ball"
    oracle = (
        "decompose the matrix, project its singular values onto a simplex and rebuild it, O(m n min(m, n))"
    )

    def _norm(self, values: Array) -> float:
        return float(values.sum())

    def _shrink(self, values: Array) -> Array:
        return Simplex(len(values), self.radius).project(values)

    def minimize_linear(self, slope: Array) -> Array:
        require_finite(slope)
        if not slope.any():
            return self.center()
        # Only the leading singular pair is needed, and the smaller Gram matrix gives it to full accuracy.
        matrix = slope.reshape(self.shape) / largest(slope)
        is_tall = self.shape[0] > self.shape[1]
        wide = matrix.T if is_tall else matrix
        left = leading_pairs(wide @ wide.T, 1)[1][:, -1]
        right = left @ wide
        corner = np.outer(left, right * (self.radius / np.linalg.norm(right)))
        return self.middle - (corner.T if is_tall else corner).ravel()


class SpectralBall(_MatrixBall):
    name = "spectral_ball"
    oracle = "decompose the matrix, clip its singular values and rebuild it, O(m n min(m, n))"

    def _norm(self, values: Array) -> float:
        return float(values.max())

    def _shrink(self, values: Array) -> Array:
        return np.minimum(values, self.radius)

    def minimize_linear(self, slope: Array) -> Array:
        left, _, right = _singular_triples(slope.reshape(self.shape))
        return self.middle - self.radius * (left @ right).ravel()
