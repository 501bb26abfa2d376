"""The user's functions, expanded where they are called, so that no later stage meets one.

An argument takes the place of its parameter as a whole, and no index captures a name of the caller.
"""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from modeler.errors import ModelError, Origin, Span
from modeler.limits import MAX_EXPANDED_PARTS, MAX_NESTING
from modeler.syntax import tree
from modeler.syntax.walk import children, descendants, with_children


class _Inlined(NamedTuple):
    expr: tree.Expr
    size: int = 1
    depth: int = 0
    indices: frozenset[str] = frozenset()  # of the loops inside it, and its bare members
    draws: bool = False  # whether it holds random numbers


@dataclass(frozen=True)
class _Frame:
    """What the names of a statement, or of a function in one call, stand for."""

    origin: Origin | None = None
    function: str = ""
    functions: int = 0  # how many of the model's functions are defined above it
    constants: frozenset[str] = frozenset()  # the built-in ones that no name above it hides
    arguments: Mapping[str, _Inlined] = field(default_factory=dict)
    indices: Mapping[str, str] = field(default_factory=dict)  # the new name of each of its own
    taken: frozenset[str] = frozenset()  # the indices around it, and those inside its arguments
    reads: Counter[str] = field(default_factory=Counter)

    def placed(self, span: Span) -> Span:
        return replace(span, origin=self.origin) if self.origin else span


def inline_functions(program: tree.Program) -> tree.Program:
    """The same model without `Function`s. Its names must have been checked."""
    if not any(isinstance(statement, tree.Function) for statement in program.statements):
        return program
    return replace(program, statements=tuple(_Inliner(program).statements()))


def _declared_by(statement: tree.Statement) -> set[str]:
    if not isinstance(statement, tree.Param | tree.IndexSet | tree.Var | tree.Let):
        return set()
    shape = statement.shape or () if isinstance(statement, tree.Param) else ()
    sizes = {part.name for size in shape for part in descendants(size) if isinstance(part, tree.Name)}
    return {statement.name.name, *sizes}


def _renamed(target: tree.Name | tree.Tuple, frame: _Frame) -> tree.Name | tree.Tuple:
    names = [tree.Name(frame.placed(name.span), frame.indices[name.name]) for name in tree.names_in(target)]
    return names[0] if isinstance(target, tree.Name) else tree.Tuple(frame.placed(target.span), tuple(names))


class _Inliner:
    def __init__(self, program: tree.Program) -> None:
        self._program = program
        self._declared = set[str]().union(*map(_declared_by, program.statements))
        self._functions: dict[str, tuple[tree.Function, _Frame]] = {}
        self._parts = 0

    def statements(self) -> Iterator[tree.Statement]:
        constants = frozenset(tree.CONSTANTS)
        for statement in self._program.statements:
            frame = _Frame(functions=len(self._functions), constants=constants)
            if isinstance(statement, tree.Function):
                self._functions[statement.name.name] = statement, frame
                continue
            if isinstance(statement, tree.Constraint) and statement.loops:
                frame = self._inside(statement.loops, frame)
            yield with_children(statement, [self._visit(part, frame, 0).expr for part in children(statement)])
            constants -= _declared_by(statement)

    def _visit(self, expr: tree.Expr, frame: _Frame, level: int) -> _Inlined:
        if frame.origin:
            self._count(1, level, frame.placed(expr.span))
        if isinstance(expr, tree.Name):
            return self._name(expr, frame, level)
        own: frozenset[str] = frozenset()
        if isinstance(expr, tree.Comprehension | tree.Reduction):
            frame = self._inside(expr.loops, frame)
            targets = tuple(_renamed(target, frame) for target in expr.loops.targets)
            expr = replace(expr, loops=replace(expr.loops, targets=targets))
            own = frozenset(name.name for name in expr.loops.names)
        parts = [self._visit(part, frame, level + 1) for part in children(expr)]
        if isinstance(expr, tree.Call) and expr.function in self._functions:
            function, definition = self._functions[expr.function]
            if definition.functions < frame.functions:
                return self._call(function, definition, parts, frame.placed(expr.span), frame.taken, level)
        if parts:
            expr = with_children(expr, [part.expr for part in parts])
        return _Inlined(
            replace(expr, span=frame.placed(expr.span)) if frame.origin else expr,
            1 + sum(part.size for part in parts),
            1 + max((part.depth for part in parts), default=-1),
            own.union(*(part.indices for part in parts)),
            getattr(expr, "function", "") in tree.RANDOM_FUNCTIONS or any(part.draws for part in parts),
        )

    def _call(
        self,
        function: tree.Function,
        definition: _Frame,
        arguments: list[_Inlined],
        span: Span,
        taken: frozenset[str],
        level: int,
    ) -> _Inlined:
        name = function.name.name
        frame = replace(
            definition,
            origin=Origin(
                f"this is inside `{name}`, on line {{here}}, which is called on line {{there}}", span
            ),
            function=name,
            arguments={each.name: value for each, value in zip(function.parameters, arguments, strict=True)},
            taken=taken.union(*(argument.indices for argument in arguments)),
            reads=Counter(),
        )
        return self._visit(function.value, frame, level + 1)

    def _inside(self, loops: tree.Loops, frame: _Frame) -> _Frame:
        indices, taken = dict(frame.indices), set(frame.taken)
        for index in loops.names:
            spellings = itertools.chain([index.name], (f"{index.name}_{k}" for k in itertools.count(2)))
            free = (each for each in spellings if each not in taken and each not in self._declared)
            indices[index.name] = next(free) if frame.origin else index.name
            taken.add(indices[index.name])
        return replace(frame, indices=indices, taken=frozenset(taken))

    def _name(self, name: tree.Name, frame: _Frame, level: int) -> _Inlined:
        if not frame.origin:
            return _Inlined(name, indices=frozenset({name.name} - self._declared))
        word, span = name.name, frame.placed(name.span)
        if word in frame.indices:
            return _Inlined(tree.Name(span, frame.indices[word]))
        if word in frame.arguments:
            return self._argument(name, frame, level)
        if word in frame.constants and (word in frame.taken or word in self._declared):
            return _Inlined(tree.Number(span, tree.CONSTANTS[word]))
        if word in frame.taken and word not in self._declared:  # a member, named like an index of the caller
            return _Inlined(tree.Text(span, word))
        return _Inlined(tree.Name(span, word), indices=frozenset({word} - self._declared))

    def _argument(self, parameter: tree.Name, frame: _Frame, level: int) -> _Inlined:
        argument = frame.arguments[parameter.name]
        self._count(argument.size, level + argument.depth, frame.placed(parameter.span))
        frame.reads[parameter.name] += 1
        if argument.draws and (frame.indices or frame.reads[parameter.name] > 1):
            raise ModelError(
                f"`{frame.function}` reads `{parameter.name}` more than once, drawing new numbers each time",
                argument.expr.span,
                "name the random numbers in a `let`, and pass that name",
            )
        if argument.expr.span.origin:
            return argument
        wording = f"on line {{here}} this is passed to `{frame.function}`, which reads it on line {{there}}"
        span = replace(argument.expr.span, origin=Origin(wording, parameter.span))
        return argument._replace(expr=replace(argument.expr, span=span))

    def _count(self, parts: int, depth: int, span: Span) -> None:
        self._parts += parts
        if self._parts <= MAX_EXPANDED_PARTS and depth <= MAX_NESTING:
            return
        while span.origin:
            span = span.origin.span
        excess = (
            f"is nested too deeply: the limit is {MAX_NESTING} levels"
            if depth > MAX_NESTING
            else f"makes the model too large: the limit is {MAX_EXPANDED_PARTS:,} names and operations"
        )
        raise ModelError(
            f"with its functions expanded, `{span.excerpt}` {excess}",
            span,
            "name inner results with `let`, or call the function once inside a `for`",
            "a function is copied into each call, and an argument into each use of its parameter",
        )
