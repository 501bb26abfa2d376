"""First and second derivatives of entrywise formulas, by SymPy.

SymPy sees generated symbols only. It differentiates each atom's defining formula once, and from then on takes
the atom as an unknown function with that derivative. So it never trades a stable form for an unstable one.
"""

from __future__ import annotations

from functools import cache, lru_cache
from typing import Any

from modeler.atoms import ATOMS, lookup
from modeler.atoms.records import Entrywise
from modeler.calculus.formula import Formula, Instruction, Pattern


@lru_cache(maxsize=1024)
def derive(pattern: Pattern, inputs: int) -> Formula:
    """A pattern holds no data, so binding again derives nothing again."""
    import sympy

    symbols = [sympy.Symbol(f"input_{index}") for index in range(inputs)]
    value = _expression(pattern)
    gradient = [value.diff(symbol) for symbol in symbols]
    hessian = {(i, j): gradient[i].diff(symbols[j]) for i in range(inputs) for j in range(i + 1)}
    writer = _Writer()
    registers = (
        writer.register(value),
        tuple(map(writer.register, gradient)),
        {pair: writer.register(entry) for pair, entry in hessian.items() if entry != 0},
    )
    return Formula(tuple(writer.instructions), *registers)


@cache
def _function(atom: Entrywise | None) -> Any:
    """SymPy's stand-in for an atom; for `None`, that of a power, with the exponent as a second argument."""
    import sympy

    def fdiff(self: Any, argindex: int = 1) -> Any:
        if atom:
            return sympy.S.One * _derivative(atom, self.args[0])
        base, exponent = self.args
        # As a power 1, a sum is not multiplied out, so the derivative reuses it.
        is_bare = exponent == 2 and not base.is_Add
        lowered = base if is_bare else _function(None)(base, exponent - 1)
        return sympy.S.One if exponent == 1 else exponent * lowered

    # SymPy orders and compares functions by name, which the members of a parametric family share.
    name = (
        "power" if atom is None else atom.name if ATOMS.get(atom.name) is atom else f"{atom.name}{id(atom)}"
    )
    return type(f"entrywise_{name}", (sympy.Function,), {"fdiff": fdiff, "atom": atom})


class _Functions:
    def __getattr__(self, name: str) -> Any:
        return _function(lookup(name, Entrywise))


def _derivative(atom: Entrywise, argument: Any) -> Any:
    import sympy

    functions = _Functions()
    if atom.derivative:
        return atom.derivative(functions, argument)
    if not atom.formula:
        raise LookupError(f"the atom {atom.name!r} has neither a formula nor a derivative")
    t = sympy.Dummy("t")
    derived = atom.formula(sympy, t).diff(t)
    in_atoms = derived.replace(
        lambda part: part.is_Function and not part.is_number,
        lambda part: getattr(functions, type(part).__name__)(*part.args),
    )
    return in_atoms.xreplace({t: argument})


def _expression(pattern: Pattern) -> Any:
    import sympy

    match pattern:
        case ("input" | "constant" as kind, index):
            return sympy.Symbol(f"{kind}_{index}")
        case ("apply", atom, operand):
            return _function(atom)(_expression(operand))
        case ("power", base, exponent):
            inner = _expression(base)
            return inner**exponent if exponent in (0, 1) else _function(None)(inner, sympy.Rational(exponent))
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
        if not expression.free_symbols:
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
        if expression.is_Pow or expression.atom is None:
            exponent = float(expression.args[1])
            return operand if exponent == 1 else self._emit(("power", operand, exponent))
        return self._emit(("apply", operand, expression.atom))

    def _emit(self, instruction: Instruction) -> int:
        return self.instructions.setdefault(instruction, len(self.instructions))


def _varies(expression: Any) -> bool:
    return any(symbol.name.startswith("input") for symbol in expression.free_symbols)
