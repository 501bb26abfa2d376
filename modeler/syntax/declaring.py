"""What the names on one line of a declaration share: bounds, a file, and the file's options."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from modeler.errors import ModelError, Span
from modeler.syntax import tree

_OPTION_WORDS = {"true": True, "false": False, "True": True, "False": False, "inf": math.inf}

Data = tree.Param | tree.IndexSet


class Bound(NamedTuple):
    span: Span
    operator: str
    value: tree.Expr


def option(span: Span, name: tree.Name, value: tree.Expr) -> tree.Option:
    match value:
        case tree.Number() | tree.Text():
            return tree.Option(span, name, value.value)
        case tree.Negate(operand=tree.Number(value=size)):
            return tree.Option(span, name, -size)
        case tree.Name(name=word):
            return tree.Option(span, name, _OPTION_WORDS.get(word, word))
    raise ModelError(
        "an option's value is one number, word or quoted text",
        value.span,
        fix='write a number such as `1e-6`, and quote a word with a hyphen: `"frank-wolfe"`',
    )


def with_options(line: Sequence[Data]) -> list[Data]:
    """After `with`, each `name = value` belongs to the file."""
    declared: list[Data] = []
    for each in line:
        if declared and declared[-1].options and each.default and not getattr(each, "shape", None):
            options = (*declared[-1].options, option(each.span, each.name, each.default))
            span = replace(declared[-1].span, end=each.span.end)
            declared[-1] = replace(declared[-1], span=span, options=options)
        else:
            declared.append(each)
    return declared


def sharing_files(line: Sequence[Data]) -> list[tree.Statement]:
    """A `param` with no source of its own takes the next file on its line, or else the last."""
    source = next((each for each in reversed(line) if each.file), None)
    statements: list[tree.Statement] = []
    for each in reversed(line):
        if each.file:
            source = each
        elif isinstance(each, tree.Param) and not each.default and source and source.file:
            # A sheet can serve several names, but a column or an array cannot.
            keys = source.keys if source.file.value.lower().endswith(".xlsx") else ()
            each = replace(each, file=source.file, keys=keys, options=source.options, shared=True)
        statements.append(each)
    return statements[::-1]


def with_bounds(line: Sequence[list[tree.Var | Bound] | Bound]) -> list[tree.Statement]:
    """Each unknown, and then a constraint for each of its bounds."""
    groups: list[tuple[tree.Var, list[Bound]]] = []
    for part in (part for parts in line for part in (parts if isinstance(parts, list) else [parts])):
        if isinstance(part, tree.Var):
            groups.append((part, []))
        else:
            groups[-1][1].append(part)
    statements: list[tree.Statement] = []
    for at, (var, bounds) in enumerate(groups):
        if bounds and at and not groups[at - 1][1]:
            raise _shared_bound(groups, at)
        statements.append(var)
        for bound in bounds:
            span = replace(var.span, end=bound.span.end)
            relation = tree.Compare(span, (bound.operator,), (replace(var.name), bound.value))
            statements.append(tree.Constraint(span, None, relation, None))
    return statements


def _shared_bound(groups: Sequence[tuple[tree.Var, list[Bound]]], last: int) -> ModelError:
    first = max((at + 1 for at in range(last) if groups[at][1]), default=0)
    *others, var = (var for var, _ in groups[first : last + 1])
    bounds = groups[last][1]
    limits = ", ".join(bound.span.excerpt for bound in bounds)
    each = ", ".join(f"{one.span.excerpt} {limits}" for one in (*others, var))
    alone = f"var {', '.join(one.span.excerpt for one in others)}; var {var.span.excerpt} {limits}"
    return ModelError(
        f"`{limits}` could bound `{var.name.name}` alone, or `{others[-1].name.name}` too",
        bounds[0].span,
        f"to bound each, write `{'var ' + each}`; to bound `{var.name.name}` alone, write `{alone}`",
    )
