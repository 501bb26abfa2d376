"""A long total as a state with a sparse equation, in place of a dense triangle or block of coefficients."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backends.arrays import Array
from modeler.expressions import algebra, composing
from modeler.expressions.bound import BoundConstraint, Comparison, Unknown
from modeler.expressions.evaluation import evaluate
from modeler.expressions.maps import Added, Chain, Cumsum, LinearMap, Scale, Times
from modeler.expressions.nodes import Linear, Node, Point, in_order
from modeler.expressions.recurrence import Recurrence
from modeler.expressions.selection import Selection

_LONG = 100  # a shorter total keeps its triangle, in which a set with a projection may be recognised
_WIDE = 500  # likewise for a total of this many entries that as many rows read, as in `x - mean(x)`


def with_auxiliary(declared: Sequence[Unknown], size: int) -> list[Unknown]:
    """The unknowns, and one more for the entries of a point of this size that follow them."""
    end = declared[-1].offset + declared[-1].size
    auxiliary = Unknown("", (size - end,), end, False, (None,), declared[0].span)
    return [*declared, auxiliary] if size > end else list(declared)


def _is_spread(linear: Chain) -> bool:
    return linear.inner.rows == 1 and min(linear.rows, linear.columns) > _WIDE and not linear.opaque


def _holds_total(linear: LinearMap, spread: bool = True) -> bool:
    if isinstance(linear, Chain):
        parts = linear.outer, linear.inner
        return (spread and _is_spread(linear)) or any(_holds_total(part, spread) for part in parts)
    if isinstance(linear, Added):
        return any(_holds_total(term, spread) for term in linear.terms)
    return isinstance(linear, Recurrence) or (isinstance(linear, Cumsum) and linear.rows > _LONG)


def has_totals(roots: Sequence[Node], spread: bool = True) -> bool:
    """Running ones; and if `spread`, single ones that many rows read."""
    terms = (term for node in in_order(roots) if isinstance(node, Linear) for term in node.terms.items())
    return any(isinstance(child, Point) and _holds_total(of, spread) for child, of in terms)


class States:
    """`nodes` are the roots over a longer `point`, whose later entries obey the `recurrences`."""

    def __init__(self, point: Point, roots: Sequence[Node]) -> None:
        self._totals: list[tuple[LinearMap, Node]] = []  # each with its summand
        self._placeholders: list[Point] = []
        marked = algebra.rewrite(roots, self._marked)
        ends = np.cumsum([point.size, *(each.size for each in self._placeholders)])
        self.point = Point(int(ends[-1]))
        leaves: dict[Node, Node] = {
            old: algebra.pick(self.point, Selection.run(int(end) - old.size, old.size))
            for old, end in zip([point, *self._placeholders], ends, strict=True)
        }
        summands = [summand for _, summand in self._totals]
        moved = algebra.rewrite([*marked, *summands], lambda old, new: leaves.get(old, new))
        self.nodes, self._summands = moved[: len(roots)], moved[len(roots) :]
        self.recurrences = [
            BoundConstraint((Comparison(_steps(leaves[state], total), summand, True),), None, None)
            for state, (total, _), summand in zip(
                self._placeholders, self._totals, self._summands, strict=True
            )
        ]

    def _marked(self, old: Node, new: Node) -> Node:
        if not isinstance(new, Linear):
            return new
        terms = [
            self._applied(of, child) if isinstance(child, Point) else algebra.transform(of, child)
            for child, of in new.terms.items()
        ]
        return (
            algebra.shift(algebra.add(terms), new.offset)
            if any(map(_holds_total, new.terms.values()))
            else new
        )

    def _applied(self, linear: LinearMap, node: Node) -> Node:
        if not _holds_total(linear):
            return algebra.transform(linear, node)
        if isinstance(linear, Chain):
            inner = self._applied(linear.inner, node)
            return self._applied(linear.outer, self._state(Scale(1), inner) if _is_spread(linear) else inner)
        if isinstance(linear, Added):
            return algebra.add([self._applied(term, node) for term in linear.terms])
        return self._state(linear, node)

    def _state(self, linear: LinearMap, node: Node) -> Node:
        for (total, summand), state in zip(self._totals, self._placeholders, strict=True):
            same = summand is node or _alike(summand, node)
            if composing.same_map(total, linear) and same:
                return state
        self._totals.append((linear, node))
        self._placeholders.append(Point(linear.rows))
        return self._placeholders[-1]

    def extend(self, point: Array) -> Array:
        """The point with its states."""
        extended = np.append(point, np.zeros(self.point.size - len(point)))
        start = len(point)
        for (total, _), summand in zip(self._totals, self._summands, strict=True):
            extended[start : start + total.rows] = total.apply(evaluate([summand], extended)[summand])
            start += total.rows
        return extended


def _alike(first: Node, second: Node) -> bool:
    return first.children == second.children and algebra.same(first, second)


def _steps(state: Node, total: LinearMap) -> Node:
    """Each entry less what it takes from those before it, which undoes a running total or a recurrence."""
    if isinstance(total, Recurrence):
        return algebra.subtract(state, algebra.transform(Times(total.feedback), state))
    if not isinstance(total, Cumsum):
        return state
    early, late = Selection.run(0, state.size - 1), Selection.run(1, state.size - 1)
    before, after = (late, early) if total.backward else (early, late)
    return algebra.subtract(state, algebra.place(algebra.pick(state, before), after, state.size))
