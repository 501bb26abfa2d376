"""What can be checked or rewritten only once the whole model is bound."""

from __future__ import annotations

from dataclasses import replace

from modeler.binding.atom_calls import require_symmetric
from modeler.binding.entropies import with_relative_entropies
from modeler.binding.inverses import with_fractions
from modeler.binding.patterns import is_call
from modeler.expressions import algebra
from modeler.expressions.bound import BoundModel, sides, with_sides
from modeler.expressions.nodes import Inverse, MatrixFunction, in_order


def respelt(model: BoundModel) -> BoundModel:
    goals, unknowns = [model.objective, *filter(None, [model.tie_break])], list(model.unknowns.values())
    roots = written = [*goals, *sides(model.constraints)]
    nodes = in_order([*roots, *(let.node for let in model.lets.values())])
    for node in nodes:
        if isinstance(node, MatrixFunction) and node.atom.is_eigenvalue:
            require_symmetric(node.operand, unknowns, node.span)
    if any(isinstance(node, Inverse) for node in nodes):
        roots = with_fractions(roots, unknowns)
    if any(is_call(node, "xlogx") for node in nodes):
        roots = algebra.rewrite(roots, lambda old, new: with_relative_entropies(new))
    if roots is written:
        return model
    constraints = tuple(with_sides(model.constraints, roots[len(goals) :]))
    return replace(model, objective=roots[0], tie_break=model.tie_break and roots[1], constraints=constraints)
