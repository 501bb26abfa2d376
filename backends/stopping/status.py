"""How a descent ended."""

from __future__ import annotations

from collections.abc import Generator
from typing import NamedTuple, TypeAlias

from backends.arrays import Array
from backends.objective import Position

CONVERGED = "converged"  # a proposal, which the certificate accepts or refuses


class Termination(NamedTuple):
    status: str
    position: Position
    reason: str = ""  # a clause that completes the message
    runaway: Array | None = None


# A whole solve: it yields every iterate, and returns how it ended.
Descent: TypeAlias = Generator[Position, None, Termination]
