"""Sums, lists and choices, lowered for all index combinations at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from modeler.binding.alignment import aligned
from modeler.binding.lookup import check_combinations
from modeler.binding.pieces import reduce_pieces
from modeler.binding.ranging import Expansion, ends, expand, holds
from modeler.binding.scope import RANDOM, Scope
from modeler.binding.values import (
    Layout,
    NeedsLoop,
    Value,
    common_layout,
    number,
    owners,
)
from modeler.data.labelled import Labels
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.maps import Cumsum
from modeler.expressions.selection import Selection
from modeler.limits import MAX_SINGLE_STEPS
from modeler.syntax import tree

_RUNNING_FROM = 32  # fewer sums than this are written out term by term


def choose(expr: tree.Call, scope: Scope) -> Value:
    """`ifelse`, which reads each branch only where it is picked."""
    condition, *branches = expr.arguments
    picked = holds(condition, scope)
    if picked.all() or not picked.any():
        return scope.lower(branches[0 if picked.all() else 1])
    halves = np.flatnonzero(picked), np.flatnonzero(~picked)
    values = [scope.narrowed(half).lower(branch) for half, branch in zip(halves, branches, strict=True)]
    if not values[0].layout.alike(values[1].layout) and all(value.shape for value in values):
        raise NeedsLoop
    values = aligned(values)
    layout = replace(common_layout(values, "choose between"), count=picked.size)
    width, parts = layout.item_size, []
    for half, value in zip(halves, values, strict=True):
        entries = value.fitted(replace(layout, count=half.size))
        parts.append(algebra.place(entries, half[:, None] * width + np.arange(width), layout.size))
    return Value(algebra.add(parts), layout)


def one_at_a_time(scope: Scope) -> Iterator[Scope]:
    """The way out for the few bodies that are no array operation, such as a `logdet` for each index."""
    count = scope.count or 0
    scope.context.looped += count
    if scope.context.looped > MAX_SINGLE_STEPS:
        raise ModelError(
            f"this has to be built one index at a time, where the limit is {MAX_SINGLE_STEPS:,} values",
            fix="use a shorter range, or write the body with entries and slices of one fixed shape",
        )
    return map(scope.single, range(count))


def _body(expr: tree.Expr, scope: Scope) -> Value:
    """The body with one item for each combination."""
    if not scope.count:
        try:  # only its shape matters, and nothing in it is read
            value = scope.lower(expr)
        except (ModelError, NeedsLoop):
            value = number(0)
        return (value if value.layout.lengths is None else number(0)).for_each(0)
    try:
        return scope.lower(expr).for_each(scope.count)
    except NeedsLoop:
        return _stacked([single.lower(expr) for single in one_at_a_time(scope)])


def _stacked(values: Sequence[Value]) -> Value:
    first = values[0].layout
    if all(first.alike(value.layout) for value in values):
        layout = replace(first, count=len(values))
    elif all(len(value.shape) == 1 and value.layout.row == first.row for value in values):
        layout = replace(Layout.vectors(np.array([value.shape[0] for value in values])), row=first.row)
    else:
        raise _uneven()
    return Value(algebra.concatenate([value.node for value in values]), layout)


def _uneven() -> Exception:
    return ModelError(
        "the shape of this body changes with the index",
        fix="reduce each term to a number first, as in `sum(sum(x[1..i]) for i in 1..n)`",
    )


def _even_body(expr: tree.Reduction | tree.Comprehension, inner: Scope, outer: Scope) -> Value:
    body = _body(expr.body, inner)
    if body.layout.lengths is not None:
        raise _uneven() if outer.count is None else NeedsLoop
    return body


def _running_sums(body: tree.Expr, name: str, over: tree.Expr, scope: Scope) -> Value | None:
    """Sums of the same terms from a fixed end to a varying one, as one running total."""
    if not isinstance(over, tree.Range) or (scope.count or 0) < _RUNNING_FROM:
        return None
    if not scope.context.facts(body).names.isdisjoint([*scope.indices, RANDOM]):
        return None
    first, last = ends(over, scope)
    if (first.size == 1) == (last.size == 1) or not (lengths := np.maximum(last - first + 1, 0)).any():
        return None
    count, backward = int(lengths.max()), last.size == 1
    check_combinations(count)
    values = algebra.constant(first.min() + np.arange(count, dtype=float))
    terms = _body(body, Scope(scope.context, count, {name: values}))
    if terms.shape:
        return None
    totals, filled = algebra.transform(Cumsum(count, backward), terms.node), np.flatnonzero(lengths)
    picked = algebra.pick(totals, count - lengths[filled] if backward else lengths[filled] - 1)
    return Value(algebra.place(picked, filled, lengths.size), Layout(count=scope.count))


def slice_sums(expr: tree.Expr, scope: Scope) -> Value | None:
    """`sum(x[j..n])` for each `j`, where that is a running total."""
    if not isinstance(expr, tree.Index) or len(expr.indices) != 1:
        return None
    index = tree.Name(expr.indices[0].span, "#entry")
    return _running_sums(replace(expr, indices=(index,)), index.name, expr.indices[0], scope)


def reduction(expr: tree.Reduction, scope: Scope) -> Value:
    plain = expr.function == "sum" and len(expr.loops.names) == 1 and not expr.loops.condition
    if plain and (running := _running_sums(expr.body, expr.loops.names[0].name, expr.loops.ranges[0], scope)):
        return running
    expansion = expand(expr.loops, scope)
    body = _even_body(expr, expansion.scope, scope)
    node, width, counts = body.node, body.layout.item_size, expansion.counts
    layout = replace(body.layout, count=scope.count)
    if width != 1:  # arrays are combined entry by entry
        if expr.function == "sum" and scope.count is None:
            return Value(
                algebra.place(node, Selection.grid(0, body.layout.items, 0, width, 1), width), layout
            )
        targets = owners(counts).indices()[:, None] * width + np.arange(width)
        node, counts = algebra.pick(node, np.argsort(targets, None, "stable")), np.repeat(counts, width)
    return Value(reduce_pieces(expr.function, node, counts, expr.span), layout)


def comprehension(expr: tree.Comprehension, scope: Scope) -> Value:
    expansion = expand(expr.loops, scope)
    body, ranges = _even_body(expr, expansion.scope, scope), len(expr.loops.ranges)
    layout, labels = Layout.vectors(expansion.counts), _list_labels(expr.loops, expansion, scope)
    labels = (*labels, *body.layout.axis_labels) if any(labels) else ()
    if ranges == 1 and not body.shape:
        return Value(body.content, replace(layout, count=scope.count, labels=labels))
    shape = (*(layout.shape if ranges == 1 else expansion.shape or (-1,)), *body.shape)
    if -1 in shape and scope.count is not None:
        raise NeedsLoop
    if -1 in shape and expansion.counts.any():
        cause = "the rows of this matrix differ in length"
        raise ModelError(
            cause, fix="use a second range of fixed length, and `ifelse` for the entries to leave 0"
        )
    if -1 in shape:
        return Value(body.node, Layout((0,) * (ranges + len(body.shape)), count=scope.count))
    return Value(body.node, Layout(shape, count=scope.count, labels=labels))


def _list_labels(loops: tree.Loops, expansion: Expansion, outer: Scope) -> tuple[Labels | None, ...]:
    """A list over a set has its members; a filtered one, those that are left."""
    if not loops.condition:
        return expansion.sets
    if outer.count is not None or expansion.sets[0] is None:
        return (None,)
    return (expansion.members(loops),)
