"""The syntax tree. Nodes compare by identity, and each knows its place in the text.

Spellings are normalised: `**` is `^`, `=` is `==`, `≤` is `<=`, `∞` is a `Number`, and parentheses
leave no node.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from modeler.errors import Source, Span

CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
RANDOM_FUNCTIONS = ("rand", "randn")


@dataclass(frozen=True, eq=False)
class Expr:
    span: Span


@dataclass(frozen=True, eq=False)
class Number(Expr):
    value: float


@dataclass(frozen=True, eq=False)
class Text(Expr):
    value: str


@dataclass(frozen=True, eq=False)
class Name(Expr):
    name: str


@dataclass(frozen=True, eq=False)
class Negate(Expr):
    operand: Expr


@dataclass(frozen=True, eq=False)
class Sum(Expr):
    """A whole chain of `+` and `-`, flat however long it is. The first sign is always +1."""

    signs: tuple[int, ...]
    terms: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Binary(Expr):
    """One of `* / @ .* ./ ^ .^`."""

    operator: str
    left: Expr
    right: Expr


@dataclass(frozen=True, eq=False)
class Transpose(Expr):
    operand: Expr


@dataclass(frozen=True, eq=False)
class Range(Expr):
    first: Expr
    last: Expr


@dataclass(frozen=True, eq=False)
class Colon(Expr):
    """A bare `:` among indices."""


@dataclass(frozen=True, eq=False)
class Index(Expr):
    base: Expr
    indices: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Call(Expr):
    function: str
    arguments: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Bracket(Expr):
    """`[a, b, c]`; a matrix is a bracket of brackets."""

    items: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Tuple(Expr):
    """`(i, j)`; also the names of `x, y >= 0`."""

    items: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Braces(Expr):
    """`{a, b, c}`."""

    items: tuple[Expr, ...]


def names_in(target: Expr) -> tuple[Name, ...]:
    parts = target.items if isinstance(target, Tuple) else (target,)
    return tuple(part for part in parts if isinstance(part, Name))


@dataclass(frozen=True, eq=False)
class Loops:
    """`for i in ..., (j, k) in ... if condition`."""

    targets: tuple[Name | Tuple, ...]
    ranges: tuple[Expr, ...]
    condition: Expr | None

    @property
    def names(self) -> tuple[Name, ...]:
        return tuple(name for target in self.targets for name in names_in(target))


@dataclass(frozen=True, eq=False)
class Comprehension(Expr):
    body: Expr
    loops: Loops


@dataclass(frozen=True, eq=False)
class SetBuilder(Comprehension):
    """`{body for ...}`."""


@dataclass(frozen=True, eq=False)
class Reduction(Expr):
    """`sum(body for ...)`, and likewise `mean`, `prod`, `max` and `min`."""

    function: str
    body: Expr
    loops: Loops


@dataclass(frozen=True, eq=False)
class Compare(Expr):
    """A chain, as `a <= b <= c`: of `== != < <= > >=` in a condition, `== <= >= >> <<` in a constraint."""

    operators: tuple[str, ...]
    operands: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Logic(Expr):
    """`and` or `or` of two or more conditions, or `not` of one."""

    operator: str
    operands: tuple[Expr, ...]


@dataclass(frozen=True, eq=False)
class Within(Expr):
    """The condition `(i, j) in Roads`."""

    member: Expr
    collection: Expr


@dataclass(frozen=True, eq=False)
class Membership(Expr):
    """`x in simplex`."""

    member: Expr
    set_name: Name


@dataclass(frozen=True, eq=False)
class Statement:
    span: Span


@dataclass(frozen=True, eq=False)
class Param(Statement):
    """One name of a `param` statement. `shape` is `None` when no brackets are written."""

    name: Name
    shape: tuple[Expr, ...] | None
    default: Expr | None
    file: Text | None = None
    keys: tuple[Text, ...] = ()  # in brackets after the file
    options: tuple[Option, ...] = ()  # after `with`
    shared: bool = False  # the file is written after another name of its line


@dataclass(frozen=True, eq=False)
class IndexSet(Statement):
    """One name of a `set` statement."""

    name: Name
    default: Expr | None
    file: Text | None = None
    keys: tuple[Text, ...] = ()
    options: tuple[Option, ...] = ()


@dataclass(frozen=True, eq=False)
class Var(Statement):
    """One name of a `var` statement. Its bounds follow it as `Constraint`s."""

    name: Name
    shape: tuple[Expr, ...]
    symmetric: bool


@dataclass(frozen=True, eq=False)
class Let(Statement):
    name: Name
    value: Expr


@dataclass(frozen=True, eq=False)
class Function(Statement):
    """`let name(parameters) = value`."""

    name: Name
    parameters: tuple[Name, ...]
    value: Expr


@dataclass(frozen=True, eq=False)
class Start(Statement):
    name: Name
    indices: tuple[Expr, ...]
    value: Expr


@dataclass(frozen=True, eq=False)
class Objective(Statement):
    maximize: bool
    value: Expr


@dataclass(frozen=True, eq=False)
class TieBreak(Statement):
    """`then minimize`."""

    value: Expr


@dataclass(frozen=True, eq=False)
class Constraint(Statement):
    label: Name | None
    relation: Compare | Membership
    loops: Loops | None


@dataclass(frozen=True, eq=False)
class Show(Statement):
    names: tuple[Name, ...]


@dataclass(frozen=True, eq=False)
class Option(Statement):
    """A bare word such as `sgp` is a string; `true` and `false` are Booleans."""

    name: Name
    value: float | str | bool


@dataclass(frozen=True, eq=False)
class Program:
    source: Source
    statements: tuple[Statement, ...]
