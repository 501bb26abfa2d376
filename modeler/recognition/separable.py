"""Norms that weigh each entry of the point on its own, as those of balls and cones do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from backends.sets.pieces import ROUNDING
from modeler.recognition.forms import Forms, anywhere, sums
from modeler.recognition.normal import Norms


@dataclass(frozen=True, eq=False)
class Separated:
    """Where it `holds`, norm `k` is that of `weights * (x - middle)`, with one more entry `constant[k]`."""

    holds: Array
    weights: Forms
    middle: Array  # for each entry of `weights`
    constant: Array
    radius: Array  # what the right side's own constant leaves for the rest; negative if nothing


def separate(norms: Norms) -> Separated:
    inner, count = norms.inner, norms.count
    holds = ~anywhere(norms.group, inner.lengths > 1, count)
    single = inner.lengths[inner.row] == 1
    line, column, value = inner.row[single], inner.column[single], inner.value[single]
    owner, weight, middle = norms.group[line], np.abs(value), 0.0 - inner.offset[line] / value
    constant = norms.of(np.where(inner.lengths == 0, inner.offset, 0.0))

    keys = owner * (int(column.max(initial=0)) + 1) + column
    if np.any(keys[1:] <= keys[:-1]):
        _, first, place = np.unique(keys, return_index=True, return_inverse=True)
        curved, distinct = norms.euclidean[owner], len(first)
        masses = weight ** (1 + curved)
        total = sums(place, masses, distinct)
        mean = middle[first] + sums(place, masses * (middle - middle[first][place]), distinct) / total
        apart = middle - mean[place]
        holds &= ~anywhere(owner, ~curved & (np.abs(apart) > ROUNDING * np.abs(middle)), count)
        constant = np.hypot(constant, np.sqrt(sums(owner, curved * masses * apart**2, count)))
        owner, column, middle = owner[first], column[first], mean
        weight = np.where(curved[first], np.sqrt(total), total)
    radius = room(norms.right.offset, constant, norms.euclidean)
    return Separated(holds, Forms(owner, column, weight, np.zeros(count)), middle, constant, radius)


def room(limit: Array, constant: Array, euclidean: Array) -> Array:
    """The most that a vector's norm can be, if with one more entry `constant` it is at most `limit`."""
    spare = np.where(np.abs(limit - constant) <= ROUNDING * constant, 0.0, limit - constant)
    reduced = euclidean & (spare > 0) & (constant > 0)
    return np.where(reduced, np.sqrt(np.abs(spare)) * np.sqrt(np.abs(limit + constant)), spare)
