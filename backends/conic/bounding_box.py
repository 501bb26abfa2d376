"""Bounds on each unknown that follow from single rows and cones."""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, Array, Matrix
from backends.conic.cones import inward
from backends.conic.scaling import row_of_entries
from backends.conic.standard import Standard


def implied_bounds(standard: Standard) -> tuple[Array, Array]:
    """The bounds after a few rounds of propagation."""
    lower, upper = standard.lower.astype(float), standard.upper.astype(float)
    rows, limits = _linear_consequences(standard)
    owners, columns, weights = row_of_entries(rows), rows.indices, rows.data
    rising = weights > 0
    for _ in range(4):
        least = weights * np.where(rising, lower[columns], upper[columns])
        endless = np.isinf(least)
        least[endless] = 0.0
        totals, sizes, open_ends = (
            np.bincount(owners, terms, len(limits)) for terms in (least, np.abs(least), endless)
        )
        room = (limits - totals + 4 * EPS * (sizes + np.abs(limits)))[owners] + least
        usable = open_ends[owners] == endless
        with np.errstate(over="ignore"):
            bounds = room / weights
        np.minimum.at(upper, columns[usable & rising], bounds[usable & rising])
        np.maximum.at(lower, columns[usable & ~rising], bounds[usable & ~rising])
    return np.minimum(lower, upper), np.maximum(lower, upper)


def _linear_consequences(standard: Standard) -> tuple[Matrix, Array]:
    """Inequalities `rows @ z <= limits` that hold on the set, as nonnegative combinations of the slack."""
    from scipy import sparse

    pick = sparse.eye_array(len(standard.rhs), format="csr")
    parts, inside = [], inward(standard)
    for block in standard.blocks:
        own = pick[block.span]
        if block.flat:
            parts += [own, -own] if block.kind == "zero" else [own]
        elif block.kind == "second_order":
            heads = own[np.repeat(block.heads, block.sizes)]
            parts += [heads + own, heads - own]
        elif block.kind == "exponential":
            parts += [own[1::3], own[2::3]]
        else:
            parts.append(own[np.flatnonzero(inside[block.span])])
    combinations = sparse.vstack(parts, format="csr")
    rows = sparse.csr_array(combinations @ standard.matrix)
    rows.eliminate_zeros()
    return rows, combinations @ standard.rhs
