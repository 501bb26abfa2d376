"""Expressions that stand for members of sets: among indices, in conditions and in braces."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import Array
from modeler.binding.lookup import are_names
from modeler.binding.scope import Domain, Scope
from modeler.binding.values import Layout, Value, whole_numbers
from modeler.data.arrays import listed
from modeler.data.labelled import Labels
from modeler.data.members import Members, member_label
from modeler.errors import ModelError, did_you_mean
from modeler.syntax import tree
from modeler.syntax.members import two_readings


@dataclass(frozen=True, eq=False)
class Member:
    """The codes of a member at each index combination, or those of a vector of members."""

    expr: tree.Expr
    value: Value
    domain: Domain | None = None  # where it is an index of a set
    is_word: bool = False  # written out, bare or in quotes

    @property
    def codes(self) -> Array:
        return self.value.numbers


def set_named(expr: tree.Expr, scope: Scope) -> Members | None:
    sets = scope.context.sets
    return sets.members(expr) if isinstance(expr, tree.Name) and expr.name in sets.declared else None


def _has(labels: Labels | None, word: str) -> bool:
    return word in (labels.words if isinstance(labels, Members) else labels or ())


def member(expr: tree.Expr, scope: Scope, among: Labels | None = None) -> Member:
    """`among` holds the members that are expected here, which no declared name may hide."""
    context = scope.context
    match expr:
        case tree.Text():
            return _word(expr, expr.value, scope)
        case tree.Name(name=name) if name in scope.domains:
            context.shapes[expr] = ()
            return Member(expr, Value(scope.indices[name], Layout(count=scope.count)), scope.domains[name])
        case tree.Name(name=name) if name not in scope.indices:
            is_declared = name in context.values or name in context.sets.declared
            if isinstance(among, Members) and _has(among, name):
                if is_declared:
                    note = f"`{name}` is declared on line {context.places[name].line}"
                    raise two_readings(expr, f"`{among.name}`", note)
                return _word(expr, name, scope)
            if (members := set_named(expr, scope)) is not None:
                layout = Layout((len(members),), labels=(members,))
                return Member(expr, Value(context.sets.coded(members).whole, layout), Domain(members))
            if not is_declared and name not in tree.CONSTANTS:
                return _word(expr, name, scope)
        case tree.Bracket() if any(_is_word(item, scope, among) for item in expr.items):
            items = [one(item, scope, "each entry of this list", among) for item in expr.items]
            if all(item.value.layout.count is None for item in items):
                codes = np.concatenate([item.codes for item in items])
                return Member(expr, Value(codes, Layout(codes.shape)), is_word=True)
        case tree.Sum(terms=(tree.Name() as first, *_)) if _is_word(first, scope, among) or (
            first.name in scope.domains and are_names(member(first, scope).codes).any()
        ):
            return _shifted(expr, member(first, scope, among), scope)
    return Member(expr, scope.lower(expr))


def _is_word(expr: tree.Expr, scope: Scope, among: Labels | None) -> bool:
    if not isinstance(expr, tree.Name):
        return isinstance(expr, tree.Text)
    if expr.name in scope.indices or expr.name in scope.context.values:
        return False
    return _has(among, expr.name) or expr.name not in (*tree.CONSTANTS, *scope.context.sets.declared)


def _word(expr: tree.Expr, word: str, scope: Scope) -> Member:
    return Member(expr, Value(scope.context.sets.codes([member_label(word)])), is_word=True)


def one(expr: tree.Expr, scope: Scope, role: str, among: Labels | None = None, fix: str = "") -> Member:
    found = member(expr, scope, among)
    if found.value.shape:
        cause = f"{role} must be one number{' or member' * bool(among)}, but this is {found.value.layout}"
        raise ModelError(cause, expr.span, fix or "pick one entry of it")
    return found


def parts(
    expr: tree.Expr, scope: Scope, role: str, among: Labels | None = None, fix: str = ""
) -> list[Member]:
    """One member, or the parts of a tuple."""
    items = expr.items if isinstance(expr, tree.Tuple) else (expr,)
    found = [one(item, scope, role, among, fix) for item in items]
    domain = found[0].domain
    if len(found) > 1 or not domain or domain.part is not None or domain.members.width == 1:
        return found
    coded = scope.context.sets.coded(domain.members)
    places = coded.find([found[0].codes])
    return [
        Member(expr, Value(part[places], found[0].value.layout), Domain(domain.members, at))
        for at, part in enumerate(coded.parts)
    ]


def ordering(found: Sequence[Member], scope: Scope) -> tuple[Members, list[Array]]:
    """The set that orders some names, and their positions in it: their own, or the first with them all."""
    sets, own = scope.context.sets, [each.domain.members for each in found if each.domain]
    for members in (each for each in (*own, *sets.known()) if each.width == 1):
        places = [sets.coded(members).find([each.codes]) for each in found]
        if all((at >= 0).all() for at in places):
            return members, places
    names = " and ".join(f"`{each.expr.span.excerpt}`" for each in found)
    fix = "compare with `==` or `!=`, or declare a set that lists them all in order"
    raise ModelError(f"no set puts {names} in an order", found[-1].expr.span, fix)


def _shifted(expr: tree.Sum, start: Member, scope: Scope) -> Member:
    """`m - 1` is the member before `m` in its set."""
    check_known(start, scope, None)
    members, [places] = ordering([start], scope)
    count = start.value.layout.count
    for sign, term in zip(expr.signs[1:], expr.terms[1:], strict=True):
        step = one(term, scope, "a step along a set")
        places = places + sign * whole_numbers(scope.lower(term), "a step along a set")
        count = step.value.layout.count if count is None else count
    if (outside := (places < 0) | (places >= len(members))).any():
        item, index = int(outside.argmax()), start.expr.span.excerpt
        side, end = ("before the first", members[0]) if places[item] < 0 else ("after the last", members[-1])
        cause = f"`{expr.span.excerpt}` is {side} member of `{members.name}`{scope.describe(item, expr)}"
        raise ModelError(cause, expr.span, f'leave that case out, as with `if {index} != "{end}"`')
    codes = scope.context.sets.coded(members).whole[places]
    return Member(expr, Value(codes, replace(start.value.layout, count=count)), Domain(members))


def nearest(word: str, labels: Iterable[str], others: Iterable[str] = ()) -> str:
    """The help for a member that does not exist."""
    labels = list(dict.fromkeys(labels))
    near = did_you_mean(word, [*labels[:5000], *others])
    if near and not (label := near[len("did you mean `") : -2]).isidentifier():
        near = f'did you mean `"{label}"`?'
    return near or (f"use one of {listed(labels, 8)}" if labels else "the set is empty")


def check_known(found: Member, scope: Scope, among: Members | None, declared_only: bool = False) -> None:
    """A misspelt word must not pass for a member that equals no other."""
    if not found.is_word:
        return
    sets = scope.context.sets
    [word] = sets.labels(found.codes)
    if not any(
        _has(members, word)
        for members in (among, *(sets.declared.values() if declared_only else sets.known()))
    ):
        known = [among] if among is not None else sets.known()
        words = (label for members in known for part in members.parts for label in part)
        fix = nearest(word, words, [*scope.indices, *scope.context.values])
        owner = f"`{among.name}`" if among is not None else "any set"
        cause = f"`{word}` is not a member of {owner}"
        if not known:
            cause, fix = "text is not a number", "compare numbers, or run the index over a `set` of names"
        raise ModelError(cause, found.expr.span, fix)


def domain_of(exprs: Iterable[tree.Expr], scope: Scope) -> Members | None:
    """The set of the first of these that is an index of one."""
    for expr in exprs:
        first = expr.items[0] if isinstance(expr, tree.Tuple) else expr
        first = first.terms[0] if isinstance(first, tree.Sum) else first
        if isinstance(first, tree.Name) and first.name in scope.domains:
            return scope.domains[first.name].members
    return None


def check_comparable(left: Member, right: Member, scope: Scope) -> None:
    """A name never equals a number, so to compare the two is a mistake."""
    kinds = []
    for side in (left, right):
        codes = side.codes
        if side.domain:
            coded = scope.context.sets.coded(side.domain.members)
            codes = coded.whole if side.domain.part is None else coded.parts[side.domain.part]
        kinds.append(set(np.unique(are_names(codes)).tolist()))
    if all(kinds) and kinds[0].isdisjoint(kinds[1]):
        name, number = (
            side.expr.span.excerpt for side in ((left, right) if True in kinds[0] else (right, left))
        )
        example = scope.context.sets.labels((left if True in kinds[0] else right).codes[:1])
        fix = f'compare names with names, such as "{example[0]}"' if example else "compare names with names"
        raise ModelError(f"`{name}` is a name in a set, but `{number}` is a number", right.expr.span, fix)


def distinct(name: str, columns: Sequence[Array], scope: Scope) -> Members:
    """The set of the rows, in the order in which they first appear."""
    first = np.sort(np.unique(np.column_stack(columns), axis=0, return_index=True)[1])
    return Members.of(name, [scope.context.sets.labels(column[first]) for column in columns])


def as_number(name: tree.Name, scope: Scope) -> Value:
    """An index of a set, or a whole set, in arithmetic."""
    found, word = member(name, scope), name.name
    if found.is_word:
        raise ModelError(f"`{word}` is not declared", name.span, did_you_mean(word, scope.context.values))
    if not are_names(found.codes).any():
        return found.value
    if found.value.shape:
        fix = f"run over it with `for i in {word}`; its size is `sum(1 for i in {word})`"
        raise ModelError(f"`{word}` is a set of names, not of numbers", name.span, fix)
    owner = found.domain.members.name if found.domain else ""
    fix = f"use it as an index, as in `x[{word}]`; for a number, declare a `param` over `{owner}`"
    raise ModelError(f"`{word}` is a member of `{owner}`, not a number", name.span, fix)
