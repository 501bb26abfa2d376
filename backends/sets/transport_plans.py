"""The linear transport problem, by SciPy's assignment solver or by HiGHS."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, largest
from backends.sets.base import ProjectionFailed

_ARCS_A_ROUND = 6  # for each row and each column


def is_assignment(rows: Array, columns: Array) -> bool:
    return len(rows) == len(columns) and np.ptp(rows) == 0 and np.ptp(columns) == 0


def cheapest_plan(costs: Array, rows: Array, columns: Array) -> Array:
    """The nonnegative matrix with these sums that has the least inner product with `costs`."""
    from scipy.optimize import linear_sum_assignment

    if not is_assignment(rows, columns):
        return _solve(costs, rows, columns)[0]
    plan = np.zeros(costs.shape)
    plan[linear_sum_assignment(costs)] = rows[0]
    return plan


def optimal_prices(costs: Array, rows: Array, columns: Array) -> Array:
    """The multipliers of the row sums."""
    return _solve(costs, rows, columns)[1]


def _staircase(rows: Array, columns: Array) -> Array:
    """The entries of the north-west corner plan, which alone can carry any sums."""
    downward = np.argsort(np.concatenate([rows.cumsum()[:-1], columns.cumsum()[:-1]])) < len(rows) - 1
    arcs = np.zeros((len(rows), len(columns)), bool)
    arcs[0, 0] = arcs[downward.cumsum(), (~downward).cumsum()] = True
    return arcs


def _solve(costs: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Solves over a few promising entries, and adds those that the prices show to be cheap."""
    from scipy import sparse
    from scipy.optimize import linprog

    least = costs.min(axis=1)
    costs = costs - least[:, None]
    costs -= costs.min(axis=0)
    # The solver's tolerances are absolute.
    unit, mass = largest(costs) / 1e3 or 1.0, rows.max() / 1e3 or 1.0
    reduced = costs = costs / unit
    arcs, height = _staircase(rows, columns), len(rows)
    while True:
        waiting = np.where(arcs, np.inf, reduced)
        for axis in (0, 1):
            count = min(_ARCS_A_ROUND, costs.shape[axis])
            np.put_along_axis(
                arcs, waiting.argpartition(count - 1, axis).take(range(count), axis), True, axis
            )
        row, column = np.nonzero(arcs)
        ends = np.concatenate([row, height + column]), np.tile(np.arange(len(row)), 2)
        found = linprog(
            costs[arcs],
            A_eq=sparse.csr_array((np.ones(2 * len(row)), ends)),
            b_eq=np.concatenate([rows, columns]) / mass,
            options={
                "primal_feasibility_tolerance": 1e-10,
                "dual_feasibility_tolerance": 1e-10,
                "presolve": False,
            },
        )
        if not found.success:
            raise ProjectionFailed("the linear transport problem could not be solved")
        prices = found.eqlin.marginals
        reduced = costs - prices[:height, None] - prices[height:]
        if reduced[~arcs].min(initial=0.0) >= -1e-10:
            plan = np.zeros(costs.shape)
            plan[arcs] = np.maximum(found.x, 0.0) * mass
            return plan, prices[:height] * unit + least
