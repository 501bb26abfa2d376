"""Following solves in order to draw them."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from backends.arrays import Array
from backends.settings import Settings
from modeler.api.problem import Problem
from modeler.explaining.rates import error_bound
from modeler.pipeline.nonlinear import NonlinearProblem
from modeler.pipeline.points import flat_point
from modeler.pipeline.watching import Iterate
from modeler.report.cells import counted, entry_text
from modeler.report.curves import Bound, run_figure
from modeler.report.plane import Plane, plane_figure
from modeler.report.result import Result


class Trace:
    """A callback that keeps the iterates of a problem in two unknowns, and passes each on."""

    def __init__(self, problem: Problem, then: Callable[[Any], Any] | None) -> None:
        self._problem, self._then = problem, then
        self._runs: list[list[Array]] = []  # one for each start
        self._iteration = np.inf
        self._starts: list[Array] = []

    def __call__(self, iterate: Iterate) -> Any:
        if iterate.iteration == 0:
            self._starts = [*self._starts[:1], iterate._point.copy()]
        if is_planar(self._problem):
            if iterate.iteration < self._iteration or iterate.iteration == 0:
                self._runs.append([])
            self._iteration = iterate.iteration
            self._runs[-1].append(iterate._point.copy())
        return self._then and self._then(iterate)

    def paths(self, result: Result) -> list[Array]:
        """A row for each iterate of each run. The run that led to the result comes first."""
        prepared = self._problem._prepared
        end = flat_point(prepared.model, result)
        runs = [[prepared.restore(point) for point in run] for run in self._runs]
        winner, *others = sorted(runs, key=lambda run: float(np.abs(run[-1] - end).max())) or [[]]
        return [np.array(run) for run in ([*winner, end], *others)]

    def bound(self, result: Result, best: Result, settings: Settings) -> Bound | None:
        """What the theory promises for this run, given the `best` answer that is known."""
        if len(self._starts) != 1 or not best.success or any(step.is_aided for step in result.history):
            return None
        prepared = self._problem._prepared
        return error_bound(
            prepared, result.method, settings, self._starts[0], flat_point(prepared.model, best)
        )

    def figure(self, result: Result, settings: Settings | None = None) -> Any:
        title = f"{title_of(self._problem)}: {result.method}, {counted(result.iterations, 'iteration')}"
        if not is_planar(self._problem) or result.status == "unbounded":
            bound = self.bound(result, result, settings) if settings else None
            return run_figure(result, list(self._problem._prepared.model.unknowns), title, bound)
        path, *others = self.paths(result)
        aided = [
            step.iteration for step in result.history if step.is_aided and 0 < step.iteration < len(path)
        ]
        with np.errstate(all="ignore"):
            return plane_figure(plane_of(self._problem, result), path, others, title, aided)


def title_of(problem: Problem) -> str:
    return os.path.basename(problem._program.source.name).strip("<>")


def is_planar(problem: Problem) -> bool:
    return problem._prepared.model.point.size == 2


def plane_of(problem: Problem, result: Result) -> Plane:
    prepared, model = problem._prepared, problem._prepared.model
    sign, region = -1 if model.maximize else 1, prepared.convex_part.region()
    return Plane(
        lambda point: sign * problem._prepared.value(point),
        region.project,
        [entry_text(u.name, i, u.labels) for u in model.unknowns.values() for i in np.ndindex(u.shape)],
        flat_point(model, result),
        result.success,
        prepared.breaches if isinstance(prepared, NonlinearProblem) and prepared.unproved else None,
    )
