"""Symmetric matrices and their eigenvalues, for the sets of matrices."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from backends.arrays import Array
from backends.sets.base import ProjectionFailed

SMALL_ORDER = 150  # below this, a full decomposition is quicker than any search for structure


def symmetrised(point: Array, order: int) -> Array:
    """The symmetric part of a flat point, as a new matrix."""
    half = 0.5 * point.reshape(order, order)
    return half + half.T


def asymmetry(point: Array, order: int) -> float:
    """The largest distance of an entry from the symmetric part; NaN unless every entry is finite."""
    matrix = point.reshape(order, order)
    if not np.isfinite(point).all():
        return np.nan
    # Strips keep the transposed reads in the cache, and the temporaries small.
    strips = (matrix[k : k + 64, k:].T - matrix[k:, k : k + 64] for k in range(0, order, 64))
    return 0.5 * max(float(np.abs(strip).max()) for strip in strips)


def diagonal(matrix: Array) -> Array:
    """A view of the diagonal that can be written to."""
    return np.einsum("ii->i", matrix)


def require_finite(values: Array) -> None:
    if not np.isfinite(values).all():
        raise ProjectionFailed("the matrix to project has an entry that is not finite")


@contextmanager
def decomposing(matrix: Array) -> Iterator[None]:
    """Guards a call of LAPACK, so that every failure is a `ProjectionFailed`."""
    require_finite(matrix)
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise ProjectionFailed("a matrix decomposition did not converge") from error


def decompose(matrix: Array) -> tuple[Array, Array]:
    """Rising eigenvalues, and eigenvectors as columns, by divide and conquer, or by QR if that fails."""
    with decomposing(matrix):
        with suppress(np.linalg.LinAlgError):
            return np.linalg.eigh(matrix)
        from scipy.linalg import eigh

        return eigh(matrix, driver="ev")


def eigenvalues(matrix: Array) -> Array:
    with decomposing(matrix):
        return np.linalg.eigvalsh(matrix)


def leading_pairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """At least `count` of the largest eigenpairs, rising; all of them where that is quicker."""
    order = len(matrix)
    if order >= SMALL_ORDER and count <= order // 8:
        from scipy.linalg import eigh

        require_finite(matrix)
        # In a tight cluster this driver can fail, or silently return too few pairs.
        with suppress(np.linalg.LinAlgError):
            wanted = (order - count, order - 1)
            values, vectors = eigh(matrix.T, subset_by_index=wanted, driver="evr", check_finite=False)
            if len(values) == count:
                return values, vectors
    return decompose(matrix)


def compose(vectors: Array, values: Array) -> Array:
    """`vectors @ diag(values) @ vectors.T`, exactly symmetric, at a cost that follows the nonzero values."""
    # NumPy computes one triangle of an array times its own transpose, and mirrors it.
    above = vectors[:, values > 0] * np.sqrt(values[values > 0])
    matrix = above @ above.T
    if (values < 0).any():
        below = vectors[:, values < 0] * np.sqrt(-values[values < 0])
        matrix -= below @ below.T
    return matrix


def positive_part(matrix: Array) -> Array:
    """The nearest positive semidefinite matrix to a symmetric one."""
    values, vectors = decompose(matrix)
    return compose(vectors, np.maximum(values, 0.0))
