"""A nonlinear program, as the augmented Lagrangian sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from backends.arrays import EPS, Array, Matrix, largest
from backends.objective import Objective
from backends.sets.base import ConvexSet

_PROBES = 4  # random products that size the rows of a matrix-free Jacobian


class LagrangianHessian(NamedTuple):
    """`matrix + long' diag(weights) long`. The few `long` rows would fill a sparse matrix."""

    matrix: Matrix
    long: Matrix | None = None
    weights: Array | None = None

    def times(self, vector: Array) -> Array:
        product = self.matrix @ vector
        return product if self.long is None else product + (self.weights * (self.long @ vector)) @ self.long


class Evaluation(Protocol):
    """The objective and the rows at one point. Derivatives are computed on first use."""

    point: Array
    value: float
    rows: Array

    @property
    def gradient(self) -> Array: ...

    @property
    def jacobian(self) -> Matrix:
        """Dense, sparse, or a `LinearOperator` if the functions are not `explicit`."""

    @property
    def singularities(self) -> int:
        """How many inner derivatives are infinite, as that of `sqrt` at zero. They count as zero."""

    def hessian(self, multipliers: Array) -> LagrangianHessian:
        """Only if the functions are `explicit`."""


class Functions(Protocol):
    explicit: bool  # whether derivatives come as matrices

    def at(self, point: Array) -> Evaluation: ...


class Penalty(NamedTuple):
    """Of rows `c`: the greatest `y @ c - sum((y - centre)^2 / weights) / 2` over `least <= y <= most`.

    The limits say what kind a row is: none for `c == 0`, `y >= 0` for `c <= 0`, `|y| <= 1` for a term `|c|`.
    """

    centre: Array
    weights: Array
    least: Array
    most: Array

    def multipliers(self, rows: Array) -> Array:
        return np.minimum(np.maximum(self.centre + self.weights * rows, self.least), self.most)

    def residuals(self, rows: Array) -> Array:
        """Zero where a row holds and is complementary to its multiplier."""
        limits = ((limit - self.centre) / self.weights for limit in (self.least, self.most))
        return np.minimum(np.maximum(rows, next(limits)), next(limits))

    def value(self, rows: Array) -> float:
        residuals = self.residuals(rows)
        return float(self.centre @ rows + (self.weights * residuals) @ (rows - residuals / 2))

    def curved(self, rows: Array) -> Array:
        """The rows on which it is quadratic."""
        shifted = self.centre + self.weights * rows
        return (shifted >= self.least) & (shifted <= self.most) & (self.least < self.most)


class Scaling(NamedTuple):
    """A unit for each unknown, and how much the objective and each row change over such units."""

    units: Array
    objective: float
    rows: Array

    def weights(self, penalty: float) -> Array:
        return penalty * self.objective / self.rows**2


@dataclass(frozen=True, eq=False)
class NonlinearProgram:
    """Minimise the objective over `region`, with rows that are zero where `equal` and else at most zero."""

    functions: Functions
    equal: Array
    lower: Array
    upper: Array
    region: ConvexSet | None  # within the bounds; `None` if they are all of it
    in_region: Array  # the rows that the region keeps already
    is_complete: bool  # the rows and the bounds say all that the region does
    blocks: Array  # the sizes of consecutive groups of unknowns that share a unit
    augmented: Callable[[Penalty], Objective]  # the objective plus a penalty, with matrix-free derivatives

    @property
    def takes_newton_steps(self) -> bool:
        return self.functions.explicit and self.is_complete

    def project(self, point: Array) -> Array:
        if self.region is not None:
            return self.region.project(point)
        return np.minimum(np.maximum(point, self.lower), self.upper)

    def excess(self, rows: Array) -> Array:
        return np.where(self.equal, np.abs(rows), np.maximum(rows, 0.0))

    def penalty(self, centre: Array, weights: Array, on_all: bool = False) -> Penalty:
        least, most = np.where(self.equal, -np.inf, 0.0), np.full(centre.size, np.inf)
        if not on_all:
            centre, least, most = (np.where(self.in_region, 0.0, each) for each in (centre, least, most))
        return Penalty(centre, weights, least, most)

    def sizes(self, point: Array) -> Array:
        """For each unknown, the largest magnitude in its group."""
        return np.repeat(
            np.maximum.reduceat(np.abs(point), np.cumsum(self.blocks) - self.blocks), self.blocks
        )

    def least_units(self, start: Array) -> Array:
        """An unknown that passes through zero keeps a unit: one, unless its start or its range is smaller."""
        sizes, widths = self.sizes(start), self.upper - self.lower
        return np.minimum(
            np.where(sizes > 0, np.minimum(10 * sizes, 1.0), 1.0), np.where(widths > 0, widths, 1)
        )

    def scaling(self, at: Evaluation, least_units: Array) -> Scaling:
        """A row whose gradient vanishes, as a circle's does at its centre, is sized by its value."""
        units = np.maximum(self.sizes(at.point), least_units)
        moving = units * (self.lower < self.upper)
        rows = np.maximum(steepness(at.jacobian, moving), np.abs(at.rows) / 10)
        objective = float(np.abs(at.gradient) @ moving)
        return Scaling(units, objective or abs(at.value) or 1.0, np.where(rows > 1e-100, rows, 1.0))


def steepness(jacobian: Matrix, units: Array) -> Array:
    """The length of each row, with the unknowns in these units."""
    if isinstance(jacobian, np.ndarray):
        return np.sqrt(jacobian**2 @ units**2)
    if hasattr(jacobian, "indptr"):
        rows = np.repeat(np.arange(jacobian.shape[0]), np.diff(jacobian.indptr))
        return np.sqrt(np.bincount(rows, (jacobian.data * units[jacobian.indices]) ** 2, jacobian.shape[0]))
    probes = np.random.default_rng(0).standard_normal((_PROBES, units.size))
    return np.sqrt(sum((jacobian @ (units * probe)) ** 2 for probe in probes) / _PROBES)


def rounding(at: Evaluation, multipliers: Array) -> float:
    """The likely error in the Lagrangian's value."""
    sizes = np.abs(at.point)
    terms = np.abs(at.gradient) @ sizes + np.abs(multipliers) @ steepness(at.jacobian, sizes)
    return 4 * EPS * (abs(at.value) + float(terms))


def is_finite(at: Evaluation) -> bool:
    return bool(np.isfinite(at.value + largest(at.rows)))
