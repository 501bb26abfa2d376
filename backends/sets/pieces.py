"""Helpers for sets that are several independent copies, each on one row of the reshaped point."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from backends.arrays import EPS, Array
from backends.sets.base import Face

# A condition this close to its limit, relative to the size of its terms, counts as active.
ACTIVE = 1e-12
# Data that contradict each other by no more than this, relative to their size, do so by rounding.
ROUNDING = 64 * EPS


def as_pieces(*parameters: ArrayLike) -> list[Array]:
    """Copies of the parameters, all of one shape `(count, width)`."""
    arrays = [np.atleast_2d(np.asarray(parameter, dtype=float)) for parameter in parameters]
    return [np.array(array, order="C") for array in np.broadcast_arrays(*arrays)]


def per_piece(values: ArrayLike, count: int) -> Array:
    """A number for each copy."""
    return np.array(np.broadcast_to(np.asarray(values, dtype=float).ravel(), count))


def dots(left: Array, right: Array) -> Array:
    """The inner product of each pair of rows."""
    if len(left) == 1:
        return left @ right[0]
    return np.einsum("ij,ij->i", left, right)


def lengths(pieces: Array) -> Array:
    return np.sqrt(dots(pieces, pieces))


def ratio(top: Array, bottom: Array) -> Array:
    """`top / bottom`, and 0 where `bottom` is 0."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)


def worst(*excesses: Array) -> float:
    """The greatest entry, or 0 if none is positive; NaN if any is."""
    return float(np.max([np.max(excess, initial=0.0) for excess in excesses]))


def face_of_normals(
    normals: Array,
    moving: Array | None,
    metric: Array | None,
    bending: Callable[[Array], Array] | None = None,
) -> Face:
    """The face where only `moving` entries change, at right angles to one normal (or zero) per copy."""
    shape = normals.shape
    if moving is not None:
        normals = normals * moving.reshape(shape)
    pushes = normals if metric is None else normals / metric.reshape(shape)
    pushes = ratio(pushes, dots(normals, pushes)[:, None])

    def tangent(direction: Array) -> Array:
        kept = (direction if moving is None else direction * moving.ravel()).reshape(shape)
        kept = kept - dots(normals, kept)[:, None] * pushes
        if metric is not None:  # an uneven metric loses digits in the first pass
            kept -= dots(normals, kept)[:, None] * pushes
        return kept.ravel()

    return Face(tangent, bending, None if moving is None or moving.all() else moving.ravel())


def normal_multipliers(normals: Array, slope: Array, metric: Array | None) -> Array:
    """For each copy, the nonnegative multiple of its outward normal that best cancels `slope`."""
    pushes = normals if metric is None else normals / metric.reshape(normals.shape)
    return np.maximum(ratio(-dots(pushes, slope.reshape(normals.shape)), dots(pushes, normals)), 0.0)
