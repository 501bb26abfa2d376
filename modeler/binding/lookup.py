"""Members of sets as numbers, so that they can be searched and compared by array operations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from backends.arrays import Array
from modeler.binding.values import ranks
from modeler.data.labelled import Labels
from modeler.data.mappings import to_label
from modeler.data.members import Members, number_in, parts_of
from modeler.errors import ModelError
from modeler.limits import MAX_INDEX_COMBINATIONS, check_entries
from modeler.syntax import tree

# A number is its own code. Names get floats far beyond any index, spaced so that each is exact.
_FIRST_NAME, _SPACING = -(2.0**70), 2.0**20


def are_names(codes: Array) -> Array:
    return codes <= _FIRST_NAME


def check_combinations(count: float) -> None:
    if count > MAX_INDEX_COMBINATIONS:
        raise ModelError(
            f"this runs over {count:.3g} index values, where the limit is {MAX_INDEX_COMBINATIONS:.3g}",
            fix="use shorter ranges, or write it with whole arrays, as in `sum(A .* X)`",
        )
    check_entries(count, "this range", 8)


class Lookup:
    """The rows of some columns, sorted once so that equal rows are found by bisection."""

    def __init__(self, columns: Sequence[Array]) -> None:
        self._levels, group = [], np.zeros(len(columns[0]), dtype=np.intp)
        for column in columns:
            values, rank = np.unique(column, return_inverse=True)
            keys, group = np.unique(group * values.size + rank, return_inverse=True)
            self._levels.append((values, keys))
        self._order, self._counts = np.argsort(group, kind="stable"), np.bincount(group)
        self._starts = np.cumsum(self._counts) - self._counts

    def _runs(self, columns: Sequence[Array]) -> tuple[Array, Array]:
        """For each row asked for, where its equals start in the sorted order, and how many there are."""
        columns = np.broadcast_arrays(*columns)
        group, found = np.zeros(columns[0].size, dtype=np.intp), np.ones(columns[0].size, dtype=bool)
        if not self._order.size:
            return group, group
        for (values, keys), column in zip(self._levels, columns, strict=True):
            rank = np.minimum(values.searchsorted(column), values.size - 1)
            key = group * values.size + rank
            group = np.minimum(keys.searchsorted(key), keys.size - 1)
            found &= (values[rank] == column) & (keys[group] == key)
        return self._starts[group], self._counts[group] * found

    def find(self, columns: Sequence[Array]) -> Array:
        """The position of each row, or -1."""
        starts, counts = self._runs(columns)
        return np.where(counts, self._order[starts], -1) if self._order.size else counts - 1

    def matches(self, columns: Sequence[Array]) -> tuple[Array, Array]:
        """How many equals each row has, and the positions of them all, in order."""
        starts, counts = self._runs(columns)
        check_combinations(counts.sum(dtype=float))
        return counts, self._order[np.repeat(starts, counts) + ranks(counts)]


class Coded:
    """The codes of an axis' labels: of each whole label, and of each part of a tuple."""

    def __init__(self, labels: Labels, sets: Sets) -> None:
        self.labels, self._sets, self._lookups = labels, sets, dict[tuple[int, ...], Lookup]()

    @cached_property
    def parts(self) -> list[Array]:
        return [self._sets.codes(part) for part in parts_of(self.labels)]

    @cached_property
    def whole(self) -> Array:
        return self._sets.codes(self.labels) if len(self.parts) > 1 else self.parts[0]

    def by(self, parts: tuple[int, ...] = ()) -> Lookup:
        """For a search by some of the parts, or else by the whole label."""
        if parts not in self._lookups:
            self._lookups[parts] = Lookup([self.parts[at] for at in parts] or [self.whole])
        return self._lookups[parts]

    def find(self, columns: Sequence[Array]) -> Array:
        return self.by(tuple(range(len(columns))) if len(columns) > 1 else ()).find(columns)


class Sets:
    """The index sets of one model."""

    def __init__(self) -> None:
        self.declared: dict[str, Members | None] = {}  # `None` until data gives the members
        self.unnamed: dict[tree.Expr, Members] = {}  # written in braces where they are used
        self._codes: dict[str, float] = {}
        self._names: list[str] = []
        self._coded: dict[int, Coded] = {}

    def codes(self, labels: Sequence[str]) -> Array:
        for label in dict.fromkeys(labels):
            if label not in self._codes:
                if (code := number_in(label)) is None:
                    code = _FIRST_NAME - _SPACING * len(self._names)
                    self._names.append(label)
                self._codes[label] = code
        return np.fromiter(map(self._codes.__getitem__, labels), float, len(labels))

    def labels(self, codes: Array) -> list[str]:
        distinct, places = np.unique(codes, return_inverse=True)
        spelt = [
            self._names[int((_FIRST_NAME - code) / _SPACING)]
            if -np.inf < code <= _FIRST_NAME
            else to_label(code)
            for code in distinct.tolist()
        ]
        return [spelt[at] for at in places.tolist()]

    def coded(self, labels: Labels) -> Coded:
        if id(labels) not in self._coded:  # the entry keeps the labels, and so their identity, alive
            self._coded[id(labels)] = Coded(labels, self)
        return self._coded[id(labels)]

    def known(self) -> list[Members]:
        return [each for each in (*self.declared.values(), *self.unnamed.values()) if each is not None]

    def members(self, name: tree.Name) -> Members:
        if (members := self.declared[name.name]) is None:
            word = name.name
            raise ModelError(
                f"the set `{word}` has no members yet",
                name.span,
                f'list them, as in `set {word} = {{a, b}}`; pass `data={{"{word}": [...]}}`; '
                f"or first declare labelled data over it, as in `param c[{word}]`",
            )
        return members
