"""Transposes and matrix products."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from modeler.binding import arithmetic, forms, patterns
from modeler.binding.alignment import aligned, contracted
from modeler.binding.pieces import reduce_pieces
from modeler.binding.values import (
    Layout,
    NeedsLoop,
    Value,
    common_count,
    common_layout,
    number,
    require_two_axes,
)
from modeler.errors import ModelError, Span
from modeler.expressions import algebra, composing
from modeler.expressions.nodes import MatMul, Node
from modeler.expressions.selection import Selection
from modeler.limits import check_entries
from modeler.syntax import tree


def transpose(value: Value) -> Value:
    own = require_two_axes(value, "a transpose").layout
    if len(own.shape) < 2:
        return Value(value.content, replace(own, row=not own.row)) if own.shape else value
    rows, columns = own.shape
    layout = replace(own, shape=(columns, rows), labels=own.labels[::-1])
    if own.count is not None:
        order = np.arange(own.size).reshape(own.count, rows, columns).transpose(0, 2, 1)
        return Value(algebra.pick(value.node, order), layout)
    if value.is_data and value.uniform is None:
        flipped = value.matrix(rows, columns).T
        return Value(flipped.tocsr() if value.is_sparse else flipped, layout)
    return Value(algebra.pick(value.node, Selection.grid(0, columns, 1, rows, columns)), layout)


def as_column(value: Value) -> Value:
    return transpose(value) if value.layout.row else value


def total(value: Value, span: Span) -> Value:
    """The sum of the entries of each item."""
    layout = Layout(count=value.layout.count)
    if value.is_operator:
        return number((value.content @ np.ones(value.shape[1])).sum())
    if value.is_sparse:
        return Value(np.atleast_1d(value.content.sum(axis=None if layout.count is None else 1)), layout)
    return Value(reduce_pieces("sum", value.node, value.layout.item_sizes, span), layout)


def inner(left: Value, right: Value, span: Span) -> Value:
    """The sum of the products of matching entries."""
    left, right = aligned([as_column(left), as_column(right)])
    if bool(left.shape) != bool(right.shape):
        raise ModelError(
            f"cannot take the inner product of {left.layout} and {right.layout}",
            fix="give both the same shape; to scale an array, write `*`",
        )
    layout = common_layout([left, right], "take the inner product of")
    for each, shared in ((left, right), (right, left)):
        if (
            shared.layout.count is None
            and each.layout.count is not None
            and not _holds_logarithm(each, shared)
        ):
            return Value(
                _product(each, shared, (layout.items, layout.item_size, 1), span), Layout(count=layout.count)
            )
    return total(arithmetic.multiply(left, right, span), span)


def _holds_logarithm(*values: Value) -> bool:
    nodes = [algebra.as_linear(value.node) for value in values if not value.is_data]
    return any(patterns.is_call(child, "log") for node in nodes for child in node.terms)


def product_layout(expr: tree.Binary, left: Value, right: Value) -> Layout:
    """The layout of `left @ right`, or the reason why there is none."""
    first, second = (require_two_axes(side, "`@`").layout for side in (left, right))
    count, labels = common_count([left, right]), (*first.axis_labels[:1], *second.axis_labels[-1:])
    names = [f"`{side.span.excerpt}`" for side in (expr.left, expr.right)]
    if not first.shape or not second.shape:
        fix = "write `*` to multiply by a scalar"
    elif second.row and (first.row or first.shape[1:] not in ((), (1,))):
        fix = f"drop the `'` that makes {names[1]} a row" + (", or the first one" if first.row else "")
    elif second.row:
        return Layout((first.item_size, second.item_size), count=count, labels=labels)
    elif first.shape[-1] == second.shape[0]:
        labels = (*first.axis_labels[:-1], *second.axis_labels[1:])
        return Layout(
            first.shape[:-1] + second.shape[1:], first.row and len(second.shape) == 2, count, None, labels
        )
    else:
        width = first.shape[-1]
        has = (
            "varying length" if width < 0 else f"{width} {'columns' if len(first.shape) == 2 else 'entries'}"
        )
        needs = (
            "the same length"
            if width < 0
            else f"{width} rows"
            if len(second.shape) == 2
            else f"length {width}"
        )
        fix = f"{names[0]} has {has}, so give {names[1]} {needs}"
        if len(first.shape) == 2 and first.shape[0] == second.shape[0]:
            fix += f"; or transpose {names[0]} with `'`"
    raise ModelError(f"cannot multiply {first} by {second} with `@`", fix=fix)


def matmul(expr: tree.Binary, left: Value, right: Value) -> Value:
    layout, span = product_layout(expr, left, right), expr.span
    if not layout.shape:
        return inner(left, right, span)
    left, right = contracted(left, right)
    if right.layout.row:
        m, k, n = left.layout.item_size, 1, right.layout.item_size
    else:
        m, k, n = (1, *left.shape)[-2], left.shape[-1], (*right.shape, 1)[1]
    if right.layout.count is None:
        return Value(_product(left, right, (layout.items * m, k, n), span), layout)
    if left.layout.count is None and len(right.shape) == 1 and not right.layout.row:
        return Value(_product(right, transpose(left), (layout.items, k, m), span), layout)
    if layout.items * m * k * n > 5_000_000 and k > 1:
        raise NeedsLoop
    check_entries(layout.size * k, "this product", 8)
    item, i, j, term = np.indices((layout.items, m, n, k), sparse=True)
    spots = np.broadcast_arrays((item * m + i) * k + term, (item * k + term) * n + j)
    factors = [
        algebra.pick(side.for_each(layout.count).node, at)
        for side, at in zip((left, right), spots, strict=True)
    ]
    terms = forms.multiply(factors[0], factors[1], span)
    return Value(reduce_pieces("sum", terms, np.full(layout.size, k), span), layout)


def _product(left: Value, right: Value, sizes: tuple[int, int, int], span: Span) -> Any:
    """The content of an `m` by `k` matrix times a `k` by `n` one."""
    m, k, n = sizes
    if left.is_data and right.is_data:
        return _data_product(left.matrix(m, k), right.matrix(k, n), len(left.shape) == len(right.shape) == 2)
    check_entries(m * n, "this product")
    if not m * k * n:
        return algebra.constant(0.0, m * n)
    if left.is_data:
        return _times(left.matrix(m, k), right.node, n, on_rows=False)
    if right.is_data:
        return _times(right.matrix(k, n).T, left.node, m, on_rows=True)
    (a, first), (b, second) = (_without_factor(side.node) for side in (left, right))
    return algebra.scale(MatMul(m * n, first, second, sizes, span=span), a * b)


def _without_factor(node: Node) -> tuple[float, Node]:
    weights, rest = patterns.factored(node)
    return (weights, rest) if isinstance(weights, float) else (1.0, node)


def _times(data: Any, node: Node, copies: int, on_rows: bool) -> Node:
    if copies == 1 and hasattr(data, "linear_map"):  # a Kronecker product goes factor by factor
        for factor in (data.left, data.right):
            _check_coefficients(factor)
        return algebra.transform(data.linear_map, node)
    _check_coefficients(data)
    return algebra.transform(composing.times(data, copies, on_rows), node)


def _check_coefficients(data: Any) -> None:
    if not hasattr(data, "matvec"):
        forms.check_coefficients(data if isinstance(data, np.ndarray) else data.data)


def _data_product(left: Any, right: Any, of_matrices: bool) -> Any:
    if of_matrices and (hasattr(left, "matvec") or hasattr(right, "matvec")):
        from scipy.sparse.linalg import aslinearoperator

        return aslinearoperator(left) @ aslinearoperator(right)
    if hasattr(left, "nnz") and hasattr(right, "nnz"):
        terms = np.bincount(left.indices, minlength=left.shape[1]) @ np.diff(right.tocsr().indptr).astype(
            float
        )
        check_entries(min(terms, left.shape[0] * right.shape[1]), "this product", 4)
        return (left @ right).tocsr()
    check_entries(left.shape[0] * right.shape[1], "this product")
    left, right = (
        side.toarray() if hasattr(side, "nnz") and hasattr(other, "matvec") else side
        for side, other in ((left, right), (right, left))
    )
    return np.asarray((right.T @ left.T).T if hasattr(right, "matvec") else left @ right, dtype=float)
