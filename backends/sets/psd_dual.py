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
from backends.deadline import check_deadline
from backends.sets.base import ProjectionFailed
from backends.sets.eigen import compose, decompose, decomposing
from backends.sets.psd_rows import PsdRows

_MAX_STEPS = 200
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


class DualNewton:
    """One projection of a symmetric `target`, from a guess of the multipliers."""

    def __init__(self, rows: PsdRows, target: Array, multipliers: Array, near: Array | None = None) -> None:
        """`near` is a matrix thought to be near the answer."""
        self.rows, self.target = rows, target
        self.trial = trial = _Trial(rows, target, multipliers)
        self.slackness = 0.2  # of the spring; a slack one rests sooner, but makes each Newton solve harder
        self.rest = np.clip(trial.measured if near is None else rows.measure(near), rows.lower, rows.upper)
        self.damping = 1e-2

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

    def _error(self) -> float:
        """The rows' violation, and how far their multipliers are from complementary."""
        trial = self.trial
        settled = np.clip(trial.measured - trial.multipliers, self.rows.lower, self.rows.upper)
        return largest(trial.measured - settled)

    def _step(self, gradient: Array, tolerance: float) -> bool:
        """One damped Newton step; false if no length of it helps."""
        old, rows = self.trial, self.rows
        settled = self._settled(old, self.rest)
        steepest = largest(gradient)
        extra = np.where((settled > rows.lower) & (settled < rows.upper), self.slackness, 0.0)
        extra += self.damping * steepest / max(old.spread, old.size)
        forcing = min(0.03, max(steepest / max(old.size, steepest), 0.1 * tolerance / steepest))
        direction = _Curvature(rows, old).solve(extra, -gradient, forcing)
        slope, length = float(gradient @ direction), 1.0
        noise = 8 * EPS * old.spread * (np.maximum(old.values, 0.0).sum() + old.size)
        for _ in range(30 if slope < 0 else 0):
            new = _Trial(rows, self.target, old.multipliers + length * direction)
            new_slope = float(self._gradient(new) @ direction)
            # Near the answer the objective's change drowns in rounding, and the slopes tell it instead.
            rise = self._rise(old, new) if -length * slope > 100 * noise else length * (slope + new_slope) / 2
            if new_slope <= 0 or rise <= 1e-4 * length * slope:
                self.trial = new
                self.damping = max(self.damping / 4, 1e-8) if length == 1 else min(self.damping / length, 1e4)
                return True
            length *= min(0.5, max(0.1, slope / (slope - new_slope)))
        return False

    def solve(self, accuracy: float) -> tuple[Array, Array]:
        """The projection and its multipliers, with the rows met to `accuracy` relative to the matrix."""
        best, best_error, idle = self.trial, np.inf, 0
        tolerance = acceptable = 0.0
        for step in range(_MAX_STEPS):
            check_deadline()
            trial, error = self.trial, self._error()
            idle = 0 if error < 0.5 * best_error else idle + 1
            if error < best_error:
                best, best_error = trial, error
                noise = 4 * EPS * max(best.spread, largest(self.target))
                tolerance = max(accuracy * best.size, noise)
                acceptable = max(_STALLED_TOLERANCE * best.size, 100 * noise, tolerance)
            if best_error <= tolerance or (best_error <= acceptable and idle >= 4):
                break
            if idle and step % 4 == 3:
                self.rows.refute(trial.multipliers)
            gradient = self._gradient(trial)
            if largest(gradient) <= 0.2 * largest(self.rest - self._settled(trial, self.rest)):
                self.rest = self._settled(trial, self.rest)
                self.slackness = min(3 * self.slackness, 1e3)
            elif not (gradient.any() and self._step(gradient, tolerance)):
                break
        if best_error > tolerance:
            self.rows.refute(self.trial.multipliers)
        if best_error > acceptable:
            raise ProjectionFailed("the linear conditions leave almost no room among semidefinite matrices")
        return best.matrix, best.multipliers
