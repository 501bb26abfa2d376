"""What a solve says while it runs. All of it goes to standard error."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Sequence

from modeler.report.cells import number
from modeler.report.record import Step

_QUIET_SECONDS = 1.0
_REFRESH_SECONDS = 0.1


class IterationTable:
    """What `verbose` prints: a row for each of the first iterations, then for ever fewer."""

    def __init__(self, names: Sequence[str], measure: str) -> None:
        """`names` are those of the point's entries, if it is to be shown."""
        self._header = ["iteration", "kind", "objective", measure, "step", "backtracks", *names]
        self._widths = [9, 7, 17, 9, 9, 10, *(max(len(name), 13) for name in names)]
        self._started = False

    @staticmethod
    def is_due(step: Step) -> bool:
        return step.iteration % 10 ** max(len(str(step.iteration)) - 2, 0) == 0 or step.kind == "restart"

    def show(self, step: Step, objective: float, residual: float, point: Sequence[float]) -> None:
        if step.kind == "start" or not self._started:
            self._write(self._header)
        self._started = True
        numbers = [
            number(objective, 10),
            number(residual, 3),
            number(step.length, 3),
            str(step.backtracks),
        ]
        self._write([str(step.iteration), step.kind, *numbers, *(number(entry, 7) for entry in point)])

    def _write(self, cells: Sequence[str]) -> None:
        print("  ".join(map(str.rjust, cells, self._widths)), file=sys.stderr, flush=True)


def describe_step(step: Step) -> str:
    objective, residual = number(step.objective, 10), number(step.residual, 2)
    residual = "-" if residual == "inf" else residual  # not yet measured
    return f"iteration {step.iteration:<7} objective {objective:<17} residual {residual:<8} {step.time:.2f} s"


class StatusLine:
    """One line, rewritten in place, that appears after a second and is wiped at the end."""

    def __init__(self) -> None:
        self._due = time.monotonic() + _QUIET_SECONDS
        self._width = self._runs = 0

    def __call__(self, step: Step) -> None:
        self._runs += step.iteration == 0
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + _REFRESH_SECONDS
            text = (f"solve {self._runs:<4} " if self._runs > 1 else "") + describe_step(step)
            with contextlib.suppress(OSError):  # a line that wraps cannot be rewritten
                text = text[: (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1]
            self._write(text)

    def clear(self) -> None:
        if self._width:
            self._write("")

    def _write(self, text: str) -> None:
        print(f"\r{text:<{self._width}}\r", end="", file=sys.stderr, flush=True)
        self._width = len(text)
