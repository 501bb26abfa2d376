"""Curved conditions that are no plain norm: cones where there are rules, else smooth inequalities."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from modeler.expressions.bound import BoundConstraint, Comparison
from modeler.expressions.functions import FUNCTIONS
from modeler.expressions.maps import Interval
from modeler.expressions.nodes import Apply, Linear, MatrixFunction, Node, Power, Reduce, in_order
from modeler.recognition.epigraph import Epigraph, NoRule, Setting
from modeler.recognition.lifting import ConicBuilder
from modeler.recognition.normal import Lifted, Postsolve
from modeler.recognition.refusals import refusal
from modeler.recognition.terms import Terms


def lift(
    terms: Terms,
    origin: Postsolve,
    constraint: BoundConstraint,
    comparison: Comparison,
    setting: Setting,
    box: Interval,
) -> list[Lifted]:
    """`terms <= 0` for the general route; nothing if it holds on all of a box around the other conditions.

    Refuses what may not be convex.
    """
    needed = ~(terms.interval(*box)[1] <= 0)
    if not needed.all() and _defined(terms.pick(~needed), box):
        terms, origin = terms.pick(needed), origin.pick(needed)
    if not terms.count:
        return []
    try:
        epigraph = Epigraph(setting)
        epigraph.at_most_zero(epigraph.over(terms), origin)
        return [epigraph.finish(setting.symmetry)]
    except NoRule as failure:
        culprit = failure.node

    from modeler.calculus.convexity import prove_convex

    node = terms.node(setting.point)
    proof = prove_convex(node, np.array(setting.lower), np.array(setting.upper))
    if not proof.convex or any(map(_has_kink, in_order([node]))):
        raise refusal(terms, culprit, proof.convex, constraint, comparison)
    builder = ConicBuilder(setting.point.size)
    builder.lifted.smooth.append((node, origin))
    builder.lifted.columns = _columns(terms)
    return [builder.finish(setting.symmetry)]


def _columns(terms: Terms) -> Array:
    """The entries of the point that the terms may depend on."""
    curved = [node for node in in_order(terms.weights) if not isinstance(node, Linear)]
    operands = [operand for node in curved for operand in node.children]
    return np.concatenate([terms.affine.column] + [Terms.of(operand).affine.column for operand in operands])


def _has_kink(node: Node) -> bool:
    match node:
        case Apply():
            return FUNCTIONS[node.function].kink
        case Reduce() | MatrixFunction():
            return node.kind not in ("logsumexp", "logdet")
    return False


def _defined(terms: Terms, box: Interval) -> bool:
    """Whether the bounds keep the argument of every function within its domain."""
    for node in in_order(terms.weights):
        least = -np.inf
        if isinstance(node, Apply):
            least = FUNCTIONS[node.function].least
        elif isinstance(node, Power) and node.exponent % 1:
            least = 0.0
        elif isinstance(node, MatrixFunction) and node.kind == "logdet":
            return False
        if least > -np.inf and np.any(Terms.of(node.children[0]).interval(*box)[0] < least):
            return False
    return True
