"""`u * log(u) - u * log(v)` as the perspective `v * xlogx(u / v)`, whose convexity shows."""

from __future__ import annotations

from dataclasses import replace

from modeler.binding import patterns
from modeler.expressions import algebra, composing
from modeler.expressions.maps import Scale
from modeler.expressions.nodes import Apply, Linear, Multiply, Node

_MOST_TERMS = 200  # every pair of a sum's terms is tried


def with_relative_entropies(node: Node) -> Node:
    if not isinstance(node, Linear) or len(node.terms) > _MOST_TERMS:
        return node
    terms, parts = dict(node.terms), list[Node]()
    for entropy in (child for child in node.terms if patterns.is_call(child, "xlogx")):
        for product in terms:
            if joined := _joined(node, entropy, product):
                parts.append(joined)
                del terms[entropy], terms[product]
                break
    return algebra.add([algebra.linear(node.size, terms, node.offset), *parts]) if parts else node


def _joined(whole: Linear, entropy: Node, product: Node) -> Node | None:
    assert isinstance(entropy, Apply)
    own, size, span = entropy.operand, entropy.size, product.span
    if not isinstance(product, Multiply) or product.size != size or whole.terms[product].opaque:
        return None
    for factor, other in (product.children, product.children[::-1]):
        inner, weights = patterns.wrapped(other), patterns.ratio(factor, own)
        if inner is None or inner.function != "log" or weights is None:
            continue
        of_logarithm = composing.compose(whole.terms[product], Scale(size, weights * inner.weights))
        if (of_logarithm.sparse() + whole.terms[entropy].sparse()).count_nonzero():
            continue
        ratio = Multiply(size, own, Apply(size, inner.argument, "positive_reciprocal", span=span), span=span)
        perspective = Multiply(size, inner.argument, replace(entropy, operand=ratio, span=span), span=span)
        rest = algebra.transform(whole.terms[product], algebra.scale(factor, inner.offset))
        return algebra.add([algebra.transform(whole.terms[entropy], perspective), rest])
    return None
