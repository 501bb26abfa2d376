"""The built-in functions that take unknowns as well as data."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from modeler.atoms import ATOMS
from modeler.atoms.records import Entrywise, MatrixAtom, Parametric
from modeler.binding import arithmetic, forms, grouping, loops, products
from modeler.binding.calls import Call
from modeler.binding.data_functions import diagonal_matrix
from modeler.binding.pieces import folded, reduce_pieces
from modeler.binding.values import Layout, NeedsLoop, Value, common_layout, number
from modeler.errors import ModelError, Span
from modeler.expressions import algebra
from modeler.expressions.maps import Cumsum
from modeler.expressions.nodes import MatrixFunction
from modeler.expressions.selection import Selection
from modeler.limits import check_entries
from modeler.syntax import tree

_MATRIX_NORMS = [name for name, record in ATOMS.items() if isinstance(record, MatrixAtom) and record.norm]


def _applied(function: str, value: Value, span: Span) -> Value:
    return arithmetic.mapped(value, lambda node: forms.apply(function, node, span))


def _raised(value: Value, exponent: float, span: Span) -> Value:
    return arithmetic.mapped(value, lambda node: forms.power(node, exponent, span))


def _reduced(function: str, value: Value, span: Span) -> Value:
    node = reduce_pieces(function, value.node, value.layout.item_sizes, span)
    return Value(node, Layout(count=value.layout.count))


def atom(call: Call) -> Value:
    record, value, parameter = ATOMS[call.name], call.argument(), None
    if isinstance(record, Parametric):
        given = call.data(1)
        if given.layout.count is not None:
            raise NeedsLoop
        parameter = math.nan if given.shape else float(given.numbers[0])
        if math.isnan(parameter) or not record.accepts(parameter):
            wanted = f"as its second argument {record.requirement}"
            fix = f"write, for example, `{call.name}(x, {record.examples[0]:g})`"
            raise call.refusal(wanted, given.layout if given.shape else f"{parameter:g}", fix)
        record = record.make(parameter)
    if isinstance(record, Entrywise):
        return arithmetic.mapped(value, lambda node: forms.apply(call.name, node, call.span, parameter))
    if not isinstance(record, MatrixAtom):
        node = reduce_pieces(call.name, value.node, value.layout.item_sizes, call.span, parameter)
        return Value(node, Layout(count=value.layout.count))
    if record.symmetric:
        call.require_square(value.layout)
    elif len(value.shape) != 2:
        raise call.refusal("a matrix", value.layout, "give it two axes")
    return _of_matrix(call.name, value, call.span, parameter)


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
    layout, sign = common_layout(values, f"take `{call.name}` of"), 1.0 if call.name == "max" else -1.0
    check_entries(layout.size * len(values), "this comparison of arrays")
    nodes = [arithmetic.scaled(value, sign).fitted(layout) for value in values]
    return arithmetic.scaled(Value(forms.maximum(nodes, call.span), layout), sign)


def dot(call: Call) -> Value:
    return products.inner(call.argument(0), call.argument(1), call.span)


def sumsq(call: Call) -> Value:
    return products.total(_raised(call.argument(), 2, call.span), call.span)


def norm(call: Call) -> Value:
    value, span = call.argument(), call.span
    kind = _norm_kind(call, value)
    if kind in _MATRIX_NORMS:
        return _of_matrix(str(kind), value, span)
    if kind in (2, "fro"):
        return _raised(products.total(_raised(value, 2, span), span), 0.5, span)
    sizes = _applied("abs", value, span)
    if kind == 1 or not value.layout.size:
        return products.total(sizes, span)
    return _reduced("max", sizes, span)


def _norm_kind(call: Call, value: Value) -> str | float:
    kind: str | float = 2
    if len(call.expr.arguments) == 2:
        if isinstance(written := call.expr.arguments[1], tree.Text):
            kind = written.value
        elif (order := call.data(1)).layout.count is not None:
            raise NeedsLoop
        else:
            kind = math.nan if order.shape else float(order.numbers[0])
    name = call.expr.arguments[0].span.excerpt
    if len(value.shape) == 2 and kind not in ("fro", *_MATRIX_NORMS):
        raise ModelError(
            f"`{name}` is {value.layout}, so its norm must be named",
            fix=f'write `norm({name}, "fro")` for the root of the sum of squares, "spectral" for the largest '
            'singular value, or "nuclear" for their sum',
        )
    if len(value.shape) < 2 and kind not in (1, 2, math.inf):
        raise ModelError(
            f"the norm of {value.layout} has the order 1, 2 or `inf`",
            call.expr.arguments[1].span,
            f"write `norm({name})`, `norm({name}, 1)` or `norm({name}, inf)`; "
            f"for another order `p`, `sum(abs({name})^p)` is the norm to the power `p`",
        )
    return kind


def _of_matrix(kind: str, value: Value, span: Span, parameter: float | None = None) -> Value:
    if value.layout.count is not None:
        raise NeedsLoop
    if not value.layout.size:
        return number(0)
    return Value(
        folded(
            MatrixFunction(
                1, value.node, kind, (value.shape[0], value.shape[1]), span=span, parameter=parameter
            )
        )
    )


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
