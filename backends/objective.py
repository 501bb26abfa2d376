"""What a method may ask of the function it minimises.

An objective keeps the images of points and directions under its linear maps. So the costly calls are
`Objective.at`, `Objective.direction` and a position's first `gradient` (free for a quadratic); trial
steps, slopes and curvatures along known directions take no product with the data.

Callers silence floating-point warnings. Outside the domain, values are infinite or NaN. No call changes
its arguments, and callers do not change what they are given or have handed over.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from backends.arrays import Array, Matrix


class Direction:
    """A vector, with whatever its objective keeps of it."""

    def __init__(self, vector: Array) -> None:
        self.vector = vector


class Position(ABC):
    """The objective at one point. Everything is computed on first use, and kept."""

    @property
    @abstractmethod
    def point(self) -> Array: ...

    @property
    @abstractmethod
    def value(self) -> float:
        """The value, leaving out `Objective.constant`."""

    @property
    @abstractmethod
    def gradient(self) -> Array: ...

    @property
    @abstractmethod
    def change(self) -> float:
        """The value less that of the position this one stepped from; exact for the quadratic part."""

    @property
    @abstractmethod
    def change_noise(self) -> float:
        """The likely rounding error in `change`. A smaller change says nothing: judge by slopes then."""

    @abstractmethod
    def step(self, direction: Direction, length: float, point: Array | None = None) -> Position:
        """The position `length` along a direction. `point` is that same point, if already at hand.

        Rounding builds up over many steps; `Objective.at` starts afresh.
        """

    @abstractmethod
    def slope(self, direction: Direction) -> float:
        """The inner product of the gradient with the direction."""

    @abstractmethod
    def curvatures(self, directions: Sequence[Direction]) -> Array:
        """The small matrix of the `d' H e` for each pair of directions."""

    @abstractmethod
    def hessian_times(self, vector: Array) -> Array: ...

    @abstractmethod
    def hessian_diagonal(self) -> Array:
        """Exact where the formula allows, else a close estimate. Entries may be zero or negative."""

    @abstractmethod
    def hessian(self) -> Matrix | None:
        """The Hessian, dense or sparse; `None` if it is too large or too slow to form."""

    def sampled_hessian(self, rows: int) -> Matrix | None:
        """A stand-in for the Hessian in Newton's steps, from about so many rows of the data."""
        return self.hessian()


class Objective(ABC):
    """A smooth function of a flat vector. It counts its calls, so it serves one solve at a time."""

    size: int
    constant: float = 0.0  # an additive term, left out of values so that it cannot drown their changes
    convex: bool = False  # proved, on the feasible set
    quadratic: bool = False  # the Hessian is the same everywhere
    linear: bool = False  # the Hessian is zero
    barrier: bool = False  # the curvature may grow without bound in the set, as that of `log` or `sqrt`
    product_cost: float = 0.0  # multiplications in one gradient, roughly
    data_entries: float = 0.0  # of the matrices `A`, if the Hessian is a sum of terms `A' D A`
    evaluations: int = 0  # values computed so far
    gradients: int = 0  # gradients computed so far

    @abstractmethod
    def at(self, point: Array) -> Position: ...

    @abstractmethod
    def direction(self, vector: Array) -> Direction: ...

    @abstractmethod
    def combine(self, weights: Sequence[float], directions: Sequence[Direction]) -> Direction:
        """A weighted sum of directions."""

    @abstractmethod
    def lipschitz(self) -> tuple[float, str] | None:
        """A Lipschitz constant of the gradient on the set, and `"bound"` or `"estimate"`. Slow at first."""

    def strong_convexity(self) -> float:
        """A proved lower bound on the Hessian's eigenvalues, where one comes cheaply."""
        return 0.0

    def floor(self) -> float:
        """A proved lower bound on `Position.value` over the set."""
        return -np.inf
