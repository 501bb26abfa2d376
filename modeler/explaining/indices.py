"""The adjoint of indexing: what each entry of an array receives from the loops that read it.

Entry `k` receives the sum over the index values at which the subscript is `k`. Where the subscript is linear
in an index, that equation is solved, and the loop turns into a test that the solution is in its range.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from modeler.explaining.arrays import (
    FALSE,
    TRUE,
    Loop,
    call,
    compare,
    entry,
    is_entrywise,
    logic,
    looped,
    loops_of,
    pick,
    rebuilt,
    substituted,
    transpose,
    value,
    whole_range,
)
from modeler.explaining.terms import ONE, ZERO, Number, Shape, Term, counter, filled, monomial, product

Scope = tuple[Loop | Term, ...]  # the loops and conditions around a term, from the outside in
Ranges = Mapping[Term, Term]  # the values of each index in reach, from the outside in


def slope(term: Term, index: Term) -> Number | None:
    """The coefficient of the index, if the term is linear in it."""
    if index not in term.counters or term == index:
        return int(term == index) * ONE.tag
    if term.kind == "sum":
        slopes = [slope(part, index) for part in term.args]
        return None if None in slopes else sum(filter(None, slopes), ZERO.tag)
    if term.kind == "product" and term.tag[1] == (1,) and (inner := slope(term.args[0], index)) is not None:
        return term.tag[0] * inner
    return None


def _least(term: Term, ranges: Ranges) -> float:
    """A lower bound over all the index values."""
    for index, values in reversed(list(ranges.items())):
        if index in term.counters:
            if (rate := slope(term, index)) is None or values.kind != "range":
                return float("-inf")
            term = substituted(term, {index: values.args[rate < 0]})
    least = value(term)
    return float("-inf") if least is None else least


def decided(condition: Term, ranges: Ranges) -> Term:
    """Without the parts that hold, or fail, at all the index values."""
    if condition.kind == "logic":
        return logic(condition.tag, [decided(part, ranges) for part in condition.args])
    if condition.kind == "nonnegative":
        condition = _as_bound(condition.args[0], ranges)
    left, right = condition.args
    low, high = _least(left - right, ranges), -_least(right - left, ranges)
    possible = {"<": low < 0, "=": low <= 0 <= high, ">": high > 0}
    allowed = "<>" if condition.tag == "!=" else condition.tag
    outcomes = {sign in allowed for sign in possible if possible[sign]}
    return condition if len(outcomes) != 1 else TRUE if True in outcomes else FALSE


def _as_bound(excess: Term, ranges: Ranges) -> Term:
    """`excess >= 0` as a bound on its innermost index."""
    index = next((index for index in reversed(list(ranges)) if index in excess.counters), None)
    if index is None or not (rate := slope(excess, index)):
        return compare(excess, ">=", ZERO)
    return compare(
        index, ">=" if rate > 0 else "<=", substituted(excess, {index: ZERO}) * product(-1 / rate, {})
    )


def one_by_one(subscripts: Sequence[Term], weight: Term, scope: Scope) -> tuple[list[Term], Term, Scope]:
    """The same reading with a loop in place of each slice or vector of indices."""
    scalars, positions = [], []
    for subscript in subscripts:
        if subscript.shape:
            index = counter("i")
            is_slice = subscript.kind == "range"
            scope += (Loop(index, subscript if is_slice else whole_range(ONE, subscript.shape[0])),)
            positions.append(index - subscript.args[0] + 1 if is_slice else index)
            subscript = index if is_slice else entry(subscript, [index])
        scalars.append(subscript)
    return scalars, entry(weight, positions), scope


def received(axes: Sequence[Loop], subscripts: Sequence[Term], weight: Term, scope: Scope) -> Term:
    """What the entry at the axes' indices receives, when `weight` goes to the entry at `subscripts`."""
    waiting, clauses = list(subscripts), [clause for clause in scope if clause != TRUE]
    for axis in axes:
        subscript = waiting.pop(0)
        reading = [
            at
            for at, each in enumerate(clauses)
            if isinstance(each, Loop) and each.counter in subscript.counters
        ]
        loop = clauses[reading[-1]] if reading else None
        if isinstance(loop, Loop) and (solution := _solved(subscript, axis.counter, loop)):
            values, later = {loop.counter: solution[0]}, clauses[reading[-1] + 1 :]
            clauses[reading[-1] :] = [*solution[1], *(_with(values, clause) for clause in later)]
            waiting, weight = [substituted(each, values) for each in waiting], substituted(weight, values)
        elif reading:
            clauses.append(compare(subscript, "==", axis.counter))
        else:  # it goes first, unless a condition may guard what it reads
            guarded = not all(isinstance(clause, Loop) for clause in clauses)
            clauses.insert(len(clauses) * guarded, compare(axis.counter, "==", subscript))
    return summed(weight, tuple(clauses), dict(axes))


def _with(values: Mapping[Term, Term], clause: Loop | Term) -> Loop | Term:
    if isinstance(clause, Loop):
        return Loop(clause.counter, substituted(clause.values, values))
    return substituted(clause, values)


def _solved(subscript: Term, target: Term, loop: Loop) -> tuple[Term, list[Term]] | None:
    """The index at which the subscript is the target, and the conditions for the loop to reach it."""
    rate = slope(subscript, loop.counter)
    if not rate or rate % 1 or loop.values.kind != "range":
        return None
    first, last = loop.values.args
    distance = target - substituted(subscript, {loop.counter: ZERO})
    ends = [distance - product(rate, {}) * first, product(rate, {}) * last - distance]
    conditions = [Term("nonnegative", (end if rate > 0 else -end,)) for end in ends]
    if (stride := max(rate, -rate)) > 1:
        conditions.append(compare(call("mod", distance, product(stride, {})), "==", ZERO))
    return distance * product(1 / rate, {}), conditions


def summed(body: Term, scope: Scope, ranges: Ranges) -> Term:
    """The sum of the body over all the index values of the scope."""
    if not scope:
        return body
    loop = scope[0] if isinstance(scope[0], Loop) else None
    rest, conditions = scope[1:] if loop else scope, []
    while rest and not isinstance(rest[0], Loop):
        condition = decided(rest[0], {**ranges, **dict([loop] if loop else [])})
        if loop and rest[0].kind == "nonnegative" and (shorter := _shortened(loop, condition, ranges)):
            loop = shorter
        else:
            conditions.append(condition)
        rest = rest[1:]
    condition = logic("and", conditions)
    if loop is None:
        return call("ifelse", condition, summed(body, rest, ranges), ZERO)
    return _sum(summed(body, rest, {**ranges, loop.counter: loop.values}), loop, condition, ranges)


def _shortened(loop: Loop, condition: Term, ranges: Ranges) -> Loop | None:
    """The loop with a bound on its index as the end of its range, if that bound is the tighter one."""
    if condition.kind != "compare" or condition.args[0] != loop.counter or loop.values.kind != "range":
        return None
    (first, last), bound = loop.values.args, condition.args[1]
    if not _is_whole(bound):
        return None
    if condition.tag == ">=":
        return Loop(loop.counter, whole_range(bound, last)) if _least(bound - first, ranges) >= 0 else None
    return Loop(loop.counter, whole_range(first, bound)) if _least(last - bound, ranges) >= 0 else None


def _is_whole(term: Term) -> bool:
    """For a sum of multiples of whole numbers."""
    return all(monomial(part)[0] % 1 == 0 for part in (term.args if term.kind == "sum" else [term]))


def _sum(body: Term, loop: Loop, condition: Term, ranges: Ranges) -> Term:
    [length] = loop.values.shape
    if condition == TRUE and loop.counter not in body.counters and _least(length, ranges) >= 0:
        return length * body
    # Only plain names leave the sum, since the condition may guard what other factors read.
    coefficient, factors = monomial(body)
    outside = {base: factors.pop(base) for base in list(factors) if base.kind == "name" and not base.shape}
    body, loops = product(ONE.tag, factors, body.shape), [loop]
    if condition == TRUE and body.kind == "loop" and body.tag == "sum":
        body, condition, loops = body.args[0], body.args[1], [loop, *loops_of(body)]
    return product(coefficient, outside) * looped("sum", body, loops, condition)


def axes_of(shape: Shape) -> list[Loop]:
    names = "k" if len(shape) == 1 else ("ijklpqrs" * len(shape))[: len(shape)]
    return [Loop(counter(name), whole_range(ONE, size)) for name, size in zip(names, shape, strict=True)]


def tabulated(body: Term, axes: Sequence[Loop]) -> Term:
    """The array with this entry at the axes' indices; without a loop, if whole arrays can say it."""
    whole = _without_indices(body, dict(axes))
    shape = tuple(axis.values.shape[0] for axis in axes)
    return looped("list", body, axes) if whole is None else filled(whole, shape)


def _without_indices(term: Term, axes: Ranges) -> Term | None:
    if term.counters.isdisjoint(axes):
        return None if term.shape else term
    if term.kind == "pick":
        base, *subscripts = term.args
        read = [each for each in subscripts if not each.counters.isdisjoint(axes)]
        if term.shape or not base.counters.isdisjoint(axes) or len(read) != len(axes) or {*read} != {*axes}:
            return None
        whole = pick(base, [axes.get(each, each) for each in subscripts])
        return whole if read == list(axes) else transpose(whole) if len(axes) == 2 else None
    if not is_entrywise(term) or term.is_call("ifelse"):
        return None
    args = [whole for whole in (_without_indices(arg, axes) for arg in term.args) if whole is not None]
    return rebuilt(term, args) if len(args) == len(term.args) else None
