"""Reads on past mistakes of syntax, to find the later ones. The mended text is never solved.

As in Burke and Fisher's method, a few small edits are tried at each fault, and one is kept if the statement
then reads on. If none does, the statement is blanked out.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from modeler.errors import ModelError, Source, Span
from modeler.syntax import tree
from modeler.syntax.parser import parse_text
from modeler.syntax.reading import normalise_line_ends
from modeler.syntax.scanning import Layout, scan
from modeler.syntax.tokens import OPERATORS, STATEMENT_KEYWORDS, VALUE_ENDS, VALUE_STARTS, Token

_SUGGESTED = re.compile(r"`(param|var|let|set|start|minimize|maximize|subject to|show|option)\b[^`]*`")
_OPENING = re.compile(r"(subject\s+to\b|s\.t\.)\s*:?")
_MISSPELT_OPENING = re.compile(r"(?i)(su\w+[ _]+(to+|that)\b|s\.t\b|\w+)[.:]*")
_OBJECTIVE_NAME = re.compile(r"(?i)(max|min)(?:imi[sz]e)?\b *\w* *(?:\([\w, ]*\) *)?(?::=|[:=])(?!=)")
_COMPARISON = re.compile(r"[<>=!] ?[<>=]|[<>≠]")
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_LOOKAHEAD = 2  # tokens that must be read after a guess, before a further fault counts as one of its own


class _Edit(NamedTuple):
    start: int
    end: int
    text: str
    sure: bool = False  # it can hardly mean anything else


@dataclass
class Recovery:
    """What could be read of a model. The program's spans are of the mended text; `placed` maps them back."""

    source: Source
    program: tree.Program | None = None
    errors: list[ModelError] = field(default_factory=list)
    lost: set[str] = field(default_factory=set)  # names that a blanked statement may have declared
    lost_kinds: set[str] = field(default_factory=set)  # the first token of each blanked statement
    unnamed: int = 0  # blanked declarations whose name could not be read
    guesses: list[int] = field(default_factory=list)  # where an edit was made that is not sure
    origin: list[int] | None = None  # for each place in the mended text, that in the source

    def placed(self, span: Span) -> Span:
        if self.origin is None:
            return Span(self.source, span.start, span.end)
        start = self.origin[span.start]
        return Span(self.source, start, max(start, self.origin[span.end - 1] + 1) if span.end else start)

    def is_guessed(self, span: Span, reach: int = 0) -> bool:
        """Whether an edit that is not sure lies in this part of the program, or within reach of it."""
        own = self.placed(span)
        return any(own.start - reach <= place <= own.end + reach for place in self.guesses)

    def report(self, error: ModelError) -> None:
        self.errors.append(
            ModelError(error.cause, error.span and self.placed(error.span), error.fix, error.note)
        )


def parse_all(text: str, name: str, most: int) -> Recovery:
    """Without a program if there are more than `most` faults, or one has no place."""
    text = normalise_line_ends(text)
    found = Recovery(Source(text, name))
    quiet = range(0)  # the part of the source where a fault would only echo the last
    for _ in range(4 * most):
        try:
            found.program = parse_text(text, name)
            break
        except ModelError as error:
            lost_opening = "under `subject to`" in error.cause and found.lost_kinds & {"SUBJECT", "UNKNOWN"}
            if error.span is None or not (lost_opening or found.placed(error.span).start in quiet):
                found.report(error)
            if error.span is None or len(found.errors) >= most:
                break
            fault = _Fault(error, error.span)
        edit, whole = fault.repair(), found.placed(Span(fault.source, fault.start, fault.end))
        if edit is None or edit.text == ",":  # one list wants all its commas at once
            quiet = range(whole.start, whole.end + 1)
        if edit is None:
            edit = _Edit(fault.start, fault.end, re.sub("[^\n]", " ", text[fault.start : fault.end]), True)
            found.lost_kinds.add(fault.kind)
            found.lost |= fault.declared()
            is_unnamed = [token.type for token in fault.tokens[1:2]] != ["NAME"]
            found.unnamed += is_unnamed and fault.kind in ("PARAM", "VAR", "LET")
        origin = found.origin = found.origin or list(range(len(text) + 1))
        if not edit.sure:
            found.guesses.append(origin[edit.start])
        if len(edit.text) != edit.end - edit.start:
            origin[edit.start : edit.end] = [origin[edit.start]] * len(edit.text)
        text = text[: edit.start] + edit.text + text[edit.end :]
    return found


class _Fault:
    """The statement around a mistake, from `start` to `end`."""

    def __init__(self, error: ModelError, span: Span) -> None:
        self.error, self.span, self.source, self.text = error, span, span.source, span.source.text
        layout = Layout(self.source)
        with suppress(ModelError):
            next((token for token in layout if token.text and token.end > span.start), None)
        self.start, self.in_constraints = layout.head.start, layout.in_constraints
        self.bracket = layout.brackets[-1] if layout.brackets else None
        if (opening := _OPENING.match(self.text, self.start)) and opening.end() <= span.start:
            self.start, self.in_constraints = opening.end(), True
        self.tokens = list(self._statement())
        self.end = max([span.end, self.start + 1, *(token.end for token in self.tokens[-1:])])
        first = self.tokens[0].type if self.tokens else ""
        self.kind = (
            first if first in STATEMENT_KEYWORDS else "CONSTRAINT" if self.in_constraints else "UNKNOWN"
        )

    def _statement(self) -> Iterator[Token]:
        """A bracket that is never closed does not carry the statement past the end of its line."""
        tokens: list[Token] = []
        depth, line_ended, unclosed = 0, False, None
        for token in scan(self.source, self.start):
            if token.text == "\n":
                line_ended = True
                continue
            if tokens and token.start >= max(self.span.end, self.span.start + 1):
                goes_on = tokens[-1].type in (*OPERATORS, "COMMA") or token.type == "FOR"
                goes_on |= token.type in OPERATORS and not self.in_constraints
                if token.type in ("SUBJECT", "SUCH_THAT") or line_ended and token.type in STATEMENT_KEYWORDS:
                    break
                if line_ended and not goes_on and unclosed is None:
                    unclosed = len(tokens)
                if depth <= 0 and (token.type == "END" or line_ended and not goes_on):
                    break
            depth += (token.text in _CLOSERS) - (token.text in _CLOSERS.values())
            tokens.append(token)
            line_ended, unclosed = False, unclosed if depth > 0 else None
        return iter(tokens[:unclosed])

    def declared(self) -> set[str]:
        """Any of its names might have been, unless it is of a kind that declares none."""
        is_plain = self.kind in ("MINIMIZE", "MAXIMIZE", "THEN", "SHOW", "OPTION", "START")
        if is_plain or self.kind == "CONSTRAINT" and not _SUGGESTED.search(self.error.fix):
            return set()
        return {token.text for token in self.tokens if token.type == "NAME"}

    def repair(self) -> _Edit | None:
        """The first edit that mends the statement; else one that is sure, or after which it reads on."""
        tried = [(edit, self._next_fault(edit)) for edit in self._edits()]
        whole = (edit for edit, fault in tried if fault is None)
        partly = (edit for edit, fault in tried if fault is not None and (edit.sure or fault >= _LOOKAHEAD))
        return next(whole, None) or next(partly, None)

    def _next_fault(self, edit: _Edit) -> int | None:
        """How many tokens after the edit the statement fails, if it does."""
        before = "subject to\n" * self.in_constraints + self.text[self.start : edit.start] + edit.text
        try:
            parse_text(before + self.text[edit.end : self.end])
        except ModelError as error:
            if error.span is None or edit.text[-1:] in _CLOSERS.values():
                return 0
            ahead = islice(scan(error.span.source, len(before)), _LOOKAHEAD)
            return sum(token.end <= error.span.start for token in ahead)
        return None

    def _edits(self) -> Iterator[_Edit]:
        text, start, span, fix = self.text, self.start, self.span, self.error.fix
        at = next((k for k, token in enumerate(self.tokens) if token.end > span.start), None)
        if at is None:
            return
        if "a comment" in fix:
            begin = span.start - (text[span.start - 1 : span.end] == "//")
            if (
                not re.match(r"[\w)\]]%|%\s*\w+\s*[<>=]", text[begin - 1 : self.end])
                or "`%` does" in self.error.cause
            ):
                yield _Edit(
                    begin, begin + 1, "#", sure=not text[text.rfind("\n", 0, begin) + 1 : begin].strip()
                )
        yield from self._keywords(at)
        if named := _OBJECTIVE_NAME.match(text, start):
            yield _Edit(*named.span(), f"{named[1].lower()}imize ".ljust(len(named[0])), sure=True)
        token = self.tokens[at]
        if token.type in ("COMPARISON", "ASSIGN") and not self.bracket and self.in_constraints:
            begin = self.tokens[at - 1].start if at and self.tokens[at - 1].text in "=<>" else token.start
            if (sign := _COMPARISON.match(text, begin)) and sign[0] not in ("<=", ">=", "==", "<<", ">>"):
                yield _Edit(*sign.span(), (">=" if ">" in sign[0] else "<="), sure=True)
        if "drop the word" in fix or fix.startswith("delete it"):
            yield _Edit(token.start, token.end, " " * len(token.text), sure=token.type == "NAME")
        if self.kind == "VAR" and token.type == "COMPARISON" and not self.bracket:
            yield _Edit(token.start, self.end, re.sub("[^\n]", " ", text[token.start : self.end]), sure=True)
        if token.text in _CLOSERS and "never closed" in self.error.cause:
            yield _Edit(self.end, self.end, _CLOSERS[token.text])
        if span.end > token.end:  # `3x` is marked as a whole
            at += 1
        if 0 < at < len(self.tokens):
            yield from self._between(self.tokens[at - 1], self.tokens[at])

    def _keywords(self, at: int) -> Iterator[_Edit]:
        """The keyword that the message suggests, in place of the first word or before it."""
        word = _MISSPELT_OPENING.match(self.text, self.start)
        if at > 1 or self.kind in STATEMENT_KEYWORDS - {"SUBJECT"}:
            return
        for keyword in dict.fromkeys(_SUGGESTED.findall(self.error.fix)):
            if word and ("did you mean" in self.error.fix or self.kind == "SUBJECT"):
                end = word.end() if keyword == "subject to" else self.tokens[0].end
                yield _Edit(self.start, end, f"{keyword} ", sure=True)
            elif self.kind == "UNKNOWN" and (keyword == "subject to" or "definition" in self.error.cause):
                yield _Edit(self.start, self.start, f"{keyword} ", sure=keyword == "subject to")

    def _between(self, left: Token, right: Token) -> Iterator[_Edit]:
        if left.type not in VALUE_ENDS or right.type not in VALUE_STARTS:
            return
        if "comma" in self.error.cause:
            yield _Edit(right.start, right.start, ",", sure=left.type == right.type)
        elif "operator is missing" in self.error.cause:
            yield _Edit(right.start, right.start, "*", sure=left.type == "NUMBER" != right.type)
