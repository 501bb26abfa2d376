"""A form made ready for any number of minimisations."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic.program import Program, Quadratic, Solution
from backends.conic.smooth import Inequalities, SmoothProgram
from backends.conic.standard import standardize
from backends.conic_form import ConicForm
from backends.sets.box import ordered_bounds


class Prepared:
    """Raises `EmptySet` if the form is proved to have no point, and `ProjectionFailed` if none is found."""

    def __init__(self, form: ConicForm) -> None:
        ordered_bounds(form.lower, form.upper)
        ordered_bounds(form.row_lower, form.row_upper)
        self.form = form
        self.standard, self.selector = standardize(form)
        self.base = Program(self.standard)
        self.units = self.base.frame.units
        self.inequalities = Inequalities(form.smooth) if form.smooth else None
        self.program = SmoothProgram(self.base, self.inequalities) if self.inequalities else self.base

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
        return self.program.minimize(objective, warm)
