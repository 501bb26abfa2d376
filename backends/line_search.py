"""Backtracking along a feasible direction, and the rules for how far the value may rise."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from backends.arrays import Array
from backends.objective import Direction, Position
from backends.settings import Settings

SUFFICIENT = 1e-4  # the share of the promised decrease that a step must deliver
SHORTEST = 1e-40
PATIENT_TRIALS = 4


class Move(NamedTuple):
    position: Position
    length: float
    gain: float  # the decrease of the value
    bend: float  # <s, y>: the step times the change of the gradient
    backtracks: int = 0


def change_along(trial: Position, direction: Direction, length: float, slope: float) -> float:
    """The change of value over a step; by the trapezoid rule on slopes where rounding hides it."""
    change = trial.change
    if math.isfinite(change) and abs(change) <= trial.change_noise:
        return length * (slope + trial.slope(direction)) / 2
    return change


def backtrack(
    position: Position,
    direction: Direction,
    slope: float,
    *,
    end: Array | None = None,
    allowance: float = 0.0,
    promised: float = math.inf,
    rise: float = 0.0,
) -> Move | None:
    """The first step, from length 1 down, whose change is within `allowance` of Armijo's bound.

    `end` is the point at length 1. `promised` is a proved upper bound on the slope: near the answer, the
    gradient's part normal to the set times the rounding of the direction can exceed the true slope, and
    that excess is taken off every change. A penalty's `rise` up to `end` counts as a linear term.
    """
    excess = max(slope - promised, -rise)
    descent = slope - excess
    if not -math.inf < descent < 0:
        return None
    length, trials = 1.0, 0
    while length > SHORTEST:
        trial = position.step(direction, length, end if trials == 0 else None)
        change = change_along(trial, direction, length, slope) - length * excess
        if -math.inf < change <= SUFFICIENT * length * descent + allowance:
            bend = length * (trial.slope(direction) - slope)
            if math.isfinite(bend):
                return Move(trial, length, -change, bend, trials)
        trials += 1
        length *= _shrinkage(length * descent, change, trials, length if allowance > 0 else None)
    return None


def _shrinkage(predicted: float, change: float, trials: int, length: float | None) -> float:
    """The minimiser of the interpolating parabola, safeguarded; bolder once halving has proved too slow.

    A nonmonotone search gives its `length`. It halves rather than go below a tenth of the first step,
    since the exact minimiser would undo the long spectral step.
    """
    parabola = -predicted / (2 * (change - predicted)) if change > predicted else 0.0
    if 0.1 / (length or 1.0) <= parabola <= 0.9:
        return parabola
    return 0.5 if trials <= (PATIENT_TRIALS if length is None else 4 * PATIENT_TRIALS) else 0.1


class Monotone:
    """Armijo's rule. `allowance` is the papers' nu: the excess of the reference over the current value."""

    allowance = 0.0

    def record(self, gain: float) -> None:
        """Take note of an accepted step."""


class LargestOfRecent(Monotone):
    def __init__(self, memory: int) -> None:
        self._gains: deque[float] = deque(maxlen=memory)

    def record(self, gain: float) -> None:
        self._gains.appendleft(gain)
        excess = self.allowance = 0.0
        for earlier in self._gains:
            excess += earlier
            self.allowance = max(self.allowance, excess)


class RunningAverage(Monotone):
    def __init__(self, weight: float) -> None:
        self._weight, self._total = weight, 1.0

    def record(self, gain: float) -> None:
        past = self._weight * self._total
        self._total = past + 1
        self.allowance = max(past * (self.allowance + gain) / self._total, 0.0)


def reference_for(settings: Settings) -> Monotone:
    if settings.line_search == "max":
        return LargestOfRecent(5 if settings.memory is None else settings.memory)
    if settings.line_search == "average":
        return RunningAverage(0.85 if settings.averaging is None else settings.averaging)
    return Monotone()
