"""Solves `(stiffness + rows' rows) x = right`, where the matrix may be singular and a few rows dense."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backends.arrays import Array, Matrix, dense, largest
from backends.conic.scaling import rescaled
from backends.sets.pieces import ratio

_FILL = 50  # entries of a row whose square may stand in a sparse matrix
_STEPS = 25
_NARROW, _MOST_DENSE = 100, 500_000  # columns, and entries


def dense_if_narrow(rows: Matrix) -> Matrix:
    """With few columns, dense arithmetic beats the overhead of sparse arrays."""
    height, width = rows.shape
    return dense(rows) if width <= _NARROW and height * width <= _MOST_DENSE else rows


def solve_normal(stiffness: Matrix, rows: Matrix, right: Array) -> Array:
    """Conjugate gradients, preconditioned by the factors of a slightly shifted matrix."""
    rows = dense_if_narrow(rows)
    if isinstance(rows, np.ndarray):
        stiffness = dense(stiffness)
        diagonal = stiffness.diagonal() + np.einsum("ij,ij->j", rows, rows)
    else:
        diagonal = stiffness.diagonal() + np.bincount(rows.indices, rows.data**2, len(right))
        if np.diff(rows.indptr).max(initial=0) <= 1 and np.diff(stiffness.indptr).max(initial=0) <= 1:
            return ratio(right, diagonal)
    scales = ratio(np.ones(len(right)), np.sqrt(diagonal))
    stiffness, rows = rescaled(stiffness, scales, scales), rescaled(rows, np.ones(rows.shape[0]), scales)
    columns, solve = rows.T, _factored(stiffness, rows)
    residual, solution, search = right * scales, np.zeros(len(right)), np.zeros(len(right))
    best, enough, before = (largest(residual), solution), 1e-9 * largest(residual), 1.0
    for _ in range(_STEPS):
        direction = solve(residual)
        product = residual @ direction
        search, before = direction + product / before * search, product
        image = stiffness @ search + columns @ (rows @ search)
        length = product / (search @ image)
        solution, residual = solution + length * search, residual - length * image
        if largest(residual) < best[0]:
            best = largest(residual), solution
        if not enough < largest(residual) < 1e3 * best[0]:
            break
    return best[1] * scales


def _factored(stiffness: Matrix, rows: Matrix) -> Callable[[Array], Array]:
    from scipy import linalg, sparse
    from scipy.sparse.linalg import splu

    size = rows.shape[1]
    if size <= _NARROW or size**2 <= 10 * (rows.nnz + stiffness.nnz):
        block = dense(rows) if rows.shape[0] * size <= 10 * rows.size + 10_000 else rows
        matrix = dense(stiffness) + dense(block.T @ block)
        factors = linalg.cho_factor(matrix + 1e-13 * np.eye(size), check_finite=False)
        return lambda right: linalg.cho_solve(factors, right, check_finite=False)
    lengths = np.diff(rows.indptr)
    count = np.count_nonzero(lengths > _FILL)
    short, long = (rows[lengths <= _FILL], rows[lengths > _FILL]) if count else (rows, rows)
    matrix = stiffness + short.T @ short + (1e-10 if count else 1e-13) * sparse.eye_array(size)
    if count:  # quasi-definite, so any symmetric ordering works without pivoting
        matrix = sparse.block_array([[matrix, long.T], [long, -sparse.eye_array(count)]])
    try:
        solve = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return lambda right: solve(np.append(right, np.zeros(count)))[:size]
