"""The chain of rules behind a proof of convexity, from the innermost term outward."""

from __future__ import annotations

import numpy as np

from modeler.atoms import ATOMS, specimen
from modeler.calculus.convexity import Prover
from modeler.calculus.known_forms import KnownForm, NormPower, Respelt, SquareOver
from modeler.calculus.monomials import Monomial
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, Comparison
from modeler.expressions.nodes import Atomic, Bilinear, Linear, Node, Point
from modeler.recognition.restating import restated
from modeler.recognition.terms import Terms

_MOST_STEPS = 12
_MIRRORED = ("min(", *(f"{name}(" for name, record in ATOMS.items() if specimen(record).mirror))
_SHAPES = {(True, True): "linear", (True, False): "convex", (False, True): "concave"}


def chain_of_rules(root: Node, prover: Prover) -> list[str]:
    """A line for each nonlinear part of a node that the rules of composition cover."""
    lines, seen, waiting = list[str](), set[Node](), [(root, prover, "")]
    while waiting and len(lines) <= _MOST_STEPS:
        node, facts, outer = waiting.pop()
        if node in seen or algebra.is_affine(node):
            continue
        seen.add(node)
        place = node.span.excerpt if node.span else outer
        rule, parts, facts = (
            ("", node.children, facts) if isinstance(node, Linear) else _rule(node, facts, place)
        )
        if rule and place != outer and (line := f"- `{place}` holds {rule}.") not in lines:
            lines.append(line)
        waiting += [(part, facts, place) for part in parts]
    more = ["- The parts further inside are not shown."] * (len(lines) > _MOST_STEPS)
    return more + lines[:_MOST_STEPS][::-1]


def _shape(node: Node, prover: Prover, is_mirrored: bool = False) -> str:
    convex, concave = (bool(flags.all()) for flags in prover.curvature(node))
    return _SHAPES.get((concave, convex) if is_mirrored else (convex, concave), "convex or concave")


def _rule(node: Node, prover: Prover, place: str) -> tuple[str, tuple[Node, ...], Prover]:
    """The rule, the parts whose curvature it rests on, and the prover of those."""
    is_mirrored = place.startswith(_MIRRORED)  # it is bound as minus a convex function
    shape = _shape(node, prover, is_mirrored)
    if isinstance(node, Atomic) and np.all(np.logical_or(*prover.composed(node))):
        inner = _shape(node.operand, prover, is_mirrored)
        if inner == "linear":
            return f"a {shape} function of linear terms", (), prover
        trend = "increasing" if inner == shape else "decreasing"
        trend = "monotone" if " or " in inner + shape else trend
        return f"a {shape} function of {inner} terms, which is {trend} where they lie", node.children, prover
    if isinstance(node, Bilinear) and all(map(algebra.is_affine, node.children)):
        return "a quadratic, whose matrix is semidefinite with that of the squares beside it", (), prover
    form = prover.known_form(node)
    return ("", node.children, prover) if form is None else _of_form(form, shape, prover)


def _of_form(form: KnownForm, shape: str, prover: Prover) -> tuple[str, tuple[Node, ...], Prover]:
    match form:
        case NormPower():
            kind = "a norm" if form.order >= 1 else "a mean"
            power = "" if abs(form.exponent - 1) < 1e-9 else f" to the power {form.exponent:.4g}"
            bases = tuple(base for child in algebra.as_linear(form.powers).terms for base in child.children)
            return f"{kind} of order {form.order:.4g}{power}, which is {shape}", bases, prover
        case SquareOver():
            return "a squared norm over a positive concave divisor, which is convex", (form.divisor,), prover
        case Respelt():
            return f"{form.kind}, which is {shape}", (form.node,), prover
        case Monomial():
            why = "are positive and add up to at most 1"
            if shape != "concave":
                why = "are negative" + ", but for one that brings their sum to 1 or more" * any(
                    form.exponents > 0
                )
            rule = f"a product of powers of nonnegative terms, which is {shape} as the exponents {why}"
            return rule, tuple(each.node for each in form.factors), prover
    rule = f"the perspective `z * g(u / z)` of a {shape} `g`, which is {shape} for `z >= 0`"
    body, inside = prover.body_of(form)
    return rule + ", and rises or falls with `u` as `g` does" * bool(form.curved), (body,), inside


def why_convex(constraint: BoundConstraint, point: Point, prover: Prover) -> list[str]:
    """For a constraint that is known to describe a convex set; nothing if it is linear."""
    lines: list[str] = []
    for condition in constraint.conditions:
        if not isinstance(condition, Comparison) or constraint.span is None:
            continue
        excess = algebra.subtract(condition.left, condition.right)
        if algebra.is_affine(excess):
            continue
        proof, lead = prover.prove(excess), f"The constraint on line {constraint.span.line} is convex"
        if proof.convex:
            lines += [f"{lead}: {proof.reason}.", *chain_of_rules(excess, prover) * proof.is_by_rules]
        elif new := restated(Terms.of(excess), point, prover):
            lines.append(f"{lead} once {new.how}.")
        else:
            lines.append(f"{lead} once the outer function is taken off both sides.")
    return lines
