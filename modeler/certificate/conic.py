"""What a dual point of a model's conic form proves of the model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from backends.arrays import Array
from backends.direct.attempts import attempts
from backends.direct.clarabel import Clarabel
from backends.direct.duality import Bound, lower_bound
from backends.direct.highs import Highs
from backends.direct.program import Answer
from modeler.reductions.conic import ConicReduction

_MOST_SOLVES = 6


@dataclass(frozen=True, eq=False)
class DualBound:
    """A proved lower bound on the minimised objective, of which `rounding` is the allowance for rounding."""

    _reduction: ConicReduction
    _point: Array
    _bound: Bound

    @property
    def lower(self) -> float | None:
        # A point that breaks a row looks better than it is, and must not look optimal for that.
        return self._bound.lower - 2 * self._bound.owed if np.isfinite(self._bound.lower) else None

    @property
    def rounding(self) -> float:
        return self._bound.rounding

    @property
    def stationarity(self) -> float:
        return self._bound.stationarity

    @property
    def complementarity(self) -> float:
        return self._bound.complementarity

    @cached_property
    def multipliers(self) -> list[Array]:
        with np.errstate(all="ignore"):
            return self._reduction.multipliers(self._point, self._bound.dual)


def checked_bound(reduction: ConicReduction, answer: Answer, tol: float) -> DualBound:
    wanted = tol * abs(reduction.program.value(answer.point)) / 2
    return DualBound(
        reduction, answer.point, lower_bound(reduction.program, answer.point, answer.dual, wanted)
    )


def conic_bound(reduction: ConicReduction, tol: float) -> DualBound | None:
    """For a point that comes with no dual: the best bound that a solve of the conic form gives."""
    program, best = reduction.program, None
    with np.errstate(all="ignore"):
        for answer in islice(attempts(program, Highs() if program.is_linear else Clarabel()), _MOST_SOLVES):
            if answer.claim in ("infeasible", "unbounded") or not np.isfinite(answer.point).all():
                continue
            found, value = checked_bound(reduction, answer, tol), program.value(answer.point)
            if best is None or found._bound.lower > best._bound.lower:
                best = found
            if value - found._bound.lower <= tol * abs(value) / 2 + 2 * found.rounding:
                break
    return best
