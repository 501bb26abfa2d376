"""The members of sets, and data with keys, as the caller passes them: lists, dicts and pandas objects."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from numbers import Number
from typing import Any

import numpy as np

from modeler.data.arrays import from_nested, quoted
from modeler.data.keyed import read_members
from modeler.data.labelled import Labels
from modeler.data.mappings import to_label
from modeler.data.members import Members
from modeler.errors import ModelError
from modeler.limits import check_entries


class GivenColumns:
    """Columns of Python values, read as those of a file are."""

    def __init__(
        self, source: str, columns: Sequence[Sequence[Any]], headings: Iterable[object] = ()
    ) -> None:
        self.source, self._columns, self.width = source, columns, len(columns)
        self.headings = tuple("" if heading is None else to_label(heading) for heading in headings)
        self.line_numbers = range(1, len(columns[0]) + 1 if columns else 1)
        self._texts: dict[int, Labels] = {}

    def is_text(self, column: int) -> bool:
        return not any(isinstance(cell, Number) and cell == cell for cell in self._columns[column][:100])

    def texts(self, column: int) -> Labels:
        if column not in self._texts:
            cells = self._columns[column]
            self._texts[column] = tuple(
                cell.strip() if type(cell) is str else "" if _is_gap(cell) else to_label(cell)
                for cell in cells
            )
        return self._texts[column]

    def numbers(self, column: int) -> np.ndarray:
        values = from_nested(list(self._columns[column]), self.source).values
        if values.ndim != 1:
            raise ModelError(f"{self.source} has a list where a number belongs", fix="give one for each key")
        return values

    def error(self, row: int, column: int, cause: str, fix: str) -> ModelError:
        return ModelError(f"{self.source}, row {row + 1}: {cause}", fix=fix)


def _is_gap(cell: object) -> bool:
    return (
        cell is None
        or type(cell).__name__ in ("NAType", "NaTType")
        or (isinstance(cell, float) and cell != cell)
    )


def _from_rows(rows: Sequence[Any], source: str) -> list[Sequence[Any]]:
    tuples = [tuple(row) if isinstance(row, tuple | list | np.ndarray) else (row,) for row in rows]
    for at, row in enumerate(tuples):
        if len(row) != len(tuples[0]):
            cause = f"{source}, row {at + 1}: it has {len(row)} parts, but the first has {len(tuples[0])}"
            raise ModelError(cause, fix="give every row the same number of parts")
    return [*zip(*tuples, strict=True)] or [()]


def _index_columns(index: Any) -> tuple[list[Sequence[Any]], list[Any]]:
    """The levels of a pandas index and their names. One that only counts the rows has none."""
    is_counting = index.nlevels == 1 and index.name is None and index.dtype.kind == "i"
    if is_counting and (type(index).__name__ == "RangeIndex" or np.array_equal(index, range(len(index)))):
        return [], []
    levels = [index.get_level_values(level).tolist() for level in range(index.nlevels)]
    columns = _from_rows(levels[0], "the index") if index.nlevels == 1 else levels
    return columns, [name or "key" for name in index.names] * (len(columns) // index.nlevels)


def _flat(mapping: Mapping[Any, Any]) -> Iterable[tuple[Any, ...]]:
    for key, value in mapping.items():
        keys = key if isinstance(key, tuple) else (key,)
        yield from ((*keys, *row) for row in _flat(value)) if isinstance(value, Mapping) else [(*keys, value)]


def given_columns(value: Any, name: str, key_count: int) -> GivenColumns | None:
    """Data as rows of keys and values; `None` if it has no keys, or is a matrix with two labelled sides."""
    source = f"the data for {quoted(name)}"
    if hasattr(value, "iloc"):
        columns, headings = _index_columns(value.index)
        if value.ndim == 1:
            return GivenColumns(source, [*columns, value.tolist()], [*headings, name]) if columns else None
        is_numbered = headings == ["key"] and value.index.dtype.kind == "i"
        if is_numbered and value.shape[1] > key_count and value.iloc[:, 0].dtype.kind not in "fiub":
            columns, headings = [], []  # row numbers that were left by sorting or filtering
        columns += [value.iloc[:, j].tolist() for j in range(value.shape[1])]
        return GivenColumns(source, columns, [*headings, *value.columns])
    if isinstance(value, Mapping):
        inner, columns = next(iter(value.values()), None), list(value.values())
        if all(
            isinstance(column, list | tuple) and 0 < len(column) == len(columns[0]) for column in columns
        ) and any(isinstance(column[0], str) for column in columns):
            return GivenColumns(source, columns, value)
        if (
            isinstance(inner, Mapping)
            and key_count == 2
            or hasattr(inner, "__len__")
            and not isinstance(inner, Mapping)
        ):
            return None
        rows = list(_flat(value))
    elif isinstance(value, list | tuple) and value and all(isinstance(row, Mapping) for row in value):
        fields = list(dict.fromkeys(field for row in value for field in row))
        return GivenColumns(source, [[row.get(field) for row in value] for field in fields], fields)
    elif isinstance(value, list | tuple) and value and isinstance(value[0], list | tuple):
        if not any(isinstance(cell, str) for cell in value[0]):
            return None
        rows = list(value)
    else:
        return None
    columns = _from_rows(rows, source)
    return GivenColumns(source, columns, [*["key"] * (len(columns) - 1), name])


def given_members(value: Any, name: str, width: int | None) -> Members:
    """`width` is the number of parts that the model expects of a member, if it shows one."""
    source = f"the data for {quoted(name)}"
    if isinstance(value, Members):
        return Members.of(name, value.parts)
    if hasattr(value, "iloc") and value.ndim == 2:
        columns = _index_columns(value.index)[0]
        columns = columns if len(columns) == (width or len(columns)) else []
        columns = columns or [
            value.iloc[:, j].tolist() for j in range(min(width or value.shape[1], value.shape[1]))
        ]
    elif isinstance(value, str | bytes) or not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0:
        fix = f'pass its members, as in `"{name}": ["a", "b"]` or `"{name}": range(1, 11)`'
        raise ModelError(f"`{name}` is a set, but its data is one {type(value).__name__}", fix=fix)
    else:
        check_entries(len(value), source, 16)
        rows = list(value)
        if isinstance(value, Set) and not hasattr(value, "mapping"):  # it has no order of its own
            rows.sort(key=_rank)
        columns = _from_rows(rows, source)
    table = GivenColumns(source, columns)
    members = read_members(table, range(table.width), name)
    if len(members) < len(table.line_numbers) and not hasattr(value, "iloc"):  # a column may repeat its keys
        seen: set[tuple[str, ...]] = set()
        for row, member in enumerate(zip(*map(table.texts, range(table.width)), strict=True)):
            if member in seen:
                raise table.error(row, 0, f"{quoted(', '.join(member))} is repeated", "list each member once")
            seen.add(member)
    return members


def _rank(member: object) -> list[tuple[bool, Any]]:
    parts = member if isinstance(member, tuple) else (member,)
    return [(False, part) if isinstance(part, Number) else (True, to_label(part)) for part in parts]
