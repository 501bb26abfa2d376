"""The line search of Newton's method on multipliers."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

State = TypeVar("State")


def climb(trial: Callable[[float], tuple[float, bool, State]], slope: float) -> tuple[float, State]:
    """A step of at most 1 up a concave function that starts with the given positive slope.

    `trial(step)` gives the slope there, whether the point is good on other grounds, and its state. Only
    slopes are compared, since differences of the values drown in rounding long before the answer.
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
        # Aim a little short of the top. A slope that levels off misleads the secant, so bisect in turn.
        step = short[0] + (long[0] - short[0]) * (short[1] - 0.02 * slope) / (short[1] - long[1])
        if attempt % 2:
            step = (short[0] * long[0]) ** 0.5 if short[0] else min(step, long[0] / 2**attempt)
    return step, state
