"""One number from each consecutive piece of a flat node."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from modeler.atoms import lookup
from modeler.atoms.records import Reduction
from modeler.binding import forms, patterns
from modeler.binding.values import owners, ranks
from modeler.errors import ModelError, Span
from modeler.expressions import algebra, composing
from modeler.expressions.evaluation import value_of
from modeler.expressions.maps import Added, Chain, LinearMap, Scale, Take, Times
from modeler.expressions.nodes import Linear, Multiply, Node, Reduce, Unary
from modeler.expressions.selection import Selection

_WRITE_OUT_FROM = 2000  # terms at which gathering, weighing and adding up lose to one matrix product


def reduce_pieces(
    function: str, node: Node, counts: Array, span: Span, parameter: float | None = None
) -> Node:
    """`sum`, `mean`, `prod`, `min` or a reduction atom of each piece; `counts` are their lengths."""
    if function == "sum":
        return _sums(node, counts, span)
    if function == "prod":
        return _products(node, counts, span)
    if not counts.all():
        raise ModelError(
            f"`{function}` of no entries has no value", fix="make sure that the range or array is not empty"
        )
    if node.size == counts.size and (
        function in ("mean", "min") or lookup(function, Reduction, parameter).keeps_single
    ):
        return node
    if function == "mean":
        sums = _sums(node, counts, span)
        return forms.divide(sums, algebra.constant(counts.astype(float)), span)
    if function == "min":
        return algebra.scale(reduce_pieces("max", algebra.scale(node, -1.0), counts, span), -1.0)
    return folded(Reduce(counts.size, node, function, np.array(counts), span=span, parameter=parameter))


def folded(node: Unary) -> Node:
    """The node, or its value if its operand is data."""
    if not algebra.is_constant(node.operand):
        return node
    return algebra.constant(value_of(node, {node.operand: algebra.offset_of(node.operand)}))


def _total(node: Node, span: Span) -> Node:
    """The sum of all entries, in which `S[i, j] * x[i] * x[j]` is gathered into `x' @ S @ x`."""
    whole = algebra.as_linear(node)
    found = {child: _bilinear_form(child, of, span) for child, of in whole.terms.items()}
    others = {child: of for child, of in whole.terms.items() if not found[child]}
    if len(others) == len(found):
        return algebra.total(node)
    rest = algebra.total(algebra.linear(node.size, others, whole.offset))
    return algebra.add([rest, *filter(None, found.values())])


def _bilinear_form(child: Node, of: LinearMap, span: Span) -> Node | None:
    weights, rest = patterns.split_weights(of)
    if not isinstance(child, Multiply) or not isinstance(rest, Scale) or child.size < _WRITE_OUT_FROM:
        return None
    factors, places = [], []
    for side in map(algebra.as_linear, child.children):
        [(source, picking), *more] = side.terms.items()
        if more or np.any(side.offset) or not isinstance(picking, Take):
            return None
        positions = picking.selection.indices()
        first, last = int(positions.min()), int(positions.max())
        if 4 * (last - first) > child.size:
            return None
        factors.append(algebra.pick(source, Selection.run(first, last - first + 1)))
        places.append(positions - first)
    from scipy.sparse import csr_array

    matrix = csr_array((np.broadcast_to(weights, child.size), (places[1], places[0])), copy=True)
    image = algebra.transform(composing.times(matrix), factors[0])
    return algebra.total(forms.multiply(image, factors[1], span))


def _sums(node: Node, counts: Array, span: Span) -> Node:
    if counts.size == 1:
        return _total(node, span)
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
    """Neighbours are multiplied in pairs: the depth is logarithmic, and a zero factor is no trouble."""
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
