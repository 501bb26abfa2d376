"""Expressions in the unknowns, with the data filled in. Every node stands for a flat vector.

Nodes compare by identity and form a graph with one leaf, the `Point` of all the unknowns. Whatever is
linear is one `Linear` node, so its children are never `Linear`. `algebra` makes nodes and keeps that so.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field
from functools import cached_property

from backends.arrays import Array
from modeler.atoms import lookup
from modeler.atoms.records import Atom, Entrywise, MatrixAtom, Reduction, Segments
from modeler.errors import Span
from modeler.expressions.maps import LinearMap


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    size: int
    span: Span | None = field(default=None, kw_only=True)

    @property
    def children(self) -> tuple[Node, ...]:
        return ()


@dataclass(frozen=True, eq=False, repr=False)
class Point(Node):
    """All the unknowns, one after another."""


@dataclass(frozen=True, eq=False, repr=False)
class Linear(Node):
    """`offset` plus each child under its map. With no terms, a constant."""

    terms: dict[Node, LinearMap]
    offset: float | Array = 0.0

    @property
    def children(self) -> tuple[Node, ...]:
        return tuple(self.terms)


@dataclass(frozen=True, eq=False, repr=False)
class Unary(Node):
    operand: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return (self.operand,)


@dataclass(frozen=True, eq=False, repr=False)
class Atomic(Unary):
    """An atom of the operand. The node holds only its name, so that it pickles; an unknown name raises."""

    parameter: float | None = field(default=None, kw_only=True)  # of a parametric atom

    def __post_init__(self) -> None:
        _ = self.atom

    @property
    def atom(self) -> Atom:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False)
class Apply(Atomic):
    """Entry by entry."""

    function: str

    @property
    def atom(self) -> Entrywise:
        return lookup(self.function, Entrywise, self.parameter)


@dataclass(frozen=True, eq=False, repr=False)
class Power(Atomic):
    """Entry by entry; also squares, roots and reciprocals. A Euclidean norm is the root of its squares."""

    exponent: float

    @property
    def atom(self) -> Entrywise:
        return lookup("power", Entrywise, self.exponent)


@dataclass(frozen=True, eq=False, repr=False)
class Reduce(Atomic):
    """One number from each consecutive piece of the operand; `counts` are their lengths, all positive."""

    kind: str
    counts: Array

    @property
    def atom(self) -> Reduction:
        return lookup(self.kind, Reduction, self.parameter)

    @cached_property
    def segments(self) -> Segments:
        return Segments(self.counts)


@dataclass(frozen=True, eq=False, repr=False)
class MatrixFunction(Atomic):
    """One number from a matrix."""

    kind: str
    shape: tuple[int, int]

    @property
    def atom(self) -> MatrixAtom:
        return lookup(self.kind, MatrixAtom, self.parameter)


@dataclass(frozen=True, eq=False, repr=False)
class Reported(Unary):
    """A function with no derivative rule. Only a `let` that nothing is optimised over may hold one."""

    function: Callable[[Array], Array]


@dataclass(frozen=True, eq=False, repr=False)
class Inverse(Reported):
    """Of each of a run of square matrices. Where it is optimised over, the binder turns it into atoms."""

    order: int


@dataclass(frozen=True, eq=False, repr=False)
class Bilinear(Node):
    left: Node
    right: Node

    @property
    def children(self) -> tuple[Node, ...]:
        return self.left, self.right


@dataclass(frozen=True, eq=False, repr=False)
class Multiply(Bilinear):
    """Entry by entry, of equal sizes."""


@dataclass(frozen=True, eq=False, repr=False)
class MatMul(Bilinear):
    """An `m` by `k` matrix times a `k` by `n` one, where `sizes` is `(m, k, n)`."""

    sizes: tuple[int, int, int]


def is_state(node: Node) -> bool:
    """Whether it only stands for its operand, to keep a long chain of `let`s from being multiplied out."""
    return isinstance(node, Apply) and node.function == "identity"


def in_order(roots: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """Every node under the roots once, children first; the walk stops short of those that are `known`."""
    ordered: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            ordered.append(node)
        elif node not in seen and node not in known:
            seen.add(node)
            stack.append((node, True))
            stack += [(child, False) for child in reversed(node.children)]
    return ordered
