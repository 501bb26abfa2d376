"""Makes each linear row hold on its own scale, where a solver has made only their norm small."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, largest
from backends.conic.scaling import rescaled
from backends.direct.normal_equations import solve_normal
from backends.direct.program import ConicProgram
from backends.sets.pieces import ratio

_HELD = 1e-8  # of a row's terms
_NEGLIGIBLE = 1e-7  # a row with terms this small beside the largest counts with that size
_ROUNDS = 3


def restored(program: ConicProgram, point: Array) -> Array:
    """Affine-scaling steps (Dikin): each unknown moves in proportion to its size and to its room."""
    lacking, excess = _excess(program, point)
    if _HELD < excess < np.inf:
        point = _unlocked_moves(program, point, lacking)
        excess = _excess(program, point)[1]
    best = excess, point
    for _ in range(_ROUNDS):
        if not _HELD < best[0] < np.inf:
            break
        try:
            point = _step(program, point)
        except np.linalg.LinAlgError:
            break
        if (excess := _excess(program, point)[1]) < best[0]:
            best = excess, point
    return best[1]


def _excess(program: ConicProgram, point: Array) -> tuple[Array, float]:
    """What each row lacks, and the worst share of its terms."""
    values, terms = program.image(point)[: program.rows], program.terms(point)[: program.rows]
    lacking = np.clip(values, program.row_lower, program.row_upper) - values
    return lacking, largest(ratio(np.abs(lacking), np.maximum(terms, _NEGLIGIBLE * largest(terms))))


def _unlocked_moves(program: ConicProgram, point: Array, lacking: Array) -> Array:
    """An unknown that no row or bound holds back, such as one above a kink, mends its rows by itself."""
    in_cones = np.zeros(len(program.offset) - program.rows)
    lower, upper, lacking = (
        np.append(each, in_cones)[program.entry_rows]
        for each in (program.row_lower, program.row_upper, lacking)
    )
    columns, point = program.matrix.indices, point.copy()
    for sign, bound in ((1.0, program.upper), (-1.0, program.lower)):
        rates = sign * program.matrix.data
        locks = np.bincount(columns, np.isfinite(np.where(rates > 0, upper, lower)), program.size)
        moves = np.zeros(program.size)
        np.maximum.at(moves, columns, ratio(lacking, rates))
        point += sign * np.where((locks == 0) & np.isinf(bound), moves, 0.0)
    return point


def _step(program: ConicProgram, point: Array) -> Array:
    from scipy import sparse

    matrix = program.matrix[: program.rows] if program.blocks else program.matrix
    values, room = matrix @ point, np.minimum(point - program.lower, program.upper - point)
    weights = np.minimum(room, np.abs(point) + _NEGLIGIBLE * largest(point))
    slack = np.maximum(np.minimum(values - program.row_lower, program.row_upper - values), 0.0)
    near = np.flatnonzero(slack <= 1e-3 * program.terms(point)[: program.rows])
    columns = sparse.csr_array(rescaled(matrix[near], np.ones(len(near)), weights).T)
    forces = solve_normal(
        sparse.diags_array(slack[near] ** 2, format="csr"), columns, _excess(program, point)[0][near]
    )
    moved = np.clip(point + weights * (columns @ forces), program.lower, program.upper)
    # An unknown that the step takes nearly all the way to a bound belongs on it.
    for bound in (program.lower, program.upper):
        moved = np.where(np.abs(moved - bound) < 1e-3 * np.abs(point - bound), bound, moved)
    return moved
