"""Writing .xlsx workbooks, in which text stays text and numbers keep every digit."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from itertools import count
from pathlib import Path
from typing import Any

from modeler.data.arrays import quoted
from modeler.data.writing import Cell, write_atomically
from modeler.errors import ModelError
from modeler.extras import import_extra

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TITLE = 1_048_576, 16_384, 31
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def spreadsheet_library() -> Any:
    return import_extra("openpyxl", "excel", "writing an .xlsx file")


def write_workbook(path: Path, sheets: Iterable[tuple[str, Sequence[Sequence[Cell]]]]) -> None:
    """A sheet for each name and its rows."""
    openpyxl, sheets = spreadsheet_library(), list(sheets)
    for name, rows in sheets:
        if len(rows) > _MOST_ROWS or max(map(len, rows), default=0) > _MOST_COLUMNS:
            cause = (
                f"{quoted(name)} does not fit on a sheet, which has {_MOST_ROWS:,} by {_MOST_COLUMNS:,} cells"
            )
            raise ModelError(cause, fix="write a .csv, .npz or .mat file")

    def cell(sheet: Any, value: Cell) -> Any:
        if value is None or value != value:
            return None
        is_number = not isinstance(value, str) and math.isfinite(value)
        # Given a float, openpyxl would keep 16 digits; given `=1+1`, it would make a formula.
        text = repr(float(value) + 0.0) if is_number else _NOT_XML.sub("\ufffd", str(value))
        made = openpyxl.cell.WriteOnlyCell(sheet, text)
        made.data_type = "n" if is_number else "s"
        return made

    def write(stream: Any) -> None:
        book = openpyxl.Workbook(write_only=True)
        for name, rows in sheets:
            sheet = book.create_sheet(_title(name, {title.lower() for title in book.sheetnames}))
            for row in rows:
                sheet.append([cell(sheet, value) for value in row])
        book.save(stream)

    write_atomically(path, write)


def _title(name: str, taken: set[str]) -> str:
    """Titles are short, and blind to case: after `x`, the sheet of `X` is `X (2)`."""
    endings = (f" ({i})" if i > 1 else "" for i in count(1))
    titles = (name[: _LONGEST_TITLE - len(ending)] + ending for ending in endings)
    return next(title for title in titles if title.lower() not in taken)
