"""An entrywise formula and its derivatives, as instructions that run on arrays or on intervals."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from modeler.atoms import lookup
from modeler.atoms.powers import raised
from modeler.atoms.records import Entrywise
from modeler.calculus import intervals
from modeler.expressions.maps import Interval

# A formula without its data, as nested tuples: ("input", k), ("constant", k), ("apply", atom, operand),
# ("power", base, exponent), ("negative", operand), ("product", *factors) or ("sum", *terms).
Pattern = tuple[Any, ...]

# ("input", k), ("constant", k), ("number", value), or an operation on earlier registers:
# ("add", a, b), ("subtract", a, b), ("multiply", a, b), ("power", a, exponent), ("apply", a, atom).
Instruction = tuple[Any, ...]

_LEAVES = ("input", "constant", "number")
_OPERATORS = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul}
_IN_PLACE = {"add": np.add, "subtract": np.subtract, "multiply": np.multiply}


def operands(instruction: Instruction) -> Instruction:
    return () if instruction[0] in _LEAVES else instruction[1 : 3 if instruction[0] in _OPERATORS else 2]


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
        for index, instruction in enumerate(self.instructions):
            registers.append(None)
            operation, first = instruction[:2]
            if operation in ("constant", "number"):
                registers[index] = np.atleast_1d(constants[first] if operation == "constant" else first)
            elif operation != "input" and all(registers[k] is not None for k in operands(instruction)):
                self.run(index, registers, ())
        return registers

    @cached_property
    def temporaries(self) -> frozenset[int]:
        """The registers that hold an array of their own, which the value and the gradient read only once."""
        readers = Counter([self.value, *self.gradient] * 2)
        for index in reversed(range(len(self.instructions))):
            if readers[index]:
                readers.update(operands(self.instructions[index]))
        owners = (*_OPERATORS, "power")  # an atom may hand back its argument
        return frozenset(
            k for k, count in readers.items() if count == 1 and self.instructions[k][0] in owners
        )

    def run(self, index: int, registers: list[Any], inputs: Sequence[Any], spare: Container[int] = ()) -> Any:
        """Fill one register, and those it needs. A `spare` one is emptied to lend its array to its reader."""
        result = registers[index]
        if result is None:
            instruction = self.instructions[index]
            operation = instruction[0]
            if operation == "input":
                return inputs[instruction[1]]
            first = self.run(instruction[1], registers, inputs, spare)
            if operation == "power":
                result = first * first if instruction[2] == 2 else raised(first, instruction[2])
            elif operation == "apply":
                result = instruction[2].value(first) if first.ndim else instruction[2].value(first[None])[0]
            else:
                second = self.run(instruction[2], registers, inputs, spare)
                lender = next((k for k in instruction[1:] if k in spare), None) if spare else None
                if lender is not None:
                    result = _IN_PLACE[operation](first, second, out=registers[lender])
                    registers[lender] = None
                else:
                    result = _OPERATORS[operation](first, second)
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
                low, high = found[rest[0]]
                combine = intervals.times if operation == "multiply" else intervals.plus
                found.append(combine(found[first], (-high, -low) if operation == "subtract" else (low, high)))
        return found
