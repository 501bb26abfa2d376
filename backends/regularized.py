"""The objective `f + weight * h` of the regularized methods, and the usual `h`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from backends.arrays import EPS, Array, Matrix
from backends.objective import Direction, Objective, Position


class Regularized(Objective):
    def __init__(self, first: Objective, second: Objective, weight: float) -> None:
        self.first, self.second, self.weight = first, second, weight
        self.size = first.size
        self.constant = first.constant + weight * second.constant
        self.convex = first.convex and second.convex
        self.quadratic = first.quadratic and second.quadratic
        self.barrier = first.barrier or second.barrier
        self.product_cost = first.product_cost + second.product_cost

    def at(self, point: Array) -> RegularizedPosition:
        return RegularizedPosition(self.first.at(point), self.second.at(point), self.weight)

    def direction(self, vector: Array) -> Direction:
        return _Pair(self.first.direction(vector), self.second.direction(vector))

    def combine(self, weights: Sequence[float], directions: Sequence[Direction]) -> Direction:
        firsts, seconds = _split(directions)
        return _Pair(self.first.combine(weights, firsts), self.second.combine(weights, seconds))

    def lipschitz(self) -> tuple[float, str] | None:
        first, second = self.first.lipschitz(), self.second.lipschitz()
        if first is None or second is None:
            return None
        return first[0] + self.weight * second[0], first[1] if first[1] == second[1] else "estimate"

    def strong_convexity(self) -> float:
        return self.first.strong_convexity() + self.weight * self.second.strong_convexity()

    def floor(self) -> float:
        return self.first.floor() + self.weight * self.second.floor()


class _Pair(Direction):
    def __init__(self, first: Direction, second: Direction) -> None:
        super().__init__(first.vector)
        self.first, self.second = first, second


def _split(directions: Sequence[Direction]) -> tuple[list[Direction], list[Direction]]:
    pairs = cast(Sequence[_Pair], directions)
    return [pair.first for pair in pairs], [pair.second for pair in pairs]


class RegularizedPosition(Position):
    def __init__(self, first: Position, second: Position, weight: float) -> None:
        self.first, self.second, self.weight = first, second, weight

    @property
    def point(self) -> Array:
        return self.first.point

    @property
    def value(self) -> float:
        return self.first.value + self.weight * self.second.value

    @cached_property
    def gradient(self) -> Array:
        return self.first.gradient + self.weight * self.second.gradient

    @property
    def change(self) -> float:
        return self.first.change + self.weight * self.second.change

    @property
    def change_noise(self) -> float:
        return self.first.change_noise + self.weight * self.second.change_noise

    def step(self, direction: Direction, length: float, point: Array | None = None) -> Position:
        pair = cast(_Pair, direction)
        first = self.first.step(pair.first, length, point)
        return RegularizedPosition(first, self.second.step(pair.second, length, first.point), self.weight)

    def slope(self, direction: Direction) -> float:
        pair = cast(_Pair, direction)
        return self.first.slope(pair.first) + self.weight * self.second.slope(pair.second)

    def curvatures(self, directions: Sequence[Direction]) -> Array:
        firsts, seconds = _split(directions)
        return self.first.curvatures(firsts) + self.weight * self.second.curvatures(seconds)

    def hessian_times(self, vector: Array) -> Array:
        return self.first.hessian_times(vector) + self.weight * self.second.hessian_times(vector)

    def hessian_diagonal(self) -> Array:
        return self.first.hessian_diagonal() + self.weight * self.second.hessian_diagonal()

    def hessian(self) -> Matrix | None:
        first, second = self.first.hessian(), self.second.hessian()
        return None if first is None or second is None else first + self.weight * second


class HalfSquaredNorm(Objective):
    """`|x|^2 / 2`, which picks the answer of least norm."""

    convex = quadratic = True

    def __init__(self, size: int) -> None:
        self.size = size

    def at(self, point: Array) -> Position:
        return _NormPosition(point, 0.0)

    def direction(self, vector: Array) -> Direction:
        return Direction(vector)

    def combine(self, weights: Sequence[float], directions: Sequence[Direction]) -> Direction:
        return Direction(np.asarray(weights) @ [direction.vector for direction in directions])

    def lipschitz(self) -> tuple[float, str]:
        return 1.0, "bound"

    def strong_convexity(self) -> float:
        return 1.0

    def floor(self) -> float:
        return 0.0


class _NormPosition(Position):
    def __init__(self, point: Array, change: float) -> None:
        self._point, self._change = point, change

    @property
    def point(self) -> Array:
        return self._point

    @property
    def value(self) -> float:
        return float(self._point @ self._point) / 2

    @property
    def gradient(self) -> Array:
        return self._point

    @property
    def change(self) -> float:
        return self._change

    @property
    def change_noise(self) -> float:
        return EPS * abs(self._change)

    def step(self, direction: Direction, length: float, point: Array | None = None) -> Position:
        vector = direction.vector
        change = length * (self.slope(direction) + length * float(vector @ vector) / 2)
        return _NormPosition(self._point + length * vector if point is None else point, change)

    def slope(self, direction: Direction) -> float:
        return float(self._point @ direction.vector)

    def curvatures(self, directions: Sequence[Direction]) -> Array:
        return np.array([[one.vector @ other.vector for other in directions] for one in directions])

    def hessian_times(self, vector: Array) -> Array:
        return vector.copy()

    def hessian_diagonal(self) -> Array:
        return np.ones(self._point.size)

    def hessian(self) -> Matrix:
        from scipy import sparse

        return sparse.eye_array(self._point.size, format="csr")
