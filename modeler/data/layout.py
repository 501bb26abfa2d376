"""Where in a grid the table stands, among titles, margins and footnotes."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from modeler.data.grid import Grid
from modeler.data.headers import counts_from, is_numeric_header, lacks_corner, names_columns, text_header
from modeler.data.labelled import Shape
from modeler.data.numerals import is_text
from modeler.errors import ModelError

TITLE_ROWS = 40  # how far down a header is looked for


@dataclass(frozen=True)
class Layout:
    grid: Grid
    header: list[str] | None  # one cell for each column
    body: range
    width: int


def find_layout(grid: Grid, name: str, shape: Shape | None) -> Layout:
    numeric_rows = np.flatnonzero(grid.has_numbers)
    if not len(numeric_rows):
        raise _no_numbers(grid)
    end = _footer_start(grid, int(numeric_rows[-1]) + 1)
    grid = _without_margin(grid, end)
    sample = numeric_rows[:: max(1, len(numeric_rows) // 50)].tolist()
    width = Counter(map(grid.extent, reversed(sample))).most_common(1)[0][0]
    *above, last = numeric_rows[:TITLE_ROWS].tolist()
    body = range(next((row for row in above if not _is_title(grid, row, width, end)), last), end)
    labelled = grid.holds_text(body[1:] or body, 0)
    header_row = text_header(grid, body, width, labelled, name)
    if header_row is None and len(body) > 1 and is_numeric_header(grid, body, width, labelled, shape):
        header_row, body = body.start, body[1:]
    if header_row is None:
        return Layout(grid, None, body, max(map(grid.extent, body)) if len(body) < 3 else width)
    header = grid.cells(header_row)[: grid.extent(header_row)]
    if lacks_corner(grid, header_row, width):
        first = np.sort(grid.values[body.start : body.stop, 0])
        if not grid.may_lack_corner or not (labelled or counts_from(first, 0) or counts_from(first, 1)):
            cause = f"the header has {len(header)} cells, but the rows below it have {width}"
            fix = "give every column a heading, and quote the numbers if they have decimal commas"
            raise grid.error(header_row, len(header), cause, fix)
        header = ["", *header]
    width = max(width, len(header))
    return Layout(grid, header + [""] * (width - len(header)), body, width)


def _no_numbers(grid: Grid) -> ModelError:
    rows = len(grid.values)
    if rows > 1 or (rows and not is_text(grid.cell(0, 0))):
        return grid.bad_cell(min(1, rows - 1), max(grid.extent(min(1, rows - 1)) - 1, 0))
    return ModelError(f"{grid.source} holds no numbers", fix="check that it is the right file")


def _footer_start(grid: Grid, end: int) -> int:
    """Notes below the last numbers stand after a blank row, or read like `Source: ...`."""
    if end < len(grid.values):
        filled = [cell for cell in grid.cells(end) if cell]
        is_sentence = len(filled) == 1 and is_text(filled[0]) and " " in filled[0]
        if filled and (
            filled[0].endswith(":") or (is_sentence and (end in grid.after_blank or ": " in filled[0]))
        ):
            return end
    return len(grid.values)


def _without_margin(grid: Grid, end: int) -> Grid:
    """Drop the empty columns to the left of a table; a title may stand in them."""
    margin = int(np.argmax(~np.isnan(grid.values).all(axis=0)))
    for row in range(end):
        filled = [j for j, cell in enumerate(grid.cells(row)) if cell]
        if filled and (grid.has_numbers[row] or len(filled) > 1):
            margin = min(margin, filled[0])
        if not margin:
            return grid
    return replace(
        grid,
        cells=lambda row: grid.cells(row)[margin:],
        values=grid.values[:, margin:],
        undecided={(i, j - margin): text for (i, j), text in grid.undecided.items()},
        first_column=grid.first_column + margin,
    )


def _is_title(grid: Grid, row: int, width: int, end: int) -> bool:
    """Whether a row with a number in it, such as `Year, 2024`, stands above the table."""
    first, below = grid.cell(row, 0), range(row + 1, end)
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
