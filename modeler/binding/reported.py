"""The functions that printed gradients use. All but `inv` take unknowns only in a `let` that is reported."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from backends.arrays import Array
from modeler.atoms.records import Segments
from modeler.atoms.reductions import among_largest
from modeler.atoms.symmetric import leading_projector
from modeler.binding import arithmetic
from modeler.binding.calls import Call
from modeler.binding.pieces import folded
from modeler.binding.values import Value
from modeler.expressions.nodes import Inverse, Reported


def _reported(call: Call, value: Value, function: Callable[[Array], Array]) -> Value:
    return Value(folded(Reported(value.layout.size, value.node, function, span=call.span)), value.layout)


def sign(call: Call) -> Value:
    return arithmetic.mapped(
        call.argument(), lambda node: folded(Reported(node.size, node, np.sign, span=call.span))
    )


def _count(call: Call, example: str) -> float:
    count = call.data(1).numbers if call.expr.arguments[1:] else np.ones(1)
    if count.size != 1 or not 0 < count[0] < np.inf:
        raise call.refusal("one positive number as its count", "something else", f"write `{example}`")
    return float(count[0])


def ismax(call: Call) -> Value:
    value = call.argument()
    return _reported(call, value, partial(_first_peaks, value.layout.item_size, _count(call, "ismax(v, 2)")))


def eigproj(call: Call) -> Value:
    value = call.argument()
    call.require_square(value.layout)
    return _reported(call, value, partial(_projectors, value.shape[0], _count(call, "eigproj(M, 2)")))


def inv(call: Call) -> Value:
    value = call.argument()
    if len(value.shape) < 2:
        raise call.refusal(
            "a square matrix", value.layout, "for the reciprocal of each entry, write `1 ./ x`"
        )
    call.require_square(value.layout)
    order = value.shape[0]
    inverse = Inverse(value.layout.size, value.node, partial(_inverses, order), order, span=call.span)
    return Value(folded(inverse), replace(value.layout, labels=value.layout.labels[::-1]))


def _first_peaks(width: int, count: float, entries: Array) -> Array:
    if not entries.size:
        return entries
    return among_largest(entries, Segments(np.full(entries.size // width, width)), count)


def _projectors(order: int, count: float, entries: Array) -> Array:
    if not entries.size or not np.isfinite(entries).all():
        return entries * np.nan
    return np.ravel([leading_projector(matrix, count) for matrix in entries.reshape(-1, order, order)])


def _inverses(order: int, entries: Array) -> Array:
    """NaN if a matrix is so near to singular that no digit of its inverse can be trusted."""
    if not entries.size:
        return entries
    matrices = entries.reshape(-1, order, order)
    try:
        inverses = np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full(entries.size, np.nan)
    # This condition number does not change with the units of rows or columns.
    condition = np.abs(matrices * inverses.transpose(0, 2, 1)).sum(axis=2).max(axis=1)
    inverses[~(condition < 1e14)] = np.nan
    return inverses.reshape(-1)
