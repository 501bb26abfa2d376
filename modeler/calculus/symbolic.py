"""First and second derivatives of entrywise formulas, by SymPy.

SymPy sees generated symbols only. It differentiates each atom's defining formula once, and from then on takes
the atom as an unknown function with that derivative. So it never trades a stable form for an unstable one.
"""

from __future__ import annotations

from functools import cache, lru_cache, reduce
from typing import Any

from modeler.atoms import ATOMS, lookup
from modeler.atoms.records import Entrywise
from modeler.calculus.formula import Formula, Instruction, Pattern, operands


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
        case ("negative", operand):
            return -_expression(operand)
        case ("product", *factors):
            return sympy.Mul(*map(_expression, factors))
    return sympy.Add(*map(_expression, pattern[1:]))


class _Writer:
    """Turns SymPy expressions into instructions, computing each subexpression once."""

    def __init__(self) -> None:
        self.instructions: dict[Instruction, int] = {}
        self._written: dict[Any, int] = {}
        self._varying: set[int] = set()  # the registers that depend on an input

    def register(self, expression: Any) -> int:
        if expression not in self._written:
            self._written[expression] = self._write(expression)
        return self._written[expression]

    def _write(self, expression: Any) -> int:
        if expression.is_Symbol:
            kind, index = expression.name.split("_")
            return self._emit((kind, int(index)))
        if expression.is_number:
            return self._emit(("number", float(expression)))
        if expression.is_Mul:
            # Data apart, so that it is combined once and not at every point.
            factors = [self.register(factor) for factor in expression.args]
            groups = [[k for k in factors if (k in self._varying) == varies] for varies in (False, True)]
            return self._product([self._product(group) for group in groups if group])
        if expression.is_Add:
            signed = [(term.as_coeff_Mul()[0] == -1, term) for term in expression.args]
            terms = [(negated, self.register(-term if negated else term)) for negated, term in signed]
            (negated, result), *others = sorted(terms, key=lambda term: (term[1] in self._varying, term[0]))
            if negated:
                result = self._product([self._emit(("number", -1.0)), result])
            for negated, other in others:
                result = self._emit(("subtract" if negated else "add", result, other))
            return result
        operand = self.register(expression.args[0])
        if expression.is_Pow or expression.atom is None:
            exponent = float(expression.args[1])
            return operand if exponent == 1 else self._emit(("power", operand, exponent))
        return self._emit(("apply", operand, expression.atom))

    def _product(self, factors: list[int]) -> int:
        return reduce(lambda first, second: self._emit(("multiply", first, second)), factors)

    def _emit(self, instruction: Instruction) -> int:
        index = self.instructions.setdefault(instruction, len(self.instructions))
        if instruction[0] == "input" or self._varying.intersection(operands(instruction)):
            self._varying.add(index)
        return index
