"""Factors `H + J' diag(weights) J + diag(shift)` on the free unknowns, if that is positive definite.

It is the regularised KKT matrix `[H, J'; J, -1 / weights]` with the multipliers eliminated. A long row would
fill it, so such a row keeps its multiplier, and the signs of the pivots then give the inertia.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backends.arrays import EPS, Array, Matrix
from backends.nonlinear.program import LagrangianHessian

Solve = Callable[[Array], Array]

_BAND = 40  # up to this width a banded order fills less than it costs to find a better one
_PIVOT = 8 * EPS  # of the diagonal; it keeps a singular matrix's pivots above their rounding


def long_rows(counts: Array, width: int) -> Array:
    """Those whose outer product alone would hold far more entries than a sparse matrix of this width."""
    return counts > 5 * width**0.5


class KKTSystem:
    """For one choice of active rows and free unknowns. Only the shift changes between factorisations."""

    def __init__(self, hessian: LagrangianHessian, jacobian: Matrix, weights: Array, free: Array) -> None:
        """Inactive rows have no weight."""
        self._free, self._size = np.flatnonzero(free), free.size
        self._negative = 0
        self._band: Array | None = None
        if isinstance(jacobian, np.ndarray):
            self._matrix = hessian.matrix + (jacobian.T * weights) @ jacobian
            if self._free.size < free.size:
                self._matrix = self._matrix[self._free][:, self._free]
        elif self._free.size:
            self._assemble(hessian, jacobian, weights)

    def _assemble(self, hessian: LagrangianHessian, jacobian: Matrix, weights: Array) -> None:
        from scipy import sparse

        free, counts = self._free, np.diff(jacobian.indptr)
        is_long = long_rows(counts, self._size) & (weights > 0)
        scaled = jacobian.copy()
        scaled.data *= np.repeat(np.where(is_long, 0.0, weights), counts)
        if is_long.any():
            scaled.eliminate_zeros()
        matrix = (hessian.matrix + scaled.T.tocsr() @ jacobian).tocsr()
        if free.size < self._size:
            matrix = matrix[free][:, free]
        borders = [(jacobian[is_long], weights[is_long])] if is_long.any() else []
        if hessian.long is not None and hessian.weights is not None and hessian.weights.any():
            borders.append((hessian.long[hessian.weights != 0], hessian.weights[hessian.weights != 0]))
        if borders:
            border = sparse.vstack([rows for rows, _ in borders], "csr")[:, free]
            corner = -1 / np.concatenate([each for _, each in borders])
            matrix = sparse.block_array(
                [[matrix, border.T], [border, sparse.diags_array(corner)]], format="csr"
            )
            self._negative = int(np.sum(corner < 0))
        self._ordered(matrix)

    def _ordered(self, matrix: Matrix) -> None:
        """Reverse Cuthill-McKee, with the borders and any unknown that meets most others last."""
        from scipy.sparse import csc_array
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        size = matrix.shape[0]
        is_last = long_rows(np.diff(matrix.indptr), size) | (np.arange(size) >= self._free.size)
        first = np.flatnonzero(~is_last)
        if first.size:
            first = first[reverse_cuthill_mckee(matrix[first][:, first] if is_last.any() else matrix, True)]
        self._order = np.concatenate([first, np.flatnonzero(is_last)])
        places = np.empty(size, np.intp)
        places[self._order] = np.arange(size)
        rows, columns = np.repeat(places, np.diff(matrix.indptr)), places[matrix.indices]
        width = int(np.max(rows - columns, initial=0, where=rows < first.size))
        self._is_banded = width <= _BAND
        if self._is_banded and not is_last.any():
            below = rows >= columns
            self._band = np.zeros((width + 1, size), order="F")
            self._band[(rows - columns)[below], columns[below]] = matrix.data[below]
        else:
            self._matrix = csc_array((matrix.data, (rows, columns)), shape=matrix.shape)

    def factored(self, shift: Array) -> Solve | None:
        free = self._free
        if not free.size:
            return np.zeros_like
        is_dense = self._band is None and isinstance(self._matrix, np.ndarray)
        inner = self._dense(shift[free]) if is_dense else self._sparse(shift[free])
        if inner is None or free.size == self._size:
            return inner

        def solve(right: Array) -> Array:
            found = np.zeros(self._size)
            found[free] = inner(right[free])
            return found

        return solve

    def _dense(self, shift: Array) -> Solve | None:
        from scipy.linalg.lapack import dpotrf, dpotrs

        factor, failed = dpotrf(self._matrix + np.diag(shift + _PIVOT * np.abs(self._matrix.diagonal())))
        return None if failed else lambda right: dpotrs(factor, right)[0]

    def _sparse(self, shift: Array) -> Solve | None:
        order, count = self._order, shift.size

        def padded(vector: Array) -> Array:
            return np.append(vector, np.zeros(order.size - count))[order]

        inner = self._lu(padded(shift)) if self._band is None else _cholesky(self._band, padded(shift))
        if inner is None:
            return None

        def solve(right: Array) -> Array:
            found = np.empty(order.size)
            found[order] = inner(padded(right))
            return found[:count]

        return solve

    def _lu(self, shift: Array) -> Solve | None:
        """With diagonal pivots alone it is `L D L'`, and `D` has the matrix's inertia (Sylvester)."""
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        matrix = self._matrix + diags_array(shift + _PIVOT * np.abs(self._matrix.diagonal()))
        ordering = "NATURAL" if self._is_banded else "MMD_AT_PLUS_A"
        try:
            factors = splu(matrix.tocsc(), ordering, 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return None
        is_symmetric = np.array_equal(factors.perm_r, factors.perm_c)
        return (
            factors.solve if is_symmetric and np.sum(~(factors.U.diagonal() > 0)) == self._negative else None
        )


def _cholesky(band: Array, shift: Array) -> Solve | None:
    from scipy.linalg.lapack import dpbtrf, dpbtrs

    shifted = band.copy(order="F")
    shifted[0] += shift + _PIVOT * np.abs(band[0])
    factor, failed = dpbtrf(shifted, lower=1, overwrite_ab=1)
    return None if failed else lambda right: dpbtrs(factor, right, lower=1)[0]
