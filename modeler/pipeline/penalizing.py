"""The route through the augmented Lagrangian: its attempts, and what to say of the constraints."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from backends.arrays import Array
from backends.nonlinear.driver import run_alm
from backends.nonlinear.program import is_finite
from backends.option_checks import owners, spelt
from backends.sets.base import EmptySet
from backends.settings import Settings
from backends.task import BadOption, Outcome
from modeler.certificate.check import FEASIBLE
from modeler.certificate.wording import named, not_proved
from modeler.expressions.bound import GivenStart
from modeler.pipeline.concluding import concluded
from modeler.pipeline.nonlinear import NonlinearProblem
from modeler.pipeline.outcomes import Layout, result_of
from modeler.recognition.violation import violation
from modeler.reductions.nonlinear import NonlinearReduction
from modeler.report.result import Result

_NEARLY = 1e-3  # the violation of a point that is nearly feasible
_RESUMED, _FIRM = 1e4, 1e6  # factors on the first penalty, for runs that must stay near the constraints


def why_needed(problem: NonlinearProblem) -> str:
    return (
        not_proved(problem.unproved) if problem.unproved else "a kink of the objective is not proved convex"
    )


def check_options(problem: NonlinearProblem, settings: Settings) -> None:
    cause = why_needed(problem)
    if settings.method not in ("auto", "alm"):
        cause = f'the method "{settings.method}" needs a convex set, and {cause}'
        raise BadOption("method", cause, 'use "alm", or leave `method` out')
    for option in (*owners(settings), *(name for name in ("abs_tol", "projection") if settings.given(name))):
        why = f", which is needed as {cause}" * problem.is_nonconvex
        raise BadOption(
            option, f'{spelt(settings, option)} does not go with the method "alm"{why}', "leave it out"
        )


def penalized_results(
    problem: NonlinearProblem,
    layout: Layout,
    settings: Settings,
    starts: Mapping[str, GivenStart],
    seed: int,
    scatter: bool,
) -> Iterator[Result]:
    """One for each attempt, for as long as the caller is not content."""
    check_options(problem, settings)
    if problem.feasible_set.normalised.empty:
        raise EmptySet("the constraints contradict each other")
    attempts = [(problem.reduction, 1.0)]
    attempts += [(problem.in_rows, 1.0)] * (problem.in_rows is not problem.reduction)
    earlier = None
    for reduction, firmness in [*attempts, (problem.in_rows, _FIRM)]:
        attempt = _Attempt(problem, reduction, settings)
        start = problem.start(reduction, attempt.program, starts, seed, scatter)
        outcome = attempt.run(start, settings, earlier, firmness)
        # The remedies for a refused point all need one that is nearly feasible.
        breach = violation(problem._declared, problem.model.constraints, outcome.point)
        is_lost = outcome.status == "stalled" and not breach <= _NEARLY
        remedies: dict[str, Any] = {"most_columns": 0} if is_lost else {"resume": attempt.resume}
        earlier, certificate = concluded(problem.judged, outcome, settings, **remedies)
        result = result_of(problem.judged, layout, earlier, certificate)
        is_feasible = result.violation <= max(FEASIBLE, settings.tol)
        if not is_feasible and result.status == "stalled" and problem.infeasibility():
            raise EmptySet("the constraints contradict each other")
        yield replace(result, message=_message(problem, result, earlier.point, is_feasible, settings.tol))
        if not is_feasible and reduction is problem.in_rows:  # the method has tried other starts itself
            return


class _Attempt:
    def __init__(self, problem: NonlinearProblem, reduction: NonlinearReduction, settings: Settings) -> None:
        self._problem, self._reduction, self._settings = problem, reduction, settings
        self.program = reduction.program()

    def run(self, start: Array, settings: Settings, earlier: Outcome | None, firmness: float) -> Outcome:
        outcome = self._problem.finish(run_alm(self.program, start, settings, earlier, firmness))
        kept = earlier.history if earlier else []
        return replace(outcome, history=kept + outcome.history[len(kept) :])

    def resume(self, earlier: Outcome, point: Array, tol: float) -> Outcome:
        start = self.program.project(self._reduction.extend(point))
        if not is_finite(self.program.functions.at(start)):
            return earlier
        return self.run(start, replace(self._settings, tol=tol), earlier, _RESUMED)


def _message(problem: NonlinearProblem, result: Result, point: Array, is_feasible: bool, tol: float) -> str:
    if result.status == "stationary" and problem.unproved:
        return f"Converged to a stationary point; {not_proved(problem.unproved)}, so a better one may exist."
    if is_feasible or (result._runs_away and result.violation <= _NEARLY):
        return result.message
    constraints = problem.model.constraints
    broken = [
        each for each in constraints if not violation(problem._declared, [each], point) <= max(FEASIBLE, tol)
    ]
    breach = f"breaks {named(broken or constraints)} by up to {result.violation:.1e} of the size of the terms"
    if result.status != "stalled":
        return f"{result.message.partition(';')[0].rstrip('.')}; the point is not feasible: it {breach}."
    # The constraints that hold at the nearest point may be what keeps it from the others.
    others = [each for each in problem.unproved if each not in broken]
    beside = f", while it meets {named(others)}" if others and broken else ""
    return (
        f"No feasible point was found: the nearest one {breach}{beside}. The search is local, so one may "
        "still exist: check these constraints, give a `start` nearer to them, or use `multistart`."
    )
