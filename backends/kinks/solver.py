"""SSNAL as a solver of whole programs, with the warm start of a sweep."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from backends.direct.program import Answer
from backends.kinks.lagrangian import AugmentedLagrangian
from backends.kinks.terms import Elimination


class Ssnal:
    """Keeps its last answer, from which the next program of the same shape starts."""

    def __init__(self) -> None:
        self._last: tuple[Array, Array] | None = None

    def solve(self, elimination: Elimination) -> Answer:
        program, terms, steps = elimination.program, elimination.terms(), 0
        last, self._last = self._last, None
        is_warm = last is not None and (last[1].size, last[0].size) == terms.matrix.shape
        for start in [last, None] if is_warm else [None]:
            try:
                method = AugmentedLagrangian(terms, start)
                is_solved = method.solve()
            except np.linalg.LinAlgError:
                continue
            steps += method.steps
            if is_solved:
                self._last = method.point, method.multipliers
                return Answer("solved", *elimination.restore(*self._last), steps)
        return Answer("failed", np.full(program.size, np.nan), np.zeros(program.rows), steps)
