"""One version of a model's text in an editor: its mistakes, and the edits that mend them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from modeler.api.checking import Checked, check_text
from modeler.errors import ModelError, Source, Span
from modeler.lsp.symbols import Symbols, span_of
from modeler.syntax.reading import normalise_line_ends

_MOST_PASSES = 4  # leaving out a statement may break others, which use its names
_PLAIN_CALL = re.compile(r"(\w+)\((?:\.\.\.|\w(?:, \w)*)\)")


class Document:
    def __init__(self, text: str, name: str, folder: Path) -> None:
        self.source, self.folder = Source(normalise_line_ends(text), name), folder

    def check(self, text: str) -> Checked:
        return check_text(text, self.source.name, self.folder)

    @cached_property
    def checked(self) -> Checked:
        return self.check(self.source.text)

    @cached_property
    def symbols(self) -> Symbols:
        return Symbols(self.source)

    @cached_property
    def sound_part(self) -> str | None:
        """A model that binds: the text with blanks for each statement that is wrong or lacks its data."""
        text, checked = self.source.text, self.checked
        statements = list(self.symbols.statements)
        for _ in range(_MOST_PASSES):
            if checked.problem:
                return text
            places = [error.span.start for error in checked.errors if error.span]
            places += [
                symbol.span.start for symbol in self.symbols.declared if symbol.name in checked.lacking
            ]
            for tokens in list(statements):
                span = span_of(tokens)
                if any(span.start <= place <= span.end for place in places):
                    text = text[: span.start] + re.sub(".", " ", span.text) + text[span.end :]
                    statements.remove(tokens)
            text = text[: len(self.source.text)]
            kinds = {tokens[0].type for tokens in statements}
            text += "" if "VAR" in kinds else f"\nvar {self.unused_name}_"
            text += "" if kinds & {"MINIMIZE", "MAXIMIZE"} else "\nminimize 0"
            checked = self.check(text)
        return text if checked.problem else None

    @cached_property
    def unused_name(self) -> str:
        return "probe" + "_" * (1 + max(map(len, re.findall("_+", self.source.text)), default=0))

    def edits(self, error: ModelError) -> Iterator[tuple[Span, str]]:
        """The replacements that an error's help spells out, if they do remove the error."""
        text = self.source.text
        for span, new in dict.fromkeys(_proposed(error)):
            mended = self.check(text[: span.start] + new + text[span.end :])
            if not any(e.span and span.start <= e.span.start < span.start + len(new) for e in mended.errors):
                yield span, new


def _proposed(error: ModelError) -> Iterator[tuple[Span, str]]:
    """Most help quotes a general example, which must not take the place of the user's own terms."""
    span = error.span
    if span is None:
        return
    for guess in re.findall(r"did you mean `([^`]+)`", error.fix):
        if word := re.match(r"subject +\w+|\w+ +to\b|s\.t\b|\w+", span.source.text[span.start :]):
            yield Span(span.source, span.start, span.start + word.end()), guess
    if re.search(r"\bwrite `", error.fix):
        for quoted in re.findall(r"`([^`]+)`", error.fix):
            call = _PLAIN_CALL.fullmatch(quoted)
            if call and error.cause.startswith("there is no function") and error.fix.count("`") == 2:
                yield span, call[1]
            elif _letters(quoted) == _letters(span.text) and (_letters(quoted) or error.fix.count("`") == 2):
                yield span, quoted


def _letters(text: str) -> str:
    return re.sub(r"\W", "", text)
