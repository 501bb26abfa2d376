"""Which nodes of an objective are kinks, and whether the objective rises with them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from modeler.calculus import intervals
from modeler.calculus.convexity import Prover, trend_of
from modeler.calculus.known_forms import norm_degree
from modeler.calculus.ranges import Ranges
from modeler.expressions import algebra
from modeler.expressions.functions import FUNCTIONS
from modeler.expressions.maps import Interval, Scale
from modeler.expressions.nodes import Apply, Linear, MatrixFunction, Multiply, Node, Power, Reduce, in_order


def is_sharp(node: Node) -> bool:
    """Whether the node has a kink along whole surfaces, where no gradient method can be trusted."""
    if isinstance(node, Apply):
        return FUNCTIONS[node.function].kink
    return (isinstance(node, Reduce) and node.kind == "max") or (
        isinstance(node, MatrixFunction) and node.kind != "logdet"
    )


def is_norm(node: Node, prover: Prover) -> bool:
    """Whether the node is a root of powers, which has a kink only where all of them vanish."""
    if not isinstance(node, Power) or not 0 < node.exponent < 1 or algebra.is_affine(node.operand):
        return False
    return abs(norm_degree(node.operand, prover.ranges, prover.signs) * node.exponent - 1) < 1e-15


def exposed(root: Node) -> list[Node]:
    """The nodes under the root, outermost first, less each `abs` or `pos` that its parent smooths."""
    nodes, needed = in_order([root])[::-1], {root}
    for node in nodes:
        if node in needed:
            for child in node.children:
                smoothed = isinstance(child, Apply) and is_sharp(child) and _smooths(node, child)
                needed.update(child.children if smoothed else [child])
    return [node for node in nodes if node in needed]


def _smooths(parent: Node, kink: Apply) -> bool:
    if isinstance(parent, Multiply):
        return any(algebra.same(factor, kink.operand) for factor in parent.children)
    return isinstance(parent, Power) and parent.exponent > 1


def without_idle_kinks(root: Node, ranges: Ranges) -> Node:
    """Drop each `abs` and `pos` whose argument keeps one sign on the feasible set."""

    def rule(old: Node, new: Node) -> Node:
        if isinstance(old, Apply) and isinstance(new, Apply) and is_sharp(old):
            low, high = ranges[old.operand]
            if np.all((low >= 0) | (high <= 0)):
                return algebra.scale(
                    new.operand, np.where(low >= 0, 1.0, -1.0 if old.function == "abs" else 0.0)
                )
        if isinstance(new, Reduce) and np.all(new.counts == 1):
            return new.operand
        return new

    return algebra.rewrite([root], rule)[0]


def rising_in(root: Node, kinks: Sequence[Node], ranges: Ranges) -> set[Node]:
    """The kinks that the root never falls with, however far any of them is raised."""
    widened = Ranges(*ranges.box)
    for kink in kinks:
        widened[kink] = ranges[kink][0], np.full(kink.size, np.inf)
    rates: dict[Node, Interval] = {root: (np.ones(1), np.ones(1))}
    above_kink = set(kinks)
    nodes = in_order([root])
    for node in nodes:
        if not above_kink.isdisjoint(node.children):
            above_kink.add(node)
    with np.errstate(all="ignore"):
        for node in reversed(nodes):
            for index, child in enumerate(node.children):
                if node in rates and child in above_kink:
                    rate = _passed_down(node, index, rates[node], widened)
                    rates[child] = intervals.plus(rates[child], rate) if child in rates else rate
    return {kink for kink in kinks if np.all(rates[kink][0] >= 0)}


def _passed_down(node: Node, index: int, rate: Interval, ranges: Ranges) -> Interval:
    """Bounds on the root's rate of change with one child of a node, from those with the node."""
    child = node.children[index]
    if isinstance(node, Linear):
        return node.terms[child].T.interval(*rate)
    if isinstance(node, Apply | Power):
        rises, falls = trend_of(node, ranges)
        return intervals.times(rate, (np.where(rises, 0.0, -np.inf), np.where(falls, 0.0, np.inf)))
    if isinstance(node, Multiply):
        return intervals.times(rate, ranges[node.children[1 - index]])
    if isinstance(node, Reduce):
        spread = np.repeat(rate[0], node.counts), np.repeat(rate[1], node.counts)
        return intervals.times(spread, (np.zeros(1), np.ones(1)))
    return np.full(child.size, -np.inf), np.full(child.size, np.inf)


def sole_root(objective: Node, prover: Prover) -> tuple[float, Power] | None:
    """The weight and the root, if the objective is a constant plus a multiple of the root of squares."""
    terms = list(algebra.as_linear(objective).terms.items())
    if len(terms) != 1:
        return None
    [(root, of)] = terms
    if not (isinstance(root, Power) and root.exponent == 0.5 and isinstance(of, Scale) and of.factor > 0):
        return None
    inner = algebra.as_linear(root.operand)
    squares = all(isinstance(child, Power) and child.exponent == 2 for child in inner.terms)
    if (
        squares
        and np.all(inner.offset >= 0)
        and all(np.all(m.T.apply(np.ones(1)) >= 0) for m in inner.terms.values())
    ):
        return of.factor, root
    return (of.factor, root) if is_norm(root, prover) else None
