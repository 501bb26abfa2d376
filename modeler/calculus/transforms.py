"""Objectives that are a monotone function of a convex one, as `prod(x)` and `exp(-sumsq(r))` are."""

from __future__ import annotations

import numpy as np

from modeler.calculus.convexity import Prover
from modeler.calculus.monomials import monomial
from modeler.expressions import algebra
from modeler.expressions.nodes import Apply, Node, Power


def convex_equivalent(minimised: Node, prover: Prover) -> str | None:
    """A clause on how to write an objective with the same optima that is proved convex."""
    terms = algebra.as_linear(minimised).terms
    if len(terms) != 1 or next(iter(terms)).size != 1:
        return None
    [(node, of)] = terms.items()
    sign = float(np.sign(of.apply(np.ones(1))[0]))
    if sign < 0 and (product := monomial(node, prover)):
        degree = float(product.degrees[0])
        if degree > 1 and np.all((product.exponents > 0) & product.bases.concave):
            return f"but the product to the power `1/{degree:.15g}`, is concave and has the same optima"
    if isinstance(node, Apply | Power):
        rises, falls = (np.all(each) for each in node.atom.monotonicity_on(prover.ranges[node.operand]))
        if (rises or falls) and prover.is_convex(algebra.scale(node.operand, sign if rises else -sign)):
            goal = "minimising" if (sign > 0) == rises else "maximising"
            return f"but {node.atom.described} is monotone, so {goal} its argument instead can be proved"
    return None
