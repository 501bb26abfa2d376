"""What the grammar lets through so that it can be refused with a reason: misplaced comparisons, and depth."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import takewhile

from modeler.errors import ModelError, Span
from modeler.limits import MAX_NESTING
from modeler.syntax import suggestions, tree
from modeler.syntax.scanning import scan
from modeler.syntax.walk import children

_CONDITIONS = (tree.Compare, tree.Logic, tree.Within)


def check_placement(statement: tree.Statement) -> None:
    if isinstance(statement, tree.Constraint):
        _check_relation(statement)
    _check_inside(statement, 0)


def _check_inside(node: tree.Expr | tree.Statement, depth: int) -> None:
    inside = children(node)
    if inside and depth >= MAX_NESTING:
        raise ModelError(
            f"the expression is nested too deeply: the limit is {MAX_NESTING} levels",
            node.span,
            note="each factor of a product counts as a level; sums may be of any length",
            fix="name inner parts with `let`, or write a long product as `prod(...)`",
        )
    conditions = _conditions_of(node)
    for condition in conditions:
        _check_condition(condition)
    for child in inside:
        if isinstance(child, tree.Number | tree.Name):
            continue
        is_relation = isinstance(node, tree.Constraint) and child is node.relation
        may_compare = is_relation or isinstance(node, tree.Logic) or child in conditions
        if isinstance(child, _CONDITIONS) and not may_compare:
            raise _condition_as_value(child, node)
        if isinstance(child, tree.Tuple):
            _check_tuple(child, node)
        _check_inside(child, depth + 1)


def _check_tuple(parts: tree.Tuple, parent: tree.Expr | tree.Statement) -> None:
    if isinstance(parent, tree.Index | tree.Start):
        fits = parts in parent.indices
    elif isinstance(parent, tree.Within | tree.Membership | tree.SetBuilder):
        fits = children(parent)[0] is parts
    else:
        fits = isinstance(parent, tree.Braces | tree.Compare)
    if not fits:
        listed = f"[{parts.span.text[1:-1]}]" if parts.span.excerpt == parts.span.text else "[1, 2]"
        fix = f"for a vector, write `{listed}`; a set of pairs looks like `{{(a, b), (b, c)}}`"
        if found := re.search(r"(?<![\w.,])(\d+),(\d+)(?![\w,])", parts.span.text):
            start = parts.span.start + found.start()
            is_grouped = len(found[2]) == 3 and len(found[1]) <= 3 and found[1][0] != "0"
            spelt = f"`{found[1]}{found[2]}` or " * is_grouped + f"`{found[1]}.{found[2]}`"
            is_formula = len(parts.items) == 2 and not all(isinstance(e, tree.Number) for e in parts.items)
            if is_formula and not isinstance(parent, tree.IndexSet):
                span = replace(parts.span, start=start, end=start + len(found[0]))
                raise ModelError("a number cannot hold a comma", span, f"write {spelt}")
        if isinstance(parent, tree.IndexSet):
            fix = f"write the members in braces, as in `{{{listed[1:-1]}}}`"
        raise ModelError("parentheses do not make a list", parts.span, fix)


def _conditions_of(node: tree.Expr | tree.Statement) -> tuple[tree.Expr, ...]:
    match node:
        case tree.Logic():
            return node.operands
        case tree.Call(function="ifelse"):
            return node.arguments[:1]
        case tree.Reduction() | tree.Comprehension() | tree.Constraint() if (
            node.loops and node.loops.condition
        ):
            return (node.loops.condition,)
    return ()


def _check_condition(condition: tree.Expr) -> None:
    if not isinstance(condition, _CONDITIONS):
        raise ModelError(
            f"`{condition.span.excerpt}` is a value, where a condition is needed",
            condition.span,
            fix=f"compare it with something, as in `{condition.span.excerpt} != 0`",
        )
    for position, operator in enumerate(condition.operators if isinstance(condition, tree.Compare) else ()):
        if operator in ("<<", ">>"):
            raise ModelError(
                f"`{operator}` orders matrices in a constraint, and cannot be a condition",
                _operator_span(condition, position),
                fix=f"compare numbers with `{operator[0]}` or `{operator[0]}=`",
            )


def _condition_as_value(condition: tree.Expr, parent: tree.Expr | tree.Statement) -> ModelError:
    match parent, condition:
        case tree.Call(function="sum" | "prod" | "mean" | "max" | "min"), tree.Within():
            fix = f"write `{parent.function}(x[i] for i in {condition.collection.span.excerpt})`"
            return ModelError("a range follows the term that it repeats, after `for`", condition.span, fix)
        case tree.Call(), tree.Compare(operands=(tree.Name(name=word), _)) if (
            _operator_span(condition, 0).text == "="
        ):
            fix = "give the values alone, in order, as in `norm(x, 1)`"
            if word in ("axis", "dim"):
                fix = "use `rowsum(X)`, `colsum(X)` or `colmean(X)`"
            return ModelError("arguments are not passed by name", condition.span, fix)
    return ModelError(
        f"the comparison `{condition.span.excerpt}` is not a number",
        condition.span,
        note="a comparison is a constraint of its own, or a condition after `if` or first in `ifelse`",
        fix="for data, write `ifelse(condition, 1, 0)`; for a constraint, give it a line under `subject to`",
    )


def _check_relation(constraint: tree.Constraint) -> None:
    relation: tree.Expr = constraint.relation
    if isinstance(relation, tree.Logic):
        raise ModelError(
            f"`{relation.operator}` belongs in a condition, and cannot make a constraint",
            relation.span,
            note="" if relation.operator == "and" else "the points that pass need not form a convex set",
            fix="put each constraint on its own line: all of them must hold",
        )
    if isinstance(relation, tree.Within):
        cause = "unknowns are continuous: there are no finite sets"
        raise ModelError(cause, relation.collection.span, "for an interval, write `0 <= x <= 1`")
    if not isinstance(relation, tree.Compare | tree.Membership):
        raise _no_comparison(constraint)
    for at, side in enumerate(children(relation)):
        if isinstance(side, tree.Tuple) and (
            at or not all(isinstance(item, tree.Name | tree.Index) for item in side.items)
        ):
            raise ModelError(
                "commas can only list names that share a bound, as in `x, y >= 0`",
                side.span,
                "give each constraint its own line; write a decimal as `1.5`, and a vector as `[1, 2]`",
            )
    for position, operator in enumerate(relation.operators if isinstance(relation, tree.Compare) else ()):
        if operator in ("<", ">"):
            raise ModelError(
                f"a constraint cannot use the strict inequality `{operator}`",
                _operator_span(relation, position),
                note="it leaves out the boundary, where the optimum often lies, so no point need be best",
                fix=f"write `{operator}=`, with a small margin if the boundary must be avoided",
            )
        if operator == "!=":
            raise ModelError(
                "a constraint cannot use `!=`",
                _operator_span(relation, position),
                note="a set with a hole in it is neither closed nor convex",
                fix="choose a side with `<=` or `>=`, or solve once for each side",
            )


def _no_comparison(constraint: tree.Constraint) -> ModelError:
    span = constraint.span
    if span.text[0] in "+-−–":
        return ModelError(
            "this constraint has no comparison",
            span,
            note="under `subject to`, each line is a new constraint, even one that starts with a sign",
            fix="to continue the line above, end that line with the operator; or add `<=`, `>=` or `==`",
        )
    fix = "add `<=`, `>=` or `==` and a right-hand side; a line goes on only if it ends with an operator"
    if keyword := suggestions.for_statement(span.excerpt):
        fix = f"{keyword} Otherwise, {fix}"
    return ModelError("this constraint has no comparison", span, fix)


def _operator_span(chain: tree.Expr, position: int) -> Span:
    """The last one between two operands, since a declaration's second bound follows its first."""
    left, right = (side.span for side in children(chain)[position : position + 2])
    between = takewhile(lambda token: token.end <= right.start, scan(left.source, left.end))
    return [token for token in between if token.type in ("COMPARISON", "ASSIGN")][-1].span
