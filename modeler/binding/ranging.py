"""The index combinations of a `for`: its ranges and sets, and the condition that filters them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import Array
from modeler.binding import members
from modeler.binding.joins import Join, can_join
from modeler.binding.lookup import are_names, check_combinations
from modeler.binding.scope import RANDOM, Domain, Scope
from modeler.binding.values import Layout, NeedsLoop, Value, owners, ranks, whole_numbers
from modeler.data.members import Members, member_label
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.syntax import tree

_JOINED_FROM = 2000  # fewer combinations than this are quicker to test one and all
_TESTS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


@dataclass(frozen=True, eq=False)
class Expansion:
    scope: Scope
    counts: Array  # how many of its combinations belong to each one of the scope outside
    shape: tuple[int, ...] | None  # the lengths of the ranges, if the combinations form a full grid
    sets: tuple[Members | None, ...]  # what each loop runs over, if that is a set

    def members(self, loops: tree.Loops) -> Members:
        """The combinations, as a set of tuples."""
        scope, columns = self.scope, list[Array]()
        for name in loops.names:
            columns += [part.codes for part in members.parts(name, scope, "an index")]
        return Members.of("", [scope.context.sets.labels(column) for column in columns])


def ends(expr: tree.Range, scope: Scope) -> list[Array]:
    role, found = "the end of a range", []
    for end in (expr.first, expr.last):
        try:
            if (value := scope.lower(end)).shape:
                cause = f"{role} must be one number, but this is {value.layout}"
                raise ModelError(cause, fix="pick one entry of it")
            found.append(whole_numbers(value, role))
        except ModelError as error:
            raise error.at(end.span) from None
    return found


def whole_range(expr: tree.Range, scope: Scope) -> Value:
    first, last = ends(expr, scope)
    lengths = np.maximum(last - first + 1, 0)
    check_combinations(lengths.sum(dtype=float))
    if lengths.size == 1:
        if not lengths[0] and not scope.indices:
            scope.context.notes.append(
                f"The range `{expr.span.excerpt}` on line {expr.span.line} is empty: it would run from "
                f"{first[0]} to {last[0]}, and a range never counts down."
            )
        return Value(np.arange(first[0], first[0] + lengths[0], dtype=float), Layout((int(lengths[0]),)))
    values = np.repeat(np.broadcast_to(first, lengths.shape), lengths) + ranks(lengths)
    return Value(values.astype(float), Layout.vectors(lengths))


def collection(expr: tree.Expr, scope: Scope, name: str = "") -> Members:
    """A set by its name, in braces, or as a vector of numbers."""
    context = scope.context
    if (named := members.set_named(expr, scope)) is not None:
        return Members.of(name, named.parts) if name else named
    if expr not in context.sets.unnamed:
        if not isinstance(expr, tree.Braces) and (used := context.facts(expr).names & scope.indices.keys()):
            fix = "run over a set that does not, and filter its members with `if`"
            raise ModelError(f"a set cannot depend on the index `{min(used)}`", expr.span, fix)
        found = _built(expr, context.top, name or expr.span.excerpt)
        if name:
            return found
        context.sets.unnamed[expr] = found
    return context.sets.unnamed[expr]


def _built(expr: tree.Expr, top: Scope, name: str) -> Members:
    if isinstance(expr, tree.SetBuilder):
        inside = expand(expr.loops, top).scope
        among = members.domain_of([expr.body], inside)
        found = members.parts(expr.body, inside, "a member", among)
        return members.distinct(name, [np.broadcast_to(part.codes, inside.count or 0) for part in found], top)
    rows: dict[tuple[str, ...], None] = {}
    for item in expr.items if isinstance(expr, tree.Braces) else (expr,):
        for row in _rows(item, top, is_listed=item is not expr):
            if row in rows:
                raise ModelError(
                    f"`{name}` lists `{', '.join(row)}` twice", item.span, "remove one of the two"
                )
            if len(row) != len(first := next(iter(rows), row)):
                cause = (
                    f"this member has {len(row)} part{'s' * (len(row) > 1)}, but the first has {len(first)}"
                )
                raise ModelError(cause, item.span, "give all the members of a set the same number of parts")
            rows[row] = None
    return Members.of(name, list(zip(*rows, strict=True)) or [()])


def _rows(item: tree.Expr, top: Scope, is_listed: bool) -> list[tuple[str, ...]]:
    """The members that one entry in braces gives: a range gives several."""
    if isinstance(item, tree.Tuple):
        parts = [_rows(part, top, True) for part in item.items]
        if any(len(part) != 1 for part in parts):
            fix = "for all pairs, write `{(i, j) for i in A, j in B}`"
            raise ModelError("each part of a tuple must be one member", item.span, fix)
        return [tuple(part[0][0] for part in parts)]
    if is_listed and isinstance(item, tree.Name | tree.Text):
        return [(member_label(item.name if isinstance(item, tree.Name) else item.value),)]
    if isinstance(item, tree.Bracket) and (
        text := next((e for e in item.items if isinstance(e, tree.Text)), None)
    ):
        raise ModelError("the names of a set go in braces", text.span, 'write `{"a", "b"}` for `["a", "b"]`')
    value = top.lower(item)
    if not (is_listed or value.shape) or len(value.shape) > 2 or not np.isfinite(value.numbers).all():
        fix = f"write a range such as `1..{'n' if value.shape else item.span.excerpt}`, or members in braces"
        given = value.layout if np.isfinite(value.numbers).all() else "infinite"
        raise ModelError(f"a set needs a list of members, but this is {given}", item.span, fix)
    table = value.numbers.reshape(value.shape if len(value.shape) == 2 else (-1, 1))
    return list(zip(*map(top.context.sets.labels, table.T), strict=True))


def holds(expr: tree.Expr, scope: Scope) -> Array:
    """A condition at each combination. Each part is read only where the earlier ones leave it open."""
    count = 1 if scope.count is None else scope.count
    if isinstance(expr, tree.Logic):
        result = holds(expr.operands[0], scope)
        for operand in expr.operands[1:]:
            if (undecided := np.flatnonzero(result == (expr.operator == "and"))).size:
                result[undecided] = holds(
                    operand, scope if undecided.size == count else scope.narrowed(undecided)
                )
        return ~result if expr.operator == "not" else result
    if isinstance(expr, tree.Within):
        return np.broadcast_to(_is_within(expr, scope), count).copy()
    if not isinstance(expr, tree.Compare) or not set(expr.operators) <= set(_TESTS):
        raise ModelError(
            "a condition must compare numbers", expr.span, "write a test such as `i != j` or `w[i] > 0`"
        )
    fix = "compare one entry at a time, as in `[ifelse(v[i] > 0, 1, 0) for i in 1..n]`"
    among = members.domain_of(expr.operands, scope)
    sides = [members.parts(side, scope, "each side of a condition", among, fix) for side in expr.operands]
    result = np.ones(count, dtype=bool)
    for operator, left, right in zip(expr.operators, sides, sides[1:], strict=False):
        if len(left) != len(right) or (len(left) > 1 and operator not in ("==", "!=")):
            fix = "compare tuples of one length with `==` or `!=`, or take them apart: `for (i, j) in ...`"
            raise ModelError("these cannot be compared as tuples", expr.span, fix)
        tests = [_compared(operator, *pair, among, scope) for pair in zip(left, right, strict=True)]
        result &= (np.any if operator == "!=" else np.all)(np.broadcast_arrays(*tests), axis=0)
    return result


def _compared(
    operator: str, left: members.Member, right: members.Member, among: Members | None, scope: Scope
) -> Array:
    sides = [left.codes, right.codes]
    if among is not None or left.is_word or right.is_word:
        for side in (left, right):
            members.check_known(side, scope, among)
        members.check_comparable(left, right, scope)
        if operator not in ("==", "!=") and any(are_names(side).any() for side in sides):
            sides = members.ordering([left, right], scope)[1]
    return _TESTS[operator](*sides)


def _is_within(test: tree.Within, scope: Scope) -> Array:
    among = collection(test.collection, scope)
    own = members.domain_of([test.member], scope)
    if isinstance(test.collection, tree.Braces) and own is not None:
        for word in (item for item in test.collection.items if isinstance(item, tree.Name | tree.Text)):
            members.check_known(members.member(word, scope, own), scope, own, declared_only=True)
    found = members.parts(test.member, scope, "what `in` tests", among)
    if len(found) != among.width and len(among):
        raise _wrong_width(test.member, len(found), among)
    for part in found:
        members.check_known(part, scope, among)
    return scope.context.sets.coded(among).find([part.codes for part in found][: among.width]) >= 0


def _wrong_width(written: tree.Expr, given: int, among: Members) -> ModelError:
    indices = ", ".join("ijklpqrs"[: among.width])
    has = f"{among.width} parts" if among.width > 1 else "one part"
    return ModelError(
        f"the members of `{among.name}` have {has}, but `{written.span.excerpt}` has {given}",
        written.span,
        f"write `{f'({indices})' if among.width > 1 else indices} in {among.name}`",
    )


def _check_grid(loops: tree.Loops, scope: Scope) -> None:
    """Ranges with fixed ends are counted before any is listed."""
    indices, count = [RANDOM, *scope.indices, *(name.name for name in loops.names)], 1.0
    for expr in loops.ranges:
        if (named := members.set_named(expr, scope)) is not None:
            count *= len(named)
        elif isinstance(expr, tree.Range) and scope.context.facts(expr).names.isdisjoint(indices):
            [first], [last] = ends(expr, scope)
            count *= max(0, last - first + 1)
        else:
            return
    check_combinations(count * (1 if scope.count is None else scope.count))


def _values(target: tree.Expr, expr: tree.Expr, scope: Scope) -> tuple[list[Value], Members | None]:
    """What each name of one loop runs over."""
    names, sets = tree.names_in(target), scope.context.sets
    is_set = isinstance(expr, tree.Braces | tree.SetBuilder) or members.set_named(expr, scope) is not None
    if not is_set and len(names) == 1:
        values = scope.lower(expr)
        if len(values.shape) != 1:
            cause = f"`{names[0].name}` must run over a range or a vector, but this is {values.layout}"
            raise ModelError(cause, expr.span, f"write a range, as in `{names[0].name} in 1..n`")
        return [values], None
    among = collection(expr, scope)
    if len(names) not in (1, among.width) and len(among):
        raise _wrong_width(target, len(names), among)
    coded = sets.coded(among)
    columns = coded.parts if len(names) == among.width else [coded.whole] * len(names)
    return [Value(column, Layout((len(among),))) for column in columns], among


def expand(loops: tree.Loops, scope: Scope) -> Expansion:
    counts = np.ones(1 if scope.count is None else scope.count, dtype=np.intp)
    shape, sets, joinable = list[int](), list[Members | None](), can_join(loops.condition)
    if len(loops.ranges) > 1 and not joinable:
        _check_grid(loops, scope)
    for at, (target, expr) in enumerate(zip(loops.targets, loops.ranges, strict=True)):
        columns, among = _values(target, expr, scope)
        names, own = [name.name for name in tree.names_in(target)], columns[0].layout
        domains = {
            name: Domain(among, part if len(names) > 1 else None)
            for part, name in enumerate(names)
            if among is not None
        }
        shape.append(own.shape[0])
        sets.append(among)
        layout, pairs = replace(own, count=scope.count), None
        if loops.condition and joinable and own.count is None and scope.count and layout.size >= _JOINED_FROM:
            indices = {name: column.node for name, column in zip(names, columns, strict=True)}
            later = [name.name for each in loops.targets[at + 1 :] for name in tree.names_in(each)]
            join = Join(scope, Scope(scope.context, own.size, indices, domains=domains), later, collection)
            with suppress(ModelError, NeedsLoop):  # it reads more than the condition itself might
                pairs = join.candidates(loops.condition)
        if pairs is None:
            check_combinations(layout.size)
            sizes, nodes = layout.item_sizes, [column.fitted(layout) for column in columns]
        else:
            outer, inner = np.divmod(pairs, own.size)
            sizes = np.bincount(outer, minlength=layout.items)
            nodes = [algebra.pick(column.node, inner) for column in columns]
        counts, scope = _per_owner(sizes, counts), scope.narrowed(owners(sizes))
        scope.indices.update(zip(names, nodes, strict=True))
        scope.domains = scope.domains | domains
        scope.indexed = scope.indexed | {name: [] for name in names}
    if loops.condition and counts.any():
        kept = holds(loops.condition, scope)
        return Expansion(scope.narrowed(np.flatnonzero(kept)), _per_owner(kept, counts), None, tuple(sets))
    is_grid = -1 not in shape and not (loops.condition and all(shape))  # a join may have left nothing
    return Expansion(scope, counts, tuple(shape) if is_grid else None, tuple(sets))


def _per_owner(amounts: Array, counts: Array) -> Array:
    running = np.concatenate([[0], np.cumsum(amounts)])
    return np.diff(running[np.cumsum(counts)], prepend=0)
