"""What a solver does with a point that the certificate refuses: leave a saddle, refine, or run on."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from backends.arrays import Array, largest
from backends.settings import Settings
from backends.task import Outcome
from modeler.certificate.check import FEASIBLE, Examination, examine
from modeler.expressions import algebra
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.refining import refined
from modeler.recognition.violation import without_dust

if TYPE_CHECKING:
    from modeler.certificate.conic import DualBound

_ROUNDED = 1e-11  # the violation that rounding may leave
_SHARES = np.logspace(-14, -6, 9)
_TIGHTER = 100  # the factor on the tolerance of each further run, of which there are two

# Runs the method again from a point of the model's unknowns, to a tolerance, counting on from an outcome.
Resume = Callable[[Outcome, Array, float], Outcome]


def moved(outcome: Outcome, problem: CompiledProblem, point: Array, kind: str = "newton") -> Outcome:
    """With one more line of history, at another point. Bounds are met exactly, and not just to rounding."""
    point = np.clip(point, *problem._model_ranges.box)
    if not (length := float(np.linalg.norm(point - outcome.point))):
        return replace(outcome, runaway=None)
    count, value = outcome.iterations + 1, problem.value(point)
    last = [
        line._replace(iteration=count, value=value, kind=kind, length=length, backtracks=0)
        for line in outcome.history[-1:]
    ]
    return replace(outcome, point=point, iterations=count, history=outcome.history + last, runaway=None)


@dataclass(eq=False)
class Improver:
    """Holds the best outcome so far, and its examination."""

    problem: CompiledProblem
    outcome: Outcome
    examination: Examination
    settings: Settings
    resume: Resume | None
    bound: DualBound | None
    most_columns: int
    _further_runs: int = 0

    def improve(self) -> bool:
        """False if no remedy gives a point that is verified, or feasible and lower."""
        return any(self._keeps(outcome) for outcome in self._remedies())

    @property
    def _most_iterations(self) -> int | None:
        return self.settings.max_iter if self.settings.given("max_iter") else None

    def _remedies(self) -> Iterator[Outcome]:
        evidence, outcome, settings = self.examination.evidence, self.outcome, self.settings
        point = outcome.point
        if evidence.saddle and evidence.step is not None and settings.polish is not False:
            point = point + evidence.step
            if self.resume is not None:
                yield self.resume(outcome, point, settings.tol)
        if not self.examination.is_feasible and (self.bound is not None or settings.polish is not False):
            cleared = without_dust(list(self.problem.model.unknowns.values()), point)
            if not np.array_equal(cleared, point) and self.problem.violation(cleared) <= FEASIBLE:
                yield moved(outcome, self.problem, cleared, "check")
        if not evidence.verified and self.bound is not None:
            yield from self._inward()
        may_refine = (
            settings.polish is not False
            and outcome.iterations != self._most_iterations
            and point.size <= self.most_columns
        )
        if may_refine and (better := self._refined(point)) is not None:
            yield moved(outcome, self.problem, better)
        while self.resume is not None and not evidence.verified and self._further_runs < 2:
            self._further_runs += 1
            yield self.resume(outcome, outcome.point, settings.tol / _TIGHTER**self._further_runs)

    def _inward(self) -> Iterator[Outcome]:
        """The best `X` of `y' @ inv(X) @ y` may be singular, where only the cones have a value.

        By convexity, a small share of a feasible point inside the domain costs at most that share.
        """
        problem, point = self.problem, self.outcome.point
        if not problem.may_invert_singular or (inside := next(problem._samples(), None)) is None:
            return
        blends = (point + share * (inside - point) for share in _SHARES)
        feasible = (x for x in blends if problem.violation(x) <= self.settings.tol / 10)
        valued = [(value, x) for x in feasible if np.isfinite(value := problem._sign * problem.value(x))]
        if valued:
            yield moved(self.outcome, problem, min(valued, key=lambda pair: pair[0])[1])

    def _refined(self, point: Array) -> Array | None:
        """With a tie-break, follows the minimisers of the objective plus a falling multiple of it."""
        model, candidate = self.problem.model, self.examination.candidate
        objective, second = candidate.objective, model.tie_break
        plain = refined(model, objective, point, self.most_columns)
        if plain is None or second is None or not candidate.convex:
            return plain
        if not candidate.has_auxiliaries:
            second = self.problem.form.tie_break or second
        point, weight = plain, (candidate.terms + candidate.data_size) / (largest(plain) ** 2 or 1.0)
        for _ in range(15):
            weight /= 100
            level = refined(model, algebra.add([objective, algebra.scale(second, weight)]), point)
            point = point if level is None else level
            polished = refined(model, objective, point)
            if polished is None or largest(polished - point) <= self.settings.tol * largest(point):
                return point if polished is None else polished
        return plain

    def _keeps(self, outcome: Outcome) -> bool:
        is_cut_short, earlier = outcome.status in ("interrupted", "time_limit"), self.examination
        columns = 0 if is_cut_short else self.most_columns
        found = examine(self.problem, outcome.point, self.settings.tol, self.bound, columns)
        is_lower = found.candidate.value < earlier.candidate.value or not earlier.is_feasible
        # A lower value must not be bought with a larger violation.
        is_fair = found.is_feasible and found.certificate.feasibility <= max(
            earlier.certificate.feasibility, _ROUNDED
        )
        if not (
            is_cut_short
            or found.evidence.verified
            or (is_lower and is_fair and not earlier.evidence.verified)
        ):
            return False
        self.outcome, self.examination = outcome, found
        return True
