"""Weak duality: the lower bound that a dual point proves, whoever found it.

With `d = gradient(w) - dual @ matrix`, every feasible value is at least `value(z)` less
`(z - w) @ hessian @ (z - w) / 2 + dual @ (image(z) - limits) + d @ (z - corner)`, where `corner` minimises
`d @ z` over the bounds. An entry of `d` that no bound balances must vanish to within the rounding of its
own terms. The bound is then exact for data that differ by that share (Oettli and Prager).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.conic.scaling import rescaled
from backends.deadline import check_deadline
from backends.direct.dual_cones import entry_sizes, into_dual_cones, over_cones, tangent_moves
from backends.direct.equilibration import column_units
from backends.direct.normal_equations import dense_if_narrow, solve_normal
from backends.direct.program import ConicProgram
from backends.sets.base import EmptySet
from backends.sets.pieces import ratio

ROUNDED = 512 * EPS  # what a stable linear solve leaves of a residual, relative to its terms
_ZERO = 32 * EPS  # a multiplier worth this share of the largest is a rounding error
_CLEAR = 1e-2  # of its terms, an entry of `d` whose sign no correction is likely to change
_ROUNDS = 6  # of corrections; each finds more multipliers that must be zero


@dataclass(frozen=True, eq=False)
class Bound:
    lower: float  # minus infinity if the dual point proves nothing
    rounding: float  # the part of the distance to `lower` that allows for rounding
    owed: float  # about how much of its value the point owes to the rows that it breaks
    dual: Array
    stationarity: float  # the largest entry of `d` that no bound balances, relative to its terms
    complementarity: float  # the gap, relative to the terms of the Lagrangian


def lower_bound(program: ConicProgram, point: Array, dual: Array, wanted: float = np.inf) -> Bound:
    """The best bound from the dual point and its corrections, which end once the gap is under `wanted`."""
    with np.errstate(all="ignore"):
        trial = _DualPoint(program, point, point, into_dual_cones(program, dual))
        best = bound = trial.bound()
        value = program.value(point)
        pinned = np.zeros(program.size, dtype=bool)
        for done in range(_ROUNDS):
            # Beside a far bound, a residual of the wrong sign costs more than removing it does.
            costly = trial.unbalanced | (
                ~trial.rounded & (trial.reduced * trial.room > (wanted or np.inf) / 10)
            )
            if value - best.lower - 2 * best.rounding < wanted or (done and not costly.any()):
                break
            check_deadline()
            if done > 1 and not np.any(costly & ~pinned) and not 0 < bound.stationarity < 1e-3:
                break  # the same equations again, and they have no solution
            pinned |= costly
            try:
                trial = trial.corrected(pinned)
            except np.linalg.LinAlgError:
                break
            bound = trial.bound()
            if (bound.lower, -bound.stationarity) > (best.lower, -best.stationarity):
                best = bound
    return best


class ProvedEmpty(EmptySet):
    """Weighted by a Farkas ray whose largest entry is 1, the rows miss limits of `size` by `margin`."""

    def __init__(self, margin: float, size: float) -> None:
        super().__init__(margin, size)
        self.margin, self.size = margin, size


def check_farkas_ray(program: ConicProgram, ray: Array) -> None:
    """Raises `ProvedEmpty` if it passes: with no objective, a bound above zero leaves room for no point."""
    nothing = np.zeros(program.size)
    bare = replace(program, cost=nothing, hessian=None, constant=0.0)
    near = np.clip(nothing, program.lower, program.upper)
    bound = lower_bound(bare, near, ray / (largest(ray) or 1.0), wanted=0.0)
    if bound.lower > 0:
        raise ProvedEmpty(bound.lower, bound.rounding / (4 * EPS))


class _DualPoint:
    def __init__(self, program: ConicProgram, point: Array, centre: Array, dual: Array) -> None:
        pull = program.pulled_back(dual)
        if program.hessian is not None:  # an unknown with a curvature of its own minimises the Lagrangian
            best = np.clip((pull - program.cost) / program.separable, program.lower, program.upper)
            centre = np.where(program.separable > 0, best, centre)
        self.program, self.point, self.centre, self.dual = program, point, centre, dual
        self.reduced = program.gradient(centre) - pull
        self.sizes = entry_sizes(program, dual)
        self.terms = np.abs(program.cost) + program.pulled_back(self.sizes, magnitudes=True)
        if program.magnitudes is not None:
            self.terms += program.magnitudes @ np.abs(centre)
        rows, limits = dual[: program.rows], np.zeros(len(dual))
        limits[: program.rows] = np.where(
            rows > 0, program.row_lower, np.where(rows < 0, program.row_upper, 0.0)
        )
        self.slack = program.image(point) - limits
        self.size = float(
            self.terms @ np.abs(point) + np.abs(dual) @ (np.abs(limits) + np.abs(program.offset))
        )
        self.room = point - np.where(self.reduced > 0, program.lower, program.upper)
        self.rounded = np.abs(self.reduced) <= ROUNDED * self.terms
        self.unbalanced = ~self.rounded & np.isinf(self.room)

    def bound(self) -> Bound:
        program, point = self.program, self.point
        charged = ~self.rounded & ~self.unbalanced
        gap = float(self.dual @ self.slack + self.reduced[charged] @ self.room[charged])
        if program.hessian is not None:
            gap += float((point - self.centre) @ (program.hessian @ (point - self.centre))) / 2
        products = self.dual * self.slack
        of_cones = [np.add.reduceat(products[block.span], block.heads) for block in program.blocks]
        owed = -float(np.minimum(np.concatenate([products[: program.rows], *of_cones]), 0.0).sum())
        rounding = 4 * EPS * (self.size + abs(program.constant))
        rounding += 2 * float(np.abs(self.reduced * point)[self.rounded].sum())
        lower = program.value(point) - gap - rounding
        return Bound(
            -np.inf if self.unbalanced.any() or not np.isfinite(lower) else lower,
            rounding,
            owed,
            self.dual,
            largest(ratio(np.abs(self.reduced), self.terms)[self.unbalanced]),
            abs(gap) / self.size if self.size else 0.0,
        )

    def corrected(self, pinned: Array) -> _DualPoint:
        """The least change, weighed by each multiplier's size, that zeroes the `pinned` entries of `d`."""
        from scipy import sparse

        program, dual = self.program, self.dual
        units = np.maximum(column_units(program), np.abs(self.point))
        spans, sizes = program.terms(units), self.sizes.copy()
        worth = over_cones(program, sizes * spans)  # in units of the objective
        mean, typical = (
            worth.sum() / max(np.count_nonzero(worth), 1),
            max(largest(worth), largest(self.terms * units)),
        )
        equations = np.flatnonzero(program.row_lower == program.row_upper)
        worth[equations] = np.maximum(worth[equations], mean or typical)
        sizes[equations] = ratio(worth, spans)[equations]
        weights, matrix = ratio(sizes, np.sqrt(worth)), program.matrix
        tangents = tangent_moves(program, dual, sizes) if program.blocks else None
        rows = rescaled(matrix, weights, np.ones(program.size))
        # A bound with a clear multiplier, or a curvature of its own, takes up a small change unaided.
        clear = ~pinned & (np.abs(self.reduced) > _CLEAR * self.terms)
        used = np.flatnonzero(~clear & (program.separable == 0) & (program.lower < program.upper))
        rows = dense_if_narrow(rows[:, used] if len(used) < program.size else rows)
        rows = rows if tangents is None else tangents @ rows
        free = ~pinned & ~self.rounded
        stiffness = sparse.diags_array(np.where(free, np.abs(self.reduced) / units, 0.0)[used], format="csr")
        coupled = program.hessian is not None and bool(np.diff(program.hessian.indptr)[used].any())
        if coupled:
            stiffness = stiffness + program.hessian[used][:, used]  # type: ignore[index]
        step = np.zeros(program.size)
        step[used] = solve_normal(stiffness, rows, np.where(free, 0.0, self.reduced)[used])
        change = rows @ step[used]
        moved = into_dual_cones(program, dual + weights * (change if tangents is None else change @ tangents))
        # What is left of a multiplier that must be zero would be all of its column's terms.
        left = over_cones(program, np.abs(moved) * spans)
        moved[left <= np.maximum(1e-6 * over_cones(program, np.abs(dual) * spans), _ZERO * typical)] = 0.0
        centre = self.centre
        if coupled:
            centre = centre - step
            centre[np.abs(centre) * (program.magnitudes @ units) <= _ZERO * typical] = 0.0
        return _DualPoint(program, self.point, centre, moved)
