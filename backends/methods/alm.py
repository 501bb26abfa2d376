"""ALM: the safeguarded augmented Lagrangian (Birgin and Martínez, Practical Augmented Lagrangian Methods).

Each round minimises the objective plus a `Penalty` over the set, moves the multipliers, and raises the
penalty unless the residuals have fallen enough. Only the `Penalty` knows what kind of row it is on.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import NamedTuple, Protocol

import numpy as np

from backends.arrays import Array, largest
from backends.nonlinear.newton import finished
from backends.nonlinear.program import Evaluation, NonlinearProgram, Penalty, Scaling, is_finite, steepness
from backends.nonlinear.sizing import resized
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
_FAR = 1e15  # in units of the start


class Subproblems(Protocol):
    @property
    def projections(self) -> int: ...

    def descend(
        self, at: Evaluation, penalty: Penalty, scaling: Scaling, tol: float
    ) -> Generator[Evaluation, None, bool]: ...


class Iterate(NamedTuple):
    at: Evaluation
    violation: float  # of the scaled rows
    kind: str = "method"  # as in `Progress`


class Ending(NamedTuple):
    """`reason` is "converged", "infeasible" (the violation is stationary), "diverged" or "stalled"."""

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
    least, nearest, returns = math.inf, at, 0
    for attempt in range(_RESTARTS + 1):
        if attempt:
            yield Iterate(at, largest(program.excess(at.rows) / scaling.rows), "restart")
        ending = yield from _rounds(program, subproblems, at, settings, penalty)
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
        spread = np.maximum(program.sizes(centre), scaling.units) * min(0.03 * 5.0 ** (attempt - 1), 3.0)
        for _ in range(20):
            at = program.functions.at(program.project(centre + spread * random.standard_normal(centre.size)))
            if is_finite(at) and at.singularities <= start.singularities:
                break
            spread = spread / 2
        else:
            break
    return Ending("infeasible", nearest)


def _rounds(
    program: NonlinearProgram, subproblems: Subproblems, at: Evaluation, settings: Settings, penalty: float
) -> Generator[Iterate, None, Ending]:
    least_units, tol = program.least_units(at.point), settings.tol
    scaling = first = program.scaling(at, least_units)
    multipliers, stuck, lowest = np.zeros(at.rows.size), 0, at.value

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
        solved, allowed = None, max(3 * violation(at), 1.0)
        while solved is None:
            try:
                at = next(descent)
            except StopIteration as end:
                solved = end.value
                break
            yield Iterate(at, violation(at))
            # Rows are sized here too, so that a long way to a far answer is not taken for straying.
            if violation(at) > allowed and at.value < before.value:
                here = program.scaling(at, least_units)
                if largest(program.excess(at.rows) / here.rows) > 0.1:
                    break
            if largest(at.point / first.units) > _FAR:
                return _far_out(program, at)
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
    if at.value < lowest and largest(at.point / first.units) > _FAR**0.4:
        return _far_out(program, at)
    return Ending("infeasible" if violation(at) > tol else "stalled", at)


def _far_out(program: NonlinearProgram, at: Evaluation) -> Ending:
    """Out here any violation is small in the scaled rows, so each row is measured on its own terms."""
    is_near = np.all(program.excess(at.rows) <= 1e-3 * steepness(at.jacobian, np.abs(at.point)))
    return Ending("diverged" if is_near else "infeasible", at)


def _rescaled(old: Scaling, new: Scaling) -> Scaling:
    """A slope may vanish at one point, so no size falls by more than the penalty can make up for."""
    rows: Array = np.maximum(new.rows, old.rows / _GROWTH)
    return Scaling(new.units, max(new.objective, old.objective / 3), rows)
