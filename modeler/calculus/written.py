"""The objective as written, at points that a caller chooses."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backends.arrays import Array
from modeler.calculus.fused import Fused
from modeler.calculus.objective import ModelObjective
from modeler.calculus.straight_line import Spares

_LARGEST_KEPT = 1_000_000


class _Evaluation(NamedTuple):
    point: Array
    value: float
    gradient: Callable[[], Array]  # may be called once


class Written:
    """A gradient that follows a value at the same point shares its work, and calls share their memory."""

    def __init__(self, objective: ModelObjective) -> None:
        self._objective, self._fused = objective, Fused.of(objective.compiled)
        self._kept: dict[str, tuple[_Evaluation | None, Spares]] = {}  # `pop` hands it to one thread only

    def _evaluate(self, point: Array, spares: Spares) -> _Evaluation:
        objective, fused = self._objective, self._fused
        if fused is None:
            position = objective.at(point)
            return _Evaluation(point, position.value + objective.constant, lambda: position.gradient)
        value, registers = fused.value(point, spares)
        return _Evaluation(point, value, lambda: objective.cleaned(fused.gradient(registers, spares)))

    def _taken(self) -> tuple[_Evaluation | None, Spares]:
        return self._kept.pop("last", None) or (None, Spares())

    def _recycle(self, last: _Evaluation | None, spares: Spares) -> None:
        if last and self._fused:  # a position may hand out views of its point
            spares.keep(last.point)

    def value(self, point: Array) -> float:
        with np.errstate(all="ignore"):
            if point.size > _LARGEST_KEPT:
                return self._evaluate(point, Spares()).value
            last, spares = self._taken()
            self._recycle(last, spares)
            copy = spares.take(point.size)
            copy[:] = point
            last = self._evaluate(copy, spares)
        self._kept["last"] = last, spares
        return last.value

    def gradient(self, point: Array) -> Array:
        """A new array; NaN where the objective is undefined."""
        last, spares = self._taken()
        with np.errstate(all="ignore"):
            repeats = last and last.point[-1] == point[-1] and (last.point == point).all()
            found = last if last and repeats else self._evaluate(point, spares)
            gradient = np.full(point.size, np.nan) if math.isnan(found.value) else found.gradient()
        if point.size <= _LARGEST_KEPT:
            self._recycle(last, spares)
            self._kept["last"] = None, spares
        return gradient
