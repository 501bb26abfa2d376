"""Excel's .xlsx workbooks, through openpyxl."""

from __future__ import annotations

import contextlib
import functools
import threading
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from modeler.data.arrays import listed, quoted
from modeler.data.grid import UNCOMPUTED, Grid, read_cells
from modeler.data.labelled import Labelled, Shape
from modeler.data.layout import TITLE_ROWS
from modeler.data.mappings import to_label
from modeler.data.named import choose
from modeler.data.tables import NoSuchColumn, read_table
from modeler.errors import ModelError
from modeler.extras import import_extra
from modeler.limits import check_entries

_LAST_ROW = 1_048_576
_WARNING_FILTERS = threading.Lock()  # they are shared by all threads


def read_xlsx(path: Path, source: str, name: str, key: str | None, shape: Shape | None) -> Labelled:
    """`key` is a sheet, a column of any sheet, or `sheet!column`."""
    openpyxl = import_extra("openpyxl", "excel", f"reading {source}")
    with zipfile.ZipFile(path) as archive:
        check_entries(sum(member.file_size for member in archive.infolist()) / 8, source, copies=4)
    with _without_warnings(), contextlib.ExitStack() as stack:

        @functools.cache
        def book(computed: bool) -> Any:
            stream = stack.enter_context(path.open("rb"))
            return openpyxl.load_workbook(stream, read_only=True, data_only=computed)

        sheets = [sheet.title for sheet in book(False).worksheets]
        wanted = name if key is None else key
        title, _, column = (wanted, "", "") if wanted in sheets else wanted.partition("!")
        title = next(
            (each for each in sheets if title not in sheets and each.lower() == title.lower()), title
        )
        if title in sheets:
            return read_table(_grid(book, title, source), name, column or None, shape)
        grids = {title: _grid(book, title, source) for title in sheets}
    grids = {title: grid for title, grid in grids.items() if grid.has_numbers.any()}
    if len(grids) == 1:
        try:
            return read_table(next(iter(grids.values())), name, key, shape)
        except NoSuchColumn as error:
            cause = f"{source} has no sheet or column {quoted(key)}"
            note = "; ".join(filter(None, [f"its sheets are {listed(sheets)}", error.note]))
            raise ModelError(cause, fix=error.fix, note=note) from None
    holders = [
        title
        for title, grid in grids.items()
        if (key is not None or shape is None or len(shape) < 2)
        and any(wanted in grid.cells(row) for row in range(min(len(grid.values), TITLE_ROWS)))
    ]
    if len(holders) > 1:
        raise ModelError(
            f"{source} has {quoted(wanted)} on the sheets {listed(holders)}",
            fix=f'pick one by writing `["{holders[0]}!{wanted}"]` after the file name',
        )
    title = holders[0] if holders else choose(grids, source, name, key, "sheet or column")
    return read_table(grids[title], name, wanted, shape)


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


def _grid(book: Callable[[bool], Any], title: str, source: str) -> Grid:
    source = f"{source}, sheet {quoted(title)}"
    rows: list[list[str | float]] = []
    numbers, after_blank, width = [], set(), 0
    for number, row in enumerate(_rows(book, title), 1):
        if number > _LAST_ROW:
            raise ModelError(f"{source} has more rows than Excel allows", fix="save it again")
        while row and row[-1] == "":
            row.pop()
        if not row:
            after_blank.add(len(rows))
        elif not str(row[0]).startswith("# "):
            rows.append(row)
            numbers.append(number)
            width = max(width, len(row))
            check_entries(len(rows) * width, source, copies=10)
    reading = read_cells(rows, source, ".")

    def texts(row: int) -> list[str]:
        return [to_label(cell) for cell in rows[row]] + [""] * (width - len(rows[row]))

    return Grid(source, texts, numbers, reading.values, after_blank, reading.undecided)


def _cell(value: object) -> str | float:
    if isinstance(value, int | float):
        return float(value)
    return "" if value is None else to_label(value)
