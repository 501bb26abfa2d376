"""Linear conditions on a positive semidefinite matrix, scaled alike, and what they imply about it."""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, Array, Matrix, largest
from backends.sets.base import EmptySet
from backends.sets.eigen import compose, decompose, eigenvalues
from backends.sets.psd_face import room_left

_DENSE_GRAM = 1000  # the most equalities whose Gram matrix is worth inverting


class PsdRows:
    """`lower <= matrix @ Z.ravel() <= upper` on `Z = X - least * I`, with symmetric rows of unit length."""

    def __init__(self, order: int, rows: Matrix, row_lower: Array, row_upper: Array, least: float) -> None:
        from scipy.sparse import csr_array

        self.order = order
        given = csr_array(rows, dtype=float)
        mirror = given.indices % order * order + given.indices // order
        matrix = 0.5 * given + csr_array((0.5 * given.data, mirror, given.indptr.copy()), shape=given.shape)
        matrix.eliminate_zeros()
        offset = least * (matrix @ np.eye(order).ravel())
        lower, upper = (
            np.asarray(row_lower, dtype=float) - offset,
            np.asarray(row_upper, dtype=float) - offset,
        )
        blank = np.diff(matrix.indptr) == 0
        if (lower > upper).any() or (lower[blank] > 0).any() or (upper[blank] < 0).any():
            raise EmptySet("a linear condition on the matrix cannot hold")

        kept = np.flatnonzero(~blank & (np.isfinite(lower) | np.isfinite(upper)))
        self.matrix = matrix[kept]
        self.count = len(kept)
        counts = np.diff(self.matrix.indptr)
        self._owner = np.repeat(np.arange(self.count), counts)
        lengths = np.hypot.reduceat(np.abs(self.matrix.data), self.matrix.indptr[:-1])
        self.matrix.data /= lengths[self._owner]
        self.lower, self.upper = lower[kept] / lengths, upper[kept] / lengths
        self.is_equality = self.lower == self.upper
        self._transposed = self.matrix.T

        on_diagonal = self.matrix.indices % (order + 1) == 0
        diagonal_counts = np.bincount(self._owner[on_diagonal], minlength=self.count)
        # The rows as weights on the diagonal, if they touch nothing else.
        self.on_diagonal = self.matrix[:, :: order + 1] if on_diagonal.all() else None
        is_entry = counts + diagonal_counts == 2
        self.only_entries = bool(is_entry.all())
        # The size that the conditions force on the matrix.
        self.scale = largest(np.clip(0.0, self.lower, self.upper))
        self._noise = 8 * EPS * max(self.scale, abs(least))
        self._bound_entries(is_entry)
        barred = self._read_semidefinite_rows(counts == diagonal_counts, diagonal_counts == order)
        shape = order, order
        self.basis = room_left(self.entry_lower.reshape(shape), self.entry_upper.reshape(shape), barred)
        self._prepare_fit()

    def _bound_entries(self, is_entry: Array) -> None:
        order, chosen = self.order, is_entry[self._owner]
        places, weights, rows = self.matrix.indices[chosen], self.matrix.data[chosen], self._owner[chosen]
        ends = self.lower[rows] * weights, self.upper[rows] * weights
        low, high = np.full(order**2, -np.inf), np.full(order**2, np.inf)
        low[:: order + 1] = 0.0
        np.maximum.at(low, places, np.minimum(*ends))
        np.minimum.at(high, places, np.maximum(*ends))
        if (low > high + self._noise).any():
            raise EmptySet("no positive semidefinite matrix keeps within the bounds on its entries")
        self.entry_lower, self.entry_upper = np.minimum(low, high), high

    def _read_semidefinite_rows(self, is_diagonal: Array, spans_diagonal: Array) -> Array:
        """Such rows bound the trace and the diagonal. Returns the sum of those that are held at zero."""
        order = self.order
        tops = self.entry_upper[:: order + 1].copy()
        least, most = self.entry_lower[:: order + 1].sum(), np.inf
        barred = np.zeros((order, order))
        for row in np.flatnonzero(spans_diagonal | (is_diagonal & (np.diff(self.matrix.indptr) > 1))):
            weights = self.matrix[[row]].toarray().reshape(order, order)
            values = weights.diagonal() if is_diagonal[row] else eigenvalues(weights)
            if not is_diagonal[row]:
                values[np.abs(values) <= order * EPS] = 0.0
            low, high = self.lower[row], self.upper[row]
            if values.max() <= 0:
                weights, values, low, high = -weights, -values, -high, -low
            if values.min() < 0:
                continue
            if high < -self._noise:
                raise EmptySet("a sum that is never negative on such matrices has a negative upper bound")
            if high <= 0:
                barred += weights
            least = max(least, low / values.max())
            if values.min() > order * EPS:
                most = min(most, high / values.min())
            if is_diagonal[row]:
                tops[values > 0] = np.minimum(tops[values > 0], high / values[values > 0])
        self.trace_lower, self.trace_upper = float(least), max(float(min(most, tops.sum())), 0.0)
        self.diagonal_upper = np.clip(tops, 0.0, self.trace_upper)
        return barred

    def _prepare_fit(self) -> None:
        equalities = self.matrix[np.flatnonzero(self.is_equality)]
        self._inverse_gram: Array | None = None
        self._orthogonal = len(np.unique(equalities.indices)) == equalities.nnz
        if not self._orthogonal and equalities.shape[0] <= _DENSE_GRAM:
            values, vectors = decompose((equalities @ equalities.T).toarray())
            kept = values > 1e-10 * values[-1]
            self._inverse_gram = compose(vectors[:, kept], 1 / values[kept])

    def restricted(self, matrix: Array) -> Array:
        """A symmetric matrix as it acts on the subspace that the set's matrices live in."""
        return matrix if self.basis is None else self.basis.T @ matrix @ self.basis

    def measure(self, matrix: Array) -> Array:
        return self.matrix @ matrix.ravel()

    def excess(self, matrix: Array) -> float:
        """The most by which a row is outside its bounds."""
        measured = self.measure(matrix)
        return largest(measured - np.clip(measured, self.lower, self.upper))

    def combine(self, multipliers: Array) -> Array:
        """The sum of the rows with these weights, as a new matrix."""
        return (self._transposed @ multipliers).reshape(self.order, self.order)

    def fit(self, values: Array) -> Array:
        """Multipliers of the equalities whose combination measures `values` there; zeros if too costly."""
        multipliers = np.zeros(self.count)
        if self._orthogonal:
            multipliers[self.is_equality] = values[self.is_equality]
        elif self._inverse_gram is not None:
            multipliers[self.is_equality] = self._inverse_gram @ values[self.is_equality]
        return multipliers

    def usable(self, multipliers: Array) -> Array:
        """The multipliers, less those whose sign points at a bound that is absent."""
        return np.where(np.isfinite(np.where(multipliers > 0, self.lower, self.upper)), multipliers, 0.0)

    def floor(self, multipliers: Array) -> float:
        """The least value that usable multipliers times the rows take within the bounds."""
        held = multipliers != 0
        return float(multipliers[held] @ np.where(multipliers > 0, self.lower, self.upper)[held])

    def refute(self, multipliers: Array) -> None:
        """Raise `EmptySet` if the multipliers prove that no semidefinite matrix meets the rows."""
        multipliers = self.usable(multipliers)
        if not multipliers.any():
            return
        multipliers /= largest(multipliers)
        floor = self.floor(multipliers)
        if floor <= 1e-10 * self.scale * np.abs(multipliers).sum():
            return
        # A feasible Z has floor <= <combination, Z> <= top * trace(Z). With no bound on the trace, one so
        # large that the rows would drown in its rounding counts as none.
        top = eigenvalues(self.restricted(self.combine(multipliers))).max(initial=0.0)
        if floor > 2 * top * (self.trace_upper if np.isfinite(self.trace_upper) else 1e10 * self.scale):
            raise EmptySet("no positive semidefinite matrix meets the linear conditions")
