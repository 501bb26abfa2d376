"""The expressions inside a node, and the node around others."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from modeler.syntax import tree

Parent = TypeVar("Parent", bound=tree.Expr | tree.Statement | tree.Loops)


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
        case tree.Bracket() | tree.Tuple() | tree.Braces():
            return node.items
        case tree.Within():
            return node.member, node.collection
        case tree.IndexSet():
            return (node.default,) if node.default else ()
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
        case tree.Let() | tree.Function() | tree.Objective() | tree.TieBreak():
            return (node.value,)
        case tree.Constraint():
            return node.relation, *children(node.loops)
    return ()


def descendants(expr: tree.Expr) -> Iterator[tree.Expr]:
    """The expression and all that it holds, in no particular order."""
    waiting = [expr]
    while waiting:
        yield (part := waiting.pop())
        waiting += children(part)


def with_children(node: Parent, parts: Sequence[tree.Expr]) -> Parent:
    """The node with other expressions in the places of its `children`."""
    return replace(node, **_holding(node, tuple(parts))) if parts else node


def _holding(node: tree.Expr | tree.Statement | tree.Loops, parts: tuple[tree.Expr, ...]) -> dict[str, Any]:
    first, rest = parts[0], parts[1:]
    match node:
        case tree.Binary():
            return {"left": first, "right": parts[1]}
        case tree.Index():
            return {"base": first, "indices": rest}
        case tree.Negate() | tree.Transpose():
            return {"operand": first}
        case tree.Sum():
            return {"terms": parts}
        case tree.Range():
            return {"first": first, "last": parts[1]}
        case tree.Call():
            return {"arguments": parts}
        case tree.Bracket() | tree.Tuple() | tree.Braces():
            return {"items": parts}
        case tree.Within():
            return {"member": first, "collection": parts[1]}
        case tree.IndexSet():
            return {"default": first}
        case tree.Comprehension() | tree.Reduction():
            return {"body": first, "loops": with_children(node.loops, rest)}
        case tree.Loops():
            return {"ranges": parts[:-1], "condition": parts[-1]} if node.condition else {"ranges": parts}
        case tree.Compare() | tree.Logic():
            return {"operands": parts}
        case tree.Membership():
            return {"member": first}
        case tree.Param() if node.default:
            return {"shape": node.shape and parts[:-1], "default": parts[-1]}
        case tree.Param() | tree.Var():
            return {"shape": parts}
        case tree.Start():
            return {"indices": parts[:-1], "value": parts[-1]}
        case tree.Constraint():
            return {"relation": first, "loops": node.loops and with_children(node.loops, rest)}
    return {"value": first}
