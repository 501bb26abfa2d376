"""Runs SGP or PGMM on a smooth function plus a penalty, until the duality gap is within the tolerance."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.newton.solver import CALL
from backends.objective import Position
from backends.projections.rules import ExactProjector
from backends.proximal.gap import Gap
from backends.proximal.nuclear import NuclearNewton
from backends.proximal.penalty import Penalty
from backends.proximal.smooth import Smooth
from backends.proximal.support import SupportNewton
from backends.sets.box import Box
from backends.steps import diagonal_curvature, diagonal_metric, first_step
from backends.stopping.divergence import UNATTAINED
from backends.stopping.schedule import RESCUE
from backends.stopping.status import CONVERGED, Termination
from backends.workspace import Method, Step, Workspace

_FIRST_SET = 40  # entries or groups that the first working set adds; later ones double the support
_NEAR = 0.8  # of the force that would move an entry; one under more is likely to join the support
_PROGRESS = 0.1  # of the whole problem's gap, to which a working set is solved
_BETWEEN_GAPS, _MOST_BETWEEN = 4, 20  # iterations
_FIRST_SHARE = 2.0  # times a Newton step's cost, which the method spends before the first one
_UNEVEN = 4.0  # a spread of the Hessian's diagonal from which scaling pays
_PATIENCE, _NEWTON_PATIENCE = 2000, 25  # iterations, and Newton steps, that may pass before the gap halves
_EXACT = 1e-12  # of the value; a gap that small and still unproved will stay so
_SHORTENINGS = 40
_FALLEN = 1e-7  # of its first height above the floor
_ON_FLOOR = "the smooth part has fallen to its floor"
_IDLE = "the duality gap no longer falls"


class Penalized(NamedTuple):
    """An iterate, with the value of the smooth part and the penalty together."""

    point: Array
    value: float

    @staticmethod
    def at(position: Position, penalty: Penalty) -> Penalized:
        return Penalized(position.point, position.value + penalty.value(position.point))


Run: TypeAlias = Generator[Penalized, None, Termination]


def descend_to_gap(work: Workspace, position: Position, method: Method) -> Run:
    """On working sets for as long as they are small, and then on the whole problem."""
    smooth, penalty = _parts(work)
    floor, least, idle, is_solved = smooth.floor(), math.inf, 0, False
    while smooth.separates and not (penalty.blocks or work.is_unaided) and idle < 3:
        gap = Gap(smooth, penalty, position, floor)
        estimate, allowed = gap.estimate, _allowed(work, gap.value, smooth.constant)
        work.meter.residual = estimate / (abs(gap.value) or 1.0)
        entries, is_complete = _working_set(penalty, position)
        # With nothing left to add, a run that ended on its own tolerance has solved the whole problem.
        if estimate <= allowed and (is_solved and is_complete or gap.proved() <= allowed):
            return Termination(CONVERGED, position)
        if not 0 < entries.size <= smooth.size / 2:
            break
        least, idle = min(least, estimate), (idle + 1) * (is_complete and estimate > least / 2)
        target = 0.0 if is_complete else _PROGRESS * estimate
        end = yield from _on_entries(work, position, method, entries, floor, target)
        position, is_solved = end.position, is_complete
        if end.status != CONVERGED and (end.runaway is not None or is_complete):
            return end
    return (yield from _Descent(work, method, floor, smooth.constant).run(position))


def _parts(work: Workspace) -> tuple[Smooth, Penalty]:
    assert isinstance(work.objective, Smooth) and work.penalty is not None
    return work.objective, work.penalty


def _allowed(work: Workspace, value: float, constant: float) -> float:
    """A little less than the certificate allows."""
    return 0.9 * work.settings.tol * min(abs(value), abs(value + constant))


def _working_set(penalty: Penalty, position: Position) -> tuple[Array, bool]:
    """The support and the entries that are nearest to joining it; and whether it has all that want to."""
    point, units = position.point, penalty.units
    pressures = penalty.pressures(point, -position.gradient)
    kept = np.zeros(pressures.size, bool)
    kept[units[(point != penalty.rest) | penalty.unpenalized]] = True
    near, support = np.flatnonzero(~kept & (pressures > _NEAR)), int(np.count_nonzero(kept))
    wanting = int(np.count_nonzero(pressures[near] > 1))
    first = math.ceil(_FIRST_SET * math.sqrt(kept.size / point.size))
    room = min(max(support, first), 2 * wanting + support // 8)
    kept[near if near.size <= room else near[np.argpartition(-pressures[near], room)[:room]]] = True
    return np.flatnonzero(kept[units]), wanting <= room


def _on_entries(
    work: Workspace, position: Position, method: Method, entries: Array, floor: float, target: float
) -> Run:
    smooth, penalty = _parts(work)
    point = position.point
    part, its_penalty = smooth.restricted(entries, point), penalty.restricted(entries)
    start, box = part.at(point[entries]), Box(its_penalty.lower, its_penalty.upper)
    shift = position.value - start.value
    held = penalty.value(point) - its_penalty.value(start.point)
    inner = Workspace(part, box, ExactProjector(box), work.settings, work.meter, start.point, its_penalty)
    run = _Descent(inner, method, floor - shift, smooth.constant, shift + held, target).run(start)

    def whole(values: Array) -> Array:
        spread = point.copy()
        spread[entries] = values
        smooth.evaluations, part.evaluations = smooth.evaluations + part.evaluations, 0
        smooth.gradients, part.gradients = smooth.gradients + part.gradients, 0
        return spread

    while True:
        try:
            reached = next(run)
        except StopIteration as end:
            return end.value._replace(position=smooth.at(whole(end.value.position.point)))  # type: ignore[no-any-return]
        yield Penalized(whole(reached.point), reached.value + shift + held)


class _Descent:
    """The method's steps, with Newton's on the support whenever those have cost as much as one of them.

    `shift` turns its values into the whole problem's. A `target` is a rougher gap that will do, unproved.
    """

    def __init__(
        self,
        work: Workspace,
        method: Method,
        floor: float,
        constant: float,
        shift: float = 0.0,
        target: float = 0.0,
    ) -> None:
        self._work, self._method, (self._smooth, self._penalty) = work, method, _parts(work)
        self._floor, self._constant, self._shift, self._target = floor, constant, shift, target
        self._newton: NuclearNewton | SupportNewton = (
            NuclearNewton if self._penalty.blocks else SupportNewton
        )(self._smooth, self._penalty)
        self._iteration_cost = self._smooth.step_cost + 30 * self._smooth.size + 10 * CALL
        self._least_gap, self._idle, self._idle_newton = math.inf, 0, 0
        self._first_gap, self._taken = 0.0, 0
        self._share, self._since_newton = _FIRST_SHARE, 0
        self._pace = 0.0  # what an iteration has lately gained

    def run(self, position: Position) -> Run:
        self._choose_scaling(position)
        self._signs, height = self._signs_at(position), position.value - self._floor
        steps, count = self._method(self._work, position), _BETWEEN_GAPS
        while self._idle <= _PATIENCE and self._idle_newton <= _NEWTON_PATIENCE:
            position, is_stuck = yield from self._iterations(steps, position, count)
            if self._is_on_floor(position, height):
                return Termination("stalled", position, _ON_FLOOR, position.point)
            is_near, cost = self._is_near(gap := self._gap(position)), self._newton_cost(position)
            is_due = cost < math.inf and (is_stuck or self._since_newton >= self._newton_wait(cost))
            if not (is_near or is_due or is_stuck):
                count = self._wait(gap) if self._penalty.blocks else _BETWEEN_GAPS
                continue
            if (settled := self._settled(position)) is not position:
                is_stuck = is_stuck and not self._penalty.blocks  # its subspace may have lacked a direction
                self._work.meter.mark("check")
                yield self._valued(position := settled)
            # A cheap step is also the finishing touch that makes the point exact.
            if is_due or (is_near and not self._target and cost <= _BETWEEN_GAPS):
                position = yield from self._newton_steps(settled, cost)
                is_stuck = is_stuck and position is settled
            gap = gap if position is gap.position else self._gap(position)
            if self._is_near(gap) and (ending := self._ending(gap)):
                return ending
            if is_stuck:
                break
            steps, count = (
                self._method(self._work, position := self._smooth.at(position.point)),
                _BETWEEN_GAPS,
            )
        if self._is_near(self._gap(position)):  # the certificate has other tests
            return Termination(CONVERGED, position)
        return Termination("stalled", position, _IDLE)

    def _iterations(
        self, steps: Iterator[Step], position: Position, count: int
    ) -> Generator[Penalized, None, tuple[Position, bool]]:
        """Where they end, and whether the method could go no further."""
        self._idle, self._taken = self._idle + count, self._taken + count
        for _ in range(count):
            self._penalty.step_from(position.point)
            if (step := next(steps, None)) is None:
                return position, True
            self._since_newton, self._pace = self._since_newton + 1, max(step.gain, self._pace / 2)
            yield self._valued(position := self._work.meter.took(step))
        return position, False

    def _ending(self, gap: Gap) -> Termination | None:
        """Of a point whose estimated gap is small enough."""
        if self._target or gap.proved() <= self._allowed(gap):
            return Termination(CONVERGED, gap.position)
        if gap.is_adrift:
            return Termination("stalled", gap.position, UNATTAINED, gap.position.point)
        self._share = 0.0  # a proof may need a point that is exact to rounding
        return Termination(CONVERGED, gap.position) if gap.estimate <= _EXACT * abs(gap.value) else None

    def _signs_at(self, position: Position) -> Array:
        return np.sign(position.point - self._penalty.middle)

    def _valued(self, position: Position) -> Penalized:
        return Penalized.at(position, self._penalty)

    def _is_on_floor(self, position: Position, height: float) -> bool:
        """There a norm has its kink, and a loss such as the logistic one its asymptote."""
        if self._smooth.quadratic or height == math.inf:
            return False
        return position.value - self._floor < _FALLEN * max(height, self._penalty.value(position.point))

    def _gap(self, position: Position) -> Gap:
        return Gap(self._smooth, self._penalty, position, self._floor)

    def _allowed(self, gap: Gap) -> float:
        return _allowed(self._work, gap.value + self._shift, self._constant)

    def _wait(self, gap: Gap) -> int:
        """A block's gap takes a decomposition, so it waits half the iterations that its pace would need."""
        estimate, wanted = gap.estimate, max(self._allowed(gap), self._target)
        self._first_gap = self._first_gap or estimate
        if not 0 < wanted < estimate < self._first_gap < math.inf:
            return _BETWEEN_GAPS
        needed = (
            (self._taken - _BETWEEN_GAPS) * math.log(estimate / wanted) / math.log(self._first_gap / estimate)
        )
        return int(min(max(needed / 2, 2), self._taken, _MOST_BETWEEN))

    def _is_near(self, gap: Gap) -> bool:
        estimate = gap.estimate
        self._work.meter.residual = estimate / (abs(gap.value + self._shift) or 1.0)
        if estimate < self._least_gap / 2:
            self._least_gap, self._idle, self._idle_newton = estimate, 0, 0
        return estimate <= max(self._allowed(gap), self._target)

    def _choose_scaling(self, position: Position) -> None:
        work = self._work
        if work.settings.scaling == "auto":
            curvature = self._penalty.evened(diagonal_curvature(position))
            is_uneven = curvature.max() > _UNEVEN * np.min(curvature, where=curvature > 0, initial=np.inf)
            scaling = "diagonal" if is_uneven or self._smooth.barrier else "none"
            self._work = replace(work, settings=replace(work.settings, scaling=scaling))

    def _newton_cost(self, position: Position) -> float:
        """In iterations; infinite where there are to be no such steps."""
        polish = self._work.settings.polish
        if not (self._work.meter.iterations >= RESCUE if polish is None else polish):
            return math.inf
        if isinstance(self._newton, NuclearNewton):
            return self._newton.cost() / self._iteration_cost
        signs = self._signs_at(position)
        count, changes = int(np.count_nonzero(signs)), int(np.count_nonzero(signs != self._signs))
        self._signs = signs
        return self._newton.cost(count, changes) / self._iteration_cost if count else math.inf

    def _newton_wait(self, cost: float) -> float:
        """In iterations. A block's step is dear, but far cheaper than the solver that follows a stall."""
        is_stalling = self._penalty.blocks and self._idle >= _PATIENCE / 4
        return min(self._share * cost, _PATIENCE / 4 if is_stalling else math.inf)

    def _newton_steps(self, position: Position, cost: float) -> Generator[Penalized, None, Position]:
        """One for a quadratic. Otherwise more, for as long as they converge fast."""
        is_exact = self._smooth.quadratic and self._penalty.groups is None
        first = value = self._valued(position).value
        slight = max(self._work.settings.tol**2, EPS) * abs(value) + self._target / 100
        last_gain = math.inf
        while (reached := self._newton.step(position)) is not None:
            self._idle_newton += 1
            self._work.meter.mark("newton")
            yield (after := self._valued(position := reached))
            gain, value = value - after.value, after.value
            if is_exact or not slight < gain < last_gain / 4:
                break
            last_gain = gain
        if first - value >= self._pace * cost / 2:
            self._share = 0.5
        else:
            self._share = min(2 * max(self._share, 0.5), 8.0)
            if isinstance(self._newton, SupportNewton):
                self._newton.failed()
        self._signs, self._since_newton = self._signs_at(position), 0
        return position

    def _settled(self, position: Position) -> Position:
        """After a whole prox step. Points between such steps have no exact zeros."""
        work, penalty, point = self._work, self._penalty, position.point
        if work.is_unaided or point is work.latest_prox or not math.isfinite(largest(position.gradient)):
            return position
        step: float | Array = work.step or first_step(work, position)
        if work.settings.scaling == "diagonal":
            step = 1 / penalty.evened(diagonal_metric(work, position, diagonal_curvature(position)))
        before = penalty.value(point)
        for _ in range(_SHORTENINGS):
            end = work.prox(point - step * position.gradient, step)
            trial = position.step(self._smooth.direction(end - point), 1.0, end)
            if (
                -math.inf
                < trial.change + penalty.value(end) - before
                <= trial.change_noise + 4 * EPS * before
            ):
                return trial
            step = step / 4
        return position
