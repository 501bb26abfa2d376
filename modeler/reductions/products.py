"""High roots of long products, such as `prod(x)^(1/n)`, in a form that does not overflow."""

from __future__ import annotations

from dataclasses import replace

from modeler.calculus.monomials import monomial
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra
from modeler.expressions.bound import BoundModel, sides, with_sides
from modeler.expressions.nodes import Apply, Multiply, Node, Power, in_order
from modeler.recognition.feasible_set import recognise
from modeler.recognition.inversion import HIGH_ROOT


def _is_high_root(node: Node) -> bool:
    if not (isinstance(node, Power) and abs(node.exponent) <= HIGH_ROOT):
        return False
    return any(isinstance(child, Multiply) for child in algebra.as_linear(node.operand).terms)


def with_logarithmic_products(model: BoundModel) -> BoundModel:
    """Each such root as `exp(sum(log(...)))`, if the linear constraints keep its factors nonnegative."""
    roots = [model.objective, *(let.node for let in model.lets.values()), *sides(model.constraints)]
    if not any(map(_is_high_root, in_order(roots))):
        return model
    unknowns = list(model.unknowns.values())
    linear = [each for each in model.constraints if all(map(algebra.is_affine, sides([each])))]
    prover = recognise(model.point, unknowns, linear).prover(Symmetry(unknowns))

    def rule(old: Node, new: Node) -> Node:
        product = monomial(new, prover) if _is_high_root(new) else None
        if product is None:
            return new
        return Apply(
            new.size, product.logarithm(Apply(new.size, new, "log", span=new.span)), "exp", span=new.span
        )

    objective, *nodes = algebra.rewrite(roots, rule)
    lets = {
        name: replace(let, node=node) for (name, let), node in zip(model.lets.items(), nodes, strict=False)
    }
    constraints = tuple(with_sides(model.constraints, nodes[len(lets) :]))
    return replace(model, objective=objective, lets=lets, constraints=constraints)
