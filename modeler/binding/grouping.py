"""Many terms written out one by one, lowered a batch at a time.

Terms that differ only in their numbers, signs and scalar names share a skeleton. Each group is merged into
one template, whose differing leaves act as the indices of a loop over the group.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from backends.arrays import Array
from modeler.binding.scope import RANDOM_FUNCTIONS, Context, Scope, own_traits
from modeler.binding.values import NeedsLoop, Value
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.maps import Take
from modeler.expressions.nodes import Linear, Node, Point
from modeler.syntax import tree
from modeler.syntax.walk import children

MANY = 24  # fewer terms than this are lowered as written
_SMALLEST_GROUP = 3
_NUMBER, _ENTRY = "number", "entry"


def literal(expr: tree.Expr) -> float | None:
    if isinstance(expr, tree.Negate) and isinstance(expr.operand, tree.Number):
        return -expr.operand.value
    return expr.value if isinstance(expr, tree.Number) else None


class _Grouper:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.point: Node | None = None
        self.names: dict[str, tuple[str, float]] = {}

    def leaf(self, expr: tree.Expr) -> tuple[str, float]:
        """A number and its value, or one entry of the point and its position; else no kind."""
        if not isinstance(expr, tree.Name):
            value = literal(expr)
            return ("", 0) if value is None else (_NUMBER, value)
        if expr.name not in self.names:
            self.names[expr.name] = self._named(self.context.values.get(expr.name))
        return self.names[expr.name]

    def _named(self, value: Value | None) -> tuple[str, float]:
        if value is None or value.shape:
            return "", 0
        if value.is_data:
            return _NUMBER, float(value.numbers[0])
        if isinstance(node := value.node, Linear) and len(node.terms) == 1 and not node.offset:
            [(child, of)] = node.terms.items()
            if isinstance(child, Point) and isinstance(of, Take):
                self.point = child
                return _ENTRY, int(of.selection.indices()[0])
        return "", 0

    def skeleton(self, expr: tree.Expr) -> object:
        kind = type(expr)
        if kind in (tree.Number, tree.Name, tree.Negate) and (leaf := self.leaf(expr)[0]):
            return leaf
        if kind in (tree.Reduction, tree.Comprehension):
            return expr
        if isinstance(expr, tree.Call) and expr.function in (*RANDOM_FUNCTIONS, "ifelse"):
            return expr
        return kind, None if kind is tree.Sum else own_traits(expr), *map(self.skeleton, children(expr))

    def merge(
        self, members: Sequence[tree.Expr], scope: Scope, merged: list[tuple[tree.Expr, Sequence[tree.Expr]]]
    ) -> tree.Expr:
        """One expression for all the members; what differs among them is added to the scope's indices."""
        first = template = members[0]
        if kind := self.leaf(first)[0]:
            values = np.array([self.leaf(member)[1] for member in members])
            if values.min() != values.max():
                varying = (
                    algebra.pick(self.point, values)
                    if kind == _ENTRY and self.point
                    else algebra.constant(values)
                )
                template = _index(first, varying, scope)
        elif columns := list(zip(*map(children, members), strict=True)):
            parts = [self.merge(column, scope, merged) for column in columns]
            if isinstance(first, tree.Sum):
                signs = np.array(
                    [member.signs for member in members if isinstance(member, tree.Sum)], dtype=float
                )
                for k in np.flatnonzero(signs.min(axis=0) != signs.max(axis=0)):
                    flips = _index(first, algebra.constant(signs[:, k] * signs[0, k]), scope)
                    parts[k] = tree.Binary(parts[k].span, "*", flips, parts[k])
            template = _with_children(first, parts)
        merged.append((template, members))
        return template


def _index(place: tree.Expr, values: Node, scope: Scope) -> tree.Name:
    name = f"#{len(scope.indices)}"
    scope.indices[name] = values
    return tree.Name(place.span, name)


def _with_children(expr: tree.Expr, parts: list[tree.Expr]) -> tree.Expr:
    match expr:
        case tree.Binary():
            return replace(expr, left=parts[0], right=parts[1])
        case tree.Index():
            return replace(expr, base=parts[0], indices=tuple(parts[1:]))
        case tree.Negate() | tree.Transpose():
            return replace(expr, operand=parts[0])
        case tree.Sum():
            return replace(expr, terms=tuple(parts))
        case tree.Range():
            return replace(expr, first=parts[0], last=parts[1])
        case tree.Call():
            return replace(expr, arguments=tuple(parts))
        case tree.Bracket():
            return replace(expr, items=tuple(parts))
    raise NeedsLoop


def lower_groups(exprs: Sequence[tree.Expr], context: Context) -> Iterator[tuple[Array, Value]]:
    """Expressions outside any loop: the places of some in the list, and a value with an item for each."""
    grouper = _Grouper(context)
    groups: dict[object, list[int]] = {}
    for place, expr in enumerate(exprs):
        groups.setdefault(grouper.skeleton(expr), []).append(place)
    for places in groups.values():
        members = [exprs[place] for place in places]
        if len(members) >= _SMALLEST_GROUP and (value := _lower_together(members, grouper)):
            yield np.array(places), value
        else:
            for place, member in zip(places, members, strict=True):
                yield np.array([place]), context.top.lower(member).for_each(1)


def _lower_together(members: list[tree.Expr], grouper: _Grouper) -> Value | None:
    """`None` if they must be taken one by one; that also finds the true place of an error."""
    context = grouper.context
    scope = Scope(context, len(members))
    merged: list[tuple[tree.Expr, Sequence[tree.Expr]]] = []
    try:
        value = scope.lower(grouper.merge(members, scope, merged)).for_each(len(members))
    except (ModelError, NeedsLoop):
        return None
    for template, originals in merged:
        if template in context.shapes:
            context.shapes.update(dict.fromkeys(originals, context.shapes[template]))
    return value if value.layout.lengths is None else None


def lower_scalars(exprs: Sequence[tree.Expr], context: Context) -> Node | None:
    """Many expressions as the entries of one node, or `None` unless all are scalars."""
    terms: list[tree.Expr] = []
    signs: list[int] = []
    lengths = []
    for expr in exprs:
        terms += expr.terms if isinstance(expr, tree.Sum) else (expr,)
        signs += expr.signs if isinstance(expr, tree.Sum) else (1,)
        lengths.append(len(terms))
    groups = list(lower_groups(terms, context))
    if any(value.shape for _, value in groups):
        return None
    context.shapes.update(dict.fromkeys(exprs, ()))
    factors, owners = np.array(signs, dtype=float), np.searchsorted(lengths, np.arange(len(terms)), "right")
    parts = [
        algebra.place(algebra.scale(value.node, factors[at]), owners[at], len(exprs)) for at, value in groups
    ]
    return algebra.add(parts)
