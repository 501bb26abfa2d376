"""What an expression can see: the declared names, and the indices of the loops around it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backends.arrays import Array
from modeler.binding.lookup import Sets
from modeler.binding.scalars import ScalarReader
from modeler.binding.values import Value
from modeler.data.labelled import Labels
from modeler.data.members import Members
from modeler.errors import Span
from modeler.expressions import algebra
from modeler.expressions.bound import Row
from modeler.expressions.nodes import Node
from modeler.expressions.selection import Selection
from modeler.syntax import tree
from modeler.syntax.tree import RANDOM_FUNCTIONS
from modeler.syntax.walk import children

MANY = 24  # terms or entries from which they are lowered in groups
RANDOM = "#random"  # counts among the names of an expression that draws random numbers


class Facts(NamedTuple):
    key: int  # equal for expressions that are written alike
    names: frozenset[str]


class Domain(NamedTuple):
    """The set that an index runs over."""

    members: Members
    part: int | None = None  # which part of each tuple it takes


def own_traits(expr: tree.Expr) -> object:
    """What tells an expression from others of its type with the same children."""
    match expr:
        case tree.Number() | tree.Text():
            return expr.value
        case tree.Name():
            return expr.name
        case tree.Binary() | tree.Logic():
            return expr.operator
        case tree.Sum():
            return expr.signs
        case tree.Call():
            return expr.function
        case tree.Compare():
            return expr.operators
        case tree.Reduction() | tree.Comprehension():
            return getattr(expr, "function", ""), *(name.name for name in expr.loops.names)
    return None


def _plain_names(exprs: tuple[tree.Expr, ...]) -> set[str] | None:
    """The names in expressions that have no loops and draw no random numbers."""
    names, waiting = set(), list(exprs)
    while waiting:
        expr = waiting.pop()
        if isinstance(expr, tree.Name):
            names.add(expr.name)
        elif not isinstance(expr, tree.Number):
            if hasattr(expr, "loops") or getattr(expr, "function", "") in RANDOM_FUNCTIONS:
                return None
            waiting += children(expr)
    return names


class Context:
    """What is shared by all the expressions of one model."""

    def __init__(self, rule: Callable[[tree.Expr, Scope], Value]) -> None:
        self.rule = rule
        self.values: dict[str, Value] = {}
        self.sets = Sets()
        self.notes: list[str] = []  # on what was read or assumed
        self.places: dict[str, Span] = {}
        self.shapes: dict[tree.Expr, tuple[int, ...]] = {}
        self.scalars = ScalarReader(self.values, self.shapes)
        self.drawn: dict[tree.Expr, Value] = {}
        self.hoisted: dict[tree.Expr, Value] = {}  # parts of this statement's loops that use no index
        self.logarithms: set[str] = set()  # the names of data that was made with a `log`
        self.checked: set[Node] = set()  # known to be fit for an objective or a constraint
        self.scripted = False  # whether the model has very many statements
        self.looped = 0  # index combinations that had to be taken one at a time
        self._facts: dict[tree.Expr, Facts] = {}
        self._written: dict[tuple[object, ...], Facts] = {}
        self.top = Scope(self)

    @cached_property
    def generator(self) -> np.random.RandomState:
        return np.random.RandomState(0)

    def facts(self, expr: tree.Expr) -> Facts:
        if known := self._facts.get(expr):
            return known
        inside = children(expr)
        traits: object
        if len(inside) >= MANY and (plain := _plain_names(inside)) is not None:
            own, parts, traits = plain, [], expr  # too long to be worth comparing with others
        else:
            random = isinstance(expr, tree.Call) and expr.function in RANDOM_FUNCTIONS
            own = {expr.name} if isinstance(expr, tree.Name) else {RANDOM} if random else set()
            parts, traits = [self.facts(child) for child in inside], expr if random else own_traits(expr)
        written = (type(expr), traits, *[part.key for part in parts])
        if not (known := self._written.get(written)):
            names = frozenset(own).union(*[part.names for part in parts])
            if isinstance(expr, tree.Reduction | tree.Comprehension):
                names -= {name.name for name in expr.loops.names}
            known = self._written[written] = Facts(len(self._written), names)
        self._facts[expr] = known
        return known

    def record(self, expr: tree.Expr, value: Value) -> None:
        if value.layout.lengths is None:
            self.shapes[expr] = Row(value.shape) if value.layout.row else value.shape

    def record_like(self, expr: tree.Expr, twin: tree.Expr) -> None:
        if twin in self.shapes:
            self.shapes[expr] = self.shapes[twin]
        for pair in zip(children(expr), children(twin), strict=True):
            self.record_like(*pair)

    def declaration(self, name: str) -> str:
        """A note on where a name got its shape."""
        if name not in self.places or name not in self.values:
            return ""
        return f"`{name}` is declared on line {self.places[name].line}, and is {self.values[name].layout}"


@dataclass(eq=False)
class Scope:
    """Each index has a value for each of `count` combinations; or just one, if that is `None`."""

    context: Context
    count: int | None = None
    indices: dict[str, Node] = field(default_factory=dict)
    stepped: bool = False  # inside a loop that is taken one combination at a time
    domains: dict[str, Domain] = field(default_factory=dict)  # of the indices that run over sets
    indexed: dict[str, list[Labels]] = field(
        default_factory=dict
    )  # the labelled axes that each index has met
    _lowered: dict[int, tuple[tree.Expr, Value]] = field(default_factory=dict)

    def lower(self, expr: tree.Expr) -> Value:
        """The value of an expression. One with unknowns is built once, however often it is written."""
        context = self.context
        key, names = context.facts(expr)
        if self.indices and RANDOM not in names and names.isdisjoint(self.indices):
            if expr not in context.hoisted:
                context.hoisted[expr] = context.top.lower(expr)
            return context.hoisted[expr]
        if key in self._lowered:
            twin, value = self._lowered[key]
            if expr not in context.shapes:
                context.record_like(expr, twin)
            return value
        value = context.rule(expr, self)
        context.record(expr, value)
        if not value.is_data and RANDOM not in names:
            self._lowered[key] = expr, value
        return value

    def lower_whole(self, expr: tree.Expr) -> Value:
        """The same for a whole `let` or side of a constraint, of which there may be thousands."""
        quick = self.context.scalars.value(expr) if self.context.scripted and not self.indices else None
        return quick or self.lower(expr)

    def narrowed(self, items: Selection | Array) -> Scope:
        """Some of the combinations, in any order and any number of times."""
        chosen = items if isinstance(items, Selection) else Selection.of(items)
        indices = {name: algebra.pick(node, chosen) for name, node in self.indices.items()}
        return Scope(self.context, chosen.count, indices, self.stepped, self.domains, self.indexed)

    def single(self, item: int) -> Scope:
        indices = self.narrowed(Selection.run(item, 1)).indices
        return Scope(self.context, None, indices, True, self.domains, self.indexed)

    def describe(self, item: int, expr: tree.Expr) -> str:
        """The indices that an expression uses, at one combination, as the end of a sentence."""
        used = [name for name in self.indices if name in self.context.facts(expr).names and name[0] != "#"]
        values = {name: algebra.offset_of(self.indices[name])[item : item + 1] for name in used}
        settings = [
            f"{name} = {self.context.sets.labels(value)[0] if name in self.domains else f'{value[0]:g}'}"
            for name, value in values.items()
        ]
        return f", when {', '.join(settings)}" if settings else ""
