"""Arrays put together from others, or laid out anew: stacks, block matrices, `vec` and `reshape`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from modeler.binding import products
from modeler.binding.alignment import stacked
from modeler.binding.calls import Call
from modeler.binding.values import Layout, Value, common_count, size_from
from modeler.data.labelled import Labels
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.selection import Selection
from modeler.limits import check_entries
from modeler.syntax import tree

_DOWN, _ACROSS = 0, 1


def plane(layout: Layout) -> tuple[int, int]:
    """Rows and columns, where a vector is a column and a scalar 1 by 1."""
    if len(layout.shape) == 2:
        return layout.shape[0], layout.shape[1]
    return (1, layout.item_size) if layout.row else (layout.item_size, 1)


def is_column(value: Value) -> bool:
    return len(value.shape) < 2 and not value.layout.row


def is_row(value: Value) -> bool:
    return not value.shape or value.layout.row


def hstack(call: Call) -> Value:
    return _stacked(call.arguments(), call.expr.arguments, _ACROSS)


def vstack(call: Call) -> Value:
    return _stacked(call.arguments(), call.expr.arguments, _DOWN)


def block_matrix(rows: Sequence[tree.Bracket], blocks: Sequence[Sequence[Value]]) -> Value:
    strips = [_stacked(values, row.items, _ACROSS) for row, values in zip(rows, blocks, strict=True)]
    return _stacked(strips, rows, _DOWN)


def _stacked(values: Sequence[Value], written: Sequence[tree.Expr], axis: int) -> Value:
    planes = [plane(value.layout) for value in values]
    for at, sizes in enumerate(planes):
        if sizes[1 - axis] != planes[0][1 - axis]:
            raise _mismatch((values[0], values[at]), (written[0], written[at]), axis)
    *starts, length = itertools.accumulate((sizes[axis] for sizes in planes), initial=0)
    height, width = (length, planes[0][1]) if axis == _DOWN else (planes[0][0], length)
    values = stacked(values, 1 - axis)
    labels, count = _labels(values, axis), common_count(values)
    if all(map(is_column if axis == _DOWN else is_row, values)):
        layout = Layout((length,), axis == _ACROSS, count, labels=(labels[axis],))
    else:
        layout = Layout((height, width), count=count, labels=labels)
        is_data = count is None and all(value.is_data for value in values)
        if is_data and any(value.is_sparse or value.is_operator for value in values):
            matrices = [value.matrix(*sizes) for value, sizes in zip(values, planes, strict=True)]
            return Value(_without_filling(matrices, starts, length, axis), layout)
    check_entries(layout.size, "this stack of arrays")
    parts = []
    for value, (rows, columns), start in zip(values, planes, starts, strict=True):
        places = Selection.grid(start * width if axis == _DOWN else start, rows, width, columns, 1)
        if count is not None:
            places = Selection.of(np.arange(count)[:, None] * height * width + places.indices())
        parts.append(algebra.place(value.for_each(count).node, places, layout.size))
    return Value(algebra.add(parts), layout)


def _without_filling(matrices: Sequence[Any], starts: Sequence[int], length: int, axis: int) -> Any:
    """A stack of sparse matrices is sparse, and one that holds an operator is an operator."""
    from scipy import sparse
    from scipy.sparse.linalg import aslinearoperator

    if not any(hasattr(matrix, "matvec") for matrix in matrices):
        join = sparse.vstack if axis == _DOWN else sparse.hstack
        return sparse.csr_array(join([sparse.csr_array(matrix) for matrix in matrices], format="csr"))
    parts = []
    for matrix, start in zip(map(aslinearoperator, matrices), starts, strict=True):
        picking = aslinearoperator(sparse.eye_array(matrix.shape[axis], length, k=start, format="csr"))
        parts.append(picking.T @ matrix if axis == _DOWN else matrix @ picking)
    return reduce(lambda first, second: first + second, parts)


def _labels(values: Sequence[Value], axis: int) -> tuple[Labels | None, ...]:
    """The shared axis keeps its labels. The other joins the parts', if all have some and none repeats."""
    own = [
        (None, *value.layout.axis_labels) if value.layout.row else (*value.layout.axis_labels, None, None)
        for value in values
    ]
    shared = next(filter(None, (labels[1 - axis] for labels in own)), None)
    joined = tuple(label for labels in own for label in labels[axis] or ())
    along = joined if all(labels[axis] for labels in own) and len(set(joined)) == len(joined) else None
    return (along, shared) if axis == _DOWN else (shared, along)


def _mismatch(values: Sequence[Value], written: Sequence[tree.Expr], axis: int) -> ModelError:
    place, unit = ("one above another", "columns") if axis == _DOWN else ("side by side", "rows")
    first, second = (plane(value.layout) for value in values)
    names = [f"`{expr.span.excerpt}`" for expr in written]
    fix = f"give both the same number of {unit}"
    if axis == _ACROSS and all(map(is_column, values)):
        vector = written[not values[0].shape].span.excerpt
        row = f"{vector}'" if vector.isidentifier() else f"({vector})'"
        fix = f"a vector is a column; for a row, write `{row}`, and to join vectors end to end, `vstack(...)`"
    elif not all(value.shape for value in values):
        fix = "a scalar is 1 by 1; for a larger block, write `zeros(m, n)`, `c * ones(m, n)` or `c * eye(n)`"
    elif second[axis] == first[1 - axis]:
        fix += f", or transpose {names[1]} with `'`"
    elif first[axis] == second[1 - axis]:
        fix += f", or transpose {names[0]} with `'`"
    return ModelError(
        f"blocks {place} need the same number of {unit}, "
        f"but {names[0]} has {first[1 - axis]} and {names[1]} has {second[1 - axis]}",
        written[1].span,
        fix,
        f"{names[0]} is {values[0].layout}, and {names[1]} is {values[1].layout}",
    )


def _by_columns(value: Value) -> Value:
    if len(value.shape) < 2:
        return Value(value.node, replace(value.layout, shape=value.shape or (1,), row=False))
    return Value(products.transpose(value).node, Layout((value.layout.item_size,), count=value.layout.count))


def vec(call: Call) -> Value:
    return _by_columns(call.argument())


def reshape(call: Call) -> Value:
    value = call.argument()
    rows, columns = (size_from(call.data(position)) for position in (1, 2))
    if (size := value.layout.item_size) != rows * columns:
        fitting = f", such as {rows} and {size // rows}" if rows and not size % rows else ""
        raise ModelError(
            f"cannot reshape {value.layout} to {rows}x{columns}: it has {size} entries, not {rows * columns}",
            fix=f"give two sizes whose product is {size}{fitting}",
        )
    if value.is_sparse and value.layout.count is None:
        return Value(value.content.reshape((rows, columns), order="F").tocsr(), Layout((rows, columns)))
    turned = Layout((columns, rows), count=value.layout.count)
    return products.transpose(Value(_by_columns(value).node, turned))
