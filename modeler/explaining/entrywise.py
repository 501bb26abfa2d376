"""The partial derivatives of a formula that acts entry by entry.

SymPy differentiates each nest of products, powers and functions, in generated symbols, through the same
`derive` as the solver uses. Its answer is then spelt with the functions that a model may call.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import partial

from modeler.atoms import ATOMS, lookup
from modeler.atoms.records import Entrywise
from modeler.calculus.formula import Instruction, Pattern
from modeler.calculus.symbolic import derive
from modeler.explaining.arrays import call, transpose
from modeler.explaining.terms import (
    ONE,
    TOO_LONG,
    NoFormula,
    Number,
    Term,
    constant,
    monomial,
    multiply,
    number,
    power,
    product,
    raised,
)

_WIDEST = 6  # SymPy takes a longer product in halves, as its work grows with the cube of the length


class _Functions:
    """The `f` of an atom's printed forms."""

    pi, transpose = constant("pi"), staticmethod(transpose)

    def count(self, array: Term) -> Term:
        return multiply(array.shape)

    def __getattr__(self, name: str) -> Callable[..., Term]:
        return partial(call, name)


FUNCTIONS = _Functions()


def spelt(atom: Entrywise, argument: Term) -> Term:
    return atom.spelling(FUNCTIONS, argument) if atom.spelling else call(atom.name, argument)


def step(term: Term) -> Term:
    """1 where the term is positive, and 0 elsewhere."""
    return spelt(lookup("step", Entrywise), term)


def partials(term: Term) -> list[tuple[Term, Term]]:
    """Each part of a product, power or entrywise call that holds unknowns, and the derivative by it."""
    if term.kind == "power":
        base, exponent = term.args
        both = [(base, exponent * power(base, exponent - 1)), (exponent, term * call("log", base))]
        return [pair for pair in both if pair[0].varies]
    if term.is_call("huber"):
        inside, limit = term.args
        return [(inside, call("max", -limit, call("min", inside, limit)))]
    if term.is_call("max", "min"):
        return _of_extreme(term)
    if term.kind == "call" and not _is_tabled(term):
        raise NoFormula(f"no rule is known for `{term.tag}`")
    coefficient, factors = monomial(term)
    weight = product(coefficient, {base: factors.pop(base) for base in list(factors) if not base.varies})
    inputs: dict[Term, int] = {}
    formula = derive(_pattern(product(ONE.tag, factors), inputs), len(inputs))
    leaves, registers = list(inputs), dict[int, Term]()

    def replay(register: int) -> Term:
        if register not in registers:
            registers[register] = _carried_out(formula.instructions[register], replay, leaves)
        return registers[register]

    return [
        (leaf, weight * replay(register)) for leaf, register in zip(leaves, formula.gradient, strict=True)
    ]


def _is_tabled(term: Term) -> bool:
    return term.kind == "call" and isinstance(ATOMS.get(term.tag), Entrywise) and len(term.args) == 1


def _pattern(term: Term, inputs: dict[Term, int]) -> Pattern:
    def leaf(part: Term) -> Pattern:
        return "input", inputs.setdefault(part, len(inputs))

    if _is_tabled(term):
        return "apply", ATOMS[term.tag], _pattern(term.args[0], inputs)
    if term.kind != "product" or term.tag[0] != 1 or not all(arg.varies for arg in term.args):
        return leaf(term)
    factors = list(monomial(term)[1].items())
    if len(factors) > _WIDEST:
        halves = factors[: len(factors) // 2], factors[len(factors) // 2 :]
        return "product", *(leaf(product(ONE.tag, dict(half))) for half in halves)
    return "product", *(("power", _pattern(base, inputs), exponent) for base, exponent in factors)


def _carried_out(instruction: Instruction, replay: Callable[[int], Term], leaves: list[Term]) -> Term:
    match instruction:
        case ("input", index):
            return leaves[index]
        case ("number", value):
            return number(_as_written(value))
        case ("add", first, second):
            return replay(first) + replay(second)
        case ("subtract", first, second):
            return replay(first) - replay(second)
        case ("multiply", first, second):
            return replay(first) * replay(second)
        case ("power", base, exponent):
            return raised(replay(base), _as_written(exponent))
    _, operand, atom = instruction
    return spelt(atom, replay(operand))


def _as_written(value: float) -> Number:
    """A small ratio such as 2/3 that SymPy's answer was rounded from, or else the decimal."""
    ratio = Fraction(value).limit_denominator(9)
    return ratio if float(ratio) == value and ratio.denominator != 5 else value


def _of_extreme(term: Term) -> list[tuple[Term, Term]]:
    """Each entry follows the first of the arguments that attains it."""
    sides = [arg if term.tag == "max" else -arg for arg in term.args]
    if len(sides) > 2 * _WIDEST:
        raise NoFormula(TOO_LONG)
    found = []
    for place, side in enumerate(sides):
        ahead = [step(side - other) for other in sides[:place]]
        level = [1 - step(other - side) for other in sides[place + 1 :]]
        found.append((term.args[place], multiply(ahead + level)))
    return [pair for pair in found if pair[0].varies]
