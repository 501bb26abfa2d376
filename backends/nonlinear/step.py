"""The Newton step: it minimises the Lagrangian's quadratic model plus the penalty of the linearised rows.

The bounds are met by a primal-dual active-set (semismooth Newton) iteration. With large weights this is the
step of stabilised SQP (Wright), which needs no independence of the rows.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array, largest
from backends.deadline import check_deadline
from backends.nonlinear.kkt import KKTSystem, Solve
from backends.nonlinear.program import Evaluation, LagrangianHessian, NonlinearProgram, Penalty, Scaling

STIFF = 1e8  # a scaled penalty that stands for a constraint, and leaves the Hessian half of its digits
LEAST_DAMPING = 1e-13

_FREE_ROUNDS, _ROUNDS = 8, 30  # after the first of these the active set only grows, so it cannot cycle
_GROWTH = 8.0  # of the damping, while the matrix is not positive definite


@dataclass(frozen=True, eq=False)
class NewtonStep:
    vector: Array
    multipliers: Array
    damping: float  # the scaled multiple of the identity that was added to the Hessian
    gain: float  # the fall of the model
    settled: bool  # it minimises the model within the bounds
    weights: Array  # of the active rows, and zero for the others
    free: Array
    solve: Solve


class QuadraticModel:
    def __init__(
        self,
        program: NonlinearProgram,
        at: Evaluation,
        hessian: LagrangianHessian,
        penalty: Penalty,
        scaling: Scaling,
    ) -> None:
        self.at, self.hessian, self.penalty = at, hessian, penalty
        self.below, self.above = program.lower - at.point, program.upper - at.point
        self.metric = scaling.objective / scaling.units**2 / at.point.size
        self.slope = at.gradient + penalty.multipliers(at.rows) @ at.jacobian
        self._near = 1e-10 * scaling.units

    def gain(self, vector: Array) -> float:
        at, penalty = self.at, self.penalty
        change = at.gradient @ vector + vector @ self.hessian.times(vector) / 2
        return penalty.value(at.rows) - penalty.value(at.rows + at.jacobian @ vector) - float(change)

    def minimized(
        self, damping: float, guess: Array | None = None, faces: int = _ROUNDS
    ) -> NewtonStep | None:
        """`guess` holds multipliers that show the active set. `None` if no damping makes the model convex."""
        at, penalty, below, above = self.at, self.penalty, self.below, self.above
        slope, active = self.slope, penalty.curved(at.rows)
        if guess is not None:
            slope, active = (
                at.gradient + guess @ at.jacobian,
                (guess > penalty.least) & (guess < penalty.most),
            )
        fixed = below == above
        low, high = fixed | (below >= -self._near) & (slope > 0), (above <= self._near) & (slope < 0)
        outside = np.where(active, 0.0, penalty.multipliers(at.rows) if guess is None else guess)
        best = None
        for count in range(faces):
            check_deadline()
            step = self._on_face(low, high, active, outside, damping)
            if step is None:
                return best
            vector, damping, rows = step.vector, step.damping, at.rows + at.jacobian @ step.vector
            slope = self._slope(vector, step.multipliers, damping)
            keeps, curved = count >= _FREE_ROUNDS, penalty.curved(rows)
            wanted = (
                fixed | np.where(low, slope >= 0, vector < below),
                np.where(high, slope <= 0, vector > above),
                curved,
            )
            sets = low, high, active
            settled = all(map(np.array_equal, wanted, sets))
            inside = np.minimum(np.maximum(vector, below), above)
            multipliers = penalty.multipliers(rows)
            step = NewtonStep(
                inside, multipliers, damping, self.gain(inside), settled, step.weights, step.free, step.solve
            )
            if settled and (step.gain >= 0 or best is None or guess is not None):
                return step
            if best is None:  # its projected arc descends, wherever its end lies
                best = NewtonStep(vector, *list(vars(step).values())[1:])
            elif step.gain > max(best.gain, 0.0):
                best = step
            low, high, active = (new | old if keeps else new for new, old in zip(wanted, sets, strict=True))
            outside = np.where(active, 0.0, multipliers)
            if all(map(np.array_equal, (low, high, active), sets)):
                break
        return best

    def _slope(self, vector: Array, multipliers: Array, damping: float) -> Array:
        curvature = self.hessian.times(vector) + damping * self.metric * vector
        return self.at.gradient + curvature + multipliers @ self.at.jacobian

    def _on_face(
        self, low: Array, high: Array, active: Array, outside: Array, damping: float
    ) -> NewtonStep | None:
        at, penalty, free = self.at, self.penalty, ~(low | high)
        weights = penalty.weights * active
        system = KKTSystem(self.hessian, at.jacobian, weights, free)
        while (solve := system.factored(damping * self.metric)) is None:
            check_deadline()
            damping = max(_GROWTH * damping, 1e-9) if damping > 1e-5 else max(100 * damping, 1e-11)
            if damping > 1e30:
                return None
        vector = np.where(low, self.below, np.where(high, self.above, 0.0))
        multipliers = np.where(active, penalty.centre + weights * (at.rows + at.jacobian @ vector), outside)
        for _ in range(2):  # the second pass refines the first
            move = solve(-self._slope(vector, multipliers, damping))
            vector, multipliers = vector + move, multipliers + weights * (at.jacobian @ move)
        if not np.isfinite(largest(vector)):
            return None
        return NewtonStep(vector, multipliers, damping, 0.0, False, weights, free, solve)


def fitted_multipliers(program: NonlinearProgram, at: Evaluation, scaling: Scaling, guess: Array) -> Array:
    """Those of the nearest linearised feasible point to a short gradient step: a fit that keeps the signs."""
    damping = 1e4
    penalty = program.penalty(guess, scaling.weights(STIFF * damping), on_all=True)
    flat = LagrangianHessian(0 * at.hessian(0 * guess).matrix)
    tight = np.where(at.rows >= -1e-6 * scaling.rows, np.maximum(guess, 1e-300), 0.0)
    step = QuadraticModel(program, at, flat, penalty, scaling).minimized(
        damping, np.where(program.equal, guess, tight)
    )
    return guess if step is None else step.multipliers
