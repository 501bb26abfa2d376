"""Excel's .xlsx workbooks, through openpyxl."""

from __future__ import annotations

import contextlib
import io
import threading
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from modeler.data.arrays import listed, quoted
from modeler.data.grid import UNCOMPUTED, Grid, read_cells
from modeler.data.headers import TITLE_ROWS
from modeler.data.labelled import Labelled
from modeler.data.mappings import to_label
from modeler.data.named import choose
from modeler.data.ranges import RANGE, read_cells_or_table, read_range
from modeler.data.request import Request
from modeler.data.table import SPELLINGS, NoSuchColumn
from modeler.data.tables import read_table
from modeler.errors import ModelError, did_you_mean
from modeler.extras import import_extra
from modeler.limits import check_entries

_LAST_ROW = 1_048_576
_WARNING_FILTERS = threading.Lock()  # they are shared by all threads


class Workbook:
    """Each sheet is read when it is first needed, and once."""

    def __init__(self, path: Path, source: str, mark: str | None = None) -> None:
        self.openpyxl = import_extra("openpyxl", "excel", f"reading {source}")
        with zipfile.ZipFile(path) as archive:
            check_entries(sum(member.file_size for member in archive.infolist()) / 8, source, copies=4)
        self.source, self.mark, self.content = source, mark, path.read_bytes()
        self._books: dict[bool, Any] = {}
        self._grids: dict[str, Grid] = {}
        with _without_warnings():
            self.sheets = [sheet.title for sheet in self._book(False).worksheets]

    def _book(self, computed: bool) -> Any:
        if computed not in self._books:
            self._books[computed] = self.openpyxl.load_workbook(
                io.BytesIO(self.content), read_only=True, data_only=computed
            )
        return self._books[computed]

    def grid(self, title: str) -> Grid:
        if title not in self._grids:
            with _without_warnings():
                self._grids[title] = _grid(self._book, title, self.source, self.mark)
        return self._grids[title]

    def parted(self, key: str) -> tuple[str | None, str]:
        """The sheet that a key names, and the rest of it."""
        title, _, rest = (key, "", "") if key in self.sheets else key.partition("!")
        if title not in self.sheets and f"{title} (2)" in self.sheets and title.swapcase() in self.sheets:
            return f"{title} (2)", rest  # as `--output` names the sheet of `X` beside that of `x`
        for spelling in (title, title.strip("'").replace("''", "'")):
            alike = (each for each in self.sheets if each.lower() == spelling.lower())
            if found := spelling if spelling in self.sheets else next(alike, None):
                return found, rest
        return None, key

    def sheet_with(self, names: Sequence[str]) -> Grid:
        """The only sheet, or the only one with these headings."""
        titles = [title for title in self.sheets if len(self.grid(title).values)]
        holders = self._holders(titles, names) if len(titles) > 1 else titles
        if len(holders) != 1:
            cause = f"{self.source} has {len(holders) or 'no'} sheets with {listed(names) or 'a table'}"
            raise ModelError(
                cause, fix='name one, as in `["Sheet!column"]`', note=f"its sheets are {listed(titles)}"
            )
        return self.grid(holders[0])

    def _holders(self, titles: Sequence[str], names: Sequence[str]) -> list[str]:
        tops = {
            title: {cell for row in range(min(len(grid.values), TITLE_ROWS)) for cell in grid.cells(row)}
            for title, grid in zip(titles, map(self.grid, titles), strict=True)
        }
        for spelling in SPELLINGS:
            if found := [
                t for t, cells in tops.items() if set(map(spelling, cells)).issuperset(map(spelling, names))
            ]:
                return found
        return []

    def read(self, request: Request) -> Labelled:
        """A key is a sheet, a defined name, or a column or range, with or without `sheet!`."""
        title, rest = self.parted(request.wanted)
        if title is None:
            return self._search(request)
        keys = [rest, *(self.parted(key)[1] if "!" in key else key for key in request.keys[1:])]
        if others := [key for key in request.keys[1:] if "!" in key and self.parted(key)[0] != title]:
            raise ModelError(
                f"{quoted(others[0])} is not on the sheet {quoted(title)}", fix="use one param for each sheet"
            )
        request.keys = tuple(filter(None, keys))
        return read_cells_or_table(self.grid(title), request, after_sheet=True)

    def _search(self, request: Request) -> Labelled:
        source, wanted = self.source, request.wanted
        sheet, _, cells = wanted.partition("!")
        if RANGE.fullmatch(cells):
            fix = did_you_mean(sheet, self.sheets) or f"use one of {listed(self.sheets)}"
            raise ModelError(f"{source} has no sheet {quoted(sheet)}", fix=fix)
        titles = [title for title in self.sheets if self.grid(title).has_numbers.any()]
        by_heading = request.keys or request.axes != 2
        holders = self._holders(titles, request.keys or [wanted]) if by_heading else []
        defined = self._book(False).defined_names.get(wanted)
        if defined is not None and (
            request.keys and not holders or not request.keys and len(titles) > 1 and not holders
        ):
            title, rest = self.parted(defined.attr_text)
            if title and RANGE.fullmatch(rest):
                return read_range(self.grid(title), rest.replace("$", ""), request)
        if by_heading and not holders:  # a heading is never replaced, even if it has no numbers below it
            wordy = [
                title for title in self.sheets if title not in titles and len(self.grid(title).values) > 1
            ]
            headed = [
                title
                for title in wordy
                if wanted in self.grid(title).cells(0) and self.grid(title).extent(1) > 1
            ]
            if headed:
                return read_table(self.grid(headed[0]), request)
        if len(titles) == 1:
            try:
                return read_cells_or_table(self.grid(titles[0]), request)
            except NoSuchColumn as error:
                cause = (
                    error.cause
                    if len(request.keys) != 1
                    else f"{source} has no sheet or column {quoted(wanted)}"
                )
                note = "; ".join(filter(None, [f"its sheets are {listed(self.sheets)}", error.note]))
                fix = did_you_mean(wanted.partition("!")[0], self.sheets) or error.fix
                raise ModelError(cause, fix=fix, note=note) from None
        if len(holders) > 1 or (not holders and titles and RANGE.fullmatch(wanted) and ":" in wanted):
            raise ModelError(
                f"{source} has {quoted(wanted)} on the sheets {listed(holders or titles)}",
                fix=f'pick one by writing `["{(holders or titles)[0]}!{wanted}"]` after the file name',
            )
        title = (
            holders[0] if holders else choose(titles, source, request.name, request.key, "sheet or column")
        )
        request.keys = request.keys or (wanted,)
        return read_table(self.grid(title), request)


@contextlib.contextmanager
def _without_warnings() -> Iterator[None]:
    """openpyxl warns of styles and extensions that it skips, none of which holds a value."""
    with _WARNING_FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        yield


def _rows(book: Callable[[bool], Any], title: str) -> Iterator[list[str | float]]:
    """A sheet's values. Those of its formulas take a second pass, which runs only as far as needed."""

    def cells(computed: bool) -> Iterator[Any]:
        sheet = book(computed)[title]
        sheet.reset_dimensions()  # the size that a sheet claims is often wrong
        yield from sheet.iter_rows()

    computed_rows = enumerate(cells(True))
    for number, row in enumerate(cells(False)):
        values = [cell.value for cell in row]
        if formulas := [j for j, cell in enumerate(row) if cell.data_type == "f"]:
            computed = next(each for i, each in computed_rows if i == number)
            for j in formulas:
                # A formula that gave empty text has no value either, but has the type of text.
                is_uncomputed = computed[j].value is None and computed[j].data_type == "n"
                values[j] = UNCOMPUTED if is_uncomputed else computed[j].value
        yield [_cell(value) for value in values]


def _grid(book: Callable[[bool], Any], title: str, source: str, mark: str | None) -> Grid:
    source = f"{source}, sheet {quoted(title)}"
    rows: list[list[str | float]] = []
    numbers, after_blank, width = [], set(), 0
    comments: dict[int, list[str]] = {}
    for number, row in enumerate(_rows(book, title), 1):
        if number > _LAST_ROW:
            raise ModelError(f"{source} has more rows than Excel allows", fix="save it again")
        while row and row[-1] == "":
            row.pop()
        if not row:
            after_blank.add(len(rows))
        elif str(row[0]).startswith("# "):
            comments[number] = list(map(to_label, row))
        else:
            rows.append(row)
            numbers.append(number)
            width = max(width, len(row))
            check_entries(len(rows) * width, source, copies=10)
    reading = read_cells(rows, source, ".", mark)

    def texts(row: int) -> list[str]:
        return [to_label(cell) for cell in rows[row]] + [""] * (width - len(rows[row]))

    return Grid(source, texts, numbers, reading.values, after_blank, reading.undecided, comments=comments)


def _cell(value: object) -> str | float:
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else to_label(value)
