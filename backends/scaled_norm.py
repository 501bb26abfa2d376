"""How moves and slopes at one point are measured, free of units, and what part of them is rounding."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.objective import Position
from backends.steps import diagonal_curvature, diagonal_metric, first_step
from backends.workspace import Workspace

ON_POLE = 1e200  # a curvature that only an argument exactly on a pole has, as `log(1 - x)` at 1
ALWAYS_SCALED = 5000  # up to this size the Hessian's diagonal is read even where the set takes no metric


class ScaledNorm:
    def __init__(self, work: Workspace, position: Position) -> None:
        self.work = work
        point = position.point
        self.size = work.size(point)
        self.value = abs(position.value)
        self._gradient = position.gradient
        takes_metric = work.region.takes_metric and work.projector.takes_metric
        self.weights: Array | None = None  # positive, and near the Hessian's diagonal
        self._roots: Array | float
        if takes_metric or point.size <= ALWAYS_SCALED:
            curvature = diagonal_curvature(position)
            self.weights = diagonal_metric(work, position, curvature)
            if work.objective.barrier and (on_pole := curvature * point**2 > ON_POLE).any():
                # Rounding such an entry changes its slope by about the slope itself, and no more.
                curvature[on_pole] = np.abs(self._gradient[on_pole] / point[on_pole]) / EPS
            self._roots = np.sqrt(curvature, out=curvature)
            scaled = self._roots * point
            self._scaled_size = max(largest(scaled), work.floor_share * largest(self._roots * work.origin))
            self._scaled_norm = math.sqrt(scaled @ scaled)
        else:
            self._roots = 1 / math.sqrt(work.step or first_step(work, position))
            self._scaled_size = 0.0
            self._scaled_norm = self._roots * math.sqrt(point @ point)
        self.metric = self.weights if takes_metric else None  # that of projections and faces

    def relative(self, move: Array) -> float:
        """The size of a move: the greater of that in the unknowns' own units and that in the Hessian's."""
        plain = largest(move)
        if plain == 0:
            return 0.0
        if self.size == 0:
            return math.inf
        scaled = largest(self._roots * move) / self._scaled_size if self._scaled_size > 0 else 0.0
        # An entry at zero that alone has curvature would otherwise have to be exact.
        return max(plain / self.size, min(scaled, plain / self.size / EPS))

    @cached_property
    def gradient_rounding(self) -> Array:
        """For each entry: its own rounding, that of the point, and that of the terms that cancel in it."""
        rounding = np.abs(self._gradient)
        rounding *= 8 * EPS
        rounding += self._roots * (2 * EPS * (self._scaled_norm + math.sqrt(self.value)))
        return rounding

    def slope_rounding(self, move: Array) -> float:
        if self.weights is not None:
            return float(self.gradient_rounding @ np.abs(move))
        # Norms bound the same sum, without the arrays.
        steepness = math.sqrt(self._gradient @ self._gradient)
        cancelled = self._roots * (self._scaled_norm + math.sqrt(self.value))
        return float(EPS * (8 * steepness + 2 * cancelled)) * math.sqrt(move @ move)

    def boundary_rounding(self, point: Array, move: Array) -> float:
        """By how much the value changes because projections land slightly off the set's boundary."""
        accuracy = max(self.work.region.accuracy, EPS)
        if self.weights is not None and self.work.precise:
            return accuracy * float(np.abs(self._gradient * point) @ (move != 0))
        first_order = math.sqrt(self._gradient @ self._gradient) * math.sqrt(point @ point)
        return accuracy * first_order + (10 * accuracy * self._scaled_norm) ** 2

    @property
    def point_rounding(self) -> float:
        """By how much the value of a minimiser changes when it is rounded."""
        return (EPS * self._scaled_norm) ** 2

    @property
    def value_rounding(self) -> float:
        return EPS * (self.value + self._scaled_norm * math.sqrt(self.value)) + self.point_rounding
