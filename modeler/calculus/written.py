"""The objective as written, at points that a caller chooses."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from backends.arrays import Array
from modeler.calculus.fused import Fused
from modeler.calculus.objective import ModelObjective

_LARGEST_KEPT = 1_000_000


class _Evaluation(NamedTuple):
    point: Array
    value: float
    gradient: Callable[[], Array]  # may be called once


class Written:
    """A gradient that follows a value at the same point shares its work."""

    def __init__(self, objective: ModelObjective) -> None:
        self._objective, self._fused = objective, Fused.of(objective.compiled)
        self._kept: dict[str, _Evaluation] = {}  # `pop` hands it to one thread only

    def _evaluate(self, point: Array) -> _Evaluation:
        if self._fused is None:
            position = self._objective.at(point)
            return _Evaluation(point, position.value + self._objective.constant, lambda: position.gradient)
        value, registers = self._fused.value(point)
        gradient = partial(self._fused.gradient, registers)
        return _Evaluation(point, value, lambda: self._objective.cleaned(gradient()))

    def value(self, point: Array) -> float:
        self._kept.clear()
        keeps = point.size <= _LARGEST_KEPT
        with np.errstate(all="ignore"):
            evaluation = self._evaluate(point.copy() if keeps else point)
        if keeps:
            self._kept["last"] = evaluation
        return evaluation.value

    def gradient(self, point: Array) -> Array:
        """A new array; NaN where the objective is undefined."""
        last = self._kept.pop("last", None)
        with np.errstate(all="ignore"):
            if last is None or not (last.point[-1] == point[-1] and (last.point == point).all()):
                last = self._evaluate(point)
            return np.full(point.size, np.nan) if math.isnan(last.value) else last.gradient()
