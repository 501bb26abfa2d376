"""What an expression stands for: flat numbers or a node, and how they are laid out."""

from __future__ import annotations

import contextlib
import math
import mmap
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from backends.arrays import Array
from modeler.data.labelled import Labels
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.nodes import Linear, Node
from modeler.expressions.selection import Selection
from modeler.limits import check_entries

_LARGEST_WHOLE = 2.0**53


class NeedsLoop(Exception):
    """This step cannot be done for all index combinations at once."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The shape of one item. Inside a `for` there are `count` items, stored one after another."""

    shape: tuple[int, ...] = ()
    row: bool = False
    count: int | None = None  # `None` where the value is the same for every index
    lengths: Array | None = None  # of each item, for vectors whose length varies; `shape` is then (-1,)
    labels: tuple[Labels | None, ...] = ()  # for each axis; empty if there are none

    @staticmethod
    def vectors(lengths: Array) -> Layout:
        if lengths.size and lengths.min() == lengths.max():
            return Layout((int(lengths[0]),), count=lengths.size)
        return Layout((-1,), count=lengths.size, lengths=lengths)

    @property
    def items(self) -> int:
        return 1 if self.count is None else self.count

    @property
    def item_size(self) -> int:
        if self.lengths is not None:
            raise NeedsLoop
        return math.prod(self.shape)

    @property
    def item_sizes(self) -> Array:
        return np.broadcast_to(self.item_size, self.items) if self.lengths is None else self.lengths

    @property
    def size(self) -> int:
        return self.items * math.prod(self.shape) if self.lengths is None else int(self.lengths.sum())

    @property
    def axis_labels(self) -> tuple[Labels | None, ...]:
        return self.labels or (None,) * len(self.shape)

    def alike(self, other: Layout) -> bool:
        if (self.shape, self.row) != (other.shape, other.row):
            return False
        return self.lengths is None or other.lengths is None or np.array_equal(self.lengths, other.lengths)

    def __str__(self) -> str:
        if len(self.shape) > 2:
            return f"a {'x'.join(map(str, self.shape))} array"
        if len(self.shape) != 1:
            return "a {}x{} matrix".format(*self.shape) if self.shape else "a scalar"
        length = f"length {self.shape[0]}" if self.lengths is None else "varying length"
        return f"a {'row' if self.row else 'vector'} of {length}"


@dataclass(frozen=True, eq=False)
class Value:
    """`content` is a node (data is a constant one), a dense or sparse array, or a `LinearOperator`."""

    content: Any
    layout: Layout = Layout()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.shape

    @property
    def is_data(self) -> bool:
        return not isinstance(self.content, Node) or algebra.is_constant(self.content)

    @property
    def is_sparse(self) -> bool:
        return hasattr(self.content, "nnz")

    @property
    def is_operator(self) -> bool:
        return hasattr(self.content, "matvec")

    @cached_property
    def node(self) -> Node:
        if isinstance(self.content, Node):
            return self.content
        if self.is_operator:
            if not hasattr(self.content, "toarray"):
                raise entries_needed()
            return algebra.constant(self.content.toarray())
        if not self.is_sparse:
            return algebra.constant(self.content)
        check_entries(self.layout.size, "this sparse matrix, with its zeros filled in,")
        flat = _zeros(self.layout.size, self.content.nnz)
        flat[stored_positions(self.content)] = self.content.data
        return algebra.constant(flat)

    @property
    def numbers(self) -> Array:
        """The entries of data, flat and read-only."""
        return algebra.offset_of(self.node)

    @property
    def uniform(self) -> float | None:
        """The number in every entry, where that is known without looking at them."""
        node = self.content if self.layout.size != 1 or self.is_operator else self.node
        if isinstance(node, Linear) and not node.terms and isinstance(node.offset, float):
            return node.offset
        return None

    def matrix(self, rows: int, columns: int) -> Any:
        """Data as a dense array, a sparse array or an operator, with no copy."""
        if not isinstance(self.content, Node) and self.content.shape == (rows, columns):
            return self.content
        return np.ascontiguousarray(self.numbers).reshape(rows, columns)

    def fitted(self, layout: Layout) -> Node:
        """The entries repeated to fill a layout: a scalar over an item, one item over all of them."""
        own, size = self.layout, layout.size
        check_entries(size, "this expression")
        if self.uniform is not None:
            return algebra.constant(self.uniform, size)
        if own.size == size and (own.count == layout.count or layout.count == 1) and layout.lengths is None:
            return self.node
        if own.count is None:
            return algebra.pick(self.node, Selection.grid(0, size // max(own.size, 1), 0, own.size, 1))
        return self.node if own.shape else algebra.pick(self.node, owners(layout.item_sizes))

    def for_each(self, count: int | None) -> Value:
        """With one item for each of `count` index combinations."""
        if self.layout.count == count:
            return self
        layout = replace(self.layout, count=count)
        return Value(self.fitted(layout), layout)


def require_two_axes(value: Value, operation: str) -> Value:
    if len(value.shape) > 2:
        raise ModelError(
            f"{operation} takes at most two axes, but is given {value.layout}",
            fix="pick a matrix, as in `X[:, :, k]`, or write it with indices: `sum(X[i, j, k] for k in ...)`",
            note="past two axes, there are only indexing, sums and entrywise operations",
        )
    return value


def entries_needed() -> ModelError:
    return ModelError(
        "this needs the entries of a matrix that is given as a `LinearOperator`",
        fix="use an operator only in products with `@`, and in sums of matrices; or pass the matrix itself",
    )


def number(value: float) -> Value:
    return Value(Linear(1, {}, float(value)))


def _zeros(size: int, filled: int) -> Array:
    """Untouched pages take no memory; but NumPy asks for huge ones, which a few entries all touch."""
    if 8 * size < max(2**26, 2 * filled * mmap.PAGESIZE) or sys.platform != "linux":
        return np.zeros(size)
    pages = mmap.mmap(-1, 8 * size, flags=mmap.MAP_PRIVATE)
    with contextlib.suppress(OSError):  # a kernel without huge pages
        pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages)


def stored_positions(sparse: Any) -> Array:
    """Where the stored entries of a `csr_array` lie in the flat matrix."""
    rows, columns = sparse.shape
    return np.repeat(np.arange(rows) * columns, np.diff(sparse.indptr)) + sparse.indices


def with_entries(sparse: Any, entries: Array) -> Any:
    return type(sparse)((np.array(entries), sparse.indices, sparse.indptr), shape=sparse.shape)


def owners(counts: Array) -> Selection:
    """For each entry of consecutive pieces with these lengths, the number of its piece."""
    if counts.size and counts.min() == counts.max():
        return Selection.grid(0, counts.size, 1, int(counts[0]), 0)
    return Selection.of(np.repeat(np.arange(counts.size), counts))


def ranks(counts: Array) -> Array:
    """For each entry of consecutive pieces with these lengths, its place within its piece."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def common_count(values: Sequence[Value]) -> int | None:
    return next((value.layout.count for value in values if value.layout.count is not None), None)


def common_layout(values: Sequence[Value], verb: str) -> Layout:
    """The layout of an entry-by-entry result. Only scalars broadcast."""
    arrays = [value.layout for value in values if value.shape]
    count = common_count(values)
    if not arrays:
        return Layout(count=count)
    for other in arrays[1:]:
        if not arrays[0].alike(other):
            raise ModelError(f"cannot {verb} {arrays[0]} and {other}", fix=_matching(arrays[0], other))
    each_axis = zip(*(layout.axis_labels for layout in arrays), strict=True)
    return replace(arrays[0], count=count, labels=tuple(next(filter(None, a), None) for a in each_axis))


def _matching(first: Layout, second: Layout) -> str:
    if first.shape == second.shape and first.row != second.row:
        return "transpose one of them with `'`"
    vector, matrix = sorted((first.shape, second.shape), key=len)
    if len(vector) == 1 and len(matrix) == 2 and vector[0] in matrix:
        if 1 in matrix:
            return f"take the matrix as a vector, as in `M[{':, 1' if matrix[1] == 1 else '1, :'}]`"
        if vector[0] == matrix[1]:
            return f"only scalars broadcast; to repeat a vector `v` as rows, write `ones({matrix[0]}) @ v'`"
        return f"only scalars broadcast; to repeat a vector `v` as columns, write `v @ ones({matrix[1]})'`"
    return "give both the same shape, or make one a scalar"


def whole_numbers(value: Value, role: str) -> Array:
    """The entries as integers, forgiving rounding error but no more."""
    numbers = value.numbers
    whole = numbers.astype(np.intp)
    if np.array_equal(whole, numbers) and (not whole.size or np.abs(numbers).max() < _LARGEST_WHOLE):
        return whole
    nearest = np.rint(numbers)
    if (vast := np.abs(numbers) >= _LARGEST_WHOLE).any():
        raise ModelError(f"{role} is too large: {numbers[vast][0]:g}", fix="use a smaller whole number")
    if (wrong := np.abs(numbers - nearest) > 1e-13 * np.maximum(1e3, np.abs(nearest))).any():
        raise ModelError(
            f"{role} must be a whole number, but this is {numbers[wrong][0]:.15g}",
            fix="round it with `floor(...)` or `ceil(...)`",
        )
    return nearest.astype(np.intp)


def size_from(value: Value) -> int:
    """A dimension."""
    if value.shape:
        raise ModelError(
            f"a size must be one number, but this is {value.layout}",
            fix="give one number for each axis, as in `X[m, n]` or `ones(m, n)`",
        )
    if value.layout.count is not None:
        raise NeedsLoop
    plain = value.uniform
    is_whole = plain is not None and plain.is_integer() and plain < _LARGEST_WHOLE
    size = int(plain if plain and is_whole else whole_numbers(value, "a size")[0])
    if size < 0:
        raise ModelError(f"a size cannot be negative, but this is {size}", fix="use a size of 0 or more")
    return size
