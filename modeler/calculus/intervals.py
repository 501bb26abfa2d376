"""Interval arithmetic on arrays. Ends may be infinite, never NaN. Callers silence NumPy's warnings."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from modeler.expressions.functions import Function
from modeler.expressions.maps import Interval


def cleaned(low: Array, high: Array) -> Interval:
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def plus(first: Interval, second: Interval) -> Interval:
    return cleaned(first[0] + second[0], first[1] + second[1])


def times(first: Interval, second: Interval) -> Interval:
    corners = np.array(np.broadcast_arrays(*[a * b for a in first for b in second]))
    corners[np.isnan(corners)] = 0.0  # zero times infinity: the infinite end is never reached
    return corners.min(axis=0), corners.max(axis=0)


def magnitude(interval: Interval) -> Array:
    return np.maximum(np.abs(interval[0]), np.abs(interval[1]))


def power(base: Interval, exponent: float) -> Interval:
    low, high = base
    if exponent != round(exponent):
        low, high = np.maximum(low, 0.0), np.maximum(high, 0.0)
    elif exponent % 2 == 0:
        low, high = np.maximum(np.maximum(low, -high), 0.0), magnitude(base)
    if exponent > 0:
        return low**exponent, high**exponent
    # At a pole, the sign of a zero end says from which side it is approached.
    low, high = low + 0.0, np.where((high == 0) & (low < 0), -0.0, high + 0.0)
    across = (low < 0) & (high > 0)
    return np.where(across, -np.inf, high**exponent), np.where(across, np.inf, low**exponent)


def contains(interval: Interval, place: float, period: float) -> Array:
    """Whether the place, or a repeat of it, lies strictly inside."""
    low, high = interval
    if period == np.inf:
        return (low < place) & (place < high)
    return (high - low > period) | (place + period * (np.floor((low - place) / period) + 1) < high)


def image(function: Function, argument: Interval) -> Interval:
    """The range of a function on the part of the interval that is in its domain."""
    clipped = np.maximum(argument[0], function.least), np.maximum(argument[1], function.least)
    ends = [function.evaluate(np.atleast_1d(end)) for end in clipped]
    low, high = np.fmin(*ends), np.fmax(*ends)
    for turn in function.turns:
        inside, value = contains(clipped, turn, function.period), function.evaluate(np.array([turn]))
        low, high = np.where(inside, np.fmin(low, value), low), np.where(inside, np.fmax(high, value), high)
    for pole in function.poles:
        inside = contains(clipped, pole, function.period)
        low, high = np.where(inside, -np.inf, low), np.where(inside, np.inf, high)
    return cleaned(low, high)


def trend(function: Function, argument: Interval) -> tuple[Array, Array]:
    """Where a function never falls on the interval, and where it never rises."""
    low, high = np.maximum(argument[0], function.least), np.maximum(argument[1], function.least)
    monotone = np.ones(low.shape, bool)
    for place in function.turns + function.poles:
        monotone &= ~contains((low, high), place, function.period)
    first, last = function.evaluate(low), function.evaluate(high)
    if not function.turns and not function.poles:  # the values of a steep function may round to equal
        rising = bool(np.diff(function.evaluate(np.array([0.25, 2.0])))[0] >= 0)
        return monotone & rising, monotone & (not rising)
    return monotone & ((first < last) | (low == high)), monotone & ((first > last) | (low == high))
