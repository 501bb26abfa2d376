"""Questions about how a node is built, which the normal forms ask."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backends.arrays import Array
from modeler.expressions import algebra, composing
from modeler.expressions.composing import split_weights
from modeler.expressions.maps import Added, Chain, LinearMap, Put, Scale, Take, Times
from modeler.expressions.nodes import Apply, Node, Power
from modeler.expressions.selection import Selection

Weights = float | Array
_EVERYWHERE = np.array([-np.inf]), np.array([np.inf])


def factored(node: Node) -> tuple[Weights, Node]:
    """Weights and a node whose product is the given node."""
    whole = algebra.as_linear(node)
    if len(whole.terms) != 1 or np.any(whole.offset):
        return 1.0, node
    [(child, of)] = whole.terms.items()
    weights, rest = split_weights(of)
    return weights, node if rest is of else algebra.linear(node.size, {child: rest})


@dataclass(frozen=True, eq=False)
class Wrapped:
    """`offset + weights * f(argument)`, entry by entry, where `f` is that of `inner`."""

    offset: Weights
    weights: Weights
    inner: Apply | Power
    picking: LinearMap

    @property
    def function(self) -> str:
        return self.inner.function if isinstance(self.inner, Apply) else ""

    @property
    def argument(self) -> Node:
        if isinstance(self.picking, Scale):
            return self.inner.operand
        return algebra.transform(self.picking, self.inner.operand)

    @property
    def is_positive_multiple(self) -> bool:
        return not np.any(self.offset) and bool(np.all(self.weights > 0))


def wrapped_term(child: Node, of: LinearMap, offset: Weights = 0.0) -> Wrapped | None:
    weights, rest = split_weights(of)
    if isinstance(child, Apply | Power) and isinstance(rest, Scale | Take):
        return Wrapped(offset, weights, child, rest)
    return None


def wrapped(node: Node) -> Wrapped | None:
    whole = algebra.as_linear(node)
    return wrapped_term(*next(iter(whole.terms.items())), whole.offset) if len(whole.terms) == 1 else None


def scattered(node: Node) -> tuple[Node, Selection] | None:
    """For a node that is zero but for a few entries, as a sparse mask leaves it: those, and their places."""
    whole = algebra.as_linear(node)
    if len(whole.terms) != 1:
        return None
    [(child, of)] = whole.terms.items()
    factor, rest = composing.split_factor(of)
    if not isinstance(rest, Chain) or not isinstance(rest.outer, Put) or 4 * rest.inner.rows > node.size:
        return None
    places = rest.outer.selection
    offset = algebra.offset_of(node)[places.indices()]
    if np.any(np.diff(places.indices()) <= 0) or np.count_nonzero(offset) != np.count_nonzero(
        algebra.offset_of(node)
    ):
        return None
    return algebra.linear(places.count, {child: composing.scaled(rest.inner, factor)}, offset), places


def is_call(node: Node, function: str) -> bool:
    return isinstance(node, Apply) and node.function == function


def ratio(first: Node, second: Node) -> Weights | None:
    """Weights that turn `second` into `first`, where the two are built alike but for those."""
    if first is second:
        return 1.0
    terms = algebra.as_linear(first).terms, algebra.as_linear(second).terms
    if not terms[0] or len(terms[0]) != len(terms[1]):
        return None
    (above, rest), (below, other) = (split_weights(next(iter(part.values()))) for part in terms)
    if not np.all(below) or not composing.same_map(rest, other):
        return None
    weights = above / below
    if len(terms[0]) == 1 and not any(np.any(algebra.as_linear(node).offset) for node in (first, second)):
        return weights if algebra.same(*terms[0], *terms[1]) else None
    return weights if algebra.same(first, algebra.scale(second, weights)) else None


def has_no_negative_coefficient(of: LinearMap) -> bool:
    """False says nothing."""
    match of:
        case Scale():
            return bool(np.all(of.factor >= 0))
        case Times():
            return not of.opaque and of.data.min() >= 0
        case Chain():
            return has_no_negative_coefficient(of.outer) and has_no_negative_coefficient(of.inner)
        case Added():
            return all(map(has_no_negative_coefficient, of.terms))
    return True


def is_nonnegative(node: Node) -> bool:
    """Whether it is a sum of squares or the like. False says nothing."""
    whole = algebra.as_linear(node)
    return bool(np.all(whole.offset >= 0)) and all(
        (
            (isinstance(child, Power) and child.exponent % 2 == 0)
            or (isinstance(child, Apply) and child.atom.range_on(_EVERYWHERE)[0][0] >= 0)
        )
        and has_no_negative_coefficient(of)
        for child, of in whole.terms.items()
    )
