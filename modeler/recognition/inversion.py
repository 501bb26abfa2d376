"""Takes the outer function off `weight * f(u) + affine <= 0`, which leaves conditions on `u`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from backends.arrays import Array
from modeler.atoms.records import CONVEX, Segments
from modeler.calculus.smoothness import is_piecewise_linear
from modeler.calculus.symbolic import derive
from modeler.expressions import algebra
from modeler.expressions.nodes import Apply, Node, Power, Reduce
from modeler.recognition.forms import Forms, anywhere, runs
from modeler.recognition.normal import Postsolve
from modeler.recognition.terms import Terms

HIGH_ROOT = 1 / 8  # from this exponent down, what stands under a root may overflow while the root does not
Condition = tuple[Terms, Postsolve]  # the terms are at most zero


def can_invert(node: Node, weight: Array, constant: Array) -> Array:
    """Which conditions `invert` takes; `constant` tells where the affine part is only a number."""
    match node:
        case Apply() if node.atom.slopes and node.atom.curvature == CONVEX:
            return weight > 0
        case Reduce() if node.atom.bounds_each:
            return weight > 0
        case Apply() if node.atom.inverse:
            return constant
        case Power() if 0 < node.exponent <= HIGH_ROOT and np.any(weight < 0):
            return constant & algebra.is_affine(node.operand)
        case Power() if node.exponent > 0:
            orders = {getattr(child, "exponent", 0.0) for child in algebra.as_linear(node.operand).terms}
            undoes = node.exponent < 1 and len(orders) == 1 and 1 / (orders.pop() or 1) == node.exponent
            is_norm = undoes or (node.exponent == 0.5 and not algebra.is_affine(node.operand))
            return constant & (weight > 0 if node.exponent % 2 == 0 else weight < 0 if is_norm else True)
    return np.zeros(len(weight), dtype=bool)


def invert(node: Node, entry: Array, weight: Array, rest: Forms, origin: Postsolve) -> list[Condition]:
    """Conditions that together say `weight * node[entry] + rest <= 0`."""
    assert isinstance(node, Apply | Power | Reduce)
    operand = Terms.of(node.operand)
    if isinstance(node, Reduce):
        each = Segments(node.counts[entry]).owners
        members = operand.pick(runs(node.segments.starts[entry], node.counts[entry]))
        return [(members.scaled(weight[each]).plus(rest.pick(each)), origin.pick(each))]
    inner = operand.pick(entry)
    if slopes := node.atom.slopes:
        lines = (
            inner.scaled(weight * slope).plus(rest) if slope else Terms(rest, {}) for slope in slopes[::-1]
        )
        return [(line, origin) for line in lines]

    side, domain = np.sign(weight), node.atom.domain
    limit = _inverse(node, -rest.offset / weight)
    if origin.asked:
        origin = origin.scaled(1 / (np.abs(weight) * _derivative(node, limit)))
    conditions = [(inner.shifted(-limit).scaled(side), origin)]
    if isinstance(node, Power) and node.exponent % 2 == 0:
        conditions.append((inner.scaled(-1.0).shifted(-limit), origin))
    for end, outward in ((domain.lower, -1.0), (domain.upper, 1.0)):
        if np.isfinite(end):
            needed = (side != outward) | (outward * (limit - end) > 0)
            inside = inner.pick(needed).shifted(-end).scaled(outward)
            conditions.append((inside, Postsolve.unasked(needed.sum())))
    return conditions


def linear_within(terms: Terms, lower: Array, upper: Array) -> Iterator[tuple[Array, Forms, float | Array]]:
    """Those of `terms <= 0` that are linear in a box where each argument keeps its sign.

    Gives their places, forms that are at most zero instead, and how these grow with the terms' constants.
    """
    straight, parts = np.ones(terms.count, dtype=bool), [terms.affine]
    alone = (terms.nonlinear_counts() == 1) & (terms.affine.lengths == 0)
    for child, weights in terms.weights.items():
        is_kink = is_piecewise_linear(child)
        is_power = isinstance(child, Power) and bool(alone[weights.row].any())
        if not (is_kink or is_power) or not algebra.is_affine(child.children[0]):
            straight &= weights.lengths == 0
            continue
        inner = Terms.of(child.children[0]).affine.pick(weights.column)
        low, high = inner.interval(lower, upper)
        if isinstance(child, Apply):
            straight &= ~anywhere(weights.row, (low < 0) & (high > 0), terms.count)
            if straight.any():
                slopes = child.atom.slopes_on((low, high))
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


def _inverse(node: Apply | Power, level: Array) -> Array:
    """Where the function reaches a level; infinite where the level is beyond its range."""
    if isinstance(node, Power):
        root = np.abs(level) ** (1 / node.exponent)
        return np.where(level >= 0, root, -root if node.exponent % 2 == 1 else -np.inf)
    atom = node.atom
    assert atom.inverse
    low, high = atom.value(np.array([atom.domain.lower, atom.domain.upper]))
    below = (level < low) | ((level == low) & (atom.domain.lower == -np.inf))
    above = (level > high) | ((level == high) & (atom.domain.upper == np.inf))
    return np.where(below, -np.inf, np.where(above, np.inf, atom.inverse(level)))


def _derivative(node: Apply | Power, argument: Array) -> Array:
    if isinstance(node, Power):  # in closed form, so that a quadratic model does without SymPy
        return node.exponent * np.abs(argument) ** (node.exponent - 1)
    formula = derive(("apply", node.atom, ("input", 0)), 1)
    return formula.run(formula.gradient[0], formula.preloaded(()), [argument])
