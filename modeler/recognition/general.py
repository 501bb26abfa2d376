"""Curved conditions that are no plain norm: cones where there are rules, else smooth inequalities."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, Comparison
from modeler.expressions.functions import FUNCTIONS
from modeler.expressions.maps import Interval
from modeler.expressions.nodes import Apply, Bilinear, Linear, MatrixFunction, Node, Power, Reduce, in_order
from modeler.recognition.epigraph import Epigraph, NoRule, Setting
from modeler.recognition.lifting import Lifter
from modeler.recognition.normal import Lifted, Origin
from modeler.recognition.terms import Terms


def lift(
    terms: Terms,
    origin: Origin,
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
        raise _refusal(terms, culprit, proof.convex, constraint, comparison)
    lifter = Lifter(setting.point.size)
    lifter.lifted.smooth.append((node, origin))
    lifter.lifted.columns = _columns(terms)
    return [lifter.finish(setting.symmetry)]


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


def _refusal(
    terms: Terms, culprit: Node, convex: bool | None, constraint: BoundConstraint, comparison: Comparison
) -> ModelError:
    note = f"no rule shows that `{culprit.span.excerpt}` bends the right way here" if culprit.span else ""
    if comparison.equal:
        return ModelError(
            "this constraint is not convex: an equation describes a convex set only if it is linear",
            constraint.span,
            fix=_product_fix(terms)
            or "write `convex <= concave` in place of `==`: `norm(x) <= 1` is a "
            "ball, while `norm(x) == 1` is only its surface",
        )
    if convex:
        cause = "this constraint is convex, but mixes a kink with a formula that has no conic form"
        fix = "give the kink an unknown of its own: `abs(u) + f(x) <= c` is `abs(u) <= t` and `t + f(x) <= c`"
        return ModelError(cause, constraint.span, fix, note)
    verdict = "is not convex" if convex is False else "cannot be shown to be convex"
    general = (
        "the smaller side must be convex and the larger side concave, as in `norm(x) <= 1` or "
        "`sum(log(x)) >= 0`; if that holds only on part of the space, add bounds that say so"
    )
    return ModelError(f"this constraint {verdict}", constraint.span, _product_fix(terms) or general, note)


def _product_fix(terms: Terms) -> str:
    """Convex forms of the usual conditions on products, if the terms hold one."""
    products = [node for node in terms.weights if isinstance(node, Bilinear)]
    if not any(not algebra.same(node.left, node.right) for node in products):
        return ""
    return (
        "for positive unknowns, `x * y >= c` is `log(x) + log(y) >= log(c)`; and `x' @ S @ x <= c` is convex "
        "if `S` is positive semidefinite"
    )
