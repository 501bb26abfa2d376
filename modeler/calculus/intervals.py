"""Interval arithmetic on arrays. Ends may be infinite, never NaN. Callers silence NumPy's warnings."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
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
