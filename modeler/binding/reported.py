"""The functions that printed gradients use. They take data, or unknowns in a `let` that is only reported."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from backends.arrays import Array
from modeler.binding import arithmetic
from modeler.binding.calls import Call
from modeler.binding.pieces import folded
from modeler.binding.values import Value
from modeler.expressions.nodes import Reported


def _reported(call: Call, value: Value, function: Callable[[Array], Array]) -> Value:
    return Value(folded(Reported(value.layout.size, value.node, function, span=call.span)), value.layout)


def sign(call: Call) -> Value:
    return arithmetic.mapped(
        call.argument(), lambda node: folded(Reported(node.size, node, np.sign, span=call.span))
    )


def ismax(call: Call) -> Value:
    value = call.argument()
    return _reported(call, value, partial(_first_peaks, value.layout.item_size))


def inv(call: Call) -> Value:
    value = call.argument()
    call.require_square(value.layout)
    inverse = _reported(call, value, partial(_inverses, value.shape[0]))
    return Value(inverse.content, replace(value.layout, labels=value.layout.labels[::-1]))


def _first_peaks(width: int, entries: Array) -> Array:
    peaks = np.zeros(entries.size)
    if entries.size:
        peaks[np.arange(0, entries.size, width) + entries.reshape(-1, width).argmax(axis=1)] = 1.0
    return peaks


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
