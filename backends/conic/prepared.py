"""A form made ready for any number of minimisations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic.balance import balancing
from backends.conic.program import Program, Quadratic, Solution
from backends.conic.smooth import Inequalities, SmoothProgram
from backends.conic.standard import standardize
from backends.conic_form import ConicForm
from backends.sets.base import ProjectionFailed
from backends.sets.box import ordered_bounds

_BALANCINGS = 4  # a point found in unbalanced cones is rough, so the next one gets another look


class Prepared:
    """Raises `EmptySet` if the form is proved to have no point, and `ProjectionFailed` if none is found."""

    def __init__(self, form: ConicForm) -> None:
        ordered_bounds(form.lower, form.upper)
        ordered_bounds(form.row_lower, form.row_upper)
        self.form = form
        self.standard, self.selector = standardize(form)
        self.base = Program(self.standard)
        for _ in range(_BALANCINGS):
            if not self._balance(self.base.anchor, inner=True):
                break
        self.inequalities = Inequalities(form.smooth) if form.smooth else None
        self._smooth = SmoothProgram(self.base, self.inequalities) if self.inequalities else None

    @property
    def program(self) -> Program | SmoothProgram:
        return self._smooth or self.base

    @property
    def units(self) -> Array:
        return self.base.frame.units

    def _balance(self, point: Array, inner: bool) -> bool:
        """Whether the cones were changed to suit the point."""
        change = balancing(self.standard, point, inner)
        if change is None:
            return False
        matrix = change @ self.standard.matrix
        matrix.eliminate_zeros()
        standard = replace(self.standard, matrix=matrix, rhs=change @ self.standard.rhs)
        try:
            self.base = Program(standard, None if inner else self.base.anchor)
        except ProjectionFailed:
            return False
        self.standard, self.selector = standard, change @ self.selector
        return True

    def minimize(self, hessian: Matrix, slope: Array, point: Array, warm: bool = False) -> Solution:
        """Minimises a `Quadratic` in the visible entries; the solution holds the hidden ones too."""
        from scipy import sparse

        width, size = len(self.units), len(point)
        if width > size or not isinstance(hessian, np.ndarray):
            hessian = sparse.csr_array(hessian, dtype=float, copy=True)
            hessian.resize((width, width))
        near = self.program.last.point if self.program.last else self.program.anchor
        objective = Quadratic(
            hessian, np.append(slope, np.zeros(width - size)), np.append(point, near[size:])
        )
        solution = self.program.minimize(objective, warm)
        for _ in range(_BALANCINGS):
            if self._smooth or not self._balance(solution.point, inner=False):
                break
            solution = self.program.minimize(objective, warm)
        return solution
