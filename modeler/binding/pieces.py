"""One number from each consecutive piece of a flat node."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from modeler.binding import forms
from modeler.binding.values import owners, ranks
from modeler.errors import ModelError, Span
from modeler.expressions import algebra, composing
from modeler.expressions.evaluation import value_of
from modeler.expressions.maps import Added, Chain, LinearMap, Times
from modeler.expressions.nodes import Linear, Node, Reduce, Unary

_WRITE_OUT_FROM = 2000  # terms at which gathering, weighing and adding up lose to one matrix product


def reduce_pieces(function: str, node: Node, counts: Array, span: Span) -> Node:
    """`sum`, `mean`, `prod`, `max`, `min` or `logsumexp` of each piece; `counts` are their lengths."""
    if function == "sum":
        return _sums(node, counts)
    if function == "prod":
        return _products(node, counts, span)
    if not counts.all():
        raise ModelError(
            f"`{function}` of no entries has no value", fix="make sure that the range or array is not empty"
        )
    if node.size == counts.size:
        return node
    if function == "mean":
        sums = _sums(node, counts)
        return forms.divide(sums, algebra.constant(counts.astype(float)), span)
    if function == "min":
        return algebra.scale(reduce_pieces("max", algebra.scale(node, -1.0), counts, span), -1.0)
    return folded(
        Reduce(counts.size, node, "max" if function == "max" else "logsumexp", np.array(counts), span=span)
    )


def folded(node: Unary) -> Node:
    """The node, or its value if its operand is data."""
    if not algebra.is_constant(node.operand):
        return node
    return algebra.constant(value_of(node, {node.operand: algebra.offset_of(node.operand)}))


def _sums(node: Node, counts: Array) -> Node:
    if counts.size == 1:
        return algebra.total(node)
    sums = algebra.place(node, owners(counts), counts.size)
    if not isinstance(sums, Linear) or node.size < max(_WRITE_OUT_FROM, 4 * counts.size):
        return sums
    terms = {
        child: composing.times(of.matrix()) if node.size > 4 * child.size and _only_gathers(of) else of
        for child, of in sums.terms.items()
    }
    return algebra.linear(sums.size, terms, sums.offset)


def _only_gathers(of: LinearMap) -> bool:
    if isinstance(of, Chain):
        return _only_gathers(of.outer) and _only_gathers(of.inner)
    return (
        all(map(_only_gathers, of.terms))
        if isinstance(of, Added)
        else not isinstance(of, Times) and of.cost <= max(of.rows, of.columns)
    )


def _products(node: Node, counts: Array, span: Span) -> Node:
    """Neighbours are multiplied in pairs, so that the depth is logarithmic and a zero factor is no trouble."""
    filled = np.flatnonzero(counts)
    lengths = counts[filled]
    if algebra.is_constant(node) and filled.size:
        node = algebra.constant(np.multiply.reduceat(algebra.offset_of(node), np.cumsum(lengths) - lengths))
    while node.size > filled.size:
        odd = ranks(lengths) % 2 == 1
        firsts, seconds = np.flatnonzero(~odd), np.flatnonzero(odd)
        paired = np.searchsorted(firsts, seconds - 1)
        padding = np.ones(firsts.size)
        padding[paired] = 0.0
        partners = algebra.shift(algebra.place(algebra.pick(node, seconds), paired, firsts.size), padding)
        node, lengths = forms.multiply(algebra.pick(node, firsts), partners, span), (lengths + 1) // 2
    return algebra.shift(algebra.place(node, filled, counts.size), (counts == 0) * 1.0)
