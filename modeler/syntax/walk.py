"""The expressions directly inside a node."""

from __future__ import annotations

from modeler.syntax import tree


def children(node: tree.Expr | tree.Statement | tree.Loops | None) -> tuple[tree.Expr, ...]:
    """In the order written. Names that are declared, labels and set names are not expressions."""
    match node:
        case tree.Number() | tree.Name():
            return ()
        case tree.Binary():
            return node.left, node.right
        case tree.Index():
            return node.base, *node.indices
        case tree.Negate() | tree.Transpose():
            return (node.operand,)
        case tree.Sum():
            return node.terms
        case tree.Range():
            return node.first, node.last
        case tree.Call():
            return node.arguments
        case tree.Bracket():
            return node.items
        case tree.Comprehension() | tree.Reduction():
            return node.body, *children(node.loops)
        case tree.Loops():
            return (*node.ranges, node.condition) if node.condition else node.ranges
        case tree.Compare() | tree.Logic():
            return node.operands
        case tree.Membership():
            return (node.member,)
        case tree.Param():
            return (*(node.shape or ()), node.default) if node.default else node.shape or ()
        case tree.Var():
            return node.shape
        case tree.Start():
            return *node.indices, node.value
        case tree.Let() | tree.Objective() | tree.TieBreak():
            return (node.value,)
        case tree.Constraint():
            return node.relation, *children(node.loops)
    return ()
