"""Whether a symmetric matrix is positive semidefinite, whatever the units of its rows."""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, Array, Matrix, dense, largest

ROUNDING = 1e-14  # at unit diagonal, a negative eigenvalue this small beside the largest is rounding

_CLEAR = 1e-6  # at unit diagonal, a least eigenvalue far above the rounding of `_clearly_definite`
_PANEL = 64  # rows of a factor that are found together

# A sweep asks about one matrix again and again, and a comparison is far quicker than a factorisation.
_REMEMBERED_ORDERS = range(100, 1001)
_last_proved: dict[float, Array] = {}


def is_psd(matrix: Matrix, rounding: float = ROUNDING) -> bool:
    if not (isinstance(matrix, np.ndarray) and len(matrix) in _REMEMBERED_ORDERS):
        return _is_psd(matrix, rounding)
    if np.array_equal(matrix, _last_proved.get(rounding, ())):
        return True
    if proved := _is_psd(matrix, rounding):
        _last_proved[rounding] = matrix.copy()
    return proved


def _is_psd(matrix: Matrix, rounding: float) -> bool:
    with np.errstate(all="ignore"):
        diagonal = matrix.diagonal()
        if not np.all((diagonal >= 0) & (diagonal < np.inf)):
            return False
        if not diagonal.all():
            if abs(matrix[np.flatnonzero(diagonal == 0)]).sum() != 0:
                return False
            kept = np.flatnonzero(diagonal)
            matrix, diagonal = matrix[kept][:, kept], diagonal[kept]
        if diagonal.size == 0:
            return True
        if not isinstance(matrix, np.ndarray):
            if np.all(abs(matrix).sum(axis=1) <= 2 * diagonal * (1 + rounding / 2)):
                return True
            if diagonal.size <= 300 or matrix.nnz > 0.1 * diagonal.size**2:
                matrix = matrix.toarray()
        if isinstance(matrix, np.ndarray) and len(matrix) >= 400 and _clearly_definite(matrix):
            return True
        # The largest eigenvalue is at least 1, and that margin is nearly always enough.
        if rounding >= 0 and _factorises(matrix, rounding * diagonal):
            return True
        margin = rounding * max(_largest_scaled_eigenvalue(matrix, diagonal), diagonal.size**0.5)
        return bool(np.isfinite(margin)) and _factorises(matrix, margin * diagonal)


def _clearly_definite(matrix: Array) -> bool:
    """Cholesky's method by NumPy's products, since SciPy's BLAS threads would contend with the solver's.

    Inverting the diagonal blocks is quick but magnifies rounding, so a close call is left to LAPACK.
    """
    matrix = matrix.T if matrix.flags.f_contiguous else matrix
    factor, diagonal = np.empty(matrix.shape), matrix.diagonal()
    for top in range(0, len(matrix), _PANEL):
        rows = slice(top, top + _PANEL)
        panel = factor[:top, rows].T @ factor[:top, top:]
        np.subtract(matrix[rows, top:], panel, out=panel)
        try:
            corner = np.linalg.cholesky(panel[:, :_PANEL] - np.diag(_CLEAR * diagonal[rows]))
            inverse = np.linalg.inv(corner / np.sqrt(diagonal[rows, None]))
        except np.linalg.LinAlgError:
            return False
        if not largest(inverse) <= _CLEAR**-0.5:
            return False
        np.matmul(inverse / np.sqrt(diagonal[rows]), panel[:, _PANEL:], out=factor[rows, rows.stop :])
    return True


def _largest_scaled_eigenvalue(matrix: Matrix, diagonal: Array) -> float:
    """From below, by a few power steps."""
    scales = 1 / np.sqrt(diagonal)
    vector = 1.5 + np.sin(np.arange(diagonal.size) ** 2)
    for _ in range(3):
        vector = scales * (matrix @ (scales * vector / (np.linalg.norm(vector) or 1.0)))
    return max(float(np.linalg.norm(vector)), 1.0)


def _factorises(matrix: Matrix, extra_diagonal: Array) -> bool:
    """Cholesky's method does not depend on the scaling of the rows, so none is applied."""
    if not isinstance(matrix, np.ndarray):
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        shifted = (matrix + diags_array(extra_diagonal)).tocsc()
        try:
            factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return False
        return np.array_equal(factors.perm_r, factors.perm_c) and bool(np.all(factors.U.diagonal() > 0))
    shifted = np.array(matrix, order="K")
    shifted[np.diag_indices_from(shifted)] += extra_diagonal
    if len(shifted) >= 400:  # in place, which NumPy cannot do
        from scipy.linalg.lapack import dpotrf

        by_columns = shifted if shifted.flags.f_contiguous else shifted.T
        factor, failure = dpotrf(by_columns, lower=True, clean=False, overwrite_a=True)
        return failure == 0 and bool(np.isfinite(factor.diagonal()).all())
    try:
        return bool(np.isfinite(np.linalg.cholesky(shifted)).all())
    except np.linalg.LinAlgError:
        return False


def psd_factor(matrix: Matrix) -> Matrix:
    """An `F` with `F' F = matrix`, and as many rows as its rank; sparse if the matrix is."""
    diagonal = matrix.diagonal()
    kept = np.flatnonzero(diagonal > 0)
    scales = np.sqrt(diagonal[kept])
    if isinstance(matrix, np.ndarray):
        factor = _dense_factor(matrix[np.ix_(kept, kept)], scales)
        whole = np.zeros((len(factor), diagonal.size))
        whole[:, kept] = factor
        return whole
    from scipy.sparse import csr_array

    if matrix.count_nonzero() == kept.size:
        return csr_array((scales, (np.arange(kept.size), kept)), shape=(kept.size, diagonal.size))
    part = csr_array(_dense_factor(dense(matrix[kept][:, kept]), scales))
    return csr_array((part.data, kept[part.indices], part.indptr), shape=(part.shape[0], diagonal.size))


def _dense_factor(matrix: Array, scales: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix / np.outer(scales, scales))
    kept = values > len(values) * EPS * values.max(initial=0.0)
    return np.sqrt(values[kept])[:, None] * vectors.T[kept] * scales
