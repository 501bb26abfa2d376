"""Convex and concave forms that the rules of composition miss: norms, products of powers, perspectives.

The prover reads a form's curvature and the conic lowering its parts, so the two cannot disagree.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from backends.arrays import dense
from modeler.calculus.definiteness import is_psd
from modeler.calculus.hessians import core_of
from modeler.calculus.monomials import Facts, Monomial, monomial
from modeler.calculus.perspectives import Perspective, perspective, quotient
from modeler.calculus.quadratic import Split
from modeler.calculus.ranges import keeps_signs
from modeler.calculus.signs import can_write_out, coefficients, multiples
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra
from modeler.expressions.nodes import Apply, Multiply, Node, Power

ONE = 1e-15  # an order times an exponent that is this near 1 is so but for rounding
_MOST_ORDER = 3000


@dataclass(frozen=True, eq=False)
class NormPower:
    """`(powers^(1 / order))^exponent`, where `powers` is a sum of powers of that order.

    From order 1 up it is a power of a norm, and convex. Below, it is a concave mean.
    """

    powers: Node
    order: float
    exponent: float


@dataclass(frozen=True, eq=False)
class SquareOver:
    """`weights * squares / divisor`, for a squared norm and a positive concave divisor."""

    weights: Any
    squares: Node
    divisor: Node


@dataclass(frozen=True, eq=False)
class Respelt:
    """The same values in a spelling that the rules of composition may cover."""

    node: Node
    kind: str  # what that spelling is, for `explain`


KnownForm = NormPower | SquareOver | Respelt | Monomial | Perspective


def known_form(node: Node, facts: Facts, symmetry: Symmetry) -> KnownForm | None:
    if isinstance(node, Power):
        order = norm_degree(node.operand, facts) if node.exponent > 0 else 0.0
        if order * node.exponent >= 1 - ONE:
            return NormPower(node.operand, order, order * node.exponent)
        if 0 < (order := _mean_order(node.operand, facts)) * node.exponent <= 1 + ONE:
            return NormPower(node.operand, order, order * node.exponent)
    if isinstance(node, Multiply):
        if over := _square_over(node, facts) or _divided_out(node, facts):
            return over
        if form := _perspective(node, facts, symmetry, curved=False):
            return form
        product = monomial(node, facts)
        if product and np.all(product.convex | product.concave):
            return product
        return _perspective(node, facts, symmetry, curved=True) or product
    if isinstance(node, Apply) and node.function == "log":
        product = monomial(node.operand, facts)
        kind = "a sum of logarithms of nonnegative factors"
        return Respelt(product.logarithm(node), kind) if product and _has_parts(product) else None
    is_product = isinstance(node, Power) or (isinstance(node, Apply) and node.function == "exp")
    return monomial(node, facts) if is_product else None


def _perspective(node: Multiply, facts: Facts, symmetry: Symmetry, curved: bool) -> Perspective | None:
    # An affine node over another is left to the products of powers.
    for scale, body in () if quotient(node) else (node.children, node.children[::-1]):
        if form := perspective(scale, body, facts.ranges, symmetry, curved):
            return form
    return None


def _has_parts(product: Monomial) -> bool:
    return len(product.owners) > len(set(product.owners)) or bool(np.any(product.exponents != 1))


def _mean_order(node: Node, facts: Facts) -> float:
    """`p` if the node adds up `p`-th powers of nonnegative concave terms, for `p` below 1; else 0."""
    whole = algebra.as_linear(node)
    powers = [child for child in whole.terms if isinstance(child, Power) and child.exponent < 1]
    if len({power.exponent for power in powers}) != 1 or len(powers) < len(whole.terms):
        return 0.0
    for power in powers:
        is_signed = power.atom.domain.has_ends or np.all(facts.ranges.signed(power.operand)[0] >= 0)
        if not (
            is_signed and keeps_signs(whole.terms[power]) and facts.curvature(power.operand).concave.all()
        ):
            return 0.0
    return powers[0].exponent if np.all(whole.offset >= 0) else 0.0


def norm_degree(node: Node, facts: Facts) -> float:
    """`p` if the node is the `p`-th power of a convex norm, as a sum of squares is for 2; else 0."""
    whole = algebra.as_linear(node)
    powers = [child for child in whole.terms if isinstance(child, Power)]
    if powers and len(powers) == len(whole.terms) and np.all(whole.offset >= 0):
        degree = powers[0].exponent
        alike = degree >= 1 and all(power.exponent == degree for power in powers)
        if alike and all(keeps_signs(whole.terms[p]) and _is_size(p, facts) for p in powers):
            return degree
    return 2.0 if node.size == 1 and _is_nonnegative_quadratic(node, len(facts.ranges.box[0])) else 0.0


def _is_size(power: Power, facts: Facts) -> bool:
    """Whether the base is, for this power, a nonnegative convex function."""
    if algebra.is_affine(power.operand) and power.exponent % 2 == 0:
        return True
    (convex, concave), (low, _) = facts.curvature(power.operand), facts.ranges[power.operand]
    return bool(np.all(convex & ((low >= 0) | (concave & (power.exponent % 2 == 0)))))


def _is_nonnegative_quadratic(node: Node, size: int) -> bool:
    """Whether a scalar node is a sum of squares of affine functions, however it is written."""
    split = Split(node, size)
    if split.rest is not None or not split.products:
        return False
    origin = np.zeros(split.size)
    factors = split.factors(origin)
    linear, constant = split.gradient(factors), split.constant + split.value(origin, factors)
    core = core_of(split.hessian)
    if core and core[0] > 0 and not linear.any():
        return constant >= 0 and is_psd(core[1])
    if split.size > _MOST_ORDER:
        return False
    bordered = [
        [dense(split.hessian.matrix()), linear[:, None]],
        [linear[None, :], np.array([[2 * constant]])],
    ]
    return is_psd(np.block(bordered))


def _divided_out(node: Multiply, facts: Facts) -> Respelt | None:
    """`x / (c - x)` as `c / (c - x) - 1`."""
    ratio, size = quotient(node), len(facts.ranges.box[0])
    parts = (ratio.numerator, ratio.divisor) if ratio and not ratio.by_domain else ()
    if not (ratio and parts and all(algebra.is_affine(part) and can_write_out(part) for part in parts)):
        return None
    whole = multiples(*(coefficients(part, size)[:, :-1] for part in parts))
    if np.isnan(whole).any():
        return None
    remainder = algebra.offset_of(ratio.numerator) - whole * algebra.offset_of(ratio.divisor)
    divided = algebra.shift(
        algebra.scale(Power(node.size, ratio.divisor, -1.0, span=node.span), remainder), whole
    )
    return Respelt(algebra.scale(divided, ratio.weights), "a constant and a multiple of a reciprocal")


def _square_over(node: Multiply, facts: Facts) -> SquareOver | None:
    ratio = quotient(node)
    if ratio is None or not np.all(ratio.weights > 0):
        return None
    top, divisor = ratio.numerator, ratio.divisor
    fits = np.all(facts.curvature(divisor).concave & (facts.ranges.signed(divisor)[0] >= 0))
    return SquareOver(ratio.weights, top, divisor) if fits and norm_degree(top, facts) == 2 else None
