"""First and second derivatives of entrywise formulas, by SymPy.

SymPy sees generated symbols only, and each function and power as an unknown one with a given derivative.
So it applies the sum, product and chain rules, and never trades a stable form for an unstable one.
"""

from __future__ import annotations

from functools import cache, lru_cache
from types import SimpleNamespace
from typing import Any

from modeler.calculus.formula import Formula, Instruction, Pattern
from modeler.expressions.functions import FUNCTIONS


@lru_cache(maxsize=1024)
def derive(pattern: Pattern, inputs: int) -> Formula:
    """A pattern holds no data, so binding again derives nothing again."""
    import sympy

    symbols = [sympy.Symbol(f"input_{index}") for index in range(inputs)]
    value = _expression(pattern)
    slopes = [value.diff(symbol) for symbol in symbols]
    bends = {(i, j): slopes[i].diff(symbols[j]) for i in range(inputs) for j in range(i + 1)}
    writer = _Writer()
    registers = (
        writer.register(value),
        tuple(map(writer.register, slopes)),
        {pair: writer.register(bend) for pair, bend in bends.items() if bend != 0},
    )
    return Formula(tuple(writer.instructions), *registers)


@cache
def _functions() -> SimpleNamespace:
    import sympy

    def slope(self: Any, argindex: int = 1) -> Any:
        return sympy.S.One * FUNCTIONS[self.entry].derivative(table, self.args[0])

    def power_slope(self: Any, argindex: int = 1) -> Any:
        base, exponent = self.args
        return exponent * (base if exponent == 2 else table.power(base, exponent - 1))

    def declared(name: str, fdiff: Any) -> Any:
        return type(f"entrywise_{name}", (sympy.Function,), {"fdiff": fdiff, "entry": name})

    table = SimpleNamespace(power=declared("power", power_slope))
    vars(table).update({name: declared(name, slope) for name in FUNCTIONS})
    return table


def _expression(pattern: Pattern) -> Any:
    import sympy

    match pattern:
        case ("input" | "constant" as kind, index):
            return sympy.Symbol(f"{kind}_{index}")
        case ("apply", name, operand):
            return getattr(_functions(), name)(_expression(operand))
        case ("power", base, exponent):
            inner = _expression(base)
            return (
                inner**exponent if exponent in (0, 1) else _functions().power(inner, sympy.Rational(exponent))
            )
        case ("product", *factors):
            return sympy.Mul(*map(_expression, factors))
    return sympy.Add(*map(_expression, pattern[1:]))


class _Writer:
    """Turns SymPy expressions into instructions, computing each subexpression once."""

    def __init__(self) -> None:
        self.instructions: dict[Instruction, int] = {}

    def register(self, expression: Any) -> int:
        if expression.is_Symbol:
            kind, index = expression.name.split("_")
            return self._emit((kind, int(index)))
        if expression.is_Number:
            return self._emit(("number", float(expression)))
        if expression.is_Add or expression.is_Mul:
            # Data first, so that it is combined once and not at every point.
            first, *others = sorted(expression.args, key=_varies)
            result = self.register(first)
            for other in others:
                result = self._emit(
                    ("add" if expression.is_Add else "multiply", result, self.register(other))
                )
            return result
        operand = self.register(expression.args[0])
        if expression.is_Pow or expression.entry == "power":
            return self._emit(("power", operand, float(expression.args[1])))
        return self._emit(("apply", operand, expression.entry))

    def _emit(self, instruction: Instruction) -> int:
        return self.instructions.setdefault(instruction, len(self.instructions))


def _varies(expression: Any) -> bool:
    return any(symbol.name.startswith("input") for symbol in expression.free_symbols)
