"""Lagrange multipliers at a point that is optimal, or nearly."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, largest
from backends.conic.prepared import Prepared
from backends.conic.program import diagonal_matrix
from backends.conic_form import ConicForm, Multipliers


def multipliers(form: ConicForm, point: Array, slope: Array) -> Multipliers:
    """The multipliers where the objective has gradient `slope`. Raises `ProjectionFailed` if none are found.

    They are those of projecting a gradient step, which needs no guess at which constraints are active.
    """
    prepared = Prepared(form)
    units = prepared.units[: len(point)]
    length = largest(point / units) or prepared.base.extent(prepared.base.frame) or 1.0
    stiffness = largest(slope * units) / length
    dual = prepared.minimize(diagonal_matrix((stiffness or 1.0) / units**2), slope, point).dual
    if not stiffness:
        dual = np.zeros(len(dual))
    count = len(prepared.standard.rhs)
    counts = [len(form.lower), len(form.row_lower), *(len(cones.offset) for cones in form.cones)]
    bounds, rows, *cones = np.split(dual[:count] @ prepared.selector, np.cumsum(counts)[:-1])
    smooth = prepared.inequalities.split(dual[count:]) if prepared.inequalities else []
    return Multipliers(bounds, rows, tuple(cones), tuple(smooth))
