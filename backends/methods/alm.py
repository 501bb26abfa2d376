"""ALM: the safeguarded augmented Lagrangian (Birgin and Martínez, Practical Augmented Lagrangian Methods).

Each round minimises the objective plus a `Penalty` over the set, moves the multipliers, and raises the
penalty unless the residuals have fallen enough. Only the `Penalty` knows what kind of row it is on.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.nonlinear.newton import finished
from backends.nonlinear.program import Evaluation, NonlinearProgram, Penalty, Scaling, is_finite, steepness
from backends.nonlinear.sizing import resized
from backends.nonlinear.step import STIFF
from backends.settings import Settings

_PROGRESS, _GROWTH = 0.25, 10.0  # the fall of the residuals that spares a round this growth of the penalty
_MOST_PENALTY, _MOST_MULTIPLIER = 1e12, 1e12  # both scaled
_ROUNDS, _RESCALED_ROUNDS = 60, 12
_PATIENCE = 100  # unknowns times the restarts that may lead back to the same violation
_RESTARTS = 7  # from beside a stationary point of the violation
# For an objective and rows of unit slope. It is weak, so that the objective has a say in which part of the
# set is reached; a round that strays is run again with a firmer one.
_FIRST_PENALTY = 0.1
_NEARLY_FEASIBLE = 0.1
_NUDGE = 0.03  # in units of the unknowns
_STALE, _REVIEW = 100.0, 10  # the excess of a weight that ends a round, and the steps between looks at it
_NEGLIGIBLE, _RESTORING_STEPS = 1e-30, 30  # the objective's weight while feasibility is restored
_FAR = 1e15  # in units of the start


class Subproblems(Protocol):
    patience: float  # the steps on one subproblem after which another way is likely to be quicker

    @property
    def projections(self) -> int: ...

    def descend(
        self, at: Evaluation, penalty: Penalty, scaling: Scaling, tol: float
    ) -> Generator[tuple[Evaluation, int], None, bool]: ...


class Iterate(NamedTuple):
    at: Evaluation
    violation: float  # of the scaled rows
    kind: str = "method"  # as in `Progress`
    backtracks: int = 0


class Ending(NamedTuple):
    """`reason` is "converged", "infeasible", "diverged", "slow" or "stalled"."""

    reason: str
    at: Evaluation


def alm(
    program: NonlinearProgram, subproblems: Subproblems, at: Evaluation, settings: Settings, firmness: float
) -> Generator[Iterate, None, Ending]:
    """`firmness` is a factor on the first penalty."""
    # Residuals add up along a chain of equations, whose normal matrix's condition is their number squared.
    chained = max(np.count_nonzero(program.equal & ~program.in_region) / 10, 1.0) ** 2
    penalty = min(_FIRST_PENALTY * firmness * chained, _MOST_PENALTY / 100)
    random, start = np.random.default_rng(settings.seed), at
    scaling = program.scaling(at, program.least_units(at.point))
    if np.any((at.rows == 0) & (steepness(at.jacobian, scaling.units) == 0)):
        # At the tip of a cone or a cusp a row shows no direction, and nothing tells its size.
        at = start = _scattered(program, at, at.point, _NUDGE * scaling.units, random) or at
    least, nearest, returns, may_restore = math.inf, at, 0, True
    for attempt in range(_RESTARTS + 1):
        if attempt:
            yield Iterate(at, largest(program.excess(at.rows) / scaling.rows), "restart")
            # The objective may drag an infeasible point to where the rows have no slope: a time of zero.
            at = (yield from _restored(program, subproblems, at, settings.tol)) or at
        ending = yield from _run(program, subproblems, at, settings, penalty)
        # A penalty may fail for its scaling alone, so the rows get a turn without the objective.
        is_due = ending.reason == "infeasible" and may_restore
        if is_due and (found := (yield from _restored(program, subproblems, ending.at, settings.tol))):
            may_restore = False
            ending = yield from _run(program, subproblems, found, settings, penalty * _GROWTH)
        if ending.reason != "infeasible":
            return ending
        violation = float(np.linalg.norm(program.excess(ending.at.rows) / scaling.rows))
        returns += attempt > 1 and math.isclose(violation, least, rel_tol=0.1)
        if violation < least:
            least, nearest = violation, ending.at
        if returns * at.point.size > _PATIENCE:
            break
        penalty = min(penalty * (_GROWTH if attempt else _GROWTH**3), _MOST_PENALTY / 100)
        if attempt == 0:  # the objective may have led it astray, or the start be of the wrong size
            at = program.functions.at(resized(program, start.point))
            continue
        # The next restart leaves a saddle of the violation, and later ones its valley.
        centre = nearest.point if attempt % 2 else start.point
        spread = np.maximum(program.sizes(centre), scaling.units) * min(_NUDGE * 5.0 ** (attempt - 1), 3.0)
        if (found := _scattered(program, start, centre, spread, random)) is None:
            break
        at = found
    return Ending("infeasible", nearest)


def _scattered(
    program: NonlinearProgram, start: Evaluation, centre: Array, spread: Array, random: np.random.Generator
) -> Evaluation | None:
    """A random point about the centre, as well within the domains as the start."""
    for _ in range(20):
        at = program.functions.at(program.project(centre + spread * random.standard_normal(centre.size)))
        if is_finite(at) and at.singularities <= start.singularities:
            return at
        spread = spread / 2
    return None


def _rounds(
    program: NonlinearProgram, subproblems: Subproblems, at: Evaluation, settings: Settings, penalty: float
) -> Generator[Iterate, None, Ending]:
    least_units, tol = program.least_units(at.point), settings.tol
    scaling = first = program.scaling(at, least_units)
    multipliers, stuck = np.zeros(at.rows.size), 0

    def violation(of: Evaluation) -> float:
        return largest(program.excess(of.rows) / scaling.rows)

    def finish(guess: Array | None) -> Evaluation | None:
        if not program.takes_newton_steps or settings.polish is False:
            return None
        found = finished(program, at, guess, scaling, tol)
        return found and program.functions.at(program.project(found.point))

    if violation(at) <= _NEARLY_FEASIBLE and (found := finish(None)):
        yield Iterate(found, violation(found), "newton")
        return Ending("converged", found)
    previous = math.inf
    for count in range(_ROUNDS):
        terms, before = program.penalty(multipliers, scaling.weights(penalty)), at
        descent = subproblems.descend(at, terms, scaling, max(min(1e-3, previous / 100), tol / 100))
        solved, allowed, steps = None, max(3 * violation(at), 1.0), 0
        while solved is None:
            try:
                at, backtracks = next(descent)
            except StopIteration as end:
                solved = end.value
                break
            yield Iterate(at, violation(at), backtracks=backtracks)
            # Rows are sized here too, so that a long way to a far answer is not taken for straying.
            if violation(at) > allowed and at.value < before.value:
                here = program.scaling(at, least_units)
                if largest(program.excess(at.rows) / here.rows) > 0.1:
                    break
            if largest(at.point / first.units) > _FAR:
                return Ending("infeasible", at)
            if (steps := steps + 1) > subproblems.patience:
                return Ending("slow", at)
            # Weights from a start of the wrong size can be so stiff that the steps creep along the rows.
            if steps % _REVIEW == 0 and count < _RESCALED_ROUNDS:
                here = program.scaling(at, least_units)
                curved = terms.curved(at.rows)
                if np.any(curved & (terms.weights > _STALE * here.weights(penalty))):
                    solved = False
        if solved is None and penalty < _MOST_PENALTY:  # the penalty is too weak to hold the objective
            at, penalty = before, penalty * _GROWTH
            continue
        residuals = terms.residuals(at.rows)
        residual, limit = (
            largest(residuals / scaling.rows),
            _MOST_MULTIPLIER * scaling.objective / scaling.rows,
        )
        multipliers = np.clip(terms.multipliers(at.rows), -limit, limit)
        if found := finish(multipliers):
            yield Iterate(found, violation(found), "newton")
            return Ending("converged", found)
        worth = float(np.abs(multipliers) @ np.abs(residuals))
        if (
            solved
            and residual <= tol / 1e3
            and worth <= tol / 100 * max(abs(at.value), tol * scaling.objective)
        ):
            return Ending("converged", at)
        stuck = stuck + 1 if violation(at) > max(0.9 * violation(before), tol) else 0
        if stuck >= 3 and penalty >= 1e6 or penalty >= _MOST_PENALTY and residual > 0.9 * previous:
            break
        if residual > _PROGRESS * previous:
            penalty = min(penalty * _GROWTH, _MOST_PENALTY)
        if count < _RESCALED_ROUNDS:
            scaling = _rescaled(scaling, program.scaling(at, least_units))
        previous = largest(residuals / scaling.rows)
    return Ending("infeasible" if violation(at) > tol else "stalled", at)


def _restored(
    program: NonlinearProgram, subproblems: Subproblems, at: Evaluation, tol: float
) -> Generator[Iterate, None, Evaluation | None]:
    """A feasible point near this one, by minimising the violation alone; `None` if that finds none."""
    scaling = program.scaling(at, program.least_units(at.point))
    scaling = scaling._replace(objective=scaling.objective / _NEGLIGIBLE)
    terms = program.penalty(np.zeros(at.rows.size), scaling.weights(STIFF))
    violation = largest(program.excess(at.rows) / scaling.rows)
    for reached, backtracks in islice(subproblems.descend(at, terms, scaling, EPS), _RESTORING_STEPS):
        at, violation = reached, largest(program.excess(reached.rows) / scaling.rows)
        yield Iterate(at, violation, backtracks=backtracks)
        if violation <= tol / 1e3:
            break
    return at if violation <= tol / 1e3 else None


def _holds_far_out(program: NonlinearProgram, at: Evaluation) -> bool:
    """Out there any violation is small in the scaled rows, so each row is measured on its own terms."""
    sizes = program.sizes(at.point)
    return bool(np.all(program.excess(at.rows) <= 1e-3 * steepness(at.jacobian, sizes)))


def _run(
    program: NonlinearProgram, subproblems: Subproblems, at: Evaluation, settings: Settings, penalty: float
) -> Generator[Iterate, None, Ending]:
    """An objective that has fallen a long way says something of the model only if the rows can follow."""
    units = program.scaling(at, program.least_units(at.point)).units
    reason, end = ending = yield from _rounds(program, subproblems, at, settings, penalty)
    distance = largest(end.point / units) if end.value < at.value else 0.0
    if reason == "converged":
        if distance <= _FAR**0.8 or _holds_far_out(program, end):
            return ending
    elif reason == "slow" or distance <= _FAR**0.4:
        return ending
    found = yield from _restored(program, subproblems, end, settings.tol)
    if found:  # an unknown that had to shrink, or was zero, shows its unit only now
        found = yield from _restored(program, subproblems, found, settings.tol)
    if found and _holds_far_out(program, found) and largest(found.point) > largest(end.point) / _GROWTH:
        return Ending("diverged", found)
    return Ending("infeasible", end)


def _rescaled(old: Scaling, new: Scaling) -> Scaling:
    """A slope may vanish at one point, so no size falls by more than the penalty can make up for."""
    rows: Array = np.maximum(new.rows, old.rows / _GROWTH)
    return Scaling(new.units, max(new.objective, old.objective / 3), rows)
