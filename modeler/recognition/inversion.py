"""Takes the outer function off `weight * f(u) + affine <= 0`, which leaves conditions on `u`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from backends.arrays import Array
from modeler.expressions import algebra
from modeler.expressions.nodes import Apply, Node, Power, Reduce
from modeler.recognition.forms import Forms, anywhere, runs
from modeler.recognition.normal import Postsolve
from modeler.recognition.terms import Terms

Condition = tuple[Terms, Postsolve]  # the terms are at most zero


def _normal_quantile(level: Array) -> Array:
    from scipy.special import ndtri

    return ndtri(level)


# For each rising function: its range, its inverse, and its slope where it has the value `c` at `u`.
_RISING: dict[str, tuple[float, float, Callable[[Array], Array], Callable[[Array, Array], Array]]] = {
    "exp": (0.0, np.inf, np.log, lambda u, c: c),
    "log": (-np.inf, np.inf, np.exp, lambda u, c: 1 / u),
    "log1p": (-np.inf, np.inf, np.expm1, lambda u, c: 1 / (1 + u)),
    "softplus": (0.0, np.inf, lambda c: c + np.log(-np.expm1(-c)), lambda u, c: -np.expm1(-c)),
    "sigmoid": (0.0, 1.0, lambda c: np.log(c) - np.log1p(-c), lambda u, c: c * (1 - c)),
    "tanh": (-1.0, 1.0, np.arctanh, lambda u, c: 1 - c * c),
    "sinh": (-np.inf, np.inf, np.arcsinh, lambda u, c: np.cosh(u)),
    "atan": (-math.pi / 2, math.pi / 2, np.tan, lambda u, c: 1 / (1 + u * u)),
    "normal_cdf": (0.0, 1.0, _normal_quantile, lambda u, c: np.exp(-u * u / 2) / math.sqrt(2 * math.pi)),
}
_DOMAIN_STARTS = {"log": 0.0, "log1p": -1.0}


def can_invert(node: Node, weight: Array, constant: Array) -> Array:
    """Which conditions `invert` takes; `constant` tells where the affine part is only a number."""
    match node:
        case Apply(function="abs" | "pos") | Reduce(kind="max"):
            return weight > 0
        case Apply() if node.function in _RISING:
            return constant
        case Power() if node.exponent > 0:
            is_norm = node.exponent == 0.5 and not algebra.is_affine(node.operand)
            return constant & (weight > 0 if node.exponent % 2 == 0 else weight < 0 if is_norm else True)
    return np.zeros(len(weight), dtype=bool)


def invert(node: Node, entry: Array, weight: Array, rest: Forms, origin: Postsolve) -> list[Condition]:
    """Conditions that together say `weight * node[entry] + rest <= 0`."""
    assert isinstance(node, Apply | Power | Reduce)
    operand = Terms.of(node.operand)
    if isinstance(node, Reduce):
        counts = node.counts[entry]
        each = np.repeat(np.arange(len(entry)), counts)
        members = operand.pick(runs((np.cumsum(node.counts) - node.counts)[entry], counts))
        return [(members.scaled(weight[each]).plus(rest.pick(each)), origin.pick(each))]
    inner = operand.pick(entry)
    if isinstance(node, Apply) and node.function in ("abs", "pos"):
        other = inner.scaled(-weight).plus(rest) if node.function == "abs" else Terms(rest, {})
        return [(inner.scaled(weight).plus(rest), origin), (other, origin)]

    level, side = -rest.offset / weight, np.sign(weight)
    limit, slope, domain = _inverted(node, level)
    origin = origin.scaled(1 / (np.abs(weight) * slope))
    conditions = [(inner.shifted(-limit).scaled(side), origin)]
    if isinstance(node, Power) and node.exponent % 2 == 0:
        conditions.append((inner.scaled(-1.0).shifted(-limit), origin))
    if domain is not None:
        open_below = limit < domain if isinstance(node, Power) else np.zeros(len(side), dtype=bool)
        needed = (side > 0) | open_below
        conditions.append((inner.pick(needed).scaled(-1.0).shifted(domain), Postsolve.unasked(needed.sum())))
    return conditions


def linear_within(terms: Terms, lower: Array, upper: Array) -> Iterator[tuple[Array, Forms, float | Array]]:
    """Those of `terms <= 0` that are linear in a box where each argument keeps its sign.

    Gives their places, forms that are at most zero instead, and how these grow with the terms' constants.
    """
    straight, parts = np.ones(terms.count, dtype=bool), [terms.affine]
    alone = (terms.nonlinear_counts() == 1) & (terms.affine.lengths == 0)
    for child, weights in terms.weights.items():
        is_kink = isinstance(child, Apply) and child.function in ("abs", "pos")
        is_power = isinstance(child, Power) and bool(alone[weights.row].any())
        if not (is_kink or is_power) or not algebra.is_affine(child.children[0]):
            straight &= weights.lengths == 0
            continue
        inner = Terms.of(child.children[0]).affine.pick(weights.column)
        low, high = inner.interval(lower, upper)
        if isinstance(child, Apply):
            straight &= ~anywhere(weights.row, (low < 0) & (high > 0), terms.count)
            if straight.any():
                slopes = np.where(low >= 0, 1.0, -1.0 if child.function == "abs" else 0.0)
                parts.append(inner.scaled(slopes * weights.value).summed(weights.row, terms.count))
        elif isinstance(child, Power):
            straight &= weights.lengths == 0
            level, power = -terms.affine.offset[weights.row] / weights.value, child.exponent
            steep = weights.value * power
            # A negative power bounded from below would let its argument reach zero, where it has no value.
            chosen = alone[weights.row] & (low >= 0) & (level > 0) & ((power > 0) | (steep < 0) | (low > 0))
            root, steep = level[chosen] ** (1 / power), steep[chosen]
            forms = inner.pick(chosen).shifted(-root).scaled(np.sign(steep))
            yield weights.row[chosen], forms, 1 / (np.abs(steep) * root ** (power - 1))
    if straight.any():
        yield np.flatnonzero(straight), Forms.total(parts).pick(straight), 1.0


def _inverted(node: Apply | Power, level: Array) -> tuple[Array, Array, float | None]:
    """Where the function reaches a level, its slope there, and where its domain starts."""
    if isinstance(node, Apply):
        low, high, inverse, slope = _RISING[node.function]
        limit = np.where(level <= low, -np.inf, np.where(level >= high, np.inf, inverse(level)))
        return limit, slope(limit, level), _DOMAIN_STARTS.get(node.function)
    power = node.exponent
    root = np.abs(level) ** (1 / power)
    limit = np.where(level >= 0, root, -root if power % 2 == 1 else -np.inf)
    return limit, power * root ** (power - 1), 0.0 if power % 1 else None
