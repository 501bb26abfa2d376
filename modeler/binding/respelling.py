"""What can be checked or rewritten only once the whole model is bound."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from modeler.binding.atom_calls import require_symmetric
from modeler.binding.entropies import with_relative_entropies
from modeler.binding.exemptions import with_exemptions
from modeler.binding.inverses import with_fractions
from modeler.binding.patterns import is_call
from modeler.expressions import algebra
from modeler.expressions.bound import BoundModel, Comparison, Unknown, sides, with_sides
from modeler.expressions.nodes import Inverse, MatrixFunction, in_order


def respelt(model: BoundModel) -> BoundModel:
    goals, unknowns = [model.objective, *filter(None, [model.tie_break])], list(model.unknowns.values())
    roots = written = [*goals, *sides(model.constraints)]
    nodes = in_order([*roots, *(let.node for let in model.lets.values())])
    eigenvalues = [node for node in nodes if isinstance(node, MatrixFunction) and node.atom.is_eigenvalue]
    inverts = any(isinstance(n, Inverse) for n in nodes) and any(
        isinstance(n, Inverse) for n in in_order(roots)
    )
    if eigenvalues or inverts:
        unknowns = [replace(u, symmetric=True) if _is_stated_symmetric(u, model) else u for u in unknowns]
        model = replace(model, unknowns={unknown.name: unknown for unknown in unknowns})
    for node in eigenvalues:
        require_symmetric(node.operand, unknowns, node.span)
    if inverts:
        roots = with_fractions(roots, unknowns)
    if any(is_call(node, "xlogx") for node in nodes):
        roots = algebra.rewrite(roots, lambda old, new: with_relative_entropies(new))
    if (objective := with_exemptions(roots[0])) is not roots[0]:
        roots = [objective, *roots[1:]]
    if roots is written:
        return model
    constraints = tuple(with_sides(model.constraints, roots[len(goals) :]))
    return replace(model, objective=roots[0], tie_break=model.tie_break and roots[1], constraints=constraints)


def _is_stated_symmetric(unknown: Unknown, model: BoundModel) -> bool:
    """By `X == X'`, or by the same for each pair of entries."""
    if unknown.symmetric or len(unknown.shape) != 2 or unknown.shape[0] != unknown.shape[1]:
        return False
    entries = unknown.offset + np.arange(unknown.size).reshape(unknown.shape)
    untied = set(zip(*(side[np.triu_indices(len(entries), 1)] for side in (entries, entries.T)), strict=True))
    for condition in (each for constraint in model.constraints for each in constraint.conditions):
        if not (isinstance(condition, Comparison) and condition.equal):
            continue
        excess = algebra.as_linear(algebra.subtract(condition.left, condition.right))
        if algebra.is_affine(excess) and excess.terms and not np.any(excess.offset):
            rows = excess.terms[model.point].sparse().sorted_indices()
            starts = rows.indptr[:-1][np.diff(rows.indptr) == 2]
            starts = starts[(rows.data[starts] == -rows.data[starts + 1]) & (rows.data[starts] != 0)]
            untied -= set(zip(rows.indices[starts], rows.indices[starts + 1], strict=True))
    return not untied
