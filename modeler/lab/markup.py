"""The page's HTML. Every piece of a user's text is escaped here, and mathematics is MathML."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterable, Iterator
from html import escape, unescape
from typing import Any
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element

from modeler.errors import ModelError
from modeler.explaining.account import Account
from modeler.explaining.typeset import Rows, parts_of
from modeler.report.cells import Grid, printable, summary, value_grids
from modeler.report.document import Report
from modeler.report.figures import render
from modeler.report.html import table_html
from modeler.report.record import Record


def mathml(latex: str) -> str:
    """The library's own serialiser unescapes its output, so that a label could become a tag."""
    root = convert_to_element(latex)
    root.set("displaystyle", "true")
    for element in root.iter():
        element.text = element.text and unescape(element.text)  # it keeps symbols as character references
    for element in root.iter():
        _space_operators(element)
    return "<wbr/>".join(tostring(piece, encoding="unicode") for piece in _pieces(root))


def _pieces(root: Element) -> Iterator[Element]:
    """Chromium breaks no line inside a formula, so each outer term is a formula of its own."""
    row = None
    for element in root[0]:
        may_break = element.tag == "mo" and element.text in tuple("+−=≤≥") and not element.get("lspace")
        if row is None or may_break:
            before, row = row, Element("math", root.attrib)
            if before is not None:
                yield before
                row.append(Element("mi"))  # an empty operand keeps the sign binary
        row.append(element)
    yield root if row is None else row


def _space_operators(row: Element) -> None:
    """A browser spaces a sign as a subtraction unless it opens its row, and pads brackets that stretch."""
    for before, element in zip([None, *row], row, strict=False):
        if element.text in ("⪰", "⪯"):  # the library takes them for letters
            element.tag = "mo"
        follows_operator = before is not None and before.tag == "mo" and before.text not in tuple(")]}|‖⌋⌉⟩")
        if element.tag == "mo" and (element.get("fence") or element.text == "−" and follows_operator):
            element.attrib.update(lspace="0", rspace="0")
        elif element.tag == "mo" and (element.text or "").isalpha():  # the name of a function
            element.attrib.update(lspace="0", rspace="0.1em")


def formulas(rows: Rows) -> str:
    cells = (f"<div>{mathml(latex) if latex else ''}</div>" for row in rows for latex in row)
    return f'<div class="formulas">{"".join(cells)}</div>' if rows else ""


def sentence(text: str) -> str:
    """Model text stands between backticks."""
    pieces = (escape(printable(piece)) for piece in text.split("`"))
    return "".join(f"<code>{piece}</code>" if at % 2 else piece for at, piece in enumerate(pieces))


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{sentence(text)}</p>" for text in texts if text)


def mistakes(errors: Iterable[ModelError]) -> str:
    return "".join(map(_mistake, errors))


def _mistake(error: ModelError) -> str:
    place = f"<b>line {error.line}</b> " if error.span else ""
    details = paragraphs([error.note and f"note: {error.note}", error.fix and f"help: {error.fix}"])
    return f'<div class="mistake"><p>{place}{sentence(error.cause)}</p>{details}</div>'


def table(grid: Grid, text_columns: int = 1) -> str:
    return f'<div class="table words-{text_columns}">{table_html(grid.header, grid.rows)}</div>' * bool(
        grid.rows
    )


def answer(result: Record) -> str:
    rows = summary(result)
    facts = {row[0]: row[1] for row in rows}
    head = f'<span class="status {"good" if result.success else "bad"}">{escape(result.status)}</span>'
    if "objective" in facts:
        head += f'<span>objective <b class="objective">{escape(facts["objective"])}</b></span>'
    parts = [f'<div class="verdict">{head}</div>']
    for grid in value_grids(result):
        parts += [f'<p class="value">{escape(grid.title)}</p>', table(grid)]
    worded = (text if name == "message" else f"{name}: {text}" for name, text in rows)
    remarks = (text for text in worded if not text.startswith(("status:", "objective:")))
    return f'{"".join(parts)}<div class="remarks">{paragraphs(remarks)}</div>'


def report(found: Report) -> str:
    sections = []
    for section in found.sections:
        grid = section.grid()
        formula = f'<div class="formula">{mathml(section.formula.latex)}</div>' if section.formula else ""
        body = formula + table(grid, section.text_columns) + paragraphs([grid.title, *section.paragraphs])
        sections.append(_section(section.heading, body))
    return "".join(sections)


def explanation(account: Account) -> str:
    """The model itself is typeset beside the editor."""
    parts = parts_of(account)[1:]
    return "".join(_section(heading, formulas(rows) + paragraphs(texts)) for heading, rows, texts in parts)


def figure(drawn: Any, description: str) -> str:
    stream = io.BytesIO()
    render(drawn, stream, "png", dpi=130)
    content = base64.b64encode(stream.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{content}">'


def _section(heading: str, body: str) -> str:
    return f"<section><h3>{escape(heading)}</h3>{body}</section>"
