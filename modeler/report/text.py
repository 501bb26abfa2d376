"""Reports for a terminal."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence

from modeler.report.cells import summary, value_grids
from modeler.report.record import Record


def result_text(result: Record) -> str:
    lines = [f"{name:<10} {value}" for name, value in summary(result)]
    after_table = True
    for grid in value_grids(result):
        if after_table or grid.rows:
            lines.append("")
        lines += [grid.title, *(f"  {line}" for line in aligned(grid.header, grid.rows))]
        after_table = bool(grid.rows)
    return "\n".join(lines)


def aligned(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """Lines in columns: the first `left` of them flush left, the rest flush right."""
    rows = [header, *rows] if header else rows
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(cell: str, column: int) -> str:
        space = " " * (widths[column] - _width(cell))
        return cell + space if column < left else space + cell

    return ["  ".join(padded(cell, j) for j, cell in enumerate(row)).rstrip() for row in rows]


def _width(text: str) -> int:
    """On a terminal an accent takes no room, and a Chinese character takes two."""
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)
