"""Within bounds: SGP in the metric of the whole Hessian on a subproblem, and Newton on the KKT system."""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from backends.arrays import Array, largest
from backends.nonlinear.program import Evaluation, NonlinearProgram, Penalty, Scaling, is_finite, rounding
from backends.nonlinear.step import LEAST_DAMPING, STIFF, NewtonStep, QuadraticModel, fitted_multipliers

_MOST_STEPS = 200  # on one subproblem
_ARMIJO, _FIRST_DAMPING = 1e-4, 1e-4
_CORRECTIONS = 4
_INEXACT = 1e-2  # a subproblem is solved once it can gain only this share of what the next update does
_CONTRACTION = 0.9  # Newton's steps shrink faster than this near any minimum, even one as flat as t^8
_LOCAL = 0.3  # a longer step, in units of the unknowns, is left to the subproblems
_BESIDE = 0.1  # a start this near to a minimum asks for that one
_SADDLE = 1e3  # with more damping a step is short because the inertia is wrong, not because the end is near
_FINISHING_STEPS, _FINISHING_FACES = 80, 5


class NewtonSubproblems:
    """The Hessian takes the multipliers of the last linearised step (primal-dual).

    Those of the penalty itself carry the rows' second-order error times the weights.
    """

    def __init__(self, program: NonlinearProgram) -> None:
        self._program, self._damping, self._radius = program, _FIRST_DAMPING, 1.0
        self.projections, self.patience = 0, math.inf

    def descend(
        self, at: Evaluation, penalty: Penalty, scaling: Scaling, tol: float
    ) -> Generator[tuple[Evaluation, int], None, bool]:
        """Yields each iterate with its backtracks, and returns whether the last one solves the subproblem."""
        program, multipliers = self._program, penalty.centre
        if not multipliers.any():  # a fresh start
            self._damping, self._radius = _FIRST_DAMPING, 1.0
        for count in range(_MOST_STEPS):
            scaling = scaling._replace(units=np.maximum(scaling.units, program.sizes(at.point)))
            model = QuadraticModel(program, at, at.hessian(multipliers), penalty, scaling)
            self.projections += 1
            if (step := model.minimized(self._damping)) is None:
                return True
            length, noise = largest(step.vector / scaling.units), rounding(at, step.multipliers)
            update = float(penalty.weights @ penalty.residuals(at.rows) ** 2)
            if step.settled and count and length <= 0.1 and step.gain <= _INEXACT * update:
                return True
            if (found := self._searched(model, step, length, noise)) is None:
                self._damping = min(step.damping, 1.0)
                return True
            at, share, backtracks = found
            self._adapt(model, step, share, length)
            multipliers = multipliers + max(share, 0.1) * (step.multipliers - multipliers)
            yield at, backtracks
            if step.settled and (step.gain <= noise or length <= tol and step.damping <= 1e-6):
                return True
        return False

    def _adapt(self, model: QuadraticModel, step: NewtonStep, share: float, length: float) -> None:
        """After a step that was cut, the damping is the curvature that would have given that length."""
        self._radius = max(self._radius, 2 * share * length) if share * length >= self._radius else 1.0
        if share == 1:
            self._damping = max(step.damping / 10, LEAST_DAMPING)
            return
        slope = step.vector @ (model.at.gradient + step.multipliers @ model.at.jacobian)
        curvature = abs(float(slope)) / float(model.metric @ step.vector**2)
        self._damping = max(step.damping, curvature * min(1 / share - 1, 100.0) / 2)

    def _searched(
        self, model: QuadraticModel, step: NewtonStep, length: float, noise: float
    ) -> tuple[Evaluation, float, int] | None:
        """Armijo's rule on the projected arc. Second-order corrections follow the rows' curvature."""
        program, at, penalty = self._program, model.at, model.penalty
        level = at.value + penalty.value(at.rows)
        share, backtracks = min(1.0, self._radius / length) if length else 0.0, 0
        while share * length > (1e-16 if backtracks else 0.0):
            point = program.project(at.point + share * step.vector)
            move = point - at.point
            wanted = level - _ARMIJO * max(min(-float(model.slope @ move), share * abs(step.gain)), 0) + noise
            linear, previous = at.rows + at.jacobian @ move, math.inf
            for _ in range(_CORRECTIONS + 1):
                trial = program.functions.at(point)
                value = trial.value + penalty.value(trial.rows) if is_finite(trial) else math.inf
                if value <= wanted and trial.singularities <= at.singularities:
                    return trial, share, backtracks
                if not wanted < value < previous:
                    break
                correction = step.solve(-(step.weights * (trial.rows - linear)) @ at.jacobian)
                if not 0 < model.metric @ correction**2 <= model.metric @ move**2:
                    break
                point, previous = program.project(point + correction), level + (value - level) / 2
            # A step onto the edge of a domain stops just short of it.
            share *= 0.99 if share == 1 and not wanted < value < math.inf else 0.5 if share > 1e-3 else 0.1
            backtracks += 1
        return None


def finished(
    program: NonlinearProgram, at: Evaluation, multipliers: Array | None, scaling: Scaling, tol: float
) -> Evaluation | None:
    """The KKT point that full Newton steps reach, if they contract. A start has no multipliers."""
    reach = _BESIDE if multipliers is None else _LOCAL
    if multipliers is None or program.in_region.any():
        multipliers = fitted_multipliers(
            program, at, scaling, 0 * at.rows if multipliers is None else multipliers
        )
    longest, lapses, least = reach, 0, scaling.objective
    for _ in range(_FINISHING_STEPS):
        # Rows are sized afresh, as the gradient of a degenerate one fades on the way.
        scaling = program.scaling(at, scaling.units)
        scaling = scaling._replace(objective=max(scaling.objective, least))
        force = largest(multipliers * scaling.rows) / scaling.objective
        penalty = program.penalty(multipliers, scaling.weights(STIFF * max(force, 1.0)), on_all=True)
        model = QuadraticModel(program, at, at.hessian(multipliers), penalty, scaling)
        step = model.minimized(LEAST_DAMPING, multipliers, _FINISHING_FACES)
        if step is None or step.damping > _SADDLE:
            return None
        length = largest(step.vector / scaling.units)
        excess = largest(program.excess(at.rows) / scaling.rows)
        worth = abs(step.vector @ at.gradient) + np.abs(step.multipliers) @ program.excess(at.rows)
        is_spent = excess <= 1e-13 and worth <= rounding(at, step.multipliers)
        if length > longest:
            lapses += 1
            if is_spent or length > reach or lapses > 2:
                if is_spent or (length <= tol and excess <= 1e-11):
                    return at
                break
        trial = program.functions.at(np.clip(at.point + step.vector, program.lower, program.upper))
        if not is_finite(trial) or trial.singularities > at.singularities:
            return None
        at, multipliers, longest = trial, step.multipliers, _CONTRACTION * length
        if length <= 1e-4 * tol:
            if excess <= tol:
                return at
            break
    limit = _with_zeros(program, at, tol * scaling.units) if length <= tol else None
    # Steps also come to rest where a broken row has no slope.
    return limit if limit and largest(program.excess(limit.rows) / scaling.rows) <= tol else None


def _with_zeros(program: NonlinearProgram, at: Evaluation, errors: Array) -> Evaluation | None:
    """At a cusp the steps only shrink some entries. `None` if their limit is any less feasible."""
    fading = (np.abs(at.point) <= errors) & (at.point != 0)
    if not fading.any():
        return None
    limit = program.functions.at(np.clip(at.point * ~fading, program.lower, program.upper))
    is_usable = is_finite(limit) and limit.singularities <= at.singularities
    return limit if is_usable and np.all(program.excess(limit.rows) <= program.excess(at.rows)) else None
