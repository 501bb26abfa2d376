"""Places in a model's text, and the one exception that users see."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

_SHOWN_WIDTH = 100  # a longer source line is cut around the caret


@dataclass(frozen=True, eq=False)
class Source:
    """Model text whose line ends are all `\\n`, and the name it goes by in messages."""

    text: str = field(repr=False)
    name: str = "<model>"


@dataclass(frozen=True, slots=True)
class Origin:
    """The other place that made a part of an expanded function: the call, or the use of an argument."""

    wording: str  # with `{here}` and `{there}` for the two lines
    span: Span


@dataclass(frozen=True, slots=True)
class Span:
    """The characters `start` up to `end` of a source."""

    source: Source
    start: int
    end: int
    origin: Origin | None = None

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    @property
    def excerpt(self) -> str:
        """The text on one line, short enough to quote in a sentence."""
        text = " ".join(self.text.split())
        return text if len(text) <= 60 else text[:57] + "..."

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    def origins(self) -> list[str]:
        """Lines that lead from here out through the calls of the user's functions."""
        if not self.origin:
            return []
        other = self.origin.span
        note = self.origin.wording.format(here=self.line, there=other.line)
        return [f"note: {note}", *other.underlined(), *other.origins()]

    def underlined(self) -> list[str]:
        """The first source line of the span, and carets beneath it."""
        offset = self.column - 1
        text = self.source.text[self.start - offset :].split("\n", 1)[0]
        text = "".join(c if c.isprintable() else " " for c in text)
        if offset > _SHOWN_WIDTH - 20:
            text, offset = "..." + text[offset - 40 :], 43
        if len(text) > _SHOWN_WIDTH:
            text = text[:_SHOWN_WIDTH] + "..."
        width = max(1, min(self.end - self.start, len(text) - offset))
        number = str(self.line)
        return [f"{number} | {text}", f"{' ' * len(number)} | {' ' * offset}{'^' * width}"]


class ModelError(Exception):
    """A refusal of a model, its data or an option: the place, the cause and the fix."""

    __module__ = "modeler"

    def __init__(self, cause: str, span: Span | None = None, fix: str = "", note: str = "") -> None:
        super().__init__(cause)
        self.cause, self.span, self.fix, self.note = cause, span, fix, note

    @property
    def line(self) -> int | None:
        return self.span.line if self.span else None

    @property
    def column(self) -> int | None:
        return self.span.column if self.span else None

    def at(self, span: Span | None) -> ModelError:
        """Give the error a place, unless it has a narrower one already."""
        self.span = self.span or span
        return self

    def __str__(self) -> str:
        details = []
        if self.span:
            details += [f"{self.span.source.name}:{self.line}:{self.column}", *self.span.underlined()]
            details += self.span.origins()
        if self.note:
            details.append(f"note: {self.note}")
        if self.fix:
            details.append(f"help: {self.fix}")
        return "\n  ".join([f"error: {self.cause}", *details])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.cause, self.span, self.fix, self.note)

    def _render_traceback_(self) -> list[str]:
        """IPython shows these lines in place of a traceback."""
        return str(self).splitlines()


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A question naming the known word within two edits (one for a short word), or nothing."""
    if word.isdecimal():  # one year or id is no misspelling of another
        return ""
    allowed = 1 if len(word) <= 3 else 2
    near = [
        (_edit_distance(word.lower(), name.lower()), name)
        for name in known
        if abs(len(name) - len(word)) <= allowed and len(name) < 100
    ]
    distance, best = min(near, default=(allowed + 1, ""))
    return f"did you mean `{best}`?" if distance <= allowed and distance < len(word) else ""


def _edit_distance(first: str, second: str) -> int:
    """Insertions, deletions, replacements and swaps of neighbours each count one."""
    before: list[int] = []
    above = list(range(len(second) + 1))
    for i, a in enumerate(first, 1):
        row = [i]
        for j, b in enumerate(second, 1):
            row.append(min(above[j] + 1, row[j - 1] + 1, above[j - 1] + (a != b)))
            if i > 1 and j > 1 and a == second[j - 2] and b == first[i - 2]:
                row[j] = min(row[j], before[j - 2] + 1)
        before, above = above, row
    return above[-1]
