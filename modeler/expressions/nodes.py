"""Expressions in the unknowns, with the data filled in. Every node stands for a flat vector.

Nodes compare by identity and form a graph with one leaf, the `Point` of all the unknowns. Whatever is
linear is one `Linear` node, so its children are never `Linear`. `algebra` makes nodes and keeps that so.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal

from backends.arrays import Array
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
class Apply(Unary):
    """A function of the table in `functions`, entry by entry."""

    function: str


@dataclass(frozen=True, eq=False, repr=False)
class Power(Unary):
    """Entry by entry; also squares, roots and reciprocals. A Euclidean norm is the root of its squares."""

    exponent: float


@dataclass(frozen=True, eq=False, repr=False)
class Reduce(Unary):
    """One number from each consecutive piece of the operand; `counts` are their lengths, all positive."""

    kind: Literal["max", "logsumexp"]
    counts: Array


@dataclass(frozen=True, eq=False, repr=False)
class MatrixFunction(Unary):
    """One number from a matrix. `logdet` is defined where the symmetric part is positive definite."""

    kind: Literal["logdet", "nuclear", "spectral"]
    shape: tuple[int, int]


@dataclass(frozen=True, eq=False, repr=False)
class Reported(Unary):
    """A function with no derivative rule. Only a `let` that nothing is optimised over may hold one."""

    function: Callable[[Array], Array]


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


def in_order(roots: Iterable[Node]) -> list[Node]:
    """Every node under the roots once, children first."""
    ordered: list[Node] = []
    seen: set[Node] = set()
    stack = [(root, False) for root in roots][::-1]
    while stack:
        node, expanded = stack.pop()
        if expanded:
            ordered.append(node)
        elif node not in seen:
            seen.add(node)
            stack.append((node, True))
            stack += [(child, False) for child in reversed(node.children)]
    return ordered
