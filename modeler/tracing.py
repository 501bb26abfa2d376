"""Following a solve in order to draw it."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from backends.arrays import Array
from modeler.points import by_name, flat_point
from modeler.problem import Problem
from modeler.report.cells import counted, entry_text
from modeler.report.curves import run_figure
from modeler.report.plane import plane_figure
from modeler.result import Result
from modeler.solving import Iterate


class Trace:
    """A callback that keeps the iterates of a problem in two unknowns, and passes each on."""

    def __init__(self, problem: Problem, then: Callable[[Any], None] | None) -> None:
        self._problem, self._then = problem, then
        self._model = problem._prepared.model
        self._paths: list[list[Array]] = []  # one for each start
        self._iteration = np.inf

    def __call__(self, iterate: Iterate) -> None:
        if self._model.point.size == 2:
            if iterate.iteration < self._iteration or iterate.iteration == 0:
                self._paths.append([])
            self._iteration = iterate.iteration
            self._paths[-1].append(np.hstack([np.ravel(iterate[name]) for name in self._model.unknowns]))
        if self._then:
            self._then(iterate)

    def figure(self, result: Result) -> Any:
        model, problem = self._model, self._problem
        name = os.path.basename(problem._program.source.name)
        title = f"{name}: {result.method}, {counted(result.iterations, 'iteration')}"
        if model.point.size != 2 or result.status == "unbounded":
            return run_figure(result, title)
        end = flat_point(model, result)
        path = min(self._paths, key=lambda each: float(np.abs(each[-1] - end).max()), default=[])
        names = [
            entry_text(u.name, i, u.labels) for u in model.unknowns.values() for i in np.ndindex(u.shape)
        ]
        sign = -1 if model.maximize else 1
        with np.errstate(all="ignore"):
            return plane_figure(
                lambda point: sign * problem._prepared.value(point),
                lambda point: flat_point(model, problem.project(by_name(model, point))),
                np.array([*path, end]),
                names,
                title,
                result.success,
            )
