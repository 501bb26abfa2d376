"""A term as a syntax tree, which the printers turn into model text or LaTeX."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import reduce

from modeler.errors import Source, Span
from modeler.explaining.arrays import TRUE, is_guarded, is_whole_axis, loops_of, transpose
from modeler.explaining.terms import ONE, Factors, Number, Term, is_zero, monomial, summands
from modeler.syntax import tree

NOWHERE = Span(Source(""), 0, 0)
_OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}


class Writer:
    """`declared` holds the model's names, which no index may take. `indices` names those in reach."""

    def __init__(
        self, declared: Collection[str], brackets: bool, indices: Mapping[Term, str] | None = None
    ) -> None:
        self._declared, self._brackets, self._indices = declared, brackets, indices or {}

    def write(self, term: Term) -> tree.Expr:
        args = term.args
        match term.kind:
            case "number" | "product" | "sum":
                return self._sum(term)
            case "name":
                written = tree.Name(NOWHERE, term.tag.name)
                return _turned(written) if term.tag.row else written
            case "counter":
                return tree.Name(NOWHERE, self._indices[term])
            case "constant":
                name, value = term.tag
                return tree.Number(NOWHERE, value) if name in self._declared else tree.Name(NOWHERE, name)
            case "text":
                return tree.Text(NOWHERE, term.tag)
            case "pick":
                subscripts = [
                    tree.Colon(NOWHERE) if is_whole_axis(each, size) else self.write(each)
                    for each, size in zip(args[1:], args[0].shape, strict=True)
                ]
                return tree.Index(NOWHERE, self.write(args[0]), tuple(subscripts))
            case "loop":
                return self._loop(term)
            case "logic":
                return self._logic(term)
            case "call" if self._brackets and is_guarded(term):
                test = tree.Bracket(NOWHERE, (self.write(args[0]),))
                return test if args[1] == ONE else _binary("*", self.write(args[1]), test)
            case "inner" if args[0].kind == "matmul":
                matrix, vector = args[0].args
                row = _binary("@", _turned(self.write(vector)), self.write(transpose(matrix)))
                return _binary("@", row, self.write(args[1]))
        return _operation(term, tuple(map(self.write, args)))

    def _sum(self, term: Term) -> tree.Expr:
        if is_zero(term):
            return (
                tree.Call(NOWHERE, "zeros", tuple(map(self.write, term.shape))) if term.shape else _number(0)
            )
        parts = list(summands(term))
        if term.shape and not any(part.shape for part in parts):
            parts = [term]
        if len(parts) > 2 or term.counters:  # a plain number goes last
            parts.sort(key=lambda part: part.kind == "number")
        is_negative = [monomial(part)[0] < 0 for part in parts]
        if is_negative[0] and False in is_negative[:3]:
            parts.insert(0, parts.pop(is_negative.index(False)))
        signs = [-1 if monomial(part)[0] < 0 else 1 for part in parts]
        written = [self._product(part) for part in parts]
        if signs[0] < 0:
            written[0] = _at_front(written[0], lambda front: tree.Negate(NOWHERE, front))
        return written[0] if len(parts) == 1 else tree.Sum(NOWHERE, (1, *signs[1:]), tuple(written))

    def _product(self, term: Term) -> tree.Expr:
        """Without its sign: scalars, then arrays, then the arrays and the scalars that divide them."""
        coefficient, factors = monomial(term)
        if term.kind == "product":
            factors = dict(zip(term.args, term.tag[1], strict=True))
        size = max(coefficient, -coefficient)
        top, bottom = (size.numerator, size.denominator) if isinstance(size, Fraction) else (size, 1)
        scalars = [_number(top)] * (top != 1) + self._factors(factors, array=False, sign=1)
        divisors = [_number(bottom)] * (bottom != 1) + self._factors(factors, array=False, sign=-1)
        arrays = self._factors(factors, array=True, sign=1)
        if arrays and scalars:
            arrays[0] = _at_front(arrays[0], lambda front: _joined("*", [*scalars, front]))
        result = _joined(".*", arrays) if arrays else _joined("*", scalars or [_number(1)])
        if below := self._factors(factors, array=True, sign=-1):
            result = _binary("./", result, _joined(".*", below))
        return _binary("/", result, _joined("*", divisors)) if divisors else result

    def _factors(self, factors: Factors, array: bool, sign: int) -> list[tree.Expr]:
        """Data comes before the unknowns, and names before formulas."""
        chosen = [base for base in factors if bool(base.shape) == array and factors[base] * sign > 0]
        chosen.sort(key=lambda base: (base.kind == "matmul", base.varies, base.kind not in ("name", "pick")))
        return [self._power(base, factors[base] * sign) for base in chosen]

    def _power(self, base: Term, exponent: Number) -> tree.Expr:
        written = self.write(base)
        if exponent in (1, 0.5):
            return written if exponent == 1 else tree.Call(NOWHERE, "sqrt", (written,))
        height: tree.Expr = _number(exponent)
        if isinstance(exponent, Fraction) and 100 % exponent.denominator:
            height = _binary("/", _number(exponent.numerator), _number(exponent.denominator))
        return _binary(".^" if len(base.shape) == 2 else "^", written, height)

    def _loop(self, term: Term) -> tree.Expr:
        inside, names, ranges = self, [], []
        for index, values in loops_of(term):
            ranges.append(inside.write(values))
            taken = set(inside._indices.values())
            name = next(n for n in _candidates(index.tag.name) if n not in taken and n not in self._declared)
            inside = Writer(self._declared, self._brackets, {**inside._indices, index: name})
            names.append(tree.Name(NOWHERE, name))
        body, condition = term.args[:2]
        loops = tree.Loops(
            tuple(names), tuple(ranges), None if condition == TRUE else inside.write(condition)
        )
        if term.tag == "list":
            return tree.Comprehension(NOWHERE, inside.write(body), loops)
        return tree.Reduction(NOWHERE, term.tag, inside.write(body), loops)

    def _logic(self, term: Term) -> tree.Expr:
        if not term.args:
            return tree.Compare(NOWHERE, ("==",), (_number(0), _number(term != TRUE)))
        first, *rest = term.args
        if term.tag == "not" and first.kind == "compare":
            return tree.Compare(NOWHERE, (_OPPOSITES[first.tag],), tuple(map(self.write, first.args)))
        written: list[tree.Expr] = []
        for before, part in zip([TRUE, first, *rest], term.args, strict=False):
            if (term.tag, before.tag, part.tag) == ("and", ">=", "<=") and before.args[0] == part.args[0]:
                sides = before.args[1], *part.args
                written[-1] = tree.Compare(NOWHERE, ("<=", "<="), tuple(map(self.write, sides)))
            else:
                written.append(self.write(part))
        return written[0] if rest and len(written) == 1 else tree.Logic(NOWHERE, term.tag, tuple(written))


def _operation(term: Term, args: tuple[tree.Expr, ...]) -> tree.Expr:
    match term.kind:
        case "call" | "random" | "operation":
            return tree.Call(NOWHERE, term.tag if term.kind == "call" else term.tag.name, args)
        case "power":
            return _binary(".^" if len(term.shape) == 2 else "^", *args)
        case "transpose" | "row":
            return _turned(*args)
        case "matmul":
            return _binary("@", *args)
        case "inner":
            return _binary("@", _turned(args[0]), args[1])
        case "outer":
            return _binary("@", args[0], _turned(args[1]))
        case "range":
            return tree.Range(NOWHERE, *args)
        case "compare":
            return tree.Compare(NOWHERE, (term.tag,), args)
    return tree.Bracket(NOWHERE, args)


def _candidates(preferred: str) -> Iterator[str]:
    return itertools.chain([preferred], "ijklpqrst", (f"i{count}" for count in itertools.count(1)))


def _number(value: Number) -> tree.Expr:
    """Fifteen digits hide the rounding of products of decimals, such as `3 * 0.1`."""
    rounded = float(f"{float(value):.15g}")
    return tree.Number(NOWHERE, rounded if len(repr(rounded)) < 14 else float(value))


def _binary(operator: str, left: tree.Expr, right: tree.Expr) -> tree.Expr:
    return tree.Binary(NOWHERE, operator, left, right)


def _joined(operator: str, factors: Sequence[tree.Expr]) -> tree.Expr:
    return reduce(lambda left, right: _binary(operator, left, right), factors)


def _turned(expr: tree.Expr) -> tree.Expr:
    return expr.operand if isinstance(expr, tree.Transpose) else tree.Transpose(NOWHERE, expr)


def _at_front(expr: tree.Expr, change: Callable[[tree.Expr], tree.Expr]) -> tree.Expr:
    """A sign or a scalar goes on a product's first factor, where it needs no parentheses."""
    if isinstance(expr, tree.Binary) and "^" not in expr.operator:
        return _binary(expr.operator, _at_front(expr.left, change), expr.right)
    return change(expr)
