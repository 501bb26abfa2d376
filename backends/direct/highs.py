"""Linear programs, by HiGHS."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from backends.deadline import check_deadline, interruptibly, seconds_left
from backends.direct.program import Answer, ConicProgram

_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,  # the least that it allows; smaller entries are dropped
}
_INSTANT = 10_000  # nonzeros up to which a solve takes less time than anyone would wait

# Making a solver takes as long as a small solve. Loading a program clears what the last one left.
_idle: list[Any] = []


class Highs:
    """Starts from the last basis when the next program has the same shape."""

    name = "highs"
    tolerated = 20.0

    def __init__(self) -> None:
        self._basis: tuple[tuple[int, int], Any] | None = None

    def solve(self, program: ConicProgram, careful: bool = False) -> Answer:
        """If `careful`, without presolve, whose conclusions come with no rays and less exact multipliers."""
        try:
            solver = _idle.pop()
        except IndexError:
            solver = new_solver()
        solver.setOptionValue("presolve", "off" if careful or program.matrix.nnz < 200 else "on")
        solver.setOptionValue("time_limit", solver.getRunTime() + seconds_left())
        load(solver, program)
        if self._basis and self._basis[0] == program.matrix.shape:
            solver.setBasis(self._basis[1])
        if program.matrix.nnz <= _INSTANT:
            check_deadline()
            solver.run()
        else:
            interruptibly(lambda stopped: _run(solver, stopped))
        check_deadline()
        answer = self._answer(solver, program)
        if program.matrix.nnz <= _INSTANT:
            _idle.append(solver)
        return answer

    def polished(self) -> None:
        return None

    def _answer(self, solver: Any, program: ConicProgram) -> Answer:
        status, found = solver.getModelStatus().name, solver.getSolution()
        iterations = max(solver.getInfo().simplex_iteration_count, 0)
        point = np.array(found.col_value) if found.value_valid else np.full(program.size, np.nan)
        dual = np.array(found.row_dual) if found.dual_valid else np.zeros(program.rows)
        if status == "kOptimal":
            self._basis = program.matrix.shape, solver.getBasis()
            return Answer("solved", point, dual, iterations)
        if status == "kInfeasible" and (ray := solver.getDualRay())[1]:
            return Answer("infeasible", point, np.array(ray[2]), iterations)
        if status in ("kUnbounded", "kUnboundedOrInfeasible") and (ray := solver.getPrimalRay())[1]:
            return Answer("unbounded", np.array(ray[2]), dual, iterations)
        return Answer("failed", point, dual, iterations)


def new_solver() -> Any:
    import highspy

    solver = highspy._core._Highs()
    for name, value in _OPTIONS.items():
        solver.setOptionValue(name, value)
    return solver


def load(solver: Any, program: ConicProgram) -> None:
    import highspy

    matrix = program.matrix
    solver.passModel(
        *(program.size, program.rows, matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        np.zeros(program.size, np.int32),
    )


def _run(solver: Any, stopped: Callable[[], bool]) -> None:
    import highspy

    def interrupt(kind: Any, message: str, progress: Any, request: Any, data: Any) -> None:
        request.user_interrupt = stopped()

    solver.setCallback(interrupt, None)
    solver.startCallback(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt)
    solver.run()
    solver.stopCallback(highspy.cb.HighsCallbackType.kCallbackSimplexInterrupt)
