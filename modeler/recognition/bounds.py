"""Bounds on the entries of the point. One that is the same for all entries takes no memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array, repeated
from modeler.expressions import algebra, composing
from modeler.expressions.bound import Comparison
from modeler.expressions.maps import Scale, Take
from modeler.expressions.selection import Selection


def no_bounds(size: int) -> tuple[Array, Array]:
    return repeated(-np.inf, size), repeated(np.inf, size)


def compact(bounds: Array) -> Array:
    """The first entry alone, if it stands for all."""
    return bounds[:1] if bounds.strides == (0,) else bounds


def has_finite(bounds: Array) -> bool:
    return bool(np.isfinite(compact(bounds)).any())


def writable(bounds: Array) -> Array:
    return bounds if bounds.flags.writeable else bounds.copy()


@dataclass(frozen=True, eq=False)
class BareBound:
    """`factor * point[selection] <= factor * limit`, for distinct entries that lie on a grid."""

    selection: Selection
    factor: float
    limit: float | Array

    def applied(self, bounds: Array, tighter: np.ufunc) -> Array:
        """One side's bounds with this limit among them; changed in place if they can be."""
        if self.selection.count == len(bounds) and bounds.strides == (0,) and not np.ndim(self.limit):
            return repeated(tighter(bounds[0], self.limit), len(bounds))
        bounds = writable(bounds)
        view = self.selection.writable(bounds)
        assert view is not None
        tighter(view, np.reshape(self.limit, view.shape) if np.ndim(self.limit) else self.limit, out=view)
        return bounds


def bare_bound(comparison: Comparison, size: int) -> BareBound | None:
    """The comparison as a bound, if that can be told without listing its entries."""
    left, right = algebra.as_linear(comparison.left), algebra.as_linear(comparison.right)
    varying, fixed, side = (left, right, 1.0) if left.terms else (right, left, -1.0)
    if fixed.terms or not varying.terms or not algebra.is_affine(varying) or np.any(varying.offset):
        return None
    factor, rest = composing.split_factor(*varying.terms.values())
    if isinstance(rest, Scale) and rest.identity:
        selection = Selection.run(0, size)
    elif isinstance(rest, Take):
        selection = rest.selection
    else:
        return None
    view = selection.writable(repeated(0.0, size))
    if view is None or view.size != selection.count:
        return None
    return BareBound(selection, side * factor, fixed.offset if factor == 1 else fixed.offset / factor + 0.0)
