"""The values that each node can take while the unknowns stay in a box."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from modeler.calculus import intervals
from modeler.calculus.signs import StatedRows
from modeler.expressions import algebra
from modeler.expressions.evaluation import value_of
from modeler.expressions.maps import Interval, LinearMap
from modeler.expressions.nodes import (
    Apply,
    Linear,
    MatMul,
    MatrixFunction,
    Multiply,
    Node,
    Point,
    Power,
    Reduce,
    in_order,
)


class Ranges(dict[Node, Interval]):
    """Lower and upper bounds for any node, worked out when first asked for."""

    def __init__(self, lower: Array, upper: Array, *, stated: StatedRows | None = None) -> None:
        self.box, self.stated = (lower, upper), stated
        self._signed: set[Node] = set()

    def signed(self, node: Node) -> Interval:
        """For a node whose sign matters. An affine one is also looked up in the stated rows."""
        low, high = self[node]
        is_open = self.stated and node not in self._signed and np.any((low < 0) & (high > 0))
        if self.stated and is_open and algebra.is_affine(node):
            with np.errstate(all="ignore"):
                least, most = self.stated.interval(node)
            self[node] = np.maximum(low, least), np.minimum(high, most)
            self._signed.add(node)
        return self[node]

    def __missing__(self, wanted: Node) -> Interval:
        with np.errstate(all="ignore"):
            for node in in_order([wanted], known=self):
                self[node] = self._range(node)
        return self[wanted]

    def _range(self, node: Node) -> Interval:
        match node:
            case Point():
                return self.box
            case Linear():
                low, high = np.full(node.size, node.offset), np.full(node.size, node.offset)
                for child, of in node.terms.items():
                    low, high = intervals.plus((low, high), of.interval(*self[child]))
                return low, high
            case Power() if not node.atom.curvature:
                return intervals.cleaned(*node.atom.range_on(self.signed(node.operand)))
            case Apply() | Power():
                return intervals.cleaned(*node.atom.range_on(self[node.operand]))
            case Multiply():
                return intervals.times(self[node.left], self[node.right])
            case Reduce() if node.atom.monotonicity:
                ends = node.atom.domain.clip(self[node.operand])[:: node.atom.monotonicity]
                return intervals.cleaned(*(value_of(node, {node.operand: end}) for end in ends))
            case MatMul() if all(self[child][0].min() >= 0 for child in node.children):
                return np.zeros(node.size), np.full(node.size, np.inf)
            case Reduce() | MatrixFunction():
                return np.full(node.size, node.atom.least), np.full(node.size, np.inf)
        return np.full(node.size, -np.inf), np.full(node.size, np.inf)


def keeps_signs(of: LinearMap) -> bool:
    """Whether no coefficient is negative."""
    return bool(np.all(of.interval(np.zeros(of.columns), np.full(of.columns, np.inf))[0] >= 0))
