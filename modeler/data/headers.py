"""Telling a header from a title above it, and from the data below it."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from modeler.data.arrays import listed, quoted
from modeler.data.dates import looks_like_date
from modeler.data.grid import Grid
from modeler.data.labelled import Shape
from modeler.data.numerals import is_garbled, is_missing, is_text

# In the top left cell, this marks the first row and column as labels even if they are all numbers.
CORNER = "row label"
TITLE_ROWS = 40  # how far down a header is looked for
_MOST_LEVELS = 4  # rows of one header

_LABEL_HEADINGS = re.compile(
    r"(?:\w+[ _])?(?:id|name|label|code)s?|#|no\.?|nr\.?|index|idx|key|row|rownames?|unnamed: 0|ticker|symbol"
    r"|asset|stock|isin|permno|item|product|country|region|city|date|datum|fecha|year|jahr|année"
    r"|\w{2,} ?[\\/] ?\w{2,}",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[(\[].*[)\]]|%")
_SPOILT_NUMBER = re.compile(r"(?:\D{0,7}[^\w.])?\d+[.,]\d+(?![.:\d]).{0,7}")  # `about 0.5`, `0.5 kg`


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


def are_periods(values: np.ndarray) -> bool:
    """Whether numbers are distinct, ordered dates of the form yyyy, yyyymm or yyyymmdd."""
    if len(values) < 2 or not np.all(np.abs(values) < 1e8) or np.any(values % 1):
        return False
    steps = np.diff(values)
    if not (np.all(steps > 0) or np.all(steps < 0)):
        return False
    for largest in (31, 12):  # take off the day, then the month
        if values.min() >= (1e7 if largest == 31 else 1e5):
            values, part = np.divmod(values, 100)
            if part.min() < 1 or part.max() > largest:
                return False
    return bool(values.min() >= 1800 and values.max() <= 2200 and np.abs(np.diff(values)).max() <= 10)


def names_columns(grid: Grid, row: int, width: int) -> bool:
    """Whether a row has no numbers, and text above the columns."""
    cells = grid.cells(row)[: grid.extent(row)]
    if grid.has_numbers[row] or not any(map(is_text, cells[1:] or cells)) or any(map(is_garbled, cells)):
        return False
    return len(cells) >= width or (len(cells) > 1 and lacks_corner(grid, row, width))


def lacks_corner(grid: Grid, row: int, width: int) -> bool:
    """Whether a row is one cell short, as R's header is: it has no cell above the row names."""
    return grid.extent(row) == len(grid.cells(row)) == width - 1


def text_header(grid: Grid, body: range, width: int, labelled: bool, name: str) -> tuple[int | None, int]:
    """The last header row above the first numbers, and the first row of data, which may hold gaps alone."""
    header = None
    for row in range(_preamble_end(grid, body, width), body.start):
        cells = [cell for cell in grid.cells(row) if cell]
        if grid.has_numbers[row]:
            header = None
        elif header is not None and cells and _holds_units(grid, row, labelled):
            continue
        elif header is not None and _has_gaps_alone(grid, row, body):
            return header, row
        elif names_columns(grid, row, width):
            is_spoilt = (
                width - labelled == 1 and _SPOILT_NUMBER.fullmatch(cells[-1]) and row + 1 == body.start
            )
            if is_spoilt:
                raise grid.bad_cell(row, min(int(labelled), width - 1))
            if header is not None and not _is_above_header(grid, header, row, body, width, labelled, name):
                return header, row
            header = row
        elif not any(map(is_text, cells)):
            # An empty row is a title left behind in the margin, or the blank row below a title.
            if cells or not (grid.first_column or names_columns(grid, body.start - 1, width)):
                return header, row
        elif labelled and _lost_its_values(grid, row, header, body):
            return header, row
    above = body.start - 1
    if header is None:
        is_from_r = above >= 0 and width == 2 and grid.cells(above) in (["x"], ["V1"])
        return above if is_from_r else None, body.start
    is_sentence = grid.extent(header) > width and not labelled and header + 1 in grid.after_blank
    return None if is_sentence else header, body.start


def _preamble_end(grid: Grid, body: range, width: int) -> int:
    """The last blank row above the numbers ends a preamble, if a header stands between the two."""
    start = max((row for row in grid.after_blank if row <= body.start), default=0)
    numeric = np.flatnonzero(~np.isnan(grid.values[body.start]))[1:].tolist()
    for row in range(start, min(body.start, start + _MOST_LEVELS)):
        shift = int(lacks_corner(grid, row, width))
        if names_columns(grid, row, width) and all(
            is_text(grid.cell(row, j - shift)) for j in numeric or [width - 1]
        ):
            return start
    return 0


def _has_gaps_alone(grid: Grid, row: int, body: range) -> bool:
    """Whether a row has signs for a gap, and no text, where the first numbers below it stand."""
    above = [grid.cell(row, j) for j in np.flatnonzero(~np.isnan(grid.values[body.start])).tolist()]
    return any(above) and all(map(is_missing, above))


def upper_rows(grid: Grid, header: int, width: int) -> list[int]:
    """The rows right above a header that name its columns too, or groups of them. A title names none."""
    rows: list[int] = []
    for row in range(header - 1, max(header - _MOST_LEVELS, -1), -1):
        cells = grid.cells(row)
        is_full = grid.extent(row) == grid.extent(header) or (
            len(cells) >= width and grid.extent(row) <= width
        )
        if row + 1 in grid.after_blank or not any(cells[1:]) or not is_full or cells[0].endswith((":", "=")):
            break
        rows.insert(0, row)
    return rows


def lower_rows(grid: Grid, header: int, end: int) -> tuple[list[int], int]:
    """Below a header of years: its further rows, and the first row of data."""
    rows: list[int] = []
    years = np.flatnonzero(~np.isnan(grid.values[header])).tolist()
    for row in range(header + 1, end):
        corner = grid.cell(row, 0)
        if grid.has_numbers[row]:
            return rows, row
        if _holds_units(grid, row, True) or (grid.extent(row) == 1 and names_index(corner)):
            continue
        if (corner and not heads_labels(corner)) or not all(is_text(grid.cell(row, j)) for j in years):
            return rows, row
        rows.append(row)
    return rows, end


def year_header(grid: Grid, end: int, keys: Sequence[str], shape: Shape | None) -> int | None:
    """The first row with numbers, if it has words and then years: rows below may be as short as they like."""
    for row in np.flatnonzero(grid.has_numbers[: min(end - 1, TITLE_ROWS)]).tolist():
        if holds_years(grid, row, keys):
            counted = shape and shape[0] == end - row and len(shape) == 2
            is_headed = row > 0 and row not in grid.after_blank and _heads_fully(grid, row - 1, row)
            return None if counted or is_headed or holds_years(grid, row + 1) else row
        if np.count_nonzero(~np.isnan(grid.values[row])) > 1 or row + 1 not in grid.after_blank:
            break  # a title has one number at most, and stands apart
    return None


def _heads_fully(grid: Grid, upper: int, row: int) -> bool:
    cells = grid.cells(upper)[1 : grid.extent(row)]
    return len(cells) == grid.extent(row) - 1 and all(cells) and len(set(cells)) == len(cells)


def holds_years(grid: Grid, row: int, keys: Sequence[str] = ()) -> bool:
    """Whether a row reads like a header of years, such as `Country, Code, 2019, 2020, 2021`."""
    cells, columns = grid.cells(row), np.flatnonzero(~np.isnan(grid.values[row]))
    if not len(columns) or not all(cells[j].isdigit() for j in columns):
        return False
    years = np.array(list(dict.fromkeys(grid.values[row, columns])))
    steps = np.diff(years)
    if years.min() < 1800 or years.max() > 2200:
        return False
    if any(cells[j] in keys for j in columns):
        # R's header has no cell above the row names, and is found by another rule.
        is_full = len(grid.cells(row + 1)) <= len(cells) and not is_text(grid.cell(row + 1, 0))
        return bool(columns[0]) or (is_full and len(years) == len(columns) > 1)
    if not columns[0] or not (np.all(steps > 0) or np.all(steps < 0)):
        return False
    below = grid.values[row + 1 : row + 50, columns]
    below = below[[grid.cells(row + 1 + i) != cells for i in range(len(below))]]  # a header may be repeated
    stands_out = not np.any(np.abs(below - 2000) < 200) and not np.isnan(below).all()
    if len(years) == 1:
        return (
            columns[0] > 1
            and all(map(is_text, cells[: columns[0]]))
            and heads_labels(cells[0])
            and stands_out
        )
    if not are_years(years):
        return heads_labels(cells[0]) and stands_out
    return len(years) > 2 or stands_out or heads_labels(cells[0])


def names_index(cell: str) -> bool:
    """pandas and Eurostat give the heading of the row labels a row of its own."""
    return (
        heads_labels(cell) or cell.lower() in ("datetime", "time", "timestamp") or cell.endswith("(Labels)")
    )


def _holds_units(grid: Grid, row: int, labelled: bool) -> bool:
    cells = grid.cells(row)
    if labelled and not cells[0]:
        return all(map(is_missing, cells)) or all(_UNIT.fullmatch(cell) for cell in cells if cell)
    return all(_UNIT.fullmatch(cell) for cell in cells if cell)


def _lost_its_values(grid: Grid, row: int, header: int | None, body: range) -> bool:
    """Whether a row of a label alone belongs to the table, rather than being a title."""
    cells = [cell for cell in grid.cells(row) if cell]
    if header is not None:
        is_index_name = len(cells) == 1 and names_index(cells[0])
        return not is_index_name and (row + 1 not in grid.after_blank or row not in grid.after_blank)
    if row + 1 != body.start or row + 1 in grid.after_blank:
        return False
    return is_missing(cells[-1]) or (len(grid.cells(row)) > 1 and " " not in cells[0])


def _is_above_header(
    grid: Grid, upper: int, lower: int, body: range, width: int, labelled: bool, name: str
) -> bool:
    """Of two rows of text, whether the lower is a header too, rather than a row of bad values."""
    first = grid.cell(lower, 0)
    if (
        upper + 1 in grid.after_blank
        or name in grid.cells(lower)[labelled:]
        or grid.extent(upper) != grid.extent(lower)
    ):
        return True
    if width == 1:
        return " " in grid.cell(upper, 0)
    if not labelled or not first or heads_labels(first):
        return True
    names = grid.cells(upper)[1:width]
    among_dates = looks_like_date(grid.cell(body.start, 0)) and not looks_like_date(first)
    return among_dates or len(set(names)) < len(names) or first.lower() in ("price", "unit", "units")


def is_numeric_header(grid: Grid, body: range, width: int, labelled: bool, shape: Shape | None) -> bool:
    """Whether the first row with numbers names the columns: years, say, or pandas' 0, 1, 2."""
    row, rest = body.start, body[1:]
    cells, corner = grid.cells(row)[: grid.extent(row)], grid.cell(row, 0)
    first_column = grid.values[rest.start : rest.stop, 0]
    if lacks_corner(grid, row, width) and not is_text(corner):
        from_pandas = counts_from(grid.values[row, : width - 1], 0) and counts_from(np.sort(first_column), 0)
        return labelled or (from_pandas and len(rest) > 1)
    if len(cells) != width or corner == CORNER:
        return corner == CORNER
    skip = int(width > 1 and (labelled or np.isnan(grid.values[row, 0])))
    names = grid.values[row, skip:width]
    if np.isnan(names).any():  # text above numbers makes a header, if it is more than a stray cell
        numeric = [j for j in range(skip, width) if not grid.holds_text(rest, j)]
        texts = sum(is_text(cells[j]) for j in numeric)
        return texts > 0 and (2 * texts > len(numeric) or (heads_labels(corner) and all(cells)))
    whole = all(cell.isdigit() for cell in cells[skip:])
    conventional = whole and (are_years(names) or counts_from(names, 0))
    ordered = conventional or (whole and counts_from(names, 1))
    wanted = _rows_wanted(shape, len(names))
    mirrored = len(names) > 1 and np.array_equal(np.sort(names), np.sort(first_column))
    if skip and not corner:
        if labelled or mirrored or shape == (len(rest), len(names)):
            return True
        numbered = counts_from(np.sort(first_column), 0) or counts_from(first_column, 1)
        if len(names) == 1 and not numbered:
            return conventional and wanted != len(body) and shape is not None and len(shape) == 1
        return conventional or (ordered and numbered)
    if skip and not labelled:
        return is_text(corner) and (heads_labels(corner) or mirrored or (conventional and len(names) > 1))
    has_heading = skip and heads_labels(corner) and not heads_labels(grid.cell(rest.start, 0))
    if has_heading and (ordered or wanted == len(rest)):
        return wanted != len(body)
    return ordered and wanted != len(body) and _stands_out(grid, body, range(skip, width), wanted, shape)


def _stands_out(grid: Grid, body: range, columns: range, wanted: int | None, shape: Shape | None) -> bool:
    """Whether a first row of years or of a count is unlike the data below. If it is unclear, refuse."""
    row, rest = body.start, body[1:]
    names = grid.values[row, columns.start : columns.stop]
    below = grid.values[rest.start : rest.stop, columns.start : columns.stop]
    years, from_zero = are_years(names), counts_from(names, 0)
    written = [cell for r in rest[:50] for cell in grid.cells(r)[columns.start : columns.stop]]
    all_decimals = all("." in cell or "," in cell for cell in written)
    unlike_years = years and not np.any(np.abs(below - 2000) < 1000)
    if wanted == len(rest):
        if len(names) == 1:
            return unlike_years or (from_zero and (all_decimals or below[0, 0] != 1))
        size_is_declared = shape is not None and len(shape) == 2
        goes_on_counting = below[0, 0] == names[-1] + 1
        if size_is_declared:
            return all_decimals or ((years or from_zero) and not goes_on_counting)
        return unlike_years or (all_decimals and (years or (from_zero and len(names) > 2)))
    if len(names) == 1:
        return False
    if all_decimals and (years or (from_zero and len(names) > 2 and len(rest) > 1)):
        return True
    if unlike_years or (all_decimals and from_zero):
        cells = grid.cells(row)[columns.start : columns.stop]
        raise grid.error(
            row,
            columns.start,
            f"{listed(cells, 4)} could be a header or a row of data",
            f"declare the number of rows as a number; or, if it is data, write {quoted(cells[0] + '.0')}",
        )
    return False


def _rows_wanted(shape: Shape | None, columns: int) -> int | None:
    if shape is None:
        return None
    return 1 if not shape or (len(shape) == 1 and columns > 1) else shape[0]
