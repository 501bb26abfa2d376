"""Making a point feasible by pulling it toward a fixed point inside an intersection."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.sets.base import ConvexSet


class Interior:
    """A point in the relative interior of all the pieces."""

    def __init__(self, middle: Array, pieces: Sequence[ConvexSet]) -> None:
        self.middle, self.pieces = middle, pieces
        self._excused = [2 * piece.violation(middle) for piece in pieces]

    def _along_equalities(self, offset: Array) -> Array:
        """The part of `offset` that keeps every piece's equalities, which no pull could mend.

        At a point of the relative interior, a piece's face is its affine hull.
        """
        from scipy.sparse.linalg import LinearOperator, cg

        faces = [piece.face(self.middle, np.zeros_like(offset)) for piece in self.pieces]

        def across(vector: Array) -> Array:
            return sum((vector - face.tangent(vector) for face in faces if face), np.zeros_like(vector))

        excess, size = across(offset), float(np.linalg.norm(offset))
        if np.linalg.norm(excess) <= 8 * EPS * size:
            return offset
        system = LinearOperator((offset.size, offset.size), across, dtype=float)
        with np.errstate(all="ignore"):
            normal = size * cg(system, excess / size, rtol=0.0, atol=8 * EPS, maxiter=100)[0]
        return offset - normal if largest(normal) <= size else offset

    def _holds(self, point: Array) -> bool:
        size = max(largest(point), largest(self.middle))
        return all(
            piece.violation(point) <= excused + 4 * piece.accuracy * size
            for piece, excused in zip(self.pieces, self._excused, strict=True)
        )

    def pull(self, point: Array) -> Array:
        """A feasible point on the way to the middle, at most twice as far along as the first one."""
        if self._holds(point):
            return point.copy()
        offset = self._along_equalities(point - self.middle)
        # Bisect on the exponent of the share given up; the middle itself, at exponent 0, is feasible.
        feasible, infeasible = 0, 54
        while infeasible - feasible > 1:
            exponent = (feasible + infeasible) // 2
            if self._holds(self.middle + (1 - 0.5**exponent) * offset):
                feasible = exponent
            else:
                infeasible = exponent
        return self.middle + (1 - 0.5**feasible) * offset
