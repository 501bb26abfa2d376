"""The cells of a text table or a sheet, before it is known which are titles, labels and values."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import chain, repeat
from typing import Any

import numpy as np

from modeler.data.arrays import quoted
from modeler.data.numerals import has_currency, is_missing, is_number, is_text, read_number
from modeler.errors import ModelError
from modeler.limits import check_entries

UNCOMPUTED = "#FORMULA!"  # stands in a grid for a formula whose value the workbook does not hold
CODED_GAP = "#MISSING!"
GAP_FIX = 'fill in the value, or drop such rows by adding `with gaps = "drop"`: a gap is never taken as zero'
_MANY_ROWS = 1000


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
    comments: dict[int, list[str]] = field(default_factory=dict)  # the cells of each, by line number
    notes: tuple[str, ...] = ()  # on the file as a whole
    whole_column: Callable[[int], list[str]] | None = None  # quicker than cell by cell
    headed: bool = False  # the format says that the first row is the header
    memo: dict[Hashable, Any] = field(default_factory=dict, init=False)  # what serves several params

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

    def column(self, column: int, rows: range) -> list[str]:
        if self.whole_column is None or len(rows) < _MANY_ROWS:
            return [self.cell(row, column) for row in rows]
        if column not in self.memo:
            self.memo[column] = self.whole_column(column)
        return self.memo[column][rows.start : rows.stop]

    def part(self, rows: range, columns: range | None = None) -> Grid:
        """A block as a grid of its own."""
        top, across = rows.start, slice(columns.start, columns.stop) if columns else slice(0, None)
        after = self.line_numbers[top - 1] if top else 0
        before = self.line_numbers[rows.stop] if rows.stop < len(self.values) else math.inf
        return replace(
            self,
            cells=lambda row: self.cells(top + row)[across],
            whole_column=lambda j: self.column(across.start + j, rows),
            line_numbers=self.line_numbers[top : rows.stop],
            values=self.values[top : rows.stop, across],
            after_blank={row - top for row in self.after_blank if row in rows},
            undecided={(i - top, j - across.start): text for (i, j), text in self.undecided.items()},
            commented_header=[] if top else self.commented_header,
            first_column=self.first_column + across.start,
            comments={line: cells for line, cells in self.comments.items() if after < line < before},
        )

    def with_gaps(self, codes: Collection[float | str]) -> Grid:
        """The grid with a gap in each cell that holds one of the codes."""
        words = {code.strip() for code in codes if isinstance(code, str)}
        numbers = [read_number(code, ".") if isinstance(code, str) else code for code in codes]
        coded = np.isin(self.values, numbers)

        def cells(row: int) -> list[str]:
            marked = zip(self.cells(row), chain(coded[row], repeat(False)), strict=False)
            return [CODED_GAP if is_coded or cell in words else cell for cell, is_coded in marked]

        return replace(self, cells=cells, values=np.where(coded, np.nan, self.values))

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
            shown = "it has the code given as `missing`" if text == CODED_GAP else quoted(text)
            cause = f"the value is missing ({shown})" if text else "the cell is empty"
            return self.error(row, column, cause, GAP_FIX)
        if is_number(text):
            cause = f"{quoted(text)} does not have the decimal mark of the other numbers"
            return self.error(row, column, cause, "use a decimal point throughout, or a comma throughout")
        fix = "write a plain number, with any unit in the heading; or name a code for a gap in `with missing`"
        return self.error(row, column, f"{quoted(text)} is not a number", fix)

    def numbers(self, rows: range, columns: Sequence[int], keep_gaps: bool = False) -> np.ndarray:
        """A copy of a block that must hold numbers alone, or else gaps, which become NaN."""
        block = np.take(self.values[rows.start : rows.stop], columns, axis=1)
        if block.size and np.isnan(block.min()):
            for i in np.flatnonzero(np.isnan(block).any(axis=1)).tolist():
                cells = self.cells(rows[i])
                for j in (columns[k] for k in np.flatnonzero(np.isnan(block[i])).tolist()):
                    if not keep_gaps or (
                        j < len(cells) and (cells[j] == UNCOMPUTED or not is_missing(cells[j]))
                    ):
                        raise self.bad_cell(rows[i], j)
        chosen = set(columns)
        for (row, column), text in self.undecided.items():
            if row in rows and column in chosen:
                point, comma = read_number(text, "."), read_number(text, ",")
                fix = (
                    f'add `with decimal = "."` for {point:g}, or `with decimal = ","` for {comma:g}; '
                    "or save the file without thousands separators"
                )
                raise self.error(row, column, f"{quoted(text)} could mean {point:g} or {comma:g}", fix)
        return block


@dataclass(frozen=True)
class Reading:
    values: np.ndarray
    mark: str  # the decimal mark, or "" if no cell shows it
    undecided: dict[tuple[int, int], str]


def read_cells(
    rows: Sequence[Sequence[str | float]], source: str, usual_mark: str, mark: str | None = None
) -> Reading:
    """The number in each cell, with the decimal `mark`, or else the one that the table as a whole shows.

    `1,234` and `1.234` show nothing. In a table with no better evidence they are decimals if they have the
    `usual_mark` of its format, thousands if they are money, and otherwise undecided.
    """
    width = max(map(len, rows), default=0)
    check_entries(len(rows) * width, source, copies=6)
    point, comma = np.full((2, len(rows), width), np.nan)
    for i, row in enumerate(rows):
        if row:
            point[i, : len(row)], comma[i, : len(row)] = zip(*map(_both_ways, row), strict=True)
    if mark:
        return Reading(comma if mark == "," else point, mark, {})
    for_point, for_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)
    if for_comma.sum() > for_point.sum():
        return Reading(comma, ",", {})
    if for_point.any():
        return Reading(point, ".", {})
    twofold = {(int(i), int(j)): str(rows[i][j]) for i, j in np.argwhere((point != comma) & ~np.isnan(point))}
    undecided = {place: text for place, text in twofold.items() if usual_mark not in text}
    if any(_is_grouped_money(text, usual_mark) for text in undecided.values()):
        return Reading(comma if usual_mark == "," else point, usual_mark, {})
    return Reading(comma if usual_mark == "," else point, "", undecided)


@lru_cache(maxsize=4096, typed=True)
def _both_ways(cell: str | float) -> tuple[float, float]:
    if not isinstance(cell, str):
        return cell, cell
    point = read_number(cell, ".")
    return point, read_number(cell, ",") if "," in cell or "." in cell else point


def _is_grouped_money(text: str, usual_mark: str) -> bool:
    """`$1,200` and `1.200 €` are thousands, but fuel does cost `1,459 €` and `$3.459`."""
    leads = text.lstrip("-+( ")[:1] in "$£¥￥₹₩"
    return has_currency(text) and leads == (usual_mark == ".")
