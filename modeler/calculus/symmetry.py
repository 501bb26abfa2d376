"""The symmetric matrices among the unknowns, which are stored whole."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from backends.arrays import Array, Matrix
from modeler.expressions.bound import Unknown

_TILE = 192  # a tile and its mirror image fit in the cache


class Symmetry:
    def __init__(self, unknowns: Iterable[Unknown] = ()) -> None:
        self.blocks = [(unknown.entries, unknown.shape[0]) for unknown in unknowns if unknown.symmetric]

    def impose(self, vector: Array) -> Array:
        """Replace each matrix by its symmetric part, in place."""
        for entries, order in self.blocks:
            matrix = vector[entries].reshape(order, order)
            for top in range(0, order, _TILE):
                for left in range(0, top + 1, _TILE):
                    rows, columns = slice(top, top + _TILE), slice(left, left + _TILE)
                    mean = matrix[rows, columns] + matrix[columns, rows].T
                    mean *= 0.5
                    matrix[rows, columns], matrix[columns, rows] = mean, mean.T
        return vector

    def restrict(self, hessian: Matrix) -> Matrix:
        """The Hessian of the function of the symmetric parts."""
        if not self.blocks:
            return hessian
        mirror = np.arange(hessian.shape[0])
        for entries, order in self.blocks:
            mirror[entries] = mirror[entries].reshape(order, order).T.reshape(-1)
        half = hessian + hessian[mirror]
        return (half + half[:, mirror]) / 4
