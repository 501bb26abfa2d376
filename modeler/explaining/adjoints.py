"""The chain rule, run backward from the objective: each operation passes a weight on to its arguments.

The weight of a term is the gradient of the objective by that term, and has its shape.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

from modeler.atoms import ATOMS
from modeler.atoms.records import Parametric
from modeler.explaining.arrays import (
    SCALAR_ATOMS,
    TRUE,
    Loop,
    agree,
    bracket,
    call,
    compare,
    entry,
    is_entrywise,
    logic,
    looped,
    loops_of,
    matmul,
    outer,
    pick,
    rebuilt,
    substituted,
    transpose,
    value,
    whole_range,
)
from modeler.explaining.entrywise import FUNCTIONS, partials, step
from modeler.explaining.indices import Scope, axes_of, one_by_one, received, summed, tabulated
from modeler.explaining.terms import (
    ONE,
    ZERO,
    NoFormula,
    Shape,
    Term,
    add,
    counter,
    filled,
    is_zero,
    multiply,
    number,
    power,
    split_scalars,
)

_FEW = 12


def _of_atom(name: str, array: Term, term: Term) -> Term:
    record = ATOMS[name]
    if isinstance(record, Parametric) and (parameter := value(term.args[1])) is not None:
        record = record.make(parameter)
    printed = getattr(record, "printed_gradient", None)
    if printed is None:
        raise NoFormula(f"no rule is known for `{name}`")
    return printed(FUNCTIONS, array, term)


def _of_norm(term: Term) -> Term:
    array = term.args[0]
    kind = term.args[1] if term.args[1:] else number(2)
    match kind.tag if kind.kind == "text" else value(kind):
        case 1:
            return call("sign", array)
        case 2 | "fro":
            return array / term
        case str(name):
            return _of_atom(name, array, term)
        case None:
            raise NoFormula("the order of a norm is not a plain number")
        case order if order < math.inf:
            return call("sign", array) * power(call("abs", array) / term, kind - 1)
    return call("sign", array) * call("ismax", call("abs", array))


def _of_product(array: Term) -> Term:
    """The product of the other entries; dividing by an entry would fail at zero."""
    own, others = axes_of(array.shape), axes_of(array.shape)
    differs = logic("or", [compare(b.counter, "!=", a.counter) for a, b in zip(own, others, strict=True)])
    return looped("list", looped("prod", entry(array, [b.counter for b in others]), others, differs), own)


def _of_cumsum(weight: Term) -> Term:
    [axis] = axes_of(weight.shape)
    scale, array = split_scalars(weight)
    later = Loop(counter("i"), whole_range(axis.counter, weight.shape[0]))
    return scale * tabulated(summed(entry(array, [later.counter]), (later,), dict([axis])), [axis])


def _of_cummax(array: Term, weight: Term) -> Term:
    [axis] = axes_of(array.shape)
    later = Loop(counter("i"), whole_range(axis.counter, array.shape[0]))
    is_peak = entry(call("ismax", pick(array, [whole_range(ONE, later.counter)])), [axis.counter])
    return tabulated(summed(entry(weight, [later.counter]) * is_peak, (later,), dict([axis])), [axis])


# The weight of a call's first argument `a`, from the call `f` and its own weight `w`.
_CALLS: dict[str, Callable[[Term, Term, Term], Term]] = {
    **dict.fromkeys(SCALAR_ATOMS, lambda f, a, w: w * _of_atom(f.tag, a, f)),
    "sum": lambda f, a, w: w,
    "mean": lambda f, a, w: w / multiply(a.shape),
    "prod": lambda f, a, w: w * _of_product(a),
    "sumsq": lambda f, a, w: w * a * 2,
    "variance": lambda f, a, w: w * 2 * (a - call("mean", a)) / (multiply(a.shape) - 1),
    "std": lambda f, a, w: w * (a - call("mean", a)) / f / (multiply(a.shape) - 1),
    "norm": lambda f, a, w: w * _of_norm(f),
    "min": lambda f, a, w: w * call("ismax", -a),
    "trace": lambda f, a, w: w * call("eye", a.shape[0]),
    "rowsum": lambda f, a, w: outer(w, filled(ONE, a.shape[1:])),
    "colsum": lambda f, a, w: outer(filled(ONE, a.shape[:1]), w),
    "colmean": lambda f, a, w: outer(filled(ONE, a.shape[:1]), w) / a.shape[0],
    "diag": lambda f, a, w: call("diag", w),
    "cumsum": lambda f, a, w: _of_cumsum(w),
    "cummax": lambda f, a, w: _of_cummax(a, w),
    "rownorms": lambda f, a, w: matmul(call("diag", w / f), a),
    "colnorms": lambda f, a, w: matmul(a, call("diag", w / f)),
    "inv": lambda f, a, w: -matmul(matmul(transpose(f), w), transpose(f)),
}


class Tally:
    """What one array has received so far: as a whole, at fixed places, and through subscripts."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._axes = shape, axes_of(shape) if shape else []
        self._wholes: list[Term] = []
        self._fixed: dict[tuple[Term, ...], list[Term]] = {}
        self._indexed: list[Term] = []
        self._diagonal: Tally | None = None

    def take(self, weight: Term, scope: Scope, subscripts: Sequence[Term] = ()) -> None:
        if not subscripts:
            self._wholes.append(summed(weight, scope, {}))
        elif all(subscript.kind == "number" for subscript in subscripts):
            self._fixed.setdefault(tuple(subscripts), []).append(summed(weight, scope, {}))
        elif len(set(subscripts)) < len(subscripts) and not weight.shape and agree(*self._shape):
            self._diagonal = self._diagonal or Tally(self._shape[:1])
            self._diagonal.take(weight, scope, subscripts[:1])
        else:
            self._indexed.append(received(self._axes, *one_by_one(subscripts, weight, scope)))

    def total(self) -> Term:
        parts, indexed = list(self._wholes), list(self._indexed)
        fixed = {place: add(weights) for place, weights in self._fixed.items()}
        if fixed and self._is_worth_listing(len(fixed)):
            parts.append(_listed(fixed, [int(value(size) or 0) for size in self._shape], ()))
        else:
            indexed += [received(self._axes, place, weight, ()) for place, weight in fixed.items()]
        if indexed:
            parts.append(tabulated(add(indexed), self._axes))
        if self._diagonal:
            parts.append(call("diag", self._diagonal.total()))
        return filled(add(parts), self._shape)

    def _is_worth_listing(self, count: int) -> bool:
        """Whether a list of all the entries reads better than a test for each of `count` places."""
        entries = value(multiply(self._shape)) or math.inf
        is_written = all(size.kind == "number" for size in self._shape) and not self._indexed
        return entries <= max(_FEW * is_written, count * (_FEW if count > _FEW else 2))


def _listed(fixed: dict[tuple[Term, ...], Term], sizes: Sequence[int], place: tuple[Term, ...]) -> Term:
    if not sizes:
        return fixed.get(place, ZERO)
    return bracket([_listed(fixed, sizes[1:], (*place, number(k + 1))) for k in range(sizes[0])])


class ReverseMode:
    """Gathers the weight of every name that holds unknowns."""

    def __init__(self) -> None:
        self._tallies: dict[Term, Tally] = {}
        self._definition: tuple[Term, Term] | None = None

    def weight_of(self, name: Term) -> Term:
        return self._tally(name).total()

    def _tally(self, name: Term) -> Tally:
        if name not in self._tallies:
            self._tallies[name] = Tally(name.shape)
        return self._tallies[name]

    def through_let(self, name: Term, formula: Term) -> None:
        """Pass on the weight of a `let`, once everything that reads it is done."""
        self._definition = formula, name
        self.send(formula, self.weight_of(name), ())

    def _named(self, term: Term, depth: int = 5) -> Term:
        """So that under `let p = sigmoid(z)`, the derivative is `p .* (1 - p)`."""
        if self._definition is None or term.size < self._definition[0].size or not depth:
            return term
        formula, name = self._definition
        return name if term == formula else rebuilt(term, [self._named(arg, depth - 1) for arg in term.args])

    def send(self, term: Term, weight: Term, scope: Scope) -> None:
        if not term.varies or is_zero(weight):
            return
        weight = filled(weight, term.shape) if term.shape else call("sum", weight)
        if term.kind == "name":
            self._tally(term).take(weight, scope)
        elif term.kind == "pick":
            self._scatter(term.args[0], term.args[1:], weight, scope)
        elif term.kind == "loop":
            self._through_loop(term, weight, scope)
        elif term.is_call("ifelse"):
            condition, chosen, other = term.args
            self.send(chosen, weight, (*scope, condition))
            self.send(other, weight, (*scope, logic("not", [condition])))
        elif term.is_call("diff"):
            [array], [length] = term.args, term.args[0].shape
            ends = [(number(2), length), (ONE, length - 1)]
            slices = [([whole_range(*end)], side) for end, side in zip(ends, (weight, -weight), strict=True)]
            self._gather(array, slices, scope)
        elif term.is_call("diag") and not agree(term.args[0].shape[0], term.args[0].shape[-1]):
            [axis] = axes_of(term.shape)
            self._scatter(term.args[0], [axis.counter] * 2, entry(weight, [axis.counter]), (*scope, axis))
        else:
            for part, share in self._shares(term, weight):
                self.send(part, share, scope)

    def _shares(self, term: Term, weight: Term) -> list[tuple[Term, Term]]:
        args = term.args
        match term.kind:
            case "sum":
                return [(arg, weight) for arg in args]
            case "transpose":
                return [(args[0], transpose(weight))]
            case "bracket":
                rest = [whole_range(ONE, size) for size in term.shape[1:]]
                return [
                    (arg, entry(weight, [number(k + 1), *rest])) for k, arg in enumerate(args) if arg.varies
                ]
            case "operation":
                return term.tag.adjoint(weight, *args)
            case "matmul" | "outer":
                return _of_matrix_product(term, weight)
        if term.kind == "inner" or term.is_call("dot"):
            return [(args[0], weight * args[1]), (args[1], weight * args[0])]
        if is_entrywise(term) and not (len(args) == 1 and term.is_call(*_CALLS)):
            return [(part, weight * self._named(partial)) for part, partial in partials(term)]
        if not term.is_call(*_CALLS):
            raise NoFormula(f"no rule is known for `{term.tag}`")
        return [(args[0], self._named(_CALLS[term.tag](term, args[0], weight)))]

    def _scatter(self, array: Term, subscripts: Sequence[Term], weight: Term, scope: Scope) -> None:
        places = [_by_position(array, *pair) for pair in enumerate(subscripts)]
        if is_entrywise(array) and not weight.shape:
            self.send(entry(array, places), weight, scope)
        else:
            self._gather(array, [(places, weight)], scope)

    def _gather(self, array: Term, readings: Sequence[tuple[Sequence[Term], Term]], scope: Scope) -> None:
        """An array without a name gets its weight inside the loops that it depends on."""
        needed = [
            at + 1
            for at, each in enumerate(scope)
            if isinstance(each, Loop) and each.counter in array.counters
        ]
        kept = max(needed, default=0)
        if needed:  # the conditions that follow may guard what the array reads
            kept += len(list(itertools.takewhile(lambda each: not isinstance(each, Loop), scope[kept:])))
        tally = self._tally(array) if array.kind == "name" else Tally(array.shape)
        for subscripts, weight in readings:
            tally.take(weight, scope[kept:], subscripts)
        if array.kind != "name":
            self.send(array, tally.total(), scope[:kept])

    def _through_loop(self, term: Term, weight: Term, scope: Scope) -> None:
        body, condition, loops = _renewed(term, by_position=term.tag not in ("sum", "mean"))
        if term.tag == "mean":
            weight /= summed(ONE, (*loops, condition), {})
        elif term.tag == "list":
            positions = [loop.counter - loop.values.args[0] + 1 for loop in loops]
            if condition != TRUE:
                [loop], earlier = loops, counter("j")
                so_far = Loop(earlier, whole_range(loop.values.args[0], loop.counter))
                positions = [looped("sum", ONE, [so_far], substituted(condition, {loop.counter: earlier}))]
            weight = entry(weight, [*positions, *(whole_range(ONE, size) for size in body.shape)])
        elif term.tag != "sum":
            other, allowed, others = _renewed(term, by_position=True)
            pairs = zip(others, loops, strict=True)
            differs = logic("or", [compare(first.counter, "!=", second.counter) for first, second in pairs])
            factor = (
                other if term.tag == "prod" else step(body - other if term.tag == "max" else other - body)
            )
            weight *= looped("prod", factor, others, logic("and", [allowed, differs]))
        self.send(body, weight, (*scope, *loops, condition))


def _of_matrix_product(term: Term, weight: Term) -> list[tuple[Term, Term]]:
    left, right = term.args
    if term.kind == "outer":
        return [(left, matmul(weight, right)), (right, matmul(transpose(weight), left))]
    shares = [(right, matmul(transpose(left), weight))] if right.varies else []
    if left.varies:
        shares.insert(
            0, (left, matmul(weight, transpose(right)) if right.shape[1:] else outer(weight, right))
        )
    return shares


def _renewed(term: Term, by_position: bool) -> tuple[Term, Term, list[Loop]]:
    """A loop's body, condition and ranges in new indices, which may count positions in a vector."""
    values: dict[Term, Term] = {}
    loops = []
    for old, written in loops_of(term):
        index, over = counter(old.tag.name), substituted(written, values)
        counted = by_position and over.kind != "range"
        values[old] = entry(over, [index]) if counted else index
        loops.append(Loop(index, whole_range(ONE, over.shape[0]) if counted else over))
    return substituted(term.args[0], values), substituted(term.args[1], values), loops


def _by_position(array: Term, axis: int, subscript: Term) -> Term:
    """Labels as the numbers that they stand for."""
    if subscript.kind == "bracket":
        return bracket([_by_position(array, axis, item) for item in subscript.args])
    if subscript.kind != "text":
        return subscript
    size, places, waiting = value(array.shape[axis]), set(), [array]
    while waiting:
        part = waiting.pop()
        waiting += part.args
        known = part.tag.labels if part.kind == "name" else ()
        for labels in filter(None, known[axis : axis + 1] if part is array else known):
            if subscript.tag in labels:
                places.add(labels.index(subscript.tag) + 1 if len(labels) == size else None)
        if part.kind == "pick":
            places.add(None)
    if len(places) != 1 or (place := places.pop()) is None:
        raise NoFormula(
            f'the place of "{subscript.tag}" is known only for a named array, so name it in a `let`'
        )
    return number(place)
