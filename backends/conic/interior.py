"""The calls to Clarabel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic.cones import matrix_order
from backends.conic.local import Local
from backends.conic.standard import Standard
from backends.sets.base import ProjectionFailed


@dataclass(frozen=True)
class Outcome:
    status: str  # Clarabel's name for it
    step: Array
    slack: Array
    dual: Array


def _cones(standard: Standard) -> list[Any]:
    import clarabel

    cones: list[Any] = []
    for block in standard.blocks:
        if block.flat:
            cone = clarabel.ZeroConeT if block.kind == "zero" else clarabel.NonnegativeConeT
            cones += [cone(len(block.sizes))] if len(block.sizes) else []
        elif block.kind == "second_order":
            cones += [clarabel.SecondOrderConeT(int(size)) for size in block.sizes]
        elif block.kind == "psd":
            cones += [clarabel.PSDTriangleConeT(matrix_order(size)) for size in block.sizes]
        elif block.exponents is None:
            cones += [clarabel.ExponentialConeT() for _ in block.sizes]
        else:
            cones += [clarabel.PowerConeT(float(exponent)) for exponent in block.exponents]
    return cones


def _settings(careful: bool) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    # Either would forbid updating the data.
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-12 if careful else 1e-10
    settings.tol_infeas_rel = 1e-12
    # The data come scaled; Clarabel's own scaling and shorter steps are a second opinion.
    settings.equilibrate_enable = careful
    settings.max_step_fraction = 0.9 if careful else 0.99
    return settings


def _same_pattern(first: Matrix, second: Matrix) -> bool:
    return np.array_equal(first.indptr, second.indptr) and np.array_equal(first.indices, second.indices)


class InteriorPoint:
    """A Clarabel solver for one set of cones, which is set up again only when a sparsity pattern changes."""

    def __init__(self) -> None:
        self._kept: tuple[Any, Matrix, Matrix] | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return InteriorPoint, ()

    def solve(self, local: Local, careful: bool) -> Outcome:
        from scipy import sparse

        # A far constraint is divided by its distance, or its slack would swamp the solver's residuals.
        shrink = 1 / np.maximum(local.standard.over_cones(np.abs(local.rhs)) / 10, 1.0)
        matrix = sparse.csc_array(local.matrix, copy=True)
        matrix.data *= shrink[matrix.indices]
        dense = isinstance(local.hessian, np.ndarray)
        hessian = sparse.csc_array(np.triu(local.hessian)) if dense else sparse.triu(local.hessian, 0, "csc")
        try:
            found = self._solver(local, hessian, matrix, local.rhs * shrink, careful).solve()
        except BaseException as error:
            # A panic in Rust arrives as a BaseException whose class cannot be imported.
            if type(error).__name__ != "PanicException":
                raise
            self._kept = None
            raise ProjectionFailed("the conic solver broke down") from error
        return Outcome(
            str(found.status), np.array(found.x), np.array(found.s) / shrink, np.array(found.z) * shrink
        )

    def _solver(self, local: Local, hessian: Matrix, matrix: Matrix, rhs: Array, careful: bool) -> Any:
        import clarabel

        if self._kept and not careful:
            solver, old_hessian, old_matrix = self._kept
            if _same_pattern(hessian, old_hessian) and _same_pattern(matrix, old_matrix):
                solver.update(
                    P=hessian.data.tolist(), q=local.slope.tolist(), A=matrix.data.tolist(), b=rhs.tolist()
                )
                return solver
        solver = clarabel.DefaultSolver(
            hessian, local.slope, matrix, rhs, _cones(local.standard), _settings(careful)
        )
        if not careful and solver.is_data_update_allowed():
            self._kept = solver, hessian, matrix
        return solver
