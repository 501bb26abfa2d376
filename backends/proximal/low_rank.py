"""The prox of the nuclear norm, whole or among the matrices whose rows lie in a subspace."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backends.arrays import Array

_RESOLVED = 1e-3  # a singular value this large beside the matrix keeps ten digits in its square


class Shrunk(NamedTuple):
    matrix: Array
    norm: float
    basis: Array  # of its rows, and of the few directions that came nearest to staying


def shrunk(matrix: Array, amount: float) -> Shrunk:
    """By the Gram matrix, where that is the smaller one and shows the singular values that stay."""
    from scipy.linalg.lapack import dsyevd  # NumPy's wrappers take longer than a small decomposition

    length, failure = math.sqrt(np.vdot(matrix, matrix)), True
    if len(matrix) >= matrix.shape[1] and 1e-100 < length < min(1e100, amount / _RESOLVED):
        squares, vectors, failure = dsyevd(matrix.T @ matrix)
    if not failure:
        values, vectors = np.sqrt(np.abs(squares[::-1])), vectors[:, ::-1]
    else:
        _, values, rows = np.linalg.svd(matrix, full_matrices=False)
        vectors = rows.T
    rank = int(np.count_nonzero(values > amount))
    basis = vectors[:, : rank + 1 + rank // 8].copy()
    kept, values = basis[:, :rank], values[:rank]
    return Shrunk(
        (matrix @ kept * (1 - amount / values)) @ kept.T, float(values.sum()) - rank * amount, basis
    )


def shrunk_near(matrix: Array, amount: float, basis: Array) -> Shrunk:
    """Within the span of `basis` and of one step of the power method from it.

    That is a working set of singular vectors. If it holds the iterate's rows, the result is a way down.
    """
    from scipy.linalg.lapack import dgeqrf, dorgqr

    if not basis.size:
        basis = matrix[np.einsum("ij,ij->i", matrix, matrix).argmax()][:, None]
    if 3 * basis.shape[1] > min(matrix.shape):
        return shrunk(matrix, amount)
    span = dorgqr(*dgeqrf(np.concatenate([basis, matrix.T @ (matrix @ basis)], axis=1))[:2])[0]
    small = shrunk(matrix @ span, amount)
    return Shrunk(small.matrix @ span.T, small.norm, span @ small.basis)
