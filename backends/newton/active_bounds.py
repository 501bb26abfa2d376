"""Bends a Newton step along the bounds that it meets; clipping would undo an ill-conditioned step."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, largest
from backends.newton.system import System
from backends.steps import LONG


def bent_step(system: System, free: Array, factor: Array, step: Array) -> Array | None:
    """The step of the `free` entries, or `None` if it meets no bound.

    `factor @ factor.T` is the inverse of the Hessian on the face.
    """
    region, point = system.scaled_norm.work.region, system.position.point
    size = system.scaled_norm.size
    lower, upper = (bound[free] - point[free] for bound in region.bounding_box())
    # The face itself holds a fixed entry, and the rounding of its step must not count as meeting a bound.
    fixed = lower == upper
    lower[fixed], upper[fixed] = -np.inf, np.inf
    longest = LONG * (size or np.inf)

    def escapes(move: Array) -> bool:
        end = point.copy()
        end[free] += move
        return region.violation(end) > 1e-9 * (size + largest(move))

    bent = _walk(factor, step, lower, upper, longest)
    if system.face.bending is None and escapes(step if bent is None else bent):
        # The faces of an l1 ball end where an entry changes sign.
        lower = np.where(point[free] > 0, np.maximum(lower, -point[free]), lower)
        upper = np.where(point[free] < 0, np.minimum(upper, -point[free]), upper)
        signed = _walk(factor, step, lower, upper, longest)
        if signed is not None and not escapes(signed):
            return signed
    return bent


def _walk(factor: Array, step: Array, lower: Array, upper: Array, longest: float) -> Array | None:
    """Goes to the first bound, holds that entry, and aims at the model's minimiser on the smaller face."""
    move, rest = np.zeros_like(step), step.copy()
    held = np.zeros(step.size, bool)
    spent = np.empty((min(factor.shape), factor.shape[1]))  # orthonormal rows: the freedom given up so far
    for count in range(len(spent) + 1):
        bounds = np.where(rest > 0, upper, lower)
        shares = np.where(held | (rest == 0), np.inf, (bounds - move) / rest)
        entry = int(shares.argmin())
        share, most = max(float(shares[entry]), 0.0), min(1.0, longest / (largest(rest) or 1.0))
        if share >= most or count == len(spent):
            return move + min(share, most) * rest if count else None
        move += share * rest
        move[entry], held[entry] = bounds[entry], True
        row = factor[entry]
        for _ in range(2):
            row = row - (spent[:count] @ row) @ spent[:count]
        if not (length := np.linalg.norm(row)) > 1e-12 * np.linalg.norm(factor[entry]):
            break
        spent[count] = row / length
        response = factor @ spent[count]
        rest = (1 - share) * (rest - response * (rest[entry] / response[entry]))
        rest[held] = 0.0
    return move
