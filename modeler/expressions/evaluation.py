"""The values of nodes at a point, as written."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from backends.arrays import Array
from modeler.expressions.maps import Chain, Scale, Take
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
        case Apply() | Power():
            return node.atom.value(values[node.operand])
        case Multiply():
            return values[node.left] * values[node.right]
        case MatMul():
            m, k, n = node.sizes
            return (values[node.left].reshape(m, k) @ values[node.right].reshape(k, n)).reshape(-1)
        case Reduce():
            return node.atom.value(values[node.operand], node.segments)
        case MatrixFunction():
            matrix = values[node.operand].reshape(node.shape)
            return np.array([node.atom.value(matrix) if np.isfinite(matrix).all() else np.nan])
        case Reported():
            return node.function(values[node.operand])
    raise TypeError(f"no rule for {type(node).__name__}")


def linear_value(node: Linear, values: Mapping[Node, Array]) -> Array:
    if len(node.terms) == 1:
        [(child, of)] = node.terms.items()
        if isinstance(node.offset, float) and not node.offset:
            return of.apply(values[child])
        if (
            isinstance(of, Chain)
            and isinstance(of.outer, Scale)
            and of.outer.uniform
            and of.outer.factor == -1
        ):
            return node.offset - of.inner.apply(values[child])
        if isinstance(of, Take):
            return node.offset + of.apply(values[child])
    result = np.full(node.size, node.offset)
    for child, of in node.terms.items():
        of.add_to(result, values[child])
    return result
