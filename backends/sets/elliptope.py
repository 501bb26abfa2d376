"""The least inner product with a correlation matrix, by a primal-dual interior-point method.

The dual is to maximise `sum(y)` with `Z = cost - diag(y)` semidefinite. As the rows only fix the diagonal,
Newton's equations for `y` have the entrywise product of `X` and the inverse of `Z` as their matrix.
"""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from backends.deadline import check_deadline

_GAP = 1e-10  # for each row, with a cost whose largest entry is 1
_MOST_ITERATIONS = 60
_SHRINK, _SHORTEST = 0.8, 1e-6


def least_correlation(cost: Array) -> Array:
    """Strictly feasible, and as near to the answer as rounding lets it come."""
    from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

    order = len(cost)
    matrix, slack = np.eye(order), cost.copy()
    np.fill_diagonal(slack, 1.1 * np.abs(cost).sum(axis=1) + 0.1)
    for _ in range(_MOST_ITERATIONS):
        check_deadline()
        gap = float(np.vdot(matrix, slack))
        if gap <= _GAP * order:
            break
        root = dtrtri(dpotrf(slack, lower=True)[0], lower=True)[0]
        inverse = root.T @ root
        factor, failure = dpotrf(inverse * matrix, lower=True)
        if failure:
            break
        # Mehrotra's predictor aims at a gap of zero. Its corrector aims as low as the predictor could get.
        shift = dpotrs(factor, -np.ones(order), lower=True)[0]
        move = _primal_move(matrix, -(inverse * shift) @ matrix)
        primal, dual = _inside(matrix, move), _inside(slack, np.diag(shift))
        reached = float(np.vdot(matrix + primal * move, slack) + dual * shift.sum())
        aim = gap / order * max((reached / gap) ** 2, 0.02)
        wanted = aim * inverse - (inverse * shift) @ move
        shift = dpotrs(factor, wanted.diagonal() - 1, lower=True)[0]
        move = _primal_move(matrix, wanted - (inverse * shift) @ matrix)
        primal, dual = _inside(matrix, move), _inside(slack, np.diag(shift))
        if not primal + dual:
            break
        matrix += primal * move
        slack += dual * np.diag(shift)
    return matrix


def _primal_move(matrix: Array, end: Array) -> Array:
    move = (end + end.T) / 2 - matrix
    np.fill_diagonal(move, 0.0)
    return move


def _inside(matrix: Array, move: Array) -> float:
    """A step of at most 1 that stays clear of the cone's boundary."""
    from scipy.linalg.lapack import dpotrf

    length = 1.0
    while length > _SHORTEST:
        if not dpotrf((matrix + 1.05 * length * move).T, lower=True, clean=False, overwrite_a=True)[1]:
            return length
        length *= _SHRINK
    return 0.0
