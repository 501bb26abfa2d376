"""Stacks, reshapes, Kronecker products and convolutions as terms. Each has a shape and an adjoint."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from modeler.explaining.arrays import call, entry, pick, whole_range
from modeler.explaining.indices import axes_of, summed, tabulated
from modeler.explaining.terms import ONE, ZERO, Shape, Term, add, multiply, ones, split_scalars

Shares = list[tuple[Term, Term]]  # arguments, each with its weight


@dataclass(frozen=True, eq=False)
class Operation:
    name: str
    shape: Callable[..., Shape]  # from the arguments
    adjoint: Callable[..., Shares]  # from the weight and the arguments

    def __call__(self, *args: Term) -> Term:
        scale, first = split_scalars(args[0])
        if self not in (VEC, RESHAPE):
            return Term("operation", args, self, self.shape(*args))
        if first.kind == "operation" and first.tag in (VEC, RESHAPE):
            return scale * self(first.args[0], *args[1:])
        shape = self.shape(*args)
        if first.shape == shape:
            return args[0]
        return scale * (
            ones(shape) if first.is_call("ones") else Term("operation", (first, *args[1:]), self, shape)
        )


def _as_row(vector: Term) -> Term:
    """Terms have no rows, but for the arguments of these operations."""
    return Term("row", (vector,), shape=(ONE, *vector.shape))


def _bare(part: Term) -> Term:
    return part.args[0] if part.kind == "row" else part


def _plane(part: Term) -> Shape:
    return (*part.shape, ONE, ONE)[:2]


def _block(weight: Term, corner: Sequence[Term], part: Term) -> Term:
    """The weight of a part that lies this many rows down and columns across."""
    spans = (False, True) if part.kind == "row" else (len(part.shape) > 0, len(part.shape) > 1)
    subscripts = [
        whole_range(start + 1, start + size) if has_axis else start + 1
        for start, size, has_axis in zip(corner, _plane(part), spans, strict=True)
    ][: len(weight.shape)]
    scale, array = split_scalars(weight)
    if array.is_call("ones"):
        return scale * ones(_bare(part).shape)
    return scale * (pick(array, subscripts) if part.shape else entry(array, subscripts))


def _stack(name: str, axis: int) -> Operation:
    def shape(*parts: Term) -> Shape:
        length, shared = add(_plane(part)[axis] for part in parts), _plane(parts[0])[1 - axis]
        if axis:
            return shared, length
        return (length, shared) if any(len(part.shape) == 2 for part in parts) else (length,)

    def adjoint(weight: Term, *parts: Term) -> Shares:
        shares, corner = [], [ZERO, ZERO]
        for part in parts:
            if part.varies:
                shares.append((_bare(part), _block(weight, corner, part)))
            corner[axis] += _plane(part)[axis]
        return shares

    return Operation(name, shape, adjoint)


def _laid_out_again(weight: Term, array: Term, *sizes: Term) -> Shares:
    return [(array, RESHAPE(weight, *array.shape) if len(array.shape) == 2 else VEC(weight))]


def _kron_shape(left: Term, right: Term) -> Shape:
    sizes = tuple(first * second for first, second in zip(_plane(left), _plane(right), strict=True))
    return sizes[: max(len(left.shape), len(right.shape))]


def _kron_adjoint(weight: Term, left: Term, right: Term) -> Shares:
    axes = axes_of(_bare(left).shape)
    counters = [axis.counter for axis in axes]
    place = [ONE, *counters] if left.kind == "row" else [*counters, ONE]
    block = _block(weight, [(at - 1) * size for at, size in zip(place, _plane(right), strict=False)], right)
    left, right, shares = _bare(left), _bare(right), []
    if left.varies:
        shares.append((left, tabulated(call("sum", block * right), axes)))
    if right.varies:
        shares.append((right, summed(entry(left, counters) * block, tuple(axes), {})))
    return shares


def _conv_adjoint(weight: Term, first: Term, second: Term) -> Shares:
    """A correlation: the middle of the convolution with the other vector reversed."""
    (scale, array), shares = split_scalars(weight), []
    for signal, kernel in ((first, second), (second, first)):
        if signal.varies:
            [taps] = kernel.shape
            full = CONV(pick(kernel, [taps + 1 - whole_range(ONE, taps)]), array)
            shares.append((signal, scale * pick(full, [whole_range(taps, array.shape[0])])))
    return shares


VSTACK, HSTACK = _stack("vstack", 0), _stack("hstack", 1)
VEC = Operation("vec", lambda array: (multiply([ONE, *array.shape]),), _laid_out_again)
RESHAPE = Operation("reshape", lambda array, *sizes: sizes, _laid_out_again)
KRON = Operation("kron", _kron_shape, _kron_adjoint)
CONV = Operation("conv", lambda first, second: (first.shape[0] + second.shape[0] - 1,), _conv_adjoint)
OPERATIONS = {each.name: each for each in (VSTACK, HSTACK, VEC, RESHAPE, KRON, CONV)}


def _are_rows(args: Sequence[Term], rows: Sequence[bool]) -> bool:
    return all(row or not arg.shape for arg, row in zip(args, rows, strict=True))


def operation(name: str, args: Sequence[Term], rows: Sequence[bool]) -> Term:
    """A call, given which of its arguments are rows. A result that is a row comes as a column."""
    rule = OPERATIONS[name]
    if rule is KRON and not all(arg.shape for arg in args):
        return multiply(args)
    if rule in (HSTACK, KRON) and _are_rows(args, rows):
        return (VSTACK if rule is HSTACK else KRON)(*args)
    if rule in (VSTACK, HSTACK, KRON):
        return rule(*(_as_row(arg) if row else arg for arg, row in zip(args, rows, strict=True)))
    return rule(*args)


def block_matrix(blocks: Sequence[Sequence[Term]], rows: Sequence[Sequence[bool]]) -> Term:
    strips = [operation(HSTACK.name, *strip) for strip in zip(blocks, rows, strict=True)]
    return operation(VSTACK.name, strips, list(map(_are_rows, blocks, rows)))
