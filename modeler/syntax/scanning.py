"""From text to tokens, and the rules for where a statement ends."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from modeler.errors import ModelError, Source, Span
from modeler.limits import MAX_NESTING
from modeler.syntax.language import language
from modeler.syntax.tokens import CLOSERS, OPENERS, OPERATORS, STATEMENT_KEYWORDS, VALUE_ENDS, Token

_WANTS_MORE = OPERATORS | {"COMMA", "COLON", "MINIMIZE", "MAXIMIZE", "THEN", "FOR", "IF", "NOT"}
_SUBSCRIPT_DIGITS = "₀₁₂₃₄₅₆₇₈₉"
_NEXT_WORD = re.compile(r"[^\S\n]+([^\W0-9]\w*)")
_ENDS_MEMBER = re.compile(r"[^\S\n]*(?:[,)\]};#]|(?:and|or)\b|$)", re.MULTILINE)


def scan(source: Source, start: int = 0) -> Iterator[Token]:
    """Every token from `start` on, with every line end and without blanks and comments."""
    keywords, previous = language().keywords, ""
    for match in language().token_pattern.finditer(source.text, start):
        kind, text = match.lastgroup or "", match[0]
        if kind == "BLANK" or kind == "COMMENT":
            continue
        if kind == "NAME" and not text.isascii() and (length := _identifier_length(text)) < len(text):
            middle = match.start() + length
            if length:
                yield Token("NAME", text[:length], source, match.start(), middle)
            yield Token("STRAY", text[length], source, middle, middle + 1)
            continue
        if text in keywords and (text != "to" or previous == "SUBJECT"):  # `∈` too, which came as STRAY
            kind = keywords[text]
        elif text == "set" and previous in ("", "END"):
            word = _NEXT_WORD.match(source.text, match.end())
            kind = "SET" if word and word[1] not in keywords else kind
        elif text == "with" and previous in ("TEXT", "CLOSE_SQUARE"):
            kind = "WITH"
        previous = kind
        yield Token(kind, text, source, *match.span())


def _identifier_length(word: str) -> int:
    if not word[0].isidentifier():
        return 0
    misfits = (i for i, c in enumerate(word) if not (f"_{c}".isidentifier() or c in _SUBSCRIPT_DIGITS))
    return next(misfits, len(word))


@dataclass(slots=True)
class OpenBracket:
    token: Token
    is_list: bool  # `[1, 2]`, as against `x[1, 2]` or `(`
    has_loops: bool = False
    loose_sign: Span | None = None  # the first `1 -2` in a list


class Layout:
    """Yields a source's tokens with one END after each statement, and knows where it stands among them."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.previous = self.head = Token("END", "", source, 0, 0)  # `head` is its statement's first token
        self.brackets: list[OpenBracket] = []
        self.in_constraints = False

    def __iter__(self) -> Iterator[Token]:
        line_ended = False
        for token in scan(self.source):
            if token.text == "\n":
                line_ended = True
                continue
            if token.type == "START" and self._is_member(token):
                token = token._replace(type="NAME")
            if not self.brackets:
                if self._ends_before(token, line_ended):
                    yield from self._end()
                if token.type == "END":
                    yield from self._end()
                    continue
                if self.previous.type == "END":
                    self.head = token
                    self.in_constraints &= token.type not in STATEMENT_KEYWORDS
            yield token
            self._note(token)
            line_ended = False
        yield from self._end()

    def _is_member(self, token: Token) -> bool:
        """Networks often have a node called `start`. It is a plain word where only a member can stand."""
        before = self.previous.type
        opens = before == "COMPARISON" or (self.brackets and (before == "COMMA" or before in OPENERS))
        return bool(opens and _ENDS_MEMBER.match(self.source.text, token.end))

    def _ends_before(self, token: Token, line_ended: bool) -> bool:
        if not line_ended:
            return token.type in ("SUBJECT", "SUCH_THAT", "THEN") and self.previous.type in VALUE_ENDS
        if self.previous.type in _WANTS_MORE or token.type == "FOR":
            return self.previous.type == "COLON" and token.type in STATEMENT_KEYWORDS
        return self.in_constraints or token.type not in OPERATORS

    def _end(self) -> Iterator[Token]:
        if self.previous.type != "END":
            end = Token("END", "", self.source, self.previous.end, self.previous.end)
            yield end
            self.previous = end

    def _note(self, token: Token) -> None:
        """Take account of a token that the parser has accepted."""
        kind, previous = token.type, self.previous
        if self.brackets and self.brackets[-1].is_list:
            self._check_spacing(token, self.brackets[-1])
        if kind in OPENERS:
            self.brackets.append(
                OpenBracket(token, kind == "OPEN_SQUARE" and previous.type not in VALUE_ENDS)
            )
            if len(self.brackets) > MAX_NESTING:
                raise ModelError(
                    f"brackets are nested too deeply: the limit is {MAX_NESTING} levels",
                    token.span,
                    fix="drop the brackets that are not needed, or name inner parts with `let`",
                )
        elif kind in CLOSERS:
            closed = self.brackets.pop()
            if closed.loose_sign and not closed.has_loops:
                raise _loose_sign(closed.loose_sign)
        elif kind == "FOR" and self.brackets:
            self.brackets[-1].has_loops = True
        elif kind == "TO" or kind == "SUCH_THAT":
            self.in_constraints = True
        self.previous = token

    def _check_spacing(self, token: Token, bracket: OpenBracket) -> None:
        """In a list, MATLAB reads a space as a comma; refuse the spacings that would then mean two things."""
        previous, text = self.previous, self.source.text
        if previous.type not in VALUE_ENDS:
            thousands = token.text[0] == "0" and token.text[:3].isdigit() and len(token.text) > 2
            if thousands and previous.type == "COMMA" and text[token.start - 2].isdigit():
                raise ModelError(
                    f"`,{token.text}` could be part of one number or an entry of its own",
                    Span(self.source, previous.start, token.end),
                    fix="write numbers without thousands separators, and put a space after each comma",
                )
        elif previous.end < token.start:
            if token.type == "OPEN_SQUARE":
                raise ModelError(
                    "this `[` could start a new entry or index the one before it",
                    token.span,
                    fix="put a comma between entries, as in `[[1, 2], [3, 4]]`, or no space before an index",
                )
            if token.type == "SIGN" and not bracket.loose_sign and text[token.end : token.end + 1].strip():
                following = next(scan(self.source, token.end), token)
                bracket.loose_sign = Span(self.source, previous.start, following.end)


def _loose_sign(span: Span) -> ModelError:
    tokens = (token for token in scan(span.source, span.start) if token.type != "END")
    left, sign, right = next(tokens), next(tokens), next(tokens)
    plain = {left.type, right.type} <= {"NUMBER", "NAME"}
    a, b = (left.text, right.text) if plain else ("a", "b")
    return ModelError(
        f"`{a} {sign.text}{b}` in a list could be two entries or one",
        Span(span.source, sign.start, right.end),
        fix=f"write `[{a}, {sign.text}{b}]` with a comma for two entries, or `[{a} {sign.text} {b}]` for one",
    )
