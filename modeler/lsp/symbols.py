"""The names that a text declares. They are read from its tokens, since a text being typed seldom parses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from modeler.errors import Source, Span
from modeler.syntax.scanning import scan
from modeler.syntax.tokens import OPERATORS, STATEMENT_KEYWORDS, Token

_DECLARING = ("param", "var", "let", "set")
_OPENERS, _CLOSERS = ("(", "[", "{"), (")", "]", "}")


@dataclass(frozen=True)
class Symbol:
    kind: str  # param, var, let, set, size, member, function, parameter or index
    span: Span  # of the name, where it is declared
    statement: Span
    scope: range  # the offsets from which it can be seen

    @property
    def name(self) -> str:
        return self.span.text


class Symbols:
    def __init__(self, source: Source) -> None:
        self.statements = list(_statements(source))
        self.declared: list[Symbol] = []
        self._global: set[str] = set()
        for tokens in self.statements:
            statement, everywhere = span_of(tokens), range(len(source.text) + 1)
            for kind, token in _declarations(tokens):
                if kind in ("size", "member") and token.text in self._global:
                    continue
                is_local = kind == "parameter"
                scope = range(statement.start, statement.end + 1) if is_local else everywhere
                self.declared.append(Symbol(kind, token.span, statement, scope))
                if kind not in ("parameter", "member"):
                    self._global.add(token.text)
            self.declared += _indices(tokens)

    def token_at(self, offset: int) -> Token | None:
        """A cursor just after a name is still on it."""
        touching = [t for tokens in self.statements for t in tokens if t.start <= offset <= t.end]
        return max(touching, key=lambda token: (token.type == "NAME", offset < token.end), default=None)

    def visible(self, offset: int) -> dict[str, Symbol]:
        """Where a name is declared twice, the narrower scope wins, and then the earlier place."""
        seen = (symbol for symbol in self.declared if offset in symbol.scope)
        return {s.name: s for s in sorted(seen, key=lambda s: (-len(s.scope), -s.span.start))}

    def definition(self, offset: int) -> Symbol | None:
        token = self.token_at(offset)
        if token is None or token.type != "NAME":
            return None
        symbol = self.visible(token.start).get(token.text)
        # `param exp` does not hide the function in `exp(x)`.
        is_called = token.source.text.startswith("(", token.end)
        return None if symbol and is_called and symbol.kind != "function" else symbol


def span_of(tokens: list[Token]) -> Span:
    return Span(tokens[0].source, tokens[0].start, tokens[-1].end)


def _statements(source: Source) -> Iterator[list[Token]]:
    """Much as the parser splits them, but a keyword at the start of a line also ends an open bracket."""
    current: list[Token] = []
    depth, line_ended, in_constraints = 0, False, False
    for token in scan(source):
        if token.type == "END" and (token.text == "\n" or not depth):
            line_ended = True
            continue
        is_keyword = token.type in STATEMENT_KEYWORDS
        if current and line_ended:
            goes_on = depth or current[-1].type in (*OPERATORS, "COMMA", "COLON", "MINIMIZE", "MAXIMIZE")
            goes_on = goes_on or token.type == "FOR" or token.type in OPERATORS and not in_constraints
            if is_keyword or not goes_on:
                yield current
                current, depth = [], 0
        if is_keyword:
            in_constraints = token.type in ("SUBJECT", "SUCH_THAT")
        current.append(token)
        depth = max(0, depth + (token.text in _OPENERS) - (token.text in _CLOSERS))
        line_ended = False
        if token.type in ("TO", "SUCH_THAT"):
            yield current
            current = []
    if current:
        yield current


def _declarations(tokens: list[Token]) -> Iterator[tuple[str, Token]]:
    keyword = tokens[0].text
    if keyword not in _DECLARING or len(tokens) < 2 or tokens[1].type != "NAME":
        return
    is_function = keyword == "let" and [token.text for token in tokens[2:3]] == ["("]
    depth, in_value = 0, False
    for previous, token, following in zip(tokens, tokens[1:], [*tokens[2:], tokens[0]], strict=False):
        depth += (token.text in _OPENERS) - (token.text in _CLOSERS)
        if not depth and token.type == "FROM":
            in_value = True
        if not depth and token.text == "with" and in_value and previous.text != "=":
            return
        if token.type != "NAME":
            in_value = token.text != "," and (in_value or token.text == "=") if not depth else in_value
        elif not depth and (previous is tokens[0] or previous.text == ","):
            yield "function" if is_function else keyword, token
        elif depth and not in_value and is_function:
            yield "parameter", token
        elif depth and not in_value and keyword == "param" and following.text != "(":
            yield "size", token
        elif depth and in_value and keyword == "set" and previous.text in ("{", ",", "("):
            yield "member", token


def _indices(tokens: list[Token]) -> Iterator[Symbol]:
    """An index can be seen inside the brackets that hold its `for`, or else in the whole statement."""
    statement = span_of(tokens)
    openers: list[int] = []
    for at, token in enumerate(tokens):
        if token.text in _OPENERS:
            openers.append(token.start)
        elif token.text in _CLOSERS:
            del openers[-1:]
        elif token.type == "FOR":
            names, end, depth, naming = [], statement.end, 0, True
            for later in tokens[at + 1 :]:
                depth += (later.text in _OPENERS) - (later.text in _CLOSERS)
                if depth < 0:
                    end = later.start
                    break
                if not depth and later.type in ("IN", "COMMA"):
                    naming = later.type == "COMMA"
                elif naming and later.type == "NAME":
                    names.append(later)
            scope = range(openers[-1] if openers else statement.start, end + 1)
            yield from (Symbol("index", name.span, statement, scope) for name in names)
