"""Every mistake in a model at once: of syntax, names, options, data and shapes.

Each stage stops at its first mistake, so it is run again without the part at fault. Whatever rests on such a
part is left out as well, since its mistakes could be echoes.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from modeler.api.model import Data, Model, as_data
from modeler.api.problem import Problem
from modeler.binding.binder import bind
from modeler.binding.builtins import ARITIES, SET_NAMES
from modeler.data.confinement import is_barred
from modeler.errors import ModelError, Span
from modeler.limits import refusing_exhaustion
from modeler.pipeline.options import Options
from modeler.syntax import tree
from modeler.syntax.names import check_names
from modeler.syntax.recovery import Recovery, parse_all
from modeler.syntax.walk import children, descendants, with_children

MOST_MISTAKES = 50
_MOST_READ = 3_000_000  # characters, in all the passes over a long model
_MOST_TRIALS = 12  # of other sizes for an unknown
_DECLARATIONS = (tree.Param, tree.Var, tree.Let, tree.Function, tree.IndexSet)
_OBJECTIVES = {"MINIMIZE", "MAXIMIZE", "UNKNOWN"}

Statements = list[tree.Statement]


class Checked(NamedTuple):
    errors: list[ModelError]  # in the order of their places
    lacking: list[str]  # the params without data; what rests on them is not checked for shapes
    problem: Problem | None  # if nothing is wrong or lacking
    is_cut_short: bool = False  # there were too many mistakes to go on


def check_text(
    text: str,
    name: str = "<model>",
    folder: Path | None = None,
    data: Data | Callable[[tree.Program], Data] | None = None,
) -> Checked:
    """Raises no `ModelError`. `data` may be a function of what could be read of the model."""
    most = max(2, min(MOST_MISTAKES, _MOST_READ // (len(text) + 1)))
    found = parse_all(text, name, most)
    lacking: list[str] = []
    problem = None
    if found.program is not None:
        checker = _Checker(found, found.program, folder or Path.cwd(), most)
        try:
            with refusing_exhaustion():
                problem = checker.run(data)
            lacking = checker.lacking
        except ModelError as error:
            found.report(error)
    errors = sorted(found.errors, key=lambda error: error.span.start if error.span else len(text))
    return Checked(errors, lacking, problem, len(errors) >= most)


class _Checker:
    def __init__(self, found: Recovery, program: tree.Program, folder: Path, most: int) -> None:
        self.found, self.program, self.folder, self.most = found, program, folder, most
        self.unsure = set(found.lost)  # names whose meaning is not known
        self.doubted: set[Span] = {each.span for each in program.statements if found.is_guessed(each.span)}
        self.nowhere = Span(program.source, 0, 0)
        self.lacking: list[str] = []
        self.data: Data = {}

    def run(self, data: Data | Callable[[tree.Program], Data] | None) -> Problem | None:
        statements = self._named(list(self.program.statements))
        self._options()
        self.data = as_data(data(self.program) if callable(data) else data)
        if statements is None:
            return None
        self.lacking = [name for each in statements if self._lacks_data(each) for name in _given(each)]
        refusal = None
        if not self.found.errors and not self.lacking:
            try:
                return Model(self.found.source.text, self.found.source.name, self.folder).bind(self.data)
            except ModelError as error:
                refusal = error
        self._bound(statements)
        if refusal and not self.found.errors:  # of the model as a whole, such as of its convexity
            raise refusal
        return None

    def _of(self, statements: Statements) -> tree.Program:
        return replace(self.program, statements=tuple(statements))

    def _stand_ins(self, statements: Statements) -> Statements:
        """An objective and an unknown, where there is none."""
        extra: Statements = []
        if not any(isinstance(each, tree.Var) for each in statements):
            extra.append(tree.Var(self.nowhere, tree.Name(self.nowhere, "?"), (), False))
        if not any(isinstance(each, tree.Objective) for each in statements):
            extra.append(tree.Objective(self.nowhere, False, tree.Number(self.nowhere, 0.0)))
        return extra + statements

    def _named(self, statements: Statements) -> Statements | None:
        """Those that are left once no name is misused."""
        undeclared: set[str] = set()
        self._outline(statements)
        for _ in range(20 * self.most):
            try:
                check_names(self._of(self._stand_ins(statements)), ARITIES, SET_NAMES)
                return statements
            except ModelError as error:
                span, statement = error.span, _holder(statements, error.span)
                is_echo = span is not None and (span.text in self.unsure or self.found.is_guessed(span, 1))
                if span and self.found.unnamed and not is_echo and "not declared" in error.cause:
                    self.found.unnamed, is_echo = self.found.unnamed - 1, True
                    self.unsure.add(span.text)
                if not is_echo and error.cause not in undeclared:
                    self.found.report(error)
                if span is None or statement is None or len(self.found.errors) >= self.most:
                    return None
                if re.search("not declared|before it is declared|there is no", error.cause):
                    undeclared.add(error.cause)
            mended = _without(statement, span)
            if mended is None:
                self.unsure |= _declared(statement)
            if not (
                isinstance(statement, tree.Constraint) and statement.label and statement.label.span == span
            ):
                self.doubted.add(statement.span)
            at = statements.index(statement)
            statements[at : at + 1] = [mended] if mended else []
        return None

    def _outline(self, statements: Statements) -> None:
        """A missing objective or unknown is a mistake of its own, unless one could not be read."""
        goals = [each for each in statements if isinstance(each, tree.Objective)]
        unknowns = [each for each in statements if isinstance(each, tree.Var)]
        filler = self._stand_ins([])
        if not goals and not self.found.lost_kinds & _OBJECTIVES:
            self._attempt(lambda: check_names(self._of(filler[:1]), ARITIES, SET_NAMES))
        if not unknowns and goals and not self.found.lost and not any(map(_names, goals)):
            goal = replace(filler[1], span=goals[0].span)
            self._attempt(lambda: check_names(self._of([goal]), ARITIES, SET_NAMES))

    def _attempt(self, step: Callable[[], object]) -> bool:
        try:
            step()
        except ModelError as error:
            self.found.report(error)
            return False
        return True

    def _options(self) -> None:
        options: Statements = [each for each in self.program.statements if isinstance(each, tree.Option)]
        for option in options[: self.most]:
            self._attempt(lambda: Options(self._of([option]), {}))  # noqa: B023

    def _bound(self, statements: Statements) -> None:
        known = {name for each in self.program.statements for name in _given(each)} | self.found.lost
        for name in self.data.keys() - known:
            self._attempt(lambda: bind(self.program, {name: self.data[name]}, self.folder))  # noqa: B023
        doubted = [each for each in statements if each.span in self.doubted or self._lacks_data(each)]
        statements = _sound(statements, doubted, self.unsure)
        failures = list(islice(self._failures(statements), self.most))
        for error, _ in self._without_echoes(statements, failures):
            self.found.report(error)

    def _lacks_data(self, statement: tree.Statement) -> bool:
        if not isinstance(statement, tree.Param | tree.IndexSet) or statement.name.name in self.data:
            return False
        if statement.default or isinstance(statement, tree.IndexSet) and not statement.file:
            return False
        path = statement.file and self.folder / statement.file.value
        return not (path and (is_barred(path) or os.path.exists(path)))

    def _failures(self, statements: Statements) -> Iterator[tuple[ModelError, tree.Statement | None]]:
        while True:
            names = {name for each in statements for name in _given(each)}
            given = {name: value for name, value in self.data.items() if name in names}
            try:
                bind(self._of(self._stand_ins(statements)), given, self.folder)
                return
            except ModelError as error:
                statement = _holder(statements, error.span)
                yield error, statement
            if statement is None:
                return
            statements = _sound(statements, [statement], set())

    def _without_echoes(
        self, statements: Statements, failures: list[tuple[ModelError, tree.Statement | None]]
    ) -> list[tuple[ModelError, tree.Statement | None]]:
        """Where another size for one unknown mends several statements, only the first is reported."""
        for var, shape in islice(_other_shapes(statements, failures), _MOST_TRIALS):
            changed = [replace(var, shape=shape) if each is var else each for each in statements]
            left = {statement for _, statement in islice(self._failures(changed), len(failures) + 1)}
            mended = [failure for failure in failures if failure[1] not in left]
            if len(mended) > 1 and left <= {statement for _, statement in failures}:
                return [failure for failure in failures if failure not in mended[1:]]
        return failures


def _other_shapes(
    statements: Statements, failures: list[tuple[ModelError, tree.Statement | None]]
) -> Iterator[tuple[tree.Var, tuple[tree.Expr, ...]]]:
    """For each unknown that several failures share, its shape with a size that they speak of."""
    for var in (each for each in statements if isinstance(each, tree.Var)):
        own = [(error, at) for error, at in failures if at and var.name.name in _names(at)]
        words = " ".join(f"{error.cause} {error.span.text if error.span else ''}" for error, _ in own)
        sizes = sorted(
            {int(size) for size in re.findall(r"(?<![\d.])[1-9]\d{0,4}(?![\d.])", words)}, reverse=True
        )
        for size in sizes if len(own) > 1 else ():
            for axis in range(len(var.shape) or 1):
                yield var, (*var.shape[:axis], tree.Number(var.span, size), *var.shape[axis + 1 :])


def _holder(statements: Statements, span: Span | None) -> tree.Statement | None:
    """The smallest statement around a place."""
    around = [each for each in statements if span and each.span.start <= span.start < each.span.end]
    return min(around, key=lambda each: each.span.end - each.span.start, default=None)


def _without(statement: tree.Statement, span: Span) -> tree.Statement | None:
    """The statement with a harmless stand-in for the part at fault; `None` if it is at fault as a whole."""
    if isinstance(statement, tree.Constraint) and statement.label and statement.label.span == span:
        return replace(statement, label=None)

    def holds(node: tree.Expr) -> bool:
        return node.span.start <= span.start and span.end <= node.span.end

    def mended(node: tree.Expr) -> tree.Expr:
        inside = list(children(node))
        for k, child in enumerate(inside):
            if holds(child) and (inner := mended(child)) is not child:
                return with_children(node, [*inside[:k], inner, *inside[k + 1 :]])
        if isinstance(node, tree.Call) and inside:
            return tree.Bracket(node.span, node.arguments)
        return node if isinstance(node, tree.Number) else tree.Number(node.span, 1.0)

    parts = [mended(part) if holds(part) else part for part in children(statement)]
    return with_children(statement, parts) if parts != list(children(statement)) else None


def _names(statement: tree.Statement) -> set[str]:
    """All that it uses."""
    nodes = [node for part in children(statement) for node in descendants(part)]
    nodes += [statement.name] if isinstance(statement, tree.Start) else []
    nodes += statement.names if isinstance(statement, tree.Show) else []
    called = {node.function for node in nodes if isinstance(node, tree.Call)}
    return called | {node.name for node in nodes if isinstance(node, tree.Name)}


def _given(statement: tree.Statement) -> set[str]:
    return {statement.name.name} if isinstance(statement, tree.Param | tree.IndexSet) else set()


def _declared(statement: tree.Statement) -> set[str]:
    return {statement.name.name} if isinstance(statement, _DECLARATIONS) else set()


def _sound(statements: Statements, faulty: Statements, unsure: set[str]) -> Statements:
    """Without the faulty statements, and all that rest on them."""
    left_out, unsure = set(faulty), set(unsure)
    known: set[str] = set()
    unread: set[str] = set()  # sizes that a `param` which is left out would have given
    kept = []
    for statement in statements:
        sizes: set[str] = set()
        if isinstance(statement, tree.Param):
            parts = (node for axis in statement.shape or () for node in descendants(axis))
            sizes = {node.name for node in parts if isinstance(node, tree.Name)} - known - unsure
        own = _declared(statement)
        if statement in left_out or (_names(statement) | own) & (unsure | unread):
            unsure |= own
            unread |= sizes
        else:
            kept.append(statement)
            is_open = isinstance(statement, tree.IndexSet) and not (statement.default or statement.file)
            known |= set() if is_open else own | sizes
    return kept
