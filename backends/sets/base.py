"""What a method may ask of a feasible set.

Points are flat float64 vectors; a matrix is stored whole, by rows. No call changes its arguments or
returns an array that the set keeps. A set may keep warm starts, so it serves one solve at a time.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from backends.arrays import EPS, Array


class EmptySet(Exception):
    """The set is proved to have no point."""


class ProjectionFailed(Exception):
    """An iterative oracle did not reach its accuracy. The text says why, in a clause for users."""


class Cost(IntEnum):
    """What one projection costs."""

    LINEAR = 0  # a few passes over the point, or a sort
    FACTORED = 1  # a matrix decomposition, or a solve with stored factors
    ITERATIVE = 2  # Newton's method on multipliers, around one of the above
    SOLVER = 3  # a call of the conic solver


@dataclass(frozen=True)
class Face:
    """The directions along which a point can move both ways and stay, to first order, in the set."""

    # Projects a direction onto that subspace, in the metric given to `ConvexSet.face`.
    tangent: Callable[[Array], Array]
    # What a curved boundary adds to the product of the Hessian with a tangent direction.
    bending: Callable[[Array], Array] | None = None
    # False for entries that every tangent direction leaves still; `None` if there are none such.
    moving: Array | None = None


class ConvexSet(ABC):
    """A closed convex set that is not known to be empty."""

    name: str
    size: int
    oracle: str  # how a projection is made and what it costs, as a phrase for `explain`
    cost: Cost = Cost.LINEAR
    bounded: bool = False  # known to be bounded, and `minimize_linear` works
    prefers_linear: bool = False  # `minimize_linear` costs less than projections that lead to its answer
    takes_metric: bool = False  # `project` and `face` accept a diagonal metric
    accuracy: float = 4 * EPS  # relative error of a projection, in feasibility and in squared distance
    reach: float = 1e10  # projections stay accurate and quick up to this many times the size of a point

    @abstractmethod
    def project(self, point: Array, metric: Array | None = None) -> Array:
        """The `z` in the set with the least `sum(metric * (z - point)**2)`; `metric` is positive."""

    @abstractmethod
    def violation(self, point: Array) -> float:
        """By how much the point breaks the set's conditions, in the point's units; 0 inside."""

    @abstractmethod
    def center(self) -> Array:
        """A natural point well inside the set (its relative interior), to start from."""

    def bounding_box(self) -> tuple[Array, Array]:
        """Lower and upper bounds on each entry that hold on the whole set; cheap rather than tight."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def minimize_linear(self, slope: Array) -> Array:
        """A point of a bounded set with the least inner product with `slope`."""
        raise NotImplementedError(f"the set `{self.name}` is not bounded")

    def linear_gap(self, slope: Array, point: Array) -> float:
        """A proved upper bound on `slope @ (point - z)` over all `z` in the set; it may be infinite."""
        return float(slope @ (point - self.minimize_linear(slope))) if self.bounded else np.inf

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face | None:
        """The face of a projected point where the objective has gradient `slope`, if the set can tell."""
        return None
