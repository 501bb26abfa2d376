"""Symmetric unknowns are stored whole, so each entry off the diagonal has a mirror image."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from modeler.expressions.bound import Unknown
from modeler.recognition.forms import Forms


def transposition(order: int, count: int = 1) -> Array:
    """The positions that transpose each of `count` square matrices."""
    return np.arange(count * order * order).reshape(count, order, order).mT.ravel()


def is_spelt_symmetric(unknown: Unknown, rows: Forms, zeros: Array) -> bool:
    """Whether the rows that are held at zero say `X == X'` of an unknown not known to be symmetric."""
    order = unknown.shape[0] if len(unknown.shape) == 2 else 0
    needed = order * (order - 1) // 2
    if unknown.symmetric or unknown.shape != (order, order) or not 0 < needed <= zeros.sum():
        return False
    pairs = rows.pick(zeros & (rows.lengths == 2))
    first, second = (pairs.column - unknown.offset).reshape(-1, 2).T
    mirrors = (first >= 0) & (first < unknown.size) & (second == first % order * order + first // order)
    return bool(np.sum(mirrors & (pairs.value[::2] == -pairs.value[1::2])) == needed)
