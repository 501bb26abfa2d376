"""Which rows of a grid are titles, the header, the body and footnotes."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from modeler.data.arrays import listed, quoted
from modeler.data.grid import Grid
from modeler.data.labelled import Shape
from modeler.data.numerals import is_garbled, is_missing, is_text
from modeler.errors import ModelError

_TITLE_ROWS = 40  # how far down a header is looked for
_LABEL_HEADINGS = re.compile(
    r"(?:\w+[ _])?(?:id|name|label|code)s?|#|no\.?|nr\.?|index|idx|key|row|rownames?|unnamed: 0|ticker|symbol"
    r"|asset|stock|isin|permno|item|product|country|region|city|date|datum|fecha|year|jahr|année|.+[\\/].+",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Layout:
    grid: Grid
    header: list[str] | None  # one cell for each column
    body: range
    width: int


def heads_labels(heading: str) -> bool:
    """Whether a heading is one that people put above a column of labels."""
    return bool(_LABEL_HEADINGS.fullmatch(heading[:100]))


def counts_from(values: np.ndarray, first: int) -> bool:
    return np.array_equal(values, np.arange(first, first + len(values)))


def are_years(values: np.ndarray) -> bool:
    if not (len(values) and np.all((values >= 1900) & (values <= 2100)) and np.all(values % 1 == 0)):
        return False
    steps = set(np.diff(values))
    return len(steps) <= 1 and steps <= {1, -1, 5, 10}


def holds_text(grid: Grid, rows: range, column: int) -> bool:
    """Whether most cells of a column are text. A few texts among numbers are mistakes, not labels."""
    sample = rows[:: max(1, len(rows) // 50)]
    if not np.isnan(grid.values[sample, column]).any():
        return False
    cells = [cell for row in sample if not is_missing(cell := grid.cell(row, column))]
    return 2 * sum(map(is_text, cells)) > len(cells)


def find_layout(grid: Grid, name: str, shape: Shape | None) -> Layout:
    has_numbers = ~np.isnan(grid.values).all(axis=1)
    if not has_numbers.any():
        raise _no_numbers(grid)
    rows = range(_footer_start(grid, has_numbers))
    grid = _without_margin(grid, rows, has_numbers)
    numeric_rows = np.flatnonzero(has_numbers)
    sample = [int(row) for row in numeric_rows[:: max(1, len(numeric_rows) // 50)]]
    extents = Counter(grid.extent(row) for row in reversed(sample))
    width = extents.most_common(1)[0][0]
    first = next(
        (int(row) for row in numeric_rows[:-1][:_TITLE_ROWS] if not _is_title(grid, int(row), width, rows)),
        int(numeric_rows[min(_TITLE_ROWS, len(numeric_rows) - 1)]),
    )
    body = range(first, rows.stop)
    labelled = holds_text(grid, body[1:] or body, 0)
    header_row = _text_header(grid, body, width, labelled, has_numbers, name)
    if header_row is None and len(body) > 1 and _is_header(grid, body, width, labelled, shape):
        header_row, body = first, body[1:]
    if header_row is None:
        return Layout(grid, None, body, max(extents) if len(sample) < 3 else width)
    header = grid.cells(header_row)[: grid.extent(header_row)]
    if len(header) == width - 1 and len(grid.cells(header_row)) < width:  # R leaves out the corner
        header = ["", *header]
    width = max(width, len(header))
    return Layout(grid, header + [""] * (width - len(header)), body, width)


def _no_numbers(grid: Grid) -> ModelError:
    rows = len(grid.values)
    if rows > 1 or (rows and not is_text(grid.cell(0, 0))):
        return grid.bad_cell(min(1, rows - 1), max(grid.extent(min(1, rows - 1)) - 1, 0))
    return ModelError(f"{grid.source} holds no numbers", fix="check that it is the right file")


def _footer_start(grid: Grid, has_numbers: np.ndarray) -> int:
    """Notes below the table stand after a blank row, or read like `Source: ...`."""
    end = int(np.flatnonzero(has_numbers)[-1]) + 1
    if end < len(has_numbers):
        filled = [cell for cell in grid.cells(end) if cell]
        if len(filled) == 1 and is_text(filled[0]) and (end in grid.after_blank or ": " in filled[0]):
            return end
    return len(has_numbers)


def _without_margin(grid: Grid, rows: range, has_numbers: np.ndarray) -> Grid:
    """Drop the empty columns to the left of a table; a title may stand in them."""
    margin = int(np.argmax(~np.isnan(grid.values).all(axis=0)))
    for row in rows:
        if not margin:
            return grid
        filled = [j for j, cell in enumerate(grid.cells(row)) if cell]
        if filled and (has_numbers[row] or len(filled) > 1):
            margin = min(margin, filled[0])
    return replace(
        grid,
        cells=lambda row: grid.cells(row)[margin:],
        values=grid.values[:, margin:],
        undecided={(i, j - margin): text for (i, j), text in grid.undecided.items()},
        first_column=grid.first_column + margin,
    )


def _is_title(grid: Grid, row: int, width: int, rows: range) -> bool:
    """Whether a row with a number in it, such as `Year, 2024`, stands above the table."""
    first = grid.cell(row, 0)
    if not is_text(first):
        return False
    below = range(row + 1, rows.stop)
    start = next((r for r in below[:_TITLE_ROWS] if grid.extent(r) >= width - 1 and grid.extent(r) > 0), row)
    header_follows = any(_names_columns(grid, r, width) for r in below[:5]) and width > 1
    set_apart = any(r in grid.after_blank for r in range(row + 1, start + 1))
    if grid.extent(row) == width:
        return header_follows and (first.endswith((":", "=")) or set_apart)
    if sum(map(is_text, grid.cells(row))) > 1 and grid.extent(row) > width and not header_follows:
        return not holds_text(grid, below, 0) and bool(np.isnan(grid.values[row + 1, 1:]).all())
    return header_follows or set_apart or not holds_text(grid, below, 0)


def _names_columns(grid: Grid, row: int, width: int) -> bool:
    """Whether a row without numbers has text above the columns."""
    cells = grid.cells(row)[: grid.extent(row)]
    if not np.isnan(grid.values[row]).all() or not any(map(is_text, cells[1:] or cells)):
        return False
    if any(map(is_garbled, cells)):
        return False
    # R's header has no cell above the row names.
    return len(cells) >= width or (len(cells) == len(grid.cells(row)) == width - 1 > 1)


def _text_header(
    grid: Grid, body: range, width: int, labelled: bool, has_numbers: np.ndarray, name: str
) -> int | None:
    """The header among the rows above the first numbers. No row that could be data is passed over."""
    header = None
    for row in range(body.start):
        cells = [cell for cell in grid.cells(row) if cell]
        if has_numbers[row]:
            header = None
        elif grid.extent(row) and not any(map(is_text, cells)) or cells == [""] * len(grid.cells(row)) != []:
            raise grid.bad_cell(row, 0)
        elif _names_columns(grid, row, width):
            if header is not None and all(re.fullmatch(r"[(\[].*[)\]]|%", cell) for cell in cells):
                continue  # units
            if header is not None and not _replaces(grid, header, row, width, labelled, name):
                raise grid.bad_cell(row, min(int(labelled), width - 1))
            header = row
        elif labelled and cells and row + 1 not in grid.after_blank:
            follows_header = header is not None and row not in grid.after_blank
            if follows_header and len(cells) == 1 and heads_labels(cells[0]):
                continue  # pandas puts the index's name on a row of its own
            padded_label = row + 1 == body.start and len(grid.cells(row)) > 1 and " " not in cells[0]
            if follows_header or padded_label or (row + 1 == body.start and is_missing(cells[-1])):
                raise grid.bad_cell(row, 1)
    if header is None and body.start and width == 2 and len(grid.cells(body.start - 1)) == 1:
        # R's header for one column with row names
        return (
            body.start - 1
            if counts_from(grid.values[body.start : body.stop, 0], 1)
            and (grid.cell(body.start - 1, 0) in ("x", "V1", name))
            else None
        )
    if header is not None and grid.extent(header) > width and not labelled and header + 1 in grid.after_blank:
        return None  # a sentence, cut into words
    return header


def _replaces(grid: Grid, upper: int, lower: int, width: int, labelled: bool, name: str) -> bool:
    """Of two rows of text, whether the upper is a title, rather than the lower a row of bad values."""
    first = grid.cell(lower, 0)
    if upper + 1 in grid.after_blank or name in grid.cells(lower) or grid.extent(upper) != grid.extent(lower):
        return True
    if width == 1:
        return " " in grid.cell(upper, 0)
    return not labelled or not first or heads_labels(first)


def _is_header(grid: Grid, body: range, width: int, labelled: bool, shape: Shape | None) -> bool:
    """Whether the first row with numbers names the columns: years, say, or pandas' 0, 1, 2."""
    row, rest = body.start, body[1:]
    cells, corner = grid.cells(row)[: grid.extent(row)], grid.cell(row, 0)
    if len(cells) == width - 1 == len(grid.cells(row)) and labelled and not is_text(corner):
        return True
    if len(cells) != width:
        return False
    first_column = grid.values[rest.start : rest.stop, 0]
    skip = int(width > 1 and (labelled or np.isnan(grid.values[row, 0])))
    names = grid.values[row, skip:width]
    if np.isnan(names).any():  # text above numbers makes a header, if it is more than a stray cell
        numeric = [j for j in range(skip, width) if not holds_text(grid, rest, j)]
        texts = sum(is_text(cells[j]) for j in numeric)
        return texts > 0 and (2 * texts > len(numeric) or (heads_labels(corner) and all(cells)))
    years, from_zero = are_years(names), counts_from(names, 0)
    ordered = years or from_zero or counts_from(names, 1)
    ordered = ordered and all(cell.isdigit() for cell in cells[skip:])
    rows_wanted = _rows_wanted(shape, len(names))
    if skip and not corner:
        mirrored = sorted(names) == sorted(first_column)
        ordered = ordered and (len(names) > 1 or counts_from(first_column, 0) or rows_wanted != len(body))
        fits = shape is not None and tuple(shape) == (len(rest), len(names))
        return labelled or ordered or mirrored or fits
    if skip and not labelled:
        return heads_labels(corner) or (len(names) > 1 and (ordered or np.array_equal(names, first_column)))
    if skip and heads_labels(corner) and not heads_labels(grid.cell(rest.start, 0)):
        if ordered or rows_wanted == len(rest):
            return rows_wanted != len(body)
    if not ordered or rows_wanted == len(body):
        return False
    if rows_wanted == len(rest):
        return len(names) > 1 or from_zero or years
    if len(names) == 1:
        return False
    below = [cell for r in rest[:50] for cell in grid.cells(r)[skip:width]]
    all_decimals = all(re.search(r"[.,]", cell) for cell in below)
    if all_decimals and (years or (from_zero and len(names) > 2 and len(rest) > 1)):
        return True
    unlike_years = years and not np.any(np.abs(grid.values[rest.start : rest.stop, skip:width] - 2000) < 1000)
    if unlike_years or (all_decimals and from_zero):
        raise grid.error(
            row,
            skip,
            f"{listed(cells[skip:], 4)} could be a header or a row of data",
            f"declare the number of rows as a number; or, if it is data, write {quoted(cells[skip] + '.0')}",
        )
    return False


def _rows_wanted(shape: Shape | None, columns: int) -> int | None:
    if shape is None:
        return None
    return 1 if not shape or (len(shape) == 1 and columns > 1) else shape[0]
