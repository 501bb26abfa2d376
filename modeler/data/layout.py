"""Where in a grid the table stands, among titles, margins and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from modeler.data import headers
from modeler.data.grid import Grid
from modeler.data.headers import TITLE_ROWS, counts_from, lacks_corner, names_columns
from modeler.data.labelled import Shape
from modeler.data.numerals import is_text
from modeler.errors import ModelError

_CREDIT = re.compile(r"(?:sources?|notes?|quelle|fuente|last updated?)\s*:\s*\S|copyright\b|©", re.IGNORECASE)
_FOOTER = re.compile(r"[_=*]{3,}|(?:foot)?notes|sources|legend", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    grid: Grid
    header: list[str] | None  # one cell for each column
    body: range
    width: int
    upper: tuple[list[str], ...] = ()  # the header's other rows, from the top
    header_row: int | None = None


def find_layout(
    grid: Grid,
    name: str,
    shape: Shape | None,
    keys: Sequence[str] = (),
    is_header: Callable[[list[str]], bool] = lambda _: False,
) -> Layout:
    """`is_header` tells whether the model knows a first row of numbers for the names of the columns."""
    if grid.headed:
        return Layout(grid, grid.cells(0), range(1, len(grid.values)), grid.values.shape[1], header_row=0)
    numeric_rows = np.flatnonzero(grid.has_numbers)
    if not len(numeric_rows):
        raise _no_numbers(grid)
    while len(numeric_rows) > 1 and is_prose(grid, int(numeric_rows[-1]), int(numeric_rows[-2])):
        numeric_rows = numeric_rows[:-1]
    end = _footer_start(grid, int(numeric_rows[-1]))
    grid = _without_margin(grid, end)
    sample = numeric_rows[:: max(1, len(numeric_rows) // 50)].tolist()
    width = Counter(map(grid.extent, reversed(sample))).most_common(1)[0][0]
    if (years := headers.year_header(grid, end, keys, shape)) is not None:
        lower, start = headers.lower_rows(grid, years, end)
        width = max(width, *map(grid.extent, [years, *lower]))
        if (
            width < grid.values.shape[1]
            and not grid.cell(years, width - 2)
            and np.isnan(grid.values[:, width]).all()
        ):
            width += 1  # each year has a column of flags on its right
        return _with_header(
            grid, [*headers.upper_rows(grid, years, width), years, *lower], range(start, end), width
        )
    *above, last = numeric_rows[:TITLE_ROWS].tolist()
    body = range(next((row for row in above if not _is_title(grid, row, width, end)), last), end)
    labelled = grid.holds_text(body[1:] or body, 0)
    header_row, start = headers.text_header(grid, body, width, labelled, name)
    if start < body.start:
        body = range(start, end)
    elif (
        header_row is None
        and len(body) > 1
        and (
            (labelled and is_header(grid.cells(body.start)[:width]))
            or headers.is_numeric_header(grid, body, width, labelled, shape)
        )
    ):
        header_row, body = body.start, body[1:]
    if header_row is None:
        return Layout(grid, None, body, max(map(grid.extent, body)) if len(body) < 3 else width)
    if not lacks_corner(grid, header_row, width):
        width = max(width, grid.extent(header_row))
        return _with_header(grid, [*headers.upper_rows(grid, header_row, width), header_row], body, width)
    header, first = grid.cells(header_row), np.sort(grid.values[body.start : body.stop, 0])
    is_index = labelled or counts_from(first, 0) or counts_from(first, 1) or headers.are_periods(first)
    if not grid.may_lack_corner or not is_index:
        cause = f"the header has {len(header)} cells, but the rows below it have {width}"
        fix = "give every column a heading, and quote the numbers if they have decimal commas"
        raise grid.error(header_row, len(header), cause, fix)
    return Layout(grid, ["", *header], body, width, header_row=header_row)


def text_layout(grid: Grid) -> Layout:
    """The layout of a table that may have no numbers at all, such as a list of names."""
    rows = range(len(grid.values))
    if not rows:
        raise ModelError(f"{grid.source} is empty", fix="check that it is the right file")
    width = Counter(map(grid.extent, reversed(rows[:: max(1, len(rows) // 50)]))).most_common(1)[0][0]
    header = next(row for row in rows if grid.extent(row) >= width)
    return _with_header(grid, [header], rows[header + 1 :], max(width, grid.extent(header)))


def _with_header(grid: Grid, rows: list[int], body: range, width: int) -> Layout:
    *upper, header = ((grid.cells(row) + [""] * width)[:width] for row in rows)
    return Layout(grid, header, body, width, tuple(upper), rows[-1])


def is_prose(grid: Grid, row: int, above: int) -> bool:
    """Whether a row with a number in it is a sentence below the table, as `Source: a survey, 2024` is."""
    cells = grid.cells(row)
    if _CREDIT.match(cells[0]) and (row in grid.after_blank or ":" in cells[0]):
        return True
    if not any(r in grid.after_blank for r in range(above + 1, row + 1)) or not is_text(cells[0]):
        return False
    return _is_sentence(grid, row, above)


def _is_sentence(grid: Grid, row: int, data: int) -> bool:
    """Whether a row has mostly words, and those where a row of data has numbers."""
    cells, numbers = grid.cells(row), int(np.count_nonzero(~np.isnan(grid.values[row])))
    columns = np.flatnonzero(~np.isnan(grid.values[data, : len(cells)]))[:20]
    misplaced = sum(is_text(cells[j]) for j in columns)
    return 2 * misplaced > len(columns) > 1 and sum(map(is_text, cells[:40])) > 2 * numbers


def _no_numbers(grid: Grid) -> ModelError:
    rows = len(grid.values)
    if rows > 1 or (rows and not is_text(grid.cell(0, 0))):
        return grid.bad_cell(min(1, rows - 1), max(grid.extent(min(1, rows - 1)) - 1, 0))
    return ModelError(f"{grid.source} holds no numbers", fix="check that it is the right file")


def _footer_start(grid: Grid, last: int) -> int:
    """Notes below the last numbers stand after a blank row, or read like `Source: ...`."""
    for row in range(last + 1, len(grid.values)):
        filled = [cell for cell in grid.cells(row) if cell]
        if not filled:
            continue
        is_sentence = is_text(filled[0]) and " " in filled[0]
        is_apart = row in grid.after_blank and all(map(is_text, filled))
        if (filled[0].endswith(":") and filled[0] != ":") or _CREDIT.match(filled[0]):
            return row
        if len(filled) == 1 and _FOOTER.fullmatch(filled[0]):
            return row
        if is_sentence and (
            (len(filled) == 1 and ": " in filled[0]) or (is_apart and _is_note(grid, row, last))
        ):
            return row
    return len(grid.values)


def _is_note(grid: Grid, row: int, last: int) -> bool:
    """A sentence may have commas, but a row of bad values is as long as the one above it."""
    return sum(map(bool, grid.cells(row))) == 1 or grid.extent(row) != grid.extent(last)


def _without_margin(grid: Grid, end: int) -> Grid:
    """Drop the empty columns to the left of a table; a title may stand in them."""
    margin = int(np.argmax(~np.isnan(grid.values).all(axis=0)))
    for row in range(end):
        filled = [j for j, cell in enumerate(grid.cells(row)) if cell]
        if filled and (grid.has_numbers[row] or len(filled) > 1):
            margin = min(margin, filled[0])
        if not margin:
            return grid
    return grid.part(range(len(grid.values)), range(margin, grid.values.shape[1]))


def _is_title(grid: Grid, row: int, width: int, end: int) -> bool:
    """Whether a row with a number in it, such as `Year, 2024`, stands above the table."""
    first, below = grid.cell(row, 0), range(row + 1, end)
    if any(r in grid.after_blank for r in below[:TITLE_ROWS]) and _is_sentence(grid, row, end - 1):
        return True
    if not is_text(first):
        return False
    start = next((r for r in below[:TITLE_ROWS] if grid.extent(r) >= max(width - 1, 1)), row)
    header_follows = any(names_columns(grid, r, width) for r in below[:5])
    set_apart = any(r in grid.after_blank for r in range(row + 1, start + 1))
    if grid.extent(row) == width:
        return header_follows and (first.endswith((":", "=")) or set_apart)
    labelled = grid.holds_text(below, 0)
    if labelled and grid.extent(row) < width:  # it may as well be a row that lacks values
        return header_follows or (set_apart and first.endswith((":", "=")))
    return header_follows or set_apart or not labelled
