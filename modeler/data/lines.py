"""From the lines of a text table to cells and numbers, quickly where they are many."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Collection, Sequence
from itertools import zip_longest

import numpy as np

from modeler.data.grid import Reading, read_cells
from modeler.data.numerals import is_number, is_text, read_number
from modeler.limits import check_entries

SPACES, ONE_COLUMN = " ", ""
_UNUSED = "\x1f"  # as a delimiter, it leaves a line whole
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t])|([^ \t]+)')
_EDGE = 40  # lines at either end, where titles, headers and footnotes stand
_SAMPLE = 100  # lines in between, which show the decimal mark and the columns of text
_CHUNK = 100_000  # cells; one that NumPy's parser refuses slows down only so many others
_GAPS = ("", ".", "NA", "null")
_FEW_CHARACTERS = 10_000


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [bare or inner.replace('""', '"').strip() for inner, bare in _WORD.findall(line)]
    if '"' not in line:
        cells = line.split(delimiter) if delimiter else [line]
    else:
        cells = next(csv.reader([line], delimiter=delimiter or _UNUSED, skipinitialspace=True), [])
    return list(map(str.strip, cells))


def column_of(lines: list[str], delimiter: str, column: int) -> list[str]:
    def cell(line: str) -> str:
        cells = split(line, delimiter)
        return cells[column] if column < len(cells) else ""

    if delimiter in (SPACES, ONE_COLUMN):
        return list(map(cell, lines))
    if column:
        return [
            parts[column].strip()
            if '"' not in line and len(parts := line.split(delimiter, column + 1)) > column
            else cell(line)
            for line in lines
        ]
    cells = [line.partition(delimiter)[0].strip() for line in lines]
    if '"' not in "".join(cells):
        return cells
    return [
        text[1:-1].strip() if text.count('"') == 2 and text[0] == text[-1] == '"' else cell(line)
        for line, text in zip(lines, cells, strict=True)
    ]


def read_lines(
    lines: list[str], delimiter: str, source: str, mark: str | None, starts: Collection[int]
) -> Reading:
    """The number in each cell. Another table may begin at any of the `starts`."""
    usual_mark = "," if delimiter == ";" else "."
    if len(lines) > 2 * _EDGE and sum(map(len, lines[_EDGE:-_EDGE])) > _FEW_CHARACTERS:
        inner = range(_EDGE, len(lines) - _EDGE)
        below_starts = [row + 3 for row in sorted(starts)[:_SAMPLE] if row + 3 in inner]
        rows = [
            *range(_EDGE),
            *range(inner.stop, len(lines)),
            *inner[:: 1 + len(inner) // _SAMPLE],
            *below_starts,
        ]
        cells = [split(lines[row], delimiter) for row in rows]
        sample = read_cells(cells, source, usual_mark, mark)
        if not sample.undecided:
            try:
                return _LongTable(delimiter, source, cells, sample, usual_mark).read(lines)
            except _MarkInDoubt:
                pass
    check_entries(sum(map(len, lines)), source, copies=4)  # a Python string for each cell
    return read_cells([split(line, delimiter) for line in lines], source, usual_mark, mark)


class _MarkInDoubt(Exception):
    """The sample showed no decimal mark, and a cell outside it has the unusual one."""


class _LongTable:
    def __init__(
        self, delimiter: str, source: str, cells: list[list[str]], sample: Reading, usual_mark: str
    ) -> None:
        self.delimiter, self.source, self.sample = delimiter, source, sample
        self.mark = sample.mark or usual_mark
        inner = cells[2 * _EDGE :]
        self.width = int(np.median([len(row) for row in inner]))
        has_numbers = ~np.isnan(sample.values[2 * _EDGE :]).all(axis=0)
        columns = enumerate(zip_longest(*inner, fillvalue=""))
        self.texts = {
            j for j, texts in columns if not has_numbers[j] and 2 * sum(map(is_text, texts)) > len(texts)
        }
        self.numeric = [j for j in range(self.width) if j not in self.texts]

    def read(self, lines: list[str]) -> Reading:
        edges = self.sample.values
        check_entries(len(lines) * edges.shape[1], self.source, copies=3)
        values = np.full((len(lines), edges.shape[1]), np.nan)
        values[:_EDGE], values[-_EDGE:] = edges[:_EDGE], edges[_EDGE : 2 * _EDGE]
        end, step = len(lines) - _EDGE, 1 + _CHUNK // self.width
        for start in range(_EDGE, end, step):
            chunk = lines[start : min(start + step, end)]
            block = self._plain(chunk)
            block = self._plain(self._with_nan(chunk)) if block is None else block
            block = self._by_column(chunk) if block is None else block
            if (more := block.shape[1] - values.shape[1]) > 0:
                check_entries(len(lines) * block.shape[1], self.source, copies=3)
                values = np.pad(values, ((0, 0), (0, more)), constant_values=np.nan)
            values[start : start + len(chunk), : block.shape[1]] = block
        return Reading(values, self.mark, {})

    def _plain(self, lines: list[str]) -> np.ndarray | None:
        """By NumPy's parser, if the lines are as plain as a program would write them."""
        if self.mark == ",":
            if self.delimiter == ",":
                return None
            lines = list(map(_with_points, lines))
        # A text is cut to one character, which costs little and still counts the cells of each row.
        fields = [(str(j), "U1" if j in self.texts else "f8") for j in range(self.width)]
        try:
            rows = np.loadtxt(
                lines,
                dtype=fields if self.texts else float,
                delimiter=None if self.delimiter == SPACES else self.delimiter or _UNUSED,
                comments=None,
                quotechar='"',
                ndmin=1 if self.texts else 2,
            )
        except (ValueError, TypeError):
            return None
        block = np.full((len(rows), self.width), np.nan) if self.texts else rows
        for j in self.numeric if self.texts else ():
            block[:, j] = rows[str(j)]
        return block if len(block) == len(lines) and not np.isinf(block).any() else None

    def _with_nan(self, lines: list[str]) -> list[str]:
        """With the commonest signs for a gap spelt as NumPy's parser knows them."""
        text, between = "\n".join([*lines, ""]), self.delimiter
        for gap in _GAPS if between.strip(" ") else ():
            for after in (between, between, "\n"):  # twice, for gaps side by side
                text = text.replace(f"{between}{gap}{after}", f"{between}nan{after}")
        return text.split("\n")[:-1]

    def _by_column(self, lines: list[str]) -> np.ndarray:
        delimiter = self.delimiter
        is_simple = delimiter not in (SPACES, ONE_COLUMN)
        rows = [
            line.split(delimiter) if is_simple and '"' not in line else split(line, delimiter)
            for line in lines
        ]
        check_entries(len(rows) * max(map(len, rows)), self.source, copies=3)
        columns = list(zip_longest(*rows, fillvalue=""))
        block = np.full((len(rows), len(columns)), np.nan)
        for j, cells in enumerate(columns):
            if j not in self.texts:
                block[:, j] = self._numbers(cells)
        return block

    def _numbers(self, cells: Sequence[str]) -> list[float]:
        numbers, known = [], {"": math.nan}
        for cell, plain in zip(cells, map(_with_points, cells) if self.mark == "," else cells, strict=True):
            if cell in known:
                number = known[cell]
            else:
                try:
                    number = float(plain)
                except ValueError:
                    number = math.nan
                if number - number or "_" in cell:  # not finite, or a spelling that only Python knows
                    number = known[cell] = self._spelt(cell.strip())
            numbers.append(number)
        return numbers

    def _spelt(self, cell: str) -> float:
        if not self.sample.mark and ("." if self.mark == "," else ",") in cell and is_number(cell):
            raise _MarkInDoubt
        return read_number(cell, self.mark)


def _with_points(text: str) -> str:
    """A parser of decimal points then stops at a thousands separator, rather than misread it."""
    return text.replace(".", "!").replace(",", ".")
