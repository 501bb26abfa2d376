"""The norms in an objective, which have a kink at one point only."""

from __future__ import annotations

import numpy as np

from modeler.calculus.convexity import Prover
from modeler.calculus.known_forms import norm_degree
from modeler.expressions import algebra
from modeler.expressions.maps import Scale
from modeler.expressions.nodes import Node, Power


def is_norm(node: Node, prover: Prover) -> bool:
    """Whether the node is a root of powers, which has a kink only where all of them vanish."""
    if not isinstance(node, Power) or not 0 < node.exponent < 1 or algebra.is_affine(node.operand):
        return False
    return abs(norm_degree(node.operand, prover) * node.exponent - 1) < 1e-15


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
