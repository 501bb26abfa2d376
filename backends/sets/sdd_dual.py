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
from backends.semismooth import SemismoothNewton, Trial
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


class RowNewton(SemismoothNewton[_Trial]):
    """One projection, from a guess of the multipliers."""

    damping_range = 1e-8, 1e-2
    most_growth = 2.0

    def __init__(self, problem: Magnitudes, multipliers: Array) -> None:
        self.problem = problem
        self.give = None if problem.weights is None else 1 / problem.weights
        self.trial = self._try(multipliers)
        self._before: _Trial | None = None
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

    def error(self, state: _Trial) -> float:
        """0 once every row's condition holds to rounding; infinite if the steps stop short of that."""
        self._errors = np.where(state.multipliers > 0, state.slack, np.minimum(state.slack, 0.0))
        self._hessian = self._curvature(state.pushed == state.entries)
        # The rounding in each slack: that of its entries, and of the pushes on those that move.
        noise = EPS * (
            np.abs(state.entries.diagonal()) + np.abs(state.slack) + self._hessian @ state.multipliers
        )
        error, before = largest(self._errors), self._before
        has_settled = before is not None and largest(state.slack - before.slack) <= 16 * largest(noise)
        if (np.abs(self._errors) <= 16 * noise).all() or (has_settled and error <= 1e3 * largest(noise)):
            return 0.0
        return np.inf if state is before else error

    def _curvature(self, inside: Array) -> Array:
        return row_hessian(inside if self.give is None else inside * self.give)

    def line(self, state: _Trial, error: float, best: float) -> tuple[float, Trial[_Trial]]:
        """Mere backtracking would keep stopping short of a sharp bend, and never learn its curvature."""
        self._before, hessian = state, self._hessian
        if self._stirred is not None:
            hessian = self._curvature((state.pushed == state.entries) | self._stirred)
        direction = self._direction(hessian, self._errors)
        first = abs(float(state.slack @ direction)) or 1.0

        def trial(step: float) -> tuple[float, bool, _Trial]:
            new = self._try(np.maximum(state.multipliers + step * direction, 0.0))
            move = new.multipliers - state.multipliers
            slope, found = float(state.slack @ move), -float(new.slack @ (direction * (new.multipliers > 0)))
            if not (slope < 0 and (new.slack @ move <= 0 or self._bend(state, new) <= -0.99 * slope)):
                return -3 * first, False, self.trial  # the search then tries a quarter of the step
            self.trial = new  # it is enough once the slope has eased, and else too short
            return first, step == 1 or step * found <= -0.8 * slope, new

        return first, trial

    def take(self, step: float) -> None:
        assert self._before
        stirred = None if step > 1e-2 else self.trial.entries != self._before.entries
        self._stirred = stirred if stirred is None or self._stirred is None else stirred | self._stirred

    def solve(self, steps: int) -> bool:
        """Iterates until every row's condition holds to rounding; false if it does not get there."""
        return self.iterate(self.trial, 0.0, steps)[1]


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
