"""The proximal augmented Lagrangian of a sum of terms, minimised by semismooth Newton steps.

Li, Sun and Toh, "An asymptotically superlinearly convergent semismooth Newton augmented Lagrangian method for
linear programming" (2020). A penalty rounds each kink off, and only the terms inside their rounded part enter
Newton's matrix. The proximal term is measured by the data's Gram matrix, so no step depends on units.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.kinks.terms import TermSum
from backends.semismooth import SemismoothNewton, Trial

_GROWTH = 2.5  # of the penalty in each round; a faster one leaves too few terms inside to guide a step
_ROUNDS, _WARM = 45, 3  # and those that a warm start skips
_PROXIMAL = 1e-4  # its first weight, as a share of the curvature with every term inside
_FORCING = 0.1  # the first round's gradient, as a share of its change of multipliers; it halves each round
_STIFF = 3.0  # a row's penalty over that of all the kinks together, which it may have to hold
_STEPS = 300, 6  # in all, and more for each unknown; a program that has an answer takes a fifth of that
_FAR = 1e12  # a point that grows by this factor is running away
_NEAR = 0.2  # a search ends at this share of its first slope


class _State(NamedTuple):
    pushed: Array  # the multipliers before they are clipped
    multipliers: Array
    is_exact: bool = False  # a whole step stayed on one quadratic piece, and so ended at its least


class AugmentedLagrangian(SemismoothNewton[_State]):
    """After `solve`, `point` and `multipliers` hold the answer."""

    damping = 1e-3
    damping_range = 0.0, 1.0

    def __init__(self, terms: TermSum, start: tuple[Array, Array] | None = None) -> None:
        """`start` is the point and the multipliers of a nearby problem."""
        # A soft kink, such as Huber's, may be too narrow to guide a step, so it is rounded off further.
        self.terms, self._is_kink = terms, np.isfinite(terms.high - terms.low)
        self._is_firm = self._is_kink | (terms.softness == 0)
        self._squares = terms.matrix * terms.matrix
        # The kinks set the units; or the rows, if those are most of the data.
        is_kinked = bool(4 * np.count_nonzero(self._is_kink) > np.count_nonzero(self._is_firm))
        self._leading = self._is_kink if is_kinked else self._is_firm
        self._weigh(is_kinked)
        self.point = self._fitted() if start is None else start[0]
        self._image = terms.matrix @ self.point + terms.offset
        self.multipliers = np.where(
            self._is_kink, (terms.low + terms.high) / 2, np.clip(0.0, terms.low, terms.high)
        )
        self._skipped = 0
        if start is not None:
            self.multipliers, self._skipped = self._clipped(start[1]), _WARM

    def _weigh(self, is_kinked: bool) -> None:
        """Each term's share of the penalty, such that all kinks are rounded off over the same distance."""
        terms = self.terms
        widths = np.where(self._is_kink, terms.high - terms.low, 0.0)
        weights = widths**2 if is_kinked else self._leading * 1.0
        for _ in range(2):
            columns = weights @ self._squares
            columns[columns == 0] = columns.max() or 1.0
            lengths = np.sqrt(self._squares @ (1 / columns))
            self._inverse_lengths = np.where(lengths > 0, 1 / lengths, 0.0)
            weights = self._leading * self._inverse_lengths**2
        forces = widths * lengths
        held = (
            np.linalg.norm(forces if is_kinked else np.append(forces, terms.cost / np.sqrt(columns))) or 1.0
        )
        weights = np.where(self._is_kink, forces, _STIFF * held) * self._inverse_lengths**2
        self._weights = np.where(weights > 0, weights, weights.max())
        rows = terms.matrix * np.sqrt(self._leading * self._weights)[:, None]
        self._gram = rows.T @ rows
        diagonal = self._gram.diagonal()
        self._gram += np.diag(np.where(diagonal > 0, 1e-12 * diagonal, held * columns))
        self._whitening = np.linalg.inv(np.linalg.cholesky(self._gram))

    def _fitted(self) -> Array:
        """The least-squares fit of the leading terms, which all but meets the equations."""
        terms = self.terms
        is_equation = np.isinf(terms.low) & np.isinf(terms.high) & self._is_firm
        equations = terms.matrix[is_equation]
        stiff = equations.T * (1e4 * self._weights[is_equation])
        pull = (self._leading * self._weights * terms.offset) @ terms.matrix + stiff @ terms.offset[
            is_equation
        ]
        return -np.linalg.solve(self._gram + stiff @ equations, pull)

    def _spread(self) -> float:
        return float(np.mean(np.abs(self._image * self._inverse_lengths)[self._leading]))

    def solve(self) -> bool:
        """Whether the conditions of optimality hold to rounding. If not, there may be no answer."""
        terms, most = self.terms, _STEPS[0] + _STEPS[1] * self.point.size
        spread = first = self._spread() or largest(terms.offset * self._inverse_lengths) or 1.0
        for done in range(self._skipped, _ROUNDS):
            self._penalty = _GROWTH**done / (2 * spread)
            self._proximal = _PROXIMAL / _GROWTH ** (2 * done)
            penalties = self._penalty * self._weights
            kept = self._is_firm / (1 + penalties * terms.softness)  # of each multiplier
            self._rates = np.where(self._is_firm, kept * penalties, 1 / terms.softness)
            self._slope = terms.cost if terms.hessian is None else terms.cost + terms.hessian @ self.point
            pushed = kept * self.multipliers + self._rates * self._image
            start, self._move = _State(pushed, self._clipped(pushed)), np.zeros(self.point.size)
            state, is_solved = self.iterate(start, _FORCING / 2**done, most - self.steps)
            broken = (state.multipliers - self.multipliers) / penalties * self._inverse_lengths
            self.point, self.multipliers = self.point + self._move, state.multipliers
            if largest(broken[self._is_firm]) <= 1e-13 * spread and self._is_stationary():
                return True
            spread = max(spread, self._spread())
            if not (is_solved and spread < _FAR * first):
                break
            self.damping /= _GROWTH**3
        return False

    def _is_stationary(self) -> bool:
        terms = self.terms
        curved = 0.0 if terms.hessian is None else np.abs(terms.hessian) @ np.abs(self.point)
        sizes = np.abs(terms.cost) + curved + np.abs(self.multipliers) @ np.abs(terms.matrix)
        slope = terms.cost if terms.hessian is None else terms.cost + terms.hessian @ self.point
        return bool(np.all(np.abs(slope + self.multipliers @ terms.matrix) <= 64 * EPS * sizes))

    def _clipped(self, pushed: Array) -> Array:
        return np.minimum(np.maximum(pushed, self.terms.low), self.terms.high)

    def _curvature_times(self, vector: Array) -> Array:
        """Of the proximal term and the quadratic one."""
        product = (self._penalty * self._proximal) * (self._gram @ vector)
        return product if self.terms.hessian is None else product + self.terms.hessian @ vector

    def error(self, state: _State) -> float:
        """Rockafellar's test: the gradient beside the change of multipliers that the round makes."""
        if state.is_exact:
            return 0.0
        self._gradient = (
            self._slope + self._curvature_times(self._move) + state.multipliers @ self.terms.matrix
        )
        whitened, change = (
            self._whitening @ self._gradient,
            (state.multipliers - self.multipliers) * self._is_firm,
        )
        made = float(change @ (change / self._weights)) / change.size
        return min(math.sqrt(float(whitened @ whitened) / whitened.size / max(made, 1e-300)), 1e300)

    def line(self, state: _State, error: float, best: float) -> tuple[float, Trial[_State]]:
        terms, is_inside = self.terms, state.pushed == state.multipliers
        inside = is_inside.nonzero()[0]
        rows = terms.matrix[inside]
        rows *= np.sqrt(self._rates[inside])[:, None]
        matrix = rows.T @ rows
        matrix += self._penalty * (self._proximal + self.damping) * self._gram
        if terms.hessian is not None:
            matrix += terms.hessian
        matrix.ravel()[:: len(matrix) + 1] *= 1 + 4 * EPS * len(matrix)
        direction = np.linalg.solve(matrix, -self._gradient)
        self._direction, self._moved = direction, (moved := terms.matrix @ direction)
        push, curvature = self._rates * moved, float(direction @ self._curvature_times(direction))
        slope = -float(self._gradient @ direction)

        def trial(step: float) -> tuple[float, bool, _State]:
            pushed = state.pushed + step * push
            multipliers = self._clipped(pushed)
            found = slope - step * curvature - float((multipliers - state.multipliers) @ moved)
            is_least = (
                step == 1 and abs(found) <= 1e-3 * slope and np.array_equal(pushed == multipliers, is_inside)
            )
            is_exact = is_least or not slope > 0
            return found, is_exact or abs(found) <= _NEAR * slope, _State(pushed, multipliers, is_exact)

        return slope, trial

    def take(self, step: float) -> None:
        # The arguments are updated and never recomputed, so those at a kink can fall below their rounding.
        self._move += step * self._direction
        self._image += step * self._moved
