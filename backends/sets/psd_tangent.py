"""The face of a cut of the psd cone: moves that keep the matrix's rank and its active rows."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, largest
from backends.sets.base import Face
from backends.sets.eigen import compose, decompose, positive_part, symmetrised
from backends.sets.psd_rows import PsdRows

_MOST_ENTRIES = 2000  # in the active rows, whose Gram matrix is dense


def cut_face(rows: PsdRows, matrix: Array, slope: Array, tolerance: float) -> Face | None:
    """The face at a semidefinite `matrix`, where slacks up to `tolerance` (relative) are active."""
    from scipy.sparse import csr_array

    order, noise, measured = rows.order, tolerance * largest(matrix), rows.measure(matrix)
    active = rows.matrix[
        np.flatnonzero(rows.is_equality | (measured <= rows.lower + noise) | (measured >= rows.upper - noise))
    ]
    # Without an interior there may be no multipliers to weigh the bending with.
    if rows.basis is not None or active.nnz > _MOST_ENTRIES:
        return None
    values, vectors = decompose(matrix)
    held = values <= order * noise
    null, inverse = compose(vectors, 1.0 * held), compose(vectors[:, ~held], 1 / values[~held])

    first, second = np.divmod(active.indices, order)
    sums = csr_array((active.data, np.arange(active.nnz), active.indptr), shape=(active.shape[0], active.nnz))
    lost = sums @ (null[np.ix_(first, first)] * null[np.ix_(second, second)]) @ sums.T
    strengths, mixtures = np.linalg.eigh((active @ active.T).toarray() - lost)
    inverse_gram = compose(mixtures[:, strengths > 1e-11], 1 / strengths[strengths > 1e-11])

    def less_rows(direction: Array) -> Array:
        """The direction, less the combination of rows that accounts for it at this rank."""
        whole = symmetrised(direction, order)
        forces = inverse_gram @ (active @ (whole - null @ whole @ null).ravel())
        return whole - (forces @ active).reshape(order, order)

    def tangent(direction: Array) -> Array:
        rest = less_rows(direction)
        return symmetrised(rest - null @ rest @ null, order).ravel()

    multiplier = positive_part(null @ less_rows(slope) @ null)

    def bending(direction: Array) -> Array:
        half = multiplier @ direction.reshape(order, order) @ inverse
        return (half + half.T).ravel()

    return Face(tangent, bending if held.any() else None)
