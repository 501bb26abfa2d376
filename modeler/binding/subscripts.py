"""From what is written between square brackets to positions along each axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import Array
from modeler.binding import members
from modeler.binding.alignment import note_number, note_positions, slice_labels
from modeler.binding.lookup import are_names
from modeler.binding.members import Member
from modeler.binding.scope import Scope
from modeler.binding.values import Layout, NeedsLoop, common_count, whole_numbers
from modeler.data.labelled import Labels
from modeler.data.members import Members, number_in, parts_of, written
from modeler.errors import ModelError, Span, did_you_mean
from modeler.syntax import tree


@dataclass(frozen=True, eq=False)
class Subscript:
    positions: Array  # flat and 0-based
    layout: Layout

    def table(self) -> Array:
        """A row of positions for each item, or one row for all."""
        return self.positions.reshape(self.layout.items, self.layout.item_size)


def read_subscripts(
    base: Layout, name: Span, indices: Sequence[tree.Expr], scope: Scope
) -> tuple[Subscript, ...]:
    """One for each axis. An axis over tuples takes an index for each of their parts."""
    groups, rest = [], list(indices)
    for labels in base.axis_labels:
        width = labels.width if isinstance(labels, Members) and len(indices) != len(base.shape) else 1
        width = 1 if rest and _is_tuple(rest[0], scope) else width
        groups.append(rest[:width])
        rest = rest[width:] if len(rest) >= width else [*indices]
    if rest or not all(groups) or sum(map(len, groups)) != len(indices):
        raise _wrong_count(base, name.excerpt, len(indices))
    if base.lengths is not None:
        raise NeedsLoop
    return tuple(_Axis(base, axis, name, scope).subscript(group) for axis, group in enumerate(groups))


def _is_tuple(expr: tree.Expr, scope: Scope) -> bool:
    domain = scope.domains.get(expr.name) if isinstance(expr, tree.Name) else None
    return isinstance(expr, tree.Tuple) or bool(domain and domain.part is None and domain.members.width > 1)


def _wrong_count(base: Layout, word: str, given: int) -> ModelError:
    wanted = sum(labels.width if isinstance(labels, Members) else 1 for labels in base.axis_labels)
    fix = f"write `{word}[{', '.join('ijklpqrs'[:wanted])}]`" if wanted else "drop the brackets"
    fix += f", or `{word}[i, :]` for a row" if len(base.shape) == wanted == 2 else ""
    count = "1 index" if given == 1 else f"{given} indices"
    return ModelError(f"`{word}` is {base}, but is given {count}", fix=fix)


class _Axis:
    def __init__(self, base: Layout, axis: int, name: Span, scope: Scope) -> None:
        self.base, self.axis, self.name, self.scope = base, axis, name, scope
        self.size, self.labels, self.sets = base.shape[axis], base.axis_labels[axis], scope.context.sets

    def subscript(self, group: Sequence[tree.Expr]) -> Subscript:
        expr, labels = group[0], self.labels
        if len(group) > 1 or isinstance(expr, tree.Tuple):
            return self._of_parts(expr.items if isinstance(expr, tree.Tuple) else group)
        if isinstance(expr, tree.Colon):
            return Subscript(np.arange(self.size), Layout((self.size,), labels=(labels,)))
        items = expr.items if isinstance(expr, tree.Bracket) else (expr,)
        texts = [item for item in items if isinstance(item, tree.Text)]
        if len(texts) == len(items) and not isinstance(labels, Members):
            return self._picked(self._by_text(texts), Layout(() if expr is items[0] else (len(texts),)), True)
        found = members.member(expr, self.scope, labels)
        layout = found.value.layout
        if len(layout.shape) > 1:
            cause = f"an index must be a number or a vector, but this is {layout}"
            raise ModelError(cause, expr.span, "give one index for each axis, as in `A[rows, columns]`")
        is_member = found.is_word or found.domain is not None
        if isinstance(labels, Members) and (is_member or labels.has_numbers):
            positions = self._by_member([found], labels, layout)
        elif is_member and are_names(found.codes).any():
            positions = self._by_member([found], labels or self._lent_labels(found), layout)
        else:
            positions = self._by_position(found)
            if labels and isinstance(expr, tree.Name) and expr.name in self.scope.indexed:
                note_positions(expr.name, labels, self.scope.indexed[expr.name])
            elif labels and isinstance(expr, tree.Number):
                note_number(self.name.excerpt, int(positions[0]), labels)
        if found.domain and layout.shape:  # a whole subset
            return Subscript(positions, layout)
        return self._picked(positions, layout, is_member)

    def _picked(self, positions: Array, layout: Layout, by_name: bool) -> Subscript:
        """A slice keeps its labels. One of an axis of numbers has none, as it counts from 1."""
        labels, picked = self.labels, None
        is_slice = layout.shape and layout.count is None and not getattr(labels, "has_numbers", False)
        if labels and is_slice and np.unique(positions).size == positions.size:
            picked = slice_labels(labels, positions, by_name)
        return Subscript(positions, replace(layout, labels=(picked,)) if layout.shape else layout)

    def _of_parts(self, exprs: Sequence[tree.Expr]) -> Subscript:
        labels = self.labels
        if not isinstance(labels, Members) or labels.width != len(exprs):
            cause = f"`{self.name.excerpt}` has no axis whose members have {len(exprs)} parts"
            raise ModelError(cause, exprs[0].span, "drop the parentheses, or give each part of a member")
        given = tuple(at for at, expr in enumerate(exprs) if not isinstance(expr, tree.Colon))
        found = [members.one(exprs[at], self.scope, "each part of a tuple", labels) for at in given]
        layout = Layout(count=common_count([part.value for part in found]))
        if len(given) == len(exprs):
            return Subscript(self._by_member(found, labels, layout), layout)
        if not given:
            return self.subscript(exprs[:1])
        for part in found:
            members.check_known(part, self.scope, labels)
        counts, positions = self.sets.coded(labels).by(given).matches([part.codes for part in found])
        return self._picked(positions, replace(Layout.vectors(counts), count=layout.count), False)

    def _lent_labels(self, found: Member) -> Labels:
        """An array with no sets of its own, and an entry for each member, is taken in the set's order."""
        domain, word = found.domain, self.name.excerpt
        has_sets = any(isinstance(labels, Members) for labels in self.base.axis_labels)
        if domain and domain.part is None and len(domain.members) == self.size and not has_sets:
            return domain.members
        index = found.expr.span.excerpt
        if not domain and not any(index in each for each in self.sets.known()):
            fix = did_you_mean(index, [*self.scope.indices, *self.scope.context.values])
            fix = fix or f"give it a range with `for {index} in ...`, or declare it as a `param`"
            raise ModelError(f"`{index}` is not declared", found.expr.span, fix)
        owner = domain.members.name if domain else "Set"
        fix = (
            "check the order of the indices"
            if has_sets
            else f"declare it over the set, as in `{word}[{owner}]`"
        )
        cause = f"`{index}` is a name in a set, but `{word}` is indexed by number here"
        raise ModelError(cause, found.expr.span, fix, self.scope.context.declaration(self.name.text))

    def _by_member(self, found: Sequence[Member], labels: Labels, layout: Layout) -> Array:
        coded, columns = self.sets.coded(labels), [part.codes for part in found]
        positions = coded.find(columns)
        if (positions < 0).any():  # arithmetic on numbers may miss a member by rounding
            columns = [np.where(np.abs(c - np.rint(c)) < 1e-10, np.rint(c), c) for c in columns]
            positions = coded.find(columns)
        if not (positions < 0).any():
            return positions
        first = int(np.argmax(positions < 0))
        member = [self.sets.labels(column[[min(first, column.size - 1)]])[0] for column in columns]
        raise self._not_a_member(member, found, labels, _item_of(first, layout))

    def _not_a_member(
        self, member: list[str], found: Sequence[Member], labels: Labels, item: int
    ) -> ModelError:
        word, exprs = self.name.excerpt, [part.expr for part in found]
        span = replace(exprs[0].span, end=exprs[-1].span.end) if not exprs[0].span.origin else exprs[0].span
        when = self.scope.describe(item, tree.Tuple(span, tuple(exprs)))
        owner = labels.name if isinstance(labels, Members) else ""
        what = f"is not a member of `{owner}`" if owner else "is not among its labels"
        shown = f"`({', '.join(member)})`" if member[1:] else f"`{member[0]}`"
        cause = f"`{word}` has no entry for {shown}{when}: it {what}"
        words = [label for part in parts_of(labels) for label in part]
        misspelt = [
            text for text, part in zip(member, found, strict=True) if part.is_word and text not in words
        ]
        tested = f"({span.excerpt})" if member[1:] else span.excerpt
        if misspelt or (not member[1:] and not when and number_in(member[0]) is None):
            fix = members.nearest((misspelt or member)[0], words, self.scope.indices)
        elif isinstance(labels, Members) and labels.has_numbers and labels:
            fix = f"use a member, from {labels[0]} to {labels[-1]}"
        elif when and owner.isidentifier():
            fix = f"check the order of the indices, or leave it out with `if {tested} in {owner}`"
        else:
            fix = f"use a member, such as `{word}[{written([part[0] for part in parts_of(labels) if part])}]`"
        return ModelError(cause, span, fix, self.scope.context.declaration(self.name.text))

    def _by_text(self, texts: list[tree.Text]) -> Array:
        labels, word = self.labels, self.name.excerpt
        if labels is None:
            raise ModelError(
                f"`{word}` has no labels along this axis",
                texts[0].span,
                "use a number as the index, or give this dimension's data a header or a column of labels",
            )
        places = {label: place for place, label in enumerate(labels)}
        for text in texts:
            if text.value not in places:
                known = ", ".join(f'"{label}"' for label in labels[:8]) + (", ..." if len(labels) > 8 else "")
                fix = did_you_mean(text.value, labels) or f"use one of {known}"
                raise ModelError(f'`{word}` has no entry labelled "{text.value}"', text.span, fix)
        return np.array([places[text.value] for text in texts])

    def _by_position(self, found: Member) -> Array:
        expr, size, base = found.expr, self.size, self.base
        try:
            positions = whole_numbers(found.value, "an index") - 1
        except ModelError as error:
            raise error.at(expr.span) from None
        if not positions.size or (positions.min() >= 0 and positions.max() < size):
            return positions
        first = int(np.argmax((positions < 0) | (positions >= size)))
        index, when = positions[first] + 1, self.scope.describe(_item_of(first, found.value.layout), expr)
        what = ("row index", "column index")[self.axis] if len(base.shape) == 2 else "index"
        fix = f"use an index from 1 to {size}" if size else "it has no entries to pick"
        if index < 1:
            fix = f"indices start at 1 and never count from the end; {fix}"
            fix += ", or declare the axis as `0..n`" * bool(index == 0)
        along = f" along axis {self.axis + 1}" if len(base.shape) > 2 else ""
        cause = f"{what} {index} is out of range{along} for `{self.name.excerpt}`, {base}{when}"
        raise ModelError(cause, expr.span, fix, self.scope.context.declaration(self.name.text))


def _item_of(entry: int, layout: Layout) -> int:
    return int(np.searchsorted(np.cumsum(layout.item_sizes), entry, "right"))
