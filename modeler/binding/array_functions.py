"""The built-in functions that take unknowns as well as data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from modeler.binding import arithmetic, forms, grouping, loops, products
from modeler.binding.alignment import aligned
from modeler.binding.calls import Call
from modeler.binding.data_functions import diagonal_matrix
from modeler.binding.pieces import reduce_pieces
from modeler.binding.values import Layout, NeedsLoop, Value, common_layout, number, owners
from modeler.errors import Span
from modeler.expressions import algebra
from modeler.expressions.maps import Cumsum
from modeler.expressions.selection import Selection
from modeler.limits import check_entries
from modeler.syntax import tree


def _applied(function: str, value: Value, span: Span) -> Value:
    return arithmetic.mapped(value, lambda node: forms.apply(function, node, span))


def _raised(value: Value, exponent: float, span: Span) -> Value:
    return arithmetic.mapped(value, lambda node: forms.power(node, exponent, span))


def _reduced(function: str, value: Value, span: Span) -> Value:
    node = reduce_pieces(function, value.node, value.layout.item_sizes, span)
    return Value(node, Layout(count=value.layout.count))


def sqrt(call: Call) -> Value:
    return _raised(call.argument(), 0.5, call.span)


def huber(call: Call) -> Value:
    value, threshold, span = call.argument(), call.data(1), call.span
    if (wrong := (threshold.numbers <= 0) | np.isinf(threshold.numbers)).any():
        given = f"{threshold.numbers[wrong][0]:g}"
        raise call.refusal("a positive, finite threshold", given, "write, for example, `huber(t, 1)`")
    unit = _applied("huber", arithmetic.divide(value, threshold, span), span)
    return arithmetic.multiply(_raised(threshold, 2, span), unit, span)


def total(call: Call) -> Value:
    if running := loops.slice_sums(call.expr.arguments[0], call.scope):
        return running
    return products.total(call.argument(), call.span)


def reduced(call: Call) -> Value:
    value = call.argument()
    if call.name == "mean" and (value.is_sparse or value.is_operator) and value.layout.size:
        return arithmetic.scaled(products.total(value, call.span), 1 / value.layout.item_size)
    return _reduced(call.name, value, call.span)


def extreme(call: Call) -> Value:
    listed = call.expr.arguments
    if grouping.is_long(listed, call.scope) and (node := grouping.lower_scalars(listed, call.scope.context)):
        return _reduced(call.name, Value(node, Layout((node.size,))), call.span)
    values = call.arguments()
    if len(values) == 1:
        return _reduced(call.name, values[0], call.span)
    values = aligned(values)
    layout, sign = common_layout(values, f"take `{call.name}` of"), 1.0 if call.name == "max" else -1.0
    check_entries(layout.size * len(values), "this comparison of arrays")
    nodes = [arithmetic.scaled(value, sign).fitted(layout) for value in values]
    return arithmetic.scaled(Value(forms.maximum(nodes, call.span), layout), sign)


def dot(call: Call) -> Value:
    return products.inner(call.argument(0), call.argument(1), call.span)


def sumsq(call: Call) -> Value:
    return products.total(_raised(call.argument(), 2, call.span), call.span)


def spread(call: Call) -> Value:
    """`variance` or `std` of a sample."""
    value, span = call.argument(), call.span
    if (count := value.layout.item_size) < 2:
        raise call.refusal("2 or more entries", value.layout, "give it a longer vector")
    means = algebra.pick(_reduced("mean", value, span).node, owners(value.layout.item_sizes))
    centred = Value(algebra.subtract(value.node, means), value.layout)
    variance = arithmetic.scaled(products.total(_raised(centred, 2, span), span), 1 / (count - 1))
    return variance if call.name == "variance" else _raised(variance, 0.5, span)


def _argument_or_factors(call: Call) -> Value | tuple[Value, Value, bool]:
    """The argument; but for a square `A @ B`, `A'` and `B`, or else `A` and `B'` and then true."""
    expr, scope = call.expr.arguments[0], call.scope
    if not isinstance(expr, tree.Binary) or expr.operator != "@":
        return call.argument()
    left, right = scope.lower(expr.left), scope.lower(expr.right)
    scope.context.shapes[expr] = products.product_layout(expr, left, right).shape
    if len(left.shape) != 2 or left.shape != right.shape[::-1] or left.is_operator or right.is_operator:
        return products.matmul(expr, left, right)
    if isinstance(expr.left, tree.Transpose) and not left.is_data:
        return scope.lower(expr.left.operand), right, False
    if isinstance(expr.right, tree.Transpose) and not right.is_data:
        return left, scope.lower(expr.right.operand), True
    if right.is_data and not (left.is_data and isinstance(expr.left, tree.Transpose)):
        return left, products.transpose(right), True
    return products.transpose(left), right, False


def trace(call: Call) -> Value:
    value = _argument_or_factors(call)
    if isinstance(value, tuple):
        return products.inner(value[0], value[1], call.span)
    call.require_square(value.layout)
    return products.total(diagonal_of(value), call.span)


def diagonal_of(value: Value) -> Value:
    own, (rows, columns) = value.layout, value.shape
    length = min(rows, columns)
    layout = Layout((length,), count=own.count, labels=own.labels[:1] if rows == length else own.labels[1:])
    if value.is_sparse:
        return Value(value.content.diagonal(), layout)
    return Value(
        algebra.pick(value.node, Selection.grid(0, own.items, rows * columns, length, columns + 1)), layout
    )


def diag(call: Call) -> Value:
    value = _argument_or_factors(call)
    if isinstance(value, tuple):
        return _axis_sums(arithmetic.multiply(value[0], value[1], call.span), of_rows=value[2])
    if len(value.shape) == 2:
        return diagonal_of(value)
    if not value.shape:
        raise call.refusal(
            "a vector or a matrix", value.layout, "for a multiple of the identity, write `c * eye(n)`"
        )
    own, order = value.layout, value.layout.item_size
    layout = Layout((order, order), count=own.count, labels=own.labels * 2)
    if value.is_data and own.count is None:
        return Value(diagonal_matrix(value.numbers), layout)
    check_entries(layout.size, "this diagonal matrix")
    places = Selection.grid(0, own.items, order * order, order, order + 1)
    return Value(algebra.place(value.node, places, layout.size), layout)


def _axis_sums(value: Value, of_rows: bool) -> Value:
    own, (rows, columns), axis = value.layout, value.shape, 0 if of_rows else 1
    layout = Layout((value.shape[axis],), count=own.count, labels=own.labels[axis : axis + 1])
    if value.is_operator:
        return Value(value.content @ np.ones(columns) if of_rows else value.content.T @ np.ones(rows), layout)
    if value.is_sparse:
        return Value(value.content.sum(axis=1 - axis), layout)
    if of_rows:
        places = Selection.grid(0, own.items * rows, 1, columns, 0)
    elif own.count is None:
        places = Selection.grid(0, rows, 0, columns, 1)
    else:
        places = Selection.of(np.repeat(np.arange(layout.size).reshape(own.count, columns), rows, axis=0))
    return Value(algebra.place(value.node, places, layout.size), layout)


def along_axis(call: Call) -> Value:
    value = call.argument()
    if len(value.shape) != 2:
        raise call.refusal("a matrix", value.layout, "for a vector, write `sum(...)` or `mean(...)`")
    if call.name == "colmean" and not value.shape[0]:
        raise call.refusal("one or more rows", value.layout, "make sure that the matrix is not empty")
    sums = _axis_sums(value, of_rows=call.name == "rowsum")
    return arithmetic.divide(sums, number(value.shape[0]), call.span) if call.name == "colmean" else sums


def _vector(call: Call) -> Value:
    value = call.argument()
    if len(value.shape) != 1:
        raise call.refusal("a vector", value.layout, "pick a row or a column, as in `A[i, :]`")
    return value


def cumsum(call: Call) -> Value:
    value = _vector(call)
    if value.layout.count is not None:
        raise NeedsLoop
    return Value(algebra.transform(Cumsum(value.layout.size), value.node), value.layout)


def diff(call: Call) -> Value:
    value = _vector(call)
    own, length = value.layout, value.layout.item_size
    width = max(length - 1, 0)
    later, earlier = (
        algebra.pick(value.node, Selection.grid(k, own.items, length, width, 1)) for k in (1, 0)
    )
    return Value(algebra.subtract(later, earlier), replace(own, shape=(width,), labels=()))
