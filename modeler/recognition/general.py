"""Curved conditions that are no plain norm: cones where there are rules, else smooth inequalities."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from modeler.calculus.domain import is_defined_throughout
from modeler.calculus.ranges import Ranges
from modeler.calculus.smoothness import is_nonsmooth
from modeler.expressions.bound import BoundConstraint, Comparison
from modeler.expressions.maps import Interval
from modeler.expressions.nodes import Linear, in_order
from modeler.recognition.balls import ball_of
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
    ranges = Ranges(*box)
    needed = ~(terms.interval(ranges)[1] <= 0)
    if not needed.all() and is_defined_throughout(terms.pick(~needed).weights, ranges):
        terms, origin = terms.pick(needed), origin.pick(needed)
    if not terms.count:
        return []
    epigraph = Epigraph(setting)
    try:
        epigraph.at_most_zero(epigraph.over(terms), origin)
        epigraph.lifted.ball = ball_of(terms, origin, setting.symmetry)
        return [epigraph.finish(setting.symmetry)]
    except NoRule as failure:
        culprit = failure.node
    if comparison.equal:  # a proof for one half would not make the equation convex
        raise refusal(terms, culprit, None, constraint, comparison)

    node = terms.node(setting.point)
    proof = epigraph.prover.prove(node)
    if not proof.convex or any(map(is_nonsmooth, in_order([node]))):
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
