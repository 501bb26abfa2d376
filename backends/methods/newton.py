"""Newton's method from the start, for a convex objective of few unknowns and much data, within bounds.

The Hessian is a sum over the rows of the data, so a sample of them by importance gives most of it (Xu, Yang,
Roosta, Ré and Mahoney, "Sub-sampled Newton methods with non-uniform sampling", 2016). Gradients are exact, so
the sample sets only the pace. BFGS updates keep a matrix in use for as long as that pace is good.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from backends.arrays import EPS, Array, dense, largest
from backends.objective import Direction, Objective, Position
from backends.sets.base import ConvexSet
from backends.workspace import Workspace

MOST_UNKNOWNS = 1500  # each step factors a dense matrix of this order
_TALL = 10  # entries of data for each one of the Hessian
_LEAST_ENTRIES = 50_000  # below this, a first-order method takes no time that shows
_SAMPLE = 25  # rows for each unknown, at first
_GOOD, _POOR = 0.05, 0.25  # ratios of successive decrements: keep the matrix, or double the sample
_STEPS = 50  # a minimiser that is attained takes about ten
_LEAST_PIVOT = 1e-11  # a smaller one, on a unit diagonal, leaves too few digits
_SEARCHES, _EXCHANGES, _EXTRA = 12, 30, 4


def is_box(region: ConvexSet) -> bool:
    return set(region.name.split(" x ")) <= {"box", "free"}


def pays(objective: Objective, region: ConvexSet) -> bool:
    """Whether a Hessian costs only a few gradients, and its factorisation less."""
    is_tall = objective.data_entries >= max(_TALL * objective.size**2, _LEAST_ENTRIES)
    return is_tall and objective.size <= MOST_UNKNOWNS and objective.convex and is_box(region)


def newton_steps(work: Workspace, position: Position) -> Generator[Position, None, Position | None]:
    """The point at which the steps come to rest; `None` if they do not, or the Hessian is singular."""
    objective, (lower, upper) = work.objective, work.region.bounding_box()
    # With data in raw units, a start of ones is far out where a loss is straight and its Hessian zero.
    nearest = np.clip(np.zeros(objective.size), lower, upper)
    if (
        not objective.barrier
        and np.any(nearest != position.point)
        and (origin := objective.at(nearest)).value < position.value
    ):
        yield (position := origin)
    rows, hessian, last = _SAMPLE * objective.size, None, math.inf
    first, modulus, extra = position.value, objective.strong_convexity(), 0
    units = np.zeros(objective.size)
    for _ in range(_STEPS):
        point, gradient = position.point, position.gradient
        room = lower - point, upper - point
        step = None if hessian is None else _minimiser(hessian, gradient, *room)
        if step is None or not (objective.quadratic or -gradient @ step <= _GOOD * last):
            rows *= 2 if step is not None and -gradient @ step > _POOR * last else 1
            for sample in (rows, None):
                found = position.hessian() if sample is None else position.sampled_hessian(sample)
                step = None if found is None else _minimiser(hessian := dense(found), gradient, *room)
                if step is not None:
                    break
        if step is None or hessian is None:
            return None
        scales, decrement, tol = np.sqrt(hessian.diagonal()), -float(gradient @ step), work.settings.tol
        work.meter.residual = largest(scales * step) / (largest(scales * point) or 1.0)
        allowed = tol * min(abs(position.value), abs(position.value + objective.constant))
        # Along an asymptote the curvature vanishes, so a step must also be short in the earlier scales.
        units = np.maximum(units, scales)
        is_short = largest(units * step) <= tol**0.5 * (largest(units * point) or 1.0)
        is_slight = decrement <= max(allowed, tol**3 * (first - position.value))
        if work.meter.residual <= tol and is_short and is_slight:
            # A few more steps cost less than the Hessian that a certificate needs without this gap.
            free_gradient = gradient[step != 0]
            if not 0 < modulus * allowed < free_gradient @ free_gradient or (extra := extra + 1) > _EXTRA:
                return position
        longest = float(np.min(np.where(step > 0, room[1], room[0]) / step, where=step != 0, initial=np.inf))
        if (
            not decrement > 0
            or (moved := _searched(position, objective.direction(step), decrement, longest)) is None
        ):
            return position if extra else None
        inside = np.clip(moved.point, lower, upper)
        # A quadratic's updated gradient would carry the rounding of its Hessian, which a fresh one refines.
        position = objective.at(inside) if objective.quadratic or np.any(inside != moved.point) else moved
        yield position
        last, move, change = decrement, position.point - point, position.gradient - gradient
        if not objective.quadratic and move @ change > 0:
            image = hessian @ move
            hessian = (
                hessian + np.outer(change, change / (move @ change)) - np.outer(image, image / (move @ image))
            )
    return None


def _minimiser(hessian: Array, gradient: Array, low: Array, high: Array) -> Array | None:
    """Of the quadratic model within bounds, by block principal pivoting (Júdice and Pires, 1994)."""
    fewest, chances = gradient.size + 1, 0
    sides = 1 * ((high <= 0) & (gradient < 0)) - ((low >= 0) & (gradient >= 0))
    for _ in range(_EXCHANGES + gradient.size):
        free, step = sides == 0, np.where(sides > 0, high, np.where(sides < 0, low, 0.0))
        if free.any():
            block = hessian if free.all() else hessian[np.ix_(free, free)]
            if not _is_well_conditioned(block):
                return None
            step[free] = np.linalg.solve(block, -(gradient + hessian @ step)[free])
        broken = 1 * (step > high) - (step < low)
        wrong = np.flatnonzero((broken != 0) | ((sides * (gradient + hessian @ step) > 0) & (low < high)))
        if not wrong.size:
            return step
        # Exchanging all at once can cycle. One at a time cannot.
        fewest, chances = (wrong.size, 3) if wrong.size < fewest else (fewest, chances - 1)
        wrong = wrong if chances > 0 else wrong[-1:]
        sides[wrong] = broken[wrong]
    return None


def _is_well_conditioned(matrix: Array) -> bool:
    try:
        return bool(np.min(np.linalg.cholesky(matrix).diagonal() ** 2 / matrix.diagonal()) > _LEAST_PIVOT)
    except np.linalg.LinAlgError:
        return False


def _searched(position: Position, direction: Direction, decrement: float, longest: float) -> Position | None:
    """Near the least value on the line, by secants of the slope. Far from the answer that is often past 1."""
    best, short, long, length = None, (0.0, -decrement), (math.inf, math.inf), 1.0
    for _ in range(_SEARCHES):
        trial = position.step(direction, length)
        slope = trial.slope(direction) if math.isfinite(trial.change) else math.inf
        if slope <= 0 or trial.change <= -1e-4 * length * decrement + trial.change_noise * (
            slope < decrement
        ):
            best = trial
            if abs(slope) <= decrement / 10 or (slope < 0 and length >= longest):
                break
        short, long = ((length, slope), long) if slope < 0 else (short, (length, slope))
        if long[0] == math.inf:
            length = min(
                length * min(decrement / max(decrement + slope, EPS * decrement) * 1.2, 3.0), longest
            )
        else:
            share = short[1] / (short[1] - long[1]) if math.isfinite(long[1]) else 0.0
            length = short[0] + (long[0] - short[0]) * min(max(share, 0.2), 0.9)
    return best
