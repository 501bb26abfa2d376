"""The cells of a text table or a sheet, before it is known which are titles, labels and values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from modeler.data.arrays import MISSING_FIX, quoted
from modeler.data.numerals import is_missing, is_number, is_text, read_number
from modeler.errors import ModelError
from modeler.limits import check_entries

UNCOMPUTED = "#FORMULA!"  # stands in a grid for a formula whose value the workbook does not hold


@dataclass
class Grid:
    """The rows that are neither blank nor comments. Rows and columns count from 0."""

    source: str
    cells: Callable[[int], list[str]]
    line_numbers: Sequence[int]
    values: np.ndarray  # NaN where a cell is not a number
    after_blank: set[int]  # the rows that follow a blank one
    undecided: dict[tuple[int, int], str] = field(default_factory=dict)  # see `read_cells`
    commented_header: list[str] = field(default_factory=list)
    may_lack_corner: bool = True  # false where a short header more likely means unquoted decimal commas
    first_column: int = 0  # in the file, of column 0 here

    @cached_property
    def has_numbers(self) -> np.ndarray:
        return ~np.isnan(self.values).all(axis=1)

    def holds_text(self, rows: range, column: int) -> bool:
        """Whether most cells of a column are text. A few texts among numbers are mistakes, not labels."""
        sample = rows[:: max(1, len(rows) // 50)]
        if column >= self.values.shape[1] or not np.isnan(self.values[sample, column]).any():
            return False
        cells = [cell for row in sample if not is_missing(cell := self.cell(row, column))]
        return 2 * sum(map(is_text, cells)) > len(cells)

    def cell(self, row: int, column: int) -> str:
        cells = self.cells(row)
        return cells[column] if column < len(cells) else ""

    def extent(self, row: int) -> int:
        """The number of columns up to the row's last filled one."""
        return max((j + 1 for j, cell in enumerate(self.cells(row)) if cell), default=0)

    def error(self, row: int, column: int, cause: str, fix: str) -> ModelError:
        place = f"row {self.line_numbers[row]}, column {self.first_column + column + 1}"
        return ModelError(f"{self.source}, {place}: {cause}", fix=fix)

    def bad_cell(self, row: int, column: int) -> ModelError:
        """Why a cell that should hold a number does not."""
        text = self.cell(row, column)
        if text == UNCOMPUTED:
            fix = "open the workbook in a spreadsheet program and save it"
            return self.error(row, column, "the cell is a formula that was never computed", fix)
        if is_missing(text):
            cause = f"the value is missing ({quoted(text)})" if text else "the cell is empty"
            return self.error(row, column, cause, MISSING_FIX)
        if is_number(text):
            cause = f"{quoted(text)} does not have the decimal mark of the other numbers"
            return self.error(row, column, cause, "use a decimal point throughout, or a comma throughout")
        fix = "correct the cell; text belongs in one header row and in the first column"
        return self.error(row, column, f"{quoted(text)} is not a number", fix)

    def numbers(self, rows: range, columns: range) -> np.ndarray:
        """A block that must hold numbers alone."""
        block = self.values[rows.start : rows.stop, columns.start : columns.stop]
        if block.size and np.isnan(block.min()):
            i, j = np.unravel_index(np.argmax(np.isnan(block)), block.shape)
            raise self.bad_cell(rows[i], columns[j])
        for (row, column), text in self.undecided.items():
            if row in rows and column in columns:
                point, comma = read_number(text, "."), read_number(text, ",")
                fix = (
                    "save the file without thousands separators or, if these are decimals, "
                    "give one of the numbers a fourth decimal"
                )
                raise self.error(row, column, f"{quoted(text)} could mean {point:g} or {comma:g}", fix)
        return np.ascontiguousarray(block)


@dataclass(frozen=True)
class Reading:
    values: np.ndarray
    mark: str  # the decimal mark, or "" if no cell shows it
    undecided: dict[tuple[int, int], str]


def read_cells(rows: Sequence[Sequence[str | float]], source: str, usual_mark: str) -> Reading:
    """The number in each cell, with the one decimal mark that the table as a whole shows.

    `1,234` and `1.234` show nothing. In a table with no better evidence they are decimals if they have the
    `usual_mark` of its format, and otherwise undecided.
    """
    width = max(map(len, rows), default=0)
    check_entries(len(rows) * width, source, copies=6)
    point, comma = np.full((2, len(rows), width), np.nan)
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            if not isinstance(cell, str):
                point[i, j] = comma[i, j] = cell
            elif cell:
                point[i, j] = read_number(cell, ".")
                comma[i, j] = read_number(cell, ",") if "," in cell or "." in cell else point[i, j]
    for_point, for_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)
    if for_comma.sum() > for_point.sum():
        return Reading(comma, ",", {})
    if for_point.any():
        return Reading(point, ".", {})
    twofold = {(int(i), int(j)): str(rows[i][j]) for i, j in np.argwhere((point != comma) & ~np.isnan(point))}
    undecided = {place: text for place, text in twofold.items() if usual_mark not in text}
    return Reading(comma if usual_mark == "," else point, "", undecided)
