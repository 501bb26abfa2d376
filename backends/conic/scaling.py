"""Units for the unknowns and the rows in which the entries of a problem are near 1."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic.standard import Standard


def power_of_two(values: Array) -> Array:
    """The nearest powers of two, which scale without rounding."""
    return np.exp2(np.round(np.log2(values)))


def row_of_entries(matrix: Matrix) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _greatest(groups: Array, values: Array, count: int, empty: float) -> Array:
    greatest = np.full(count, -np.inf)
    np.maximum.at(greatest, groups, values)
    return np.where(np.isfinite(greatest), greatest, empty)


def _mean(groups: Array, values: Array, count: int) -> Array:
    return np.bincount(groups, values, count) / np.maximum(np.bincount(groups, minlength=count), 1)


def column_units(standard: Standard) -> Array:
    """A unit for each unknown, from the constraints alone.

    Ruiz's method evens out the greatest entries, and is not misled by tiny ones. Evening out the mean
    logarithm undoes any change of units, so it goes first when it explains most of a wide spread.
    """
    matrix, count = standard.matrix, len(standard.sizes)
    width = matrix.shape[1]
    cone_of_row = np.repeat(np.arange(count), standard.sizes)
    cones, columns = cone_of_row[row_of_entries(matrix)], matrix.indices
    with np.errstate(divide="ignore"):
        logs = np.log2(np.abs(matrix.data))
    coupled = (np.bincount(cones, minlength=count)[cones] > 1) & np.isfinite(logs)
    cones, columns, logs = cones[coupled], columns[coupled], logs[coupled]
    if not logs.size:
        return np.ones(width)

    def ruiz(units: Array) -> tuple[Array, float]:
        for _ in range(3):
            scaled = logs + units[columns]
            scaled -= _greatest(cones, scaled, count, 0.0)[cones]
            shift = _greatest(columns, scaled, width, 0.0)
            # Mild differences are left alone: the modeller's own units are usually the better guide.
            units = units - np.minimum(shift + 2, 0.0)
        return units, float(np.sqrt(np.mean(scaled**2)))

    units, spread = ruiz(np.zeros(width))
    if spread > 4:
        even = np.zeros(width)
        for _ in range(30):
            scaled = logs + even[columns]
            even -= _mean(columns, scaled - _mean(cones, scaled, count)[cones], width)
        even, even_spread = ruiz(even)
        units = even if even_spread < spread / 2 else units
    loose = np.bincount(columns, minlength=width) == 0
    return np.exp2(np.round(np.where(loose, 0.0, units - np.median(units[~loose]))))


def curvature_units(units: Array, diagonal: Array) -> Array:
    """The units, moved to even out a Hessian with this diagonal where it is very uneven."""
    curved = diagonal > 0
    if not curved.any():
        return units
    logs = np.log2(diagonal[curved]) / 2 + np.log2(units[curved])
    logs -= np.median(logs)
    moved = units.copy()
    moved[curved] *= np.exp2(-np.round((logs - np.clip(logs, -3, 3)) / 2))
    return moved


def row_factors(standard: Standard, units: Array) -> Array:
    """What brings the greatest entry of each cone's rows near 1, in the given units."""
    matrix = standard.matrix
    entries = np.abs(matrix.data) * units[matrix.indices]
    sizes = standard.over_cones(_greatest(row_of_entries(matrix), entries, matrix.shape[0], 0.0))
    return 1 / power_of_two(np.where(sizes > 0, sizes, 1.0))


def rescaled(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """`diag(rows) @ matrix @ diag(columns)`, for a dense array or one stored by rows."""
    if isinstance(matrix, np.ndarray):
        return matrix * rows[:, None] * columns
    scaled = matrix.copy()
    scaled.data = matrix.data * rows[row_of_entries(matrix)] * columns[matrix.indices]
    return scaled
