"""Which statements a model must have, how often, and the shapes they may declare."""

from __future__ import annotations

from collections.abc import Iterable

from modeler.errors import ModelError
from modeler.syntax import tree


def check_outline(program: tree.Program) -> None:
    statements = program.statements
    for statement in statements:
        if isinstance(statement, tree.Param | tree.Var):
            _check_axes(statement)
    _check_distinct("label", (s.label for s in statements if isinstance(s, tree.Constraint) and s.label))
    _check_distinct("option", (s.name for s in statements if isinstance(s, tree.Option)))
    _check_objectives([s for s in statements if isinstance(s, tree.Objective | tree.TieBreak)])
    if not any(isinstance(statement, tree.Var) for statement in statements):
        raise ModelError(
            "the model has no unknowns",
            next(s.span for s in statements if isinstance(s, tree.Objective)),
            fix="declare what is to be found with `var`, as in `var x[3]`",
        )


def _check_axes(declaration: tree.Param | tree.Var) -> None:
    shape, word = declaration.shape or (), declaration.name.name
    if isinstance(declaration, tree.Var) and declaration.symmetric and len(shape) != 2:
        fix = f"give it two equal axes, as in `var {word}[n, n] symmetric`"
        raise ModelError("only a square matrix can be `symmetric`", declaration.span, fix)
    for axis in shape:
        if isinstance(axis, tree.Colon):
            fix = f"give a length, a range or a set, as in `{word}[n]` or `{word}[0..n]`"
            raise ModelError("`:` is not a dimension", axis.span, fix)


def _check_distinct(kind: str, names: Iterable[tree.Name]) -> None:
    seen: dict[str, tree.Name] = {}
    for name in names:
        if (first := seen.setdefault(name.name, name)) is not name:
            raise ModelError(
                f"the {kind} `{name.name}` is used twice",
                name.span,
                note=f"it first appears on line {first.span.line}",
                fix="give each constraint its own label" if kind == "label" else "keep one of the two",
            )


def _check_objectives(goals: list[tree.Objective | tree.TieBreak]) -> None:
    if not goals:
        raise ModelError(
            "the model has no objective", fix="add a line that starts with `minimize` or `maximize`"
        )
    if isinstance(goals[0], tree.TieBreak):
        raise ModelError(
            "`then minimize` has no objective before it",
            goals[0].span,
            fix="put a `minimize` or `maximize` line above it, or drop `then`",
        )
    for position, goal in enumerate(goals[1:], 1):
        if isinstance(goal, tree.Objective):
            raise ModelError(
                "a model has exactly one objective",
                goal.span,
                note=f"the first is on line {goals[0].span.line}",
                fix="add the two with weights, or break the first one's ties with `then minimize`",
            )
        if position > 1:
            raise ModelError(
                "a model has at most one `then minimize`",
                goal.span,
                note=f"the first is on line {goals[1].span.line}",
                fix="add the two expressions in one `then minimize`",
            )
