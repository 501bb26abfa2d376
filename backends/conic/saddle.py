"""The linear system of a quadratic problem with equations, which may be singular in either part."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backends.arrays import EPS, Array, Matrix, dense, largest


def stacked(top: Matrix, bottom: Matrix) -> Matrix:
    from scipy import sparse

    if isinstance(top, np.ndarray):
        return np.vstack([top, dense(bottom)])
    return sparse.vstack([top, bottom], format="csr")


class Saddle:
    """Solves `hessian @ x + rows.T @ y = top` with `rows @ x = bottom`, for entries of size about 1.

    A slightly regularised matrix is factored, and refinement removes the error that this makes. Where the
    solution is not unique, it stays small.
    """

    def __init__(self, hessian: Matrix, rows: Matrix) -> None:
        self._width = hessian.shape[0]
        signs = np.concatenate([np.ones(self._width), -np.ones(rows.shape[0])])
        self._solve: Callable[[Array], Array]
        # The size of a sparse array counts its stored entries.
        if isinstance(rows, np.ndarray) or hessian.size + 2 * rows.size > 0.2 * len(signs) ** 2:
            self._factor_dense(dense(hessian), dense(rows), signs)
        else:
            self._factor_sparse(hessian, rows, signs)

    def _factor_dense(self, hessian: Array, rows: Array, signs: Array) -> None:
        from scipy.linalg import lapack

        width = self._width
        self._matrix = matrix = np.zeros((len(signs), len(signs)))
        matrix[:width, :width], matrix[width:, :width], matrix[:width, width:] = hessian, rows, rows.T
        factors, pivots, _ = lapack.dgetrf(matrix + np.diag(1e-11 * signs))
        self._solve = lambda right: lapack.dgetrs(factors, pivots, right)[0]

    def _factor_sparse(self, hessian: Matrix, rows: Matrix, signs: Array) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._matrix = sparse.block_array([[sparse.csr_array(hessian), rows.T], [rows, None]], format="csc")
        # The regularised matrix is quasi-definite, so any symmetric ordering works without pivoting.
        regular = sparse.csc_array(self._matrix + sparse.diags_array(1e-8 * signs))
        try:
            self._solve = splu(regular, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def solve(self, top: Array, bottom: Array, thorough: bool = False) -> tuple[Array, Array]:
        """With `thorough`, nearly dependent rows that stall the refinement are resolved by GMRES."""
        right = np.concatenate([top, bottom])
        solution = self._solve(right)
        residual = right - self._matrix @ solution
        error, floor = largest(residual), EPS * largest(right)
        for _ in range(20):
            if not error > floor:
                break
            refined = solution + self._solve(residual)
            residual = right - self._matrix @ refined
            previous, error = error, largest(residual)
            if error < previous:
                solution = refined
            if not error < 0.7 * previous:
                break
        if thorough and error > 1e-12 * largest(right):
            solution = self._accelerated(solution, right)
        return solution[: self._width], solution[self._width :]

    def _accelerated(self, solution: Array, right: Array) -> Array:
        from scipy.sparse.linalg import LinearOperator, gmres

        residual = right - self._matrix @ solution
        product = LinearOperator(self._matrix.shape, lambda x: self._matrix @ self._solve(x), dtype=float)
        better = solution + self._solve(gmres(product, residual, rtol=1e-6, restart=60, maxiter=1)[0])
        # On a contradictory system the gain is slight, and comes with huge multipliers.
        return better if largest(right - self._matrix @ better) < largest(residual) / 10 else solution
