"""What a `param` asks of a file, and what the reader has to say in return."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from modeler.data.arrays import listed
from modeler.data.labelled import Labels, Shape

if TYPE_CHECKING:
    from modeler.data.keyed import Axis


@dataclass(frozen=True)
class Options:
    """What follows `with`."""

    labels: str | None = None  # the heading of the column that labels the rows
    table: int | None = None  # which of several stacked tables, from 1
    missing: tuple[float | str, ...] = ()  # codes for a gap
    keeps_gaps: bool = False  # a gap becomes NaN, and the caller drops its row
    encoding: str | None = None
    decimal: str | None = None  # the decimal mark


@dataclass
class Request:
    name: str
    keys: tuple[str, ...] = ()  # what stands in brackets after the file's name
    shape: Shape | None = None
    options: Options = Options()
    beside: tuple[str, ...] = ()  # the other names that the same `from` serves
    size_is_checked: bool = False  # other data shares its first dimension
    shares_rows: bool = False  # and some of that is from the same file
    siblings: tuple[str, ...] = ()  # what the model's other params ask of the same file
    over: Sequence[Axis] = ()  # its axes, if some are sets or ranges
    path: str = ""

    # Filled in by the reader.
    notes: list[str] = field(default_factory=list)
    place: str = ""  # the file, with its sheet, table or array
    columns: tuple[str, ...] = ()  # the headings of those that were read
    rows: str = ""  # which were read, and what labels them
    skipped: tuple[int, ...] = ()  # the line numbers of titles, comments and footnotes
    by_name: bool = False  # a key or the param's name chose the data, rather than a lack of other data
    ids: tuple[str, Callable[[], Labels]] | None = None  # may tell apart rows that no label does

    @property
    def key(self) -> str | None:
        return self.keys[0] if self.keys else None

    @property
    def wanted(self) -> str:
        return self.keys[0] if self.keys else self.name

    @property
    def axes(self) -> int | None:
        return None if self.shape is None else len(self.shape)

    @property
    def origin(self) -> str:
        """What was read, for `explain` and `check`."""
        columns = f"column{'s' * (len(self.columns) > 1)} {listed(self.columns, 6)}" * bool(self.columns)
        skipped = f"; skipped {spans([(line, line) for line in self.skipped])}" * bool(self.skipped)
        return ", ".join(filter(None, [self.place, columns, self.rows])) + skipped


def spans(lines: list[tuple[int, int]]) -> str:
    """Such as `rows 1 to 3, 7`."""
    merged = lines[:1]
    for first, last in lines[1:]:
        if first == merged[-1][1] + 1:
            merged[-1] = merged[-1][0], last
        else:
            merged.append((first, last))
    text = ", ".join(f"{first} to {last}" if last > first else f"{first}" for first, last in merged[:6])
    return f"row{'' if text.isdigit() else 's'} {text}{', ...' * (len(merged) > 6)}"
