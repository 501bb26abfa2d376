"""A bound model's objective and `let`s as terms."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

from modeler.data.members import JOINT, Members, member_label
from modeler.explaining import arrays, structured, terms
from modeler.explaining.arrays import FALSE, TRUE, Loop, call
from modeler.explaining.indices import decided
from modeler.explaining.members import NO_RULE, Index, SetSizes, first_number
from modeler.explaining.terms import ONE, ZERO, NoFormula, Shape, Symbol, Term, number
from modeler.expressions.bound import BoundModel, Row
from modeler.syntax import tree
from modeler.syntax.walk import children

Indices = Mapping[str, Term]


class SymbolicModel:
    """A `let` stays a name, and `lets` holds the formula of each that depends on the unknowns."""

    def __init__(self, model: BoundModel, uses_symmetry: bool) -> None:
        self._model, self._data_symmetry = model, None if uses_symmetry else False
        self.names: dict[str, Term] = {}
        self.lets: dict[Term, Term] = {}
        self.objective, self.sets = ZERO, SetSizes()
        self._named: dict[str, Index] = {}  # the indices in reach whose values are not consecutive numbers
        for statement in model.program.statements:
            if isinstance(statement, tree.Objective):
                self.objective = self._read(statement.value, {})
            elif isinstance(statement, tree.Param | tree.Var):
                self._declare_sizes(statement.shape or ())
                self._declare(statement.name.name, tuple(map(self._size, statement.shape or ())))
            elif isinstance(statement, tree.Let):
                self._declare_let(statement.name.name, statement.value)

    def _size(self, expr: tree.Expr) -> Term:
        if isinstance(expr, tree.Name) and expr.name in self._model.sets:
            return self.sets.size(self._model.sets[expr.name])
        size = self._read(expr, {})
        return size.shape[0] if size.shape else size

    def _declare_sizes(self, sizes: tuple[tree.Expr, ...]) -> None:
        """Sizes that are read from the data have no statement of their own."""
        for size in sizes:
            if isinstance(size, tree.Name) and size.name in self._model.data and size.name not in self.names:
                self._declare(size.name, ())
            self._declare_sizes(children(size))

    def _declare_let(self, name: str, expr: tree.Expr) -> None:
        if name in self._model.data and isinstance(expr, tree.Bracket):
            self._declare(name, ())
            return
        formula = self._read(expr, {})
        self._declare(name, formula.shape, self._is_row(expr))
        if name in self._model.lets:
            self.lets[self.names[name]] = formula

    def _declare(self, name: str, written: Shape, row: bool = False) -> None:
        """Sizes keep the names that they were written with."""
        if name in self._model.data:
            data = self._model.data[name]
            sizes = data.values.shape
            symbol = Symbol(name, data.values, data.labels, row, self._data_symmetry)
        else:
            varying = self._model.unknowns.get(name) or self._model.lets[name]
            sizes, symbol = (
                varying.shape,
                Symbol(name, None, varying.labels, row, getattr(varying, "symmetric", False)),
            )
        shape = tuple(
            written[axis] if axis < len(written) and arrays.value(written[axis]) == size else number(size)
            for axis, size in enumerate(sizes)
        )
        shape = tuple(
            self.sets.size(labels) if isinstance(labels, Members) else size
            for labels, size in zip(symbol.labels, shape, strict=True)
        )
        self.names[name] = terms.name(symbol, shape, varies=symbol.data is None)

    def _is_row(self, expr: tree.Expr) -> bool:
        return isinstance(self._model.shapes.get(expr), Row)

    def _read(self, expr: tree.Expr, indices: Indices) -> Term:
        match expr:
            case tree.Number():
                return number(expr.value)
            case tree.Name(name=name):
                known = None if name in self._named else indices.get(name) or self.names.get(name)
                if not known and (name in self._named or name not in tree.CONSTANTS):
                    raise NoFormula(NO_RULE)
                return known or terms.constant(name)
            case tree.Text():
                return Term("text", tag=expr.value)
            case tree.Index():
                return self._pick(self._read(expr.base, indices), list(expr.indices), indices)
            case tree.Compare() if index := next(filter(None, map(self._index_in, expr.operands)), None):
                if index.members.width > 1 or (
                    index.members.has_numbers and set(expr.operators) - {"==", "!="}
                ):
                    raise NoFormula(NO_RULE)
                return self._combined(
                    expr, [self._position([e], index.members, indices) for e in expr.operands]
                )
            case tree.Call(function="ones" | "zeros" | "eye" | "rand" | "randn"):
                return self._combined(
                    expr,
                    [
                        self._size(e)
                        if getattr(e, "name", "") in self._model.sets
                        else self._read(e, indices)
                        for e in expr.arguments
                    ],
                )
            case tree.Within() | tree.Braces() | tree.SetBuilder() | tree.Tuple():
                raise NoFormula(NO_RULE)
            case tree.Comprehension() | tree.Reduction():
                return self._loop(expr, indices)
            case tree.Bracket() if self._has_blocks(expr):
                blocks = [children(row) for row in expr.items]
                return structured.block_matrix(
                    [[self._read(block, indices) for block in row] for row in blocks],
                    [list(map(self._is_row, row)) for row in blocks],
                )
            case tree.Call(function="ifelse"):
                condition = decided(self._read(expr.arguments[0], indices), {})
                if condition in (TRUE, FALSE):  # the other branch need not make sense
                    return self._read(expr.arguments[1 if condition == TRUE else 2], indices)
                return call("ifelse", condition, *(self._read(each, indices) for each in expr.arguments[1:]))
        return self._combined(expr, [self._read(child, indices) for child in children(expr)])

    def _index_in(self, expr: tree.Expr) -> Index | None:
        first = expr.terms[0] if isinstance(expr, tree.Sum) else expr
        return self._named.get(first.name) if isinstance(first, tree.Name) else None

    def _pick(self, base: Term, written: list[tree.Expr], indices: Indices) -> Term:
        self.sets.check_indexable(base)
        labels = base.tag.labels if base.kind == "name" else (None,) * len(base.shape)
        subscripts, by_parts = [], len(written) > len(base.shape)
        for size, axis in zip(base.shape, labels, strict=True):
            width = axis.width if isinstance(axis, Members) and by_parts else 1
            group, written = written[:width], written[width:]
            if len(group) < width:
                raise NoFormula(NO_RULE)
            if all(isinstance(each, tree.Colon) for each in group):
                subscripts.append(arrays.whole_range(ONE, size))
            elif isinstance(axis, Members):
                subscripts.append(self._position(group, axis, indices))
            elif (index := self._index_in(group[0])) and size == self.sets.size(index.members):
                subscripts.append(self._position(group, index.members, indices))
            else:
                subscripts.append(self._read(group[0], indices))
        return arrays.pick(base, subscripts)

    def _position(self, group: list[tree.Expr], members: Members, indices: Indices) -> Term:
        """Where a member, or the parts of one, stands in a set."""
        expr, own = group[0], list(map(self._index_in, group))
        if (index := own[0]) and index.members == members:
            parts = [None] if len(group) == 1 else range(len(group))
            if own != [Index(members, index.counter, part) for part in parts]:
                raise NoFormula(NO_RULE)
            if all(isinstance(each, tree.Name) for each in group):
                return index.counter
            if isinstance(expr, tree.Sum) and len(group) == 1 and not members.has_numbers:
                return self._combined(
                    expr, [index.counter, *(self._read(e, indices) for e in expr.terms[1:])]
                )
        words = [self._word(each, indices) for each in group]
        if (label := JOINT.join(words)) in members and all(words):
            return number(members.index(label) + 1)
        first = first_number(members)
        if len(group) > 1 or any(own) or (first is None and members.has_numbers):
            raise NoFormula(NO_RULE)
        term, shift = self._read(expr, indices), 1 - (1 if first is None else first)
        return (
            arrays.whole_range(*(end + shift for end in term.args)) if term.kind == "range" else term + shift
        )

    def _word(self, expr: tree.Expr, indices: Indices) -> str:
        if isinstance(expr, tree.Name) and not any(
            expr.name in each for each in (indices, self._named, self.names)
        ):
            return expr.name
        return member_label(expr.value) if isinstance(expr, tree.Text) else ""

    def _has_blocks(self, expr: tree.Bracket) -> bool:
        return all(isinstance(row, tree.Bracket) for row in expr.items) and any(
            self._model.shapes.get(entry) for row in expr.items for entry in children(row)
        )

    def _combined(self, expr: tree.Expr, parts: list[Term]) -> Term:
        match expr:
            case tree.Negate():
                return -parts[0]
            case tree.Sum():
                return terms.add(
                    part if sign > 0 else -part for sign, part in zip(expr.signs, parts, strict=True)
                )
            case tree.Transpose():
                return arrays.transpose(parts[0])
            case tree.Binary(operator="@"):
                return _matrix_product(parts[0], parts[1], self._is_row(expr.right))
            case tree.Binary():
                return _entrywise(expr.operator[-1], *parts)
            case tree.Range():
                return arrays.whole_range(*parts)
            case tree.Bracket():
                return arrays.bracket(parts)
            case tree.Call() if expr.function in structured.OPERATIONS:
                return structured.operation(expr.function, parts, list(map(self._is_row, expr.arguments)))
            case tree.Call():
                return _call(expr.function, parts)
            case tree.Compare():
                return arrays.logic("and", list(map(arrays.compare, parts, expr.operators, parts[1:])))
            case tree.Logic():
                return arrays.logic(expr.operator, parts)
        raise NoFormula(f"no rule is known for `{expr.span.excerpt}`")

    def _loop(self, expr: tree.Comprehension | tree.Reduction, indices: Indices) -> Term:
        inside, loops, outside = dict(indices), [], self._named
        for target, values in zip(expr.loops.targets, expr.loops.ranges, strict=True):
            names = [name.name for name in tree.names_in(target)]
            counter, members = terms.counter(names[0]), self._model.sets.get(getattr(values, "name", ""))
            if members is None and len(names) > 1:
                raise NoFormula(NO_RULE)
            over = (
                self._read(values, inside)
                if members is None
                else arrays.whole_range(ONE, self.sets.size(members))
            )
            loops.append(Loop(counter, over))
            if members is None or (first := first_number(members)) is not None:
                inside[names[0]] = counter if members is None else counter + ((first or 0) - 1)
            else:
                parts = enumerate(names) if len(names) > 1 else [(None, names[0])]
                self._named = self._named | {name: Index(members, counter, part) for part, name in parts}
        condition = self._read(expr.loops.condition, inside) if expr.loops.condition else TRUE
        body, self._named = self._read(expr.body, inside), outside
        return arrays.looped(getattr(expr, "function", "list"), body, loops, condition)


def _matrix_product(left: Term, right: Term, by_row: bool) -> Term:
    if by_row:
        return arrays.outer(left, right)
    if len(left.shape) == 2:
        return arrays.matmul(left, right)
    return arrays.inner(left, right) if len(right.shape) < 2 else arrays.matmul(arrays.transpose(right), left)


def _entrywise(operator: str, left: Term, right: Term) -> Term:
    if operator == "^":
        is_natural = left.kind == "constant" and left.tag[0] == "e"
        return call("exp", right) if is_natural else terms.power(left, right)
    if operator == "/" and (exponent := _exponent_beside_one(right)):
        return (
            left * call("sigmoid", -exponent) if left != call("exp", exponent) else call("sigmoid", exponent)
        )
    return left * right if operator == "*" else left / right


def _exponent_beside_one(term: Term) -> Term | None:
    """The `t` of `1 + exp(t)`."""
    rest = term - 1 if term.kind == "sum" and len(term.args) == 2 else ZERO
    return rest.args[0] if rest.is_call("exp") and rest.shape == term.shape else None


def _call(function: str, args: list[Term]) -> Term:
    """Spellings that would overflow take their stable form, as they do in the solver."""
    if function in tree.RANDOM_FUNCTIONS:
        return Term("random", tuple(args), Symbol(function), tuple(args))
    first = args[0]
    if function == "sqrt":
        return terms.raised(first, Fraction(1, 2))
    if function in ("log", "log1p") and (exponent := _exponent_beside_one(first + int(function == "log1p"))):
        return call("softplus", exponent)
    if function == "log" and first.is_call("sum") and first.args[0].is_call("exp"):
        return call("logsumexp", *first.args[0].args)
    if function in ("max", "min") and len(args) == 2 and ZERO in args:
        other = args[first == ZERO]
        return call("pos", other) if function == "max" else -call("pos", -other)
    if function in ("max", "min") and len(args) > 2 and not terms.common_shape(args):
        return call(function, arrays.bracket(args))
    return call(function, *args)
