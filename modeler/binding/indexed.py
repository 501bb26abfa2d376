"""`set` statements, and the data that is declared over sets."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from modeler.binding.declarations import Declarations, as_labelled
from modeler.binding.ranging import collection, ends, whole_range
from modeler.binding.scope import Context
from modeler.binding.sources import read_options
from modeler.binding.values import Layout, Value
from modeler.data.arrays import quoted
from modeler.data.dimensions import Dimensions
from modeler.data.keyed import Axis, Columns, KeyedTable, leading_keys, read_members
from modeler.data.labelled import Labelled, Labels
from modeler.data.layout import Layout as TableLayout
from modeler.data.members import JOINT, Members, member_label, refitted
from modeler.data.python_keys import given_columns, given_members
from modeler.data.python_values import Pick, data_path
from modeler.data.request import Request
from modeler.data.suspects import about_keyed
from modeler.data.table import Table
from modeler.data.tables import open_table
from modeler.errors import ModelError
from modeler.syntax import tree
from modeler.syntax.members import tuple_widths

Shape = tuple[tree.Expr, ...]


class IndexedDeclarations(Declarations):
    """An axis may be a set or a range, whose members are its labels."""

    def __init__(
        self, context: Context, program: tree.Program, given: Mapping[str, object], folder: Path
    ) -> None:
        super().__init__(context, program, given, folder)
        self.sets, self._program = context.sets, program
        has_sets = any(isinstance(statement, tree.IndexSet) for statement in program.statements)
        self._widths = tuple_widths(program) if has_sets else {}
        self._headings: dict[str, tuple[str, ...]] = {}  # of the columns that each set was read from
        self._ranges: dict[tuple[int, int], Members] = {}

    def index_set(self, statement: tree.IndexSet) -> None:
        name, members = statement.name.name, None
        if (source := self._source(statement)) is not None:
            members = self._read_set(statement, *source)
        elif name in self.given:
            members = given_members(self.given[name], name, self._widths.get(name))
        elif statement.default:
            members = collection(statement.default, self.context.top, name)
        self.sets.declared[name], self.context.places[name] = members, statement.name.span

    def _source(self, statement: tree.Param | tree.IndexSet) -> tuple[Path, tuple[str, ...]] | None:
        """The file that serves a name, and what is picked from it."""
        name = statement.name.name
        if name not in self.given:
            keys = tuple(key.value for key in statement.keys)
            return (self.folder / statement.file.value, keys) if statement.file else None
        value = self.given[name]
        if isinstance(value, str) and isinstance(statement, tree.IndexSet) and not Path(value).suffix:
            return None
        path = data_path(value, name)
        return (path, (value.key,) if isinstance(value, Pick) else ()) if path else None

    def _table(
        self, statement: tree.Param | tree.IndexSet, path: Path, keys: Sequence[str]
    ) -> tuple[Table, tuple[str, ...]]:
        """The table that the keys pick, and those of them that name its columns."""
        name = statement.name.name
        options = read_options(() if name in self.given else statement.options)
        grid, headings, is_range = self.sources.files.located(path, options, keys, name)
        if is_range and isinstance(statement, tree.IndexSet):
            top = int(Axis(name, None, True).is_headed(grid.cell(0, 0)))
            height, width = grid.values.shape
            self._widths.setdefault(name, width)
            return Table(TableLayout(grid, grid.cells(0) if top else None, range(top, height), width)), ()
        table = open_table(grid, options, headings or [name])
        if is_range and not table.headings:
            raise ModelError(f"{grid.source} has no header", fix="include it in the range")
        return table, headings

    def _note_origin(self, name: str, path: Path, table: Table, columns: Sequence[int]) -> None:
        headings = tuple(table.headings[j] for j in columns) if table.headings else ()
        request = self.sources.requests[name] = Request(
            name, place=table.source, columns=headings, by_name=True
        )
        request.rows = f"{len(table.line_numbers):,} rows"
        texts = (text for j in columns if table.is_text(j) for text in table.texts(j))
        notes = self.sources.files.encoding_notes(path, texts)
        self.context.notes += [note for note in notes if note not in self.context.notes]

    def _read_set(self, statement: tree.IndexSet, path: Path, keys: tuple[str, ...]) -> Members:
        name = statement.name.name
        table, keys = self._table(statement, path, keys)
        columns = []
        for key in keys:
            if (column := table.find(key)) is None:
                raise table.no_such_column(key)
            columns.append(column)
        width = self._widths.get(name, 1)
        headed = [j for j, heading in enumerate(table.headings) if Axis(name, None, True).is_headed(heading)]
        columns = columns or (headed if len(headed) == width else [*range(min(width, table.width))])
        if not keys and not headed and table.headings:
            first = quoted(table.headings[0])
            self.context.notes.append(
                f"`{name}` holds what stands under the heading {first} in {table.source}."
            )
        self._headings[name] = tuple(table.headings[j] for j in columns) if table.headings else ()
        self._note_origin(name, path, table, columns)
        return read_members(table, columns, name)

    def _is_set(self, size: tree.Expr) -> bool:
        return isinstance(size, tree.Name) and size.name in self.sets.declared

    def waits_for_data(self, shape: Shape) -> bool:
        return any(self.sets.declared.get(getattr(size, "name", ""), ()) is None for size in shape)

    def _members(self, size: tree.Expr) -> Members | None:
        """Those of an axis that is a set, or a range that does not start at 1."""
        if isinstance(size, tree.Name):
            return self.sets.declared.get(size.name)
        if not isinstance(size, tree.Range) or self._unread(size):
            return None
        first, last = (int(end[0]) for end in ends(size, self.context.top))
        if first != 1 and (first, last) not in self._ranges:
            labels = self.sets.labels(whole_range(size, self.context.top).numbers)
            self._ranges[first, last] = Members.of(f"{first}..{last}", [labels])
        return self._ranges.get((first, last))

    def _length(self, size: tree.Expr) -> tree.Expr:
        """An axis as a plain size."""
        if isinstance(size, tree.Range):
            if isinstance(size.first, tree.Number) and size.first.value == 1:
                return replace(size.last, span=size.span)
            if self._unread(size):
                return tree.Sum(size.span, (1, -1, 1), (size.last, size.first, tree.Number(size.span, 1.0)))
            [first], [last] = ends(size, self.context.top)
            return tree.Number(size.span, float(max(last - first + 1, 0)))
        if isinstance(size, tree.Name) and self._is_set(size):
            return tree.Number(size.span, float(len(self.sets.members(size))))
        return size

    def size(self, expr: tree.Expr) -> int:
        return super().size(self._length(expr))

    def declare(self, name: tree.Name, value: Value, shape: Shape | None = None) -> None:
        if shape and any(self._is_set(size) or isinstance(size, tree.Range) for size in shape):
            own = zip(map(self._members, shape), value.layout.axis_labels, strict=True)
            labels = tuple(known if members is None else members for members, known in own)
            value, shape = _labelled(value, labels), tuple(map(self._length, shape))
        super().declare(name, value, shape)

    def param(self, param: tree.Param) -> None:
        shape, name = param.shape or (), param.name.name
        if len(shape) <= 2 and not any(self._is_set(size) or isinstance(size, tree.Range) for size in shape):
            super().param(param)
            return
        lengths = tuple(size if self.waits_for_data((size,)) else self._length(size) for size in shape)
        sizes = tuple(None if self._unread(size) else self.size(size) for size in lengths)
        axes = [self._axis(size) for size in shape]
        value = self._keyed(param, axes) or self._unkeyed(replace(param, shape=lengths), axes, sizes)
        try:
            value = self._in_order(name, shape, value)
        except ModelError:
            # Read by its keys, the table may fit after all; or else the row at fault is found.
            if not (keyed := self._keyed(param, axes, insist=True)):
                raise
            value = self._in_order(name, shape, keyed)
        lengths = tuple(map(self._length, shape))
        self._read_sizes(param, lengths, value)
        value = self._in_order(name, shape, value)  # now that the ends of its ranges are known
        own = zip(map(self._members, shape), value.layout.axis_labels, strict=True)
        plain = _labelled(value, tuple(labels if members is None else None for members, labels in own))
        self._settle(replace(param, shape=lengths), plain)
        self.declare(param.name, self.context.values[name], shape)

    def _axis(self, size: tree.Expr) -> Axis:
        members, name = self._members(size), getattr(size, "name", size.span.excerpt)
        if members is None and not self._is_set(size):
            return Axis(name, self.dimensions.labels(name), counts=isinstance(size, tree.Range))
        width = members.width if members else self._widths.get(name, 1)
        return Axis(name, members, True, width, self._headings.get(name, ()))

    def _keyed(self, param: tree.Param, axes: list[Axis], insist: bool = False) -> Value | None:
        """The data, if it is a table with columns of keys."""
        name, wanted, source = param.name.name, param.name.name, self._source(param)
        table: Columns | None = None
        if source and len(source[1]) <= 1 and not read_options(param.options).keeps_gaps:
            with suppress(ModelError):  # the reader of plain tables has a better account of it
                table, headings = self._table(param, *source)
                wanted = headings[0] if headings else name
        elif not source and name in self.given:
            table = given_columns(self.given[name], name, sum(axis.width for axis in axes))
        if table is None or not table.line_numbers:
            return None
        if len(axes) == 1 and axes[0].labels is None and axes[0].is_set and axes[0].name not in self._widths:
            keys = table.headings.count("key")
            axes[0] = replace(axes[0], width=keys if keys > 1 else leading_keys(table))
        beside = self.sources.beside(param) if param.file and name not in self.given else ()
        keyed = KeyedTable(table, axes, wanted, must_be_named=wanted != name or bool(beside))
        if keyed.is_long() or (insist and keyed.count == 1 < table.width and keyed.has_keys()):
            data = keyed.read_long()
        elif (keyed.count > 2 or insist) and keyed.is_wide():
            data = keyed.read_wide()
        else:
            return None
        if source and isinstance(table, Table):
            self._note_origin(name, source[0], table, keyed.used)
            keyed.notes += about_keyed(name, table.source, data)
        self.context.notes += [note for note in keyed.notes if note not in self.context.notes]
        return Value(data.values, Layout(data.values.shape, labels=data.labels))

    def _unkeyed(self, param: tree.Param, axes: Sequence[Axis], sizes: tuple[int | None, ...]) -> Value:
        name, given = param.name.name, self.given.get(param.name.name)
        if param.default and name not in self.given and not self.context.top.lower(param.default).shape:
            for size in param.shape or ():
                if isinstance(size, tree.Name) and self._is_set(size):
                    self.sets.members(size)
        self.sources.axes[name] = axes
        value = self._supplied(param, sizes)
        if len(value.shape) != len(axes):
            known = getattr(given, "shape", sizes) if not isinstance(given, list) else np.shape(given)
            data = refitted(as_labelled(value), [axis.width for axis in axes], known)
            if data.values.ndim != len(axes):
                fix = "give a nested list or an array with that many, or a table with a key column for each"
                raise ModelError(
                    f"the data for `{name}` is {value.layout}, but it has {len(axes)} axes", fix=fix
                )
            value = Value(data.values, Layout(data.values.shape, labels=data.labels))
        if hasattr(given, "iloc") and getattr(given, "ndim", 0) == len(axes):
            value = _labelled(value, tuple(map(_counted, value.layout.axis_labels, axes)))
        if len(axes) == 2 and self._is_transposed(name, value, axes):
            data = as_labelled(value)
            flipped = data.values.T.tocsr() if value.is_sparse else np.ascontiguousarray(data.values.T)
            value = Value(flipped, Layout(value.shape[::-1], labels=data.labels[::-1]))
        return value

    def _is_transposed(self, name: str, value: Value, axes: Sequence[Axis]) -> bool:
        """Labels tell which side of a matrix is which set. A dict of dicts has no other way to tell."""
        rows, columns = (set(map(member_label, labels or ())) for labels in value.layout.axis_labels)
        first, second = (set(axis.labels or self._keys_given_for(axis.name)) or None for axis in axes)
        straight, crossed = rows == first or columns == second, rows == second or columns == first
        is_dict = isinstance(self.given.get(name), Mapping) and bool(columns)
        if not is_dict or straight != crossed or (first and second and not straight):
            return crossed and not straight
        if rows == columns:
            square = Dimensions().align(as_labelled(value), ("both", "both"), name).values
            if np.array_equal(square, square.T):
                return False
        one, other = (axis.name for axis in axes)
        raise ModelError(
            f"the outer keys of the data for `{name}` could be its rows or its columns",
            fix=f"key it by pairs, as in `{{(row, column): value}}`, or pass a DataFrame "
            f"with `{one}` as its index and `{other}` as its columns",
        )

    def _keys_given_for(self, name: str) -> Labels:
        """The keys of a vector that is declared over a set further down."""
        for param in (each for each in self._program.statements if isinstance(each, tree.Param)):
            given: Any = self.given.get(param.name.name)
            is_vector = hasattr(given, "keys") and getattr(given, "ndim", 1) == 1
            if is_vector and [getattr(size, "name", "") for size in param.shape or ()] == [name]:
                return tuple(map(member_label, given.keys()))
        return ()

    def _in_order(self, name: str, shape: Shape, value: Value) -> Value:
        """The data in the order of each set. A set with no members yet takes them from it."""
        labels, order = list(value.layout.axis_labels), Dimensions()
        names: list[str | None] = [None] * len(shape)
        for axis, size in enumerate(shape):
            if isinstance(size, tree.Name) and self.waits_for_data((size,)):
                twins = (
                    labels[k] for k, other in enumerate(shape) if getattr(other, "name", "") == size.name
                )
                self.sets.declared[size.name] = self._new_set(
                    size.name, next(filter(None, twins), None), value.shape[axis], name
                )
            own = labels[axis]
            members = self._members(size)
            if members is None and isinstance(size, tree.Range) and not self._unread(size):
                members = _numbered(own, size.span.excerpt, self.size(size))
            if members is not None and own is not members:
                names[axis], labels[axis] = members.name, own and tuple(map(member_label, own))
                order.align(Labelled(np.zeros(len(members)), (members,)), (members.name,), members.name)
        if not any(name and own for name, own in zip(names, labels, strict=True)):
            return value
        data = order.align(as_labelled(_labelled(value, tuple(labels))), tuple(names), name)
        own_sets = zip(map(self._members, shape), data.labels, data.values.shape, strict=True)
        labels = [
            members
            if members is not None and len(members) == n
            else (tuple(own) if own and isinstance(size, tree.Range) else own)
            for size, (members, own, n) in zip(shape, own_sets, strict=True)
        ]
        return Value(data.values, replace(value.layout, labels=tuple(labels)))

    def _new_set(self, name: str, labels: Labels | None, size: int, param: str) -> Members:
        """Data without labels numbers the members."""
        if isinstance(labels, Members):
            return Members.of(name, labels.parts)
        keys = [member_label(label) for label in labels or range(1, size + 1)]
        if len(set(keys)) < len(keys):
            [(twice, _)] = Counter(keys).most_common(1)
            cause = f"`{param}` gives `{name}` its members, but has the label {quoted(twice)} more than once"
            raise ModelError(cause, fix="keep one entry for each label")
        width = self._widths.get(name, 1)
        rows = [key.split(JOINT) if width > 1 else [key] for key in keys]
        if any(len(row) != width for row in rows):
            cause = (
                f"`{name}` is used as a set of tuples, but `{param}` has no keys of {width} parts to give it"
            )
            raise ModelError(cause, fix=f"pass the members of `{name}`, or key the data by them")
        return Members.of(name, list(zip(*rows, strict=True)) or [()] * width)


def _numbered(labels: Labels | None, name: str, size: int) -> Members | None:
    """The members of a range from 1, if the labels are numbers among which some are in it. Years are not."""
    if (
        labels
        and all(label.isdecimal() and len(label) < 16 for label in labels)
        and min(map(int, labels)) <= size
    ):
        return Members.of(name, [map(str, range(1, size + 1))])
    return None


def _counted(labels: Labels | None, axis: Axis) -> Labels | None:
    """pandas' index 0, 1, 2 is no labels, except to a set of just those numbers."""
    if labels or not axis.is_set or not axis.labels or "0" not in axis.labels:
        return labels
    count = tuple(map(str, range(len(axis.labels))))
    return count if count != axis.labels and axis.holds(count) else None


def _labelled(value: Value, labels: tuple[Labels | None, ...]) -> Value:
    return Value(value.content, replace(value.layout, labels=labels))
