"""Subproblems on any set with a projection, by SGP or PGMM with matrix-free Newton steps on its faces."""

from __future__ import annotations

from collections.abc import Generator
from itertools import islice

from backends.dispatcher import plan
from backends.methods.catalogue import CATALOGUE
from backends.nonlinear.program import Evaluation, NonlinearProgram, Penalty, Scaling
from backends.sets.box import Box
from backends.settings import Settings
from backends.task import Task
from backends.workspace import Meter, Workspace

_MOST_STEPS = 2000  # on one subproblem


class ProjectedSubproblems:
    def __init__(self, program: NonlinearProgram, patience: float) -> None:
        self._program, self._meter, self.patience = program, Meter(), patience
        self._region = program.region or Box(program.lower, program.upper)

    @property
    def projections(self) -> int:
        return self._meter.projections

    def descend(
        self, at: Evaluation, penalty: Penalty, scaling: Scaling, tol: float
    ) -> Generator[tuple[Evaluation, int], None, bool]:
        """Yields each iterate with its backtracks, and returns whether the last one solves the subproblem."""
        objective = self._program.augmented(penalty)
        chosen = plan(Task(objective, self._region, at.point), Settings(tol=tol))
        work = Workspace(objective, self._region, chosen.projector, chosen.settings, self._meter, at.point)
        descent = CATALOGUE[chosen.method].start(work, objective.at(at.point), None)
        count = 0
        for position in islice(descent, _MOST_STEPS):
            count, self._meter.iterations = count + 1, self._meter.iterations + 1
            yield self._program.functions.at(position.point), self._meter.backtracks
        return count < _MOST_STEPS
