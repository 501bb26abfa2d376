"""Random numbers are drawn in the order written, though a statement with unknowns is built later."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from modeler.binding.ranging import expand, holds
from modeler.binding.scope import RANDOM, RANDOM_FUNCTIONS, Scope
from modeler.binding.values import NeedsLoop
from modeler.errors import ModelError
from modeler.syntax import tree
from modeler.syntax.walk import children


def draw_ahead(statement: tree.Statement, scope: Scope) -> None:
    """What cannot be read yet is left until the statement is built, which also reports its mistakes."""
    with suppress(NeedsLoop, ModelError):
        _draw(statement, scope)


def _draw(node: tree.Expr | tree.Statement, scope: Scope) -> None:
    if scope.count == 0 or (isinstance(node, tree.Expr) and RANDOM not in scope.context.facts(node).names):
        return
    match node:
        case tree.Call(function=function) if function in RANDOM_FUNCTIONS:
            scope.lower(node)
        case tree.Call(function="ifelse", arguments=(condition, *branches)):
            picked = holds(condition, scope)
            for branch, where in zip(branches, (picked, ~picked), strict=True):
                _draw(branch, scope if where.all() else scope.narrowed(np.flatnonzero(where)))
        case tree.Reduction() | tree.Comprehension() | tree.Constraint() if node.loops:
            _draw(children(node)[0], expand(node.loops, scope).scope)
        case _:
            for child in children(node):
                _draw(child, scope)
