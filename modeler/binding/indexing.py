"""Picking entries by index, slice or label."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backends.arrays import Array
from modeler.binding.scope import Scope
from modeler.binding.values import Layout, NeedsLoop, Value, whole_numbers
from modeler.data.labelled import Labels
from modeler.errors import ModelError, Span, did_you_mean
from modeler.expressions import algebra
from modeler.expressions.selection import Selection
from modeler.limits import check_entries
from modeler.syntax import tree


@dataclass(frozen=True, eq=False)
class _Subscript:
    positions: Array  # flat and 0-based
    layout: Layout

    def table(self) -> Array:
        """A row of positions for each item, or one row for all."""
        return self.positions.reshape(self.layout.items, self.layout.item_size)


@dataclass(frozen=True, eq=False)
class Picking:
    """Subscripts, checked against the layout of the array that they pick from."""

    base: Layout
    subscripts: tuple[_Subscript, ...]
    layout: Layout

    def selection(self) -> Selection:
        """The picked positions in the flat array."""
        check_entries(self.layout.size, "this selection", 4)
        if len(self.subscripts) == 2 and self.layout.count is None:
            down, across = (Selection.of(subscript.positions) for subscript in self.subscripts)
            if all(part.listed is None and part.height == 1 for part in (down, across)):
                width = self.base.shape[1]
                start = down.start * width + across.start
                return Selection.grid(start, down.count, down.step * width, across.count, across.step)
        *rows, positions = self.coordinates()
        positions = rows[0] * self.base.shape[1] + positions if rows else positions
        if self.base.count is not None:
            starts = np.repeat(np.arange(self.base.count) * self.base.item_size, self.layout.item_sizes)
            if self.layout.lengths is None:
                positions = np.broadcast_to(positions, (self.base.count, *positions.shape[1:]))
            positions = positions.reshape(-1) + starts
        return Selection.of(positions)

    def coordinates(self) -> list[Array]:
        """For each axis, arrays that broadcast to the position of every picked entry along it."""
        if (lengths := self.layout.lengths) is not None:
            return [
                each.positions
                if each.layout.shape
                else np.repeat(np.resize(each.positions, lengths.size), lengths)
                for each in self.subscripts
            ]
        tables = [subscript.table() for subscript in self.subscripts]
        return tables if len(tables) == 1 else [tables[0][:, :, None], tables[1][:, None, :]]


def picking(base: Layout, name: Span, indices: Sequence[tree.Expr], scope: Scope) -> Picking:
    if len(indices) != len(base.shape):
        word = name.excerpt
        fixes = [
            "drop the brackets",
            f"write `{word}[i]`",
            f"write `{word}[i, j]`, or `{word}[i, :]` for a row",
        ]
        given = "1 index" if len(indices) == 1 else f"{len(indices)} indices"
        raise ModelError(f"`{word}` is {base}, but is given {given}", fix=fixes[len(base.shape)])
    if base.lengths is not None:
        raise NeedsLoop
    subscripts = tuple(_subscript(index, base, axis, name, scope) for axis, index in enumerate(indices))
    kept = [subscript.layout for subscript in subscripts if subscript.layout.shape]
    counts = [base.count, *(subscript.layout.count for subscript in subscripts)]
    count = next((count for count in counts if count is not None), None)
    if any(layout.lengths is not None for layout in kept):
        if len(kept) > 1:
            raise NeedsLoop
        return Picking(base, subscripts, replace(kept[0], row=base.row))
    shape, labels = tuple(part.shape[0] for part in kept), tuple(part.axis_labels[0] for part in kept)
    return Picking(base, subscripts, Layout(shape, base.row and bool(shape), count, None, labels))


def _subscript(expr: tree.Expr, base: Layout, axis: int, name: Span, scope: Scope) -> _Subscript:
    size, labels = base.shape[axis], base.axis_labels[axis]
    if isinstance(expr, tree.Colon):
        return _Subscript(np.arange(size), Layout((size,), labels=(labels,)))
    items = expr.items if isinstance(expr, tree.Bracket) else (expr,)
    texts = [item for item in items if isinstance(item, tree.Text)]
    if len(texts) == len(items):
        positions, layout = _by_label(texts, labels, name), Layout(() if expr is items[0] else (len(texts),))
    else:
        value = scope.lower(expr)
        if len(value.shape) > 1:
            cause = f"an index must be a number or a vector, but this is {value.layout}"
            raise ModelError(cause, expr.span, "give one index for each axis, as in `A[rows, columns]`")
        try:
            positions, layout = whole_numbers(value, "an index") - 1, value.layout
        except ModelError as error:
            raise error.at(expr.span) from None
        if positions.size and (positions.min() < 0 or positions.max() >= size):
            raise _out_of_range(expr, positions, layout, base, axis, name, scope)
    named = labels and layout.shape and layout.count is None and np.unique(positions).size == positions.size
    picked = tuple(labels[position] for position in positions) if labels and named else None
    return _Subscript(positions, replace(layout, labels=(picked,)) if layout.shape else layout)


def _by_label(texts: list[tree.Text], labels: Labels | None, name: Span) -> Array:
    if labels is None:
        raise ModelError(
            f"`{name.excerpt}` has no labels along this axis",
            texts[0].span,
            "use a number as the index, or give this dimension's data a header or a first column of labels",
        )
    places = {label: place for place, label in enumerate(labels)}
    for text in texts:
        if text.value not in places:
            known = ", ".join(f'"{label}"' for label in labels[:8]) + (", ..." if len(labels) > 8 else "")
            fix = did_you_mean(text.value, labels) or f"use one of {known}"
            raise ModelError(f'`{name.excerpt}` has no entry labelled "{text.value}"', text.span, fix)
    return np.array([places[text.value] for text in texts])


def _out_of_range(
    expr: tree.Expr, positions: Array, layout: Layout, base: Layout, axis: int, name: Span, scope: Scope
) -> ModelError:
    size = base.shape[axis]
    first = int(np.argmax((positions < 0) | (positions >= size)))
    index, item = positions[first] + 1, int(np.searchsorted(np.cumsum(layout.item_sizes), first, "right"))
    what = "index" if len(base.shape) == 1 else ("row index", "column index")[axis]
    fix = f"use an index from 1 to {size}" if size else "it has no entries to pick"
    if index < 1:
        fix = f"indices start at 1 and never count from the end; {fix}"
    cause = f"{what} {index} is out of range for `{name.excerpt}`, {base}{scope.describe(item, expr)}"
    return ModelError(cause, expr.span, fix, scope.context.declaration(name.text))


def index(expr: tree.Index, scope: Scope) -> Value:
    base = scope.lower(expr.base)
    picked = picking(base.layout, expr.base.span, expr.indices, scope)
    stored = isinstance(base.content, np.ndarray) or base.is_sparse
    if stored and len(base.shape) == 2 and base.layout.count is None:
        return Value(_from_matrix(base.matrix(*base.shape), picked), picked.layout)
    return Value(algebra.pick(base.node, picked.selection()), picked.layout)


def _from_matrix(matrix: Any, picked: Picking) -> Any:
    """Entries of a data matrix, without flattening or filling in the whole of it."""
    (down, across), layout, sparse = picked.subscripts, picked.layout, hasattr(matrix, "nnz")
    if not layout.size:
        return np.zeros(0)
    block = None
    if layout.count is None or (not down.layout.shape and across.layout.count is None and layout.shape):
        block = _part(_part(matrix, down).T, across).T
    elif not across.layout.shape and down.layout.count is None and layout.shape:
        block = _part(_part(matrix, down).T, across)
    if block is not None:
        stays_sparse = len(layout.shape) == 2 or layout.count is not None
        return block if not sparse else block.tocsr() if stays_sparse else block.toarray()
    check_entries(layout.size, "this selection", 4)
    rows, columns = (axis.flatten() for axis in np.broadcast_arrays(*picked.coordinates()))
    return np.asarray(matrix[rows, columns]).reshape(-1)


def _part(matrix: Any, rows: _Subscript) -> Any:
    """Some rows; a view if they are neighbours."""
    run = Selection.of(rows.positions)
    if run.contiguous:
        return matrix if run.count == matrix.shape[0] else matrix[run.start : run.start + run.count]
    check_entries(run.count * getattr(matrix, "nnz", matrix.size) / matrix.shape[0], "this selection")
    return matrix[rows.positions]
