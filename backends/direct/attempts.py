"""One solve on scaled data, and the retries for a caller whose check of the answer fails."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Protocol

import numpy as np

from backends.arrays import Array
from backends.direct.coordinates import Orthogonalised, distant_centre, orthogonalised
from backends.direct.equilibration import Scaled, column_units, is_well_scaled, scaled, units_at
from backends.direct.program import Answer, ConicProgram
from backends.direct.restoration import restored

_RESCALINGS = 5
_ZOOM = 2.0**-10  # a solver leaves about 1e-9 of its unit, so the answer stays well within the closer view


class Solver(Protocol):
    name: str
    tolerated: float  # the powers of two from 1 within which its own scaling copes with a program's numbers

    def solve(self, program: ConicProgram, careful: bool = False) -> Answer: ...

    def polished(self) -> Answer | None:
        """The last answer with more digits, if that takes no new solve."""


def attempts(program: ConicProgram, solver: Solver) -> Iterator[Answer]:
    """Each answer is in the program's own unknowns. The caller silences floating-point warnings."""
    if solver.name == "highs" and is_well_scaled(program):  # a vertex of such a program needs no mending
        yield _within_bounds(program, solver.solve(program))
    for answer in _answers(program, solver):
        answer = _within_bounds(program, answer)
        yield replace(answer, point=restored(program, answer.point)) if answer.claim == "solved" else answer


def _within_bounds(program: ConicProgram, answer: Answer) -> Answer:
    is_ray = answer.claim == "unbounded"
    return answer if is_ray else replace(answer, point=answer.point.clip(program.lower, program.upper))


def _answers(program: ConicProgram, solver: Solver) -> Iterator[Answer]:
    view = scaled(program, column_units(program, solver.tolerated))
    answer = view.restore(solver.solve(view.program))
    yield answer
    if not np.array_equal(view.units, units := column_units(program)):
        view = scaled(program, units)
        answer = view.restore(solver.solve(view.program))
        yield answer
    if polished := solver.polished():
        yield view.restore(polished)
    yield from map(view.restore, _reformulated(view.program, solver))
    yield from _refinements(program, solver, answer, view.units)
    yield solver.solve(program, careful=True)


def _reformulated(program: ConicProgram, solver: Solver) -> Iterator[Answer]:
    """Solves in other coordinates, if columns are nearly dependent or the answer is far from the origin."""
    changes: list[Orthogonalised | Scaled] = []
    if orthogonal := orthogonalised(program):
        changes.append(orthogonal)
        program = orthogonal.program
    if (centre := distant_centre(program)) is not None:
        changes.append(scaled(program, np.ones(program.size), centre))
        program = changes[-1].program
    if not changes:
        return
    view = scaled(program, column_units(program))
    first = view.restore(solver.solve(view.program))
    later = _refinements(program, solver, first, view.units) if first.claim == "solved" else iter(())
    for answer in chain([first], later):
        for change in reversed(changes):
            answer = change.restore(answer)
        yield answer


def _refinements(program: ConicProgram, solver: Solver, answer: Answer, units: Array) -> Iterator[Answer]:
    """Solves in the units that an answer shows; about the point and closer, once those settle."""
    zoom = 1.0
    for _ in range(_RESCALINGS):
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
