"""Maps of the exponential and power cones onto themselves that make a point's entries alike in size.

`|x|^4 <= t` is the cone `(t, 1, x)`. Where `x` is 1e-3, no choice of units brings `t` near the 1.
"""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic.standard import Standard

_UNEVEN = 6.0  # in powers of two


def balancing(standard: Standard, point: Array, inner: bool) -> Matrix | None:
    """The map of the slack, or `None` if the cones are even enough at this point.

    An answer is not `inner`, and may have entries at zero: it shows only that a power has outgrown its scale.
    """
    from scipy import sparse

    slack = standard.rhs - standard.matrix @ point
    factors, shears = np.ones(len(slack)), np.zeros(len(slack))
    for block in standard.blocks:
        if block.kind != "power" and not (inner and block.kind == "exponential"):
            continue
        (a, b, c), p = slack[block.span].reshape(-1, 3).T, block.exponents
        with np.errstate(all="ignore"):
            logs = _pooled(np.log2(b / c) if p is None else _power_imbalance(a, b, c, p), inner)
        first, _, third = factors[block.span].reshape(-1, 3).T
        if p is None:
            third[:], shears[block.span][::3] = np.exp2(logs), logs * np.log(2)
        else:
            first[:], third[:] = np.exp2(logs), np.exp2(p * logs)
    if np.all(factors == 1):
        return None
    return sparse.diags_array([factors, shears[:-1]], offsets=[0, 1], format="csr")


def _power_imbalance(a: Array, b: Array, c: Array, p: Array) -> Array:
    """The logarithm of `b / a`. In bad units the point may miss the cone: then the lesser is raised."""
    first, second, floor = (np.log2(np.maximum(entry, 0.0)) for entry in (a, b, np.abs(c)))
    return np.where(
        a < b,
        second - np.maximum(first, (floor - (1 - p) * second) / p),
        np.maximum(second, (floor - p * first) / (1 - p)) - first,
    )


def _pooled(logs: Array, inner: bool) -> Array:
    """A cone whose point is on an edge says nothing of its size, so each keeps near the others."""
    known = np.isfinite(logs)
    middle = np.median(logs[known]) if inner and known.any() else logs[known].min(initial=0.0)
    if abs(middle) <= _UNEVEN * (1 if inner else 2):
        return np.zeros(len(logs))
    return np.round(np.clip(np.where(known, logs, middle), middle - _UNEVEN, middle + _UNEVEN))
