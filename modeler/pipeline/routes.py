"""Whether a model goes whole to a solver, or to a method with feasible iterates; and why."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backends.kinks.terms import MOST_UNKNOWNS, Elimination, eliminated
from backends.option_checks import owners, spelt
from backends.settings import SOLVERS, Settings
from backends.task import BadOption
from modeler.calculus.perspectives import quotient, quotients_under
from modeler.expressions import algebra
from modeler.expressions.nodes import Multiply, in_order
from modeler.pipeline.compiling import CompiledProblem
from modeler.reductions.conic import ConicReduction, is_envelope
from modeler.reductions.separable import SeparableForm, to_separable

# Each asks for the iterates, the test or the projections of our own methods.
_ITERATIVE = ("callback", "abs_tol", "max_iter", "polish", "projection")
_MOST_DATA = 1_000_000  # coefficients, past which gradient steps are worth trying before a factorisation
_NARROW = 20  # thresholds of a Huber loss in the spread of its data, from which it is all but a kink
_NEEDS = {
    "ssnal": "a linear or quadratic objective with kinks or rows of dense data, thousands of entries in all "
    "and at least two rows for each unknown",
    "dual-newton": "50 unknowns or more, each under one strictly convex function such as `x .* log(x)`, "
    "and at most half as many linear rows",
}


@dataclass(frozen=True, eq=False)
class DirectRoute:
    solver: str
    reason: str
    reduction: ConicReduction
    structure: Elimination | SeparableForm | None = None  # what SSNAL or dual Newton works on


def direct_route(problem: CompiledProblem, settings: Settings) -> DirectRoute | None:
    """`None` leaves the choice to the dispatcher. Raises `BadOption` for a named solver that does not fit."""
    if settings.method in SOLVERS:
        return _named(problem, settings, _iterative_options(settings))
    if not direct_is_allowed(problem, settings):
        return None
    if route := narrow_route(problem, settings) or _dual_route(problem):
        return route
    route = general_route(problem)
    return None if route is None else _kink_route(route.reduction) or route


def narrow_route(problem: CompiledProblem, settings: Settings) -> DirectRoute | None:
    """For a Huber fit with so few rows on the curved piece that its Hessian says nothing of the next step."""
    size = problem.model.point.size
    losses = filter(is_envelope, algebra.as_linear(problem._minimised).terms)
    offsets = [algebra.offset_of(loss.operand) for loss in losses if loss.size >= 2 * size]
    # About one row in `spread` lies on that piece, and a Hessian needs one for each unknown.
    spreads = [(np.median(np.abs(each - np.median(each))), each.size) for each in offsets]
    is_narrow = any(spread > _NARROW and spread * size > rows for spread, rows in spreads)
    if not (is_narrow and size <= MOST_UNKNOWNS and direct_is_allowed(problem, settings)):
        return None
    if (reduction := problem.conic) is None or reduction.program.blocks:
        return None
    reason = "The Huber threshold is so small beside the data that the loss is nearly a kink."
    is_small = problem._compiled.product_cost <= _MOST_DATA
    return _kink_route(reduction) or (DirectRoute("clarabel", reason, reduction) if is_small else None)


def _dual_route(problem: CompiledProblem) -> DirectRoute | None:
    with np.errstate(all="ignore"):
        form = to_separable(problem._minimised, problem.model.constraints, problem.feasible_set)
    reason = (
        "The objective is strictly convex in each unknown apart, and the rows are few: the dual is small."
    )
    return None if form is None else DirectRoute("dual-newton", reason, form.reduction, form)


def _kink_route(reduction: ConicReduction) -> DirectRoute | None:
    found = eliminated(reduction.program)
    reason = "The data is tall and dense, and only the few rows at a kink or a limit enter a Newton step."
    return None if found is None else DirectRoute("ssnal", reason, reduction, found)


def _perspective_route(problem: CompiledProblem) -> DirectRoute | None:
    """The best `z` of `z * g(u / z)` is often 0, where there is no gradient but the cones are at ease."""
    products = [node for node in in_order([problem.model.objective]) if isinstance(node, Multiply)]
    ratios = []
    for node in products:
        if ratio := quotient(node):  # as in `x^2 / y`; a plain `x / y` has a pole, and no edge
            ratios += [] if algebra.is_affine(ratio.numerator) else [ratio]
        else:
            ratios += quotients_under(node.left) + quotients_under(node.right)
    divisors = [ratio.divisor for ratio in ratios if algebra.is_affine(ratio.divisor)]
    reaches_zero = any(np.any(problem.prover.ranges.signed(divisor)[0] == 0) for divisor in divisors)
    reaches_zero = reaches_zero or problem.may_invert_singular
    if not (reaches_zero and problem.suits_a_solver and problem._compiled.product_cost <= _MOST_DATA):
        return None
    reason = "A divisor in the objective may be 0 or singular, which does no harm in its conic form."
    return DirectRoute("clarabel", reason, problem.conic) if problem.conic else None


def general_route(problem: CompiledProblem) -> DirectRoute | None:
    """To HiGHS or Clarabel, which ask for no structure."""
    is_linear = problem.is_linear
    if not is_linear and problem.has_cheap_projection:
        return _perspective_route(problem)
    if (reduction := problem.conic) is None:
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
    reason = f"{SOLVERS[settings.method]} was asked for."
    if settings.method in _NEEDS:
        if settings.method == "dual-newton":
            route = _dual_route(problem)
        else:
            route = None if problem.conic is None else _kink_route(problem.conic)
        if route is None:
            raise BadOption("method", f"{method} needs {_NEEDS[settings.method]}", "leave `method` out")
        return replace(route, reason=reason)
    reduction = problem.conic
    if reduction is None:
        cause = f"{method} needs a convex model with a conic form, and none was found for this one"
        raise BadOption("method", cause, "leave `method` out")
    if settings.method == "highs" and not reduction.program.is_linear:
        cause = f"{method} is for linear programs, and this model is not one"
        raise BadOption("method", cause, 'use "clarabel", or leave `method` out')
    return DirectRoute(settings.method, reason, reduction)
