"""Entry-by-entry arithmetic on values: the shape rules, and keeping sparse data sparse."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from modeler.binding import forms
from modeler.binding.alignment import aligned
from modeler.binding.values import (
    Value,
    common_layout,
    entries_needed,
    number,
    stored_positions,
    with_entries,
)
from modeler.errors import ModelError, Span
from modeler.expressions import algebra
from modeler.expressions.nodes import Node
from modeler.limits import check_entries
from modeler.syntax import tree


def mapped(value: Value, function: Callable[[Node], Node]) -> Value:
    """A function of each entry. Sparse data stays sparse if zero goes to zero."""
    if value.is_sparse and forms.numbers(function(algebra.constant(0.0)))[0] == 0:
        entries = algebra.offset_of(function(algebra.constant(value.content.data)))
        return Value(with_entries(value.content, entries), value.layout)
    return Value(function(value.node), value.layout)


def scaled(value: Value, factor: float) -> Value:
    if factor == 1:
        return value
    if value.is_operator:
        return Value(value.content * factor, value.layout)
    return mapped(value, lambda node: algebra.scale(node, factor))


def add(values: Sequence[Value]) -> Value:
    values = aligned(values)
    layout = common_layout(values, "add or subtract")
    arrays = [value for value in values if value.uniform != 0]
    if any(value.is_operator for value in arrays) and layout.count is None:
        return Value(_operator_sum(arrays), layout)
    if arrays and all(value.is_sparse and value.layout.count == layout.count for value in arrays):
        return Value(sum((value.content for value in arrays[1:]), arrays[0].content), layout)
    return Value(algebra.add([value.fitted(layout) for value in values]), layout)


def _operator_sum(values: Sequence[Value]) -> object:
    from scipy.sparse.linalg import aslinearoperator

    if not all(value.is_data and value.shape for value in values):
        raise entries_needed()
    first, *others = (aslinearoperator(value.matrix(*value.shape)) for value in values)
    return sum(others, first)


def multiply(left: Value, right: Value, span: Span) -> Value:
    left, right = aligned([left, right])
    layout = common_layout([left, right], "multiply, entry by entry,")
    for first, second in ((left, right), (right, left)):
        if first.is_operator and not second.shape and second.uniform is not None:
            forms.check_coefficients(second.uniform)
            return scaled(first, second.uniform)
        if first.is_sparse and first.layout.count == layout.count:
            if second.is_sparse and second.layout.count == layout.count:
                return Value(first.content.multiply(second.content).tocsr(), layout)
            where = stored_positions(first.content)
            if second.layout.size == 1:
                factors = algebra.spread(second.node, where.size)
            else:
                factors = algebra.pick(second.fitted(layout), where)
            product = forms.multiply(algebra.constant(first.content.data), factors, span)
            if algebra.is_constant(product):
                return Value(with_entries(first.content, algebra.offset_of(product)), layout)
            check_entries(layout.size, "this expression")
            return Value(algebra.place(product, where, layout.size), layout)
    return Value(forms.multiply(left.fitted(layout), right.fitted(layout), span), layout)


def divide(above: Value, below: Value, span: Span) -> Value:
    above, below = aligned([above, below])
    layout = common_layout([above, below], "divide, entry by entry,")
    if above.is_data and below.is_data and (above.is_sparse or above.is_operator) and np.all(below.numbers):
        return multiply(above, power(below, number(-1), span), span)
    if below.is_data:
        return Value(forms.divide(above.fitted(layout), below.fitted(layout), span), layout)
    return multiply(above, power(below, number(-1), span), span)


def power(base: Value, exponent: Value, span: Span) -> Value:
    base, exponent = aligned([base, exponent])
    layout = common_layout([base, exponent], "pair the bases and exponents of")
    if not exponent.shape and exponent.layout.count is None and exponent.is_data:
        return mapped(base, lambda node: forms.raised(node, algebra.spread(exponent.node, node.size), span))
    return Value(forms.raised(base.fitted(layout), exponent.fitted(layout), span), layout)


def binary(expr: tree.Binary, left: Value, right: Value) -> Value:
    """Any operator but `@`."""
    _refuse_ambiguity(expr, left, right)
    return {"*": multiply, "/": divide, "^": power}[expr.operator[-1]](left, right, expr.span)


def _refuse_ambiguity(expr: tree.Binary, left: Value, right: Value) -> None:
    """The spellings that mean one thing in MATLAB and another in NumPy."""
    if expr.operator == "*" and left.shape and right.shape:
        cause = f"`*` between {left.layout} and {right.layout} is ambiguous"
        fix = "write `@` for the matrix or inner product, or `.*` to multiply entry by entry"
    elif expr.operator == "/" and left.shape and right.shape:
        cause = f"`/` needs a scalar on one side, but has {left.layout} and {right.layout}"
        fix = "write `./` to divide entry by entry"
    elif expr.operator == "^" and 2 in (len(left.shape), len(right.shape)):
        cause = f"`^` with {left.layout if len(left.shape) == 2 else right.layout} is ambiguous"
        fix = "write `.^` for the power of each entry, or a product with `@` for the matrix power"
        if right.uniform == -1 and not right.shape:
            fix = f"for the inverse, write `inv({expr.left.span.excerpt})`; for each entry's, use `.^`"
    else:
        return
    raise ModelError(cause, fix=fix)
