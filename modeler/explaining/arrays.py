"""Calls, matrix products, indexing and loops as terms, with their shapes and their plain identities."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from modeler.atoms import ATOMS, specimen
from modeler.atoms.records import Entrywise
from modeler.explaining.terms import (
    ONE,
    ZERO,
    Shape,
    Term,
    add,
    common_shape,
    filled,
    is_zero,
    monomial,
    multiply,
    number,
    ones,
    power,
    raised,
    split_scalars,
)

TRUE, FALSE = Term("logic", tag="and"), Term("logic", tag="or")
SCALAR_ATOMS = [name for name, record in ATOMS.items() if not isinstance(specimen(record), Entrywise)]
_SCALAR_FUNCTIONS = {"sum", "mean", "prod", "dot", "sumsq", "trace", "norm", *SCALAR_ATOMS} - {"max"}
# The shape of a call's result, from that of its first argument. Any other function acts entry by entry.
_SHAPES: dict[str, Callable[[Shape], Shape]] = {
    **dict.fromkeys([*_SCALAR_FUNCTIONS, "std", "variance", "median"], lambda shape: ()),
    **dict.fromkeys(["cumsum", "cummax", "inv", "ismax", "polar", "leading", "eigproj"], lambda shape: shape),
    **dict.fromkeys(["colsum", "colmean", "colnorms"], lambda shape: shape[1:]),
    **dict.fromkeys(["rowsum", "rownorms"], lambda shape: shape[:1]),
    "cov": lambda shape: shape[1:] * 2,
    "diff": lambda shape: tuple(size - 1 for size in shape),
    "diag": lambda shape: shape * 2 if len(shape) < 2 else (min(shape, key=lambda size: value(size) or 0),),
}
_ARITHMETIC: dict[str, Callable[..., float]] = {
    "floor": math.floor,
    "ceil": math.ceil,
    "mod": lambda above, below: above % below,
    "max": max,
    "min": min,
}


class Loop(NamedTuple):
    counter: Term
    values: Term


def value(term: Term) -> float | None:
    """The number that a scalar of the data comes to, where plain arithmetic tells."""
    if term.kind == "number":
        return float(term.tag)
    if term.varies or term.counters or term.shape:
        return None
    if term.kind in ("name", "constant"):
        return float(term.tag.data if term.kind == "name" else term.tag[1])
    parts = [part for part in map(value, term.args) if part is not None]
    if len(parts) < len(term.args):
        return None
    try:
        if term.kind == "product":
            return term.tag[0] * math.prod(map(math.pow, parts, term.tag[1]))
        if term.kind == "power":
            return math.pow(*parts)
        if term.is_call(*_ARITHMETIC):
            return float(_ARITHMETIC[term.tag](*parts))
    except (ArithmeticError, TypeError, ValueError):
        return None
    return sum(parts) if term.kind == "sum" else None


def agree(first: Term, second: Term) -> bool:
    return first == second or value(first - second) == 0


def call(function: str, *args: Term) -> Term:
    if function in ("ones", "zeros"):
        return ones(args) * int(function == "ones")
    if function in ("max", "min", "sum", "mean", "prod") and len(args) == 1 and not args[0].shape:
        return args[0]
    if function == "sum":
        scale, array = split_scalars(args[0])
        if array.is_call("ones"):
            return multiply([scale, *array.shape])
        return scale * Term("call", (array,), function)
    if function == "diag":
        scale, array = split_scalars(args[0])
        if array.is_call("ones") and len(array.shape) == 1:
            return scale * call("eye", *array.shape)
        if array.is_call("eye"):
            return scale * ones(array.args)
    if function == "ifelse":
        return _choice(*args)
    if function == "eye":
        shape = args * 2
    elif function in ("max", "min") and len(args) == 1:
        shape = ()
    else:
        shape = _SHAPES[function](args[0].shape) if function in _SHAPES else common_shape(args)
    return Term("call", args, function, shape)


def _choice(condition: Term, chosen: Term, other: Term) -> Term:
    shape = common_shape([chosen, other])
    chosen, other = filled(chosen, shape), filled(other, shape)
    if condition in (TRUE, FALSE) or chosen == other:
        return other if condition == FALSE else chosen
    if is_zero(other) and monomial(chosen)[0] < 0:
        return -_choice(condition, -chosen, other)
    if is_zero(other) and is_guarded(chosen):
        return _choice(logic("and", [condition, chosen.args[0]]), *chosen.args[1:])
    return Term("call", (condition, chosen, other), "ifelse", shape)


def is_guarded(term: Term) -> bool:
    """Whether it is `ifelse(condition, something, 0)`."""
    return term.is_call("ifelse") and is_zero(term.args[2])


def is_entrywise(term: Term) -> bool:
    if term.kind == "call":
        return term.tag not in (*_SHAPES, "ones", "eye") and term.shape == common_shape(term.args)
    return term.kind in ("sum", "product", "power")


def logic(operator: str, conditions: Sequence[Term]) -> Term:
    if operator == "not":
        opposite = {TRUE: FALSE, FALSE: TRUE}
        return opposite.get(conditions[0]) or Term("logic", tuple(conditions), operator)
    decisive = FALSE if operator == "and" else TRUE
    nested = [each.args if each.kind == "logic" and each.tag == operator else (each,) for each in conditions]
    parts = tuple(dict.fromkeys(part for each in nested for part in each))
    return decisive if decisive in parts else parts[0] if len(parts) == 1 else Term("logic", parts, operator)


def compare(left: Term, operator: str, right: Term) -> Term:
    return Term("compare", (left, right), operator)


def whole_range(first: Term, last: Term) -> Term:
    length = last - first + 1
    return Term("range", (first, last), shape=(ZERO if (value(length) or 0) < 0 else length,))


def is_whole_axis(subscript: Term, size: Term) -> bool:
    return subscript.kind == "range" and subscript.args[0] == ONE and agree(subscript.args[1], size)


def pick(base: Term, subscripts: Sequence[Term]) -> Term:
    if len(subscripts) == len(base.shape) and all(map(is_whole_axis, subscripts, base.shape)):
        return base
    return Term("pick", (base, *subscripts), shape=tuple(each.shape[0] for each in subscripts if each.shape))


def bracket(items: Sequence[Term]) -> Term:
    return Term("bracket", tuple(items), shape=(number(len(items)), *items[0].shape))


def looped(function: str, body: Term, loops: Sequence[Loop], condition: Term = TRUE) -> Term:
    """A reduction by `function`, or the array of all the values of the body if that is "list"."""
    shape = body.shape
    if function == "list":
        lengths = [loop.values.shape[0] for loop in loops]
        shape = (*(lengths if condition == TRUE else [looped("sum", ONE, loops, condition)]), *shape)
    elif function == "sum" and (is_zero(body) or condition == FALSE):
        return filled(ZERO, shape)
    term = Term("loop", (body, condition, *(part for loop in loops for part in loop)), function, shape)
    term.counters -= {loop.counter for loop in loops}
    return term


def loops_of(term: Term) -> list[Loop]:
    return list(map(Loop, term.args[2::2], term.args[3::2]))


def transpose(matrix: Term) -> Term:
    """A sum such as `U @ V' - M` is transposed as a whole, unless it gets no longer the other way."""
    if len(matrix.shape) < 2:
        return matrix
    scale, array = split_scalars(matrix)
    whole, flipped = Term("transpose", (array,), shape=array.shape[::-1]), _flipped(array)
    if flipped is None or (is_entrywise(array) and flipped.size > array.size):
        return scale * whole
    return scale * (array if flipped == array else flipped)


def _flipped(matrix: Term) -> Term | None:
    args = matrix.args
    if matrix.kind == "name":
        return matrix if matrix.tag.symmetric else None
    if matrix.kind == "transpose":
        return args[0]
    if matrix.kind == "matmul":
        return matmul(transpose(args[1]), transpose(args[0]))
    if matrix.kind == "outer":
        return outer(args[1], args[0])
    if matrix.is_call("eye", "diag", "cov"):
        return matrix
    if matrix.is_call("ones"):
        return ones(args[::-1])
    if matrix.is_call("inv") or is_entrywise(matrix):
        return rebuilt(matrix, [transpose(arg) for arg in args])
    return None


def matmul(left: Term, right: Term) -> Term:
    """A matrix times a matrix or a vector."""
    (first, left), (second, right) = split_scalars(left), split_scalars(right)
    shape = left.shape[:1] + right.shape[1:]
    if left.is_call("eye") or right.is_call("eye"):
        result = right if left.is_call("eye") else left
    elif left.is_call("diag") and len(right.shape) == 1:
        result = left.args[0] * right
    elif left.kind == "outer" and len(right.shape) == 1:
        result = inner(left.args[1], right) * left.args[0]
    elif left.kind == "outer":
        result = outer(left.args[0], matmul(transpose(right), left.args[1]))
    elif right.kind == "outer":
        result = outer(matmul(left, right.args[0]), right.args[1])
    else:
        chain = tuple(each for side in (left, right) for each in _chain(side))
        result = Term("matmul", (left, right), chain, shape, chain)
    return multiply([first, second, result])


def _chain(term: Term) -> tuple[Term, ...]:
    return term.tag if term.kind == "matmul" else (term,)


def inner(left: Term, right: Term) -> Term:
    (first, left), (second, right) = split_scalars(left), split_scalars(right)
    if left.is_call("ones") or right.is_call("ones"):
        return multiply([first, second, call("sum", left * right)])
    result = call("sumsq", left) if left == right else Term("inner", (left, right))
    return multiply([first, second, result])


def outer(left: Term, right: Term) -> Term:
    (first, left), (second, right) = split_scalars(left), split_scalars(right)
    shape = left.shape + right.shape
    plain = left.is_call("ones") and right.is_call("ones")
    return multiply([first, second, ones(shape) if plain else Term("outer", (left, right), shape=shape)])


_BUILDERS: dict[str, Callable[..., Term]] = {
    "sum": lambda *args: add(args),
    "power": power,
    "transpose": transpose,
    "matmul": matmul,
    "inner": inner,
    "outer": outer,
    "range": whole_range,
    "pick": lambda base, *subscripts: pick(base, subscripts),
    "bracket": lambda *items: bracket(items),
}


def rebuilt(term: Term, args: Sequence[Term]) -> Term:
    """The same operation on other arguments, simplified again."""
    if all(new is old for new, old in zip(args, term.args, strict=True)):
        return term
    match term.kind:
        case "product":
            return multiply([number(term.tag[0]), *map(raised, args, term.tag[1])])
        case "call":
            return call(term.tag, *args)
        case "operation":
            return term.tag(*args)
        case "row":
            return Term("row", tuple(args), shape=(ONE, *args[0].shape))
        case "logic":
            return logic(term.tag, args)
        case "loop":
            return looped(term.tag, args[0], list(map(Loop, args[2::2], args[3::2])), args[1])
        case kind if kind in _BUILDERS:
            return _BUILDERS[kind](*args)
    return Term(term.kind, tuple(args), term.tag, term.shape)


def substituted(term: Term, values: Mapping[Term, Term]) -> Term:
    """With these values for some loop indices."""
    if term.counters.isdisjoint(values):
        return term
    if term.kind == "counter":
        return values[term]
    if term.kind == "loop":
        values = {each: values[each] for each in values if each in term.counters}
    return rebuilt(term, [substituted(arg, values) for arg in term.args])


def entry(array: Term, positions: Sequence[Term]) -> Term:
    """`array[positions]` with the indexing moved inward, so that `(x[2..n] - b)[i]` is `x[i + 1] - b[i]`.

    The last position may be a whole axis.
    """
    if not array.shape or all(map(is_whole_axis, positions, array.shape)):
        return array
    args, first = array.args, positions[0]
    if array.is_call("ones"):
        return ones(common_shape(positions))
    if is_entrywise(array):
        return rebuilt(array, [entry(arg, positions) for arg in args])
    if array.kind == "range":
        return first + args[0] - 1
    if array.kind == "pick":
        rest = iter(positions)
        return pick(args[0], [entry(each, [next(rest)]) if each.shape else each for each in args[1:]])
    if array.kind == "outer":
        return entry(args[0], positions[:1]) * entry(args[1], positions[1:])
    if array.kind == "transpose":
        return pick(args[0], positions[::-1])
    if array.is_call("diff"):
        return entry(args[0], [first + 1]) - entry(args[0], positions)
    if array.kind == "bracket" and first.kind == "number" and 1 <= first.tag <= len(args):
        return entry(args[int(first.tag) - 1], positions[1:])
    if array.kind == "loop" and array.tag == "list" and args[1] == TRUE and not common_shape(positions):
        loops = loops_of(array)
        values = {loop.counter: entry(loop.values, [at]) for loop, at in zip(loops, positions, strict=False)}
        return entry(substituted(args[0], values), positions[len(loops) :])
    return pick(array, positions)
