"""Why a constraint is refused, and the convex way to say it where there is one."""

from __future__ import annotations

import numpy as np

from modeler.atoms.records import CONVEX
from modeler.calculus.smoothness import is_nonsmooth
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, Comparison
from modeler.expressions.nodes import (
    Atomic,
    Bilinear,
    MatMul,
    Node,
    Power,
    Reduce,
    in_order,
)
from modeler.recognition.squares import squared_node
from modeler.recognition.terms import Terms

_GENERAL = (
    "the smaller side must be convex and the larger side concave, as in `norm(x) <= 1` or "
    "`sum(log(x)) >= 0`; if that holds only on part of the space, add bounds that say so"
)
_SURFACE = (
    "write `convex <= concave` in place of `==`: `norm(x) <= 1` is a ball, while `norm(x) == 1` is only "
    "its surface"
)


class NotConvex(ModelError):
    """A refusal by the convex routes. The augmented Lagrangian may still take the model."""

    def reworded(self) -> ModelError:
        return ModelError(self.cause, self.span, self.fix, self.note)


def refusal(
    terms: Terms, culprit: Node, convex: bool | None, constraint: BoundConstraint, comparison: Comparison
) -> NotConvex:
    """`terms <= 0` has no rule at `culprit`; `convex` is what could be proved of it as a whole."""
    note = f"no rule shows that `{culprit.span.excerpt}` has the right curvature here" if culprit.span else ""
    if comparison.equal:
        cause = "this constraint is not convex: an equation describes a convex set only if it is linear"
        return NotConvex(cause, constraint.span, _ratio(terms) or _product(terms) or _SURFACE)
    if convex:
        cause = "this constraint is convex, but mixes a kink with a formula that has no conic form"
        fix = "give the kink an unknown of its own: `abs(u) + f(x) <= c` is `abs(u) <= t` and `t + f(x) <= c`"
        return NotConvex(cause, constraint.span, fix, note)
    # A formula that is not convex may still describe a convex set, which a convex form then shows.
    form = _ratio(terms) or _product(terms) or _cone(terms)
    verdict = "is not convex as written" if convex is False else "cannot be shown to be convex"
    fix = form or _either(terms) or _GENERAL
    return NotConvex(f"this constraint {verdict}", constraint.span, fix, note)


def _ratio(terms: Terms) -> str:
    factors = [factor for node in terms.weights if isinstance(node, Bilinear) for factor in node.children]
    parts = [part for factor in factors for part in algebra.as_linear(factor).terms]
    if any(isinstance(part, Power) and part.exponent < 0 for part in parts):
        return (
            "multiply through by the divisor, if its sign is known: `a / b <= c` is `a <= c * b` for `b >= 0`"
        )
    return ""


def _product(terms: Terms) -> str:
    products = [n for n in in_order(terms.weights) if isinstance(n, Bilinear) and squared_node(n) is None]
    if not products:
        return ""
    if any(isinstance(node, MatMul) and min(node.sizes) > 1 for node in products):
        return (
            'keep to `norm(X, "spectral") <= 1`, the smallest convex set that holds all `X\' @ X == eye(n)`'
        )
    return (
        "for positive unknowns, `x * y >= c` is `log(x) + log(y) >= log(c)`, and `z^2 <= x * y` is "
        "`z^2 / y <= x` with `y >= 0`; `x' @ S @ x <= c` is convex if `S` is positive semidefinite"
    )


def _cone(terms: Terms) -> str:
    squares = [forms.value for node, forms in terms.weights.items() if squared_node(node) is not None]
    signs = np.concatenate([np.zeros(0), *squares])
    if np.sum(signs < 0) == terms.count and np.any(signs > 0):
        return "take roots: for `t >= 0`, `sumsq(x) <= t^2` is the cone `norm(x) <= t`"
    return ""


def _either(terms: Terms) -> str:
    """For a norm or a maximum that is held from below."""
    for node, forms in terms.weights.items():
        is_norm = isinstance(node, Power) and node.exponent in (0.5, 2)
        is_convex = isinstance(node, Atomic) and node.atom.curvature == CONVEX
        is_extreme = is_convex and (isinstance(node, Reduce) or is_nonsmooth(node))
        if (is_norm or is_extreme) and np.any(forms.value < 0):
            return (
                "a norm, a square or a maximum is convex when limited from above, as in `norm(x) <= 1`; "
                "if you know the side, say it: `x >= 1` in place of `abs(x) >= 1`"
            )
    return ""
