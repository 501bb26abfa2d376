"""Reports for a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from modeler.report.cells import summary, value_grids
from modeler.report.record import Record

# Jupyter would otherwise typeset whatever stands between two dollar signs in the labels.
NO_MATHEMATICS = 'class="tex2jax_ignore mathjax_ignore"'


def result_html(result: Record) -> str:
    parts = [table_html([], summary(result), "left")]
    for grid in value_grids(result):
        parts.append(f"<p {NO_MATHEMATICS}><b>{escape(grid.title)}</b></p>")
        parts += [table_html(grid.header, grid.rows)] if grid.rows else []
    return "\n".join(["<div>", *parts, "</div>"])


def table_html(header: Sequence[str], rows: Sequence[Sequence[str]], align: str = "right") -> str:
    """The first cell of each row is its heading."""

    def cells(tag: str, texts: Sequence[str]) -> str:
        return "".join(f'<{tag} style="text-align: {align}">{escape(text)}</{tag}>' for text in texts)

    head = f"<thead><tr>{cells('th', header)}</tr></thead>" if header else ""
    body = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in rows)
    return f"<table {NO_MATHEMATICS}>{head}<tbody>{body}</tbody></table>"
