"""Whether a model goes whole to HiGHS or Clarabel, or to a method with feasible iterates; and why."""

from __future__ import annotations

from dataclasses import dataclass

from backends.option_checks import owners, spelt
from backends.settings import SOLVERS, Settings
from backends.task import BadOption
from modeler.pipeline.compiling import CompiledProblem
from modeler.reductions.conic import ConicReduction

# Each asks for the iterates, the test or the projections of our own methods.
_ITERATIVE = ("callback", "abs_tol", "max_iter", "polish", "projection")


@dataclass(frozen=True, eq=False)
class DirectRoute:
    solver: str
    reason: str
    reduction: ConicReduction


def direct_route(problem: CompiledProblem, settings: Settings) -> DirectRoute | None:
    """`None` leaves the choice to the dispatcher. Raises `BadOption` for a named solver that does not fit."""
    if settings.method in SOLVERS:
        return _named(problem, settings, _iterative_options(settings))
    if not direct_is_allowed(problem, settings):
        return None
    is_linear = problem.is_linear
    if not is_linear and problem.has_cheap_projection or (reduction := problem.conic) is None:
        return None
    if reduction.program.is_linear:
        lead = "The model is" if is_linear else "Its kinks are piecewise linear, so the model becomes"
        return DirectRoute("highs", f"{lead} a linear program, which is solved once, to a vertex.", reduction)
    reason = (
        "The model has a conic form and no cheap projection: one projection would cost as much as solving it."
    )
    return DirectRoute("clarabel", reason, reduction)


def direct_is_allowed(problem: CompiledProblem, settings: Settings) -> bool:
    model = problem.model
    return settings.method == "auto" and not (
        _iterative_options(settings) or model.tie_break or not model.point.size
    )


def fallback_route(problem: CompiledProblem) -> DirectRoute | None:
    """For a model on which a first-order method has stalled."""
    if not problem.suits_a_solver or problem.conic is None:
        return None
    solver = "highs" if problem.conic.program.is_linear else "clarabel"
    return DirectRoute(solver, "The first-order method stalled.", problem.conic)


def _iterative_options(settings: Settings) -> list[str]:
    return [*owners(settings), *(name for name in _ITERATIVE if settings.given(name))]


def _named(problem: CompiledProblem, settings: Settings, options: list[str]) -> DirectRoute:
    method = f'the method "{settings.method}"'
    if options:
        option = options[0]
        cause = f"{spelt(settings, option)} does not go with {method}, whose iterates are its own"
        raise BadOption(option, cause, f"leave `{option}` or `method` out")
    if problem.model.tie_break:
        raise BadOption(
            "method", f"{method} cannot honour `then minimize`", 'use "gprm", or leave `method` out'
        )
    reduction = problem.conic
    if reduction is None:
        cause = f"{method} needs a convex model with a conic form, and none was found for this one"
        raise BadOption("method", cause, "leave `method` out")
    if settings.method == "highs" and not reduction.program.is_linear:
        cause = f"{method} is for linear programs, and this model is not one"
        raise BadOption("method", cause, 'use "clarabel", or leave `method` out')
    return DirectRoute(settings.method, f"{SOLVERS[settings.method]} was asked for.", reduction)
