"""The symmetric matrices among the unknowns, which are stored whole."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from backends.arrays import Array, Matrix
from modeler.atoms.records import Forms
from modeler.expressions.bound import Unknown

_TILE = 192  # a tile and its mirror image fit in the cache


class Symmetry:
    def __init__(self, unknowns: Iterable[Unknown] = ()) -> None:
        self.unknowns = [unknown for unknown in unknowns if unknown.symmetric and unknown.size > 1]

    def impose(self, vector: Array) -> Array:
        """Replace each matrix by its symmetric part, in place."""
        for unknown in self.unknowns:
            matrix, order = vector[unknown.entries].reshape(unknown.shape), unknown.shape[0]
            for top in range(0, order, _TILE):
                for left in range(0, top + 1, _TILE):
                    rows, columns = slice(top, top + _TILE), slice(left, left + _TILE)
                    mean = matrix[rows, columns] + matrix[columns, rows].T
                    mean *= 0.5
                    matrix[rows, columns], matrix[columns, rows] = mean, mean.T
        return vector

    def restrict(self, hessian: Matrix) -> Matrix:
        """The Hessian of the function of the symmetric parts."""
        if not self.unknowns:
            return hessian
        mirror = self.mirror(np.arange(hessian.shape[0]))
        half = hessian + hessian[mirror]
        return (half + half[:, mirror]) / 4

    def mirror(self, columns: Array) -> Array:
        """Each column's mirror image; most are their own."""
        images = columns.copy() if self.unknowns else columns
        for unknown in self.unknowns:
            inside = (columns >= unknown.offset) & (columns < unknown.offset + unknown.size)
            row, column = np.divmod(columns[inside] - unknown.offset, unknown.shape[0])
            images[inside] = unknown.offset + column * unknown.shape[0] + row
        return images

    def folded(self, forms: Forms) -> Forms:
        """The same forms of the upper triangles alone."""
        return (
            forms.renumbered(np.minimum(forms.column, self.mirror(forms.column))) if self.unknowns else forms
        )

    def mirrored(self, forms: Forms) -> Forms:
        return forms.renumbered(self.mirror(forms.column))

    def even(self, forms: Forms) -> Forms:
        """The same forms, with each coefficient shared equally between an entry and its image."""
        return (forms + self.mirrored(forms)).scaled(0.5) if self.unknowns else forms
