"""The checks that need no data: every name is declared, and stands where its kind may stand."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal

from modeler.errors import ModelError, did_you_mean
from modeler.syntax import suggestions, tree
from modeler.syntax.inlining import inline_functions
from modeler.syntax.members import Vocabulary, two_readings
from modeler.syntax.outline import check_outline
from modeler.syntax.tree import CONSTANTS
from modeler.syntax.walk import children

REDUCTIONS = ("sum", "mean", "prod", "max", "min")

Arities = Mapping[str, tuple[int, int | None]]


@dataclass(frozen=True)
class _Declared:
    name: tree.Name
    kind: Literal["param", "set", "size", "var", "let", "index", "parameter"]
    unknown: str = ""  # a `var` that its value depends on
    is_scalar: bool = False  # true only where the declaration says so
    has_shape: bool = False

    def __str__(self) -> str:
        kind = {
            "size": "a size read from the data",
            "index": "an index",
            "parameter": "a function's parameter",
        }.get(self.kind, f"a `{self.kind}`")
        return f"`{self.name.name}` is {kind}, declared on line {self.name.span.line}"


def check_names(program: tree.Program, functions: Arities, sets: Collection[str]) -> None:
    """Raise a `ModelError` at a misused name. `functions` gives each one's fewest and most arguments."""
    checker = _Checker(program, functions, sets)
    for statement in program.statements:
        checker.check(statement)
    check_outline(program)
    if checker.own_functions:  # only the expanded calls show an unknown that is passed where data must stand
        check_names(inline_functions(program), functions, sets)


class _Checker:
    def __init__(self, program: tree.Program, functions: Arities, sets: Collection[str]) -> None:
        self.functions, self.sets = dict(functions), sets
        self.own_functions: dict[str, tree.Function] = {}
        self.functions_ahead = {
            each.name.name: each for each in reversed(program.statements) if isinstance(each, tree.Function)
        }
        self.defining = ""  # the function whose body is being read
        self.scope: dict[str, _Declared] = {}
        self.closed_indices: set[str] = set()
        self.reading_sizes = False
        self.members = Vocabulary(program)
        self.ahead = {  # the declarations not yet reached
            statement.name.name: statement
            for statement in reversed(program.statements)
            if isinstance(statement, tree.Param | tree.IndexSet | tree.Var | tree.Let)
        }

    def check(self, statement: tree.Statement) -> None:
        self.closed_indices.clear()
        match statement:
            case tree.Param(name=name, shape=shape, default=default):
                self.reading_sizes = True
                self._visit_all(shape or (), "a shape")
                self.reading_sizes = False
                self._visit_all((default,) if default else (), "the default of a `param`")
                is_scalar = not shape and isinstance(default, tree.Number)
                self._declare(_Declared(name, "param", is_scalar=is_scalar, has_shape=bool(shape)))
            case tree.IndexSet(name=name):
                if (
                    isinstance(word := statement.default, tree.Name)
                    and word.name not in self.scope | self.ahead
                ):
                    sets = [known for known, declared in self.scope.items() if declared.kind == "set"]
                    fix = (
                        did_you_mean(word.name, sets)
                        or f"write members in braces, as in `{{{word.name}, ...}}`"
                    )
                    raise ModelError(f"`{word.name}` is not declared", word.span, fix)
                self._visit_all(children(statement), "a set")
                self._declare(_Declared(name, "set"))
            case tree.Var(name=name, shape=shape):
                self._visit_all(shape, "a shape")
                self._declare(_Declared(name, "var", name.name, is_scalar=not shape))
            case tree.Let(name=name, value=value):
                self._declare(_Declared(name, "let", self._visit(value, "")))
            case tree.Function():
                self._define(statement)
            case tree.Start(name=name):
                self._require_kind(name, ("var",), "only a `var` has a starting point")
                self._visit_members(statement.indices, "an index")
                self._visit(statement.value, "a starting point")
            case tree.Show():
                for name in statement.names:
                    self._require_kind(
                        name, ("var", "let", "param"), "`show` takes a `var`, `let` or `param`"
                    )
            case tree.Constraint(relation=relation, loops=tree.Loops() as loops):
                self._visit_in_loops(relation, loops, "")
            case _:
                self._visit_all(children(statement), "")

    def _define(self, function: tree.Function) -> None:
        """Its parameters hide the model's names, and it hides a built-in from here on."""
        word, place = function.name.name, function.name.span
        if first := self.own_functions.get(word):
            note = f"it is first defined on line {first.span.line}"
            raise ModelError(f"the function `{word}` is defined twice", place, "rename one of the two", note)
        if word == "ifelse":
            cause = "`ifelse` takes a condition, so it cannot be defined anew"
            raise ModelError(cause, place, "give the function another name")
        parameters: dict[str, _Declared] = {}
        for name in function.parameters:
            if name.name in parameters:
                cause = f"`{word}` has two parameters named `{name.name}`"
                raise ModelError(cause, name.span, "give each parameter its own name")
            parameters[name.name] = _Declared(name, "parameter")
        outside, self.scope, self.defining = self.scope, self.scope | parameters, word
        self._visit(function.value, "")
        self.scope, self.defining = outside, ""
        self.own_functions[word], self.functions[word] = function, (len(parameters), len(parameters))

    def _declare(self, new: _Declared) -> None:
        word = new.name.name
        if old := self.scope.get(word):
            fix = f"give the {'index' if new.kind == 'index' else 'second one'} another name"
            if old.kind == "size" and new.kind in ("param", "let"):
                fix = f"to set `{word}` yourself, declare it before the shape that uses it"
            raise ModelError(f"the name `{word}` is already taken", new.name.span, fix, note=str(old))
        self.scope[word] = new
        if new.kind not in ("index", "size"):
            self.ahead.pop(word, None)

    def _require_kind(self, name: tree.Name, kinds: tuple[str, ...], rule: str) -> None:
        declared = self.scope.get(name.name)
        if not declared:
            raise self._undeclared(name)
        if declared.kind not in kinds:
            fix = (
                "name an unknown here"
                if len(kinds) == 1
                else f"copy it first, as in `let size = {name.name}`"
            )
            raise ModelError(rule, name.span, fix, note=str(declared))

    def _visit(self, node: tree.Expr, data_role: str) -> str:
        """Check an expression and name an unknown in it, if any. `data_role` says why there may be none."""
        match node:
            case tree.Number():
                return ""
            case tree.Name():
                return self._use(node, data_role)
            case tree.Index(base=tree.Number() as factor, indices=(inside,)):
                fix = f"to multiply, write `{factor.span.text} * ({' '.join(inside.span.text.split())})`"
                raise ModelError("square brackets pick entries, and a number has none", node.span, fix)
            case tree.Index():
                unknown = self._visit(node.base, data_role)
                self._visit_members(node.indices, data_role or "an index")
                return unknown
            case tree.Compare() if data_role:
                return self._visit_members(node.operands, data_role)
            case tree.Within():
                self._visit_members((node.member,), data_role)
                return self._visit(node.collection, data_role)
            case tree.Braces():
                self._check_braces(node, data_role)
                return ""
            case tree.SetBuilder():
                return self._visit_in_loops(tree.Tuple(node.span, (node.body,)), node.loops, data_role)
            case tree.Tuple() if data_role:
                return self._visit_members(node.items, data_role)
            case tree.Range():
                data_role = data_role or "a range"
            case tree.Call():
                self._check_call(node)
                if node.function == "ifelse":
                    self._visit_all(node.arguments[:1], "a condition")
                    return self._visit_all(node.arguments[1:], data_role)
                if node.function in self.own_functions:
                    return self._visit_members(node.arguments, data_role)
            case tree.Reduction():
                self._check_reduction(node)
                return self._visit_in_loops(node.body, node.loops, data_role)
            case tree.Comprehension():
                _check_comprehension(node.loops)
                return self._visit_in_loops(node.body, node.loops, data_role)
            case tree.Membership(set_name=name) if name.name not in self.sets:
                if (declared := self.scope.get(name.name)) and declared.kind == "set":
                    fix = f"to repeat a constraint, end it with `for i in {name.name}`"
                    raise ModelError("an unknown cannot be a member of an index set", name.span, fix)
                fix = suggestions.for_set(name.name, self.sets)
                raise ModelError(f"there is no set named `{name.name}`", name.span, fix)
        return self._visit_all(children(node), data_role)

    def _visit_all(self, nodes: tuple[tree.Expr, ...], data_role: str) -> str:
        return next(filter(None, [self._visit(node, data_role) for node in nodes]), "")

    def _visit_members(self, nodes: tuple[tree.Expr, ...], data_role: str) -> str:
        """Where a bare word may also be a member of a set."""
        unknowns = []
        for node in nodes:
            if isinstance(node, tree.Bracket | tree.Tuple) and self.members.has_sets:
                unknowns.append(self._visit_members(node.items, data_role))
            elif not (isinstance(node, tree.Name) and self._is_member(node, data_role)):
                unknowns.append(self._visit(node, data_role))
        return next(filter(None, unknowns), "")

    def _is_member(self, name: tree.Name, data_role: str) -> bool:
        word, members = name.name, self.members
        if declared := self.scope.get(word):
            if declared.unknown and data_role and word in members.written:
                raise two_readings(name, members.written[word], str(declared))
            return False
        if word in members.written:
            return True
        if word in self.ahead or word in self.closed_indices or self.reading_sizes or not members.has_sets:
            return False
        if not members.from_data and word not in CONSTANTS and (near := did_you_mean(word, members.written)):
            raise ModelError(f"`{word}` is neither a member of a set nor a declared name", name.span, near)
        return members.from_data

    def _check_braces(self, braces: tree.Braces, data_role: str) -> None:
        entries = [entry for item in braces.items for entry in getattr(item, "items", (item,))]
        words = [entry for entry in entries if isinstance(entry, tree.Name)]
        known = [self.scope.get(word.name) for word in words]
        for word, declared in zip(words, known, strict=True):
            if declared and declared.kind == "set":
                fix = f'for a member, write `"{word.name}"`; for pairs, `{{(i, j) for i in A, j in B}}`'
                raise ModelError(f"`{word.name}` is a set, and braces list single members", word.span, fix)
        if words and all(d and d.kind != "set" and not d.unknown and not d.has_shape for d in known):
            first = words[0].name
            fix = f'for the name, write `"{first}"` in quotes; for numbers, list them in square brackets'
            cause = f"`{first}` could be a member's name or the number that it stands for"
            raise ModelError(cause, words[0].span, fix, str(known[0]))
        for entry in entries:
            if isinstance(entry, tree.Name):
                continue
            if isinstance(entry, tree.Sum) and re.fullmatch(r"[^\W\d]\w*(-\w+)+", entry.span.text):
                fix = f'write `"{entry.span.text}"` in quotes; to subtract, put spaces around the `-`'
                raise ModelError("a bare member cannot hold a hyphen", entry.span, fix)
            self._visit(entry, data_role)

    def _visit_in_loops(self, body: tree.Expr, loops: tree.Loops, data_role: str) -> str:
        for target, values in zip(loops.targets, loops.ranges, strict=True):
            self._visit(values, "a range")
            if isinstance(target, tree.Tuple):
                self._check_pattern(target, values)
            for name in tree.names_in(target):
                self._declare(_Declared(name, "index", is_scalar=True))
        if loops.condition:
            self._visit(loops.condition, "a condition")
        unknown = self._visit(body, data_role)
        for name in loops.names:
            del self.scope[name.name]
            self.closed_indices.add(name.name)
        return unknown

    def _check_pattern(self, pattern: tree.Tuple, values: tree.Expr) -> None:
        """AMPL reads an index that is in use as a filter, and Python as a new index."""
        names = tree.names_in(pattern)
        for name in names:
            if (old := self.scope.get(name.name)) and old.kind == "index":
                spellings = (name.name + str(k) for k in itertools.count(2))
                new = next(each for each in spellings if each not in self.scope)
                renamed = ", ".join(new if each is name else each.name for each in names)
                loop = f"for ({renamed}) in {values.span.excerpt} if {new} == {name.name}"
                fix = f"to keep the members that match it, write `{loop}`"
                raise ModelError(f"the name `{name.name}` is already taken", name.span, fix, str(old))

    def _use(self, name: tree.Name, data_role: str) -> str:
        word = name.name
        declared = self.scope.get(word)
        if declared is None:
            if self.reading_sizes:
                self._check_size(name)
                self._declare(_Declared(name, "size", is_scalar=True))
            elif word not in CONSTANTS or word in self.ahead:
                raise self._undeclared(name)
            return ""
        if declared.unknown and data_role:
            what = (
                "is an unknown" if declared.kind == "var" else f"depends on the unknown `{declared.unknown}`"
            )
            raise ModelError(
                f"{data_role} must be known before solving, but `{word}` {what}",
                name.span,
                note=str(declared),
                fix=suggestions.INSTEAD_OF_UNKNOWNS.get(data_role, "use only numbers, data and indices here"),
            )
        return declared.unknown

    def _check_size(self, name: tree.Name) -> None:
        """A misspelt set must not pass for a new size. A short word may, as `n` beside a set `N`."""
        sets = [word for word, declared in self.scope.items() if declared.kind == "set"]
        if isinstance(self.ahead.get(name.name), tree.IndexSet):
            raise self._undeclared(name)
        if len(name.name) > 3 and (near := did_you_mean(name.name, sets)):
            fix = f"{near} For a size that is read from the data, choose a name that differs more"
            raise ModelError(f"there is no set named `{name.name}`", name.span, fix)

    def _undeclared(self, name: tree.Name) -> ModelError:
        word = name.name
        if word in self.own_functions and word not in self.ahead:
            cause, fix = f"`{word}` is a function, not a value", f"call it, as in `let value = {word}(...)`"
            return ModelError(cause, name.span, fix)
        if later := self.ahead.get(word):
            if later.span.start <= name.span.start < later.span.end:
                return ModelError(
                    f"`{word}` is used in its own declaration", name.span, "build it from earlier names"
                )
            return ModelError(
                f"`{word}` is used before it is declared",
                name.span,
                note=f"`{word}` is declared later, on line {later.span.line}",
                fix="move the declaration above this line",
            )
        if word in self.members.written and word not in self.closed_indices:
            cause = f"`{word}` is a member of {self.members.written[word]}, not a number"
            return ModelError(cause, name.span, f"use it as an index, as in `x[{word}]`")
        if word in self.closed_indices:
            fix = f"`{word}` exists only inside the brackets that hold its `for`; move this part into them"
        elif word in self.functions:
            fix = f"`{word}` is a function, so it takes parentheses: `{word}(...)`"
        elif over := [
            each for each, it in self.scope.items() if it.kind == "set" and each[0].lower() == word != each
        ]:
            fix = f"for an index, add `for {word} in {over[0]}`; for data, declare `param {word}`"
        else:
            fix = suggestions.for_value(word, [*self.scope, *self.ahead], CONSTANTS)
        return ModelError(f"`{word}` is not declared", name.span, fix)

    def _check_call(self, call: tree.Call) -> None:
        word, given = call.function, len(call.arguments)
        if word == self.defining:
            fix = "write the repetition with `sum(... for ...)`, `prod(... for ...)` or a chain of `let`s"
            raise ModelError(
                f"the function `{word}` calls itself",
                suggestions.function_span(call),
                f"to use the built-in `{word}`, give yours another name" if word in self.functions else fix,
                "a function is expanded where it is used, so recursion would never end",
            )
        if word not in self.functions:
            raise self._no_function(call)
        fewest, most = self.functions[word]
        if given < fewest or (most is not None and given > most):
            wanted = f"at least {fewest}" if most is None else f"{fewest} to {most}"
            wanted = str(fewest) if fewest == most else wanted
            noun = "argument" if (most or fewest) == 1 else "arguments"
            fix, note = suggestions.for_arguments(word, given - fewest), ""
            if own := self.own_functions.get(word):
                fix = f"call it as `{word}({', '.join(name.name for name in own.parameters)})`"
                note = f"`{word}` is defined on line {own.span.line}"
            raise ModelError(f"`{word}` takes {wanted} {noun}, but is given {given}", call.span, fix, note)

    def _no_function(self, call: tree.Call | tree.Reduction) -> ModelError:
        word, place = call.function, suggestions.function_span(call)
        if later := self.functions_ahead.get(word):
            return ModelError(
                f"the function `{word}` is used before it is defined",
                place,
                "move the definition above this line; functions cannot call each other in a circle",
                f"`{word}` is defined on line {later.span.line}",
            )
        if (declared := self.scope.get(word)) and isinstance(call, tree.Call):
            inside = ", ".join(argument.span.excerpt for argument in call.arguments[:2])
            product, index = f"to multiply, write `{word} * ({inside})`", f"`{word}[{inside}]`"
            fix = product if declared.is_scalar else f"to index, use square brackets: {index}; {product}"
            return ModelError(f"`{word}` is not a function", place, fix, note=str(declared))
        fix = suggestions.for_function(word, self.functions)
        return ModelError(f"there is no function named `{word}`", place, fix)

    def _check_reduction(self, reduction: tree.Reduction) -> None:
        word = reduction.function
        if word in REDUCTIONS and word not in self.own_functions and word != self.defining:
            return
        if word not in self.functions:
            error = self._no_function(reduction)
            error.fix = did_you_mean(word, REDUCTIONS) or error.fix
            raise error
        raise ModelError(
            f"`{word}` cannot run over a `for`",
            suggestions.function_span(reduction),
            note=f"only {'the built-in ' * (word in REDUCTIONS)}{suggestions.listed(REDUCTIONS, 'and')} can",
            fix=f"build a vector first: `{word}([... for {reduction.loops.names[0].name} in ...])`",
        )


def _check_comprehension(loops: tree.Loops) -> None:
    if len(loops.ranges) > 1 and loops.condition:
        raise ModelError(
            "an array built from several ranges cannot have an `if`",
            loops.condition.span,
            note="it would leave holes in the array",
            fix="give every entry a value, as in `ifelse(condition, value, 0)`",
        )
