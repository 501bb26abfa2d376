"""Damped semismooth Newton steps on a convex function with a piecewise smooth gradient (Qi and Sun, 1993)."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from backends.arrays import Array
from backends.deadline import check_deadline

State = TypeVar("State")
# From a step's length: how fast the function still falls there, whether the point is good on other grounds,
# and its state.
Trial = Callable[[float], tuple[float, bool, State]]


class SemismoothNewton(ABC, Generic[State]):
    """A subclass measures a state's error and gives Newton's direction; the loop is here."""

    damping = 1e-2  # of the Newton matrix, in the subclass's own scale; it grows after a short step
    damping_range = 0.0, 1e3
    relief, most_growth = 4.0, 10.0  # the factors on the damping after a full step, and after a tiny one
    steps = 0

    @abstractmethod
    def error(self, state: State) -> float: ...

    @abstractmethod
    def line(self, state: State, error: float, best: float) -> tuple[float, Trial[State]]:
        """The rate of fall along Newton's direction, and trials on it. `best` is the least error."""

    def take(self, step: float) -> None:  # noqa: B027
        """Moves whatever is kept beside the state by the step that the search chose."""

    def iterate(self, state: State, tolerance: float, limit: int, noise: float = 0.0) -> tuple[State, bool]:
        """The last state, and whether its error is within `tolerance` or has stalled below `noise`."""
        best = np.inf
        for _ in range(limit):
            check_deadline()
            error = self.error(state)
            if error <= tolerance or best / 2 < error <= noise:
                return state, True
            if not error < np.inf:
                break
            best = min(best, error)
            step, state = search(*self.line(state, error, best))
            self.take(step)
            factor = (
                1 / self.relief
                if step == 1
                else min(1 / step, self.most_growth)
                if step
                else self.most_growth
            )
            self.damping = min(max(self.damping * factor, self.damping_range[0]), self.damping_range[1])
            self.steps += 1
        return state, False


def search(slope: float, trial: Trial[State]) -> tuple[float, State]:
    """A step of at most 1 down a convex function that starts to fall at the positive rate `slope`.

    Only slopes are compared, since differences of the values drown in rounding long before the answer.
    """
    step, short, long = 1.0, (0.0, slope), (1.0, 0.0)
    for attempt in range(40):
        found, good, state = trial(step)
        if good or (found >= 0 and (step == 1 or found <= slope / 2)) or attempt == 39:
            break
        if found > 0:
            short = step, found
        else:
            long = step, found
        # Aim a little short of the least. A slope that levels off misleads the secant, so bisect in turn.
        step = short[0] + (long[0] - short[0]) * (short[1] - 0.02 * slope) / (short[1] - long[1])
        if attempt % 2:
            step = (short[0] * long[0]) ** 0.5 if short[0] else min(step, long[0] / 2**attempt)
    return step, state


def signed_step(matrix: Array, excess: Array, start: Array, signs: Array) -> Array:
    """Newton's step for multipliers at `start`, bent so that each keeps its sign, unless that is 0."""
    change, free = np.zeros(len(start)), np.ones(len(start), bool)
    while free.any():
        step = np.zeros(len(start))
        block = matrix if free.all() else matrix[np.ix_(free, free)]
        step[free] = np.linalg.solve(block, (excess - matrix @ change)[free])
        crossing = free & (signs * (start + change + step) < 0)
        if not crossing.any():
            return change + step
        shares = np.full(len(start), np.inf)
        shares[crossing] = np.abs((start + change)[crossing] / step[crossing])
        change += shares.min() * step
        stopped = shares == shares.min()
        change[stopped], free[stopped] = -start[stopped], False
        change = np.where(signs * (start + change) < 0, -start, change)
    return change
