"""The linear map that runs a recurrence, in time that grows with its steps and not with their square."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array, Matrix
from modeler.expressions.maps import Interval, LinearMap
from modeler.limits import check_entries


class Recurrence(LinearMap):
    """From `b` to the states `s = feedback @ s + b`, for a sparse and strictly triangular `feedback`."""

    opaque = True

    def __init__(self, feedback: Matrix) -> None:
        self.feedback, self.rows, self.columns = feedback, feedback.shape[0], feedback.shape[0]
        self.cost = feedback.nnz + self.rows

    def __reduce__(self) -> tuple[Any, ...]:
        return Recurrence, (self.feedback,)  # the factors do not pickle

    @cached_property
    def _factors(self) -> Any:
        """In this order and with no pivoting, they are the triangle itself."""
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        return splu((eye_array(self.rows) - self.feedback).tocsc(), "NATURAL", diag_pivot_thresh=0.0)

    def apply(self, vector: Array) -> Array:
        return self._factors.solve(vector)

    def _transposed(self) -> LinearMap:
        return Recurrence(self.feedback.T.tocsr())

    def matrix(self) -> Matrix:
        check_entries(self.rows**2, "this recurrence, written out entry by entry,")
        return self.apply(np.eye(self.rows))

    def interval(self, lower: Array, upper: Array) -> Interval:
        def bound(end: Array, unknown: float) -> Array:
            is_monotone = self.feedback.min() >= 0
            return self.apply(end) if is_monotone and np.isfinite(end).all() else np.full(self.rows, unknown)

        return bound(lower, -np.inf), bound(upper, np.inf)

    def squared(self) -> None:
        return None
