"""The spectrum of a mostly-zero symmetric matrix, from the small blocks that it falls into."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array, Matrix
from backends.sets.eigen import SMALL_ORDER, decomposing


def sparse_symmetrised(point: Array, order: int) -> Matrix | None:
    """The symmetric part of a large, mostly-zero point as a sparse array, in one pass; else `None`."""
    if order < SMALL_ORDER:
        return None
    nonzero = point != 0
    if np.count_nonzero(nonzero) > point.size // 16:
        return None
    from scipy.sparse import csr_array

    places = np.flatnonzero(nonzero)
    half = csr_array((0.5 * point[places], np.divmod(places, order)), shape=(order, order))
    return half + half.T


class Blocks:
    """The diagonal blocks of a sparse symmetric matrix under the best permutation, stacked by their order."""

    def __init__(self, matrix: Matrix) -> None:
        from scipy.sparse.csgraph import connected_components

        self.order = matrix.shape[0]
        self._entries = matrix.tocoo()
        _, labels = connected_components(matrix, directed=False)
        self._widths = np.bincount(labels)[labels]
        self.widest = int(self._widths.max())
        self.coupled = int(np.count_nonzero(self._widths > 1))  # rows with an entry off the diagonal
        ranked = np.lexsort((labels, self._widths))
        # One array for each width; its rows list the rows of the matrix that make up a block.
        self._members = [ranked[self._widths[ranked] == k].reshape(-1, k) for k in np.unique(self._widths)]
        self._vectors: list[Array] = []

    def _stack(self, members: Array) -> Array:
        count, width = members.shape
        place = np.zeros(self.order, dtype=int)
        place[members.ravel()] = np.arange(members.size)
        inside = self._widths[self._entries.row] == width
        stack = np.zeros((members.size, width))
        rows, columns = place[self._entries.row[inside]], place[self._entries.col[inside]]
        stack[rows, columns % width] = self._entries.data[inside]
        return stack.reshape(count, width, width)

    def decompose(self) -> Array:
        """All eigenvalues, in the order that `compose` expects."""
        with decomposing(self._entries.data):
            pairs = [np.linalg.eigh(self._stack(members)) for members in self._members]
        self._vectors = [vectors for _, vectors in pairs]
        return np.concatenate([values.ravel() for values, _ in pairs])

    def compose(self, values: Array) -> Array:
        """The dense, exactly symmetric matrix with the same eigenvectors and these eigenvalues."""
        matrix = np.zeros((self.order, self.order))
        ends = np.cumsum([members.size for members in self._members])
        for members, vectors, part in zip(
            self._members, self._vectors, np.split(values, ends[:-1]), strict=True
        ):
            halves = 0.5 * part.reshape(members.shape)
            used = halves.any(axis=1)
            blocks = (vectors[used] * halves[used, None, :]) @ vectors[used].mT
            matrix[members[used, :, None], members[used, None, :]] = blocks + blocks.mT
        return matrix
