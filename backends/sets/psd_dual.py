"""Projection onto a cut of the psd cone, by semismooth Newton-CG on the multipliers of its rows.

Qi and Sun, "A quadratically convergent Newton method for computing the nearest correlation matrix" (2006).
With multipliers `y`, the matrix is the positive part of `target + combine(y)`. The values of inequality rows
are drawn toward an estimate by a weak spring, which makes the dual smooth; the estimate is then moved to
the answer until it rests (the proximal point method).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.semismooth import SemismoothNewton, Trial
from backends.sets.base import ProjectionFailed
from backends.sets.eigen import compose, decompose, decomposing
from backends.sets.psd_rows import PsdRows

_MAX_STEPS = 200
_SHORTEST = 1e-15  # a step that must be shorter than this moves nothing
_DIRECT_WORK = 1.5e8  # multiplications up to which forming the Hessian beats conjugate gradients
_STALLED_TOLERANCE = 1e-9  # accepted when rounding, or a set with no interior, stops the progress


class _Trial:
    """The matrix that some multipliers give."""

    def __init__(self, rows: PsdRows, target: Array, multipliers: Array) -> None:
        self.multipliers = multipliers
        self.values, self.vectors = decompose(rows.restricted(target + rows.combine(multipliers)))
        if rows.basis is not None:
            self.vectors = rows.basis @ self.vectors
        positive = np.maximum(self.values, 0.0)
        self.matrix = compose(self.vectors, positive)
        self.measured = rows.measure(self.matrix)
        self.energy = 0.5 * float(positive @ positive)
        self.spread = largest(self.values)
        self.size = max(float(self.matrix.diagonal().max()), rows.scale)


class _Curvature:
    """The derivative of the measured rows by the multipliers, from the smaller side of the spectrum."""

    def __init__(self, rows: PsdRows, trial: _Trial) -> None:
        self.rows, self.vectors = rows, trial.vectors
        positive = trial.values > 0
        # The complement subtracts from the identity, and so loses the tiny curvatures of a far target.
        self.complement = (
            rows.basis is None and 2 * positive.sum() > rows.order and trial.spread < 1e4 * trial.values[-1]
        )
        side = ~positive if self.complement else positive
        self.side = np.ascontiguousarray(trial.vectors[:, side])
        self.weights = np.full((len(side), side.sum()), 0.5)
        self.weights[~side] = trial.values[side] / (trial.values[side] - trial.values[~side, None])

    def times(self, direction: Array) -> Array:
        rows, weights = self.rows, self.rows.on_diagonal
        if weights is None:
            combined = rows.combine(direction)
            half = self.vectors @ (self.weights * (self.vectors.T @ (combined @ self.side)))
            change = 2 * half @ self.side.T
            return rows.measure(combined - change if self.complement else change)
        combined = direction @ weights
        half = self.vectors @ (self.weights * (self.vectors.T @ (combined[:, None] * self.side)))
        change = 2 * np.einsum("ij,ij->i", half, self.side)
        return weights @ (combined - change if self.complement else change)

    def diagonal(self) -> Array:
        """Exact for rows on one diagonal entry, and a fair estimate for the rest."""
        squares = 2 * (self.vectors**2 @ self.weights) @ (self.side**2).T
        estimate = self.rows.matrix.power(2) @ squares.ravel()
        return np.maximum(1 - estimate if self.complement else estimate, 0.0)

    def whole(self) -> Array:
        rows, order = self.rows, self.rows.order
        turned = rows.matrix.reshape((rows.count * order, order)) @ self.side
        factor = self.vectors.T @ turned.reshape(rows.count, *self.side.shape) * np.sqrt(2 * self.weights)
        factor = factor.reshape(rows.count, self.weights.size)
        hessian = factor @ factor.T
        return (rows.matrix @ rows.matrix.T).toarray() - hessian if self.complement else hessian

    def solve(self, extra: Array, right: Array, forcing: float) -> Array:
        """Solves the system with `extra` added to the diagonal, to a relative residual of `forcing`."""
        count = self.rows.count
        if count * (count + 2 * self.rows.order) * max(self.side.size, count) > _DIRECT_WORK:
            return _conjugate_gradients(
                lambda v: self.times(v) + extra * v, self.diagonal() + extra, right, forcing
            )
        hessian = self.whole()
        noise = 8 * count * EPS * (1.0 if self.complement else hessian.diagonal())
        with decomposing(hessian):
            return np.linalg.solve(hessian + np.diag(extra + noise), right)


def _conjugate_gradients(
    times: Callable[[Array], Array], diagonal: Array, right: Array, forcing: float
) -> Array:
    from scipy.sparse.linalg import LinearOperator, cg

    shape, length = (len(right), len(right)), np.linalg.norm(right)
    scaling = 1 / np.maximum(diagonal, 1e-8 * diagonal.max())
    system = LinearOperator(shape, times, dtype=float)
    inverse = LinearOperator(shape, lambda residual: scaling * residual, dtype=float)
    # An unfinished solve still gives a direction of descent.
    return length * cg(system, right / length, rtol=forcing, maxiter=500, M=inverse)[0]


class DualNewton(SemismoothNewton[_Trial]):
    """One projection of a symmetric `target`, from a guess of the multipliers."""

    damping_range = 1e-8, 1e4
    most_growth = 1e12

    def __init__(self, rows: PsdRows, target: Array, multipliers: Array, near: Array | None = None) -> None:
        """`near` is a matrix thought to be near the answer."""
        self.rows, self.target = rows, target
        self._best = trial = _Trial(rows, target, multipliers)
        self.slackness = 0.2  # of the spring; a slack one rests sooner, but makes each Newton solve harder
        self.rest = np.clip(trial.measured if near is None else rows.measure(near), rows.lower, rows.upper)
        self._least_error, self._idle, self._is_stuck = np.inf, 0, False
        self._tolerance = self._acceptable = 0.0

    def _settled(self, trial: _Trial, rest: Array) -> Array:
        """The values that the rows are asked to take."""
        return np.clip(rest - self.slackness * trial.multipliers, self.rows.lower, self.rows.upper)

    def _gradient(self, trial: _Trial) -> Array:
        return trial.measured - self._settled(trial, self.rest)

    def _rise(self, old: _Trial, new: _Trial) -> float:
        """The change in the dual objective, which is minimised."""
        before, after = self._settled(old, self.rest), self._settled(new, self.rest)
        stretch = (after - before) @ (0.5 * (after + before) - self.rest + self.slackness * new.multipliers)
        return (
            new.energy - old.energy - before @ (new.multipliers - old.multipliers) - stretch / self.slackness
        )

    def error(self, state: _Trial) -> float:
        """The rows' violation, and how far their multipliers are from complementary; 0 to end the run."""
        rows = self.rows
        error = largest(state.measured - np.clip(state.measured - state.multipliers, rows.lower, rows.upper))
        self._idle = 0 if error < 0.5 * self._least_error else self._idle + 1
        if error < self._least_error:
            self._best, self._least_error = state, error
            noise = 4 * EPS * max(state.spread, largest(self.target))
            self._tolerance = max(self._accuracy * state.size, noise)
            self._acceptable = max(_STALLED_TOLERANCE * state.size, 100 * noise, self._tolerance)
        enough = self._acceptable if self._idle >= 4 else self._tolerance
        return 0.0 if self._least_error <= enough or self._is_stuck else error

    def line(self, state: _Trial, error: float, best: float) -> tuple[float, Trial[_Trial]]:
        rows = self.rows
        if self._idle and self.steps % 4 == 3:
            rows.refute(state.multipliers)
        for _ in range(_MAX_STEPS):
            gradient, settled = self._gradient(state), self._settled(state, self.rest)
            if not largest(gradient) < 0.2 * largest(self.rest - settled):
                break
            self.rest, self.slackness = settled, min(3 * self.slackness, 1e3)
        steepest = largest(gradient) or error
        extra = np.where((settled > rows.lower) & (settled < rows.upper), self.slackness, 0.0)
        extra += self.damping * steepest / max(state.spread, state.size)
        forcing = min(0.03, max(steepest / max(state.size, steepest), 0.1 * self._tolerance / steepest))
        direction = _Curvature(rows, state).solve(extra, -gradient, forcing)
        slope = -float(gradient @ direction)
        noise = 8 * EPS * state.spread * (np.maximum(state.values, 0.0).sum() + state.size)

        def trial(step: float) -> tuple[float, bool, _Trial]:
            if not (slope > 0 and step > _SHORTEST):
                self._is_stuck = True
                return 0.0, True, state
            new = _Trial(rows, self.target, state.multipliers + step * direction)
            found = -float(self._gradient(new) @ direction)
            # Near the answer the objective's change drowns in rounding, and the slopes tell it instead.
            fall = -self._rise(state, new) if step * slope > 100 * noise else step * (slope + found) / 2
            return found, found >= 0 or fall >= 1e-4 * step * slope, new

        return slope, trial

    def solve(self, accuracy: float) -> tuple[Array, Array]:
        """The projection and its multipliers, with the rows met to `accuracy` relative to the matrix."""
        self._accuracy = accuracy
        last, _ = self.iterate(self._best, 0.0, _MAX_STEPS)
        if self._least_error > self._tolerance:
            self.rows.refute(last.multipliers)
        if self._least_error > self._acceptable:
            raise ProjectionFailed("the linear conditions leave almost no room among semidefinite matrices")
        return self._best.matrix, self._best.multipliers
