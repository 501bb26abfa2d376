"""The index combinations that a condition can keep, found without listing the others.

`for (i, j) in Roads if j == k`, inside a loop over the towns `k`, is what a database calls a join. Sorting
makes it cost as much as its answer, where testing each pair would cost the towns times the roads.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from backends.arrays import Array
from modeler.binding import members
from modeler.binding.lookup import Lookup
from modeler.binding.scope import RANDOM, Scope
from modeler.data.members import Members
from modeler.syntax import tree


def can_join(condition: tree.Expr | None) -> bool:
    if isinstance(condition, tree.Logic):
        return condition.operator != "not" and any(map(can_join, condition.operands))
    return isinstance(condition, tree.Within) or getattr(condition, "operators", ()) == ("==",)


@dataclass(frozen=True)
class Join:
    """Pairs a combination of `outer` with one of `inner`, as the number `outer * inner.count + inner`."""

    outer: Scope
    inner: Scope
    later: Collection[str]  # the indices of the loops that are still to come
    collection: Callable[[tree.Expr, Scope], Members]

    def candidates(self, condition: tree.Expr) -> Array | None:
        """In rising order, all the pairs that pass and maybe others; `None` if any pair may."""
        if isinstance(condition, tree.Logic) and condition.operator == "or":
            each = [found for part in condition.operands if (found := self.candidates(part)) is not None]
            return reduce(np.union1d, each) if len(each) == len(condition.operands) else None
        is_all = isinstance(condition, tree.Logic) and condition.operator == "and"
        tests = condition.operands if isinstance(condition, tree.Logic) and is_all else (condition,)
        if sides := [pair for test in tests if (pair := self._equality(test))]:
            inside, outside = zip(*sides, strict=True)
            counts, places = Lookup(self._codes(inside, self.inner)).matches(self._codes(outside, self.outer))
            return self._pairs(np.repeat(np.arange(counts.size), counts), places)
        if is_all:
            return next((found for test in tests if (found := self.candidates(test)) is not None), None)
        return self._within(condition) if isinstance(condition, tree.Within) else None

    def _pairs(self, outer: Array, inner: Array) -> Array:
        return outer * (self.inner.count or 0) + inner

    def _scope_of(self, expr: tree.Expr) -> Scope | None:
        """The one of the two in which an expression can be read."""
        names = self.outer.context.facts(expr).names
        if RANDOM in names or not names.isdisjoint(self.later) or isinstance(expr, tree.Tuple):
            return None
        if names.isdisjoint(self.inner.indices):
            return self.outer
        return self.inner if names.isdisjoint(self.outer.indices) else None

    def _equality(self, test: tree.Expr) -> Sequence[tree.Expr] | None:
        if isinstance(test, tree.Compare) and test.operators == ("==",):
            for inside, outside in (test.operands, test.operands[::-1]):
                if self._scope_of(inside) is self.inner and self._scope_of(outside) is self.outer:
                    return inside, outside
        return None

    def _codes(self, exprs: Sequence[tree.Expr], scope: Scope) -> list[Array]:
        """The test of the candidates reads these again, and reports what is wrong with them."""
        among = next((domain.members for domain in self.inner.domains.values()), None)
        found = [members.one(expr, scope, "each side of a condition", among) for expr in exprs]
        for each in found:
            members.check_known(each, scope, among)
        return [np.broadcast_to(each.codes, scope.count or 0) for each in found]

    def _within(self, test: tree.Within) -> Array | None:
        items = test.member.items if isinstance(test.member, tree.Tuple) else ()
        inside, outside = (
            tuple(at for at, item in enumerate(items) if self._scope_of(item) is scope)
            for scope in (self.inner, self.outer)
        )
        coded = self.outer.context.sets.coded(self.collection(test.collection, self.outer))
        if not inside or not outside or len(coded.parts) != len(items):
            return None
        counts, rows = coded.by(outside).matches(self._codes([items[at] for at in outside], self.outer))
        own = Lookup(self._codes([items[at] for at in inside], self.inner))
        repeats, places = own.matches([coded.parts[at][rows] for at in inside])
        return np.unique(self._pairs(np.repeat(np.repeat(np.arange(counts.size), counts), repeats), places))
