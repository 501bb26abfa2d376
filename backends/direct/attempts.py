"""One solve on scaled data, and the retries for a caller whose check of the answer fails."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from backends.arrays import Array
from backends.direct.equilibration import column_units, orthogonalised, scaled, units_at
from backends.direct.program import Answer, ConicProgram

_RESCALINGS = 3
_ZOOM = 2.0**-10  # a solver leaves about 1e-9 of its unit, so the answer stays well within the closer view


class Solver(Protocol):
    name: str

    def solve(self, program: ConicProgram, careful: bool = False) -> Answer: ...

    def polished(self) -> Answer | None:
        """The last answer with more digits, if that takes no new solve."""


def attempts(program: ConicProgram, solver: Solver) -> Iterator[Answer]:
    """Each answer is in the program's own unknowns. The caller silences floating-point warnings."""
    for answer in _answers(program, solver):
        if answer.claim != "unbounded":
            answer = replace(answer, point=np.clip(answer.point, program.lower, program.upper))
        yield answer


def _answers(program: ConicProgram, solver: Solver) -> Iterator[Answer]:
    units = column_units(program)
    view = scaled(program, units)
    answer = view.restore(solver.solve(view.program))
    yield answer
    if polished := solver.polished():
        yield view.restore(polished)
    if better := orthogonalised(view.program):
        inner = scaled(better.program, np.ones(program.size))
        first = inner.restore(solver.solve(inner.program))
        for each in _refinements(better.program, solver, first, inner.units):
            yield view.restore(better.restore(each))
    refinements = _refinements(program, solver, answer, units)
    next(refinements)
    yield from refinements
    yield solver.solve(program, careful=True)


def _refinements(program: ConicProgram, solver: Solver, answer: Answer, units: Array) -> Iterator[Answer]:
    """The answer, then solves in the units that it shows; about the point and closer, once those settle."""
    yield answer
    zoom = 1.0
    for _ in range(_RESCALINGS + 2):
        point = np.nan_to_num(answer.point, posinf=0.0, neginf=0.0)
        if answer.claim in ("infeasible", "unbounded"):
            units = _farther(program, answer, units)
            view = scaled(program, units)
        else:
            settled = answer.claim == "solved"
            found, sizes = units_at(program, point, units)
            if settled and (zoom < 1 or np.abs(np.log2(found / units)).max() <= 6):
                zoom *= _ZOOM
            else:
                units = found
            view = scaled(
                program, units * zoom, point if zoom < 1 else None, sizes * zoom if zoom == 1 else None
            )
        answer = view.restore(solver.solve(view.program, careful=answer.claim == "failed"))
        yield answer
        if polished := solver.polished():
            yield view.restore(polished)


def _farther(program: ConicProgram, answer: Answer, units: Array) -> Array:
    """A ray that fails its check shows, by its residual or direction, where the answer is out of view."""
    if answer.claim == "infeasible":
        share = np.abs(program.pulled_back(answer.dual)) / program.pulled_back(answer.dual, magnitudes=True)
        far = share > 1e-3
    else:
        share = np.abs(answer.point) / units
        far = share > 1e-3 * share.max()
    return units * np.where(far, 2.0**20, 1.0)
