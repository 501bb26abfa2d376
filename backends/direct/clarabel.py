"""Conic programs, by Clarabel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.conic.interior import InteriorPoint, Outcome
from backends.conic.local import POLISHED, Local
from backends.conic.program import can_polish
from backends.conic.standard import standardize
from backends.direct.equilibration import MILD
from backends.direct.program import Answer, ConicProgram
from backends.sets.base import ProjectionFailed

_MARGIN = 1e-3  # of `tol`: the solver's test is in norms and on scaled data, and the certificate's is not
_NEWTON_STEPS = 4
_SMALL = 400  # rows and columns up to which polishing takes no time that shows
_DENSE_ENTRIES = 30_000  # below this, dense arithmetic beats the overhead of sparse arrays


class Clarabel:
    """Keeps its solver, whose set-up serves again when the next program has the same pattern."""

    name = "clarabel"
    tolerated = MILD

    def __init__(self, tol: float = 1e-6) -> None:
        self._interior = InteriorPoint(float(np.clip(_MARGIN * tol, 1e-11, 1e-7)), equilibrate=True)
        self._polish: Callable[[], Answer | None] | None = None

    def solve(self, program: ConicProgram, careful: bool = False) -> Answer:
        """If `careful`, with shorter steps and a tighter tolerance."""
        from scipy import sparse

        self._polish = None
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
        if found.status.endswith("Infeasible"):
            claim: Any = "infeasible" if "Primal" in found.status else "unbounded"
            return Answer(claim, found.step, (found.dual @ selector)[size:], found.iterations)
        claim = "solved" if found.status.endswith("Solved") else "failed"

        def polish(iterations: int = 0) -> Answer | None:
            better = _polished(local, found) if can_polish(standard) else None
            return better and Answer("solved", better[0], (better[1] @ selector)[size:], iterations)

        if sum(standard.matrix.shape) > _SMALL:
            self._polish = polish
        elif answer := polish(found.iterations):
            return answer
        return Answer(claim, found.step, (found.dual @ selector)[size:], found.iterations)

    def polished(self) -> Answer | None:
        polish, self._polish = self._polish, None
        return polish() if polish else None


def _polished(local: Local, found: Outcome) -> tuple[Array, Array] | None:
    """Newton steps with the active constraints as equations give exact zeros, and the last digits."""
    matrix = local.matrix
    if sum(matrix.shape) * matrix.shape[1] <= _DENSE_ENTRIES:
        local = replace(local, hessian=local.hessian.toarray(), matrix=matrix.toarray())
    better = local.polish(found.step, found.dual, _NEWTON_STEPS)
    if better.held is None or better.error > POLISHED:
        return None
    point = np.where(np.abs(better.step) <= 8 * EPS * largest(better.step), 0.0, better.step)
    bounds = np.flatnonzero(better.held & (np.diff(matrix.indptr) == 1))
    entries = matrix.indptr[bounds]
    point[matrix.indices[entries]] = local.rhs[bounds] / matrix.data[entries] + 0.0
    return point, better.dual
