"""Entry-by-entry operations on flat nodes, in the normal forms that later stages rely on.

Constants are folded. A quotient is a product with a power -1, a root is a power 0.5, a product of like
factors is one power, and weights stand outside a product. Spellings that would overflow or show a false
kink become stable atoms or a plain square.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backends.arrays import Array
from modeler.atoms import lookup
from modeler.atoms.records import Entrywise
from modeler.binding import patterns
from modeler.binding.logarithms import log_of_exponentials, stable_log
from modeler.binding.patterns import Weights
from modeler.binding.validation import is_finite
from modeler.errors import ModelError, Span
from modeler.expressions import algebra
from modeler.expressions.algebra import as_linear, is_constant
from modeler.expressions.nodes import Apply, Multiply, Node, Power, Reduce
from modeler.expressions.selection import Selection
from modeler.limits import MAX_SINGLE_STEPS

_MOST_EXPONENTS = 200  # past this many different fractional ones, a power goes through `exp` and `log`


def numbers(node: Node) -> Array:
    """The entries of a constant; just one if they are all the same."""
    return np.atleast_1d(as_linear(node).offset)


def apply(function: str, node: Node, span: Span, parameter: float | None = None) -> Node:
    if is_constant(node):
        return algebra.constant(lookup(function, Entrywise, parameter).value(numbers(node)), node.size)
    if function in ("abs", "huber") and (few := patterns.scattered(node)):
        return algebra.place(apply(function, few[0], span), few[1], node.size)
    if function in ("log", "log1p"):
        inside = node if function == "log" else algebra.shift(node, 1.0)
        if stable := stable_log(inside, span):
            return stable
    return Apply(node.size, node, function, span=span, parameter=parameter)


def power(node: Node, exponent: float, span: Span) -> Node:
    if is_constant(node):
        return algebra.constant(numbers(node) ** exponent, node.size)
    if exponent in (0, 1):
        return node if exponent else algebra.constant(1.0, node.size)
    if exponent > 0 and (few := patterns.scattered(node)):
        return algebra.place(power(few[0], exponent, span), few[1], node.size)
    inner = patterns.wrapped(node)
    simpler = _power_of_function(inner, exponent, span) if inner else None
    return simpler or Power(node.size, node, float(exponent), span=span)


def _power_of_function(inner: patterns.Wrapped, exponent: float, span: Span) -> Node | None:
    offset, weights = inner.offset, inner.weights
    if inner.function == "exp" and exponent < 0 and np.all(offset > 0) and np.all(weights > 0):
        argument = algebra.shift(algebra.scale(inner.argument, -1.0), np.log(offset) - np.log(weights))
        return weigh(power(apply("sigmoid", argument, span), -exponent, span), np.power(offset, exponent))
    outside = np.power(weights, exponent)
    if np.any(offset) or not np.all(np.isfinite(outside)):
        return None
    if inner.function == "exp":
        return weigh(apply("exp", algebra.scale(inner.argument, exponent), span), outside)
    if inner.function == "abs" and exponent % 2 == 0:
        return weigh(power(inner.argument, exponent, span), outside)
    if isinstance(inner.inner, Power):
        first = inner.inner.exponent
        if (first, exponent) == (2, 0.5):
            return weigh(apply("abs", inner.argument, span), outside)
        both_whole = first > 0 and first % 1 == 0 and exponent % 1 == 0
        if both_whole or (first == 0.5 and patterns.is_nonnegative(inner.inner.operand)):
            return weigh(power(inner.argument, first * exponent, span), outside)
    return None


def raised(base: Node, exponent: Node, span: Span) -> Node:
    """`base ^ exponent`, where either may hold unknowns."""
    if not is_constant(exponent):
        if not is_constant(base):
            return apply("exp", multiply(exponent, apply("log", base, span), span), span)
        if np.any(numbers(base) < 0):
            raise ModelError(
                "a negative number cannot be raised to an unknown power",
                fix="use a positive base, and put the sign outside the power",
            )
        kept = np.flatnonzero(algebra.offset_of(base))  # a zero base gives zero
        rates = weigh(algebra.pick(exponent, kept), np.log(algebra.offset_of(base)[kept]))
        return algebra.place(apply("exp", rates, span), kept, base.size)
    exponents = numbers(exponent)
    if is_constant(base):
        return algebra.constant(
            numbers(base) ** (exponents if exponents.size != 1 else exponents[0]), base.size
        )
    if not np.isfinite(exponents).all():
        raise ModelError("an unknown cannot be raised to an infinite power", fix="use a finite exponent")
    distinct = np.unique(exponents)
    if distinct.size == 1:
        return power(base, float(distinct[0]), span)
    parts = []
    if np.count_nonzero(distinct % 1) > _MOST_EXPONENTS:
        where, distinct = np.flatnonzero(exponents % 1), distinct[distinct % 1 == 0]
        rates = weigh(apply("log", algebra.pick(base, where), span), exponents[where])
        parts.append(algebra.place(apply("exp", rates, span), where, base.size))
    if distinct.size > MAX_SINGLE_STEPS:
        raise ModelError(
            f"this has {distinct.size:,} different whole exponents, where the limit is {MAX_SINGLE_STEPS:,}",
            fix="for a positive base, write `exp(p .* log(x))`",
        )
    order = np.argsort(exponents, kind="stable")
    ordered = exponents[order]
    ends = ordered.searchsorted(distinct), ordered.searchsorted(distinct, "right")
    for value, first, last in zip(distinct, *ends, strict=True):
        where = order[first:last]
        parts.append(algebra.place(power(algebra.pick(base, where), float(value), span), where, base.size))
    return algebra.add(parts)


def check_coefficients(values: Weights) -> None:
    if not is_finite(values):
        raise ModelError(
            "an unknown is multiplied by an infinite number here",
            fix="make the coefficient finite, and look for a division by zero; only a bound may be `inf`",
        )


def weigh(node: Node, weights: Weights) -> Node:
    """Data times a node. A logarithm is not taken where its weight is zero, as `0 * log(0)` is 0."""
    check_coefficients(weights)
    if np.all(weights):
        return algebra.scale(node, weights)
    if not np.any(weights):
        return algebra.constant(0.0, node.size)
    whole, parts = as_linear(node), []
    factors = np.broadcast_to(weights, node.size)
    for child, of in whole.terms.items():
        inner = patterns.wrapped_term(child, of)
        if inner and inner.function in ("log", "log1p"):
            kept = np.flatnonzero(factors)
            logarithm = Apply(kept.size, algebra.pick(inner.argument, kept), inner.function, span=child.span)
            parts.append(
                algebra.place(algebra.scale(logarithm, (factors * inner.weights)[kept]), kept, node.size)
            )
        else:
            parts.append(algebra.scale(algebra.linear(node.size, {child: of}), weights))
    offset = np.where(factors == 0, 0.0, factors * whole.offset) if np.any(whole.offset) else 0.0
    return algebra.add([*parts, algebra.constant(offset, node.size)])


def multiply(left: Node, right: Node, span: Span) -> Node:
    if is_constant(left) and is_constant(right):
        return algebra.constant(numbers(left) * numbers(right), left.size)
    for first, second in ((left, right), (right, left)):
        if is_constant(first):
            return weigh(second, as_linear(first).offset)
    (left_weights, left), (right_weights, right) = patterns.factored(left), patterns.factored(right)
    found = _merged_powers(left, right, span)
    for rule in (_entropy, _logistic, _exponentials):
        found = found or rule(left, right, span) or rule(right, left, span)
    return weigh(found or Multiply(left.size, left, right, span=span), left_weights * right_weights)


def _merged_powers(left: Node, right: Node, span: Span) -> Node | None:
    """`u^a * u^b` as one power, unless that would widen the domain by more than its edge."""
    for first, second in ((left, right), (right, left)):
        if (weights := patterns.ratio(first, second)) is not None:
            return weigh(power(second, 2, span), weights)
    (first, a), (second, b) = (
        (node.operand, node.exponent) if isinstance(node, Power) else (node, 1.0) for node in (left, right)
    )
    if a == b == 1 or not ((a + b) % 1 or (a % 1 == 0 and a * b > 0)):
        return None
    if a != 1:
        first, second, a, b = second, first, b, a
    weights = patterns.ratio(first, second)
    if weights is None or (a != 1 and not np.all(weights > 0)):
        return None
    return weigh(power(second, a + b, span), np.power(weights, a))


def _entropy(factor: Node, other: Node, span: Span) -> Node | None:
    """`u * (w * log(k * u) + rest)` by way of `xlogx`, which is 0 at 0."""
    whole = as_linear(other)
    for child, of in whole.terms.items():
        inner = patterns.wrapped_term(child, of)
        if not inner or inner.function not in ("log", "log1p"):
            continue
        written = algebra.shift(inner.argument, 1.0) if inner.function == "log1p" else inner.argument
        inside, argument = patterns.factored(written)
        if not np.all(inside > 0):
            inside, argument = 1.0, written
        if entropy := _times_own_logarithm(factor, argument, span):
            others = {node: to for node, to in whole.terms.items() if node is not child}
            rest = algebra.linear(other.size, others, whole.offset + inner.weights * np.log(inside))
            return algebra.add([weigh(entropy, inner.weights), multiply(factor, rest, span)])
    return None


def _times_own_logarithm(factor: Node, argument: Node, span: Span) -> Node | None:
    """`factor * log(argument)`, if the factor is the argument, its numerator, or a multiple of it."""
    if (weights := patterns.ratio(factor, argument)) is not None:
        return weigh(apply("xlogx", argument, span), weights)
    for top, bottom in (argument.children, argument.children[::-1]) if type(argument) is Multiply else ():
        # `u * log(u / v)` is the perspective `v * xlogx(u / v)`.
        inner, weights = patterns.wrapped(bottom), patterns.ratio(factor, top)
        if inner and inner.inner.atom.degree == -1 and inner.is_positive_multiple and weights is not None:
            entropy = apply("xlogx", argument, span)
            return weigh(Multiply(factor.size, inner.argument, entropy, span=span), weights / inner.weights)
    if isinstance(factor, Multiply):
        for own, other in (factor.children, factor.children[::-1]):
            if (weights := patterns.ratio(own, argument)) is not None:
                entropy = apply("xlogx", argument, span)
                return weigh(Multiply(factor.size, other, entropy, span=span), weights)
    return None


def _exponentials(growth: Node, other: Node, span: Span) -> Node | None:
    """`exp(s) * exp(t)` and `exp(s) / sum(exp(t))`, each as one exponential."""
    first, second = patterns.wrapped(growth), patterns.wrapped(other)
    if not (first and second and first.function == "exp") or np.any(first.offset) or np.any(second.offset):
        return None
    if second.function == "exp":
        exponent = second.argument
    elif isinstance(second.inner, Power) and second.inner.exponent < 0:
        if not (logarithm := log_of_exponentials(as_linear(second.inner.operand), span)):
            return None
        exponent = algebra.transform(second.picking, algebra.scale(logarithm, second.inner.exponent))
    else:
        return None
    return weigh(apply("exp", algebra.add([first.argument, exponent]), span), first.weights * second.weights)


def _logistic(growth: Node, other: Node, span: Span) -> Node | None:
    """`exp(t) * sigmoid(k - t)` is `exp(k) * sigmoid(t - k)`."""
    if not (patterns.is_call(growth, "exp") and patterns.is_call(other, "sigmoid")):
        return None
    rising, flipped = as_linear(growth.children[0]), as_linear(algebra.scale(other.children[0], -1.0))
    if not algebra.same(*(algebra.linear(part.size, part.terms) for part in (rising, flipped))):
        return None
    argument = algebra.linear(flipped.size, flipped.terms, flipped.offset)
    return weigh(apply("sigmoid", argument, span), np.exp(rising.offset - flipped.offset))


def divide(above: Node, below: Node, span: Span) -> Node:
    if is_constant(below):
        if is_constant(above):
            return algebra.constant(numbers(above) / numbers(below), above.size)
        if not np.all(numbers(below)):
            raise ModelError("division by zero", fix="make every entry of the divisor nonzero")
    return multiply(above, power(below, -1, span), span)


def maximum(nodes: Sequence[Node], span: Span) -> Node:
    """The largest of several nodes of one size, entry by entry."""
    size, varying = nodes[0].size, [node for node in nodes if not is_constant(node)]
    floor = np.array([-np.inf])
    for node in filter(is_constant, nodes):
        floor = np.maximum(floor, numbers(node))
    if not varying:
        return algebra.constant(floor, size)
    idle = floor == -np.inf
    if idle.any() and not idle.all():
        halves = np.flatnonzero(idle), np.flatnonzero(~idle)
        parts = [maximum([algebra.pick(node, half) for node in nodes], span) for half in halves]
        return algebra.add(
            [algebra.place(part, half, size) for part, half in zip(parts, halves, strict=True)]
        )
    if len(varying) == 1:
        level = as_linear(algebra.constant(floor, size)).offset
        return (
            varying[0]
            if idle.all()
            else algebra.shift(apply("pos", algebra.shift(varying[0], -level), span), level)
        )
    varying += [] if idle.all() else [algebra.constant(floor, size)]
    return Reduce(size, interleave(varying, size, 1), "max", np.full(size, len(varying)), span=span)


def interleave(nodes: Sequence[Node], turns: int, width: int) -> Node:
    """`width` entries from each node in turn, `turns` times over."""
    if turns == 1:
        return algebra.concatenate(nodes)
    stride = len(nodes) * width
    places = [Selection.grid(k * width, turns, stride, width, 1) for k in range(len(nodes))]
    return algebra.add(
        [algebra.place(node, at, turns * stride) for node, at in zip(nodes, places, strict=True)]
    )
