"""The direct route: one solve of the conic form, and a retry only when the check of its answer fails."""

from __future__ import annotations

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from backends.arrays import Array, largest
from backends.direct.attempts import Solver, attempts
from backends.direct.clarabel import Clarabel
from backends.direct.duality import check_farkas_ray
from backends.direct.feasibility import feasible_points
from backends.direct.highs import Highs
from backends.direct.program import Answer
from backends.direct.recession import descent_direction, may_hide_logarithm, receding_direction
from backends.kinks.solver import Ssnal
from backends.kinks.terms import Elimination, eliminated
from backends.separable import SeparableDual
from backends.sets.base import EmptySet
from backends.task import Outcome, Progress
from modeler.certificate.conic import DualBound, checked_bound
from modeler.expressions.bound import MatrixCondition
from modeler.pipeline.compiling import CompiledProblem
from modeler.pipeline.routes import DirectRoute, general_route
from modeler.reductions.separable import SeparableForm

_NEVER_REACHED = "Stopped without converging: the objective approaches a limit that it never reaches."
_NO_INTERIOR = (
    "Stopped without converging: a semidefinite matrix has a diagonal entry that is held at 0, which leaves "
    "the solver no interior. Its row and column are then 0 too, so leave them out of the matrix."
)
_CONVERGED = "Converged to a global optimum: the objective was proved convex."


@dataclass(eq=False)
class Solvers:
    """The solvers of one solve, or of a whole sweep, which then reuses their set-up and basis."""

    _made: dict[str, Solver] = field(default_factory=dict)
    ssnal: Ssnal = field(default_factory=Ssnal)

    def named(self, name: str, tol: float) -> Solver:
        if name not in self._made:
            self._made[name] = Highs() if name == "highs" else Clarabel(tol)
        return self._made[name]


@dataclass(frozen=True, eq=False)
class Candidate:
    """An outcome in the model's unknowns, for the certificate to judge."""

    outcome: Outcome
    bound: DualBound | None = None


class DirectRun:
    def __init__(self, problem: CompiledProblem, route: DirectRoute, solvers: Solvers, tol: float) -> None:
        self._problem, self._route, self._solvers, self._tol = problem, route, solvers, tol
        self._program, self._began, self._iterations = route.reduction.program, time.perf_counter(), 0

    def candidates(self, only_named: bool) -> Iterator[Candidate]:
        """Ever more careful answers. Raises `EmptySet` once infeasibility is proved."""
        if self._problem.feasible_set.normalised.empty:
            raise EmptySet("the constraints contradict each other")
        if self._route.structure is None:
            yield from self._general(only_named)
            return
        # These prove nothing about a model without an answer, and leave that to the general solvers.
        if found := (self._by_dual() if self._route.solver == "dual-newton" else self._by_kinks()):
            yield found
        if not only_named and (route := general_route(self._problem)):
            self._route, self._program = route, route.reduction.program
            yield from self._general(only_named)

    def _by_kinks(self) -> Candidate | None:
        found = self._route.structure
        if not (isinstance(found, Elimination) and found.program is self._program):  # in other unknowns
            found = eliminated(self._program)
        if found is None:
            return None
        answer = self._solvers.ssnal.solve(found)
        self._iterations += answer.iterations
        return self._candidate("ssnal", answer) if answer.claim == "solved" else None

    def _by_dual(self) -> Candidate | None:
        problem, form = self._problem, self._route.structure
        if not isinstance(form, SeparableForm) or form.reduction.program is not self._program:
            return None

        def gradient(point: Array) -> Array:
            return problem._sign * problem.gradient(point)

        try:
            answer = SeparableDual(form.function(gradient), self._program).solve()
        except np.linalg.LinAlgError:
            return None
        self._iterations += answer.iterations
        if answer.claim != "solved":
            return None
        value, slope = problem._sign * problem.value(answer.point), gradient(answer.point)
        if not np.isfinite(value + largest(slope)):
            return None
        bound = checked_bound(form.linearised(answer.point, value, slope), answer, self._tol)
        return Candidate(self._outcome("dual-newton", "optimal", _CONVERGED, answer.point), bound)

    def _general(self, only_named: bool) -> Iterator[Candidate]:
        names = [self._route.solver] + ["clarabel"] * (self._route.solver == "highs" and not only_named)
        tried = (
            ((name, a) for a in attempts(self._program, self._solvers.named(name, self._tol)))
            for name in names
        )
        is_diagnosed = False
        for name, answer in chain.from_iterable(tried):
            self._iterations += answer.iterations
            if answer.claim == "infeasible":
                check_farkas_ray(self._program, answer.dual)
            if answer.claim in ("solved", "failed") and np.isfinite(answer.point).all():
                yield self._candidate(name, answer)
            if not is_diagnosed and (answer.claim != "solved" or self._program.blocks):
                is_diagnosed = True
                if unbounded := self._unbounded(name):
                    yield unbounded

    def _candidate(self, name: str, answer: Answer) -> Candidate:
        runaway = receding_direction(self._program, answer.point, answer.dual)
        is_suspect = runaway is not None or may_hide_logarithm(
            self._program, answer.point, answer.dual, self._tol
        )
        if is_suspect and (unbounded := self._unbounded(name)):
            return unbounded
        if runaway is not None:
            message = _NO_INTERIOR if self._has_zero_diagonal() else _NEVER_REACHED
            return Candidate(self._outcome(name, "stalled", message, answer.point, runaway))
        bound = checked_bound(self._route.reduction, answer, self._tol)
        return Candidate(self._outcome(name, "optimal", _CONVERGED, answer.point), bound)

    def _has_zero_diagonal(self) -> bool:
        """Then a solver's points approach the set from outside, and say nothing of its best value."""
        return any(
            np.any(self._problem._model_ranges[c.matrices][1].reshape(-1, c.order**2)[:, :: c.order + 1] <= 0)
            for constraint in self._problem.model.constraints
            for c in constraint.conditions
            if isinstance(c, MatrixCondition)
        )

    def _unbounded(self, name: str) -> Candidate | None:
        """A feasible point and a checked direction of descent, if there are both."""
        for point in feasible_points(self._program):
            if self._problem.violation(self._route.reduction.restore(point)) <= self._tol:
                direction = descent_direction(self._program, point)
                message = "The objective is unbounded: it improves without limit within the constraints."
                return (
                    None
                    if direction is None
                    else Candidate(self._outcome(name, "unbounded", message, point, direction))
                )
        return None

    def _outcome(
        self, name: str, status: str, message: str, point: Array, runaway: Array | None = None
    ) -> Outcome:
        restore, spent = self._route.reduction.restore, time.perf_counter() - self._began
        x = self._route.reduction.off_poles(restore(point))
        return Outcome(
            status=status,
            message=message,
            point=x,
            method=name,
            iterations=self._iterations,
            evaluations=0,
            gradients=0,
            projections=0,
            inner_iterations=0,
            eigenpairs=0,
            residual=np.nan,
            history=[Progress(self._iterations, self._problem.value(x), np.nan, spent, 0, 0, "solver")],
            runaway=None if runaway is None else restore(runaway),
        )
