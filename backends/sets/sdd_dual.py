"""Projection onto diagonally dominant matrices, by projected Newton steps on the rows' multipliers.

A projection never changes the sign of an entry that is clipped to its bounds, so it is found in magnitudes.
With multipliers `y >= 0`, entry `(i, j)` shrinks by `(y[i] + y[j]) / (2 weight)` and diagonal entry `i`
grows by `y[i] / weight`, each within its bounds. The dual is piecewise quadratic, with the rows' slacks as
its gradient.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.deadline import check_deadline
from backends.sets.base import ProjectionFailed
from backends.sets.eigen import decomposing, diagonal


@dataclass(frozen=True)
class Magnitudes:
    """The target and the bounds: off the diagonal as magnitudes, on it as they are."""

    wanted: Array
    least: Array
    most: Array
    weights: Array | None  # symmetric


@dataclass(frozen=True)
class _Trial:
    multipliers: Array
    pushed: Array  # before clipping
    entries: Array
    slack: Array


def slack_of(magnitudes: Array) -> Array:
    """By how much each diagonal entry exceeds the rest of its row."""
    return 2 * magnitudes.diagonal() - magnitudes.sum(axis=1)


def row_hessian(give: Array) -> Array:
    """How the slacks respond to the multipliers, if each entry yields by `give` to a unit of force."""
    hessian = 0.5 * give
    diagonal(hessian)[:] = hessian.sum(axis=1) + hessian.diagonal()
    return hessian


class RowNewton:
    """One projection, from a guess of the multipliers."""

    def __init__(self, problem: Magnitudes, multipliers: Array) -> None:
        self.problem = problem
        self.give = None if problem.weights is None else 1 / problem.weights
        self.trial = self._try(multipliers)
        self.damping = 1e-2
        # Entries that moved in the last run of very short steps. Counting them all as free stops a zigzag.
        self._stirred: Array | None = None

    def _try(self, multipliers: Array) -> _Trial:
        problem = self.problem
        pushed = np.add.outer(-0.5 * multipliers, -0.5 * multipliers)
        diagonal(pushed)[:] = multipliers
        if self.give is not None:
            pushed *= self.give
        pushed += problem.wanted
        entries = np.maximum(pushed, problem.least)
        np.minimum(entries, problem.most, out=entries)
        return _Trial(multipliers, pushed, entries, slack_of(entries))

    def _bend(self, old: _Trial, new: _Trial) -> float:
        """How far the dual lies above its tangent, summed so that nothing cancels."""
        change = new.entries - old.entries
        weighted = change if self.problem.weights is None else change * self.problem.weights
        return float(np.vdot(weighted, new.pushed - new.entries) + 0.5 * np.vdot(weighted, change))

    def _direction(self, hessian: Array, error: Array) -> Array:
        multipliers, slack = self.trial.multipliers, self.trial.slack
        curvature = diagonal(hessian)
        # Where bounds hold every entry of a row or a group of rows, only damping gives the step a length.
        flat = self.trial.pushed.diagonal() != self.trial.entries.diagonal()
        if flat.any():
            forces = np.abs(self.problem.wanted[flat]) + np.abs(self.trial.entries[flat]) + largest(error)
            reach = (forces if self.give is None else forces / self.give[flat]).max(axis=1)
            curvature[flat] += self.damping * (np.abs(error[flat]) + 1e-3 * largest(error)) / reach
        curvature *= 1 + 8 * EPS * len(slack)
        free = slack < multipliers * curvature
        while True:
            direction = -multipliers
            with decomposing(slack):
                direction[free] = np.linalg.solve(
                    hessian if free.all() else hessian[free][:, free], -slack[free]
                )
            # A multiplier at zero cannot fall, and the others' steps must not count on it.
            blocked = (
                free
                & (multipliers <= -1e-3 * direction)
                & (direction < 0)
                & ((multipliers == 0) | (slack > 0))
            )
            if not blocked.any():
                return direction
            free &= ~blocked

    def _advance(self, direction: Array) -> bool:
        """Takes the full step if it helps, and otherwise seeks the least of the dual along the way.

        Mere backtracking would stop short of a sharp bend again and again, and never learn its curvature.
        """
        old, short, long, length = self.trial, 0.0, 1.0, 1.0
        for _ in range(60):
            new = self._try(np.maximum(old.multipliers + length * direction, 0.0))
            step = new.multipliers - old.multipliers
            slope = float(old.slack @ step)
            final_slope = length * float(new.slack @ (direction * (new.multipliers > 0)))
            helps = slope < 0 and (new.slack @ step <= 0 or self._bend(old, new) <= -0.99 * slope)
            if helps:
                self.trial = new
                if length == 1 or final_slope >= 0.8 * slope:
                    break
            short, long = (length, long) if helps else (short, length)
            length = (short + long) / 2 if short else long / 4
        self.damping = max(self.damping / 4, 1e-8) if length == 1 else min(self.damping * 2, 1e-2)
        stirred = None if length > 1e-2 else self.trial.entries != old.entries
        self._stirred = stirred if stirred is None or self._stirred is None else stirred | self._stirred
        return self.trial is not old

    def solve(self, steps: int) -> bool:
        """Iterates until every row's condition holds to rounding; false if it does not get there."""
        for _ in range(steps):
            check_deadline()
            trial = self.trial
            error = np.where(trial.multipliers > 0, trial.slack, np.minimum(trial.slack, 0.0))
            inside = trial.pushed == trial.entries
            hessian = row_hessian(inside if self.give is None else inside * self.give)
            # The rounding in each slack: that of its entries, and of the pushes on those that move.
            noise = EPS * (
                np.abs(trial.entries.diagonal()) + np.abs(trial.slack) + hessian @ trial.multipliers
            )
            if (np.abs(error) <= 16 * noise).all():
                return True
            if self._stirred is not None:
                inside |= self._stirred
                hessian = row_hessian(inside if self.give is None else inside * self.give)
            if not self._advance(self._direction(hessian, error)):
                return bool(largest(error) <= 1e3 * largest(noise))
            if largest(error) <= 1e3 * largest(noise) and largest(
                self.trial.slack - trial.slack
            ) <= 16 * largest(noise):
                return True
        return False


def from_afar(problem: Magnitudes) -> RowNewton:
    """For a target far beyond the bounds, follows the projection of ever larger multiples of it."""
    length = largest(problem.wanted)
    bounds = np.abs(np.concatenate([problem.least.ravel(), problem.most.ravel()]))
    share = max(float(bounds[bounds > 0].min(initial=length)) / length, EPS) if length else 1.0
    guess = before = np.zeros(len(problem.wanted))
    last = 0.0
    while share < 1:
        newton = RowNewton(replace(problem, wanted=share * problem.wanted), guess)
        newton.solve(100)
        ahead, multipliers = min(10 * share, 1.0), newton.trial.multipliers
        guess = np.maximum(multipliers + (multipliers - before) * ((ahead - share) / (share - last)), 0.0)
        before, last, share = multipliers, share, ahead
    newton = RowNewton(problem, guess)
    if not newton.solve(1000):
        raise ProjectionFailed("Newton's method for diagonal dominance did not converge")
    return newton
