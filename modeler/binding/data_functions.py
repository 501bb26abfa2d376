"""The built-in functions that take only data."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from backends.arrays import Array
from modeler.binding.alignment import aligned
from modeler.binding.calls import Call
from modeler.binding.members import set_named
from modeler.binding.values import Layout, NeedsLoop, Value, common_layout, size_from
from modeler.expressions import algebra
from modeler.limits import check_entries

_SPARSE_FROM = 300  # the order at which a diagonal matrix is stored sparse


def _layout(call: Call) -> Layout:
    """A set may stand for a size."""
    sets = tuple(set_named(argument, call.scope) for argument in call.expr.arguments)
    sizes = (size_from(call.data(k)) if each is None else len(each) for k, each in enumerate(sets))
    return Layout(tuple(sizes), labels=sets if any(sets) else ())


def filled(entry: float) -> Callable[[Call], Value]:
    def lower(call: Call) -> Value:
        layout = _layout(call)
        check_entries(layout.size, "this array")
        return Value(algebra.constant(entry, layout.size), layout)

    return lower


def diagonal_matrix(entries: Array) -> object:
    if entries.size < _SPARSE_FROM:
        return np.diag(entries)
    from scipy.sparse import diags_array

    return diags_array(np.array(entries), format="csr")


def eye(call: Call) -> Value:
    side = _layout(call)
    [order] = side.shape
    check_entries(order, "this diagonal", 6)
    return Value(diagonal_matrix(np.ones(order)), Layout((order, order), labels=side.labels * 2))


def entrywise(function: Callable[..., Array]) -> Callable[[Call], Value]:
    def lower(call: Call) -> Value:
        values = aligned([call.data(k) for k in range(len(call.expr.arguments))])
        layout = common_layout(values, f"take `{call.name}` of")
        return Value(function(*(algebra.offset_of(value.fitted(layout)) for value in values)), layout)

    return lower


def normal_quantile(probabilities: Array) -> Array:
    from scipy.special import ndtri

    return ndtri(probabilities)


def median(call: Call) -> Value:
    value = call.argument()
    if not value.is_data:
        given = f"`{call.expr.arguments[0].span.excerpt}`, which depends on the unknowns"
        fix = "it is not convex; `sum_largest(x, k) / k` is the mean of the `k` largest entries, and is"
        raise call.refusal("only data", given, fix)
    layout = value.layout
    if not layout.item_size:
        raise call.refusal("one or more entries", layout, "give it a longer vector")
    samples = value.numbers.reshape(layout.items, layout.item_size)
    return Value(np.median(samples, axis=1), Layout(count=layout.count))


def cov(call: Call) -> Value:
    value = call.data()
    if len(value.shape) != 2 or value.shape[0] < 2:
        raise call.refusal(
            "a matrix of two or more rows", value.layout, "give it one row for each observation"
        )
    if value.layout.count is not None:
        raise NeedsLoop
    rows, columns = value.shape
    check_entries(columns * columns, "this covariance matrix")
    table = value.numbers.reshape(rows, columns)
    centred = table - table.mean(axis=0)
    return Value(
        centred.T @ centred / (rows - 1), Layout((columns, columns), labels=value.layout.labels[1:] * 2)
    )


def random(call: Call) -> Value:
    """Inside a `for`, each combination gets numbers of its own. Reading a call again draws nothing."""
    scope = call.scope
    earlier = scope.context.drawn.get(call.expr)
    if earlier and earlier.layout.count == scope.count and not scope.stepped:
        return earlier
    layout = replace(_layout(call), count=scope.count)
    check_entries(layout.size, "this array")
    value = Value(getattr(scope.context.generator, call.name)(layout.size), layout)
    scope.context.drawn[call.expr] = value
    return value
