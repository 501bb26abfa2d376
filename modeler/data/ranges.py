"""A range of cells, such as `C5:D7`."""

from __future__ import annotations

import re
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from modeler.data.arrays import fit_shape, quoted
from modeler.data.grid import Grid
from modeler.data.labelled import Labelled
from modeler.data.numerals import is_text
from modeler.data.request import Request
from modeler.data.tables import read_table
from modeler.errors import ModelError

_CELL = r"\$?([A-Z]{1,3})\$?([1-9][0-9]{0,6})"
RANGE = re.compile(rf"{_CELL}(?::{_CELL})?", re.IGNORECASE | re.ASCII)


def read_cells_or_table(grid: Grid, request: Request, after_sheet: bool = False) -> Labelled:
    """`Q1` is a single cell only after a sheet's name, and if no heading or label is spelt so."""
    if len(request.keys) != 1 or not RANGE.fullmatch(request.wanted):
        return read_table(grid, request)
    if ":" not in request.wanted:
        named = (cell.lower() for row in range(len(grid.values)) for cell in grid.cells(row))
        if not after_sheet or request.wanted.lower() in named:
            return read_table(grid, request)
    return read_range(grid, request.wanted, request)


def is_range(key: str) -> bool:
    return ":" in key and bool(RANGE.fullmatch(key))


def cells_of(grid: Grid, reference: str) -> Grid:
    found = RANGE.fullmatch(reference)
    assert found
    left, right = sorted(map(_column, (found[1], found[3] or found[1])))
    top, bottom = sorted(map(int, (found[2], found[4] or found[2])))
    rows = range(bisect_left(grid.line_numbers, top), bisect_left(grid.line_numbers, bottom + 1))
    source, present = f"{grid.source}, cells {reference}", set(grid.line_numbers[rows.start : rows.stop])
    if len(present) <= bottom - top or right > grid.values.shape[1]:
        line = next((line for line in range(top, bottom + 1) if line not in present), None)
        part = f"row {line}" if line else f"column {quoted(found[3] or found[1])}"
        raise ModelError(f"{source}: {part} is empty", fix="correct the range: a gap is never taken as zero")
    return replace(grid.part(rows, range(left - 1, right)), source=source, after_blank=set(), comments={})


def read_range(grid: Grid, reference: str, request: Request) -> Labelled:
    """Exactly these cells. If some are text, they are a table with its header and labels."""
    block = cells_of(grid, reference)
    source, (height, width) = block.source, block.values.shape
    block = block.with_gaps(request.options.missing) if request.options.missing else block
    request.by_name = True
    if block.has_numbers.any() and any(
        is_text(block.cell(*place)) for place in np.argwhere(np.isnan(block.values))
    ):
        inner = replace(request, keys=(), by_name=False)
        data = read_table(block, inner)
        request.place, request.columns, request.rows = inner.place, inner.columns, inner.rows
        if inner.skipped:
            cause = f"{source}: row {inner.skipped[0]} is neither a header nor a row of numbers"
            raise ModelError(cause, fix="leave it out of the range, or correct its cells")
        return data
    values = block.numbers(range(height), range(width), request.options.keeps_gaps)
    request.place, shape = source, request.shape
    if shape is None and 1 in values.shape:
        shape = () if values.size == 1 else (None,)
    return fit_shape(Labelled(values, (None, None)), shape, source)


def _column(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
