"""The size that the constraints ask of a point, when nothing else tells the unknowns' units."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from backends.nonlinear.program import Evaluation, NonlinearProgram, is_finite

_DECADES = 12


def resized(program: NonlinearProgram, point: Array) -> Array:
    """The point times a power of ten: the median, over broken rows, of the nearest that turns their sign."""
    at = program.functions.at(point)
    is_open = np.isinf(program.upper - program.lower)  # two bounds tell a size already

    def times(factor: float) -> Evaluation:
        return program.functions.at(program.project(np.where(is_open, point * factor, point)))

    signs, broken = np.sign(at.rows), program.excess(at.rows) > 0
    waiting, powers = broken.copy(), list[int]()
    for power in (sign * decade for decade in range(1, _DECADES + 1) for sign in (1, -1)):
        if 2 * len(powers) >= broken.sum():
            break
        turned = waiting & (signs * times(10.0**power).rows < 0)
        waiting, powers = waiting & ~turned, powers + [power] * int(turned.sum())
    # The sign turns somewhere within that decade.
    if not powers or 2 * len(powers) < broken.sum() or abs(middle := np.median(powers)) <= 1:
        return point
    trial = times(10.0 ** (middle - np.sign(middle) / 2))
    return trial.point if is_finite(trial) and trial.singularities <= at.singularities else point
