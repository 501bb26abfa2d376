"""Delimited text: from lines to cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import compress

import numpy as np

from modeler.data.arrays import quoted
from modeler.data.grid import Grid
from modeler.data.labelled import Shape
from modeler.data.lines import ONE_COLUMN, SPACES, column_of, read_lines, split
from modeler.data.numerals import is_garbled, is_missing, is_number, is_text
from modeler.errors import ModelError

_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # the less likely one is inside a cell, the earlier it comes
_HEAD = 40  # lines that settle the format
_LONGEST_CELL = 20  # lines

_DECLARED = re.compile(r'"?sep=([^"\r\n])"?[,;\t]*\s*', re.IGNORECASE)
_COMMENT = re.compile(r'[ \t]*(?:#(?![,;\t])|%[% ]|//|```)|"# [^"]*"[,;\t]*\s*$')
_END_COMMENT = re.compile(r'(?<=\d)[ \t]+# [^"]*$')
_CLOSED_CELL = re.compile(r'(?<![^,;\t| ])"(?:[^"]|"")*+"')
_OPENING_QUOTE = re.compile(r'(?<![^,;\t| ])"')
_NUMBERED = re.compile(r"#\d[^,;\t|]*[,;\t|].*\d")
_EUROSTAT = re.compile(r"[\w,]+\\(?:TIME_PERIOD|time|geo) *\t")
_FLAG = re.compile(r"(?<=[\d:]) [a-zA-Z@]{1,5} *(?=\t|$)", re.MULTILINE)
_RULE = re.compile(r"\|(?: *:?-{3,}:? *\|){2,}\s*")  # below the header of a table in Markdown
_BLANK = re.compile(r'[\s,;|]*|""(?:[,;\t]"")+\s*')


@dataclass
class _Records:
    lines: list[str] = field(default_factory=list)
    numbers: Sequence[int] = ()
    after_blank: set[int] = field(default_factory=set)
    comments: dict[int, str] = field(default_factory=dict)  # by line number
    delimiter: str | None = None  # where the file says so
    notes: tuple[str, ...] = ()


class TextTable:
    """A file's lines. They are cut into cells once for each delimiter that some param's shape suggests."""

    def __init__(self, text: str, source: str, suffix: str, mark: str | None = None) -> None:
        self.source, self.suffix, self.mark = source, suffix, mark
        self.records = _records(text, source)
        self._grids: dict[str, Grid] = {}

    def grid(self, shape: Shape | None) -> Grid:
        try:
            delimiter = self.records.delimiter or _delimiter(
                self.records, self.source, shape, self.suffix, self.mark
            )
            if delimiter not in self._grids:
                self._grids[delimiter] = self._cut(delimiter)
        except csv.Error as error:
            cause = f"{self.source} is not a table: {error}"
            raise ModelError(cause, fix="check its quotes and delimiters") from None
        return self._grids[delimiter]

    def _cut(self, delimiter: str) -> Grid:
        records, lines = self.records, self.records.lines
        reading = read_lines(lines, delimiter, self.source, self.mark, records.after_blank)
        comments = {
            number: split(line[:10_000].replace("```", ""), delimiter)
            for number, line in records.comments.items()
        }
        above = [line for number, line in records.comments.items() if lines and number < records.numbers[0]]
        return Grid(
            self.source,
            lambda row: split(lines[row], delimiter),
            records.numbers,
            reading.values,
            records.after_blank,
            reading.undecided,
            commented_header=split("".join(above[-1:])[:10_000].lstrip("#%/ \t"), delimiter),
            may_lack_corner=delimiter != "," or any('"' in line for line in lines[:_HEAD]),
            comments=comments,
            notes=records.notes,
            whole_column=lambda column: column_of(lines, delimiter, column),
        )


def _records(text: str, source: str) -> _Records:
    records = _Records()
    line_ends = cache(partial(re.findall, r"\r\n?|\n", text))  # a quoted cell keeps its own
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if _EUROSTAT.match(text):
        text, flags = _FLAG.subn("", text)
        note = f"{source} has Eurostat's flags, such as `p`, in {flags} of its cells; they are ignored."
        records.delimiter, records.notes = "\t", (note,) * bool(flags)
    lines = text.split("\n")
    if not lines[-1]:
        lines.pop()
    unusual = {*range(min(_HEAD, len(lines)))}
    others = (i for i, line in enumerate(lines) if not line[:1].isalnum())
    unusual.update(i for i in others if not lines[i].lstrip(' "-+.$(')[:1].isalnum())
    if "#" in text:
        unusual.update(i for i, line in enumerate(lines) if "#" in line)
    if '"' in text:
        unusual.update(i for i, line in enumerate(lines) if line.count('"') % 2)
    dropped: list[int] = []
    numbered_labels = "#" in text and _has_numbered_labels(lines)
    for i in sorted(unusual):
        line = lines[i]
        if dropped and i <= dropped[-1]:
            continue
        if len(dropped) == i and (declared := _DECLARED.fullmatch(line)):
            records.delimiter = declared[1]
        elif _RULE.fullmatch(line):
            pass
        elif _BLANK.fullmatch(line):
            records.after_blank.add(i - len(dropped))
        elif (
            _COMMENT.match(line)
            and not _is_error_value(line)
            and not (numbered_labels and _NUMBERED.match(line))
        ):
            records.comments[i + 1] = line.strip()
        else:
            last = i
            while '"' in line and _OPENING_QUOTE.search(_CLOSED_CELL.sub("x", line)):
                last += 1
                if last == len(lines) or last - i > _LONGEST_CELL:
                    raise ModelError(
                        f"{source}, row {i + 1}: a quote is never closed", fix='add the closing `"`'
                    )
                line += line_ends()[last - 1] + lines[last]
                dropped.append(last)
            lines[i] = _END_COMMENT.sub("", line) if "#" in line else line
            continue
        dropped.append(i)
    kept = np.ones(len(lines), dtype=bool)
    kept[dropped] = False
    records.lines = list(compress(lines, kept.tolist())) if dropped else lines
    records.numbers = (np.flatnonzero(kept) + 1).tolist() if dropped else range(1, len(lines) + 1)
    return records


def _has_numbered_labels(lines: list[str]) -> bool:
    """Whether `#2 pencil` is a label, as it is where no row starts with a number that could be struck out."""
    sample = lines[:: max(1, len(lines) // 200)]
    return not any(line.lstrip(' "-+.')[:1].isdigit() for line in sample)


def _is_error_value(line: str) -> bool:
    """Whether a line starts with a spreadsheet's `#N/A` or `#DIV/0!`, which is no comment."""
    first = re.split(r"[,;\s]", line.strip(), maxsplit=1)[0]
    return is_missing(first) and (first.strip("#") != "" or bool(re.match(r"#+[,;\t]", line)))


def _delimiter(records: _Records, source: str, shape: Shape | None, suffix: str, mark: str | None) -> str:
    """The likeliest delimiter among those that cut the lines into whole numbers and text."""
    lines = records.lines
    sample = lines if len(lines) <= 2 * _HEAD else lines[:_HEAD] + lines[-_HEAD:]

    def cuts_well(line: str, delimiter: str) -> bool:
        cells = split(line[:1000].replace("\r", " ").replace("\n", " "), delimiter)
        cells = cells[:-1] if len(line) > 1000 else cells
        return len(cells) > 1 and any(map(is_number, cells)) and not any(map(is_garbled, cells[:20]))

    scores = {d: sum(cuts_well(line, d) for line in sample if d in line or d == SPACES) for d in _DELIMITERS}
    best = max(*scores.values(), sum(is_number(line.strip('" ')) for line in sample))
    likely = [d for d, score in scores.items() if score and 2 * score >= best]
    if not likely and not best:  # no numbers, or none that can be read: choose for the clearest message
        marks = _DELIMITERS if suffix != ".csv" and lines and " " in lines[0] else _DELIMITERS[:-1]
        return next((d for d in marks if lines and d in lines[-1]), ONE_COLUMN)
    if not likely or likely[0] in (",", SPACES):
        start = next((i for i, line in enumerate(sample) if not is_text(line.strip())), _HEAD)
        body = [line.strip() for line in sample[start:]]
        if start < _HEAD and all(is_number(line) or is_missing(line) for line in body):
            if mark == ",":
                return ONE_COLUMN
            place = f"{source}, row {records.numbers[start]}"
            return _one_column_or_more(body, lines[start - 1] if start else "", place, shape, suffix)
    if likely[:1] == [","] and SPACES in likely:
        return _comma_or_spaces(records, source)
    return likely[0] if likely else ONE_COLUMN


def _one_column_or_more(body: list[str], above: str, place: str, shape: Shape | None, suffix: str) -> str:
    """Each line is a number as it stands, like `1,5` or `1 234`, but may also be a row of numbers."""
    delimiter = "," if any("," in line for line in body) else SPACES
    rows = [line.split(delimiter) for line in body]
    width = max(map(len, rows))
    header = split(above, delimiter) if above else []
    if width == 1 or shape == () or (suffix == ".tsv" and delimiter == ","):
        return ONE_COLUMN if len(header) != width or width == 1 or delimiter != "," else delimiter
    names_all = len(header) == width or (len(header) > width and ", " not in above)
    if (names_all and delimiter == ",") or (shape and len(shape) == 2 and shape[1] == width):
        return delimiter
    # No program writes a whole number as `05` or `-0`.
    if any(row[0] == "-0" or re.match(r"0\d", row[-1]) for row in rows if len(row) > 1):
        return ONE_COLUMN
    if shape is None and len(header) == 1:
        return ONE_COLUMN
    if shape is None or (len(shape) == 2 and shape[1] != 1) or (len(rows) == 1 and shape[0] != 1):
        return delimiter
    long_fractions = width == 2 and np.median([len(row[-1]) for row in rows]) > 5
    if header or long_fractions or len(shape) == 2 or min(map(len, rows)) < width or len(rows) == 1:
        return ONE_COLUMN
    if {row[0] for row in rows} == {"0"} or not all(row[-1].isdigit() or "." in row[-1] for row in rows):
        return ONE_COLUMN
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
        return SPACES
    raise ModelError(
        f"{source}, row {records.numbers[0]}: the comma in {quoted(records.lines[0])} could be a decimal "
        "mark or the end of a label",
        fix="put a header line above the rows, with the same delimiter",
    )
