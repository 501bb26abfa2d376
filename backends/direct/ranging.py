"""Over what ranges of its costs and right-hand sides a linear program keeps its optimal basis, by HiGHS."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from backends.arrays import Array
from backends.direct.equilibration import column_units, scaled
from backends.direct.highs import load, new_solver
from backends.direct.program import ConicProgram

_ZERO = 1e-9  # in equilibrated units; the tolerance that HiGHS is given


class Ranging(NamedTuple):
    """One optimal basis. A range is an array of two rows: the lower ends, and the upper ends."""

    point: Array
    dual: Array
    costs: Array
    limits: Array
    degenerate: bool  # a basic row is at its limit, so other multipliers may be optimal too
    tied: bool  # a move off a nonbasic row or column costs nothing, so other points may be optimal too


def ranging(program: ConicProgram, point: Array, dual: Array) -> Ranging | None:
    """Of a program without bounds, whose rows are equations or have one limit. `None` if HiGHS fails.

    Where several bases are optimal, it looks for one with this point and these multipliers.
    """
    change = scaled(program, column_units(program, 0.0))
    inner, factors, units = change.program, change.row_map, change.units
    solver = new_solver()
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("solver", "simplex")
    load(solver, inner)
    _steer(solver, inner, point / units, dual * change.weight / factors)
    solver.run()
    found = solver.getRanging()[1] if solver.getModelStatus().name == "kOptimal" else None
    if found is None or not found.valid:
        return None
    solution, basis = solver.getSolution(), solver.getBasis()
    vertex, prices = np.array(solution.col_value), np.array(solution.row_dual)
    basic = np.array([status.name == "kBasic" for status in basis.row_status], bool)
    unused = np.array([status.name != "kBasic" for status in basis.col_status], bool)
    has_lower, has_upper = np.isfinite(inner.row_lower), np.isfinite(inner.row_upper)
    # Of a basic row HiGHS ranges the activity. Its limit is free to move up to that activity.
    image = inner.image(vertex)
    until_met = [np.where(has_upper, image, -np.inf), np.where(has_lower, image, np.inf)]
    limits = np.where(basic, until_met, [found.row_bound_dn.value_, found.row_bound_up.value_])
    costs = np.array([each.value_[: program.size] for each in (found.col_cost_dn, found.col_cost_up)])
    costs[:, unused] = inner.cost[unused]  # the column can go either way, so any change is unbounded
    is_free = ~basic & (has_lower != has_upper) & (np.abs(prices) <= _ZERO)
    return Ranging(
        vertex * units,
        prices * factors / change.weight,
        costs / (units * change.weight),
        limits / factors,
        degenerate=bool((basic & _is_active(inner, vertex)).any()),
        tied=bool(is_free.any() or unused.any()),
    )


def _is_active(program: ConicProgram, point: Array) -> Array:
    image = program.image(point)
    return np.minimum(image - program.row_lower, program.row_upper - image) <= _ZERO * (
        1 + program.terms(point)
    )


def _steer(solver: Any, program: ConicProgram, point: Array, dual: Array) -> None:
    """Leaves the solver with its program as it was, and a basis to start from.

    With only the priced rows, as equations, they all leave the basis; and an equation never enters it again.
    Then the point is the one minimiser of the slack of the rows that are active there.
    """
    lower, upper, active = program.row_lower, program.row_upper, _is_active(program, point)
    rows, columns = np.arange(program.rows, dtype=np.int32), np.arange(program.size, dtype=np.int32)
    priced, limit = active & (np.abs(dual) > _ZERO), np.where(np.isfinite(lower), lower, upper)
    slack = program.pulled_back(np.where(np.isfinite(lower), 1.0, -1.0) * active)
    for cost, low, high in ((program.cost, -np.inf, np.inf), (slack, lower, upper)):
        solver.changeColsCost(len(columns), columns, cost)
        solver.changeRowsBounds(len(rows), rows, np.where(priced, limit, low), np.where(priced, limit, high))
        solver.run()
    solver.changeColsCost(len(columns), columns, program.cost)
    solver.changeRowsBounds(len(rows), rows, lower, upper)
