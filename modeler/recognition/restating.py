"""Convex sets that are written with a formula that is not convex, as `x * y >= 1` and `a / b <= c` are."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from modeler.calculus.convexity import Prover
from modeler.calculus.known_forms import norm_degree
from modeler.calculus.monomials import monomial
from modeler.calculus.perspectives import quotient
from modeler.expressions import algebra
from modeler.expressions.nodes import Multiply, Node, Point, Power
from modeler.recognition.forms import Forms
from modeler.recognition.terms import Terms


class Restated(NamedTuple):
    """`node <= 0` says the same. Where it is tight, it changes `rate` times as fast as the written terms."""

    node: Node
    rate: Node
    how: str  # a clause for `explain`


def restated(terms: Terms, point: Point, prover: Prover) -> Restated | None:
    """A condition that is proved convex, for `terms <= 0`."""
    cleared = _without_divisor(terms, prover)
    if cleared and prover.is_convex(cleared.node):
        return cleared
    roots = _roots(Terms.of(cleared.node) if cleared else terms, point, prover)
    if roots is None or not prover.is_convex(roots.node):
        return None
    if cleared is None:
        return roots
    return Restated(
        roots.node, Multiply(terms.count, cleared.rate, roots.rate), f"{cleared.how}, and {roots.how}"
    )


def _without_divisor(terms: Terms, prover: Prover) -> Restated | None:
    """One quotient and a constant, times the size of a divisor that keeps its sign."""
    if terms.affine.value.size or np.any(terms.nonlinear_counts() != 1):
        return None
    tops, sizes = [], []
    for child, weights in terms.weights.items():
        ratio = quotient(child)
        if ratio is None:
            return None
        low, high = (end[weights.column] for end in prover.ranges.signed(ratio.divisor))
        if np.any((low < 0) & (high > 0)):
            return None
        signs = np.where(low >= 0, 1.0, -1.0)
        top = algebra.pick(algebra.scale(ratio.numerator, ratio.weights), weights.column)
        size = algebra.scale(algebra.pick(ratio.divisor, weights.column), signs)
        tops.append(algebra.place(algebra.scale(top, signs * weights.value), weights.row, terms.count))
        sizes.append(algebra.place(size, weights.row, terms.count))
    size = algebra.add(sizes)
    node = algebra.add([*tops, algebra.scale(size, np.array(terms.affine.offset))])
    return Restated(node, size, "it is multiplied by its divisor, whose sign is known")


def _roots(terms: Terms, point: Point, prover: Prover) -> Restated | None:
    """The same root of both sides of `small <= product`, which makes the product concave."""
    nothing, count = Forms.constants(np.zeros(terms.count)), terms.count
    small = Terms(terms.affine, _of_sign(terms, 1.0)).node(point)
    large = Terms(nothing, _of_sign(terms, -1.0)).node(point)
    product = monomial(large, prover)
    if product is None:
        return None
    is_constant = algebra.is_constant(small)
    order = float(product.degrees.max()) if is_constant else _order(small, prover)
    if not order > 1:
        return None
    if is_constant:
        left: Node = algebra.constant(np.maximum(algebra.offset_of(small), 0.0) ** (1 / order))
    else:
        left = Power(count, small, 1 / order)
    right: Node = Power(count, large, 1 / order)
    if len(product.factors) == 1 and np.all(product.exponents == order) and len(product.owners) == count:
        [base] = product.factors
        if not base.by_domain and np.array_equal(base.owners, np.arange(count)):
            right = algebra.scale(algebra.pick(base.node, base.entries), product.weights ** (1 / order))
    rate = algebra.scale(Power(count, large, 1 / order - 1), 1 / order)
    how = f"both sides are raised to the power 1/{order:.4g}, which makes the product concave"
    return Restated(algebra.subtract(left, right), rate, how)


def _order(small: Node, prover: Prover) -> float:
    """The highest root of it that may be convex; 0 unless it is never negative."""
    if order := norm_degree(small, prover):
        return order
    product = monomial(small, prover)
    return float(product.degrees.min()) if product else 0.0


def _of_sign(terms: Terms, sign: float) -> dict[Node, Forms]:
    parts = {
        child: Forms.tidy(forms.row, forms.column, np.maximum(sign * forms.value, 0.0), forms.offset)
        for child, forms in terms.weights.items()
    }
    return {child: forms for child, forms in parts.items() if forms.value.size}
