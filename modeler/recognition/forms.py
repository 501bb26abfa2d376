"""Lists of sparse affine forms, in NumPy alone, so that the easy sets are recognised without SciPy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from backends.arrays import EPS, Array, Matrix, repeated
from modeler.expressions.maps import Added, Chain, LinearMap, Put, Scale, Take, Times

CANCELLED = 8 * EPS  # a sum this small beside its terms is zero but for rounding
_NONE = np.zeros(0, dtype=np.intp)
_SMALL = 2000  # entries up to which sorting takes less than looking for a way round it
_FEW = 200_000  # products with more terms than this are left to SciPy


def runs(starts: Array, lengths: Array) -> Array:
    """`range(start, start + length)` for each pair, one after another."""
    return (starts - (lengths.cumsum() - lengths)).repeat(lengths) + np.arange(lengths.sum())


def sums(group: Array, values: Array, count: int) -> Array:
    return np.bincount(group, values, count).astype(float, copy=False)


def anywhere(group: Array, holds: Array, count: int) -> Array:
    """For each group, whether the condition holds for one of its members."""
    return np.bincount(group[holds], minlength=count) > 0


def greatest(group: Array, values: Array, count: int, least: float = -np.inf) -> Array:
    peaks = np.full(count, least)
    np.maximum.at(peaks, group, values)
    return peaks


@dataclass(frozen=True, eq=False)
class Forms:
    """Form `i` is `offset[i]` plus `value * z[column]` over the entries whose `row` is `i`.

    Entries are sorted by row and then column, and none is zero or repeated.
    """

    row: Array
    column: Array
    value: Array
    offset: Array

    @staticmethod
    def constants(values: Array) -> Forms:
        return Forms(_NONE, _NONE, np.zeros(0), np.asarray(values, dtype=float))

    @staticmethod
    def entries(columns: Array) -> Forms:
        """Each form is one entry of `z`."""
        return Forms(np.arange(len(columns)), columns, np.ones(len(columns)), np.zeros(len(columns)))

    @staticmethod
    def tidy(row: Array, column: Array, value: Array, offset: Array) -> Forms:
        """From entries in any order; repeats are added up."""
        keys = row * (int(column.max(initial=0)) + 1) + column
        if np.any(keys[1:] <= keys[:-1]):
            order = np.argsort(keys, kind="stable")
            firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
            row, column, terms = row[order[firsts]], column[order[firsts]], value[order]
            value = np.add.reduceat(terms, firsts)
            value[np.abs(value) <= CANCELLED * np.maximum.reduceat(np.abs(terms), firsts)] = 0.0
        if not value.all():
            kept = value != 0
            row, column, value = row[kept], column[kept], value[kept]
        return Forms(row, column, value, offset)

    @staticmethod
    def of_matrix(matrix: Matrix) -> Forms:
        offset = np.zeros(matrix.shape[0])
        if isinstance(matrix, np.ndarray) and matrix.size > _SMALL and matrix.all():
            height, width = matrix.shape
            values = matrix.astype(float).ravel()
            return Forms(
                np.repeat(np.arange(height), width), np.tile(np.arange(width), height), values, offset
            )
        if isinstance(matrix, np.ndarray):
            row, column = np.nonzero(matrix)
            return Forms(row, column, matrix[row, column].astype(float, copy=False), offset)
        held = matrix.tocoo()
        return Forms.tidy(held.row.astype(np.intp), held.col.astype(np.intp), held.data.astype(float), offset)

    @staticmethod
    def of_map(linear: LinearMap) -> Forms:
        match linear:
            case Scale():
                return Forms.entries(np.arange(linear.rows)).scaled(linear.factor)
            case Take():
                return Forms.entries(linear.selection.indices())
            case Put():
                parts = linear.selection.indices(), np.arange(linear.columns), np.ones(linear.columns)
                return Forms.tidy(*parts, np.zeros(linear.rows))
            case Added():
                return Forms.total([Forms.of_map(term) for term in linear.terms])
            case Chain() if linear.rows == 1 and linear.columns <= 4 * linear.cost:
                return Forms.of_matrix(linear.T.apply(np.ones(1))[None, :])
            case Chain() if isinstance(linear.inner, Scale) and linear.inner.uniform:
                return Forms.of_map(linear.outer).scaled(linear.inner.factor)
            case Chain() if not linear.opaque:
                return Forms.of_map(linear.outer).after(Forms.of_map(linear.inner))
            case Times() if linear.rows == 1 and linear.opaque:
                return Forms.of_matrix(linear.T.apply(np.ones(1))[None, :])
        return Forms.of_matrix(linear.matrix())

    @staticmethod
    def stack(parts: Sequence[Forms]) -> Forms:
        parts = [part for part in parts if part.count]
        if len(parts) <= 1:
            return parts[0] if parts else Forms.constants(np.zeros(0))
        if parts[0].value.size > _SMALL and not any(part.value.size for part in parts[1:]):
            return replace(parts[0], offset=np.concatenate([part.offset for part in parts]))
        starts = accumulate((part.count for part in parts), initial=0)
        return Forms(
            np.concatenate(
                [part.row + start if start else part.row for part, start in zip(parts, starts, strict=False)]
            ),
            np.concatenate([part.column for part in parts]),
            np.concatenate([part.value for part in parts]),
            np.concatenate([part.offset for part in parts]),
        )

    @staticmethod
    def total(parts: Sequence[Forms]) -> Forms:
        """The sum of lists of one length."""
        if len(parts) == 2 and len(parts[0].value) + len(parts[1].value) > _SMALL:
            return _merged(*sorted(parts, key=lambda part: -len(part.value)))
        return Forms.stack(parts).summed(np.tile(np.arange(parts[0].count), len(parts)), parts[0].count)

    @property
    def count(self) -> int:
        return len(self.offset)

    @cached_property
    def lengths(self) -> Array:
        if len(self.row) > max(_SMALL, 16 * self.count):
            return np.diff(np.searchsorted(self.row, np.arange(self.count + 1)))
        return np.bincount(self.row, minlength=self.count)

    @cached_property
    def starts(self) -> Array:
        return self.lengths.cumsum() - self.lengths

    def __add__(self, other: Forms) -> Forms:
        return Forms.total([self, other])

    def __sub__(self, other: Forms) -> Forms:
        return self + other.scaled(-1.0)

    def __abs__(self) -> Forms:
        return Forms(self.row, self.column, np.abs(self.value), np.abs(self.offset))

    def with_offset(self, offset: float | Array) -> Forms:
        return Forms(self.row, self.column, self.value, repeated(offset, self.count))

    def shifted(self, amount: float | Array) -> Forms:
        return self.with_offset(self.offset + amount)

    def renumbered(self, column: Array) -> Forms:
        """With a new column for each entry."""
        return Forms.tidy(self.row, column, self.value, self.offset)

    def scaled(self, factor: float | Array) -> Forms:
        if np.all(factor == 1):
            return self
        value = self.value * (factor[self.row] if isinstance(factor, np.ndarray) else factor)
        make = Forms if value.all() else Forms.tidy
        return make(self.row, self.column, value, self.offset * factor)

    def pick(self, chosen: Array) -> Forms:
        """The forms at some positions, or where a mask holds."""
        if chosen.dtype == bool:
            if chosen.all():
                return self
            chosen = np.flatnonzero(chosen)
        if len(chosen) == self.count and np.array_equal(chosen, np.arange(self.count)):
            return self
        lengths = self.lengths[chosen]
        places = runs(self.starts[chosen], lengths)
        row = np.repeat(np.arange(len(chosen)), lengths)
        return Forms(row, self.column[places], self.value[places], self.offset[chosen])

    def summed(self, group: Array, count: int) -> Forms:
        """Form `k` of the result adds up those whose `group` is `k`."""
        return Forms.tidy(group[self.row], self.column, self.value, sums(group, self.offset, count))

    def sum(self) -> Forms:
        return self.summed(np.zeros(self.count, dtype=np.intp), 1)

    def after(self, inner: Forms) -> Forms:
        """These forms of the values of `inner`."""
        if np.all(self.row[1:] > self.row[:-1]):  # each is a multiple of one of those, so nothing adds up
            picked = inner.pick(self.column).scaled(self.value)
            row = picked.row if len(self.row) == self.count else self.row[picked.row]
            return Forms(row, picked.column, picked.value, self.at(inner.offset))
        if len(inner.row) == inner.count and np.all(inner.lengths == 1) and not inner.offset.any():
            value = self.value if np.all(inner.value == 1) else self.value * inner.value[self.column]
            return Forms.tidy(self.row, inner.column[self.column], value, self.offset)
        terms = inner.lengths[self.column].sum()
        if terms > max(_FEW, 2 * len(self.value), 2 * len(inner.value)):
            product = self.matrix(inner.count) @ inner.matrix(int(inner.column.max()) + 1)
            return Forms.of_matrix(product).with_offset(self.at(inner.offset))
        return inner.pick(self.column).scaled(self.value).summed(self.row, self.count).shifted(self.offset)

    def equals(self, other: Forms) -> bool:
        """Whether the two lists are the same but for rounding."""
        return (
            self.count == other.count
            and np.array_equal(self.row, other.row)
            and np.array_equal(self.column, other.column)
            and np.allclose(self.value, other.value, CANCELLED, 0.0)
            and np.allclose(self.offset, other.offset, CANCELLED, 0.0)
        )

    def at(self, point: Array) -> Array:
        return self.offset + sums(self.row, self.value * point[self.column], self.count)

    def term_ranges(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The least and the greatest value of each entry's term on a box."""
        ends = self.value * lower[self.column], self.value * upper[self.column]
        rising = self.value > 0
        return np.where(rising, *ends), np.where(rising, *ends[::-1])

    def interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        if len(self.value) > _SMALL and self.lengths.all():
            # One unknown that is free both ways settles a form, and it is most often the last.
            last = self.column[self.starts + self.lengths - 1]
            if np.all(lower[last] == -np.inf) and np.all(upper[last] == np.inf):
                return np.full(self.count, -np.inf), np.full(self.count, np.inf)
        low, high = self.term_ranges(lower, upper)
        return self.offset + sums(self.row, low, self.count), self.offset + sums(self.row, high, self.count)

    def peaks(self) -> Array:
        """The size of each form's largest coefficient."""
        return greatest(self.row, np.abs(self.value), self.count, 0.0)

    def matrix(self, width: int) -> Matrix:
        from scipy.sparse import csr_array

        index = np.int32 if max(width, len(self.value)) < 2**31 else np.int64
        starts = np.append(self.starts, len(self.value)).astype(index)
        return csr_array((self.value.copy(), self.column.astype(index), starts), shape=(self.count, width))

    def dense(self, columns: Array) -> Array:
        """The coefficients of some sorted columns, among which are all that occur."""
        matrix = np.zeros((self.count, len(columns)))
        matrix[self.row, np.searchsorted(columns, self.column)] = self.value
        return matrix


def _merged(long: Forms, short: Forms) -> Forms:
    """Their sum. Where in each form the short one's columns follow the long one's, that takes no sorting."""
    ends = np.cumsum(long.lengths)[short.row]
    if not np.all((long.lengths[short.row] == 0) | (long.column[ends - 1] < short.column)):
        return Forms.stack([long, short]).summed(np.tile(np.arange(long.count), 2), long.count)
    if not short.value.size:
        return long.shifted(short.offset)
    places = ends + np.arange(len(ends))
    is_long = np.ones(len(long.value) + len(ends), bool)
    is_long[places] = False
    column, value = np.empty(is_long.size, np.intp), np.empty(is_long.size)
    column[is_long], value[is_long], column[places], value[places] = (
        long.column,
        long.value,
        short.column,
        short.value,
    )
    row = np.repeat(np.arange(long.count), long.lengths + short.lengths)
    return Forms(row, column, value, long.offset + short.offset)


def disjoint_rows(forms: Forms, order: Array, used: Array) -> Array:
    """A mask of rows, taken greedily in this order, that share no column with each other or with `used`."""
    chosen = np.zeros(forms.count, dtype=bool)
    for row in order:
        columns = forms.column[forms.starts[row] : forms.starts[row] + forms.lengths[row]]
        if not used[columns].any():
            used[columns] = chosen[row] = True
    return chosen
