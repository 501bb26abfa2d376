"""Formulas in the model's own names, kept simplified as they are built: the terms and their arithmetic.

A sum collects like terms, and a product like factors, both in the order written. Products are entry by
entry. There are no rows here: a vector is a column, and a scalar may stand beside an array.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from modeler.data.labelled import Labels
from modeler.syntax.tree import CONSTANTS

MOST_PARTS = 600_000  # of a formula that is written out
MOST_DEPTH = 120
TOO_LONG = "it is too long to write out"
_LARGEST_EXACT = 10**9

Number = Fraction | float  # whole numbers and their ratios stay exact, and decimals stay decimals
Factors = dict["Term", Number]  # the exponent of each base


class NoFormula(Exception):
    """The gradient cannot be written out. The text says why, as a clause."""


@dataclass(frozen=True, eq=False)
class Symbol:
    """A declared name or a loop's index."""

    name: str
    data: Any = None
    labels: tuple[Labels | None, ...] = ()
    row: bool = False
    is_symmetric: bool | None = False  # `None` leaves it to the data

    @cached_property
    def symmetric(self) -> bool:
        matrix = self.data
        if self.is_symmetric is not None or hasattr(matrix, "matvec") or matrix.shape[0] != matrix.shape[1]:
            return bool(self.is_symmetric)
        with np.errstate(all="ignore"):
            excess = abs(matrix - matrix.T) - 1e-14 * abs(matrix)
        return bool(matrix.shape[0] and excess.max() <= 0)


class Term:
    """Equal to another that is written alike, up to the order of terms and factors. Never changed."""

    __slots__ = ("_hash", "args", "counters", "depth", "key", "kind", "shape", "size", "tag", "varies")

    def __init__(
        self,
        kind: str,
        args: tuple[Term, ...] = (),
        tag: Any = None,
        shape: tuple[Term, ...] = (),
        key: Hashable = None,
    ) -> None:
        self.kind, self.args, self.tag, self.shape = kind, args, tag, shape
        self.key = (tag, args) if key is None else key
        self._hash = hash((kind, self.key))
        size, depth, varies, counters = 1, 0, False, _NO_COUNTERS
        for arg in args:
            size, depth, varies = size + arg.size, max(depth, arg.depth), varies or arg.varies
            counters = counters | arg.counters if arg.counters else counters
        self.size: int = size
        self.depth: int = depth + 1
        self.varies: bool = varies  # depends on the unknowns
        self.counters: frozenset[Term] = counters  # the indices of outer loops that it reads
        if size > MOST_PARTS or depth > MOST_DEPTH:
            raise NoFormula(TOO_LONG)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Term)
            and self._hash == other._hash
            and self.kind == other.kind
            and self.key == other.key
        )

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.tag in functions

    def __add__(self, other: Term | int) -> Term:
        return add([self, _lifted(other)])

    def __sub__(self, other: Term | int) -> Term:
        return add([self, -_lifted(other)])

    def __rsub__(self, other: int) -> Term:
        return add([number(other), -self])

    def __mul__(self, other: Term | int) -> Term:
        return multiply([self, _lifted(other)])

    def __truediv__(self, other: Term | int) -> Term:
        return multiply([self, raised(_lifted(other), -1)])

    def __pow__(self, exponent: float) -> Term:
        return raised(self, Fraction(exponent))

    def __neg__(self) -> Term:
        return self * -1


Shape = tuple[Term, ...]
_NO_COUNTERS: frozenset[Term] = frozenset()


def exact(value: Number | int) -> Number:
    if isinstance(value, float):
        return Fraction(int(value)) if abs(value) < _LARGEST_EXACT and value.is_integer() else value
    if max(abs(value.numerator), value.denominator) < _LARGEST_EXACT:
        return value if isinstance(value, Fraction) else Fraction(value)
    return float(value)


def number(value: Number | int) -> Term:
    return Term("number", tag=exact(value))


def _lifted(value: Term | int) -> Term:
    return value if isinstance(value, Term) else number(value)


ZERO, ONE = number(0), number(1)


def name(symbol: Symbol, shape: Shape = (), varies: bool = False) -> Term:
    term = Term("name", tag=symbol, shape=shape)
    term.varies = varies
    return term


def constant(word: str) -> Term:
    return Term("constant", tag=(word, CONSTANTS[word]))


def counter(preferred: str) -> Term:
    """A new loop index, equal to no other."""
    term = Term("counter", tag=Symbol(preferred))
    term.counters = frozenset([term])
    return term


def ones(shape: Shape) -> Term:
    return Term("call", shape, "ones", shape) if shape else ONE


def filled(term: Term, shape: Shape) -> Term:
    return term if term.shape or not shape else term * ones(shape)


def common_shape(terms: Iterable[Term]) -> Shape:
    return next((term.shape for term in terms if term.shape), ())


def monomial(term: Term) -> tuple[Number, Factors]:
    """The coefficient and the factors, of which none is an array of ones."""
    if term.kind == "number":
        return term.tag, {}
    coefficient, exponents = term.tag if term.kind == "product" else (ONE.tag, (ONE.tag,))
    pairs = zip(term.args if term.kind == "product" else (term,), exponents, strict=True)
    return coefficient, {base: exponent for base, exponent in pairs if not base.is_call("ones")}


def is_zero(term: Term) -> bool:
    return term.kind in ("number", "product") and monomial(term)[0] == 0


def product(coefficient: Number, factors: Mapping[Term, Number], shape: Shape = ()) -> Term:
    kept = {base: exponent for base, exponent in factors.items() if exponent and coefficient}
    for base in [base for base in kept if base.is_call("sign") and kept[base] == 1]:
        _cancel_sign(base, kept)
    if shape and not common_shape(kept):
        kept[ones(shape)] = ONE.tag
    if not kept:
        return number(coefficient)
    if coefficient == 1 and list(kept.values()) == [1]:
        return next(iter(kept))
    coefficient = exact(coefficient)
    key = coefficient, frozenset(kept.items())
    return Term("product", tuple(kept), (coefficient, tuple(kept.values())), common_shape(kept), key)


def _cancel_sign(sign: Term, factors: Factors) -> None:
    """`pos(t) * sign(pos(t))` is `pos(t)`, and `abs(t) * sign(t)` is `t`."""
    [inner] = sign.args
    size = Term("call", (inner,), "abs", inner.shape)
    if inner.is_call("pos") and factors.get(inner, 0) > 0:
        del factors[sign]
    elif factors.get(size) == 1 and inner not in factors:
        del factors[sign], factors[size]
        factors[inner] = ONE.tag


def multiply(terms: Iterable[Term]) -> Term:
    coefficient, shape = ONE.tag, ()
    factors: Factors = {}
    for term in terms:
        own, more = monomial(term)
        coefficient, shape = exact(coefficient * own), shape or term.shape  # type: ignore[assignment]
        for base, exponent in more.items():
            factors[base] = exact(factors[base] + exponent) if base in factors else exponent
    return product(coefficient, factors, shape)


def raised(base: Term, exponent: Number | int) -> Term:
    exponent = exact(exponent)
    coefficient, factors = monomial(base)
    # A fractional power is not taken factor by factor: the root of `x^2` is not `x`.
    if exponent % 1 == 0 and coefficient and abs(exponent * math.log10(math.fabs(coefficient))) < 300:
        scale = coefficient ** int(exponent) if -64 < exponent < 64 else float(coefficient) ** exponent
        return product(exact(scale), {b: exact(e * exponent) for b, e in factors.items()}, base.shape)
    return product(ONE.tag, {base: exponent}, base.shape)


def power(base: Term, exponent: Term) -> Term:
    if exponent.kind == "number":
        return raised(base, exponent.tag)
    return Term("power", (base, exponent), shape=common_shape([base, exponent]))


def summands(term: Term) -> tuple[Term, ...]:
    """A sum's terms, also when it is negated or stands for every entry of an array."""
    if term.kind == "product" and len(term.args) <= 2:
        coefficient, factors = monomial(term)
        if abs(coefficient) == 1 and list(factors.values()) == [1] and (inner := [*factors][0]).kind == "sum":
            return inner.args if coefficient == 1 else tuple(-part for part in inner.args)
    return term.args if term.kind == "sum" else (term,)


def add(terms: Iterable[Term]) -> Term:
    shape: Shape = ()
    alike: dict[Hashable, tuple[Number, Factors, Term | None]] = {}
    for term in terms:
        shape = shape or term.shape
        for part in summands(term):
            coefficient, factors = monomial(part)
            key = frozenset(factors.items())
            if key in alike:
                alike[key] = _sum_of(alike[key][0], coefficient), factors, None
            else:
                alike[key] = coefficient, factors, None if part.shape else part
    parts = [same or product(scale, factors) for scale, factors, same in alike.values() if scale]
    if len(parts) < 2:
        return filled(parts[0] if parts else ZERO, shape)
    if any(len(summands(part)) > 1 for part in parts):
        return filled(add(parts), shape)
    return filled(Term("sum", tuple(parts), shape=common_shape(parts), key=frozenset(parts)), shape)


def _sum_of(first: Number, second: Number) -> Number:
    """Decimals add as they are written, so that `0.1 + 0.2` is `0.3`."""
    if isinstance(first, float) and isinstance(second, float) and math.isfinite(first + second):
        return exact(float(Fraction(repr(first)) + Fraction(repr(second))))
    return exact(first + second)


def split_scalars(term: Term) -> tuple[Term, Term]:
    """An array as a scalar times an array."""
    coefficient, factors = monomial(term)
    scalars = {base: exponent for base, exponent in factors.items() if not base.shape}
    arrays = {base: exponent for base, exponent in factors.items() if base.shape}
    return product(coefficient, scalars), product(ONE.tag, arrays, term.shape)
