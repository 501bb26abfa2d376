"""Excel's .xlsx workbooks, through openpyxl."""

from __future__ import annotations

import contextlib
import zipfile
from pathlib import Path
from typing import Any

from modeler.data.arrays import listed, quoted
from modeler.data.grid import Grid, read_cells
from modeler.data.labelled import Labelled, Shape
from modeler.data.mappings import to_label
from modeler.data.named import choose, require
from modeler.data.tables import NoSuchColumn, read_table
from modeler.errors import ModelError
from modeler.limits import check_entries

_LAST_ROW = 1_048_576


def read_xlsx(path: Path, source: str, name: str, key: str | None, shape: Shape | None) -> Labelled:
    """`key` is a sheet, a column of any sheet, or `sheet!column`."""
    openpyxl = require("openpyxl", "excel", source)
    with zipfile.ZipFile(path) as archive:
        check_entries(sum(member.file_size for member in archive.infolist()) / 8, source, copies=4)
    with (
        path.open("rb") as stream,
        contextlib.closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book,
    ):
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        wanted = name if key is None else key
        title, _, column = (wanted, "", "") if wanted in sheets else wanted.partition("!")
        title = next(
            (each for each in sheets if title not in sheets and each.lower() == title.lower()), title
        )
        if title in sheets:
            return read_table(_grid(sheets[title], source), name, column or None, shape)
        grids = {title: _grid(sheet, source) for title, sheet in sheets.items()}
    grids = {title: grid for title, grid in grids.items() if len(grid.values)}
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
        and any(wanted in grid.cells(row) for row in range(min(len(grid.values), 40)))
    ]
    if len(holders) > 1:
        raise ModelError(
            f"{source} has {quoted(wanted)} on the sheets {listed(holders)}",
            fix=f'pick one by writing `["{holders[0]}!{wanted}"]` after the file name',
        )
    title = holders[0] if holders else choose(grids, source, name, key, "sheet or column")
    return read_table(grids[title], name, wanted, shape)


def _grid(sheet: Any, source: str) -> Grid:
    source = f"{source}, sheet {quoted(sheet.title)}"
    sheet.reset_dimensions()  # the size that a sheet claims is often wrong
    rows: list[list[str | float]] = []
    numbers, after_blank, width = [], set(), 0
    for number, cells in enumerate(sheet.iter_rows(values_only=True), 1):
        if number > _LAST_ROW:
            raise ModelError(f"{source} has more rows than Excel allows", fix="save it again")
        row = [_cell(cell) for cell in cells]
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
