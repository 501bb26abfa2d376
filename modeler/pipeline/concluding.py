"""A solver proposes a point, and the certificate decides. A refused point is improved, or called stalled."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from backends.arrays import Array, largest
from backends.deadline import OutOfTime
from backends.driver import MESSAGES
from backends.settings import SOLVERS, Settings
from backends.stopping.divergence import UNATTAINED
from backends.task import Outcome
from modeler.certificate.candidate import LARGE, SMALL
from modeler.certificate.check import FEASIBLE, Examination, examine
from modeler.certificate.newton import newton_test
from modeler.certificate.rays import has_floor, unbounded_direction
from modeler.certificate.record import Certificate
from modeler.certificate.wording import ILL_CONDITIONED, cause
from modeler.expressions import algebra
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.refining import refined

if TYPE_CHECKING:
    from modeler.certificate.conic import DualBound

SUCCESSES = ("optimal", "stationary")
_ROUNDS = 8  # of improvement; each may leave one saddle
_ROUNDED = 1e-11  # the violation that rounding may leave
_FAR = 1e3  # a refused point this many times as large as the start may be on its way to infinity

# Runs the method again from a point of the model's unknowns, to a tolerance, counting on from an outcome.
Resume = Callable[[Outcome, Array, float], Outcome]


def concluded(
    problem: CompiledProblem,
    outcome: Outcome,
    settings: Settings,
    bound: DualBound | None = None,
    resume: Resume | None = None,
    start: Array | None = None,
    most_columns: int = LARGE,
) -> tuple[Outcome, Certificate]:
    """The outcome with the status that it has earned. Points are in the model's unknowns."""
    with np.errstate(all="ignore"):
        if start is not None and settings.abs_tol is None and _ends_above(problem, outcome, settings.tol):
            outcome = replace(_moved(outcome, problem, start), status="stalled")
        cut_short = outcome.status in ("interrupted", "time_limit", "iteration_limit")
        if outcome.runaway is not None and (outcome.method not in SOLVERS or outcome.status == "unbounded"):
            for guess in (outcome.runaway, -problem._sign * problem.gradient(outcome.point)):
                if (found := _as_unbounded(problem, outcome, guess, settings)) is not None:
                    return found
        if outcome.status == "unbounded":
            outcome = replace(outcome, status="stalled", runaway=None)
        hurried = cut_short or (outcome.status == "stalled" and outcome.runaway is not None)
        try:
            first = examine(problem, outcome.point, settings.tol, None, bound, hurried, most_columns)
        except (OutOfTime, KeyboardInterrupt) as stop:
            return _cut_short(outcome, stop), examine(
                problem, outcome.point, settings.tol, hurried=True
            ).certificate
        exhausted = outcome.status == "iteration_limit" and not settings.given("max_iter")
        if hurried and not exhausted:
            return (None if cut_short else _attained_after_all(problem, outcome, first, settings)) or (
                outcome,
                first.certificate,
            )
        if settings.abs_tol is not None and first.certificate.feasibility <= max(FEASIBLE, settings.tol):
            return outcome, first.certificate  # the textbook test was asked for
        attempt = _Attempt(problem, outcome, first, settings, resume, bound, most_columns)
        try:
            return attempt.concluded(start)
        except (OutOfTime, KeyboardInterrupt) as stop:
            return _cut_short(attempt.outcome, stop), attempt.last.certificate


def _ends_above(problem: CompiledProblem, outcome: Outcome, tol: float) -> bool:
    """A method that has lost its digits may follow values that are not the objective's."""
    if problem.model.tie_break is not None or outcome.status not in (*SUCCESSES, "stalled"):
        return False
    first = outcome.history[0].value
    value = problem.value(outcome.point) if outcome.point.size <= LARGE else outcome.history[-1].value
    return bool(problem._sign * (value - first) > tol * abs(first) > 0)


def _attained_after_all(
    problem: CompiledProblem, outcome: Outcome, first: Examination, settings: Settings
) -> tuple[Outcome, Certificate] | None:
    """A minimiser far away looks like an asymptote, until Newton's steps come to rest on it."""
    if problem.model.tie_break is not None or settings.polish is False or first.candidate.has_matrices:
        return None
    with suppress(OutOfTime):
        point = refined(problem.model, first.candidate.objective, outcome.point, SMALL)
        outcome = _moved(outcome, problem, outcome.point if point is None else point)
        found = examine(problem, outcome.point, settings.tol, most_columns=SMALL)
        local = newton_test(found.candidate, SMALL) if found.certificate.verified else None
        if local is not None and local.isolated:
            return _succeeded(problem, outcome, found.certificate), found.certificate
    return None


def _succeeded(problem: CompiledProblem, outcome: Outcome, certificate: Certificate) -> Outcome:
    message = MESSAGES[certificate.status]
    if problem.model.maximize:
        message = message.replace("convexity", "concavity").replace("proved convex", "proved concave")
    return replace(outcome, status=certificate.status, message=f"{message}.", runaway=None)


def _cut_short(outcome: Outcome, stop: BaseException) -> Outcome:
    status = "time_limit" if isinstance(stop, OutOfTime) else "interrupted"
    return replace(outcome, status=status, message=f"{MESSAGES[status]}.")


def _as_unbounded(
    problem: CompiledProblem, outcome: Outcome, guess: Array, settings: Settings
) -> tuple[Outcome, Certificate] | None:
    # The direct route has checked its ray or curve on the cones, so only a floor can refute it.
    is_checked = outcome.method in SOLVERS and outcome.status == "unbounded" and not has_floor(problem)
    if (direction := guess if is_checked else unbounded_direction(problem, outcome.point, guess)) is None:
        return None
    found = examine(problem, outcome.point, settings.tol, hurried=True).certificate
    if found.feasibility > max(FEASIBLE, settings.tol):
        return None
    message = f"{MESSAGES['unbounded']}."
    found.status, found.message, found.gap = "unverified", message, None
    return replace(outcome, status="unbounded", message=message, runaway=direction), found


@dataclass(eq=False)
class _Attempt:
    problem: CompiledProblem
    outcome: Outcome
    last: Examination
    settings: Settings
    resume: Resume | None
    bound: DualBound | None
    most_columns: int
    tightened: int = 0  # times that the method has run again with a tighter tolerance

    def concluded(self, start: Array | None) -> tuple[Outcome, Certificate]:
        problem, first = self.problem, self.outcome
        undecided = problem.model.tie_break is not None and first.status not in SUCCESSES
        for _ in range(_ROUNDS):
            evidence = self.last.evidence
            if evidence.verified and not evidence.rough:
                break
            guesses = [evidence.ray, None if self.outcome is first else self.outcome.point - first.point]
            if not evidence.verified and not self.last.certificate.feasibility > FEASIBLE:
                guesses += (
                    [evidence.step, -problem._sign * problem.gradient(self.outcome.point)]
                    if self.outcome is first
                    else []
                )
            for guess in guesses:
                if guess is not None and (found := _as_unbounded(problem, first, guess, self.settings)):
                    return found
            if (
                start is not None
                and not evidence.verified
                and largest(self.outcome.point) > _FAR * largest(start)
            ):
                travelled, back = self.outcome.point - start, replace(first, point=start)
                if found := _as_unbounded(problem, back, travelled, self.settings):
                    return found
            if not any(self._took(outcome) for outcome in self._improvements()):
                break
            if self.outcome.status == "unbounded" and self.outcome.runaway is not None:
                if found := _as_unbounded(problem, self.outcome, self.outcome.runaway, self.settings):
                    return found
                self.outcome = replace(self.outcome, status="stalled", runaway=None)
            elif (
                self.outcome.status not in (*SUCCESSES, "stalled", first.status)
                or self.outcome.runaway is not None
            ):
                return self.outcome, self.last.certificate
        outcome, certificate = self.outcome, self.last.certificate
        if certificate.verified and not (undecided and outcome is first):
            return _succeeded(problem, outcome, certificate), certificate
        if outcome.status == "iteration_limit" or certificate.verified:
            return outcome, certificate
        reason, runaway = cause(self.last.candidate, self.last.evidence), None
        if self._is_running_away(start):
            reason, runaway = UNATTAINED, outcome.point - (first.point * 0 if start is None else start)
        elif "failed" in first.message:
            reason += f"; {first.message.removeprefix(MESSAGES['stalled']).rstrip('.')}"
        message = (
            f"{MESSAGES['stalled']}{'' if runaway is not None else 'the last point cannot be verified, as '}"
        )
        return replace(outcome, status="stalled", message=f"{message}{reason}.", runaway=runaway), certificate

    def _is_running_away(self, start: Array | None) -> bool:
        """Whether a convex objective with a floor still falls, far out, with nothing else to blame."""
        evidence, point = self.last.evidence, self.outcome.point
        far = largest(point) > _FAR * (1.0 if start is None else largest(start) or 1.0)
        outward = evidence.step is None or largest(point + evidence.step) > (1 + 1 / _FAR) * largest(point)
        place, box = int(np.abs(point).argmax()), self.problem._model_ranges.box
        is_open = math.isinf(box[int(point[place] > 0)][place])
        blameless = evidence.gap < math.inf and evidence.condition < ILL_CONDITIONED
        return far and outward and is_open and blameless and not self.last.candidate.is_polyhedral

    def _improvements(self) -> Iterator[Outcome]:
        evidence, outcome, model = self.last.evidence, self.outcome, self.problem.model
        point = outcome.point
        if evidence.saddle and evidence.step is not None:
            point = point + evidence.step
            if self.resume is not None:
                yield self.resume(outcome, point, self.settings.tol)
        if self.settings.polish is not False and point.size <= self.most_columns:
            objective = self.last.candidate.objective
            better = (
                refined(model, objective, point, self.most_columns)
                if model.tie_break is None
                else self._tie_broken(point)
            )
            if better is not None:
                yield _moved(outcome, self.problem, better)
        if self.resume is not None and not evidence.verified and self.tightened < 2:
            self.tightened += 1
            yield self.resume(outcome, outcome.point, self.settings.tol / 100**self.tightened)

    def _tie_broken(self, point: Array) -> Array | None:
        """Follows the minimisers of the objective plus a falling multiple of the tie-break."""
        problem, objective = self.problem, self.last.candidate.objective
        second = (
            problem.form.tie_break if problem.form.point is problem.model.point else problem.model.tie_break
        )
        assert second is not None
        if (plain := refined(problem.model, objective, point)) is None or not self.last.candidate.convex:
            return plain
        weight = (self.last.candidate.terms + self.last.candidate.data_size) / (largest(plain) ** 2 or 1.0)
        point = plain
        for _ in range(15):
            weight /= 100
            moved = refined(problem.model, algebra.add([objective, algebra.scale(second, weight)]), point)
            point = point if moved is None else moved
            polished = refined(problem.model, objective, point)
            if polished is None or largest(polished - point) <= self.settings.tol * largest(point):
                return point if polished is None else polished
        return plain

    def _took(self, outcome: Outcome) -> bool:
        """Keeps a point that is verified, or feasible and lower."""
        if outcome.status in ("interrupted", "time_limit"):
            self.outcome, self.last = (
                outcome,
                examine(self.problem, outcome.point, self.settings.tol, hurried=True),
            )
            return True
        found, earlier = (
            examine(
                self.problem, outcome.point, self.settings.tol, None, self.bound, False, self.most_columns
            ),
            self.last,
        )
        limit = max(FEASIBLE, self.settings.tol)
        lower = (
            found.candidate.value < earlier.candidate.value or not earlier.certificate.feasibility <= limit
        )
        # A lower value must not be bought with a larger violation.
        allowed = min(limit, max(earlier.certificate.feasibility, _ROUNDED))
        improves = lower and found.certificate.feasibility <= allowed and not earlier.evidence.verified
        if not (found.evidence.verified or improves):
            return False
        self.outcome, self.last = outcome, found
        return True


def _moved(outcome: Outcome, problem: CompiledProblem, point: Array) -> Outcome:
    """Newton's steps finish the last iteration. Bounds are met exactly, and not just to rounding."""
    point = np.clip(point, *problem._model_ranges.box)
    history = outcome.history[:-1] + [
        line._replace(value=problem.value(point)) for line in outcome.history[-1:]
    ]
    return replace(outcome, point=point, history=history, runaway=None)
