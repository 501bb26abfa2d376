"""The projection onto a box cut by one equation: slide the point along the row's normal, then clip.

The row's value after clipping is a falling, piecewise linear function of the distance slid.
"""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, Array
from backends.sets.pieces import dots

_TOLERANCE = 8 * EPS


def slide_by_newton(
    point: Array, push: Array, row: Array, target: float, lower: Array, upper: Array
) -> Array | None:
    """The answer for one copy, by Newton's method kept in a bracket; `None` if it does not come quickly."""
    rates = row * push
    distance = (row @ point - target) / rates.sum()
    short = long = None  # the nearest (distance, excess) seen on each side of the root
    for _ in range(14):
        slid = point - distance * push
        nearest = np.minimum(np.maximum(slid, lower), upper)
        excess = row @ nearest - target
        if abs(excess) <= _TOLERANCE * (abs(target) or np.abs(row) @ np.abs(nearest)):
            return nearest
        free = nearest == slid
        rate = rates @ free
        if rate > 0:
            step = excess / rate
            if abs(step) <= 1e-9 * abs(distance) or abs(excess) <= 1e-13 * abs(target):
                # Applied to the slid point, so small a step keeps digits that `distance` cannot hold.
                slid -= step * push
                nearest = np.minimum(np.maximum(slid, lower), upper)
                settled = abs(row @ nearest - target) <= _TOLERANCE * (np.abs(row) @ np.abs(nearest))
                return nearest if settled else None
        if excess > 0:
            short = distance, excess
        else:
            long = distance, excess
        if short and long and not (rate > 0 and short[0] < distance + step < long[0]):
            distance = short[0] + (long[0] - short[0]) * short[1] / (short[1] - long[1])
        elif rate > 0:
            distance += step
        else:
            return None
    return None


def slide_by_search(
    points: Array, pushes: Array, rows: Array, targets: Array, lower: Array, upper: Array
) -> Array:
    """The answer for every copy, by bisection on the sorted distances at which entries meet bounds."""
    floor = np.where(targets == 0, EPS * dots(np.abs(rows), np.abs(points)), np.abs(targets))
    # Each round cancels 15 digits of a far point, and the next starts from what is left.
    for _ in range(24):
        points = points - _distances(points, pushes, rows, targets, lower, upper)[:, None] * pushes
        nearest = np.minimum(np.maximum(points, lower), upper)
        allowed = _TOLERANCE * (dots(np.abs(rows), np.abs(nearest)) + floor)
        if not np.any(np.abs(dots(rows, nearest) - targets) > allowed):
            break
    return nearest


def _distances(
    points: Array, pushes: Array, rows: Array, targets: Array, lower: Array, upper: Array
) -> Array:
    count, width = points.shape
    first, last = np.where(rows > 0, upper, lower), np.where(rows > 0, lower, upper)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        freed, stopped = (points - first) / pushes, (points - last) / pushes
    knots = np.empty((count, 2 * width + 2))
    knots[:, 2 : width + 2], knots[:, width + 2 :] = freed, stopped
    knots[~np.isfinite(knots)] = 0.0
    knots[:, 0], knots[:, 1] = -np.inf, np.inf
    knots.sort(axis=1)

    copies = np.arange(count)
    left, right = np.zeros(count, int), np.full(count, 2 * width + 1)
    for _ in range((2 * width).bit_length()):
        middle = np.maximum((left + right) // 2, 1)
        slid = points - knots[copies, middle][:, None] * pushes
        short = dots(rows, np.minimum(np.maximum(slid, lower, out=slid), upper, out=slid)) >= targets
        left, right = np.where(short, middle, left), np.where(short, right, middle)
    start, end = knots[copies, left], knots[copies, right]

    waiting, done = freed >= end[:, None], stopped <= start[:, None]
    held = np.where(rows == 0, 0.0, np.where(waiting, first, np.where(done, last, points)))
    excess, rates = dots(rows, held) - targets, dots(rows, pushes * ~(waiting | done))
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = np.clip(np.where(excess == 0, 0.0, excess / rates), start, end)
    # Beyond the last knot on a flat stretch, the target is at the very end of the row's range.
    return np.where(np.isinf(distances), np.where(distances > 0, start, end), distances)
