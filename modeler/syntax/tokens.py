"""Tokens, and the families of them that the later steps speak of."""

from __future__ import annotations

from typing import NamedTuple

from modeler.errors import Source, Span

STATEMENT_KEYWORDS = frozenset(
    {"PARAM", "VAR", "LET", "START", "MINIMIZE", "MAXIMIZE", "THEN", "SUBJECT", "SUCH_THAT", "SHOW", "OPTION"}
) | {"SET"}
OPERATORS = frozenset({"SIGN", "TIMES", "POWER", "DOTS", "COMPARISON", "ASSIGN", "AND", "OR", "IN"})
VALUE_STARTS = frozenset({"NUMBER", "NAME", "TEXT", "OPEN_ROUND", "OPEN_SQUARE", "NUMBER_LIST"})
OPENERS = frozenset({"OPEN_ROUND", "OPEN_SQUARE", "OPEN_CURLY"})
CLOSERS = frozenset({"CLOSE_ROUND", "CLOSE_SQUARE", "CLOSE_CURLY"})
VALUE_ENDS = CLOSERS | {"NUMBER", "NAME", "TEXT", "PRIME", "NUMBER_LIST"}


class Token(NamedTuple):
    """`type` is a terminal of the grammar, or `STRAY` for a character that fits none."""

    type: str
    text: str
    source: Source
    start: int
    end: int

    @property
    def span(self) -> Span:
        return Span(self.source, self.start, self.end)
