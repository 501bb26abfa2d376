"""Units for the unknowns and the rows in which the entries of a problem are near 1."""

from __future__ import annotations

from copy import copy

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


def _even_logs(cones: Array, columns: Array, logs: Array, width: int) -> Array:
    """Logarithms of units that bring the entries' logarithms near 0, by least squares (Curtis and Reid)."""
    even = np.zeros(width)
    for _ in range(100):
        scaled = logs + even[columns]
        shift = _mean(columns, scaled - _mean(cones, scaled, 0)[cones], width)
        even -= shift
        if np.abs(shift).max(initial=0.0) < 0.02:
            break
    return even


def _cone_of_rows(standard: Standard) -> Array:
    return np.repeat(np.arange(len(standard.sizes)), standard.sizes)


def neutral_units(standard: Standard) -> Array:
    """Units that owe nothing to the modeller's own: they even out the rows together with their limits."""
    matrix, cone_of_row = standard.matrix, _cone_of_rows(standard)
    width, limited = matrix.shape[1], np.flatnonzero(standard.rhs)
    cones = np.concatenate([cone_of_row[row_of_entries(matrix)], cone_of_row[limited]])
    columns = np.concatenate([matrix.indices, np.full(len(limited), width)])
    sizes = np.abs(np.concatenate([matrix.data, standard.rhs[limited]]))
    even = _even_logs(cones, columns, np.log2(np.where(sizes > 0, sizes, 1.0)), width + 1)[:-1]
    return np.exp2(np.round(even - np.median(even)))


def column_units(standard: Standard) -> Array:
    """A unit for each unknown, from the constraints alone.

    Ruiz's method evens out the greatest entries, and is not misled by tiny ones. Evening out the mean
    logarithm undoes any change of units, so it goes first when it explains most of a wide spread.
    """
    matrix, count = standard.matrix, len(standard.sizes)
    width = matrix.shape[1]
    cones, columns = _cone_of_rows(standard)[row_of_entries(matrix)], matrix.indices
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
        even, even_spread = ruiz(_even_logs(cones, columns, logs, width))
        units = even if even_spread < spread / 2 else units
    loose = np.bincount(columns, minlength=width) == 0
    return np.exp2(np.round(np.where(loose, 0.0, units - np.median(units[~loose]))))


def linked_groups(standard: Standard) -> Array:
    """A label for each unknown, the same for those that a chain of constraints ties together."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    matrix, count = standard.matrix, len(standard.sizes)
    width = matrix.shape[1]
    cones = _cone_of_rows(standard)[row_of_entries(matrix)]
    links = sparse.csr_array(
        (np.ones(len(cones)), (matrix.indices, width + cones)), shape=(width + count,) * 2
    )
    return connected_components(links, directed=False)[1][:width]


def curvature_units(units: Array, diagonal: Array, groups: Array, share: float) -> Array:
    """The units, moved to even out a Hessian with this diagonal where it is very uneven.

    Moving a whole group costs the constraints nothing. Within a group, only `share` of the way is gone.
    """
    curved = diagonal > 0
    if not curved.any():
        return units
    logs = np.log2(diagonal[curved]) / 2 + np.log2(units[curved])
    if np.ptp(logs) <= 3:
        return units
    logs -= np.median(logs)
    common = _mean(groups[curved], logs, groups.max() + 1)[groups]
    logs -= common[curved]
    shifts = common * (np.abs(common) > 3)
    shifts[curved] += share * (logs - np.clip(logs, -3, 3))
    return units * np.exp2(-np.round(shifts))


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
    scaled = copy(matrix)  # SciPy's own copy checks the whole structure again
    scaled.indices, scaled.indptr = matrix.indices.copy(), matrix.indptr.copy()
    scaled.data = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return scaled
