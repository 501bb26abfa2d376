"""Constraints as comparisons and matrix conditions over flat nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from backends.arrays import EPS
from modeler.binding import arithmetic, products
from modeler.binding.alignment import aligned
from modeler.binding.array_functions import diagonal_of
from modeler.binding.loops import one_at_a_time
from modeler.binding.lowering import declarations
from modeler.binding.ranging import Expansion, expand
from modeler.binding.scope import RANDOM, Scope
from modeler.binding.validation import check_formula, is_finite
from modeler.binding.values import Layout, NeedsLoop, Value, common_layout, number
from modeler.data.labelled import Labels
from modeler.data.members import Members
from modeler.errors import ModelError, Span
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, Comparison, MatrixCondition
from modeler.expressions.nodes import Node
from modeler.syntax import tree
from modeler.syntax.walk import children, with_children

Condition = Comparison | MatrixCondition
_Lowered = tuple[list[Condition], Layout]
_MOST_LABELS = 20_000  # a larger family over ranges goes by position, as no report lists it


def bind_constraint(statement: tree.Constraint, scope: Scope) -> BoundConstraint:
    if statement.loops is None:
        conditions, layout = _relation(statement.relation, scope)
    else:
        conditions, layout = _family(statement.relation, statement.loops, scope)
    label = statement.label.name if statement.label else None
    return BoundConstraint(tuple(conditions), label, statement.span, layout.shape, layout.labels)


def _family(relation: tree.Expr, loops: tree.Loops, scope: Scope) -> _Lowered:
    expansion = expand(loops, scope)
    count = expansion.scope.count or 0
    if not count:
        return [], Layout((0,))
    try:
        conditions, layout = _relation(relation, expansion.scope)
    except NeedsLoop:
        members = [_relation(relation, single)[0] for single in one_at_a_time(expansion.scope)]
        conditions = [joined for alike in zip(*members, strict=True) for joined in _joined(alike)]
        first = conditions[0]
        size = (first.left if isinstance(first, Comparison) else first.matrices).size
        is_named = size == count and any(expansion.sets)
        return conditions, Layout((size,), labels=(expansion.members(loops) if is_named else None,))
    if layout.lengths is not None:
        return conditions, Layout((layout.size,))
    labels = (*_index_labels(loops, expansion), *layout.axis_labels)
    return conditions, Layout((*(expansion.shape or (count,)), *layout.shape), labels=labels)


def _index_labels(loops: tree.Loops, expansion: Expansion) -> list[Labels | None]:
    """The values of a family's indices, for each axis on which they are not simply 1, 2, 3 and so on."""
    scope, shape = expansion.scope, expansion.shape
    is_listed = (scope.count or 0) <= _MOST_LABELS
    if not shape:
        return [expansion.members(loops) if is_listed or any(expansion.sets) else None]
    labels: list[Labels | None] = [*expansion.sets]
    for axis, target in enumerate(loops.targets):
        if labels[axis] is None and is_listed and isinstance(target, tree.Name):
            grid = algebra.offset_of(scope.indices[target.name]).reshape(shape)
            values = np.moveaxis(grid, axis, 0).reshape(shape[axis], -1)[:, 0]
            if not np.array_equal(values, np.arange(1, values.size + 1)):
                labels[axis] = Members.of("", [scope.context.sets.labels(values)])
    return labels


def _joined(conditions: Sequence[Condition]) -> list[Condition]:
    """The same condition at each index, as one if it is a comparison."""
    comparisons = [condition for condition in conditions if isinstance(condition, Comparison)]
    if not comparisons:
        return list(conditions)
    left, right = (
        algebra.concatenate(side) for side in zip(*((c.left, c.right) for c in comparisons), strict=True)
    )
    return [replace(comparisons[0], left=left, right=right)]


def _relation(relation: tree.Expr, scope: Scope) -> _Lowered:
    names, *others = children(relation)
    if isinstance(names, tree.Tuple):  # as in `x, y >= 0`
        each = [_relation(with_children(relation, [name, *others]), scope) for name in names.items]
        return [condition for conditions, _ in each for condition in conditions], each[0][1]
    try:
        if isinstance(relation, tree.Membership):
            return _membership(scope.lower(relation.member), relation.set_name, relation.span, scope)
        assert isinstance(relation, tree.Compare)
        sides = aligned([_side(operand, scope) for operand in relation.operands])
        links = [
            _ordered(operator, left, right, relation.span, scope)
            if operator in (">>", "<<")
            else _compared(operator, left, right, relation.span, scope)
            for operator, left, right in zip(relation.operators, sides, sides[1:], strict=False)
        ]
        return [condition for conditions, _ in links for condition in conditions], links[0][1]
    except ModelError as error:
        if error.span is None:
            error.note = error.note or declarations(relation, scope)
        raise error.at(relation.span) from None


def _side(expr: tree.Expr, scope: Scope) -> Value:
    """Data whose terms cancel but for rounding, as in `0.3 - 0.1 - 0.2`, is zero."""
    value = scope.lower_whole(expr)
    is_sum = isinstance(expr, tree.Sum) and RANDOM not in scope.context.facts(expr).names
    if not is_sum or not value.is_data or len(value.shape) == 2 or value.is_operator:
        return value
    terms = np.array([algebra.offset_of(scope.lower(term).fitted(value.layout)) for term in children(expr)])
    sizes = np.abs(terms).sum(axis=0)
    cancels = (np.abs(value.numbers) < EPS * sizes) & np.isfinite(sizes) & np.any(terms % 1, axis=0)
    return Value(np.where(cancels, 0.0, value.numbers), value.layout) if cancels.any() else value


def _compared(operator: str, left: Value, right: Value, span: Span, scope: Scope) -> _Lowered:
    layout = replace(common_layout([left, right], "compare"), count=scope.count)
    first, second = _infinities_apart(left.fitted(layout), right.fitted(layout))
    for side in (first, second):
        if not algebra.is_constant(side):
            check_formula(side, span, "this constraint", scope.context.checked)
    if operator == ">=":
        return [Comparison(second, first, flipped=True)], layout
    return [Comparison(first, second, equal=operator == "==")], layout


def _infinities_apart(left: Node, right: Node) -> tuple[Node, Node]:
    """In `x - u <= 0`, an infinite `u` is a bound all the same; it moves to a side of its own."""
    sides = algebra.as_linear(left), algebra.as_linear(right)
    if not any(side.terms and not is_finite(side.offset) for side in sides):
        return left, right
    limit = sides[1].offset - sides[0].offset
    if np.isnan(limit).any():
        raise ModelError(
            "this constraint holds `inf - inf`, which has no value", fix="keep `inf` on one side, alone"
        )
    varying = algebra.subtract(*(algebra.linear(side.size, side.terms) for side in sides))
    return varying, algebra.constant(limit, left.size)


def _ordered(operator: str, left: Value, right: Value, span: Span, scope: Scope) -> _Lowered:
    for side in (left, right):
        if not side.shape and (side.uniform != 0 or left.shape == right.shape):
            plain = f"`{operator[0]}=` to compare entry by entry"
            fix = (
                f"write `c * eye(n)` to bound the eigenvalues, or {plain}"
                if left.shape != right.shape
                else f"write {plain}"
            )
            raise ModelError(
                f"each side of `{operator}` must be a square matrix or 0, but one is a scalar", fix=fix
            )
    common_layout([left, right], "compare")
    larger, smaller = (left, right) if operator == ">>" else (right, left)
    difference = arithmetic.add([larger, arithmetic.scaled(smaller, -1.0)]).for_each(scope.count)
    matrices, order = _square(difference, f"`{operator}`", span, scope)
    return [MatrixCondition("psd", matrices, order, flipped=operator == "<<")], difference.layout


def _square(value: Value, role: str, span: Span, scope: Scope) -> tuple[Node, int]:
    if len(value.shape) != 2 or value.shape[0] != value.shape[1]:
        fix = "give it as many rows as columns; `>=` and `<=` compare entry by entry"
        raise ModelError(f"{role} needs a square matrix, but this is {value.layout}", fix=fix)
    check_formula(value.node, span, "this constraint", scope.context.checked)
    return value.node, value.shape[0]


def _membership(member: Value, name: tree.Name, span: Span, scope: Scope) -> _Lowered:
    member = member.for_each(scope.count)
    if name.name == "simplex":
        if len(member.shape) != 1:
            fix = (
                "for each row of a matrix, write `X[i, :] in simplex for i in 1..m`; "
                "for all of it, `X >= 0` and `sum(X) == 1`"
            )
            raise ModelError(f"`simplex` is a set of vectors, but this is {member.layout}", fix=fix)
        signs = _compared(">=", member, number(0), span, scope)[0]
        return signs + _compared("==", products.total(member, span), number(1), span, scope)[0], member.layout
    conditions: list[Condition] = [
        MatrixCondition(
            "sdd" if name.name == "sdd" else "psd", *_square(member, f"`{name.name}`", span, scope)
        )
    ]
    if name.name in ("spectrahedron", "correlation"):
        diagonal = diagonal_of(member)
        fixed = diagonal if name.name == "correlation" else products.total(diagonal, span)
        conditions += _compared("==", fixed, number(1), span, scope)[0]
    return conditions, member.layout
