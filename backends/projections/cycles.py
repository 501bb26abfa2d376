"""Dykstra's cycles over the pieces of an intersection, and the repairs that make their point feasible."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.projections.interior import Interior
from backends.sets.base import ConvexSet
from backends.sets.correlation import PsdCut, with_diagonal
from backends.sets.eigen import diagonal, positive_part, symmetrised
from backends.sets.sdd import Sdd


class Cycles(ABC):
    """Block ascent on the dual of a projection. `point` is the target less the pieces' corrections."""

    point: Array
    accuracy: float = 4 * EPS

    @abstractmethod
    def start(self, target: Array, anchor: Array) -> None: ...

    @abstractmethod
    def run(self) -> float:
        """One cycle. The result plus `|point - target|^2` is a lower bound on the squared distance."""

    @abstractmethod
    def repaired(self) -> Array:
        """A point of the intersection near `point`."""


class RowCycles(Cycles):
    """The cone of each row of a diagonally dominant matrix, then the bounds."""

    def __init__(self, region: Sdd) -> None:
        self.region = region

    def start(self, target: Array, anchor: Array) -> None:
        self._matrix = symmetrised(target, self.region.order)
        self.point = self._matrix.reshape(-1)
        self._by_rows, self._by_bounds = np.zeros_like(self._matrix), np.zeros_like(self._matrix)

    def run(self) -> float:
        matrix, divisors = self._matrix, np.arange(2.0, self.region.order + 2)
        for index, correction in enumerate(self._by_rows):
            row = matrix[index] + correction
            # Entries off the diagonal count twice: the diagonal rises by twice what they shrink.
            falling = -np.abs(row)
            falling[index] = -np.inf
            falling.sort()
            falling[0] = row[index]
            amount = max(0.0, -(falling.cumsum() / divisors).min())
            np.minimum(np.maximum(row, -amount), amount, out=correction)
            correction[index] = -2 * amount
            matrix[index] = matrix[:, index] = row - correction
        self._by_bounds += matrix
        np.clip(self._by_bounds, self.region.lower, self.region.upper, out=matrix)
        self._by_bounds -= matrix
        return 2 * float(2 * np.vdot(self._by_rows, matrix) - self._by_rows.diagonal() @ matrix.diagonal())

    def repaired(self) -> Array:
        return self.region.repair(self._matrix)


class CorrelationCycles(Cycles):
    """The fixed diagonal, then the psd cone (Higham, 2002)."""

    def __init__(self, region: PsdCut, fixed_diagonal: Array) -> None:
        self.order, self.fixed = region.order, fixed_diagonal
        self.accuracy = 8 * self.order * EPS

    def start(self, target: Array, anchor: Array) -> None:
        self._target = self._matrix = symmetrised(target, self.order)
        self._by_diagonal = np.zeros(self.order)

    def run(self) -> float:
        self._by_diagonal += self._matrix.diagonal() - self.fixed
        shifted = self._target.copy()
        diagonal(shifted)[:] -= self._by_diagonal
        self._matrix = positive_part(shifted)
        self.point = self._matrix.ravel()
        return 2 * float(self._by_diagonal @ (self._matrix.diagonal() - self.fixed))

    def repaired(self) -> Array:
        return with_diagonal(self._matrix, self.fixed).ravel()


class PieceCycles(Cycles):
    """Any sets on the whole point, in turn."""

    def __init__(self, region: ConvexSet, pieces: Sequence[ConvexSet]) -> None:
        self.region, self.pieces = region, list(pieces)
        self.accuracy = max(4 * EPS, *(piece.accuracy for piece in pieces))
        self._corrections = np.zeros((len(pieces), region.size))
        self._interior: Interior | None = None

    def start(self, target: Array, anchor: Array) -> None:
        # Any multiple of the last corrections is a valid start; take the one nearest to the new step.
        total = self._corrections.sum(axis=0)
        is_usable = largest(total) > 1e-6 * largest(self._corrections)
        self._corrections *= (
            max(float(total @ (target - anchor)), 0.0) / float(total @ total) if is_usable else 0.0
        )
        self.point = target - self._corrections.sum(axis=0)

    def run(self) -> float:
        contacts = []
        for piece, correction in zip(self.pieces, self._corrections, strict=True):
            correction += self.point
            self.point = piece.project(correction)
            correction -= self.point
            contacts.append(self.point)
        return 2 * float(np.vdot(self._corrections, self.point - np.array(contacts)))

    def repaired(self) -> Array:
        if self._interior is None:
            self._interior = Interior(self.region.center(), self.pieces)
        return self._interior.pull(self.point)
