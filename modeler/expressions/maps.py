"""Linear maps between flat vectors. A matrix is a flat vector too, stored by rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array, Matrix, dense
from modeler.expressions.selection import Selection
from modeler.limits import check_entries

Interval = tuple[Array, Array]

_LARGE = 200_000  # entries of dense data, from which a look at the vector costs nothing beside the product


class LinearMap(ABC):
    """Maps `columns` numbers to `rows` numbers. Never changed once made."""

    rows: int
    columns: int
    cost: float  # multiplications in one product, roughly
    pieces: int = 1  # how many simple maps one product goes through
    opaque: bool = False  # holds a matrix-free operator, whose entries are costly to read

    @abstractmethod
    def apply(self, vector: Array) -> Array:
        """The product; it may share memory with `vector`."""

    def add_to(self, total: Array, vector: Array, factor: float = 1.0) -> None:
        """`total += factor * product`, in place."""
        accumulate(total, self.apply(vector), factor)

    @cached_property
    def T(self) -> LinearMap:
        return self._transposed()

    @abstractmethod
    def _transposed(self) -> LinearMap: ...

    @abstractmethod
    def matrix(self) -> Matrix:
        """The entries, as a dense array or a `csr_array`, whichever comes naturally. Not to be changed."""

    def sparse(self) -> Matrix:
        """The entries as a new `csr_array` that stores no zero and no duplicate."""
        from scipy.sparse import csr_array

        entries = csr_array(self.matrix(), copy=True)
        entries.sum_duplicates()
        entries.eliminate_zeros()
        return entries

    def interval(self, lower: Array, upper: Array) -> Interval:
        """Bounds over a box, which may be infinite. As it stands, for coefficients 0 and 1."""
        return self.apply(lower), self.apply(upper)

    def squared(self) -> LinearMap | None:
        """The map with each coefficient squared, exact unless parts overlap. As it stands, for 0 and 1."""
        return self


def accumulate(total: Array, values: Array, factor: float) -> None:
    if factor == 1.0:
        total += values
    elif factor == -1.0:
        total -= values
    else:
        total += factor * values


class Scale(LinearMap):
    """Multiplies by a number, or entry by entry by a vector."""

    def __init__(self, size: int, factor: float | Array = 1.0) -> None:
        self.rows = self.columns = size
        self.cost = size
        if isinstance(factor, np.ndarray) and (factor.size <= 1 or factor.min() == factor.max()):
            factor = factor.flat[0] if factor.size else 1.0
        self.factor: Any = factor if isinstance(factor, np.ndarray) else float(factor)
        self.uniform = isinstance(self.factor, float)
        self.identity = self.uniform and self.factor == 1.0

    def apply(self, vector: Array) -> Array:
        return vector if self.identity else self.factor * vector

    def add_to(self, total: Array, vector: Array, factor: float = 1.0) -> None:
        if self.uniform:
            accumulate(total, vector, factor * self.factor)
        else:
            accumulate(total, self.factor * vector, factor)

    def _transposed(self) -> LinearMap:
        return self

    def matrix(self) -> Matrix:
        return Take(Selection.run(0, self.rows), self.rows).matrix(self.factor)

    def interval(self, lower: Array, upper: Array) -> Interval:
        if self.uniform and self.factor:
            first, last = self.apply(lower), self.apply(upper)
            return (first, last) if self.factor > 0 else (last, first)
        with np.errstate(invalid="ignore"):
            ends = [np.where(self.factor == 0, 0.0, self.factor * end) for end in (lower, upper)]
        return np.minimum(*ends), np.maximum(*ends)

    def squared(self) -> LinearMap:
        return Scale(self.rows, self.factor * self.factor)


class Take(LinearMap):
    """Picks entries, in any order and any number of times."""

    def __init__(self, selection: Selection, columns: int) -> None:
        self.selection, self.rows, self.columns = selection, selection.count, columns
        self.cost = self.rows

    def apply(self, vector: Array) -> Array:
        return self.selection.read(vector).reshape(-1)

    def add_to(self, total: Array, vector: Array, factor: float = 1.0) -> None:
        picked = self.selection.read(vector)
        accumulate(total.reshape(picked.shape), picked, factor)

    def _transposed(self) -> LinearMap:
        return Put(self.selection, self.columns)

    def matrix(self, factor: float | Array = 1.0) -> Matrix:
        from scipy.sparse import csr_array

        parts = np.ones(self.rows) * factor, self.selection.indices(), np.arange(self.rows + 1)
        return csr_array(parts, shape=(self.rows, self.columns))


class Put(LinearMap):
    """Adds each entry to its place in a vector of zeros: the adjoint of `Take`."""

    def __init__(self, selection: Selection, rows: int) -> None:
        self.selection, self.rows, self.columns = selection, rows, selection.count
        self.cost = self.columns

    def apply(self, vector: Array) -> Array:
        total = np.zeros(self.rows)
        self.add_to(total, vector)
        return total

    def add_to(self, total: Array, vector: Array, factor: float = 1.0) -> None:
        target = self.selection.writable(total)
        if target is None:
            np.add.at(total, self.selection.indices(), vector if factor == 1.0 else factor * vector)
        else:
            accumulate(target, self.selection.fold(vector), factor)

    def _transposed(self) -> LinearMap:
        return Take(self.selection, self.rows)

    def matrix(self) -> Matrix:
        return self.T.matrix().T.tocsr()


class Times(LinearMap):
    """`X -> data @ X` for `X` of `copies` columns; or `X -> X @ data'` for `X` of `copies` rows.

    `data` is a dense array, a sparse array or a `LinearOperator`.
    """

    def __init__(self, data: Any, copies: int = 1, on_rows: bool = False) -> None:
        self.data, self.copies, self.on_rows = data, copies, on_rows and copies > 1
        self.rows, self.columns = data.shape[0] * copies, data.shape[1] * copies
        self.opaque = not isinstance(data, np.ndarray) and not hasattr(data, "nnz")
        self.cost = float(getattr(data, "nnz", data.shape[0] * data.shape[1])) * copies

    def apply(self, vector: Array) -> Array:
        linear, vector = self.narrowed(vector)
        return linear._times(linear.data, vector)

    def narrowed(self, vector: Array) -> tuple[Times, Array]:
        """The same product without the dense columns that meet only zeros, where that saves time."""
        if self.cost < _LARGE or self.on_rows or not isinstance(self.data, np.ndarray):
            return self, vector
        # Stored by rows, each entry of a column costs a line of the cache.
        saving = 6 if self.data.flags.f_contiguous or self.copies > 4 else 30
        if np.count_nonzero(is_used := vector != 0) * saving >= vector.size:
            return self, vector
        used = np.unique(np.flatnonzero(is_used) // self.copies)
        return Times(self.data[:, used], self.copies), vector.reshape(-1, self.copies)[used].reshape(-1)

    def _times(self, data: Any, vector: Array) -> Array:
        if self.copies == 1:
            product = data @ vector
        elif not self.on_rows:
            product = data @ vector.reshape(data.shape[1], self.copies)
        elif isinstance(data, np.ndarray):
            product = vector.reshape(self.copies, data.shape[1]) @ data.T
        else:
            product = (data @ vector.reshape(self.copies, data.shape[1]).T).T
        # An operator may hand back its own buffer, or another type.
        return (np.array(product, dtype=float) if self.opaque else product).reshape(-1)

    def _transposed(self) -> LinearMap:
        return Times(self.data.T, self.copies, self.on_rows)

    def matrix(self) -> Matrix:
        data = self.data
        if self.opaque:
            check_entries(data.shape[0] * data.shape[1], "this operator, written out as a matrix,")
            height, width = data.shape
            data = np.asarray(data @ np.eye(width) if width <= height else (data.T @ np.eye(height)).T, float)
        if self.copies == 1:
            return data if isinstance(data, np.ndarray) else data.tocsr()
        from scipy.sparse import csr_array, eye_array, kron

        check_entries(self.cost, "this product, written out entry by entry,", 6)
        factors = [csr_array(data), eye_array(self.copies)]
        return csr_array(kron(*(factors[::-1] if self.on_rows else factors), format="csr"))

    @cached_property
    def _signed_parts(self) -> tuple[Any, Any]:
        """The positive entries and the sizes of the negative ones; `None` where there are none."""
        values = self.data if isinstance(self.data, np.ndarray) else self.data.data
        if values.size == 0 or values.min() >= 0:
            return self.data, None
        positive = np.maximum(self.data, 0) if values is self.data else self.data.maximum(0)
        return positive, positive - self.data

    def interval(self, lower: Array, upper: Array) -> Interval:
        if self.opaque or (np.all(lower == -np.inf) and np.all(upper == np.inf)):
            reach = np.inf if lower.any() or upper.any() else 0.0
            return np.full(self.rows, -reach), np.full(self.rows, reach)
        positive, negative = self._signed_parts
        low, high = self._extended(positive, lower), self._extended(positive, upper)
        if negative is None:
            return low, high
        return low - self._extended(negative, upper), high - self._extended(negative, lower)

    def _extended(self, part: Any, end: Array) -> Array:
        """Nonnegative data times one corner of a box, where zero times infinity is zero."""
        infinite = np.isinf(end)
        if not infinite.any():
            return self._times(part, end)
        product = self._times(part, np.where(infinite, 0.0, end))
        product[self._times(part, infinite.astype(float)) > 0] = end[infinite][0]
        return product

    def squared(self) -> LinearMap | None:
        return None if self.opaque else Times(self.data * self.data, self.copies, self.on_rows)


class Cumsum(LinearMap):
    """Running totals, from the front or from the back."""

    def __init__(self, size: int, backward: bool = False) -> None:
        self.rows = self.columns = size
        self.cost, self.backward = size, backward

    def apply(self, vector: Array) -> Array:
        return np.cumsum(vector[::-1])[::-1].copy() if self.backward else np.cumsum(vector)

    def _transposed(self) -> LinearMap:
        return Cumsum(self.rows, not self.backward)

    def matrix(self) -> Matrix:
        check_entries(self.rows**2, "this running sum, written out entry by entry,")
        return np.tri(self.rows).T if self.backward else np.tri(self.rows)


class Chain(LinearMap):
    """`outer` after `inner`."""

    def __init__(self, outer: LinearMap, inner: LinearMap) -> None:
        self.outer, self.inner, self.rows, self.columns = outer, inner, outer.rows, inner.columns
        self.cost, self.pieces = outer.cost + inner.cost, outer.pieces + inner.pieces
        self.opaque = outer.opaque or inner.opaque

    def apply(self, vector: Array) -> Array:
        return self.outer.apply(self.inner.apply(vector))

    def add_to(self, total: Array, vector: Array, factor: float = 1.0) -> None:
        if isinstance(self.outer, Scale) and self.outer.uniform:
            self.inner.add_to(total, vector, factor * self.outer.factor)
        elif isinstance(self.inner, Scale) and self.inner.uniform:
            self.outer.add_to(total, vector, factor * self.inner.factor)
        else:
            self.outer.add_to(total, self.inner.apply(vector), factor)

    def _transposed(self) -> LinearMap:
        return Chain(self.inner.T, self.outer.T)

    def matrix(self) -> Matrix:
        if self.opaque and self.rows == 1:
            return self.T.apply(np.ones(1))[None, :]
        inner = self.inner.matrix()
        if isinstance(self.outer, Scale) and self.outer.uniform and isinstance(inner, np.ndarray):
            return self.outer.factor * inner
        outer = self.outer.matrix()
        if isinstance(outer, np.ndarray) != isinstance(inner, np.ndarray):
            held = outer if isinstance(outer, np.ndarray) else inner
            if self.rows * self.columns > 4 * held.size:  # a dense product would be mostly zeros
                from scipy.sparse import csr_array

                return csr_array(outer) @ csr_array(inner)
        return outer @ inner

    def interval(self, lower: Array, upper: Array) -> Interval:
        return self.outer.interval(*self.inner.interval(lower, upper))

    def squared(self) -> LinearMap | None:
        outer, inner = self.outer.squared(), self.inner.squared()
        return None if outer is None or inner is None else Chain(outer, inner)


class Added(LinearMap):
    """The sum of two or more maps of one shape."""

    def __init__(self, terms: list[LinearMap]) -> None:
        self.terms, self.rows, self.columns = terms, terms[0].rows, terms[0].columns
        self.cost, self.pieces = sum(t.cost for t in terms), sum(t.pieces for t in terms)
        self.opaque = any(t.opaque for t in terms)

    def apply(self, vector: Array) -> Array:
        total = np.zeros(self.rows)
        self.add_to(total, vector)
        return total

    def add_to(self, total: Array, vector: Array, factor: float = 1.0) -> None:
        for term in self.terms:
            term.add_to(total, vector, factor)

    def _transposed(self) -> LinearMap:
        return Added([term.T for term in self.terms])

    def matrix(self) -> Matrix:
        parts = [term.matrix() for term in self.terms]
        if any(isinstance(part, np.ndarray) for part in parts):
            return sum(map(dense, parts[1:]), dense(parts[0]))
        while len(parts) > 1:  # in pairs, so that many terms take no quadratic time
            parts = [sum(parts[i + 1 : i + 2], parts[i]) for i in range(0, len(parts), 2)]
        return parts[0]

    def interval(self, lower: Array, upper: Array) -> Interval:
        low, high = np.zeros(self.rows), np.zeros(self.rows)
        for term in self.terms:
            term_low, term_high = term.interval(lower, upper)
            low += term_low
            high += term_high
        return low, high

    def squared(self) -> LinearMap | None:
        terms = [square for term in self.terms if (square := term.squared()) is not None]
        return Added(terms) if len(terms) == len(self.terms) else None
