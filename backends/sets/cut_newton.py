"""Projection onto an easy set cut by a few rows, by semismooth Newton steps on the rows' multipliers.

For multipliers `y`, the best point is the easy set's projection of `target - rows.T @ y / metric`. A positive
multiplier holds its row at the upper limit, and a negative one at the lower.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.semismooth import SemismoothNewton, Trial, signed_step
from backends.sets.base import ConvexSet, EmptySet, Face, ProjectionFailed

ACCURACY = 1e-13
_GROWTH = 4.0


@dataclass(frozen=True, eq=False)
class Cuts:
    """`lower <= rows @ x <= upper` within `base`; each row's greatest entry is near 1."""

    base: ConvexSet
    rows: Array
    lower: Array
    upper: Array

    @cached_property
    def magnitudes(self) -> Array:
        return np.abs(self.rows)

    def limits(self, signs: Array) -> Array:
        """The limit of each row that a multiplier of this sign belongs to; 0 for none."""
        return np.where(signs > 0, self.upper, np.where(signs < 0, self.lower, 0.0))

    def allowed(self, multipliers: Array) -> Array:
        return np.where(np.isfinite(self.limits(multipliers)), multipliers, 0.0)

    def refutes(self, multipliers: Array, point: Array) -> bool:
        """Whether this combination of the rows is beyond its limit on the whole of the easy set."""
        multipliers = self.allowed(multipliers)
        slope, terms = multipliers @ self.rows, np.abs(multipliers) @ self.magnitudes
        slope[np.abs(slope) <= 1e-11 * terms] = 0.0
        limits = self.limits(multipliers)
        margin = slope @ point - self.base.linear_gap(slope, point) - multipliers @ limits
        return bool(margin > 1e-10 * (terms @ np.abs(point) + np.abs(multipliers) @ np.abs(limits)))


def responses(face: Face, pushes: Array) -> Array:
    """Each row of `pushes`, projected onto the face."""
    return np.array([face.tangent(push) for push in pushes]).reshape(pushes.shape)


@dataclass(frozen=True, eq=False)
class _State:
    multipliers: Array
    shifted: Array  # the target, moved by the multipliers
    nearest: Array
    values: Array
    signs: Array  # of the limit that each row is held at, or breaks
    excess: Array

    @cached_property
    def size(self) -> float:
        return largest(self.nearest) or largest(self.shifted) or 1.0


class CutProjection(SemismoothNewton[_State]):
    """One projection. After `run`, `multipliers` holds the rows' multipliers."""

    damping_range = 1e-60, 1.0
    relief, most_growth = 10.0, 1e6

    def __init__(self, cuts: Cuts, target: Array, metric: Array | None, refute: bool = False) -> None:
        self.cuts, self.target, self.metric, self.refute = cuts, target, metric, refute
        self.pushes = cuts.rows if metric is None else cuts.rows / metric
        self.multipliers = np.zeros(len(cuts.rows))
        self._zoom = 1.0  # by how much the last iteration drew its target in

    def _state(self, multipliers: Array, shifted: Array) -> _State:
        cuts = self.cuts
        nearest = cuts.base.project(shifted, self.metric)
        values = cuts.rows @ nearest
        broken = (values > cuts.upper).astype(float) - (values < cuts.lower)
        signs = np.where(multipliers != 0, np.sign(multipliers), broken)
        signs[cuts.lower == cuts.upper] = 1.0
        return _State(
            multipliers, shifted, nearest, values, signs, (values - cuts.limits(signs)) * (signs != 0)
        )

    def run(self, anchor: Array | None = None, guess: Array | None = None) -> Array:
        """`anchor` is a point of the set, and `guess` the multipliers for a target at distance 1 from it."""
        state = self._state(self.multipliers, self.target)
        if not state.excess.any():
            return state.nearest
        if anchor is None:
            return self._finish(state)
        distance = largest(self.target - anchor)
        if guess is not None and guess.any():
            warm = self._state(distance * guess, self.target - distance * guess @ self.pushes)
            if largest(warm.excess) < largest(state.excess):
                with suppress(ProjectionFailed):
                    return self._finish(warm, 12)
        far = distance / (largest(anchor) or np.inf)
        if 100 < far < np.inf:
            with suppress(ProjectionFailed):
                return self._finish(self._approach(anchor, far))
        return self._finish(state)

    def _approach(self, anchor: Array, far: float) -> _State:
        """A start for a far target, where Newton's method alone would crawl from vertex to vertex.

        It follows targets that move out from the anchor; the multipliers are piecewise linear along the way.
        """
        levels = int(np.log(far) / np.log(_GROWTH))
        ray = self.target - anchor
        share, earlier, last = _GROWTH**-levels, np.zeros(len(self.pushes)), np.zeros(len(self.pushes))
        for level in range(levels + 1):
            guess = last + _GROWTH * (last - earlier)
            guess[(guess * last <= 0) & (self.cuts.lower != self.cuts.upper)] = 0.0
            state = self._state(guess, anchor + share * ray - guess @ self.pushes)
            if level < levels:
                earlier, last = last, self._iterate(state, None, 1e-4).multipliers / self._zoom
            share *= _GROWTH
        return state

    def _finish(self, state: _State, limit: int | None = None) -> Array:
        state = self._iterate(state, limit, 4 * EPS)
        self.multipliers = state.multipliers / self._zoom
        return state.nearest

    def _iterate(self, state: _State, limit: int | None, tolerance: float) -> _State:
        self.damping, self.steps, self._zoom = 1e-7, 0, 1.0
        self._least_excess = self._last_error = np.inf
        state, is_solved = self.iterate(state, tolerance, limit or 100 + 5 * len(self.pushes), ACCURACY)
        if not is_solved:
            raise ProjectionFailed("Newton's method for the rows' multipliers did not converge")
        return state

    @cached_property
    def _stiffest(self) -> Array:
        stiffest = np.einsum("ij,ij->i", self.cuts.rows, self.pushes)
        return np.where(stiffest == 0, 1.0, stiffest)

    def error(self, state: _State) -> float:
        terms = self.cuts.magnitudes @ np.abs(state.nearest) + np.abs(self.cuts.limits(state.signs))
        return largest(state.excess / (terms + 0.1 * state.size))

    def line(self, state: _State, error: float, best: float) -> tuple[float, Trial[_State]]:
        size, distance = state.size, largest(state.shifted - state.nearest)
        if distance > 30 * size and self._last_error / 2 < error <= 4 * EPS * distance / size:
            # A far target holds too few digits. One nearer on the same ray has the same projection.
            factor = max(size / distance, 1e-4)
            shifted = state.nearest + factor * (state.shifted - state.nearest)
            state, self._least_excess = self._state(factor * state.multipliers, shifted), np.inf
            self._zoom *= factor
        self._least_excess, self._last_error = min(self._least_excess, largest(state.excess)), error
        change = self._direction(state)
        if self.refute and self.steps > 1 and self.cuts.refutes(change, state.nearest):
            raise EmptySet("the rows cannot be met within the other constraints")
        move, limits = change @ self.pushes, self.cuts.limits(state.signs)

        def trial(step: float) -> tuple[float, bool, _State]:
            found = self._state(state.multipliers + step * change, state.shifted - step * move)
            return change @ (found.values - limits), largest(found.excess) < 0.7 * self._least_excess, found

        return float(change @ state.excess), trial

    def _curvature(self, state: _State, working: Array) -> Array:
        """How the working rows' values fall as their multipliers grow."""
        base, metric, rows = self.cuts.base, self.metric, self.cuts.rows[working]
        slope = (state.nearest - state.shifted) * (1.0 if metric is None else metric)
        face, pushes = base.face(state.nearest, slope, metric), self.pushes[working]
        if face is not None and face.bending is not None:  # a ball bends alike in every direction
            metric = (1.0 if metric is None else metric) + face.bending(np.ones(base.size))
            face, pushes = base.face(state.nearest, slope, metric), rows / metric
        moves = pushes if face is None else responses(face, pushes)
        # Written as a Gram matrix, so that rounding cannot make it indefinite.
        return (moves if metric is None else moves * metric) @ moves.T

    def _direction(self, state: _State) -> Array:
        working, change = np.flatnonzero(state.signs), np.zeros(len(state.signs))
        matrix = self._curvature(state, working)
        matrix[np.diag_indices_from(matrix)] += (
            self.damping * self._stiffest[working] + 1e-13 * matrix.diagonal()
        )
        signs = state.signs * (self.cuts.lower != self.cuts.upper)
        change[working] = signed_step(
            matrix, state.excess[working], state.multipliers[working], signs[working]
        )
        return change
