"""Many terms written out one by one, lowered a batch at a time.

Terms that differ only in their signs and their scalar affine parts share a skeleton. Each group is merged
into one template, in which the parts that differ act as the indices of a loop over the group.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from backends.arrays import Array
from modeler.binding.scalars import Affine
from modeler.binding.scope import MANY, RANDOM_FUNCTIONS, Context, Scope, own_traits
from modeler.binding.values import NeedsLoop, Value
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.nodes import Node
from modeler.syntax import tree
from modeler.syntax.walk import children, with_children

_SMALLEST_GROUP = 3


class _Grouper:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.leaves: dict[tree.Expr, Affine] = {}

    def skeleton(self, expr: tree.Expr) -> object:
        if form := self.context.scalars.read(expr):
            self.leaves[expr] = form
            return bool(form[0])
        if isinstance(expr, tree.Reduction | tree.Comprehension):
            return expr
        if isinstance(expr, tree.Call) and expr.function in (*RANDOM_FUNCTIONS, "ifelse"):
            return expr
        traits = None if isinstance(expr, tree.Sum) else own_traits(expr)
        return type(expr), traits, *map(self.skeleton, children(expr))

    def merge(
        self, members: Sequence[tree.Expr], scope: Scope, merged: dict[tree.Expr, Sequence[tree.Expr]]
    ) -> tree.Expr:
        """One expression for all the members; what differs among them is added to the scope's indices."""
        first = template = members[0]
        if first in self.leaves:
            forms = [self.leaves[member] for member in members]
            alike = forms.count(forms[0]) == len(forms)
            return first if alike else _index(first, self.context.scalars.stacked(forms), scope)
        if isinstance(first, tree.Reduction | tree.Comprehension | tree.Compare | tree.Logic):
            raise NeedsLoop
        if columns := list(zip(*map(children, members), strict=True)):
            parts = [self.merge(column, scope, merged) for column in columns]
            if isinstance(first, tree.Sum):
                signs = np.array([member.signs for member in members if isinstance(member, tree.Sum)], float)
                for k in np.flatnonzero(signs.min(axis=0) != signs.max(axis=0)):
                    flips = _index(first, algebra.constant(signs[:, k] * signs[0, k]), scope)
                    parts[k] = tree.Binary(parts[k].span, "*", flips, parts[k])
            template = with_children(first, parts)
        merged[template] = members
        return template


def _index(place: tree.Expr, values: Node, scope: Scope) -> tree.Name:
    name = f"#{len(scope.indices)}"
    scope.indices[name] = values
    return tree.Name(place.span, name)


def is_long(parts: Sequence[tree.Expr], scope: Scope) -> bool:
    return len(parts) >= MANY and not scope.indices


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
    merged: dict[tree.Expr, Sequence[tree.Expr]] = {}
    try:
        value = scope.lower(grouper.merge(members, scope, merged)).for_each(len(members))
    except (ModelError, NeedsLoop):
        return None
    for template, originals in merged.items():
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
