"""An entrywise formula and its derivatives, as instructions that run on arrays or on intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from modeler.atoms import lookup
from modeler.atoms.powers import raised
from modeler.atoms.records import Entrywise
from modeler.calculus import intervals
from modeler.expressions.maps import Interval

# A formula without its data, as nested tuples: ("input", k), ("constant", k), ("apply", atom, operand),
# ("power", base, exponent), ("product", *factors) or ("sum", *terms).
Pattern = tuple[Any, ...]

# ("input", k), ("constant", k), ("number", value), or an operation on earlier registers:
# ("add", a, b), ("multiply", a, b), ("power", a, exponent), ("apply", a, atom).
Instruction = tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class Formula:
    """Register `k` holds the result of instruction `k`."""

    instructions: tuple[Instruction, ...]
    value: int
    gradient: tuple[int, ...]  # by input
    hessian: dict[tuple[int, int], int]  # second derivatives by inputs `i >= j`; zeros are left out

    def preloaded(self, constants: Sequence[Any]) -> list[Any]:
        """The registers that depend on data alone, and `None` for the others."""
        registers: list[Any] = []
        for index, (operation, first, *rest) in enumerate(self.instructions):
            registers.append(None)
            if operation in ("constant", "number"):
                registers[index] = np.atleast_1d(constants[first] if operation == "constant" else first)
            elif operation != "input":
                needed = [first, *rest] if operation in ("add", "multiply") else [first]
                if all(registers[k] is not None for k in needed):
                    self.run(index, registers, ())
        return registers

    def run(self, index: int, registers: list[Any], inputs: Sequence[Any]) -> Any:
        """Fill one register, and those it needs."""
        result = registers[index]
        if result is None:
            instruction = self.instructions[index]
            operation = instruction[0]
            if operation == "input":
                return inputs[instruction[1]]
            first = self.run(instruction[1], registers, inputs)
            if operation == "multiply":
                result = first * self.run(instruction[2], registers, inputs)
            elif operation == "add":
                result = first + self.run(instruction[2], registers, inputs)
            elif operation == "apply":
                result = instruction[2].value(first)
            else:
                result = raised(first, instruction[2])
            registers[index] = result
        return result

    def enclose(self, preloaded: Sequence[Any], inputs: Sequence[Interval]) -> list[Interval]:
        """An interval for every register."""
        found: list[Interval] = []
        for known, (operation, first, *rest) in zip(preloaded, self.instructions, strict=True):
            if known is not None:
                found.append((known, known))
            elif operation == "input":
                found.append(inputs[first])
            elif operation in ("apply", "power"):
                atom = rest[0] if operation == "apply" else lookup("power", Entrywise, rest[0])
                found.append(intervals.cleaned(*atom.range_on(found[first])))
            else:
                combine = intervals.plus if operation == "add" else intervals.times
                found.append(combine(found[first], found[rest[0]]))
        return found
