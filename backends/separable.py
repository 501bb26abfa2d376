"""A separable objective under few rows, by Newton's method on the rows' multipliers.

Given the multipliers, each unknown minimises its own term in closed form, so the dual has an unknown for each
row and the Hessian `A D A'`. Where the costs dwarf the curvature, as in transport with little entropy, that
Hessian is all but zero far from the answer. So the costs are brought in by stages, each starting from a
prediction by the last two.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backends.arrays import EPS, Array, Matrix, largest
from backends.direct.program import Answer, ConicProgram
from backends.semismooth import SemismoothNewton, Trial, signed_step

MOST_ROWS = 3000  # each step factors a dense matrix of this order
_STAGE = 4.0  # the factor on the costs
_ROUGH = 0.1  # the rows' relative error at which a stage ends
_FAR = 0.5  # the error from which Newton's linear model of an exponential is of no use
_MOST_GROUPS = 4  # of disjoint rows, each of which costs a pass over the unknowns
_STEPS = 60  # in a stage; it takes about three


@dataclass(frozen=True, eq=False)
class Separable:
    """A strictly convex function of each unknown. The answer lies in the box, which may be infinite."""

    gradient: Callable[[Array], Array]
    point_with: Callable[[Array], tuple[Array, Array]]  # this gradient; and how fast it moves with that
    lower: Array
    upper: Array


class _State(NamedTuple):
    multipliers: Array  # positive at a row's upper limit
    slopes: Array  # that the multipliers and the costs ask of the separable function
    point: Array
    rates: Array
    signs: Array  # of the limit that each row is held at, or breaks
    values: Array
    excess: Array
    error: float  # the largest excess, relative to its row's terms


def _column_products(columns: Matrix, counts: Array) -> Matrix:
    """Each column's outer product with itself, flat, so that `A D A'` is one product with the diagonal."""
    from scipy.sparse import csc_array

    height, partners = columns.shape[0], np.repeat(counts, counts)
    first = np.repeat(np.arange(columns.nnz), partners)
    second = np.arange(first.size) + np.repeat(
        np.repeat(columns.indptr[:-1], counts) - np.cumsum(partners) + partners, partners
    )
    places = columns.indices[first].astype(np.intp) * height + columns.indices[second]
    parts = columns.data[first] * columns.data[second], places, np.append(0, np.cumsum(counts**2))
    return csc_array(parts, shape=(height**2, counts.size))


class SeparableDual(SemismoothNewton[_State]):
    """Minimises `function` plus the cost of a linear program."""

    damping = 1e-3
    damping_range = 1e-12, 1e3

    def __init__(self, function: Separable, program: ConicProgram) -> None:
        self._function, self._program = function, program
        rows = program.matrix
        by_columns = rows.tocsc()
        counts = np.diff(by_columns.indptr).astype(np.intp)
        is_dense = counts @ counts > program.rows * program.size
        self._rows = rows.toarray() if is_dense else rows
        self._columns = self._rows.T if is_dense else by_columns.T
        self._products = None if is_dense else _column_products(by_columns, counts)
        self._magnitudes, self._is_equation = abs(self._rows), program.row_lower == program.row_upper
        self._squared = self._rows * self._rows
        self._squares = self._squared @ np.ones(program.size)

    def solve(self) -> Answer:
        centre = self._centre()
        slopes = self._function.gradient(centre)
        rates = self._function.point_with(slopes)[1]
        rates = np.where(np.isfinite(slopes) & np.isfinite(rates), rates, 0.0)
        # The equations take up what they can of the gradient, and the stages bring in the rest.
        slopes = np.where(rates > 0, slopes, 0.0)
        pull, fitted = slopes + self._program.cost, np.zeros(self._program.rows)
        if (equations := np.flatnonzero(self._is_equation)).size:
            matrix = self._curvature(rates, equations)
            matrix[np.diag_indices_from(matrix)] = matrix.diagonal() * (1 + 1e-10) + (matrix.diagonal() == 0)
            fitted[equations] = -np.linalg.solve(matrix, (self._rows @ (rates * pull))[equations])
        rest = pull + self._columns @ fitted
        reach = np.linalg.norm(rest * rates) / (np.linalg.norm(centre) or 1.0)
        stages = int(np.clip(np.nan_to_num(np.ceil(np.log(reach / 2) / np.log(_STAGE))), 0, 30))
        earlier = last = np.zeros(self._program.rows)
        for left in range(stages, -1, -1):
            guess = last + _STAGE * (last - earlier) * (left < stages - 1)
            guess[(guess * last <= 0) & ~self._is_equation] = 0.0
            shifted = slopes - rest / _STAGE**left
            tried = (
                self._state(each, shifted - self._columns @ each) for each in (guess, last * _STAGE, last)
            )
            state = min(tried, key=lambda each: np.nan_to_num(each.error, nan=np.inf))
            state, is_solved = self.iterate(state, _ROUGH if left else 8 * EPS, _STEPS, 1e-11)
            earlier, last = last, state.multipliers
            if not is_solved:
                break
        return Answer("solved" if is_solved else "failed", state.point, -(fitted + last), self.steps)

    def _centre(self) -> Array:
        """Inside the box, with equal entries that fit the equations as far as that allows."""
        lower, upper, program = self._function.lower, self._function.upper, self._program
        totals = (self._rows @ np.ones(program.size))[self._is_equation]
        weights = (
            totals / np.maximum((self._magnitudes @ np.ones(program.size))[self._is_equation], 1e-300) ** 2
        )
        level = weights @ program.row_upper[self._is_equation] / (weights @ totals) if totals.any() else 1.0
        margin = np.minimum((upper - lower) / 4, abs(level) or 1.0)
        return np.clip(level, lower + margin, upper - margin)

    def _limits(self, signs: Array) -> Array:
        return np.where(signs > 0, self._program.row_upper, np.where(signs < 0, self._program.row_lower, 0.0))

    def _state(self, multipliers: Array, slopes: Array) -> _State:
        program = self._program
        free, rates = self._function.point_with(slopes)
        point = np.minimum(np.maximum(free, self._function.lower), self._function.upper)
        values = self._rows @ point
        broken = (values > program.row_upper) * 1.0 - (values < program.row_lower)
        signs = np.where(self._is_equation, 1.0, np.where(multipliers != 0, np.sign(multipliers), broken))
        excess = (values - (limits := self._limits(signs))) * (signs != 0)
        error = largest(excess / (self._magnitudes @ np.abs(point) + np.abs(limits) + 1e-300))
        return _State(
            multipliers, slopes, point, np.where(point == free, rates, 0.0), signs, values, excess, error
        )

    def error(self, state: _State) -> float:
        return state.error

    def _curvature(self, rates: Array, working: Array) -> Array:
        if self._products is None:
            scaled = self._rows[working] * np.sqrt(rates)
            return scaled @ scaled.T
        matrix = (self._products @ rates).reshape(self._program.rows, -1)
        return matrix if working.size == len(matrix) else matrix[np.ix_(working, working)]

    @cached_property
    def _groups(self) -> list[Array]:
        """Equations with no unknown in common, such as the row sums of a plan; none if that takes many."""
        rows, taken = self._program.matrix, np.zeros((_MOST_GROUPS, self._program.size), bool)
        colours = np.full(self._program.rows, -1)
        for row in np.flatnonzero(self._is_equation):
            used = rows.indices[rows.indptr[row] : rows.indptr[row + 1]]
            if not (free := np.flatnonzero(~taken[:, used].any(axis=1))).size:
                return []
            colours[row], taken[free[0], used] = free[0], True
        return [colours == colour for colour in range(colours.max() + 1)]

    def _rescaled(self, state: _State) -> _State:
        """Sinkhorn's sweep. The dual's value is blind to a row of tiny mass, so no search on it mends one."""
        program, multipliers, slopes = self._program, state.multipliers, state.slopes
        for group in self._groups:
            free, rates = self._function.point_with(slopes)
            point = np.clip(free, program.lower, program.upper)  # implied bounds would hide an overshoot
            values, curvatures = self._rows @ point, self._squared @ np.where(point == free, rates, 0.0)
            change = values / curvatures * np.log(values / program.row_upper)
            change = np.where(group & np.isfinite(change), change, 0.0)
            multipliers, slopes = multipliers + change, slopes - self._columns @ change
        # The steps are exact for an entropy, and may overshoot for another function.
        found = self._state(multipliers, slopes)
        return found if found.error <= state.error else state

    def line(self, state: _State, error: float, best: float) -> tuple[float, Trial[_State]]:
        if error > _FAR:
            state = self._rescaled(state)
            error = state.error
        working = np.flatnonzero(state.signs)
        matrix = self._curvature(state.rates, working)
        # A row whose unknowns all rest on bounds has no curvature; its excess over a slope stands in.
        pushes = self._magnitudes @ (np.abs(state.slopes) + np.abs(self._program.cost)) / self._squares
        floor = np.abs(state.excess[working]) / np.where(pushes > 0, pushes, 1.0)[working]
        diagonal = matrix.diagonal() * (1 + 1e-13 + self.damping * min(error, 1.0)) + self.damping * floor
        matrix[np.diag_indices_from(matrix)] = diagonal + (diagonal == 0)
        change, signs = np.zeros(state.signs.size), state.signs * ~self._is_equation
        change[working] = signed_step(
            matrix, state.excess[working], state.multipliers[working], signs[working]
        )
        move, limits, slope = self._columns @ change, self._limits(state.signs), float(change @ state.excess)

        def trial(step: float) -> tuple[float, bool, _State]:
            found = self._state(state.multipliers + step * change, state.slopes - step * move)
            fall = float(change @ (found.values - limits))
            if not fall > -1e3 * slope:  # an exponential has overshot, or overflowed
                return -1e3 * slope, found.error <= 1e-11, found
            return fall, fall > -slope and found.error < 0.7 * best, found

        return slope, trial
