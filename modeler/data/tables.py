"""From a grid of cells to the labelled numbers that a `param` asks for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from modeler.data import stacks, suspects
from modeler.data.arrays import fit_shape, listed, quoted
from modeler.data.grid import Grid
from modeler.data.labelled import Labelled, Labels
from modeler.data.layout import find_layout, text_layout
from modeler.data.numerals import is_missing
from modeler.data.request import Options, Request, spans
from modeler.data.table import SPELLINGS, Table, plain_name, real_labels, repeated
from modeler.errors import ModelError


def open_table(grid: Grid, options: Options, headings: Sequence[str] = ()) -> Table:
    """The table as named columns, whatever they hold. The `headings` choose among tables side by side."""
    grid = _narrowed(grid, options)
    grid = stacks.side_with(grid, headings[:1])
    if options.table is None and len(parts := stacks.tables_of(grid)) > 1:
        raise stacks.refusal(grid, parts)
    is_numeric = 2 * np.count_nonzero(grid.has_numbers) >= len(grid.values) > 0
    return Table(find_layout(grid, "", None) if is_numeric or grid.headed else text_layout(grid))


def read_table(grid: Grid, request: Request) -> Labelled:
    grid = _narrowed(grid, request.options)
    if request.keys or request.axes != 2:
        grid = stacks.side_for(grid, request)
    parts = [] if request.options.table else stacks.tables_of(grid)
    if len(parts) < 2:
        return _Selection(grid, request).read()
    # Sections of one table look like several, and a row or a column may be read across them.
    trial = replace(request, notes=[])
    try:
        data = _Selection(grid, trial).read()
        if not stacks.repeats_header(grid, parts):
            vars(request).update(vars(trial), notes=request.notes)
            request.notes += trial.notes
            return data
    except ModelError:
        pass
    holders = [i for i, rows in enumerate(parts, 1) if stacks.mentions(grid, rows, request.wanted)]
    if len(holders) != 1:
        raise stacks.refusal(grid, parts)
    return _Selection(stacks.picked(grid, holders[0]), request).read()


def _narrowed(grid: Grid, options: Options) -> Grid:
    grid = grid.with_gaps(options.missing) if options.missing else grid
    return stacks.picked(grid, options.table) if options.table else grid


class _Selection:
    """The rows and columns of a table that one param takes."""

    def __init__(self, grid: Grid, request: Request) -> None:
        self.request, self.shape = request, request.shape
        by_heading = request.keys or request.options.labels
        self.table = Table(
            find_layout(
                grid, request.wanted, None if by_heading else request.shape, request.keys, self._is_header
            )
        )
        self.rows: list[int] | None = None  # of the body, unless all are taken
        self.columns = self._named_columns()
        self.label_column: int | None
        if request.options.labels is not None:
            self.label_column, self.labels = self.table.chosen_labels(request.options.labels)
        else:
            self.label_column = self.table.label_column(self.shape, self.columns)
            self.labels = self.table.row_labels(self.label_column)
        if self._is_whole_row():
            self.columns = []
        if not self.columns:
            self._take_unnamed()
        request.by_name = request.by_name or self.rows is not None
        self._leave_margins()

    def _is_header(self, cells: list[str]) -> bool:
        """`plant,1,2,3` above a matrix over plants and weeks. Among members, `a,1,2,3` is data."""
        if len(self.request.over) != 2:
            return False
        (down, across), (corner, *names) = self.request.over, cells
        count = [*map(str, range(1, len(names) + 1))]
        if not (across.holds(names) or (across.counts and set(names) == set(count))):
            return False
        if down.labels is not None:
            return not down.holds([corner])
        is_whole = across.is_set and len(set(names)) == len(across.labels or ()) > 1
        return down.is_headed(corner) or (is_whole and set(names) != set(count))

    def _leave_margins(self) -> None:
        """In a tableau, a row and a column that params take by name meet in an empty cell."""
        table, request, labels = self.table, self.request, self.labels
        if not (labels and table.headings and request.siblings):
            return
        wanted = set(map(plain_name, (request.wanted, *request.siblings)))
        columns = [
            j
            for j, heading in enumerate(table.headings)
            if plain_name(heading) in wanted and not table.is_text(j)
        ]
        empty = np.isnan(table.grid.values[table.body.start : table.body.stop, columns])
        corners = [
            (i, columns[k])
            for i, k in np.argwhere(empty)[:100].tolist()
            if plain_name(labels[i]) in wanted and not table.grid.cell(table.body[i], columns[k])
        ]
        if corners:
            rows, margins = map(set, zip(*corners, strict=True))
            self.columns = [j for j in self.columns if j not in margins] or self.columns
            self.rows = self.rows or [i for i in range(len(table.body)) if i not in rows]

    def _named_columns(self) -> list[int]:
        table, request = self.table, self.request
        if len(request.keys) > 1:
            found = [table.find(key) for key in request.keys]
            if None in found and any(column is not None for column in found):
                raise table.no_such_column(request.keys[found.index(None)])
            columns = [column for column in found if column is not None]
        else:
            columns = table.named(request.wanted, SPELLINGS[:2]) if request.keys or request.axes != 2 else []
            if request.axes == 2 and not columns and len(table.levels) > 1:
                columns = group if len(group := table.named(request.name, SPELLINGS[:2])) > 1 else []
        request.by_name = request.by_name or bool(columns)
        return columns

    def _is_whole_row(self) -> bool:
        """A vector `x` from `x,y,z` above one row is that row, unless something says otherwise."""
        request, table = self.request, self.table
        if (
            request.keys
            or not self.columns
            or len(table.body) != 1
            or request.axes != 1
            or self.shape == (1,)
        ):
            return False
        if table.is_text(self.columns[0]) or table.width - len(table.text_columns) == 1:
            return False
        if self.shape == (None,):
            if request.beside or self.label_column is not None:
                return False
            heading = table.headings[self.columns[0]]
            request.notes.append(
                f"`{request.name}` is the whole row of {table.source}, not only {quoted(heading)}; "
                f'for that, write `["{heading}"]` after the file name.'
            )
        request.by_name = False
        return True

    def _take_unnamed(self) -> None:
        """No heading has the name as it is spelt: a row has it, or a heading nearly, or all is taken."""
        table, request = self.table, self.request
        self.columns = self._value_columns()
        if request.keys:
            rows = [self._row(key) for key in request.keys]
            if None not in rows:
                self.rows = [row for row in rows if row is not None]
                self.columns = [j for j in self.columns if not table.is_text(j)] or self.columns
            elif len(rows) == 1 and (near := table.named(request.wanted)):
                self.columns, request.by_name = near, True
            elif self._setting_above() is None:
                raise table.no_such_column(request.keys[rows.index(None)])
        elif request.axes != 2 and (row := self._row(request.name)) is not None and self._takes_row():
            self.rows = [row]
            self.columns = [j for j in self.columns if not table.is_text(j)] or self.columns
        elif request.axes == 2:
            members = request.over[-1].labels if request.over else None
            others = [*request.beside, *(request.siblings if members else ())]
            served = [
                j for name in others for j in table.named(name) if table.names[j] not in (members or ())
            ]
            self.columns = [j for j in self.columns if j not in served] or self.columns
        elif request.axes in (0, 1) and (len(table.body) > 1 or not request.axes):
            near = table.named(request.name)
            if near and (near[0] != self.label_column or len(self.columns) > 1):
                self.columns, request.by_name = near, True

    def _takes_row(self) -> bool:
        request, labels = self.request, self.labels or ()
        if self.shape is not None:
            if self.shape == () or len(self.columns) > 1:
                return True
        elif len(self.columns) == 1:
            # Among `a`, `b` and `c`, a name is more likely a label by chance than a setting.
            first = ord(labels[0][0]) if labels else 0
            is_lettered = all(label == chr(first + i) for i, label in enumerate(labels[:26]))
            if request.beside or (not is_lettered and (request.name in labels or len(request.name) > 2)):
                return True
        if len(self.table.body) > 1 and (self.shape is None or len(request.name) > 1):
            request.notes.append(
                f"`{request.name}` holds every row of {self.table.source}, not only the row of that name; "
                f'for that, write `["{request.name}"]` after the file name.'
            )
        return False

    def _row(self, wanted: str) -> int | None:
        """By its label; a key may also be in another column of text, as a country's code is."""
        table = self.table
        others = [j for j in table.text_columns if j != self.label_column] if self.request.keys else []
        for column in [None, *others]:
            names = (self.labels or ()) if column is None else table.texts(column)
            if (
                column is None
                and self.request.keys
                and "\\" in "".join(table.headings[:1])
                and wanted not in names
            ):
                names = tuple(name.rpartition(",")[2] for name in names)  # Eurostat's `A,PC,DE`
            for spelling in SPELLINGS[:2]:
                spelt = spelling(wanted)
                found = [i for i, name in enumerate(map(spelling, names)) if name == spelt]
                if len(found) > 1:
                    raise repeated(table.source, wanted, [names[i] for i in found])
                if found:
                    return found[0]
        return None

    def _value_columns(self) -> list[int]:
        table, labels = self.table, self.label_column
        has_index = labels == 1 < table.width - 1 and self.request.options.labels is None  # pandas' own
        columns = [j for j in range(has_index, table.width) if j != labels]
        numeric = [j for j in columns if not table.is_text(j)]
        if any(table.headings):  # what has no heading and no number is a spacer, or holds flags
            own = table.levels[-1]
            numeric = [j for j in numeric if own[j] or not self._is_empty(j)]
            columns = [j for j in columns if own[j] or not self._is_empty(j)] or columns
        if len(numeric) == 1 and self.request.axes != 2:  # the other columns describe the rows
            return numeric
        if (
            numeric
            and table.layout.header
            and not any(suspects.has_units(table, j) for j in columns if j < numeric[0])
        ):
            return [j for j in columns if j >= numeric[0]]
        return columns

    def _is_empty(self, column: int) -> bool:
        body = self.table.body
        return bool(np.isnan(self.table.grid.values[body.start : body.stop, column : column + 1]).all())

    def read(self) -> Labelled:
        table, request, columns, shape = self.table, self.request, self.columns, self.shape
        if (above := self._setting_above()) is not None:
            self._note_part("row", shape is None or len(table.body) == len(columns) == 1)
            request.place, request.rows = table.source, f"row {table.grid.line_numbers[above]}"
            request.by_name = True
            return Labelled(table.grid.numbers(range(above, above + 1), [1]).reshape(()), ())
        if self.rows is not None:
            self._note_part("row", shape is None and len(table.body) > 1)
        elif request.by_name and (len(table.levels) > 1 or len(table.body) == 1):
            is_upper = request.name.casefold() not in map(str.casefold, table.levels[-1])
            is_row = len(table.body) == 1 and shape == (None,)
            whole_fits = is_row or (is_upper and (shape is None or shape[1:] == (None,)))
            is_part = len(columns) < len(self._value_columns())
            self._note_part("column" + "s" * (len(columns) > 1), whole_fits and is_part)
        self._check_columns()
        parts = [table.body] if self.rows is None else [table.body[row : row + 1] for row in self.rows]
        blocks = [table.grid.numbers(rows, columns, request.options.keeps_gaps) for rows in parts]
        values = np.concatenate(blocks) if len(blocks) > 1 else blocks[0]
        self._check_gaps(values)
        labels = self.labels
        if self.rows is not None:
            labels = tuple(labels[row] for row in self.rows) if labels and len(self.rows) > 1 else None
        else:
            suspects.check_total(table, values, labels)
        column_labels: Labels | None = (
            real_labels(table.column_labels(columns)) if table.layout.header else None
        )
        self._record(parts)
        if self.rows is None and table.headings:
            self._record_ids()
        request.notes += suspects.about_table(table, request, columns, self.label_column, self.rows is None)
        request.notes += suspects.about_values(table, request, columns, values, labels)
        if shape is None:
            shape = () if values.size == 1 else (None,) if min(values.shape) == 1 else None
        if values.size == 1 and shape and len(shape) == 1:
            column_labels = None
        return fit_shape(Labelled(values, (labels, column_labels)), shape, table.source)

    def _note_part(self, part: str, whole_fits: bool) -> None:
        """The param's name alone picked a part of a table that would fit its declaration whole."""
        request = self.request
        if whole_fits and not (request.keys or request.beside or request.options != Options()):
            request.notes.append(
                f"`{request.name}` takes only the {part} of that name, not all of {self.table.source}. "
                f'If that is meant, say so by writing `["{request.name}"]` after the file name.'
            )

    def _setting_above(self) -> int | None:
        """A row such as `Budget:, 100` above the table would otherwise be skipped as a title."""
        request, grid = self.request, self.table.grid
        if request.by_name or request.axes not in (None, 0) or len(request.wanted) == 1 or request.keys[1:]:
            return None
        for row in range(self.table.layout.header_row or 0):
            numbers = np.flatnonzero(~np.isnan(grid.values[row])).tolist()
            if numbers == [1] and plain_name(grid.cell(row, 0).rstrip(":=")) == plain_name(request.wanted):
                return row
        return None

    def _check_columns(self) -> None:
        table, request, columns = self.table, self.request, self.columns
        is_matrix = len(columns) > 1 and len(self.rows or table.body) > 1
        if request.axes in (0, 1) and is_matrix and any(table.headings) and len(request.keys) < 2:
            if request.by_name:
                raise table.several(request.wanted, columns)
            numeric = [j for j in columns if not table.is_text(j)] or columns
            error: ModelError = table.no_such_column(request.name)
            alike = (j for j in numeric if plain_name(request.name) in plain_name(table.names[j]))
            example = table.names[next(alike, numeric[-1]) if len(request.name) > 2 else numeric[-1]]
            raise ModelError(
                f"{table.source} has {len(numeric)} columns of numbers, and none is named `{request.name}`",
                fix=error.fix
                if error.fix.endswith("?")
                else f'pick one by writing `["{example}"]` after the file name',
                note=error.note,
            )
        for column in (j for j in columns if table.is_text(j) and table.headings and self.rows is None):
            texts = table.grid.column(column, table.body[:1000])
            numbers = table.grid.values[table.body.start :, column]
            row = next(
                (i for i, text in enumerate(texts) if np.isnan(numbers[i]) and not is_missing(text)), 0
            )
            error = table.grid.bad_cell(table.body[row], column)
            error.cause += f", in the column {quoted(table.names[column])}"
            if not request.by_name and len(others := [j for j in columns if not table.is_text(j)]) > 1:
                picks = ", ".join(f'"{table.names[j]}"' for j in others[:3]) + ", ..." * (len(others) > 3)
                error.fix = f"name the columns of numbers, by writing `[{picks}]` after the file name"
            elif not suspects.has_units(table, column) and len(table.body) > 2 or column == self.label_column:
                error.fix = "name a column of numbers; text and dates can only label the rows"
            raise error

    def _check_gaps(self, values: np.ndarray) -> None:
        table, grid, body, shape = self.table, self.table.grid, self.table.body, self.shape
        if self.request.options.keeps_gaps and min(values.shape) > 1 and table.names:
            empty = [table.names[self.columns[j]] for j in np.flatnonzero(np.isnan(values).all(axis=0))]
            if empty:
                cause = f"{table.source} has no values under {listed(empty)}, so no row would be left"
                raise ModelError(
                    cause, fix='name the columns to read, as in `["a", "b"]` after the file name'
                )
        header = table.layout.header_row
        if table.width == 1 and header is not None and not self.request.by_name and shape == (len(body) + 1,):
            cause = (
                f"{quoted(table.headings[0])} is not a number, and without it there are {len(body)} entries"
            )
            raise grid.error(header, 0, cause, f"give `{self.request.name}` {shape[0]} numbers")
        # In a single column, a blank line is how a spreadsheet saves an empty cell.
        gaps = stacks.blank_rows(grid, body)
        if table.width == 1 and gaps and not (shape and shape[0] == len(body)):
            raise ModelError(
                f"{grid.source}, row {grid.line_numbers[gaps[0]] - 1}, column {grid.first_column + 1}: "
                "the row is empty, which in a single column may be a missing value",
                fix="fill in the value, or delete the row",
            )

    def _record_ids(self) -> None:
        """Without labels, the first column; with labels that may repeat, the next column of text."""
        table = self.table
        others = [j for j in table.text_columns if j != self.label_column] if self.labels else [0]
        if others and others[0] not in self.columns and table.headings[others[0]]:
            self.request.ids = table.headings[others[0]], partial(table.texts, others[0])

    def _record(self, parts: Sequence[range]) -> None:
        table, request, lines = self.table, self.request, self.table.grid.line_numbers
        request.place = table.source
        request.columns = tuple(table.names[j] if table.names else f"{j + 1}" for j in self.columns)
        request.rows = spans([(lines[rows[0]], lines[rows[-1]]) for rows in parts if rows])
        if self.label_column is not None:
            heading = table.headings[self.label_column] if table.headings else ""
            request.rows += f", labelled by column {quoted(heading) if heading else self.label_column + 1}"
        top = (
            table.body.start
            if table.layout.header_row is None
            else table.layout.header_row - len(table.layout.upper)
        )
        request.skipped = tuple(sorted([*lines[:top], *lines[table.body.stop :], *table.grid.comments]))
