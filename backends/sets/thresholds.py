"""Cutting values down by a common threshold until what is left has a given total.

The mass above each sorted value is summed from the gaps between neighbours, and the answer is measured from
the least value that survives. No sum cancels, so huge or tied values and uneven weights lose no digits.
"""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, Array

# Above this many values, passes that discard those sure to vanish are cheaper than sorting them all.
_SORT_LIMIT = 3000


def cut_to_total(values: Array, totals: Array, weights: Array | None = None) -> Array:
    """`weights * max(values - threshold, 0)`, with the threshold for each row that gives it its total."""
    count, width = values.shape
    if count == 1:
        return _cut_one(values[0], float(totals[0]), None if weights is None else weights[0])[None]
    rows = np.arange(count)
    if weights is None:
        falling = np.sort(values, axis=1)[:, ::-1]
        rates = np.broadcast_to(np.arange(1.0, width + 1), values.shape)
    else:
        order = rows[:, None], np.argsort(values, axis=1)[:, ::-1]
        falling, rates = values[order], weights[order].cumsum(axis=1)
    masses = np.zeros(values.shape)
    np.cumsum((falling[:, :-1] - falling[:, 1:]) * rates[:, :-1], axis=1, out=masses[:, 1:])
    last = rows, (masses[:, 1:] < totals[:, None]).sum(axis=1)
    lifts = (totals - masses[last]) / rates[last]
    return _lifted(values - falling[last][:, None], lifts[:, None], weights)


def _cut_one(values: Array, total: float, weights: Array | None) -> Array:
    kept, rates = values, weights
    if values.size > _SORT_LIMIT:
        kept, rates = _candidates(values, total, weights)
    if rates is None:
        falling, rates = np.sort(kept)[::-1], np.arange(1.0, kept.size + 1)
    else:
        order = kept.argsort()[::-1]
        falling, rates = kept[order], rates[order].cumsum()
    masses = falling[:-1] - falling[1:]
    masses *= rates[:-1]
    masses = masses.cumsum()
    last = masses.searchsorted(total)
    lift = (total - masses[last - 1] if last else total) / rates[last]
    return _lifted(values - falling[last], lift, weights)


def _lifted(heights: Array, lift: Array | float, weights: Array | None) -> Array:
    if weights is None:
        heights += lift
        return np.maximum(heights, 0.0, out=heights)
    # A great weight would magnify the rounding of a value just below the threshold.
    return np.where(heights < 0, 0.0, weights * (heights + lift))


def _candidates(values: Array, total: float, weights: Array | None) -> tuple[Array, Array | None]:
    """The values left by Michelot's passes: the threshold of any subset is a lower bound on the true one."""
    while values.size > _SORT_LIMIT:
        top = values.argmax()
        if weights is None:
            floor = max((values.sum() - total) / values.size, values[top] - total)
        else:
            floor = max((weights @ values - total) / weights.sum(), values[top] - total / weights[top])
        keep = np.flatnonzero(values >= min(floor - 64 * EPS * abs(floor), values[top]))
        slow = keep.size > 0.8 * values.size
        values, weights = values[keep], None if weights is None else weights[keep]
        if slow:
            break
    return values, weights
