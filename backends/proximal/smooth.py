"""What a penalty's methods ask of the smooth part, beyond any objective."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable

from backends.arrays import Array
from backends.objective import Objective, Position


class Smooth(Objective):
    """It is convex."""

    separates: bool = False  # `restricted` works, and its products are cheaper in proportion

    @property
    @abstractmethod
    def step_cost(self) -> float:
        """The multiplications of one product with the Hessian, in the form in which it is stored."""

    @abstractmethod
    def restricted(self, entries: Array, point: Array) -> Smooth:
        """As a function of some entries, with the others as in `point`. A constant may be lost."""

    @abstractmethod
    def hessian_on(self, position: Position, entries: Array) -> Array | None:
        """A new dense block of the Hessian; `None` if the entries cannot move one by one."""

    @abstractmethod
    def hessian_cost(self, count: int) -> float:
        """Of a block of that order, in the multiplications of a gradient."""

    @abstractmethod
    def inverse_hessian(self, position: Position) -> Callable[[Array], Array] | None:
        """The product with one, or with a close one, where that has a closed form."""

    @abstractmethod
    def most_gain(self, position: Position, residual: Array) -> float:
        """How far it can fall if `residual` replaces its gradient; infinite unless proved."""
