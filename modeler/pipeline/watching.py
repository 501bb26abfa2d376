"""What a solve shows while it runs: iterates for a callback, and the table of `verbose`."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array, largest
from backends.deadline import OutOfTime
from backends.objective import Objective
from backends.proximal.penalty import Penalty
from backends.sets.base import ConvexSet, EmptySet, ProjectionFailed
from backends.task import Progress
from modeler.calculus.objective import ModelObjective
from modeler.certificate.wording import entry_name
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.nonlinear import NonlinearProblem
from modeler.pipeline.options import Options
from modeler.pipeline.outcomes import values_at
from modeler.pipeline.points import flat_point
from modeler.pipeline.proximal import proximal_task
from modeler.report.progress import IterationTable
from modeler.report.record import Step
from modeler.report.result import Result, Values

_MOST_SHOWN = 3  # entries of the point


class Iterate:
    """What a callback is given: the fields of a line of the history, and each value by name."""

    def __init__(self, step: Step, prepared: CompiledProblem, point: Array) -> None:
        self.iteration, self.objective, self.residual, self.time, self.evaluations, self.projections = step
        self.kind, self.length, self.backtracks = step.kind, step.length, step.backtracks
        self._prepared, self._point = prepared, point

    @cached_property
    def values(self) -> Values:
        return Values("`var` or `let`", values_at(self._prepared.model, self._prepared.restore(self._point)))

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def __repr__(self) -> str:
        return f"<iteration {self.iteration}, objective {self.objective:.10g}>"


class Watcher:
    """The callback of the numerics. It measures on its own objective and set, so the run is the same."""

    def __init__(self, prepared: CompiledProblem, options: Options) -> None:
        self._prepared, self._callback, self._table = prepared, options.callback, None
        self._shown: tuple[int, str] | None = None
        size = prepared.model.point.size
        self._count = size if size <= _MOST_SHOWN else 0
        if options.settings.verbose:
            names = [entry_name(prepared.model, place) for place in range(self._count)]
            self._table = IterationTable(
                names, "violation" if isinstance(prepared, NonlinearProblem) else "residual"
            )

    def __call__(self, progress: Progress, point: Array) -> bool:
        step = Step.of(progress.iteration, self._prepared.as_written(progress.value), *progress[2:])
        if IterationTable.is_due(step):
            self._show(step, point)
        # Not any true value: `lambda step: file.write(...)` asks for nothing.
        answer = self._callback and self._callback(Iterate(step, self._prepared, point))
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def finish(self, result: Result) -> None:
        """The table ends on the point that is returned, unless the run was cut short."""
        if self._table and result.success and result.history:
            last = result.history[-1]
            if self._shown != (last.iteration, last.kind):
                self._show(last, flat_point(self._prepared.model, result))

    def _show(self, step: Step, point: Array) -> None:
        if self._table:
            self._shown, x = (step.iteration, step.kind), self._prepared.restore(point)
            with np.errstate(all="ignore"):
                residual = math.nan if step.kind == "solver" else self._residual(point)
                # A method's running value keeps the rounding of its first, so a square could seem negative.
                objective = self._prepared.value(x)
            self._table.show(step, objective, residual, x[: self._count].tolist())

    def _residual(self, point: Array) -> float:
        """The largest entry of `P(x - gradient) - x`, with the prox for `P` where there is a penalty."""
        prepared = self._prepared
        if isinstance(prepared, NonlinearProblem):
            return prepared.violation(prepared.restore(point))
        if prepared.composite and point.size == prepared.model.point.size:
            smooth, penalty = self._composite
            return largest(penalty.prox(point - smooth.at(point).gradient, 1.0) - point)
        try:
            objective, region = self._smooth
            z = point if point.size == objective.size else prepared.form.extend(point)
            return largest(region.project(z - objective.at(z).gradient) - z)
        except (EmptySet, ProjectionFailed, OutOfTime, np.linalg.LinAlgError):
            return math.nan

    @cached_property
    def _smooth(self) -> tuple[ModelObjective, ConvexSet]:
        prepared = self._prepared
        return ModelObjective(prepared._compiled, prepared._ranges), prepared._solved_set.region()

    @cached_property
    def _composite(self) -> tuple[Objective, Penalty]:
        prepared = self._prepared
        assert prepared.composite
        task = proximal_task(prepared, prepared.composite, {}, 0)
        assert task.penalty
        return task.objective, task.penalty
