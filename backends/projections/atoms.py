"""A point kept as a convex combination of points of a set, for pairwise Frank-Wolfe steps."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array

_MOST_ENTRIES = 20_000_000  # over all atoms
_MOST_ATOMS = 2000


class Atoms:
    """The active set: points of the set, as rows, with positive weights that sum to 1."""

    def __init__(self, start: Array) -> None:
        self.capacity = min(max(_MOST_ENTRIES // max(start.size, 1), 4), _MOST_ATOMS)
        self._rows = np.array([start], dtype=float)
        self._keys = [hash(start.tobytes())]
        self.weights = np.ones(1)

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, index: int) -> Array:
        """A view of one atom, valid until the next change."""
        return self._rows[: len(self)][index]

    def point(self) -> Array:
        return (self.weights / self.weights.sum()) @ self._rows[: len(self)]

    def worst(self, slope: Array) -> int:
        """The atom with the greatest inner product with `slope`, which is the one to take weight from."""
        return int(np.argmax(self._rows[: len(self)] @ slope))

    def transfer(self, source: int, vertex: Array, amount: float) -> None:
        """Moves the point by `amount * (vertex - self[source])`, for an amount up to `weights[source]`."""
        amount = min(amount, self.weights[source])
        self.weights[source] -= amount
        if self.weights[source] == 0:
            self._drop(source)
        self._add(vertex, amount)

    def blend(self, vertex: Array, share: float) -> None:
        """Moves the point a `share` of the way to `vertex`: a plain Frank-Wolfe step."""
        self.weights *= 1 - share
        for index in np.flatnonzero(self.weights <= 0)[::-1]:
            self._drop(index)
        self._add(vertex, share)

    def _drop(self, index: int) -> None:
        last = len(self) - 1
        self._rows[index], self.weights[index] = self._rows[last], self.weights[last]
        self._keys[index] = self._keys[last]
        self._keys.pop()
        self.weights = self.weights[:last]

    def _add(self, vertex: Array, weight: float) -> None:
        if weight <= 0:
            return
        key = hash(vertex.tobytes())
        if key in self._keys and np.array_equal(self._rows[index := self._keys.index(key)], vertex):
            self.weights[index] += weight
            return
        if len(self) == self.capacity:
            self._merge_lightest()
        if len(self) == len(self._rows):
            self._rows = np.resize(self._rows, (min(2 * len(self), self.capacity), vertex.size))
        self._rows[len(self)] = vertex
        self._keys.append(key)
        self.weights = np.append(self.weights, weight)

    def _merge_lightest(self) -> None:
        """Any point of the set can serve as an atom, so two can give way to their weighted mean."""
        first, second = np.argsort(self.weights)[:2]
        total = self.weights[first] + self.weights[second]
        self._rows[first] += self.weights[second] / total * (self._rows[second] - self._rows[first])
        self._keys[first], self.weights[first] = hash(self._rows[first].tobytes()), total
        self._drop(second)
