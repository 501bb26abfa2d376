"""Axes that meet with the same labels in different orders are matched by label."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from modeler.binding.scope import RANDOM, Context
from modeler.binding.values import Value
from modeler.data.arrays import listed
from modeler.data.dates import looks_like_date
from modeler.data.dimensions import match_keys
from modeler.data.labelled import Labels
from modeler.data.members import Members
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.syntax import tree
from modeler.syntax.walk import children

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_MOST_NOTES = 20


class Named(tuple[str, ...]):
    """The labels of entries picked by name. Two such lists pair up as written."""


class Rearranged(tuple[str, ...]):
    """The labels of entries that the model put in an order of its own, as in `x[[2, 3, 1]] - x`."""


def slice_labels(labels: Labels, positions: np.ndarray, by_name: bool) -> Labels:
    picked = (labels[position] for position in positions)
    is_moved = bool(np.any(np.diff(positions) < 0))
    if isinstance(labels, Rearranged) or (is_moved and (not by_name or len(positions) == len(labels))):
        return Rearranged(picked)
    return Named(picked) if by_name else tuple(picked)


@contextmanager
def noting(notes: list[str]) -> Iterator[None]:
    token = _notes.set(notes)
    try:
        yield
    finally:
        _notes.reset(token)


def aligned(values: Sequence[Value]) -> list[Value]:
    """The operands of an entrywise operation, each axis in the order of its set, or of its first labels."""
    result = list(values)
    labelled = [k for k, value in enumerate(values) if any(value.layout.labels)]
    if len(labelled) < 2 or len({values[k].shape for k in labelled}) > 1:
        return result
    for axis in range(len(values[labelled[0]].shape)):
        own = [labels for k in labelled if (labels := values[k].layout.labels[axis])]
        known = next((labels for labels in own if isinstance(labels, Members)), own[0] if own else None)
        for k in labelled:
            result[k] = _in_order(result[k], axis, known)
    return result


def stacked(values: Sequence[Value], shared: int) -> list[Value]:
    """The parts of a stack, along the axis that they share: 0 for their rows, 1 for their columns."""
    axes = [shared - value.layout.row for value in values]
    own = [
        value.layout.axis_labels[a] if 0 <= a < len(value.shape) else None
        for value, a in zip(values, axes, strict=True)
    ]
    known = next(filter(None, own), None)
    return [
        _in_order(value, a, known) if labels else value
        for value, a, labels in zip(values, axes, own, strict=True)
    ]


def contracted(left: Value, right: Value) -> tuple[Value, Value]:
    """The factors of a matrix product. The smaller one is rearranged."""
    if not (left.shape and right.shape) or right.layout.row or left.shape[-1] != right.shape[0]:
        return left, right
    if right.is_operator or (len(left.shape) < len(right.shape)):
        return _in_order(left, len(left.shape) - 1, right.layout.axis_labels[0]), right
    return left, _in_order(right, 0, left.layout.axis_labels[-1])


def _in_order(value: Value, axis: int, known: Labels | None) -> Value:
    own, layout = value.layout.axis_labels[axis], value.layout
    if not own or not known or own is known or own == known or (order := _order(own, known)) is None:
        return value
    layout = replace(layout, labels=(*layout.labels[:axis], known, *layout.labels[axis + 1 :]))
    if value.is_sparse and layout.count is None and len(layout.shape) == 2:
        return Value((value.content[:, order] if axis else value.content[order]).sorted_indices(), layout)
    places = np.arange(layout.size).reshape(layout.items, *layout.shape)
    return Value(algebra.pick(value.node, np.take(places, order, axis=axis + 1)), layout)


def _order(own: Labels, known: Labels) -> np.ndarray | None:
    """Where in `own` each known label stands; `None` if the two go by position."""
    _check_same_set(own, known)
    own_keys, known_keys = own, known
    if set(own).isdisjoint(known) and looks_like_date(own[0]) and looks_like_date(known[0]):
        own_keys, known_keys = match_keys(own, known, "one operand", "the other")  # type: ignore[assignment]
    position = {key: i for i, key in enumerate(own_keys)}
    order = np.array([position.get(key, -1) for key in known_keys])
    shifts = (order - np.arange(len(order)))[order >= 0]
    both = f"The labels {listed(own, 3)} meet {listed(known, 3)}"
    if len(position) < len(own) or not shifts.any():
        return None
    if len(set(order.tolist()) - {-1}) < len(own):
        is_lag = np.ptp(shifts) == 0 and {x.casefold() for x in own} != {x.casefold() for x in known}
        if (
            not is_lag
            and not isinstance(own, Named | Rearranged)
            and not isinstance(known, Named | Rearranged)
        ):
            _note(f"{both}. Only some are the same, so the entries are paired by position.")
        return None
    kinds = {type(own), type(known)}
    if Rearranged in kinds or kinds == {Named}:
        _note(f"{both}. The model sets that order, so the entries are paired by position.")
        return None
    _note(f"{both}. The entries are paired by label, not by position.")
    return order


def note_positions(index: str, own: Labels, met: list[Labels]) -> None:
    """A number is a position, so `a[i] * b[i]` does not pair by label. `met` has the index's earlier axes."""
    if isinstance(own, Rearranged) or any(own is known for known in met):
        return
    for known in met:
        if len(own) == len(known) and own != known and set(own) == set(known):
            _note(
                f"The index `{index}` runs over the labels {listed(known, 3)} and over {listed(own, 3)}. "
                "It is a number, so the entries are paired by position; to pair them by label, "
                "declare both arrays with the same size or set."
            )
    met[:] = [*met[:3], own]


def note_number(written: str, position: int, labels: Labels) -> None:
    """`d[1]` is the first entry, even where another has the label 1."""
    label, number = labels[position], str(position + 1)
    if label != number and label.isdecimal() and len(label) <= len(str(len(labels))) and number in labels:
        _note(
            f"`{written}[{number}]` counts by position, and there the label is `{label}`; "
            f'for the label `{number}`, write `"{number}"`.'
        )


def _check_same_set(own: Labels, known: Labels) -> None:
    """Two sets of names that only happen to be of one size do not pair up."""
    sets = [each for each in (known, own) if isinstance(each, Members) and not each.has_numbers]
    if len(sets) == 2 and all(each.name.isidentifier() for each in sets) and set(own) != set(known):
        raise ModelError(
            f"an axis over `{sets[0].name}` meets one over `{sets[1].name}`, which has other members",
            fix=f"check the order of the axes; to pair by position, take a slice, as in `x[1..{len(own)}]`",
        )


def _note(sentence: str) -> None:
    notes = _notes.get()
    if notes is not None and len(notes) < _MOST_NOTES and sentence not in notes:
        notes.append(sentence)


def label_unknowns(statements: Iterable[tree.Statement], context: Context, unknowns: Collection[str]) -> None:
    """Give an axis of an unknown that has no labels those of the first data that it is multiplied with.

    This comes before any formula is read, so that the unknown has one order in all of them.
    """
    values = context.values
    if not any(any(value.layout.labels) for value in values.values()):
        return
    bare = {name for name in unknowns if not all(values[name].layout.axis_labels)}
    for product in _products(statements) if bare else ():
        left, right = children(product)
        is_entrywise = getattr(product, "operator", "") != "@"
        for written, other, end in ((right, left, 0), (left, right, -1)):
            name = written.operand if isinstance(written, tree.Transpose) else written
            if not isinstance(name, tree.Name) or name.name not in bare:
                continue
            unknown, data = values[name.name], _data(other, context, unknowns)
            axes = list(range(len(unknown.shape)))[:: 1 if name is written else -1]
            is_outer = not is_entrywise and (
                data and data.layout.row if end else name is not written and not axes[1:]
            )
            if data is None or is_outer or (is_entrywise and len(axes) != len(data.shape)):
                continue
            theirs = data.layout.axis_labels
            labels = list(unknown.layout.axis_labels)
            for axis, found in (
                zip(axes, theirs, strict=True) if is_entrywise else [(axes[end], theirs[-1 - end])]
            ):
                # Over a set of numbers, an index would stop being a position.
                if found and len(found) == unknown.shape[axis] and not labels[axis]:
                    labels[axis] = tuple(found) if len(set(found)) == len(found) else None
            values[name.name] = Value(unknown.content, replace(unknown.layout, labels=tuple(labels)))
            if all(labels):
                bare.discard(name.name)
        if not bare:
            return


def _products(statements: Iterable[tree.Statement]) -> Iterator[tree.Expr]:
    for statement in statements:
        root = getattr(statement, "relation", None) or getattr(statement, "value", None)
        waiting = [root] if isinstance(root, tree.Expr) else []
        while waiting:
            expr = waiting.pop()
            if (
                isinstance(expr, tree.Binary)
                and expr.operator in ("@", ".*")
                or isinstance(expr, tree.Call)
                and expr.function == "dot"
                and len(expr.arguments) == 2
            ):
                yield expr
            waiting += reversed(children(expr))


def _data(expr: tree.Expr, context: Context, unknowns: Collection[str]) -> Value | None:
    """An operand that is an array of data, the same at every index."""
    names = context.facts(expr).names
    if RANDOM in names or not names.isdisjoint(unknowns) or not all(name in context.values for name in names):
        return None
    if not any(any(context.values[name].layout.labels) for name in names):
        return None
    with suppress(ModelError):  # it is raised again, in its turn
        value = context.top.lower(expr)
        return value if value.shape else None
    return None
