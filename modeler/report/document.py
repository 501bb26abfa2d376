"""A report of sentences, formulas and tables, laid out for a terminal, a notebook or LaTeX."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

from modeler.report.cells import Grid, counted, number, printable
from modeler.report.html import NO_MATHEMATICS, table_html
from modeler.report.prose import (
    PREAMBLE,
    breakable,
    latex_code,
    latex_sentence,
    wrapped_formula,
    wrapped_paragraphs,
)
from modeler.report.text import aligned

_MOST_ROWS, _PAGE_ROWS = 200, 40
_LONGEST_CELL = 48


class Formula(NamedTuple):
    text: str  # in the model's language
    latex: str


@dataclass(frozen=True)
class Section:
    """In its sentences, model text stands between backticks. A cell is a string, a float or `None`."""

    heading: str
    paragraphs: list[str] = field(default_factory=list)
    formula: Formula | None = None
    columns: dict[str, list[Any]] = field(default_factory=dict)

    def grid(self) -> Grid:
        """The table as short strings. Its title says how many rows are left out, if any."""
        count = max(map(len, self.columns.values()), default=0)
        rows = zip(*(column[:_MOST_ROWS] for column in self.columns.values()), strict=True)
        more = f"({counted(count - _MOST_ROWS, 'more row')}: `--json` and `tables` hold all)"
        header = list(self.columns) if count else []
        return Grid(more * (count > _MOST_ROWS), header, [[_cell(cell) for cell in row] for row in rows])

    @property
    def text_columns(self) -> int:
        """How many columns of words come first. They are set flush left."""
        kinds = [isinstance(column[0], str) for column in self.columns.values() if column]
        return [*kinds, False].index(False)


@dataclass(frozen=True, repr=False)
class Report:
    """Print it, show it in a notebook, or take `latex()`. `tables` holds its numbers, unrounded."""

    sections: tuple[Section, ...]

    @property
    def tables(self) -> dict[str, dict[str, list[Any]]]:
        """Each table by its heading in lower case, as columns that `pandas.DataFrame` takes."""
        return {section.heading.lower(): section.columns for section in self.sections if section.columns}

    def __repr__(self) -> str:
        return "\n\n".join("\n  ".join(_text(section)) for section in self.sections)

    def latex(self) -> str:
        """The report as a LaTeX document."""
        lines = [line for section in self.sections for line in _latex(section)]
        return "\n".join([PREAMBLE, *lines, r"\end{document}"])

    def _repr_html_(self) -> str:
        return "\n".join(["<div>", *(line for section in self.sections for line in _html(section)), "</div>"])


def _cell(cell: Any) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else number(cell)
    text, half = printable(cell), _LONGEST_CELL // 2
    return text if len(text) <= _LONGEST_CELL else f"{text[: half - 2]}...{text[1 - half :]}"


def _sentences(section: Section, grid: Grid) -> list[str]:
    return [printable(each) for each in [grid.title, *section.paragraphs] if each]


def _text(section: Section) -> Iterator[str]:
    grid = section.grid()
    yield printable(section.heading)
    if section.formula:
        first, *others = wrapped_formula(printable(section.formula.text), 92)
        yield from [first, *(f"    {line}" for line in others)]
    yield from aligned(grid.header, grid.rows, section.text_columns)
    yield from wrapped_paragraphs(_sentences(section, grid))


def _html(section: Section) -> Iterator[str]:
    grid = section.grid()
    yield f"<h4>{escape(section.heading)}</h4>"
    if section.formula:
        yield rf"<p>\[{escape(section.formula.latex)}\]</p>"
    if grid.rows:
        yield table_html(grid.header, grid.rows)
    for sentence in _sentences(section, grid):
        pieces = (escape(piece) for piece in sentence.split("`"))
        marked = "".join(f"<code>{piece}</code>" if at % 2 else piece for at, piece in enumerate(pieces))
        yield f"<p {NO_MATHEMATICS}>{marked}</p>"


def _latex(section: Section) -> Iterator[str]:
    grid, left = section.grid(), section.text_columns
    yield rf"\subsection*{{{latex_sentence(section.heading)}}}"
    if section.formula:
        name, _, formula = section.formula.latex.partition(" = ")
        yield rf"\row{{{name}}}{{{{}} = {breakable(formula)}}}"
    raw = zip(*section.columns.values(), strict=True)
    rows = [" & ".join(map(_latex_cell, *pair)) + r" \\" for pair in zip(grid.rows, raw, strict=False)]
    for first in range(0, len(rows), _PAGE_ROWS):  # `longtable` would need a second run of LaTeX
        yield rf"{{\small\begin{{tabular}}{{{'l' * left}{'r' * (len(grid.header) - left)}}}"
        yield " & ".join(map(latex_sentence, grid.header)) + r" \\ \hline \noalign{\smallskip}"
        yield from rows[first : first + _PAGE_ROWS]
        yield r"\end{tabular}\par}\medskip"
    yield from (latex_sentence(sentence) + "\n" for sentence in _sentences(section, grid))


def _latex_cell(text: str, raw: Any) -> str:
    if not isinstance(raw, float):
        return latex_code(text) if text else ""
    digits, _, exponent = text.partition("e")
    power = rf" \cdot 10^{{{int(exponent)}}}" if exponent else ""
    return "$" + digits.replace("inf", r"\infty") + power + "$"
