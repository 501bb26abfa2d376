"""How a problem over a set that has points can lack an answer."""

from __future__ import annotations

from backends.arrays import Array


class Unbounded(Exception):
    """The objective falls without limit along `direction`, which never leaves the set."""

    def __init__(self, direction: Array) -> None:
        super().__init__(direction)
        self.direction = direction
