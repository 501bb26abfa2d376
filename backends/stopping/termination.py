"""When a method should stop and propose its point: once neither a gradient nor a Newton step moves it.

This claims nothing. The certificate decides whether the point is a success.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

from backends.arrays import largest
from backends.newton.interior import inward_trials
from backends.newton.solver import NewtonSolver, iteration_cost
from backends.newton.trials import (
    Trial,
    face_trial,
    gradient_trial,
    is_spreading,
    long_trial,
    model_trial,
    zero_trial,
)
from backends.objective import Position
from backends.scaled_norm import ScaledNorm
from backends.sets.base import Cost
from backends.steps import first_step
from backends.stopping.divergence import UNATTAINED, DivergenceCheck
from backends.stopping.status import CONVERGED, Termination
from backends.workspace import Workspace

SLACK = 10.0  # a Newton step is taken as well as measured, so it may be this many tolerances long
IDLE_LIMIT = 4
SHRUNK = 1e-3  # a point this much smaller than the start may be on its way to zero
STUCK = "no step lowers the objective, though the point fails the test of convergence"


@dataclass
class CheckResult:
    position: Position  # where to go on from
    termination: Termination | None = None
    excess: float = 0.0  # by what factor the gradient step missed the tolerance
    gain: float = 0.0
    cost: float = 1.0  # of the examination, in iterations
    hoped: float = 0.0  # the gain that the trial steps were expected to bring
    distance: float = 0.0  # how far they put the answer, in the unknowns' units


Examination: TypeAlias = Generator[Position, None, CheckResult]


class TerminationTest:
    def __init__(self, work: Workspace, start: Position) -> None:
        self._work, self._tol = work, work.settings.tol
        self._newton = NewtonSolver(work)
        self._divergence = DivergenceCheck(work, start)
        self._first_value = self._last_value = start.value
        self._idle, self._least_distance = 0, math.inf
        self._zero_tried = work.is_unaided
        self._slack = 1.0 if work.is_unaided else SLACK

    @property
    def is_idle(self) -> bool:
        return self._idle > 0

    def examine(self, position: Position, polishing: bool, stuck: bool) -> Examination:
        """Yields better points, unless the run is unaided. `stuck` says that the method can go no further."""
        work = self._work
        check = CheckResult(position)
        if not math.isfinite(position.value + largest(position.gradient)):
            return CheckResult(
                position, Termination("stalled", position, "the objective or its gradient is not finite")
            )
        if largest(position.point) < SHRUNK * largest(work.origin) and (zero := self._zero(position)):
            yield (check := CheckResult(position := zero)).position
        if work.is_unaided and self._is_at_zero(position):
            return CheckResult(position, Termination(CONVERGED, position))
        scaled_norm = ScaledNorm(work, position)
        trial = self._first_trial(position, scaled_norm)
        work.meter.residual = trial.move
        check.excess = self._excess(trial, position, 1.0)
        if check.excess <= 1 and is_spreading(work, position, trial, self._allowance(position)):
            check.excess = SLACK
        near = check.excess <= 1
        hopeless = trial.position is None and stuck and not near
        accepted = False
        if near or polishing or stuck or self._idle:
            yield from self._take(trial, check, counted=not near)
            del trial
            accepted = near and self._is_well_conditioned(scaled_norm)
            if not accepted and work.settings.scaling != "hessian":
                accepted = yield from self._newton_steps(check, scaled_norm, near, stuck)
            elif not accepted:
                accepted = near and (yield from self._survives_long_step(check, scaled_norm))
        else:
            check.hoped, check.distance = trial.hoped, trial.move * scaled_norm.size
        if work.is_unaided:
            check.position = position
        idle = self._is_idle(check) or (hopeless and check.position is position)
        ending = accepted or idle
        if termination := self._divergence.look(check.position, scaled_norm, ending, check.gain):
            # An asymptote may lead down to a value that is attained elsewhere.
            if termination.reason == UNATTAINED and (zero := self._zero(check.position)):
                yield zero
                return CheckResult(zero)
            check.termination = termination
        elif accepted:
            check.termination = Termination(CONVERGED, check.position)
        elif idle:
            check.termination = self._idle_termination(position, check, near)
        return check

    def _idle_termination(self, position: Position, check: CheckResult, near: bool) -> Termination:
        """The value has stopped falling, though the point is still objected to."""
        reached = check.position
        if not self._work.objective.quadratic and largest(reached.point) > 1.01 * largest(position.point) > 0:
            return Termination("stalled", reached, UNATTAINED, reached.point - position.point)
        if near and check.hoped <= self._allowance(position):
            return Termination(CONVERGED, reached)
        return Termination("stalled", reached, STUCK)

    def _is_at_zero(self, position: Position) -> bool:
        """No relative test is passed on the way to zero, so a run that may not jump there stops beside it."""
        work = self._work
        is_tiny = 0 < largest(position.point) <= self._tol * min(self._tol, largest(work.origin)) / 2
        return is_tiny and work.objective.convex and zero_trial(work, position) is not None

    def _zero(self, position: Position) -> Position | None:
        if self._zero_tried or not position.point.any():
            return None
        self._zero_tried = True
        self._work.meter.mark("check")
        return zero_trial(self._work, position)

    def _first_trial(self, position: Position, scaled_norm: ScaledNorm) -> Trial:
        work = self._work
        if work.settings.scaling == "hessian":
            return model_trial(position, scaled_norm)
        step = 1.0 if scaled_norm.metric is not None else work.step or first_step(work, position)
        return gradient_trial(position, scaled_norm, step, scaled_norm.metric)

    def _newton_steps(
        self, check: CheckResult, scaled_norm: ScaledNorm, near: bool, stuck: bool
    ) -> Generator[Position, None, bool]:
        """Newton's steps on the face, then a long step. True if none of them gets anywhere."""
        work = self._work
        solution = self._newton.solve(check.position, scaled_norm, self._tol if near else None)
        moved, conclusive = False, solution is not None and solution.settled
        if solution is not None:
            check.cost += 3 + solution.cost / iteration_cost(work)
            self._divergence.flat_part = solution.flat_part
            for proposal in solution.proposals:
                base = check.position
                trial = face_trial(base, scaled_norm, proposal)
                significant = (excess := self._excess(trial, base, self._slack)) > 1
                if work.is_unaided:  # the method must go this much further by itself
                    check.excess = max(check.excess, excess)
                if significant and trial.position is None:
                    conclusive = False
                    continue
                if significant and proposal.slope < 0:
                    self._divergence.suggest(base, proposal.vector)
                moved |= significant
                yield from self._take(trial, check, counted=significant, kind="newton")
        if near and (work.objective.barrier or not (conclusive or moved)):
            moved |= not (yield from self._survives_long_step(check, scaled_norm))
        # Where Newton's method has no say, the gradient step alone must be far shorter.
        return near and not moved and (conclusive or stuck or check.excess <= 1 / SLACK)

    def _survives_long_step(
        self, check: CheckResult, scaled_norm: ScaledNorm
    ) -> Generator[Position, None, bool]:
        """Beside a pole the curvature is huge and every scaled step tiny, however far the answer is."""
        work, position = self._work, check.position
        steepest = largest(position.gradient)
        if steepest == 0 or (work.region.cost > Cost.LINEAR and not work.objective.barrier):
            return True
        inward = inward_trials(position, scaled_norm) if work.objective.barrier else ()
        for trial in chain(inward, [long_trial(position, scaled_norm)]):
            if (excess := self._excess(trial, position, SLACK)) > 1:
                if work.is_unaided:
                    check.excess = max(check.excess, excess)
                yield from self._take(trial, check, counted=True)
                return False
        return True

    def _take(
        self, trial: Trial, check: CheckResult, counted: bool, kind: str = "check"
    ) -> Generator[Position, None, None]:
        """Moves to the trial's point; a move within the tolerance is a finishing touch, and not yielded."""
        if counted:
            check.hoped = max(check.hoped, trial.hoped)
            check.distance = max(check.distance, trial.move * self._work.size(check.position.point))
        if trial.position is not None and trial.position is not check.position:
            check.position = trial.position
            check.gain += trial.gain
            if not self._work.is_unaided:
                self._work.meter.mark(kind)
                if counted:
                    yield trial.position

    def _allowance(self, position: Position) -> float:
        value = position.value
        return self._tol * min(abs(value), abs(value + self._work.objective.constant))

    def _excess(self, trial: Trial, position: Position, slack: float) -> float:
        """Above 1 if the move or the gain of the trial is beyond the tolerance."""
        allowance, gain = self._allowance(position), max(trial.gain, trial.hoped)
        by_value = 0.0 if gain <= 0 else math.sqrt(gain / allowance) if allowance > 0 else math.inf
        if gain <= self._tol * (self._first_value - position.value):
            # A value of zero has no relative error. A far more accurate point stands in for it.
            by_value = min(by_value, trial.move / self._tol**1.5)
        return max(trial.move / (slack * self._tol), by_value)

    def _is_well_conditioned(self, scaled_norm: ScaledNorm) -> bool:
        """Strong convexity bounds the distance to the answer by a multiple of the gradient step."""
        work = self._work
        if work.region.cost == Cost.LINEAR or not (work.objective.convex and work.objective.quadratic):
            return False
        stiffest = (
            1 / (work.step or math.inf) if scaled_norm.metric is None else float(scaled_norm.metric.max())
        )
        return 0 < stiffest <= 2 * work.objective.strong_convexity()

    def _is_idle(self, check: CheckResult) -> bool:
        """Whether examinations keep objecting while neither the value nor their objection shrinks."""
        value = check.position.value
        falling = self._last_value - value > max(self._tol**2, 1e-15) * abs(value)
        closing = check.distance < 0.9 * self._least_distance
        self._last_value = min(value, self._last_value)
        self._least_distance = check.distance if falling or closing else self._least_distance
        self._idle = 0 if falling or closing else self._idle + 1
        return self._idle >= IDLE_LIMIT
