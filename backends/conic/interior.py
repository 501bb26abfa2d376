"""The calls to Clarabel."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from backends.arrays import Array, Matrix
from backends.conic.cones import matrix_order
from backends.conic.local import Local
from backends.conic.scaling import rescaled
from backends.conic.standard import Standard
from backends.deadline import check_deadline, interruptibly
from backends.sets.base import ProjectionFailed

_INSTANT = 3000  # nonzeros up to which a solve takes less time than anyone would wait


@dataclass(frozen=True)
class Outcome:
    status: str  # Clarabel's name for it
    step: Array
    slack: Array
    dual: Array
    iterations: int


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


def _settings(careful: bool, accuracy: float, equilibrate: bool) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    # Either would forbid updating the data.
    settings.presolve_enable = settings.chordal_decomposition_enable = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = accuracy / 100 if careful else accuracy
    settings.tol_infeas_rel = 1e-12
    if equilibrate and not careful:  # a whole program's answer is checked, and solved again if it fails
        settings.iterative_refinement_reltol = settings.iterative_refinement_abstol = accuracy
    # A careful solve is a second opinion: shorter steps, and the other choice on Clarabel's own scaling.
    settings.equilibrate_enable = careful != equilibrate
    settings.max_step_fraction = 0.9 if careful else 0.99
    return settings


class _Listed(NamedTuple):
    """A matrix by columns, in lists, which Clarabel reads twice as fast as arrays."""

    shape: tuple[int, int]
    indptr: list[int]
    indices: list[int]
    data: list[float]
    has_canonical_format: bool = True


def _listed(matrix: Matrix, upper: bool = False) -> _Listed:
    from scipy import sparse

    held = sparse.csc_array(matrix) if isinstance(matrix, np.ndarray) else matrix.tocsc()
    held.sum_duplicates()
    indptr, indices, data = held.indptr, held.indices, held.data
    if upper:
        kept = indices <= np.repeat(np.arange(held.shape[1]), np.diff(indptr))
        indptr, indices, data = np.append(0, np.cumsum(kept))[indptr], indices[kept], data[kept]
    return _Listed(held.shape, indptr.tolist(), indices.tolist(), data.tolist())


def _same_pattern(first: _Listed, second: _Listed) -> bool:
    return first.indptr == second.indptr and first.indices == second.indices


class InteriorPoint:
    """A Clarabel solver for one set of cones, which is set up again only when a sparsity pattern changes."""

    def __init__(self, accuracy: float = 1e-10, equilibrate: bool = False) -> None:
        self._choices = accuracy, equilibrate
        self._kept: tuple[Any, _Listed, _Listed, list[str]] | None = None

    def __reduce__(self) -> tuple[type, tuple[float, bool]]:
        return InteriorPoint, self._choices

    def solve(self, local: Local, careful: bool) -> Outcome:
        # A far constraint is divided by its distance, or its slack would swamp the solver's residuals.
        shrink = 1 / np.maximum(local.standard.over_cones(np.abs(local.rhs)) / 10, 1.0)
        matrix = _listed(rescaled(local.matrix, shrink, np.ones(len(local.slope))))
        hessian, cones = _listed(local.hessian, upper=True), _cones(local.standard)
        kept, self._kept = self._kept, None  # one that is cut short may still be running

        def run(stopped: Callable[[], bool] | None) -> tuple[Any, Any]:
            import clarabel

            slope, rhs = local.slope.tolist(), (local.rhs * shrink).tolist()
            fits = kept and _same_pattern(hessian, kept[1]) and _same_pattern(matrix, kept[2])
            if kept and fits and not careful and kept[3] == list(map(repr, cones)):
                solver = kept[0]
                solver.update(P=hessian.data, q=slope, A=matrix.data, b=rhs)
            else:
                solver = clarabel.DefaultSolver(
                    hessian, slope, matrix, rhs, cones, _settings(careful, *self._choices)
                )
            solver.set_termination_callback(
                lambda _: stopped()
            ) if stopped else solver.unset_termination_callback()
            return solver, solver.solve()

        check_deadline()
        try:
            solver, found = (
                run(None) if len(matrix.data) + len(hessian.data) <= _INSTANT else interruptibly(run)
            )
        except BaseException as error:
            # A panic in Rust arrives as a BaseException whose class cannot be imported.
            if type(error).__name__ != "PanicException":
                raise
            raise ProjectionFailed("the conic solver broke down") from error
        reusable = not careful and solver.is_data_update_allowed()
        self._kept = (solver, hessian, matrix, list(map(repr, cones))) if reusable else kept
        point, slack, dual = np.array(found.x), np.array(found.s) / shrink, np.array(found.z) * shrink
        return Outcome(str(found.status), point, slack, dual, found.iterations)
