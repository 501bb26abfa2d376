"""A solver proposes a point, and the certificate decides. A refused point is improved, or called stalled."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from backends.arrays import Array, largest
from backends.deadline import OutOfTime
from backends.driver import MESSAGES
from backends.settings import SOLVERS, Settings
from backends.stopping.divergence import UNATTAINED
from backends.task import Outcome
from modeler.certificate.candidate import LARGE, SMALL
from modeler.certificate.check import Examination, examine
from modeler.certificate.newton import newton_test
from modeler.certificate.rays import has_floor, unbounded_direction
from modeler.certificate.record import Certificate
from modeler.certificate.wording import FLAT, ILL_CONDITIONED, cause
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.improving import Improver, Resume, moved
from modeler.pipeline.refining import refined

if TYPE_CHECKING:
    from modeler.certificate.conic import DualBound

SUCCESSES = ("optimal", "stationary")
_LIMITS = ("interrupted", "time_limit", "iteration_limit")
_ROUNDS, _MOST_SADDLES = 6, 50  # of improvement, and the saddles that may be left besides
_FAR = 1e3  # a refused point this many times as large as the start may be on its way to infinity

Conclusion = tuple[Outcome, Certificate]


def concluded(
    problem: CompiledProblem,
    outcome: Outcome,
    settings: Settings,
    bound: DualBound | None = None,
    resume: Resume | None = None,
    start: Array | None = None,
    most_columns: int = LARGE,
) -> Conclusion:
    """The outcome with the status that it has earned. Points are in the model's unknowns."""
    tol, improver = settings.tol, None
    with np.errstate(all="ignore"):
        try:
            if start is not None and settings.abs_tol is None and _ends_above(problem, outcome, tol):
                outcome = replace(moved(outcome, problem, start, "restart"), status="stalled")
            if outcome.runaway is not None and (ending := _of_runaway(problem, outcome, settings)):
                return ending
            if outcome.status == "unbounded":
                outcome = replace(outcome, status="stalled", runaway=None)
            is_asked = outcome.status != "iteration_limit" or settings.given("max_iter")
            is_cut_short = outcome.status in _LIMITS and is_asked
            first = examine(problem, outcome.point, tol, bound, 0 if is_cut_short else most_columns)
            if is_cut_short or (settings.abs_tol is not None and first.is_feasible):
                return outcome, first.certificate
            improver = Improver(problem, outcome, first, settings, resume, bound, most_columns)
            return _improved(improver, start)
        except (OutOfTime, KeyboardInterrupt) as stop:
            status = "time_limit" if isinstance(stop, OutOfTime) else "interrupted"
            outcome = improver.outcome if improver else outcome
            outcome = replace(outcome, status=status, message=f"{MESSAGES[status]}.", runaway=None)
            return outcome, examine(problem, outcome.point, tol, most_columns=0).certificate


def _ends_above(problem: CompiledProblem, outcome: Outcome, tol: float) -> bool:
    """A method that has lost its digits may follow values that are not the objective's."""
    if problem.model.tie_break is not None or outcome.status not in (*SUCCESSES, "stalled"):
        return False
    first = outcome.history[0].value
    value = problem.value(outcome.point) if outcome.point.size <= LARGE else outcome.history[-1].value
    return bool(problem._sign * (value - first) > tol * abs(first) > 0)


def _of_runaway(problem: CompiledProblem, outcome: Outcome, settings: Settings) -> Conclusion | None:
    """`None` for a claim of `unbounded` that fails its check."""
    assert outcome.runaway is not None
    tol, is_direct = settings.tol, outcome.method in SOLVERS
    if is_direct and outcome.status == "unbounded":
        # It has been checked on the cones, so only a floor can refute it.
        return None if has_floor(problem) else _unbounded(problem, outcome, outcome.runaway, tol)
    for guess in () if is_direct else (outcome.runaway, _descent(problem, outcome.point)):
        if ending := _checked_ray(problem, outcome, guess, tol):
            return ending
    if outcome.status == "unbounded":
        return None
    first = examine(problem, outcome.point, tol, most_columns=0)
    if not (is_direct or problem.model.tie_break or settings.polish is False or first.candidate.has_matrices):
        # A minimiser far away looks like an asymptote, until Newton's steps come to rest on it.
        point = refined(problem.model, first.candidate.objective, outcome.point, SMALL)
        rested = moved(outcome, problem, outcome.point if point is None else point)
        found = examine(problem, rested.point, tol, most_columns=SMALL if point is not None else 0)
        local = newton_test(found.candidate, SMALL) if found.is_feasible else None
        if local is not None and local.isolated:
            return _succeeded(problem, rested, examine(problem, rested.point, tol).certificate)
    return outcome, first.certificate


def _improved(improver: Improver, start: Array | None) -> Conclusion:
    problem, first, tol = improver.problem, improver.outcome, improver.settings.tol
    rounds, saddles = 0, 0
    while rounds < _ROUNDS and saddles < _MOST_SADDLES:
        evidence = improver.examination.evidence
        if evidence.verified and not evidence.rough:
            break
        rounds, saddles = rounds + (not evidence.saddle), saddles + evidence.saddle
        for base, guess in () if evidence.verified else _rays(improver, first, start):
            if ending := _checked_ray(problem, replace(first, point=base), guess, tol):
                return ending
        if not improver.improve():
            break
        outcome = improver.outcome
        if outcome.runaway is not None:
            if ending := _of_runaway(problem, outcome, improver.settings):
                return ending
            improver.outcome = replace(outcome, status="stalled", runaway=None)
        elif outcome.status in _LIMITS and outcome.status != first.status:
            return outcome, improver.examination.certificate
    outcome, certificate = improver.outcome, improver.examination.certificate
    # The certificate knows only the first objective, so it cannot settle a tie that the method left open.
    is_tied = problem.model.tie_break is not None and outcome is first and first.status not in SUCCESSES
    if certificate.verified and not is_tied:
        return _succeeded(problem, outcome, certificate)
    if certificate.verified or outcome.status == "iteration_limit":
        return outcome, certificate
    return _stalled(improver.examination, outcome, first.message, start), certificate


def _descent(problem: CompiledProblem, point: Array) -> Array:
    return -problem._sign * problem.gradient(point)


def _rays(improver: Improver, first: Outcome, start: Array | None) -> Iterator[tuple[Array, Array]]:
    """Where a refused point may be heading, each with a point to follow it from."""
    point, evidence = improver.outcome.point, improver.examination.evidence
    if evidence.ray is not None:
        yield first.point, evidence.ray
    if improver.outcome is not first:
        yield first.point, point - first.point
    elif improver.examination.is_feasible:
        yield from (
            (point, step) for step in (evidence.step, _descent(improver.problem, point)) if step is not None
        )
    if start is not None and largest(point) > _FAR * largest(start):
        yield start, point - start


def _checked_ray(problem: CompiledProblem, outcome: Outcome, guess: Array, tol: float) -> Conclusion | None:
    direction = unbounded_direction(problem, outcome.point, guess)
    return None if direction is None else _unbounded(problem, outcome, direction, tol)


def _unbounded(problem: CompiledProblem, outcome: Outcome, direction: Array, tol: float) -> Conclusion | None:
    found, message = examine(problem, outcome.point, tol, most_columns=0), f"{MESSAGES['unbounded']}."
    if not found.is_feasible:
        return None
    certificate = found.certificate
    certificate.status, certificate.message, certificate.gap = "unverified", message, None
    return replace(outcome, status="unbounded", message=message, runaway=direction), certificate


def _succeeded(problem: CompiledProblem, outcome: Outcome, certificate: Certificate) -> Conclusion:
    message = MESSAGES[certificate.status]
    if problem.model.maximize:  # the methods minimise its negative
        message = message.replace("convexity", "concavity").replace("proved convex", "proved concave")
    message += "." + FLAT * (FLAT in certificate.message)
    return replace(outcome, status=certificate.status, message=message, runaway=None), certificate


def _stalled(refusal: Examination, outcome: Outcome, said: str, start: Array | None) -> Outcome:
    """`said` is the method's own message, worth keeping if a projection or a decomposition failed."""
    lead = MESSAGES["stalled"]
    if _is_running_away(refusal, start):
        travelled = outcome.point if start is None else outcome.point - start
        return replace(outcome, status="stalled", message=f"{lead}{UNATTAINED}.", runaway=travelled)
    reason = f"the last point cannot be verified, as {cause(refusal.candidate, refusal.evidence)}"
    reason += f"; {said.removeprefix(lead).rstrip('.')}" if "failed" in said else ""
    return replace(outcome, status="stalled", message=f"{lead}{reason}.", runaway=None)


def _is_running_away(refusal: Examination, start: Array | None) -> bool:
    """Whether a convex objective with a floor still falls, far out, with nothing else to blame."""
    _, evidence, candidate = refusal
    point, size = candidate.point, largest(candidate.point)
    is_far = size > _FAR * (1.0 if start is None else largest(start) or 1.0)
    outward = evidence.step is not None and largest(point + evidence.step) > (1 + 1 / _FAR) * size
    if not (is_far and outward and evidence.gap < math.inf and evidence.condition < ILL_CONDITIONED):
        return False
    place = int(np.abs(point).argmax())
    is_open = math.isinf(candidate.problem._model_ranges.box[int(point[place] > 0)][place])
    return is_open and not candidate.is_polyhedral
