"""Picking entries by index, slice or label."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backends.arrays import Array
from modeler.binding.scope import Scope
from modeler.binding.subscripts import Subscript, read_subscripts
from modeler.binding.values import Layout, NeedsLoop, Value
from modeler.errors import Span
from modeler.expressions import algebra
from modeler.expressions.selection import Selection
from modeler.limits import check_entries
from modeler.syntax import tree


@dataclass(frozen=True, eq=False)
class Picking:
    """Subscripts, checked against the layout of the array that they pick from."""

    base: Layout
    subscripts: tuple[Subscript, ...]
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
        positions, *others = self.coordinates()
        for size, coordinate in zip(self.base.shape[1:], others, strict=True):
            positions = positions * size + coordinate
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
        axes = range(1, len(self.subscripts) + 1)
        return [
            np.expand_dims(subscript.table(), tuple(other for other in axes if other != axis))
            for axis, subscript in zip(axes, self.subscripts, strict=True)
        ]


def picking(base: Layout, name: Span, indices: Sequence[tree.Expr], scope: Scope) -> Picking:
    subscripts = read_subscripts(base, name, indices, scope)
    kept = [subscript.layout for subscript in subscripts if subscript.layout.shape]
    counts = [base.count, *(subscript.layout.count for subscript in subscripts)]
    count = next((count for count in counts if count is not None), None)
    if any(layout.lengths is not None for layout in kept):
        if len(kept) > 1:
            raise NeedsLoop
        return Picking(base, subscripts, replace(kept[0], row=base.row, labels=()))
    shape, labels = tuple(part.shape[0] for part in kept), tuple(part.axis_labels[0] for part in kept)
    return Picking(base, subscripts, Layout(shape, base.row and bool(shape), count, None, labels))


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


def _part(matrix: Any, rows: Subscript) -> Any:
    """Some rows; a view if they are neighbours."""
    run = Selection.of(rows.positions)
    if run.contiguous:
        return matrix if run.count == matrix.shape[0] else matrix[run.start : run.start + run.count]
    check_entries(run.count * getattr(matrix, "nnz", matrix.size) / matrix.shape[0], "this selection")
    return matrix[rows.positions]
