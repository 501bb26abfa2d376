"""Weak duality: the lower bound that a dual point proves, whoever found it.

With `d = gradient(w) - dual @ matrix`, every feasible value is at least `value(z)` less
`(z - w) @ hessian @ (z - w) / 2 + dual @ (image(z) - limits) + d @ (z - corner)`, where `corner` minimises
`d @ z` over the bounds. An entry of `d` that no bound balances must vanish to within the rounding of its own
terms. The bound is then exact for data that differ from the given ones by that share (Oettli and Prager).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.conic.saddle import Saddle
from backends.deadline import check_deadline
from backends.direct.dual_cones import into_dual_cones, over_cones, tangent_moves
from backends.direct.equilibration import column_units
from backends.direct.program import ConicProgram
from backends.sets.pieces import ratio

ROUNDED = 512 * EPS  # what a stable linear solve leaves of a residual, relative to its terms
_ROUNDS = 6  # of corrections; each gains several digits, or finds more multipliers that must be zero


@dataclass(frozen=True, eq=False)
class Bound:
    lower: float  # minus infinity if the dual point proves nothing
    rounding: float  # the part of the distance to `lower` that allows for rounding
    dual: Array
    stationarity: float  # the largest entry of `d` that no bound balances, relative to its terms
    complementarity: float  # the gap, relative to the terms of the objective and of the Lagrangian


def lower_bound(program: ConicProgram, point: Array, dual: Array, wanted: float = np.inf) -> Bound:
    """The best bound from the dual point and its corrections, which end once the gap is under `wanted`."""
    with np.errstate(all="ignore"):
        trial = _Trial(program, point, point, into_dual_cones(program, dual))
        best, value = trial.bound(), program.value(point)
        for _ in range(_ROUNDS):
            if value - best.lower - best.rounding < wanted or not trial.wrong.any():
                break
            check_deadline()
            try:
                trial = trial.corrected()
            except np.linalg.LinAlgError:
                break
            bound = trial.bound()
            if (bound.lower, -bound.stationarity) > (best.lower, -best.stationarity):
                best = bound
    return best


def infeasibility_margin(program: ConicProgram, ray: Array) -> tuple[float, float]:
    """By how much the rows, weighted by a Farkas ray, are proved to miss their limits; and the limits' size."""
    nothing = np.zeros(program.size)
    bare = replace(program, cost=nothing, hessian=None, constant=0.0)
    bound = lower_bound(bare, np.clip(nothing, program.lower, program.upper), ray, wanted=0.0)
    return bound.lower, bound.rounding / (4 * EPS)


def proves_infeasible(program: ConicProgram, ray: Array) -> bool:
    """Farkas's lemma: with no objective, a bound above zero leaves room for no point."""
    return infeasibility_margin(program, ray)[0] > 0


class _Trial:
    def __init__(self, program: ConicProgram, point: Array, centre: Array, dual: Array) -> None:
        self.program, self.point, self.centre, self.dual = program, point, centre, dual
        self.reduced = program.gradient(centre) - program.pulled_back(dual)
        self.terms = np.abs(program.cost) + program.pulled_back(dual, magnitudes=True)
        if program.hessian is not None:
            self.terms += abs(program.hessian) @ np.abs(centre)
        corner = np.where(self.reduced > 0, program.lower, program.upper)
        self.room = np.abs(point - corner)
        self.rounded = np.abs(self.reduced) <= ROUNDED * self.terms
        # Beside a far bound, a residual is the likelier reading.
        is_far = self.room * self.terms > np.abs(self.reduced) * (self.room + np.abs(point))
        self.wrong = ~self.rounded & (
            np.isinf(corner)
            | (is_far & (np.abs(self.reduced) < 1e-4 * self.terms) & (self.room > 1e-4 * np.abs(corner)))
        )
        self.charges = np.where(self.reduced == 0, 0.0, self.reduced * (point - corner))

    def bound(self) -> Bound:
        program, point, dual = self.program, self.point, self.dual
        limits = np.zeros(len(dual))
        rows = dual[: program.rows]
        limits[: program.rows] = np.where(
            rows > 0, program.row_lower, np.where(rows < 0, program.row_upper, 0.0)
        )
        gap = float(dual @ (program.image(point) - limits) + self.charges[~self.rounded].sum())
        if program.hessian is not None:
            gap += float((point - self.centre) @ (program.hessian @ (point - self.centre))) / 2
        size = float(self.terms @ np.abs(point) + np.abs(dual) @ (np.abs(limits) + np.abs(program.offset)))
        rounding = 4 * EPS * (size + abs(program.constant))
        rounding += 2 * float(np.abs(self.reduced * point)[self.rounded].sum())
        unbalanced = ratio(np.abs(self.reduced), self.terms)[np.isinf(self.room)]
        lower = program.value(point) - gap - rounding
        if not np.isfinite(gap):
            gap = float(
                np.abs(dual @ (program.image(point) - limits)) + self.charges[np.isfinite(self.room)].sum()
            )
        complementarity = abs(gap) / size if size else 0.0
        return Bound(
            lower if lower == lower else -np.inf, rounding, dual, largest(unbalanced), complementarity
        )

    def corrected(self) -> _Trial:
        """One least-squares step that removes the residual, with each multiplier moving in proportion to itself."""
        from scipy import sparse

        program, dual = self.program, self.dual
        units = column_units(program)
        spans = over_cones(program, program.terms(units) - np.abs(program.offset))
        worth = over_cones(program, np.abs(dual)) * spans  # in units of the objective
        equations = np.flatnonzero(program.row_lower == program.row_upper)
        worth[equations] = np.maximum(worth[equations], worth.sum() / max(len(worth), 1))
        moves = sparse.diags_array(ratio(np.sqrt(worth), spans))
        if program.blocks:
            moves = sparse.csr_array(moves @ tangent_moves(program, dual))
        used = np.flatnonzero(worth)
        moves = sparse.csr_array(moves)[used]
        rows = moves @ program.matrix
        balanced = ~self.wrong & ~self.rounded
        give = np.where(balanced, np.abs(self.reduced) / units, 0.0)
        give += (program.lower == program.upper) * 1e4 * self.terms / units
        stiffness = sparse.diags_array(give) + (0 if program.hessian is None else program.hessian)
        scales = ratio(np.ones(program.size), np.sqrt(stiffness.diagonal() + (rows * rows).sum(axis=0)))
        jacobi = sparse.diags_array(scales)
        system = Saddle(
            sparse.csr_array(jacobi @ stiffness @ jacobi), sparse.csr_array(rows @ jacobi), softness=1.0
        )
        step, change = system.solve(np.where(balanced, 0.0, self.reduced) * scales, np.zeros(len(used)))
        moved = into_dual_cones(program, dual + change @ moves)
        # A multiplier that the step all but cancels is one that must be zero.
        moved[over_cones(program, np.abs(moved)) <= 1e-3 * over_cones(program, np.abs(dual))] = 0.0
        centre = self.centre
        if program.hessian is not None:
            centre = centre - step * scales
            centre[np.abs(centre) <= 1e-3 * np.abs(self.centre)] = 0.0
        return _Trial(program, self.point, centre, moved)
