"""What an experiment finds, and how it is printed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

Cell = str | int | float | None


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]

    def __str__(self) -> str:
        """In Markdown."""
        lines = [list(self.columns), *([_text(cell) for cell in row] for row in self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        body = ("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)
        return "\n".join([self.title, "", *body])


def _text(cell: Cell) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if abs(cell) >= 100 else f"{cell:.3g}"
    return "-" if cell is None else str(cell)


class Panel(NamedTuple):
    """A performance profile, or else curves on logarithmic axes."""

    title: str
    x_label: str
    y_label: str
    curves: dict[str, tuple[np.ndarray, np.ndarray]]
    is_profile: bool = False


@dataclass
class Report:
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    picture: list[list[Panel]] = field(default_factory=list)
    checked: int = 0
    failures: list[str] = field(default_factory=list)

    def check(self, what: str, error: float, limit: float) -> None:
        self.checked += 1
        if not error <= limit:
            self.failures.append(f"{what} is {error:.2e}, above {limit:.2e}")

    def __str__(self) -> str:
        verdict = f"{self.checked - len(self.failures)} of {self.checked} checks of the answers hold."
        failures = [f"FAILED: {failure}" for failure in self.failures]
        return "\n\n".join([*map(str, self.tables), *self.notes, *failures, verdict])
