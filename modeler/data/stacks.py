"""Several tables in one file or sheet, one below the other or side by side."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from modeler.data.arrays import quoted
from modeler.data.grid import Grid
from modeler.data.headers import TITLE_ROWS, holds_years
from modeler.data.numerals import is_text
from modeler.data.request import Request
from modeler.data.table import plain_name
from modeler.errors import ModelError

_MOST_LISTED = 8


def blank_rows(grid: Grid, rows: range) -> list[int]:
    """Those of the rows that a blank one parts from the one before, unless all are double-spaced."""
    found = sorted(row for row in grid.after_blank if row in rows[1:])
    return [] if len(found) == len(rows) - 1 > 1 else found


def tables_of(grid: Grid) -> list[range]:
    """The rows of each table, with its titles. One begins where words stand between rows of numbers."""
    if "tables" not in grid.memo:
        count, starts = len(grid.values), [] if grid.headed else _starts(grid)
        grid.memo["tables"] = [range(*ends) for ends in zip([0, *starts], [*starts, count], strict=True)]
    return grid.memo["tables"]


def _starts(grid: Grid) -> list[int]:
    count, blanks = len(grid.values), set(blank_rows(grid, range(len(grid.values))))
    is_data = grid.has_numbers.copy()
    # A title or a header may hold numbers too.
    for start in (0, *sorted(blanks)):
        for row in range(start, min(start + TITLE_ROWS, count)):
            if is_data[row] and not _is_words(grid, row):
                break
            is_data[row] = False
    data = np.flatnonzero(is_data)
    starts = _repeats(grid, is_data)
    for i in np.flatnonzero(np.diff(data) > 1):
        above, between = int(data[i]), range(data[i] + 1, data[i + 1])
        columns = np.flatnonzero(~np.isnan(grid.values[data[i + 1]])).tolist()
        heads = [row for row in between[-TITLE_ROWS:] if _heads(grid, row, columns)]
        apart = [row for row in between if row in blanks]
        if apart and any(is_text(grid.cell(row, 0)) or row in heads for row in range(apart[0], between.stop)):
            starts.append(apart[0])
        elif heads and (
            len(columns) > 1 or any(grid.cells(heads[0]) == grid.cells(r) for r in range(data[0]))
        ):
            starts.append(above + 1)
    return sorted(starts)


def _repeats(grid: Grid, is_data: np.ndarray) -> list[int]:
    """The rows that repeat a header of years, with no blank row to show it."""
    for header in np.flatnonzero(grid.has_numbers[:TITLE_ROWS] & ~is_data[:TITLE_ROWS])[-1:].tolist():
        column = np.argmax(~np.isnan(grid.values[header]))
        alike = np.flatnonzero((grid.values[:, column] == grid.values[header, column]) & is_data).tolist()
        return [row for row in alike[:1000] if is_data[row - 1] and grid.cells(row) == grid.cells(header)]
    return []


def _is_words(grid: Grid, row: int) -> bool:
    """Whether a row with numbers is a header of years, a sentence or a setting such as `Year:, 2024`."""
    cells, numbers = grid.cells(row), int(np.count_nonzero(~np.isnan(grid.values[row])))
    if row + 1 == len(grid.values):
        return False
    if holds_years(grid, row) and not holds_years(grid, row + 1):
        return True
    is_unlike = not np.array_equal(np.isnan(grid.values[row]), np.isnan(grid.values[row + 1]))
    return is_unlike and (cells[0].endswith((":", "=")) or sum(map(is_text, cells[:40])) > 2 * numbers)


def _heads(grid: Grid, row: int, columns: list[int]) -> bool:
    cells = grid.cells(row)
    return all(j < len(cells) and is_text(cells[j]) for j in columns[1:] or columns)


def repeats_header(grid: Grid, parts: list[range]) -> bool:
    """Whether a later table has a header of years, which would pass for data."""
    return any(holds_years(grid, row) for rows in parts[1:] for row in rows[:TITLE_ROWS])


def mentions(grid: Grid, rows: range, name: str) -> bool:
    """Whether a table has the name for its title, a heading or a label."""
    cells = [cell for row in rows[:TITLE_ROWS] for cell in grid.cells(row) if cell]
    return name in cells or (len(name) > 1 and plain_name(name) in (plain_name(c.rstrip(":")) for c in cells))


def picked(grid: Grid, number: int) -> Grid:
    """One table. Where no words part them, blank rows do."""
    parts = tables_of(grid)
    if len(parts) == 1 and grid.has_numbers.any():
        data = np.flatnonzero(grid.has_numbers)
        starts = [
            row for row in blank_rows(grid, range(data[0], data[-1] + 1)) if not _is_words(grid, row - 1)
        ]
        starts = [row for row in starts if grid.has_numbers[row] and grid.has_numbers[row - 1]]
        parts = [range(*ends) for ends in zip([0, *starts], [*starts, len(grid.values)], strict=True)]
    if number > len(parts):
        cause = f"{grid.source} has no table {number}: it holds {len(parts)}"
        raise ModelError(
            cause,
            fix=f"use `table = {len(parts)}`{' or less' * (len(parts) > 1)}",
            note=_contents(grid, parts),
        )
    if ("table", number) not in grid.memo:
        grid.memo["table", number] = part = grid.part(parts[number - 1])
        part.source = f"{grid.source}, table {number}"
    return grid.memo["table", number]


def side_with(grid: Grid, names: Sequence[str], is_setting: bool = False) -> Grid:
    """Of tables side by side, the one with these headings; or the whole grid, if it is one table."""
    sides = _sides(grid)
    holders = [side for side in sides if names and all(_has(side, name, is_setting) for name in names)]
    return holders[0] if len(holders) == 1 else grid


def side_for(grid: Grid, request: Request) -> Grid:
    """The table that a param reads. Text after a spacer may be mere remarks on the rows to its left.

    It is taken for that if both sides fill the same rows, unless it repeats their heading or their labels,
    or the model gives its rows a size or a set of their own.
    """
    names = [*(request.keys or [request.name]), *filter(None, [request.options.labels])]
    side = side_with(grid, names, not request.axes)
    if side is grid or side is (first := _sides(grid)[0]) or request.options.labels:
        return side
    has_own_rows = request.axes and (request.siblings or any(axis.is_set for axis in request.over))
    if (has_own_rows and not request.shares_rows) or not _has(side, names[0], is_setting=False):
        return side
    (heading, own), (first_heading, left) = _labels(side), _labels(first)
    if own.keys() != left.keys() or plain_name(heading) == plain_name(first_heading) or own == left:
        return side
    if request.over and request.over[0].is_set and set(request.over[0].labels or ()) == set(own.values()):
        return side
    reads_own = set(own.values()) == set(left.values())
    used, other = (heading, first_heading) if reads_own else (first_heading, heading)
    if other:
        column = f"the column {quoted(used)}" if used else "a column without a heading"
        request.notes.append(
            f"`{request.name}` takes its labels from {column} of {grid.source}; "
            f'for those of {quoted(other)}, write `with labels = "{other}"` after the file name.'
        )
    return side if reads_own else grid


def _labels(side: Grid) -> tuple[str, dict[int, str]]:
    """The heading of the first column, and its cell in each line that has numbers."""
    rows = np.flatnonzero(side.has_numbers).tolist()
    heading = side.cell(rows[0] - 1, 0) if rows and rows[0] else ""
    return heading, {side.line_numbers[row]: side.cell(row, 0) for row in rows}


def _has(side: Grid, name: str, is_setting: bool) -> bool:
    return mentions(side, range(len(side.values) if is_setting else int(side.has_numbers.argmax())), name)


def _sides(grid: Grid) -> list[Grid]:
    """Another table begins after an empty column, with labels and numbers of its own."""
    if "sides" not in grid.memo:
        count, width = grid.values.shape
        top, starts = range(min(count, TITLE_ROWS)), [0]
        wordy = np.isnan(grid.values[:TITLE_ROWS]).all(axis=0)
        for j in (np.flatnonzero(wordy[:-2] & wordy[1:-1]) + 1).tolist() if not grid.headed else ():
            labels = [cell for cell in grid.column(j, top) if cell]
            is_labelled = labels and len(set(labels)) == len(labels) and not any(grid.column(j - 1, top))
            numbers = ~wordy[starts[-1] : j].all() and ~wordy[j:].all()
            if is_labelled and numbers:
                starts.append(j)
        columns = map(range, starts, [*starts[1:], width])
        grid.memo["sides"] = [_trimmed(grid, each) for each in columns] if starts[1:] else []
    return grid.memo["sides"]


def _trimmed(grid: Grid, columns: range) -> Grid:
    """Some columns, without the rows that only a longer table beside them fills."""
    rows = range(len(grid.values))
    first, last = (
        next(row for row in order if any(grid.cells(row)[columns.start : columns.stop]))
        for order in (rows, reversed(rows))
    )
    return grid.part(range(first, last + 1), columns)


def refusal(grid: Grid, parts: list[range]) -> ModelError:
    cause = f"a second table starts here; there are {len(parts)} tables"
    error = grid.error(
        parts[1].start, 0, cause, "say which to read, by adding `with table = 1` after the file name"
    )
    error.note = _contents(grid, parts)
    return error


def _contents(grid: Grid, parts: list[range]) -> str:
    entries = []
    for number, rows in enumerate(parts[:_MOST_LISTED], 1):
        title = " ".join(filter(None, grid.cells(rows.start)[:12])) if rows else ""
        entries.append(f"{number}: row {grid.line_numbers[rows.start] if rows else 1}, {quoted(title)}")
    return "; ".join(entries + ["..."] * (len(parts) > _MOST_LISTED))
