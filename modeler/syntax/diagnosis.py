"""The message for a token that the grammar cannot take."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection

from modeler.errors import ModelError, Span
from modeler.syntax import suggestions
from modeler.syntax.habits import HABITS, STOP
from modeler.syntax.language import language
from modeler.syntax.repairs import repair, repair_product
from modeler.syntax.scanning import Layout, scan
from modeler.syntax.tokens import (
    CLOSERS,
    OPENERS,
    OPERATORS,
    STATEMENT_KEYWORDS,
    VALUE_ENDS,
    VALUE_STARTS,
    Token,
)

_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_CONTEXT = 200  # characters each side of a fault that are searched for a habit
_IN_WORDS = {
    "NAME": "a name",
    "TEXT": "text in double quotes",
    "ASSIGN": "`=`",
    "OPEN_SQUARE": "`[`",
    "CLOSE_SQUARE": "`]`",
    "COMMA": "`,`",
    "IN": "`in`",
    "FROM": "`from`",
    "SYMMETRIC": "`symmetric`",
    "END": "the end of the line",
}
_EXAMPLES = {
    "PARAM": 'a `param` looks like `param c = 2, b[m]` or `param A[m, n] from "A.csv"`',
    "SET": 'a `set` looks like `set Foods = {bread, "peanut butter"}` or `set Weeks = 0..T`',
    "VAR": "a `var` looks like `var t, x[n]`, `var x[n] >= 0, <= 1` or `var X[n, n] symmetric`",
    "LET": "a `let` looks like `let r = A @ x - b`",
    "START": "a `start` looks like `start x = 0` or `start x[1..2] = [1, 2]`",
    "MINIMIZE": "an objective looks like `minimize sumsq(A @ x - b)`",
    "MAXIMIZE": "an objective looks like `maximize c' @ x`",
    "THEN": "a tie-break looks like `then minimize norm(x)`",
    "SHOW": "a `show` looks like `show x, y`",
    "OPTION": "an `option` looks like `option tol = 1e-8`",
}
_CONSTRAINT_EXAMPLE = "a constraint looks like `x in simplex` or `cap: x[i] <= 1 for i in 1..n`"


def diagnose(token: Token, layout: Layout, expected: Collection[str]) -> ModelError:
    """`layout` stands just before `token`; `expected` holds the terminals that the parser had hoped for."""
    fault = _Fault(token, layout, expected)
    return (
        fault.open_text()
        or fault.open_bracket()
        or repair(token.span, layout.head.type)
        or fault.bare_member()
        or fault.habit()
        or fault.stray_character()
        or fault.wrong_closer()
        or fault.keyword_as_name()
        or fault.unknown_statement()
        or fault.misplaced_part()
        or fault.missing_operator()
        or fault.unexpected()
    )


class _Fault:
    """Each method recognises one kind of mistake, or gives `None`."""

    def __init__(self, token: Token, layout: Layout, expected: Collection[str]) -> None:
        self.token, self.layout, self.expected = token, layout, expected
        self.previous, self.head = layout.previous, layout.head
        self.bracket = layout.brackets[-1] if layout.brackets else None
        text = token.source.text
        self.before = text[text.rfind("\n", 0, token.start) + 1 : token.start]
        self.after = text[token.start : token.start + _CONTEXT].partition("\n")[0]
        self.starts_line = not self.before.strip()
        self.at_end = not token.text

    def open_text(self) -> ModelError | None:
        if self.token.type != "STRAY" or self.token.text not in '"“”„':
            return None
        return ModelError(
            "this text has no closing quote", self.token.span, 'end it with `"` on the same line'
        )

    def open_bracket(self) -> ModelError | None:
        moved_on = self.at_end or self.starts_line or self.token.type in ("SUBJECT", "SUCH_THAT", "END")
        if not self.bracket or not moved_on or self._closes_later():
            return None
        opener = self.bracket.token
        return ModelError(
            f"this `{opener.text}` is never closed",
            opener.span,
            f"add the matching `{_CLOSERS[opener.text]}`",
        )

    def _closes_later(self) -> bool:
        depth, starts_line = 1, self.starts_line
        for token in scan(self.token.source, self.token.start):
            depth += (token.type in OPENERS) - (token.type in CLOSERS)
            if depth == 0 or (starts_line and token.type in STATEMENT_KEYWORDS):
                break
            starts_line = token.text == "\n"
        return depth == 0

    def bare_member(self) -> ModelError | None:
        """A member in braces that needs quotes, or a comma before it."""
        in_braces = any(
            each.token.type == "OPEN_CURLY" and not each.has_loops for each in self.layout.brackets
        )
        if not in_braces or self.token.type in CLOSERS or self.token.type in ("END", "COMMA"):
            return None
        member = (re.split("[{(,]", self.before)[-1] + re.split("[}),#]", self.after)[0]).strip()
        if self.starts_line and self.previous.type in VALUE_ENDS:
            return ModelError("a comma is missing between members", self.previous.span, "put one after it")
        if re.search(r"""["'“”:|]|\.\.|…| in """, member) or len(member) > 60:
            return None
        fix = f'for one member, write `"{member}"` in quotes'
        if re.fullmatch(r"\w+( +\w+)+", member):
            fix += f"; for several, write `{', '.join(member.split())}`"
        cause = "is a keyword" if member in language().keywords else "is not one plain word"
        return ModelError(f"`{member}` {cause}, so it cannot be a bare member", self.token.span, fix)

    def habit(self) -> ModelError | None:
        before = self.before[-_CONTEXT:]
        if self.head is self.token:
            before = ""
        elif self.head.start >= self.token.start - len(before):
            before = self.token.source.text[self.head.start : self.token.start]
        line = STOP.join(re.sub(rf"[\s{STOP}]+", " ", part) for part in (before, self.after))
        for habit in HABITS:
            if match := re.search(habit.pattern, line):
                span = self.previous.span if self.at_end else self.token.span
                foreign = suggestions.for_foreign(match.groupdict().get("function") or "")
                return ModelError(habit.cause, span, foreign or match.expand(habit.fix))
        return None

    def stray_character(self) -> ModelError | None:
        if self.token.type != "STRAY":
            return None
        character = self.token.text
        code = f"U+{ord(character):04X} {unicodedata.name(character, '')}".strip()
        shown = f"`{character}`" if character.isprintable() else "an invisible character"
        plain = unicodedata.normalize("NFKC", character)
        fix = f"write `{plain}`" if plain != character and plain.isascii() else "delete it"
        if character == "\ufffd" or (character in "?€ˆ‰" and self.before[-1:] in ("â", " ")):
            fix = "if a symbol was lost in saving, type it again and save the file as UTF-8"
        note = "" if character.isascii() and character.isprintable() else f"it is {code}"
        return ModelError(f"{shown} has no meaning here", self.token.span, fix, note)

    def wrong_closer(self) -> ModelError | None:
        closer = self.token.text
        if self.token.type not in CLOSERS:
            return None
        if not self.bracket:
            return ModelError(f"this `{closer}` closes no bracket", self.token.span, "delete it, or open one")
        opener = self.bracket.token
        if closer == _CLOSERS[opener.text]:
            return None
        return ModelError(
            f"`{closer}` cannot close `{opener.text}`",
            self.token.span,
            note=f"the `{opener.text}` is on line {opener.span.line}, column {opener.span.column}",
            fix=f"close that bracket with `{_CLOSERS[opener.text]}` first",
        )

    def keyword_as_name(self) -> ModelError | None:
        token, keywords = self.token, language().keywords
        if self.previous is self.head and self.head.text in keywords and token.text in (":", "=", "<=", ">="):
            token = self.head
        elif token.text not in keywords or "NAME" not in self.expected or self.starts_line:
            return None
        return ModelError(
            f"`{token.text}` is a keyword, so it cannot be a name",
            token.span,
            fix=f"choose another name, such as `{token.text}_`",
        )

    def unknown_statement(self) -> ModelError | None:
        head, token = self.head, self.token
        if self.layout.in_constraints:
            is_word = head.type == "NAME" and self.previous is head and token.type in VALUE_STARTS
            if not is_word or re.search("[<>≤≥]|==", self.after):
                return None
        elif token is not head:
            return None
        line = head.source.text[head.start : head.start + _CONTEXT].partition("\n")[0].partition("#")[0]
        if assigned := re.match(r"(\w+)\s*=(?!=)", line):
            return ModelError(
                "a definition starts with a keyword",
                head.span,
                fix=f"write `param {assigned[1]} = ...` for data, or `let {assigned[1]} = ...` for a formula",
                note="an equality constraint goes under `subject to`",
            )
        fix = suggestions.for_statement(line)
        if not fix and self.layout.in_constraints:
            return None
        if not fix and re.search(r"[<>=≤≥∈⪰⪯]|\bin\b", line):
            return _outside_constraints(head.span)
        return ModelError(
            f"a statement cannot start with `{head.span.excerpt}`",
            head.span,
            fix=fix or "start it with a keyword; to continue the line above, end that line with an operator",
            note="" if fix else f"the statements are {suggestions.listed(suggestions.STATEMENTS, 'and')}",
        )

    def misplaced_part(self) -> ModelError | None:
        token, kind = self.token, self.token.type
        if kind == "END" and self.bracket and not self.at_end:
            fix = "write a matrix by rows, as in `[[1, 2], [3, 4]]`, and a vector as `[1, 2]`"
            return ModelError("`;` cannot stand inside brackets", token.span, fix)
        if self.previous.type not in VALUE_ENDS:
            return None
        compares = kind in ("COMPARISON", "ASSIGN", "IN") and not self.bracket
        if compares and self.head.type in ("MINIMIZE", "MAXIMIZE", "THEN"):
            return _outside_constraints(token.span)
        if kind == "FOR" and self.head.type not in ("VAR", "SHOW"):
            fix = "write `sum(x[i] for i in 1..n)` for a sum, or `[x[i] for i in 1..n]` for a vector"
            return ModelError("this `for` needs brackets of its own around it and its term", token.span, fix)
        if self.bracket:
            return None
        if kind == "COMMA" and self.layout.in_constraints:
            return ModelError(
                "a comma cannot join constraints", token.span, "give each its own line, or use `;`"
            )
        if kind in STATEMENT_KEYWORDS:
            fix = "start a new line here, or put `;` before it"
            return ModelError(f"`{token.text}` starts a new statement", token.span, fix)
        return None

    def missing_operator(self) -> ModelError | None:
        left, right = self.previous, self.token
        if left.type not in VALUE_ENDS or right.type not in VALUE_STARTS or "SIGN" not in self.expected:
            return None
        a, b = left.span.excerpt, right.span.excerpt
        gap = right.source.text[left.end : right.start]
        if gap and not gap.isascii() and not gap.strip().isprintable():
            return ModelError(
                f"an invisible character splits `{a}` from `{b}`", right.span, "type the two again"
            )
        if self.bracket and self.bracket.is_list and not self.bracket.has_loops and gap:
            fix = "put commas between entries, and write a matrix by rows: `[1, 2]`, `[[1, 2], [3, 4]]`"
            return ModelError(f"a comma is missing between `{a}` and `{b}`", right.span, fix)
        keyword = suggestions.for_keyword(b, self.expected) or suggestions.for_statement(self.after)
        keyword = keyword if gap and right.type == "NAME" else ""
        if left.type == "NUMBER" and not keyword and (product := repair_product(right.span)):
            return product
        fix = "write `*` to multiply by a number, or `@` for a matrix product"
        if left.type == "PRIME":
            fix = "write `@` for a matrix product, as in `x' @ y`"
        fix = f"{keyword} Otherwise, {fix}" if keyword else fix
        span = Span(right.source, left.start, right.end)
        return ModelError(f"an operator is missing between `{a}` and `{b}`", right.span if gap else span, fix)

    def unexpected(self) -> ModelError:
        token, previous = self.token, self.previous
        example = _EXAMPLES.get(self.head.type, _CONSTRAINT_EXAMPLE)
        ran_out = token.type == "END" or (self.starts_line and token.type in STATEMENT_KEYWORDS)
        if ran_out:
            cause = f"expected {self._expectation()} after `{previous.span.excerpt}`"
            return ModelError(cause, previous.span, f"finish the statement; {example}")
        note = ""
        if self.head is token and token.type in OPERATORS:
            note = "under `subject to`, each line is a new constraint"
            example = "to continue the line above, end that line with the operator"
        elif token.type == "NAME" and (near := suggestions.for_keyword(token.text, self.expected)):
            example = near
        return ModelError(
            f"expected {self._expectation()}, but found `{token.span.excerpt}`", token.span, example, note
        )

    def _expectation(self) -> str:
        if "NUMBER" in self.expected:
            return "a value such as `2`, `x` or `(x + 1)`"
        if "SIGN" in self.expected:
            closer = f"`{_CLOSERS[self.bracket.token.text]}`" if self.bracket else _IN_WORDS["END"]
            return f"an operator or {closer}"
        *others, last = [words for kind, words in _IN_WORDS.items() if kind in self.expected] or ["a keyword"]
        return f"{', '.join(others)} or {last}" if others else last


def _outside_constraints(span: Span) -> ModelError:
    return ModelError(
        "a constraint must stand under `subject to`",
        span,
        note="the constraints run from `subject to` to the next statement keyword",
        fix="write `subject to` before this constraint",
    )
