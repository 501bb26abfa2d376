"""The route for a smooth convex objective plus a penalty: SGP or PGMM with the prox for the projection."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from backends.arrays import Array, largest
from backends.deadline import seconds_left
from backends.driver import run
from backends.option_checks import owners
from backends.settings import Settings
from backends.task import Task
from modeler.calculus.domain import domain_conditions
from modeler.expressions.bound import GivenStart
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.concluding import concluded
from modeler.pipeline.outcomes import Layout, result_of
from modeler.pipeline.routes import narrow_route
from modeler.pipeline.starting import Starter
from modeler.reductions.composite import Composite
from modeler.report.result import Result

_METHODS = {"sgp", "pgmm"}
_OF_PROJECTIONS = ("abs_tol", "zeta", "gamma")


def proximal_route(problem: CompiledProblem, settings: Settings) -> Composite | None:
    """`None` also if the options ask for another method, or speak of a projection."""
    fitting = _METHODS.intersection(*owners(settings).values())
    if not (fitting and settings.method in ("auto", *fitting)) or any(map(settings.given, _OF_PROJECTIONS)):
        return None
    if settings.projection not in ("auto", "exact") or settings.scaling == "hessian":
        return None
    return None if problem.composite is None or narrow_route(problem, settings) else problem.composite


def proximal_task(
    problem: CompiledProblem,
    composite: Composite,
    given: Mapping[str, GivenStart],
    seed: int,
    scatter: bool = False,
) -> Task:
    """It starts where the penalty is least, if the objective is defined there."""
    (smooth, penalty), domain = composite.parts(), domain_conditions(problem._minimised)

    def is_usable(x: Array) -> bool:
        position = smooth.at(x)
        # A quadratic's gradient is finite with its value, and may cost a pass over much data.
        return bool(np.isfinite(position.value + (0.0 if smooth.quadratic else largest(position.gradient))))

    start = penalty.rest
    for name, each in given.items():
        start[problem.model.unknowns[name].entries] = each.values
    if domain or scatter or not is_usable(penalty.clipped(start)):
        starter = Starter(
            problem.model, problem.feasible_set.region(), problem._model_ranges, domain, is_usable, seed
        )
        start = starter.start(given, nudge=False, scatter=scatter)
    return composite.task(problem._symmetry.impose(start))


def proximal_results(
    problem: CompiledProblem, layout: Layout, task: Task, settings: Settings
) -> Iterator[Result]:
    """Whether the objective runs away is left to the other routes."""
    left = None if settings.time_limit is None else seconds_left()
    outcome = run(task, replace(settings, time_limit=left))
    if outcome.status == "stalled" and (outcome.runaway is not None or task.objective.floor() == -np.inf):
        return
    result = result_of(problem, layout, *concluded(problem, problem.finish(outcome), settings))
    if not result._runs_away:
        yield result
