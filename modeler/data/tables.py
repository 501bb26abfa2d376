"""From a grid of cells to the labelled numbers that a `param` asks for."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from modeler.data.arrays import fit_shape, listed, quoted
from modeler.data.grid import Grid
from modeler.data.headers import CORNER, are_years, counts_from, heads_labels
from modeler.data.labelled import Labelled, Labels, Shape
from modeler.data.layout import Layout, find_layout
from modeler.data.numerals import is_missing
from modeler.errors import ModelError, did_you_mean

# A spreadsheet would run text that starts like this, unless an apostrophe comes first.
FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
_TOTALS = ("total", "totals", "sum", "grand total", "summe", "gesamt", "totale")


class NoSuchColumn(ModelError):
    """The table is sound, but has no column of the name asked for."""


def read_table(grid: Grid, name: str, key: str | None, shape: Shape | None) -> Labelled:
    layout = find_layout(grid, key or name, shape if key is None else None)
    grid, body = layout.grid, layout.body
    _check_widths(layout)
    text_columns = [j for j in range(layout.width) if grid.holds_text(body, j)]
    headings = [_label(cell) for cell in layout.header or []]
    if not headings and len(grid.commented_header) == layout.width:
        headings = grid.commented_header
    one_axis = shape is None or len(shape) < 2
    picked = _position(grid, headings, key or name) if key is not None or one_axis else None
    label_column = _label_column(layout, text_columns, shape, picked)
    is_row_vector = len(body) == 1 and shape is not None and len(shape) == 1 and shape != (1,)
    if key is None and (picked == label_column or picked in text_columns or is_row_vector):
        picked = None
    row_labels = _row_labels(layout, label_column)
    if picked is not None:
        columns = range(picked, picked + 1)
    else:
        columns = _value_columns(layout, text_columns, label_column, shape)
        row = _position(grid, row_labels or (), key or name) if key is not None or one_axis else None
        is_long = len(columns) > 1 or shape == ()
        if row is not None and (key is not None or (shape is not None and is_long)):
            body, row_labels = body[row : row + 1], None
        elif key is not None:
            fix = did_you_mean(key, headings) or "put a header line with the columns' names above the numbers"
            note = f"its columns are {listed(filter(None, headings))}" if headings else ""
            raise NoSuchColumn(f"{grid.source} has no column {quoted(key)}", fix=fix, note=note)
    values = grid.numbers(body, columns)
    _check_gaps(layout, shape)
    _check_total(grid, body, values, row_labels)
    column_labels = _labels(headings[columns.start : columns.stop]) if layout.header else None
    if shape is not None and len(shape) < 2 and min(values.shape) > 1 and any(headings):
        raise ModelError(
            f"{grid.source} has {len(columns)} columns of numbers, and none is named {quoted(name)}",
            fix=f'pick one by writing `["{headings[columns[-1]]}"]` after the file name',
            note=f"its columns are {listed(headings[columns.start : columns.stop])}",
        )
    if shape is None:
        shape = () if values.size == 1 else (None,) if min(values.shape) == 1 else None
    if values.size == 1 and shape and len(shape) == 1:
        column_labels = None
    return fit_shape(Labelled(values, (row_labels, column_labels)), shape, grid.source)


def _position(grid: Grid, names: Sequence[str], wanted: str) -> int | None:
    found = [i for i, name in enumerate(names) if name == wanted]
    found = found or [i for i, name in enumerate(names) if name.casefold() == wanted.casefold()]
    if len(found) > 1:
        raise ModelError(f"{grid.source} has the name {quoted(wanted)} {len(found)} times", fix="rename one")
    return found[0] if found else None


def _check_widths(layout: Layout) -> None:
    grid, width = layout.grid, layout.width
    if grid.values.shape[1] <= width:
        return
    for row in layout.body:
        if (extent := grid.extent(row)) > width:
            cause = f"the row has {extent} cells, but the table has {width} columns"
            fix = "make the rows equally long, and put quotes around a cell that holds the delimiter"
            raise grid.error(row, extent - 1, cause, fix)


def _check_gaps(layout: Layout, shape: Shape | None) -> None:
    """In a single column, a blank line is how a spreadsheet saves an empty cell."""
    grid, body = layout.grid, layout.body
    gaps = sorted(row for row in grid.after_blank if row in body[1:])
    double_spaced = len(gaps) == len(body) - 1 > 1
    if layout.width == 1 and gaps and not double_spaced and not (shape and shape[0] == len(body)):
        raise ModelError(
            f"{grid.source}, row {grid.line_numbers[gaps[0]] - 1}, column {grid.first_column + 1}: "
            "the row is empty, which in a single column may be a missing value",
            fix="fill in the value, or delete the row",
        )


def _check_total(grid: Grid, body: range, values: np.ndarray, labels: Labels | None) -> None:
    if not labels or len(labels) < 3 or labels[-1].lower().rstrip(":") not in _TOTALS:
        return
    with np.errstate(all="ignore"):
        if np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-2, atol=0):
            cause = f"the row {quoted(labels[-1])} is the sum of those above it"
            raise grid.error(body[-1], 0, cause, "delete the row, or rename it if it is data")


def _label_column(
    layout: Layout, text_columns: list[int], shape: Shape | None, picked: int | None
) -> int | None:
    grid, body, header, width = layout.grid, layout.body, layout.header, layout.width
    if width == 1:
        return None
    if 0 in text_columns:
        return 0
    first = grid.values[body.start : body.stop, 0]
    unnamed = header is not None and header[0] in ("", "Unnamed: 0", CORNER)
    counts = counts_from(first, 0) or counts_from(first, 1)
    if 1 in text_columns and width > 2 and (unnamed or counts):
        return 1
    if unnamed:
        return 0
    for j in text_columns:
        if width == 2 or (header and heads_labels(header[j])):
            return j
    named = header is not None and heads_labels(header[0])
    if picked == 0 or not (named or counts or are_years(first)):
        return None
    whole = first[~np.isnan(first)]
    if not np.isfinite(whole).all() or np.any(whole % 1) or len(set(whole)) < len(whole):
        return None
    if picked is not None:
        return 0 if named else None
    if shape is not None and len(shape) < 2:
        is_headless_index = header is None and len(body) > 2 and are_years(first)
        return 0 if width == 2 and (named or is_headless_index) else None
    if shape is not None and shape[1] is not None:
        return (
            0 if shape[1] == width - 1 and (named or (len(body) > 2 and not counts_from(first, 1))) else None
        )
    if named and header and header[0].lower() in ("year", "jahr", "année", "index"):
        fix = "for labels, empty this heading; for data, rename it; or declare the number of columns"
        raise grid.error(body[0], 0, f"the column {quoted(header[0])} could hold labels or data", fix)
    return 0 if named else None


def _value_columns(layout: Layout, text_columns: list[int], labels: int | None, shape: Shape | None) -> range:
    first = labels + 1 if labels is not None and labels < 2 and labels < layout.width - 1 else 0
    columns = range(first, layout.width - (labels == layout.width - 1))
    numeric = [j for j in columns if j not in text_columns]
    if len(numeric) == 1 and (shape is None or len(shape) < 2):  # the other columns describe the rows
        return range(numeric[0], numeric[0] + 1)
    return columns


def _row_labels(layout: Layout, column: int | None) -> Labels | None:
    if column is None:
        return None
    cells = [layout.grid.cell(row, column) for row in layout.body]
    if "" in cells:
        row = layout.body[cells.index("")]
        raise layout.grid.error(row, column, "the row has no label", "give every row a label, or none")
    if all(map(is_missing, cells)):
        raise layout.grid.bad_cell(layout.body[0], column)
    return _labels([_label(cell) for cell in cells])


def _labels(cells: Sequence[str]) -> Labels | None:
    """The labels, unless they are pandas' stand-in for none."""
    return None if all(cell == str(i) for i, cell in enumerate(cells)) else tuple(cells)


def _label(cell: str) -> str:
    if cell.startswith("'") and FORMULA_START.match(cell, 1):
        return cell[1:]
    return cell[1:-1] if len(cell) > 2 and cell[0] == cell[-1] == "'" else cell
