"""Several arrays in one table, with a row for each entry."""

from __future__ import annotations

import csv
import io
from collections.abc import Collection
from pathlib import Path

from modeler.data.arrays import from_nested, quoted
from modeler.data.decoding import read_text
from modeler.data.labelled import Labelled
from modeler.data.writing import FORMULA_START, LONG_HEADER
from modeler.errors import ModelError


def read_long_table(path: Path, names: Collection[str]) -> dict[str, Labelled] | None:
    """Those of the arrays that `write_arrays` put in this CSV file; `None` if it is another kind of table."""
    source = quoted(path.name)
    lines = io.StringIO(read_text(path, source))
    if lines.readline().strip() != ",".join(LONG_HEADER):
        return None
    entries: dict[str, dict[tuple[str, str], float]] = {}
    try:
        for name, row, column, value in filter(None, csv.reader(lines)):
            if name in names:
                entries.setdefault(name, {})[_unguarded(row), _unguarded(column)] = float(value)
        return {name: _array(cells, f"`{name}` in {source}") for name, cells in entries.items()}
    except (ValueError, KeyError, csv.Error):
        raise ModelError(
            f"{source} does not hold one number for each entry", fix="save it again with `--output`"
        ) from None


def _unguarded(label: str) -> str:
    return label[1:] if label.startswith("'") and FORMULA_START.match(label[1:]) else label


def _array(cells: dict[tuple[str, str], float], what: str) -> Labelled:
    rows, columns = (tuple(dict.fromkeys(axis)) for axis in zip(*cells, strict=True))
    if columns != ("",):
        return from_nested(
            [[cells[row, column] for column in columns] for row in rows], what, (rows, columns)
        )
    return (
        from_nested(list(cells.values()), what, (rows,))
        if rows != ("",)
        else from_nested(cells["", ""], what)
    )
