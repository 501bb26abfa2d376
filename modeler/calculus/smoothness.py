"""Where an expression has kinks, and with which of its parts it never falls."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from modeler.calculus import intervals
from modeler.calculus.ranges import Ranges
from modeler.expressions import algebra
from modeler.expressions.maps import Interval
from modeler.expressions.nodes import Apply, Atomic, Linear, Multiply, Node, Power, Reduce, in_order


def is_nonsmooth(node: Node) -> bool:
    """Whether the node may have a kink along whole surfaces, where no gradient method can be trusted."""
    return isinstance(node, Atomic) and not node.atom.smooth


def is_piecewise_linear(node: Node) -> bool:
    """Whether it acts entry by entry, and is convex and linear on each side of zero."""
    return isinstance(node, Apply) and node.atom.slopes is not None


def exposed(root: Node) -> list[Node]:
    """The nodes under the root, outermost first, less each piecewise linear one that its parent smooths."""
    nodes, needed = in_order([root])[::-1], {root}
    for node in nodes:
        if node in needed:
            for child in node.children:
                smoothed = is_piecewise_linear(child) and _smooths(node, child)
                needed.update(child.children if smoothed else [child])
    return [node for node in nodes if node in needed]


def _smooths(parent: Node, kink: Node) -> bool:
    if isinstance(parent, Multiply):
        return any(algebra.same(factor, kink.children[0]) for factor in parent.children)
    return isinstance(parent, Power) and parent.exponent > 1


def _is_inactive(node: Node, ranges: Ranges) -> bool:
    """Whether the node is linear on the box, as its argument keeps one sign."""
    if not is_piecewise_linear(node):
        return False
    low, high = ranges[node.children[0]]
    return bool(np.all((low >= 0) | (high <= 0)))


def kink_within(root: Node, ranges: Ranges) -> Node | None:
    """The outermost node that may make the root's gradient jump on the box."""
    return next(
        (node for node in exposed(root) if is_nonsmooth(node) and not _is_inactive(node, ranges)), None
    )


def without_inactive_kinks(root: Node, ranges: Ranges) -> Node:
    """Drop each kink that its argument cannot cross on the box."""

    def rule(old: Node, new: Node) -> Node:
        if isinstance(old, Apply) and _is_inactive(old, ranges):
            return algebra.scale(new.children[0], old.atom.slopes_on(ranges[old.operand]))
        if isinstance(new, Reduce) and new.atom.keeps_single and np.all(new.counts == 1):
            return new.operand
        return new

    return algebra.rewrite([root], rule)[0]


def increasing_in(root: Node, kinks: Sequence[Node], ranges: Ranges) -> set[Node]:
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
    if isinstance(node, Multiply):
        return intervals.times(rate, ranges[node.children[1 - index]])
    if isinstance(node, Apply | Power | Reduce):
        increasing, decreasing = node.atom.monotonicity_on(ranges[child])
        if isinstance(node, Reduce):
            rate = node.segments.spread(rate[0]), node.segments.spread(rate[1])
        return intervals.times(rate, (np.where(increasing, 0.0, -np.inf), np.where(decreasing, 0.0, np.inf)))
    return np.full(child.size, -np.inf), np.full(child.size, np.inf)
