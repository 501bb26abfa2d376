"""The test of convergence: try to refute the point, and accept it only if nothing can."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import numpy as np

from backends.arrays import Array, largest
from backends.newton.solver import NewtonSolver, iteration_cost
from backends.objective import Position
from backends.scaled_norm import ScaledNorm
from backends.sets.base import Cost
from backends.steps import first_step
from backends.stopping.divergence import UNATTAINED, Watch
from backends.stopping.gap import proved_gap
from backends.stopping.poles import inward_trials
from backends.stopping.trials import Trial, face_trial, gradient_trial, long_trial, model_trial, saddle_trial
from backends.stopping.verdict import CONVERGED, Verdict
from backends.workspace import Workspace

SLACK = 10.0  # a Newton step is taken as well as measured, so it may be this many tolerances long
IDLE_LIMIT = 4
SHRUNK = 1e-3  # a point this much smaller than the start may be on its way to zero
STUCK = "no step lowers the objective, though the point fails the test of convergence"


@dataclass
class Finding:
    position: Position  # where to go on from
    verdict: Verdict | None = None
    excess: float = 0.0  # by what factor the gradient step missed the tolerance
    gain: float = 0.0
    cost: float = 1.0  # of the examination, in iterations
    wait: int = 0  # iterations to let pass before the next one
    hoped: float = 0.0  # the gain that the refuting steps were expected to bring
    distance: float = 0.0  # how far they put the answer, in the unknowns' units


Examination: TypeAlias = Generator[Position, None, Finding]


class Judge:
    def __init__(self, work: Workspace, start: Position) -> None:
        self._work, self._tol = work, work.settings.tol
        self._newton = NewtonSolver(work)
        self._watch = Watch(work, start)
        self._first_value = self._last_value = start.value
        self._idle, self._least_distance = 0, math.inf
        # An earlier point that passed the first test, and its value.
        self._passed: tuple[Array, float] | None = None
        self._zero_tried = False

    def examine(self, position: Position, polishing: bool, stuck: bool) -> Examination:
        """Yields the better points that it finds. `stuck` says that the method can go no further."""
        work = self._work
        finding = Finding(position)
        if not math.isfinite(position.value + largest(position.gradient)):
            return Finding(
                position, Verdict("stalled", position, "the objective or its gradient is not finite")
            )
        if largest(position.point) < SHRUNK * largest(work.origin) and (zero := self._zero(position)):
            yield (finding := Finding(position := zero)).position
        scaled_norm = ScaledNorm(work, position)
        trial = self._first_trial(position, scaled_norm)
        work.meter.residual = trial.move
        finding.excess = self._excess(trial, position, 1.0)
        if finding.excess <= 1 and self._is_spreading(position, trial):
            finding.excess = SLACK
        near = finding.excess <= 1
        hopeless = trial.position is None and stuck and not near
        accepted = False
        if near or polishing or stuck or self._idle:
            yield from self._take(trial, finding, counted=not near)
            del trial
            accepted = near and self._proved(finding.position, scaled_norm)
            if not accepted and work.settings.scaling != "hessian":
                accepted = yield from self._refute(finding, scaled_norm, near, stuck)
            elif not accepted:
                accepted = near and (yield from self._survives_long_step(finding, scaled_norm))
        else:
            finding.hoped, finding.distance = trial.hoped, trial.move * scaled_norm.size
        idle = self._is_idle(finding) or (hopeless and finding.position is position)
        ending = accepted or idle
        if verdict := self._watch.look(finding.position, scaled_norm, ending, finding.gain):
            # An asymptote may lead down to a value that is attained elsewhere.
            if verdict.reason == UNATTAINED and (zero := self._zero(finding.position)):
                yield zero
                return Finding(zero)
            finding.verdict = verdict
        elif accepted:
            finding.verdict = Verdict(CONVERGED, finding.position)
        elif idle:
            finding.verdict = self._idle_verdict(position, finding, near)
        return finding

    def _idle_verdict(self, position: Position, finding: Finding, near: bool) -> Verdict:
        """The value has stopped falling, though the point is still objected to."""
        reached = finding.position
        if not self._work.objective.quadratic and largest(reached.point) > 1.01 * largest(position.point) > 0:
            return Verdict("stalled", reached, UNATTAINED, reached.point - position.point)
        if (near and finding.hoped <= self._allowance(position)) or self._tight(position):
            return Verdict(CONVERGED, reached)
        return Verdict("stalled", reached, STUCK)

    def _zero(self, position: Position) -> Position | None:
        """The point zero, if it is feasible and no worse: no relative test is passed on the way to it."""
        work, point = self._work, np.zeros_like(position.point)
        if self._zero_tried or not position.point.any():
            return None
        self._zero_tried = True
        if work.region.violation(point) > 0:
            return None
        zero = work.objective.at(point)
        # A point that is off the set by rounding may owe a lower value to that.
        slack = largest(position.point) * float(np.abs(position.gradient).sum())
        negligible = largest(position.point) <= work.floor * self._tol
        no_worse = zero.value <= position.value + negligible * slack
        return zero if no_worse and math.isfinite(zero.value + largest(zero.gradient)) else None

    def _first_trial(self, position: Position, scaled_norm: ScaledNorm) -> Trial:
        work = self._work
        if work.settings.scaling == "hessian":
            return model_trial(position, scaled_norm)
        step = 1.0 if scaled_norm.metric is not None else work.step or first_step(work, position)
        return gradient_trial(position, scaled_norm, step, scaled_norm.metric)

    def _refute(
        self, finding: Finding, scaled_norm: ScaledNorm, near: bool, stuck: bool
    ) -> Generator[Position, None, bool]:
        """Newton's steps on the face, then a long step. True if the point stands."""
        work = self._work
        solution = self._newton.solve(finding.position, scaled_norm, self._tol if near else None)
        refuted, conclusive = False, solution is not None and solution.settled
        if solution is not None:
            finding.cost += 3 + solution.cost / iteration_cost(work)
            self._watch.flat_part = solution.flat_part
            for proposal in solution.proposals:
                base = finding.position
                trial = face_trial(base, scaled_norm, proposal)
                significant = self._excess(trial, base, SLACK) > 1
                if significant and trial.position is None:
                    conclusive = False
                    continue
                if significant and proposal.slope < 0:
                    self._watch.suggest(base, proposal.vector)
                refuted |= significant
                yield from self._take(trial, finding, counted=significant)
        if near and (work.objective.barrier or not (conclusive or refuted)):
            refuted |= not (yield from self._survives_long_step(finding, scaled_norm))
        if near and not (refuted or work.objective.convex):
            trial = saddle_trial(finding.position, scaled_norm)
            refuted = self._excess(trial, finding.position, SLACK) > 1
            yield from self._take(trial, finding, counted=refuted)
        if refuted or not near:
            return False
        return conclusive or stuck or self._at_rest(finding, scaled_norm) or self._tight(finding.position)

    def _is_spreading(self, before: Position, trial: Trial) -> bool:
        """Whether entries are still leaving their bounds in numbers: then no one face tells what is left."""
        work, after = self._work, trial.position
        if after is None or work.region.cost > Cost.LINEAR or trial.gain <= 1e-4 * self._allowance(before):
            return False
        old, new = (work.region.face(position.point, position.gradient) for position in (before, after))
        if old is None or new is None or old.moving is None:
            return False
        freed = ~old.moving if new.moving is None else new.moving & ~old.moving
        return bool(np.count_nonzero(freed) > 0.005 * np.count_nonzero(old.moving))

    def _survives_long_step(
        self, finding: Finding, scaled_norm: ScaledNorm
    ) -> Generator[Position, None, bool]:
        """Beside a pole the curvature is huge and every scaled step tiny, however far the answer is."""
        work, position = self._work, finding.position
        steepest = largest(position.gradient)
        if steepest == 0 or (work.region.cost > Cost.LINEAR and not work.objective.barrier):
            return True
        inward = inward_trials(position, scaled_norm) if work.objective.barrier else ()
        for trial in chain(inward, [long_trial(position, scaled_norm)]):
            if self._excess(trial, position, SLACK) > 1:
                yield from self._take(trial, finding, counted=True)
                return False
        return True

    def _at_rest(self, finding: Finding, scaled_norm: ScaledNorm) -> bool:
        """Without Newton's word, the method must run on for a while and get nowhere."""
        position, earlier = finding.position, self._passed
        self._passed = position.point, position.value
        finding.wait = max(3, self._work.meter.iterations // 4)
        if earlier is None:
            return False
        since = Trial(
            position, 0.0, scaled_norm.relative(position.point - earlier[0]), earlier[1] - position.value
        )
        return self._excess(since, position, SLACK) <= 1

    def _take(self, trial: Trial, finding: Finding, counted: bool) -> Generator[Position, None, None]:
        """Moves to the trial's point; a move within the tolerance is a finishing touch, not an iteration."""
        if counted:
            finding.hoped = max(finding.hoped, trial.hoped)
            finding.distance = max(finding.distance, trial.move * self._work.size(finding.position.point))
        if trial.position is not None and trial.position is not finding.position:
            finding.position = trial.position
            finding.gain += trial.gain
            if counted:
                yield trial.position

    def _allowance(self, position: Position) -> float:
        value = position.value
        return self._tol * min(abs(value), abs(value + self._work.objective.constant))

    def _excess(self, trial: Trial, position: Position, slack: float) -> float:
        """Above 1 if the trial refutes the point, by its move or by its gain."""
        allowance, gain = self._allowance(position), max(trial.gain, trial.hoped)
        by_value = 0.0 if gain <= 0 else math.sqrt(gain / allowance) if allowance > 0 else math.inf
        if gain <= self._tol * (self._first_value - position.value):
            # A value of zero has no relative error. A far more accurate point stands in for it.
            by_value = min(by_value, trial.move / self._tol**1.5)
        return max(trial.move / (slack * self._tol), by_value)

    def _proved(self, position: Position, scaled_norm: ScaledNorm) -> bool:
        """Strong convexity bounds the distance to the answer by a multiple of the gradient step."""
        work = self._work
        if work.region.cost == Cost.LINEAR or not (work.objective.convex and work.objective.quadratic):
            return False
        stiffest = (
            1 / (work.step or math.inf) if scaled_norm.metric is None else float(scaled_norm.metric.max())
        )
        return 0 < stiffest <= 2 * work.objective.strong_convexity()

    def _tight(self, position: Position) -> bool:
        gap = proved_gap(self._work, position)
        return gap is not None and gap <= self._allowance(position)

    def _is_idle(self, finding: Finding) -> bool:
        """Whether examinations keep objecting while neither the value nor their objection shrinks."""
        value = finding.position.value
        falling = self._last_value - value > max(self._tol**2, 1e-15) * abs(value)
        closing = finding.distance < 0.9 * self._least_distance
        self._last_value = min(value, self._last_value)
        self._least_distance = finding.distance if falling or closing else self._least_distance
        self._idle = 0 if falling or closing else self._idle + 1
        return self._idle >= IDLE_LIMIT
