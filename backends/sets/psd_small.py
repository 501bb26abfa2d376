"""Small cuts of the psd cone, where an interior-point method copes with any weights in the objective."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from backends.arrays import EPS, Array, Matrix, dense, largest
from backends.conic_form import Cones, ConicForm
from backends.sets.conic import ConicSet
from backends.sets.correlation import PsdCut


class SmallPsdCut(PsdCut):
    @cached_property
    def _general(self) -> ConicSet:
        """The same set, for `X - least * I`."""
        from scipy import sparse

        rows, free = self.rows, np.full(self.size, np.inf)
        entries = sparse.eye_array(self.size, format="csr")
        cone = Cones("psd", entries, np.zeros(self.size), np.array([self.size]))
        return ConicSet(
            ConicForm(self.size, -free, free, rows.matrix, rows.lower, rows.upper, (cone,)), self.name
        )

    def minimize_quadratic(self, hessian: Matrix, slope: Array, point: Array) -> Array:
        """As for a `ConicSet`. Even weights make it a plain projection."""
        order = self.order
        mirror = np.arange(self.size).reshape(order, order).T.ravel()
        whole = dense(hessian)
        stiffness = float(whole[0, 0])
        uneven = whole - stiffness * np.eye(self.size)
        uneven += uneven[mirror]
        if stiffness > 0 and largest(uneven + uneven[:, mirror]) <= 16 * EPS * stiffness:
            return self.project(point - slope / stiffness)
        nearest = self._general.minimize_quadratic(hessian, slope, self._lowered(point).ravel())
        return self.project(self._raised(nearest))
