"""Conic programs, by Clarabel."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from backends.conic.interior import InteriorPoint
from backends.conic.local import POLISHED, Local
from backends.conic.program import can_polish
from backends.conic.standard import standardize
from backends.deadline import check_deadline
from backends.direct.program import Answer, ConicProgram
from backends.sets.base import ProjectionFailed

_ACCURACY = 1e-9
_NEWTON_STEPS = 3
_DENSE_ENTRIES = 30_000  # below this, dense arithmetic beats the overhead of sparse arrays


class Clarabel:
    """Keeps its solver, whose set-up serves again when the next program has the same pattern."""

    name = "clarabel"

    def __init__(self) -> None:
        self._interior = InteriorPoint(_ACCURACY, equilibrate=True)

    def solve(self, program: ConicProgram, careful: bool = False) -> Answer:
        """If `careful`, with shorter steps and a tighter tolerance."""
        from scipy import sparse

        standard, selector = standardize(program.form())
        size = program.size
        hessian = sparse.csr_array((size, size)) if program.hessian is None else program.hessian
        rhs = standard.rhs
        local = Local(
            standard, hessian, program.cost, standard.matrix, rhs, np.abs(program.cost), np.abs(rhs)
        )
        try:
            found = self._interior.solve(local, careful)
        except ProjectionFailed:
            return Answer("failed", np.full(size, np.nan), np.zeros(len(program.offset)))
        point, dual = found.step, found.dual
        claim = "solved" if found.status.endswith("Solved") else "failed"
        if found.status.endswith("Infeasible"):
            claim = "infeasible" if "Primal" in found.status else "unbounded"
        elif can_polish(standard) and np.isfinite(point).all():
            check_deadline()
            point, dual = _polished(local, point, found.slack, dual)
        return Answer(claim, point, (dual @ selector)[size:], found.iterations)  # type: ignore[arg-type]


def _polished(local: Local, point: Array, slack: Array, dual: Array) -> tuple[Array, Array]:
    """Newton steps with the active constraints as equations give exact zeros, and the last digits."""
    from dataclasses import replace

    matrix = local.matrix
    if sum(matrix.shape) * matrix.shape[1] <= _DENSE_ENTRIES:
        local = replace(local, hessian=local.hessian.toarray(), matrix=matrix.toarray())
    better = local.polish(point, dual, _NEWTON_STEPS)
    if better.held is None or better.error > max(POLISHED, local.rough(point, slack, dual).error):
        return point, dual
    point = np.where(np.abs(better.step) <= 1e-14 * np.abs(better.step).max(initial=0.0), 0.0, better.step)
    bounds = np.flatnonzero(better.held & (np.diff(matrix.indptr) == 1))
    entries = matrix.indptr[bounds]
    point[matrix.indices[entries]] = local.rhs[bounds] / matrix.data[entries] + 0.0
    return point, better.dual
