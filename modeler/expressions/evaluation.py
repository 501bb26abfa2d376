"""The values of nodes at a point, as written."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from backends.arrays import Array
from modeler.expressions.functions import FUNCTIONS
from modeler.expressions.nodes import (
    Apply,
    Linear,
    MatMul,
    MatrixFunction,
    Multiply,
    Node,
    Power,
    Reduce,
    Reported,
    in_order,
)


def evaluate(roots: Sequence[Node], point: Array) -> dict[Node, Array]:
    """The value of every node under the roots; infinite or NaN outside the domain. Not to be changed."""
    values: dict[Node, Array] = {}
    with np.errstate(all="ignore"):
        for node in in_order(roots):
            values[node] = value_of(node, values) if node.children or isinstance(node, Linear) else point
    return values


def value_of(node: Node, values: Mapping[Node, Array]) -> Array:
    """One node's value from those of its children."""
    match node:
        case Linear():
            return linear_value(node, values)
        case Apply():
            return FUNCTIONS[node.function].evaluate(values[node.operand])
        case Power():
            return power(values[node.operand], node.exponent)
        case Multiply():
            return values[node.left] * values[node.right]
        case MatMul():
            m, k, n = node.sizes
            return (values[node.left].reshape(m, k) @ values[node.right].reshape(k, n)).reshape(-1)
        case Reduce():
            return _reduced(node, values[node.operand])
        case MatrixFunction():
            return np.array([_matrix_value(node.kind, values[node.operand].reshape(node.shape))])
        case Reported():
            return node.function(values[node.operand])
    raise TypeError(f"no rule for {type(node).__name__}")


def linear_value(node: Linear, values: Mapping[Node, Array]) -> Array:
    if len(node.terms) == 1 and isinstance(node.offset, float) and not node.offset:
        [(child, of)] = node.terms.items()
        return of.apply(values[child])
    result = np.full(node.size, node.offset)
    for child, of in node.terms.items():
        of.add_to(result, values[child])
    return result


def power(base: Array, exponent: float) -> Array:
    """Small whole powers go by products, many times as fast as the library's `pow`."""
    if exponent in (3, 4, 5, 6):
        square = base * base
        return square * (base if exponent == 3 else square if exponent == 4 else power(base, exponent - 2))
    if exponent in (-2, -3, -0.5):
        return 1.0 / power(base, -exponent)
    return base**exponent


def _reduced(node: Reduce, values: Array) -> Array:
    starts = np.cumsum(node.counts) - node.counts
    peaks = np.maximum.reduceat(values, starts)
    if node.kind == "max":
        return peaks
    peaks = np.where(np.isfinite(peaks), peaks, 0.0)
    return peaks + np.log(np.add.reduceat(np.exp(values - np.repeat(peaks, node.counts)), starts))


def _matrix_value(kind: str, matrix: Array) -> float:
    if not np.isfinite(matrix).all():
        return np.nan
    if kind != "logdet":
        return float(np.linalg.norm(matrix, "nuc" if kind == "nuclear" else 2))
    try:
        factor = np.linalg.cholesky((matrix + matrix.T) / 2)
    except np.linalg.LinAlgError:
        return np.nan
    if np.array_equal(matrix, matrix.T):
        return 2 * float(np.log(factor.diagonal()).sum())
    return float(np.linalg.slogdet(matrix)[1])
