"""Long tables: a key column for each set, and then the values."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np

from modeler.data.arrays import listed, quoted
from modeler.data.dates import date_readings, looks_like_date
from modeler.data.headers import are_periods
from modeler.data.labelled import Labelled, Labels
from modeler.data.members import JOINT, Members, member_label, number_in, parts_of
from modeler.data.suspects import are_spoilt, heads_ids
from modeler.data.table import plain_name
from modeler.errors import ModelError, did_you_mean
from modeler.limits import check_entries

_KEY_HEADINGS = {"", "id", "index", "t", "time", "period", "year", "quarter", "month", "week", "day", "hour"}
_ORIGINS = {"from", "origin", "orig", "source", "src", "tail"}


class Columns(Protocol):
    """A table of a file, or one that the caller passes. Rows and columns count from 0."""

    source: str
    width: int
    headings: tuple[str, ...]  # empty if it has none

    @property
    def line_numbers(self) -> Sequence[int]: ...
    def is_text(self, column: int) -> bool: ...
    def texts(self, column: int) -> Labels: ...
    def numbers(self, column: int) -> np.ndarray: ...
    def error(self, row: int, column: int, cause: str, fix: str) -> ModelError: ...


@dataclass(frozen=True)
class Axis:
    """What is known of one axis of a declaration before its data is read."""

    name: str
    labels: Labels | None = None
    is_set: bool = False
    width: int = 1  # the parts of a member
    headings: tuple[str, ...] = ()  # of the columns that gave a set its members
    counts: bool = False  # it is a range from 1

    def is_headed(self, heading: str) -> bool:
        """`plant` heads the members of `Plants`, and `city` those of `Cities`."""
        word, name = plain_name(heading), plain_name(self.name)
        is_alike = bool(word) and name in (word, f"{word}s", f"{word}es", f"{word[:-1]}ies")
        return self.is_set and (is_alike or heading in self.headings)

    def holds(self, keys: Sequence[str]) -> bool:
        return self.labels is not None and set(map(member_label, set(keys))) <= set(self.labels)


def key_labels(table: Columns, column: int) -> Labels:
    cells = table.texts(column)
    if "" in cells:
        raise table.error(cells.index(""), column, "the row has no key here", "fill it in, or delete the row")
    spelt = {cell: member_label(cell) for cell in set(cells)}
    return tuple(map(spelt.__getitem__, cells))


def _keys(table: Columns, columns: Sequence[int]) -> Members:
    return Members.of("", [key_labels(table, column) for column in columns])


def read_members(table: Columns, columns: Sequence[int], name: str) -> Members:
    """The distinct rows of some columns, in order."""
    rows = dict.fromkeys(zip(*_keys(table, columns).parts, strict=True))
    return Members.of(name, list(zip(*rows, strict=True)) or [() for _ in columns])


def leading_keys(table: Columns) -> int:
    """How many columns of text, from the left, it takes to tell the rows apart."""
    count = 1
    while count < table.width - 1 and table.is_text(count):
        if len(set(zip(*map(table.texts, range(count)), strict=True))) == len(table.line_numbers):
            break
        count += 1
    return count


class KeyedTable:
    """`wanted` is the heading of the values. With `must_be_named`, no other column stands in for it."""

    def __init__(
        self, table: Columns, axes: Sequence[Axis], wanted: str, must_be_named: bool = False
    ) -> None:
        self.table, self.axes, self.wanted, self.must_be_named = table, axes, wanted, must_be_named
        self.count = sum(axis.width for axis in axes)
        spellings = (str, plain_name)
        named = (j for spell in spellings for j, h in enumerate(table.headings) if spell(h) == spell(wanted))
        self.named = next((j for j in named if j or not table.is_text(j)), None)
        self.free = [j for j in range(table.width) if j != self.named and not self._is_empty(j)]
        self.used: list[int] = []  # the columns that were read
        self.notes: list[str] = []

    def _is_empty(self, column: int) -> bool:
        is_unheaded = not self.table.headings or not self.table.headings[column]
        return is_unheaded and not any(self.table.texts(column))

    def is_long(self) -> bool:
        """Whether every axis has key columns. A matrix may also have its last axis across the header."""
        table, last = self.table, self.axes[-1]
        if len(self.free) + (self.named is not None) <= self.count:
            return False
        keys = self._key_columns(self.axes)
        column = keys[-1][-1]
        if self.count == 1:  # with a first column of text, it is a plain table
            is_headed = bool(table.headings) and last.is_headed(table.headings[column])
            return (
                is_headed and column > 0 if table.is_text(column) else is_headed or self._is_numbered(column)
            )
        if JOINT in table.texts(0)[0] and not (table.headings and last.is_headed(table.headings[column])):
            return False
        across = table.headings[self.count - 1 :]
        if any(axis.holds(across) or axis.holds(table.headings) for axis in self.axes) and across:
            return False
        if last.width > 1 or table.is_text(column) or self.named is not None:
            return True
        before = [table.texts(j) for group in keys[:-1] for j in group]
        repeats = len(set(zip(*before, strict=True))) < len(table.line_numbers)
        if not table.headings and not table.is_text(0):
            return len(self.axes) > 2
        return repeats or bool(table.headings and last.is_headed(table.headings[column]))

    def has_keys(self) -> bool:
        if not self.free:
            return False
        [[column]] = self._key_columns(self.axes)
        return self.table.is_text(column) or self.axes[0].holds(self.table.texts(column))

    def is_wide(self) -> bool:
        """Whether the keys of all but the last axis come before its columns."""
        table = self.table
        if len(self.axes) < 2 or len(self.free) < self.count or self.axes[-1].width > 1:
            return False
        if table.is_text(self.free[-1]):
            return False
        is_flattened = JOINT in table.texts(0)[0]
        return not is_flattened and (
            table.is_text(0) or (self.count > 2 and self.axes[-1].holds(table.headings[-1:]))
        )

    def _is_numbered(self, column: int) -> bool:
        """Whether a vector's first column of numbers holds its keys, rather than other data."""
        table, [axis] = self.table, self.axes
        has_text = any(map(table.is_text, range(table.width)))
        if table.headings[:1] == ("key",):
            return True
        if (has_text and not axis.holds(table.texts(column))) or len(table.line_numbers) < 2:
            return False
        if table.headings and plain_name(table.headings[column]) in _KEY_HEADINGS:
            return plain_name(table.headings[column]) != "" or axis.holds(table.texts(column))
        if axis.labels is not None:
            if not has_text and _are_periods(axis.labels) and _are_periods(table.texts(column)):
                return True  # other years than the set's are an error, not a shift
            return axis.holds(table.texts(column)) or (table.width == 2 and self.named is None)
        return table.width == 2 and self.named is None

    def _key_columns(self, axes: Sequence[Axis]) -> list[list[int]]:
        """For each axis: the columns that are headed like it, or else the next ones that are free."""
        headings, free = self.table.headings, list(self.free)
        is_unnamed = headings and headings[0] in ("", "Unnamed: 0") and not self.table.is_text(0)
        if is_unnamed and 0 in free and len(free) > self.count + (self.named is None):
            free.remove(0)  # the row numbers that pandas saves
        headed: list[list[int]] = []
        for axis in axes:
            found = [j for j in free if headings and axis.is_headed(headings[j])]
            if axis.headings:
                found.sort(key=lambda j: (*axis.headings, headings[j]).index(headings[j]))
            is_alone = sum(other.name == axis.name for other in axes) == 1
            headed.append(found if len(found) == axis.width and is_alone else [])
            free = [j for j in free if j not in headed[-1]]
        groups = []
        for axis, found in zip(axes, headed, strict=True):
            if not found and axis.width == 1 and axis.labels is not None:
                keys = (j for at, j in enumerate(free) if at < self.count or self.table.is_text(j))
                found = [j for j in keys if axis.holds(self.table.texts(j))][:1]
            groups.append(found or free[: axis.width])
            free = [j for j in free if j not in groups[-1]]
        return groups

    def read_long(self) -> Labelled:
        groups = self._key_columns(self.axes)
        keys = [j for group in groups for j in group]
        rest = self._value_columns(keys) if self.named is None else []
        if self.named is None and (self.must_be_named or len(rest) != 1):
            source, headings = self.table.source, self.table.headings
            near = did_you_mean(self.wanted, headings)
            raise ModelError(
                f"{source} has no column {quoted(self.wanted)} beside its {len(keys)} of keys",
                fix=near
                or 'head the values with that name, or pick them by writing `["heading"]` after a file',
                note=f"its columns are {listed(headings)}" if headings else "",
            )
        data = self._placed(self.axes, groups, rest if self.named is None else [self.named])
        return Labelled(data.values[..., 0], data.labels)

    def _value_columns(self, keys: Sequence[int]) -> list[int]:
        """Those of numbers, spoilt or not, after the keys; or else before them, but for ids."""
        table, headings = self.table, self.table.headings
        found = [
            j for j in self.free if j not in keys and (not table.is_text(j) or are_spoilt(table.texts(j)))
        ]
        return [j for j in found if j > min(keys)] or [
            j for j in found if headings and headings[j] and not heads_ids(headings[j])
        ]

    def _note_order(self, axes: Sequence[Axis], groups: Sequence[Sequence[int]]) -> None:
        """Key columns that nothing but their order assigns, where another order would fit too."""
        table = self.table
        free = [
            (axis, j)
            for axis, group in zip(axes, groups, strict=True)
            for j in group
            if table.headings
            and table.headings[j] not in ("", "key")
            and not axis.is_headed(table.headings[j])
        ]
        for (one, i), (other, j) in pairwise(free):
            if one.name == other.name:
                is_doubtful = plain_name(table.headings[j]) in _ORIGINS
            else:
                is_doubtful = one.holds(table.texts(j)) and other.holds(table.texts(i))
            if is_doubtful:
                order = ", ".join(table.headings[k] for group in groups for k in group)
                self.notes = [
                    f"The keys in {table.source} are taken in the order of their columns, as `[{order}]`; "
                    "for another order, move the columns."
                ]

    def read_wide(self) -> Labelled:
        groups = self._key_columns(self.axes[:-1])
        columns = (j for j in range(self.table.width) if j in self.free or j == self.named)
        rest = [j for j in columns if not any(j in group for group in groups)]
        data = self._placed(self.axes[:-1], groups, rest)
        across = tuple(self.table.headings[j] for j in rest) if self.table.headings else None
        return Labelled(data.values, (*data.labels, across))

    def _placed(
        self, axes: Sequence[Axis], groups: Sequence[Sequence[int]], values: Sequence[int]
    ) -> Labelled:
        """The rows in the places of their keys, with a last axis for the columns of values."""
        table, keys = self.table, [_keys(self.table, group) for group in groups]
        self.used = [*(j for group in groups for j in group), *values]
        self._note_order(axes, groups)
        labels = [_axis_labels(axis, own) for axis, own in zip(axes, keys, strict=True)]
        shape = [len(each) for each in labels]
        check_entries(
            math.prod(shape) * len(values), f"the data in {table.source}, with a number for every key,"
        )
        places = np.zeros(len(table.line_numbers), dtype=np.intp)
        for axis, own, known, group in zip(axes, keys, labels, groups, strict=True):
            position = {label: at for at, label in enumerate(known)}
            found = np.fromiter((position.get(key, -1) for key in own), np.intp, len(own))
            if (found < 0).any():
                key = own[row := int(found.argmin())]
                fix = did_you_mean(key, known[:5000]) or f"add it to `{axis.name}`, or delete the row"
                raise table.error(row, group[0], f"{quoted(key)} is not a member of `{axis.name}`", fix)
            places = places * len(known) + found
        order = np.argsort(places, kind="stable")
        if (twice := np.flatnonzero(np.diff(places[order]) == 0)).size:
            at = twice[order[twice + 1].argmin()]
            key, first = JOINT.join(own[order[at]] for own in keys), table.line_numbers[order[at]]
            cause = f"the key {_shown(key)} is repeated: it is in row {first} too"
            raise table.error(int(order[at + 1]), groups[0][0], cause, "keep one row for each key")
        if places.size < math.prod(shape):
            absent = np.argmax(np.append(places[order], -1) != np.arange(places.size + 1))
            key = JOINT.join(
                each[at] for each, at in zip(labels, np.unravel_index(absent, shape), strict=True)
            )
            more = math.prod(shape) - places.size - 1
            pairs = "; if only some combinations exist, declare a set of them, as in `set Links`" * (
                len(axes) > 1
            )
            raise ModelError(
                f"{table.source} has no row for {_shown(key)}" + f", nor for {more:,} more" * bool(more),
                fix=f"add the row: a missing value is never taken as zero{pairs}",
            )
        columns = np.column_stack([table.numbers(j) for j in values])
        return Labelled(columns[order].reshape(*shape, len(values)), tuple(labels))


def _are_periods(keys: Labels) -> bool:
    return all(map(number_in, keys)) and are_periods(np.array(keys, dtype=float))


def _shown(key: str) -> str:
    return quoted(f"({key.replace(JOINT, ', ')})" if JOINT in key else key)


def _axis_labels(axis: Axis, keys: Members) -> Labels:
    """The axis' own, or else the keys: names as they come, and numbers and dates in rising order."""
    if axis.labels is not None:
        return axis.labels
    rows = list(dict.fromkeys(zip(*parts_of(keys), strict=True)))
    if keys.width == 1 and all(number_in(row[0]) is not None for row in rows):
        rows.sort(key=lambda row: float(row[0]))
    elif keys.width == 1 and looks_like_date(rows[0][0]):
        readings = date_readings(tuple(row[0] for row in rows))
        if len(readings) == 1:
            days = (day.replace(tzinfo=None) for day in readings.pop())
            rows = [row for _, row in sorted(zip(days, rows, strict=True))]
    members = Members.of(axis.name, list(zip(*rows, strict=True)) or [()])
    return members if axis.is_set else tuple(members)
