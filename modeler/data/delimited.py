"""Delimited text: from lines to cells."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import dataclass, field

import numpy as np

from modeler.data.arrays import quoted
from modeler.data.grid import Grid, read_cells
from modeler.data.labelled import Shape
from modeler.data.numerals import is_garbled, is_missing, is_number, is_text
from modeler.errors import ModelError
from modeler.limits import check_entries

_SPACES, _ONE_COLUMN = " ", ""
_DELIMITERS = ("\t", ";", "|", ",", _SPACES)  # the less likely one is inside a cell, the earlier it comes
_HEAD = 40  # lines that settle the format
_LONGEST_CELL = 20  # lines

_DECLARED = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*\s*', re.IGNORECASE)
_COMMENT = re.compile(r'[ \t]*(?:#(?![,;\t])|%[% ]|//|```)|"# [^"]*"[,;\t]*\s*$')
_END_COMMENT = re.compile(r'(?<=\d)[ \t]+# [^"]*$')
_CLOSED_CELL = re.compile(r'(?<![^,;\t| ])"(?:[^"]|"")*+"')
_OPENING_QUOTE = re.compile(r'(?<![^,;\t| ])"')
_WORD = re.compile(r'"((?:[^"]|"")*+)"(?![^ \t])|([^ \t]+)')
_BLANK = re.compile(r'[\s,;|]*|""(?:[,;\t]"")+\s*')


@dataclass
class _Records:
    lines: list[str] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    after_blank: set[int] = field(default_factory=set)
    comments: dict[int, str] = field(default_factory=dict)  # by the record that follows
    delimiter: str | None = None  # from a `sep=` line


def read_delimited(text: str, source: str, shape: Shape | None, suffix: str) -> Grid:
    records = _records(text, source)
    lines = records.lines
    try:
        delimiter = records.delimiter or _delimiter(records, source, shape, suffix)
        values, undecided = _values(lines, delimiter, source)
    except csv.Error as error:
        raise ModelError(f"{source} is not a table: {error}", fix="check its quotes and delimiters") from None

    def cells(row: int) -> list[str]:
        return split(lines[row], delimiter)

    header = split(records.comments.get(0, "")[:10_000].lstrip("#%/ \t"), delimiter)
    from_r = delimiter != "," or any('"' in line for line in lines[:_HEAD])
    return Grid(source, cells, records.numbers, values, records.after_blank, undecided, header, from_r)


def _records(text: str, source: str) -> _Records:
    records = _Records()
    physical = enumerate(io.StringIO(text, newline=""), 1)
    for number, line in physical:
        if line[0] not in "0123456789-":
            if not records.lines and (declared := _DECLARED.fullmatch(line)):
                records.delimiter = declared[1]
                continue
            if _BLANK.fullmatch(line):
                records.after_blank.add(len(records.lines))
                continue
            if _COMMENT.match(line) and not _is_error_value(line):
                records.comments[len(records.lines)] = line.strip()
                continue
        parts = 1
        while '"' in line and _OPENING_QUOTE.search(_CLOSED_CELL.sub("x", line)):
            _, more = next(physical, (0, ""))
            if not more or parts > _LONGEST_CELL:
                raise ModelError(
                    f"{source}, row {number}: a quote is never closed", fix='add the closing `"`'
                )
            line, parts = line + more, parts + 1
        records.lines.append((_END_COMMENT.sub("", line) if "#" in line else line).rstrip("\r\n"))
        records.numbers.append(number)
    return records


def _is_error_value(line: str) -> bool:
    """Whether a line starts with a spreadsheet's `#N/A` or `#DIV/0!`, which is no comment."""
    first = re.split(r"[,;\s]", line.strip(), maxsplit=1)[0]
    return is_missing(first) and (first.strip("#") != "" or bool(re.match(r"#+[,;\t]", line)))


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACES:
        return [bare or inner.replace('""', '"').strip() for inner, bare in _WORD.findall(line)]
    if '"' not in line:
        cells = line.split(delimiter) if delimiter else [line]
    else:
        cells = next(csv.reader([line], delimiter=delimiter or "\x1f", skipinitialspace=True), [])
    return list(map(str.strip, cells))


def _delimiter(records: _Records, source: str, shape: Shape | None, suffix: str) -> str:
    """The likeliest delimiter among those that cut the lines into whole numbers and text."""
    lines = records.lines
    sample = lines if len(lines) <= 2 * _HEAD else lines[:_HEAD] + lines[-_HEAD:]

    def cuts_well(line: str, delimiter: str) -> bool:
        cells = split(line[:1000].replace("\r", " ").replace("\n", " "), delimiter)
        cells = cells[:-1] if len(line) > 1000 else cells
        return len(cells) > 1 and any(map(is_number, cells)) and not any(map(is_garbled, cells[:20]))

    scores = {d: sum(cuts_well(line, d) for line in sample if d in line or d == _SPACES) for d in _DELIMITERS}
    best = max(*scores.values(), sum(is_number(line.strip('" ')) for line in sample))
    likely = [d for d, score in scores.items() if score and 2 * score >= best]
    if not likely and not best:  # no numbers, or none that can be read: choose for the clearest message
        return next((d for d in _DELIMITERS if lines and d in lines[-1]), _ONE_COLUMN)
    if not likely or likely[0] in (",", _SPACES):
        start = next((i for i, line in enumerate(sample) if not is_text(line.strip())), _HEAD)
        body = [line.strip() for line in sample[start:]]
        if start < _HEAD and all(is_number(line) or is_missing(line) for line in body):
            place = f"{source}, row {records.numbers[start]}"
            return _one_column_or_more(body, lines[start - 1] if start else "", place, shape, suffix)
    if likely[:1] == [","] and _SPACES in likely:
        return _comma_or_spaces(records, source)
    return likely[0] if likely else _ONE_COLUMN


def _one_column_or_more(body: list[str], above: str, place: str, shape: Shape | None, suffix: str) -> str:
    """Each line is a number as it stands, like `1,5` or `1 234`, but may also be a row of numbers."""
    delimiter = "," if any("," in line for line in body) else _SPACES
    rows = [line.split(delimiter) for line in body]
    width = max(map(len, rows))
    header = split(above, delimiter) if above else []
    if width == 1 or shape == () or (suffix == ".tsv" and delimiter == ","):
        return _ONE_COLUMN if len(header) != width or width == 1 or delimiter != "," else delimiter
    if (len(header) == width and delimiter == ",") or (shape and len(shape) == 2 and shape[1] == width):
        return delimiter
    # No program writes a whole number as `05` or `-0`.
    if any(row[0] == "-0" or re.match(r"0\d", row[-1]) for row in rows if len(row) > 1):
        return _ONE_COLUMN
    if shape is None and len(header) == 1:
        return _ONE_COLUMN
    if shape is None or (len(shape) == 2 and shape[1] != 1) or (len(rows) == 1 and shape[0] != 1):
        return delimiter
    long_fractions = width == 2 and np.median([len(row[-1]) for row in rows]) > 5
    if header or long_fractions or len(shape) == 2 or min(map(len, rows)) < width or len(rows) == 1:
        return _ONE_COLUMN
    if {row[0] for row in rows} == {"0"} or not all(row[-1].isdigit() or "." in row[-1] for row in rows):
        return _ONE_COLUMN
    raise ModelError(
        f"{place}, column 1: {quoted(body[0])} could be one number or "
        f"{width} columns, and a vector is declared",
        fix="put a header line above the numbers, with one name for each column",
    )


def _comma_or_spaces(records: _Records, source: str) -> str:
    """`Plant 1,5` is the label `Plant 1` and 5, or the label `Plant` and 1.5."""
    found = [re.fullmatch(r"\s*([^\s,]+) +(-?\d+,\d+)\s*", line) for line in records.lines]
    body = [match for match in found if match]
    header = [line for line, match in zip(records.lines, found, strict=True) if not match]
    if not body or any("," in line for line in header) or len({match[1] for match in body}) < len(body):
        return ","
    if header or any(re.search(r",0\d|-|^0", match[2]) for match in body):
        return _SPACES
    raise ModelError(
        f"{source}, row {records.numbers[0]}: the comma in {quoted(records.lines[0])} could be a decimal "
        "mark or the end of a label",
        fix="put a header line above the rows, with the same delimiter",
    )


def _values(lines: list[str], delimiter: str, source: str) -> tuple[np.ndarray, dict[tuple[int, int], str]]:
    usual_mark = "," if delimiter == ";" else "."
    if sum(map(len, lines[_HEAD:])) > 10_000:
        values = _regular_values(lines, delimiter, source, usual_mark)
        if values is not None:
            return values, {}
    check_entries(sum(map(len, lines)), source, copies=4)  # a Python string for each cell
    reading = read_cells([split(line, delimiter) for line in lines], source, usual_mark)
    return reading.values, reading.undecided


def _regular_values(lines: list[str], delimiter: str, source: str, usual_mark: str) -> np.ndarray | None:
    """Leave all but the head to NumPy's parser, if the rest is as plain as a program would write it."""
    head = read_cells([split(line, delimiter) for line in lines[:_HEAD]], source, usual_mark)
    width, body = head.values.shape[1], lines[_HEAD:]
    mark_is_open = head.undecided or (not head.mark and usual_mark == ",")
    if mark_is_open and any("." in line or "," in line for line in lines):
        return None
    check_entries(len(lines) * width, source, copies=3)
    labelled = bool(np.isnan(head.values[-1, 0]))
    if head.mark == ",":
        if delimiter == ",":
            return None
        # Swapping the marks makes the parser stop at a thousands separator, rather than misread it.
        body = [line.replace(".", "!").replace(",", ".") for line in body]
    try:
        rest = np.loadtxt(
            body,
            delimiter=None if delimiter == _SPACES else delimiter or "\x1f",
            comments=None,
            quotechar='"',
            converters={0: lambda _: np.nan} if labelled else None,
            ndmin=2,
        )
    except (ValueError, TypeError):
        return None
    if not all("inf" in body[row].lower() for row in np.flatnonzero(np.isinf(rest).any(axis=1))):
        return None
    return np.concatenate([head.values, rest]) if rest.shape == (len(body), width) else None
