"""A model with its data filled in: what the later stages work from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from backends.arrays import Array
from modeler.data.labelled import Labelled, Labels
from modeler.data.members import Members
from modeler.errors import Span
from modeler.expressions.nodes import Linear, Node, Point, in_order
from modeler.syntax.tree import Expr, Program


class Row(tuple[int, ...]):
    """The shape `(n,)` of a row. It equals that of a vector; `isinstance` tells them apart."""


@dataclass(frozen=True, eq=False)
class Unknown:
    """A `var`: the entries of the point from `offset` on. A symmetric matrix is stored whole."""

    name: str
    shape: tuple[int, ...]
    offset: int
    symmetric: bool  # declared so, or made so by `>>`, `<<` or a named set
    labels: tuple[Labels | None, ...]
    span: Span

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def entries(self) -> slice:
        return slice(self.offset, self.offset + self.size)


@dataclass(frozen=True, eq=False)
class Named:
    """A `let` that depends on the unknowns. A row has the shape of a vector here."""

    node: Node
    shape: tuple[int, ...]
    labels: tuple[Labels | None, ...]


@dataclass(frozen=True, eq=False)
class Comparison:
    """`left <= right` or `left == right`, entry by entry. `a >= b` is stored as `b <= a`, `flipped`.

    The sides have equal sizes. A constant side may be infinite.
    """

    left: Node
    right: Node
    equal: bool = False
    flipped: bool = False


@dataclass(frozen=True, eq=False)
class MatrixCondition:
    """`matrices` holds square matrices of one order, one after another; each is symmetric and of this kind.

    `A >> B` holds `A - B`; so does `B << A`, which is `flipped`.
    """

    kind: Literal["psd", "sdd"]
    matrices: Node
    order: int
    flipped: bool = False


@dataclass(frozen=True, eq=False)
class BoundConstraint:
    """One constraint as written, or a whole family. A chain or a named set has several conditions."""

    conditions: tuple[Comparison | MatrixCondition, ...]
    label: str | None
    span: Span | None
    shape: tuple[int, ...] = ()  # of its multiplier, when it has one condition
    labels: tuple[Labels | None, ...] = ()  # for each axis of `shape`; empty if there are none


def sides(constraints: Sequence[BoundConstraint]) -> list[Node]:
    conditions = (condition for constraint in constraints for condition in constraint.conditions)
    return [
        node
        for c in conditions
        for node in ((c.left, c.right) if isinstance(c, Comparison) else [c.matrices])
    ]


def with_sides(constraints: Sequence[BoundConstraint], nodes: Sequence[Node]) -> list[BoundConstraint]:
    """The constraints with other nodes in the places of their `sides`."""
    new = iter(nodes)

    def moved(condition: Comparison | MatrixCondition) -> Comparison | MatrixCondition:
        if isinstance(condition, Comparison):
            return replace(condition, left=next(new), right=next(new))
        return replace(condition, matrices=next(new))

    return [replace(each, conditions=tuple(map(moved, each.conditions))) for each in constraints]


@dataclass(frozen=True, eq=False)
class GivenStart:
    values: Array  # flat, the size of the unknown
    span: Span | None


@dataclass(frozen=True, eq=False)
class BoundModel:
    point: Point
    unknowns: dict[str, Unknown]
    objective: Node  # as written, also under `maximize`
    maximize: bool
    objective_span: Span
    tie_break: Node | None  # as written
    tie_break_span: Span | None
    constraints: tuple[BoundConstraint, ...]
    lets: dict[str, Named]
    data: dict[str, Labelled]  # every `param`, size, and `let` without unknowns
    starts: dict[str, GivenStart]
    program: Program  # with the user's functions expanded
    # Of each expression that was read; inside a `for`, at one index. That of a row is a `Row`.
    shapes: dict[Expr, tuple[int, ...]] = field(default_factory=dict)
    sets: dict[str, Members] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # on what was read or assumed
    origins: dict[str, str] = field(default_factory=dict)  # what was read for each name with a file

    @property
    def work(self) -> float:
        """About how many multiplications the largest step takes in evaluating the model."""
        nodes = in_order([self.objective, *sides(self.constraints)])
        maps = [of.cost for node in nodes if isinstance(node, Linear) for of in node.terms.values()]
        return max(self.point.size, *maps, 0)

    def __getstate__(self) -> tuple[list[Node], dict[str, object]]:
        # With children first, a deep graph does not overflow the pickler's stack.
        return in_order([*(let.node for let in self.lets.values()), self.objective]), vars(self)

    def __setstate__(self, state: tuple[list[Node], dict[str, object]]) -> None:
        vars(self).update(state[1])
