"""Convex and concave forms that the rules of composition miss: norms, means, and ratios such as `x^2 / y`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from backends.arrays import Array, dense
from modeler.calculus.definiteness import is_psd
from modeler.calculus.hessians import core_of
from modeler.calculus.quadratic import Split, point_size
from modeler.calculus.ranges import Ranges, keeps_signs
from modeler.expressions import algebra
from modeler.expressions.maps import Chain, Scale, Take
from modeler.expressions.nodes import Apply, Linear, Multiply, Node, Power

Signs = tuple[Array, Array]  # which entries are proved convex, and which concave
Judge = Callable[[Node], Signs]

_MOST_FACTORS = 4096
_MOST_ORDER = 3000


def known_form(node: Node, ranges: Ranges, judge: Judge) -> tuple[Any, Any]:
    if isinstance(node, Power) and node.exponent > 0:
        degree = norm_degree(node.operand, ranges, judge)
        if degree * node.exponent >= 1 - 1e-15:
            return True, False
    if isinstance(node, Multiply):
        for first, second in (node.children, node.children[::-1]):
            if _is_square_over(first, second, ranges, judge) or _is_relative_entropy(first, second, ranges):
                return True, False
    exponents = _monomial(node, ranges) if isinstance(node, Multiply | Power) else None
    if exponents is None:
        return False, False
    rising, degree = sum(exponent > 0 for exponent in exponents), sum(exponents)
    return rising == 0 or (rising == 1 and degree >= 1), rising == len(exponents) and degree <= 1 + 1e-15


def norm_degree(node: Node, ranges: Ranges, judge: Judge) -> float:
    """`p` if the node is the `p`-th power of a convex norm, as a sum of squares is for 2; else 0."""
    whole = algebra.as_linear(node)
    powers = [child for child in whole.terms if isinstance(child, Power)]
    if powers and len(powers) == len(whole.terms) and np.all(whole.offset >= 0):
        degree = powers[0].exponent
        alike = degree >= 1 and all(power.exponent == degree for power in powers)
        if alike and all(keeps_signs(whole.terms[p]) and _is_size(p, ranges, judge) for p in powers):
            return degree
    return 2.0 if node.size == 1 and is_nonnegative_quadratic(node) else 0.0


def _is_size(power: Power, ranges: Ranges, judge: Judge) -> bool:
    """Whether the base is, for this power, a nonnegative convex function."""
    if algebra.is_affine(power.operand) and power.exponent % 2 == 0:
        return True
    return bool(np.all(judge(power.operand)[0] & (ranges[power.operand][0] >= 0)))


def is_nonnegative_quadratic(node: Node) -> bool:
    """Whether a scalar node is a sum of squares of affine functions, however it is written."""
    split = Split(node, point_size(node))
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


def _is_square_over(top: Node, factor: Node, ranges: Ranges, judge: Judge) -> bool:
    """A squared norm over a positive concave function."""
    factor = _under_picks(factor)
    if not (isinstance(factor, Power) and factor.exponent == -1):
        return False
    positive_concave = np.all(judge(factor.operand)[1] & (ranges[factor.operand][0] >= 0))
    return bool(positive_concave) and norm_degree(top, ranges, judge) == 2


def _is_relative_entropy(weight: Node, factor: Node, ranges: Ranges) -> bool:
    """`u log(u / v)` of nonnegative affine `u` and `v`."""
    if not (isinstance(factor, Apply) and factor.function == "log" and isinstance(factor.operand, Multiply)):
        return False
    for top, bottom in (factor.operand.children, factor.operand.children[::-1]):
        bottom = _under_picks(bottom)
        if isinstance(bottom, Power) and bottom.exponent == -1 and algebra.same(top, weight):
            return all(algebra.is_affine(n) and np.all(ranges[n][0] >= 0) for n in (top, bottom.operand))
    return False


def _under_picks(node: Node) -> Node:
    """What a node picks entries of and scales by positive numbers, if that is all it does."""
    if not isinstance(node, Linear) or len(node.terms) != 1 or np.any(node.offset) or algebra.is_affine(node):
        return node
    [(child, of)] = node.terms.items()
    parts = [of.outer, of.inner] if isinstance(of, Chain) else [of]
    plain = all(
        isinstance(part, Take) or (isinstance(part, Scale) and np.all(part.factor > 0)) for part in parts
    )
    return child if plain else node


def _monomial(node: Node, ranges: Ranges) -> list[float] | None:
    """The exponents, if the node is a product of powers of nonnegative affine functions."""
    exponents: list[float] = []
    pending = [(node, 1.0)]
    while pending and len(pending) + len(exponents) <= _MOST_FACTORS:
        part, exponent = pending.pop()
        part = _under_picks(part)
        if isinstance(part, Power):
            pending.append((part.operand, exponent * part.exponent))
        elif isinstance(part, Multiply):
            pending += [(child, exponent) for child in part.children]
        elif algebra.is_affine(part) and np.all(ranges[part][0] >= 0):
            exponents += [] if algebra.is_constant(part) else [exponent]
        else:
            return None
    return None if pending else exponents
