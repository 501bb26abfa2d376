"""A fixed list of array operations that computes nothing twice, and writes over arrays it is done with."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from backends.arrays import Array

_MOST_SPARES = 6


class Spares:
    """Arrays that are done with. Writing over one is far quicker than touching new pages of memory."""

    def __init__(self) -> None:
        self._arrays: list[Array] = []

    def keep(self, array: Any) -> None:
        if np.ndim(array) == 1:
            self._arrays = [array, *self._arrays[: _MOST_SPARES - 1]]

    def take(self, size: int) -> Array:
        for place, array in enumerate(self._arrays):
            if array.size == size:
                return self._arrays.pop(place)
        return np.empty(size)


class Operation(NamedTuple):
    function: Callable[..., Any]
    sources: tuple[int, ...]
    fresh: bool  # the result is a new flat array, which a later operation may overwrite


class Scaled(NamedTuple):
    """A register times a number. Numbers ride along for free until something needs them applied."""

    factor: float
    register: int


class Listing:
    """Register `k` holds the result of operation `k`. Those from `given` are filled before a run."""

    def __init__(self) -> None:
        self.operations: list[Operation | None] = []
        self.initial: list[Any] = []
        self._known: dict[Operation, int] = {}

    def given(self, value: Any = None) -> int:
        self.operations.append(None)
        self.initial.append(value)
        return len(self.initial) - 1

    def emit(self, function: Callable[..., Any], *sources: int, fresh: bool = True) -> int:
        operation = Operation(function, sources, fresh)
        if operation not in self._known:
            self._known[operation] = register = self.given()
            self.operations[register] = operation
        return self._known[operation]

    def plain(self, value: Scaled) -> int:
        if value.factor == 1:
            return value.register
        return self.emit(np.multiply, value.register, self.given(value.factor))

    def constant(self, value: Any) -> Scaled | float:
        return Scaled(1.0, self.given(value)) if np.size(value) > 1 else float(np.reshape(value, ()))

    def times(self, first: Scaled | float, second: Scaled | float) -> Scaled | float:
        if not isinstance(first, Scaled):
            return (
                Scaled(first * second.factor, second.register)
                if isinstance(second, Scaled)
                else first * second
            )
        if not isinstance(second, Scaled):
            return self.times(second, first)
        sources = sorted({first.register, second.register})
        product = self.emit(np.multiply if len(sources) == 2 else np.square, *sources)
        return Scaled(first.factor * second.factor, product)

    def plus(self, first: Scaled | float, second: Scaled | float) -> Scaled | float:
        if not isinstance(first, Scaled):
            return self.plus(second, first) if isinstance(second, Scaled) else first + second
        if not isinstance(second, Scaled):
            if second == 0:
                return first
            second = Scaled(1.0, self.given(second))
        if abs(first.factor) != abs(second.factor):
            first, second = (
                part if part.factor == -1 else Scaled(1.0, self.plain(part)) for part in (first, second)
            )
        if first.factor == second.factor:
            return Scaled(first.factor, self.emit(np.add, first.register, second.register))
        taken, kept = sorted((first, second))
        return Scaled(kept.factor, self.emit(np.subtract, kept.register, taken.register))

    def stages(self, *wanted: list[int]) -> list[Stage]:
        """For each list of registers, the operations that it needs beyond those of the lists before it."""
        order: dict[int, int] = {}  # the stage of each operation, in the order in which they run
        for stage, registers in enumerate(wanted):
            pending = registers[::-1]
            while pending:
                operation = self.operations[pending[-1]]
                sources = operation.sources if operation else ()
                if missing := [source for source in sources if source not in order]:
                    pending += missing
                else:
                    order.setdefault(pending.pop(), stage)
        running = {register: operation for register in order if (operation := self.operations[register])}
        last_use = {source: register for register in running for source in running[register].sources}
        # What is not fresh may be a view of its source, which must then stay as it is.
        viewed = {
            source
            for operation in running.values()
            if not operation.fresh
            for source in operation.sources[:1]
        }
        found = [Stage([]) for _ in wanted]
        for register, (function, sources, _) in running.items():
            done = [source for source in sources if last_use[source] == register and source in running]
            spare = [source for source in done if running[source].fresh and source not in viewed]
            target = spare[0] if spare and isinstance(function, np.ufunc) else None
            freed = {source for source in spare if source != target}
            found[order[register]].steps.append(_Step(register, function, sources, target, freed, done))
        return found


class _Step(NamedTuple):
    register: int
    function: Callable[..., Any]
    sources: tuple[int, ...]
    target: int | None  # the source that the result overwrites
    freed: set[int]  # other sources that a later step may overwrite
    done: list[int]  # sources that no later step reads


@dataclass(frozen=True)
class Stage:
    steps: list[_Step]

    def run(self, registers: list[Any], spares: Spares) -> None:
        for register, function, sources, target, freed, done in self.steps:
            arguments = [registers[source] for source in sources]
            if isinstance(function, np.ufunc):
                out = spares.take(max(map(np.size, arguments))) if target is None else registers[target]
                registers[register] = _entrywise(function, arguments, out)
            else:
                registers[register] = function(*arguments)
            for source in freed:
                spares.keep(registers[source])
            for source in done:
                registers[source] = None


def _entrywise(function: np.ufunc, arguments: list[Any], out: Array) -> Array:
    """An argument may be a block of a matrix, which has two axes and is read in place."""
    shapes = {argument.shape for argument in arguments if getattr(argument, "ndim", 0) == 2}
    if not shapes:
        return function(*arguments, out=out)
    shape = shapes.pop()
    shaped = [argument.reshape(shape) if np.ndim(argument) else argument for argument in arguments]
    return function(*shaped, out=out.reshape(shape), order="C").reshape(-1)
