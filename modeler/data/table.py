"""A table's columns by name, and the labels of its rows."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from modeler.data.arrays import listed, quoted
from modeler.data.headers import CORNER, are_years, counts_from, heads_labels, names_index
from modeler.data.labelled import Labels, Shape
from modeler.data.layout import Layout
from modeler.data.numerals import is_missing
from modeler.errors import ModelError, did_you_mean

# A spreadsheet would run text that starts like this, unless an apostrophe comes first.
FORMULA_START = re.compile(r"'*[=+\-@\t\r]")
LEVELS = " / "  # joins the rows of a header, as in `Close / AAPL`


class NoSuchColumn(ModelError):
    """The table is sound, but has no column of the name asked for."""


def plain_name(heading: str) -> str:
    """A heading as a param might spell it: `Unit cost ($)` and `unit_cost` are alike."""
    text = unicodedata.normalize("NFKC", heading[:200])
    return re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$|[\s_.-]", "", text).casefold()


SPELLINGS: tuple[Callable[[str], str], ...] = (str, str.casefold, plain_name)


class Table:
    """Columns count from 0, and so do the rows of the body."""

    def __init__(self, layout: Layout) -> None:
        self.layout, self.grid, self.body, self.width = layout, layout.grid, layout.body, layout.width
        self.source = self.grid.source
        headings = [unquoted(cell) for cell in layout.header or []]
        if not headings and len(self.grid.commented_header) == layout.width:
            headings = self.grid.commented_header
        above = self.body.start - 1
        if layout.header_row is not None and above > layout.header_row and self.grid.extent(above) == 1:
            corner = self.grid.cell(above, 0)
            headings[0] = corner if names_index(corner) else headings[0]
        self.headings = tuple(headings)
        self.levels = [*(map(_unmerged, layout.upper)), self.headings]
        for j, names in enumerate(zip(*layout.upper, strict=True)):
            if not headings[j]:
                headings[j] = next(filter(None, reversed(names)), "")
        self.headings = tuple(headings)
        self._check_widths()

    def _check_widths(self) -> None:
        for column in range(self.width, self.grid.values.shape[1]):
            if any(cells := self.grid.column(column, self.body)):
                row = self.body[next(i for i, cell in enumerate(cells) if cell)]
                cause = f"the row has {self.grid.extent(row)} cells, but the table has {self.width} columns"
                fix = "make the rows equally long, and put quotes around a cell that holds the delimiter"
                raise self.grid.error(row, self.grid.extent(row) - 1, cause, fix)

    @cached_property
    def text_columns(self) -> list[int]:
        return [j for j in range(self.width) if self.grid.holds_text(self.body, j)]

    @property
    def line_numbers(self) -> Sequence[int]:
        return self.grid.line_numbers[self.body.start : self.body.stop]

    def is_text(self, column: int) -> bool:
        return column in self.text_columns

    def error(self, row: int, column: int, cause: str, fix: str) -> ModelError:
        return self.grid.error(self.body[row], column, cause, fix)

    def numbers(self, column: int, keep_gaps: bool = False) -> np.ndarray:
        return self.grid.numbers(self.body, [column], keep_gaps).ravel()

    def texts(self, column: int) -> Labels:
        if (column, self.body) not in self.grid.memo:
            cells = self.grid.column(column, self.body)
            self.grid.memo[column, self.body] = tuple(
                map(unquoted, cells) if "'" in "".join(cells) else cells
            )
        return self.grid.memo[column, self.body]

    def named(self, wanted: str, spellings: Sequence[Callable[[str], str]] = SPELLINGS) -> list[int]:
        """The column of that name, or the group of them below an upper heading."""
        levels = [*reversed(self.levels)]
        if len(levels) > 1:
            levels += [self.joined(self.levels), self.joined(levels)]
        for spelling in spellings:
            for level in levels:
                if found := [
                    j for j, name in enumerate(level) if name and spelling(name) == spelling(wanted)
                ]:
                    if len(found) > 1 and len(self.levels) == 1:
                        raise repeated(self.source, wanted, [level[j] for j in found])
                    return [j for j in found if not self.is_text(j)] or found[:1]
        return []

    def find(self, wanted: str) -> int | None:
        found = self.named(wanted)
        if len(found) > 1:
            raise self.several(wanted, found)
        return found[0] if found else None

    @staticmethod
    def joined(levels: Sequence[Labels]) -> Labels:
        return tuple(LEVELS.join(filter(None, names)) for names in zip(*levels, strict=True))

    @cached_property
    def names(self) -> Labels:
        """What picks each column alone."""
        return self.column_labels(range(self.width)) if len(self.levels) > 1 else self.headings

    def column_labels(self, columns: Sequence[int]) -> Labels:
        """From one row of the header that tells the columns apart; else from all that vary."""
        levels = [tuple(level[j] for j in columns) for level in self.levels]
        has_units = len(levels) > 1 and self.levels[-2][0] and not self.levels[-1][0]  # as in `,EUR,kg`
        distinct = (
            level
            for level in (levels if has_units else reversed(levels))
            if len(set(level)) == len(level) and all(level)
        )
        return next(distinct, None) or self.joined([each for each in levels if len(set(each)) > 1] or levels)

    def several(self, wanted: str, found: Sequence[int]) -> ModelError:
        names = [self.joined(self.levels)[j] for j in found]
        return ModelError(
            f"{self.source} has {len(found)} columns under {quoted(wanted)}",
            fix=f'declare a matrix, or pick one by writing `["{names[0]}"]` after the file name',
            note=f"they are {listed(names)}",
        )

    def no_such_column(self, wanted: str) -> NoSuchColumn:
        names = [name for name in self.names if name]
        fix = did_you_mean(wanted, {name for level in self.levels for name in level}) or (
            "use one of its headings"
            if names
            else "put a header line with the columns' names above the numbers"
        )
        note = f"its columns are {listed(names)}" if names else ""
        return NoSuchColumn(f"{self.source} has no column {quoted(wanted)}", fix=fix, note=note)

    def chosen_labels(self, heading: str) -> tuple[int, Labels | None]:
        """The column that `with labels` names. Eurostat has several in one, headed `unit,geo\\time`."""
        if (column := self.find(heading)) is not None:
            return column, self.row_labels(column)
        parts = self.headings[0].partition("\\")[0].split(",") if self.headings else []
        if heading not in parts or any(text.count(",") != len(parts) - 1 for text in self.texts(0)):
            raise self.no_such_column(heading)
        return 0, tuple(text.split(",")[parts.index(heading)] for text in self.texts(0))

    def row_labels(self, column: int | None) -> Labels | None:
        if column is None:
            return None
        cells = self.texts(column)
        if not any(cells) and self.text_columns:
            return None
        if "" in cells:
            raise self.error(
                cells.index(""), column, "the row has no label", "give every row a label, or none"
            )
        if cells and all(map(is_missing, cells)):
            raise self.grid.bad_cell(self.body[0], column)
        return real_labels(cells)

    def label_column(self, shape: Shape | None, picked: Sequence[int]) -> int | None:
        """The column that labels the rows, where the model does not say."""
        header, width, text_columns = self.layout.header, self.width, self.text_columns
        if width == 1:
            return None
        if 0 in text_columns:
            return self._telling_column()
        first = self.grid.values[self.body.start : self.body.stop, 0]
        unnamed = header is not None and self.headings[0] in ("", "Unnamed: 0", CORNER)
        counts = counts_from(first, 0) or counts_from(first, 1)
        if 1 in text_columns and width > 2 and (unnamed or counts):
            return 1
        if unnamed:
            return 0
        for j in text_columns:
            if width == 2 or (header and heads_labels(header[j])):
                return j
        named = header is not None and heads_labels(header[0])
        if 0 in picked or not (named or counts or are_years(first)):
            return None
        whole = first[~np.isnan(first)]
        if not np.isfinite(whole).all() or np.any(whole % 1) or len(np.unique(whole)) < len(whole):
            return None
        if picked:
            return 0 if named else None
        if shape is not None and len(shape) < 2:
            is_headless_index = header is None and len(first) > 2 and are_years(first)
            return 0 if width == 2 and (named or is_headless_index) else None
        if shape is not None and shape[1] is not None:
            return (
                0
                if shape[1] == width - 1 and (named or (len(first) > 2 and not counts_from(first, 1)))
                else None
            )
        if named and header and header[0].lower() in ("year", "jahr", "année", "index"):
            fix = f'for labels, add `with labels = "{header[0]}"`; for data, declare the number of columns'
            raise self.error(0, 0, f"the column {quoted(header[0])} could hold labels or data", fix)
        return 0 if named else None

    def _telling_column(self) -> int:
        """The first; but where that is the same in every row, as in SDMX, one that tells the rows apart."""
        if len(self.body) < 2 or self.grid.cell(self.body[0], 0) != self.grid.cell(self.body[-1], 0):
            return 0
        if len(set(self.texts(0))) > 1:
            return 0
        periods = [j for j, heading in enumerate(self.headings) if heading == "TIME_PERIOD"]
        distinct = (j for j in self.text_columns + periods if len({"", *self.texts(j)}) > len(self.body))
        return next(distinct, 0)


def _unmerged(row: list[str]) -> Labels:
    """A merged cell is saved as its first one."""
    return tuple(accumulate(row, lambda left, own: own or left))


def repeated(source: str, wanted: str, found: Sequence[str]) -> ModelError:
    if len(set(found)) == len(found):
        fix = f'pick one by writing `["{found[0]}"]` after the file name'
        return ModelError(f"{source} has {listed(found)}, and {quoted(wanted)} could be either", fix=fix)
    return ModelError(f"{source} has the name {quoted(wanted)} {len(found)} times", fix="rename one")


def real_labels(cells: Labels) -> Labels | None:
    """The labels, unless they are pandas' stand-in for none."""
    return None if all(cell == str(i) for i, cell in enumerate(cells)) else cells


def unquoted(cell: str) -> str:
    if cell.startswith("'") and FORMULA_START.match(cell, 1):
        return cell[1:]
    return cell[1:-1] if len(cell) > 2 and cell[0] == cell[-1] == "'" else cell
