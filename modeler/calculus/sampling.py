"""Estimates of `A' diag(weights) A` from a sample of the rows, drawn by importance."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, Matrix
from modeler.calculus.hessians import gram
from modeler.expressions.composing import split_weights
from modeler.expressions.maps import LinearMap


class RowSampler:
    """A row's importance is its weight times its squared length with unit columns, so rare features count."""

    def __init__(self, linear: LinearMap) -> None:
        factors, rest = split_weights(linear)
        self._matrix = matrix = rest.matrix()
        self._factors = np.square(factors)
        if isinstance(matrix, np.ndarray):
            columns = np.maximum(np.einsum("ij,ij->j", matrix, matrix), 1e-300)
            self._lengths = np.einsum("ij,ij,j->i", matrix, matrix, 1 / columns)
        else:
            squares = matrix * matrix
            self._lengths = squares @ (1 / np.maximum(squares.sum(axis=0), 1e-300))

    def gram(self, weights: Array, count: int) -> Matrix:
        weights = np.broadcast_to(weights * self._factors, self._lengths.shape)
        if 2 * count >= weights.size:
            return gram(self._matrix, weights)
        importance = weights * self._lengths
        chances = np.minimum(importance * (count / (importance.sum() or 1.0)), 1.0)
        # Systematic sampling: a row is drawn where the running total of the chances passes a whole number.
        drawn = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0.0))
        return gram(self._matrix[drawn], weights[drawn] / chances[drawn])
