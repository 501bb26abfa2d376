"""Index sets in a printed gradient. The calculus counts positions, but a model names members."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from modeler.data.labelled import Labels
from modeler.data.members import Members, number_in
from modeler.explaining import arrays, terms
from modeler.explaining.arrays import Loop, compare, looped, loops_of, pick, rebuilt, substituted, whole_range
from modeler.explaining.terms import ONE, ZERO, NoFormula, Symbol, Term, number

NO_RULE = "it would have to translate between the members of different sets"


class Index(NamedTuple):
    """An index over a set, whose counter holds the position of the member."""

    members: Members
    counter: Term
    part: int | None = None  # of a tuple


def first_number(members: Members) -> int | None:
    """Where the members are consecutive whole numbers, the first."""
    first = number_in(members[0]) if members and members.width == 1 else None
    if first is None or first % 1:
        return None
    return int(first) if members == tuple(map(str, range(int(first), int(first) + len(members)))) else None


class SetSizes:
    """A term for the size of each set, by which an axis or a loop is known to run over it."""

    def __init__(self) -> None:
        self._terms: dict[Labels, Term] = {}
        self._sets: dict[Term, Members] = {}

    def size(self, members: Members) -> Term:
        if members not in self._terms:
            self._terms[members] = terms.name(Symbol(members.name, np.array(float(len(members)))), (), False)
            self._sets[self._terms[members]] = members
        return self._terms[members]

    def check_indexable(self, base: Term) -> None:
        """A formula in arrays that do not count from 1 may or may not do so itself."""
        waiting = [] if base.kind == "name" else [base]
        while waiting:
            part = waiting.pop()
            if part.shape and part.kind != "bracket" and not part.is_call("diff"):
                sets = (self._sets.get(size) for size in part.shape)
                if any(members and members.has_numbers and first_number(members) != 1 for members in sets):
                    raise NoFormula("it would index a formula whose axis does not count from 1")
                waiting += part.args[1:] if part.kind == "pick" else part.args

    def in_members(self, term: Term, reach: Mapping[Term, Members] | None = None) -> Term:
        """The term as a model would write it. `reach` has the set of each counter that now holds a name."""
        reach = reach or {}
        if not self._sets:
            return term
        if terms.is_zero(term) or term.is_call("ones"):
            sizes = tuple(
                size if self._is_declared(size) else self.in_members(size, reach) for size in term.shape
            )
            return terms.filled(ZERO, sizes) if terms.is_zero(term) else terms.ones(sizes)
        if term in self._sets:
            return number(len(self._sets[term]))
        if term in reach:
            raise NoFormula(NO_RULE)
        if term.kind == "loop":
            return self._loop(term, reach)
        if term.kind == "pick":
            return self._pick(term, reach)
        if term.kind == "compare" and (test := self._of_names(term, reach)):
            return test
        if term.kind == "compare" and len(term.counters) == 1 and term.args[0].kind == "sum":
            [counter] = term.counters
            if (limit := arrays.value(counter - term.args[0] + term.args[1])) is not None:
                term = compare(counter, term.tag, number(limit))
        args = tuple(self.in_members(arg, reach) for arg in term.args)
        return term if args == term.args else rebuilt(term, list(args))

    def _is_declared(self, size: Term) -> bool:
        return size in self._sets and self._sets[size].name.isidentifier()

    def _loop(self, term: Term, reach: Mapping[Term, Members]) -> Term:
        inside, shifts, loops = dict(reach), dict[Term, Term](), []
        for counter, written in loops_of(term):
            values = substituted(written, shifts)
            is_whole = values.kind == "range" and values.args[0] == ONE
            if not is_whole or (members := self._sets.get(values.args[1])) is None:
                loops.append(Loop(counter, self.in_members(values, inside)))
                continue
            if (first := first_number(members)) is not None:
                shifts[counter] = counter - first + 1
            elif self._is_declared(values.args[1]):
                inside[counter] = members
            else:
                raise NoFormula(NO_RULE)
            loops.append(Loop(counter, terms.name(Symbol(members.name), values.shape, False)))
        body, condition = (self.in_members(substituted(part, shifts), inside) for part in term.args[:2])
        made = looped(term.tag, body, loops, condition)
        made.shape = term.shape
        return made

    def _pick(self, term: Term, reach: Mapping[Term, Members]) -> Term:
        base, *subscripts = term.args
        self.check_indexable(base)
        written = self.in_members(base, reach)
        for axis, (subscript, size) in enumerate(zip(subscripts, base.shape, strict=True)):
            members = self._sets.get(size)
            if arrays.is_whole_axis(subscript, size):
                continue
            if members is not None and (first := first_number(members)) is not None:
                subscript = self.in_members(subscript, reach)
                is_range = subscript.kind == "range"
                ends = [each + (first - 1) for each in (subscript.args if is_range else [subscript])]
                subscripts[axis] = whole_range(*ends) if is_range else ends[0]
            elif members is None or (subscript.shape and not members.has_numbers):
                subscripts[axis] = self.in_members(subscript, reach)
            else:
                subscripts[axis] = self._member(subscript, members, reach)
        return pick(written, subscripts)

    def _member(self, position: Term, members: Members, reach: Mapping[Term, Members]) -> Term:
        """A member by its name, or as an index with a fixed step."""
        if (place := arrays.value(position)) is not None and 1 <= place <= len(members):
            return Term("text", tag=members[int(place) - 1])
        if len(position.counters) == 1 and reach.get(counter := next(iter(position.counters))) == members:
            step = arrays.value(position - counter)
            if step == 0 or (step is not None and members.width == 1 and not members.has_numbers):
                return counter + int(step)
        if members.has_numbers:
            raise NoFormula(NO_RULE)
        return self.in_members(position, reach)

    def _of_names(self, test: Term, reach: Mapping[Term, Members]) -> Term | None:
        """A comparison of an index of names with another, or with a position."""
        left, right = test.args
        if not (named := [counter for counter in test.counters if counter in reach]):
            return None
        members, difference = reach[named[0]], left - right
        if len(named) == 2 and {left, right} == {*named} and reach[named[1]] == members:
            return test
        for sign, operator in ((1, test.tag), (-1, test.tag.translate({ord("<"): ">", ord(">"): "<"}))):
            if (place := arrays.value(named[0] - difference * sign)) is not None and members.width == 1:
                if place % 1 or not 1 <= place <= len(members):
                    break
                return compare(named[0], operator, Term("text", tag=members[int(place) - 1]))
        return None
