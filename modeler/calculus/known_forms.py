"""Convex and concave forms that the rules of composition miss: norms, means, and ratios such as `x^2 / y`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from backends.arrays import dense
from modeler.atoms.records import Curvature
from modeler.calculus.definiteness import is_psd
from modeler.calculus.hessians import core_of
from modeler.calculus.quadratic import Split
from modeler.calculus.ranges import Ranges, keeps_signs
from modeler.expressions import algebra, composing
from modeler.expressions.maps import Scale, Take
from modeler.expressions.nodes import Apply, Linear, Multiply, Node, Power

_MOST_FACTORS = 4096
_MOST_ORDER = 3000


class Facts(Protocol):
    """What the prover knows of the parts."""

    ranges: Ranges

    def curvature(self, wanted: Node) -> Curvature: ...


class KnownForm:
    """The prover reads its curvature, and the conic lowering its parts."""

    @property
    def convex(self) -> bool:
        return True

    @property
    def concave(self) -> bool:
        return False


@dataclass(frozen=True, eq=False)
class NormPower(KnownForm):
    """A norm to a power of 1 or more, where `powers` is the norm to the power of its `order`."""

    powers: Node
    order: float
    exponent: float


@dataclass(frozen=True, eq=False)
class SquareOver(KnownForm):
    """`weights * squares / divisor`, for a squared norm and a positive concave divisor."""

    weights: Any
    squares: Node
    divisor: Node


@dataclass(frozen=True, eq=False)
class RelativeEntropy(KnownForm):
    """`first * log(first / second)` of nonnegative affine nodes."""

    first: Node
    second: Node


@dataclass(frozen=True, eq=False)
class Monomial(KnownForm):
    """`weights` times a product of powers of nonnegative affine `bases`."""

    weights: Any
    bases: list[Node]
    exponents: list[float]

    @property
    def convex(self) -> bool:
        positive = sum(exponent > 0 for exponent in self.exponents)
        return positive == 0 or (positive == 1 and sum(self.exponents) >= 1)

    @property
    def concave(self) -> bool:
        return min(self.exponents) > 0 and sum(self.exponents) <= 1 + 1e-15


def known_form(node: Node, facts: Facts) -> KnownForm | None:
    if isinstance(node, Power) and node.exponent > 0:
        order = norm_degree(node.operand, facts)
        if order * node.exponent >= 1 - 1e-15:
            return NormPower(node.operand, order, order * node.exponent)
    if isinstance(node, Multiply):
        for first, second in (node.children, node.children[::-1]):
            if form := _square_over(first, second, facts) or _relative_entropy(first, second, facts.ranges):
                return form
    return _monomial(node, facts.ranges) if isinstance(node, Multiply | Power) else None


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


def _square_over(top: Node, factor: Node, facts: Facts) -> SquareOver | None:
    weights, factor = _unwrapped(factor)
    if not (isinstance(factor, Power) and factor.exponent == -1):
        return None
    divisor = factor.operand
    fits = np.all(facts.curvature(divisor).concave & (facts.ranges[divisor][0] >= 0))
    return SquareOver(weights, top, divisor) if fits and norm_degree(top, facts) == 2 else None


def _relative_entropy(weight: Node, factor: Node, ranges: Ranges) -> RelativeEntropy | None:
    if not (isinstance(factor, Apply) and factor.function == "log" and isinstance(factor.operand, Multiply)):
        return None
    for top, bottom in (factor.operand.children, factor.operand.children[::-1]):
        weights, bottom = _unwrapped(bottom)
        is_ratio = isinstance(bottom, Power) and bottom.exponent == -1 and algebra.same(top, weight)
        if is_ratio and all(_is_nonnegative_affine(part, ranges) for part in (top, *bottom.children)):
            return RelativeEntropy(top, algebra.scale(bottom.children[0], 1 / weights))
    return None


def _is_nonnegative_affine(node: Node, ranges: Ranges) -> bool:
    return algebra.is_affine(node) and bool(np.all(ranges[node][0] >= 0))


def _unwrapped(node: Node) -> tuple[Any, Node]:
    """Positive weights times a node, with any picking of entries moved inside a power or a product."""
    if not isinstance(node, Linear) or len(node.terms) != 1 or np.any(node.offset):
        return 1.0, node
    [(child, of)] = node.terms.items()
    weights, picking = composing.split_weights(of)
    if not (
        isinstance(child, Power | Multiply) and isinstance(picking, Scale | Take) and np.all(weights > 0)
    ):
        return 1.0, node
    if isinstance(picking, Scale):
        return weights * picking.factor, child
    parts = [algebra.transform(picking, part) for part in child.children]
    if isinstance(child, Power):
        return weights, replace(child, size=node.size, operand=parts[0])
    return weights, replace(child, size=node.size, left=parts[0], right=parts[1])


def _monomial(node: Node, ranges: Ranges) -> Monomial | None:
    weights: Any = 1.0
    bases, exponents, pending = list[Node](), list[float](), [(node, 1.0)]
    while pending and len(pending) + len(exponents) <= _MOST_FACTORS:
        part, exponent = pending.pop()
        factor, part = _unwrapped(part)
        weights = weights * np.power(factor, exponent)
        if isinstance(part, Power):
            pending.append((part.operand, exponent * part.exponent))
        elif isinstance(part, Multiply):
            pending += [(child, exponent) for child in part.children]
        elif not _is_nonnegative_affine(part, ranges):
            return None
        elif algebra.is_constant(part):
            weights = weights * algebra.offset_of(part) ** exponent
        else:
            bases.append(part)
            exponents.append(exponent)
    return None if pending or not bases else Monomial(weights, bases, exponents)
