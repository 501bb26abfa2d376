"""Fills a model with its data."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from modeler.binding import indexing
from modeler.binding.alignment import label_unknowns, noting
from modeler.binding.constraints import bind_constraint
from modeler.binding.declarations import as_labelled
from modeler.binding.drawing import draw_ahead
from modeler.binding.indexed import IndexedDeclarations
from modeler.binding.lowering import declarations, has_logarithm, lower
from modeler.binding.recurrences import Chains, resolved
from modeler.binding.respelling import respelt
from modeler.binding.scope import Context
from modeler.binding.validation import check_formula
from modeler.binding.values import Layout, Value
from modeler.errors import ModelError, Span, did_you_mean
from modeler.expressions import algebra, composing
from modeler.expressions.bound import (
    BoundConstraint,
    BoundModel,
    GivenStart,
    MatrixCondition,
    Named,
    Unknown,
    sides,
    with_sides,
)
from modeler.expressions.maps import Scale, Take
from modeler.expressions.nodes import Node, Point
from modeler.expressions.selection import Selection
from modeler.limits import MAX_REPEATED_PRODUCTS, WORKING_COPIES, check_entries, check_memory
from modeler.syntax import tree
from modeler.syntax.inlining import inline_functions
from modeler.syntax.notes import thousands_in_lists
from modeler.syntax.repairs import with_parentheses

_MANY_STATEMENTS = 100


def bind(program: tree.Program, data: Mapping[str, object], folder: Path) -> BoundModel:
    """The model of a program whose names were checked. Data files are found relative to `folder`."""
    _check_data_names(program, data)
    binder = _Binder(inline_functions(program), data, folder)
    with np.errstate(all="ignore"), noting(binder.context.notes):
        try:
            return respelt(binder.bind())
        except ModelError as error:
            if "length" in error.cause:  # `[1,200, 1,500]` may be why two lengths differ
                error.note = "; ".join(filter(None, [error.note, *thousands_in_lists(program.source)]))
            raise


def _check_data_names(program: tree.Program, data: Mapping[str, object]) -> None:
    params = [statement for statement in program.statements if isinstance(statement, tree.Param)]
    names = [each.name.name for each in program.statements if isinstance(each, tree.Param | tree.IndexSet)]
    for name in data:
        if name in names:
            continue
        cause = f"data is given for `{name}`, but the model has no `param` of that name"
        for statement in program.statements:
            if isinstance(statement, tree.Var | tree.Let) and statement.name.name == name:
                is_var = isinstance(statement, tree.Var)
                fix = (
                    "to start from these values, pass them as `start`"
                    if is_var
                    else "change this `let` to `param`"
                )
                raise ModelError(cause, statement.name.span, fix)
        for size in (size for param in params for size in param.shape or ()):
            if isinstance(size, tree.Name) and size.name == name:
                fix = f"leave it out, as it is read from the data; or declare `param {name}` above this line"
                raise ModelError(cause, size.span, fix)
        listed = ", ".join(f"`{known}`" for known in names[:12]) + (", ..." if len(names) > 12 else "")
        fix = did_you_mean(str(name), names) or (
            f"use one of {listed}" if names else f"declare `param {name}`"
        )
        raise ModelError(cause, fix=fix)


@contextmanager
def _at(span: Span, statement: tree.Statement | None = None) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise (with_parentheses(error.at(span), statement) if statement else error.at(span)) from None
    except MemoryError:
        raise ModelError(
            "there is not enough memory for this", span, "use smaller sizes, or sparse data"
        ) from None
    except RecursionError:
        raise ModelError("this is nested too deeply", span, "build it in fewer steps") from None


class _Binder:
    def __init__(self, program: tree.Program, data: Mapping[str, object], folder: Path) -> None:
        self.program, self.context = program, Context(lower)
        self.declarations = IndexedDeclarations(self.context, program, data, folder)
        self.waiting: list[tree.Var] = []  # for data further down to give a set its members
        self.variables: dict[str, tuple[tree.Var, Layout, int]] = {}  # with the offset of each
        self.varying: set[str] = set()  # the names that depend on the unknowns
        self.size, self.chains = 0, Chains()

    def bind(self) -> BoundModel:
        """Data and sizes come first, since every expression in the unknowns reads one point of them all."""
        program = self.program
        later, draws = [], "rand" in program.source.text  # spares a walk of long formulas
        for statement in program.statements:
            self.context.hoisted.clear()
            with _at(statement.span, statement):
                if not self._declared(statement):
                    later.append(statement)
                    if draws:
                        draw_ahead(statement, self.context.top)
        for var in self.waiting:
            with _at(var.span):
                self._size_unknown(var)
        point, values = Point(self.size), self.context.values
        data = {}
        for name, value in values.items():
            with _at(self.context.places[name]):
                data[name] = as_labelled(value)
        self.context.scalars.point, self.context.scripted = point, len(later) >= _MANY_STATEMENTS
        for var, layout, offset in self.variables.values():
            self.context.scalars.offsets[var.name.name] = offset
            node = algebra.pick(point, Selection.run(offset, layout.size))
            self.declarations.declare(var.name, Value(node, layout), var.shape)
        label_unknowns(later, self.context, self.variables)
        lets, starts, goals, constraints = self._formulas(later)
        if self.chains.has_states:
            roots = resolved(point, list(goals.values()), sides(constraints))
            goals, constraints = (
                dict(zip(goals, roots, strict=False)),
                with_sides(constraints, roots[len(goals) :]),
            )
        objective = next(statement for statement in goals if isinstance(statement, tree.Objective))
        with _at(objective.value.span):
            check_memory(sum(node.size for node in self.context.checked), "this model, with all its terms,")
        tie_break = next((statement for statement in goals if isinstance(statement, tree.TieBreak)), None)
        symmetric = _made_symmetric(constraints)
        unknowns = {}
        for name, (var, layout, offset) in self.variables.items():
            square = len(layout.shape) == 2 and (offset, *layout.shape) in symmetric
            labels = values[name].layout.axis_labels
            unknowns[name] = Unknown(name, layout.shape, offset, var.symmetric or square, labels, var.span)
        return BoundModel(
            point=point,
            unknowns=unknowns,
            objective=goals[objective],
            maximize=objective.maximize,
            objective_span=objective.value.span,
            tie_break=goals[tie_break] if tie_break else None,
            tie_break_span=tie_break.value.span if tie_break else None,
            constraints=tuple(constraints),
            lets=lets,
            data=data,
            starts=starts,
            program=program,
            shapes=self.context.shapes,
            sets={name: each for name, each in self.context.sets.declared.items() if each is not None},
            notes=(*thousands_in_lists(program.source), *dict.fromkeys(self.context.notes)),
            origins=self.declarations.sources.origins,
        )

    def _declared(self, statement: tree.Statement) -> bool:
        """Carry out a statement, if it can be done before the point exists."""
        match statement:
            case tree.Param():
                self.declarations.param(statement)
            case tree.IndexSet():
                self.declarations.index_set(statement)
            case tree.Var() if self.waiting or self.declarations.waits_for_data(statement.shape):
                self.waiting.append(statement)
                self.varying.add(statement.name.name)
            case tree.Var():
                self._size_unknown(statement)
            case tree.Let(name=name, value=value):
                if not self.varying.isdisjoint(self.context.facts(value).names):
                    self.varying.add(name.name)
                    return False
                self.declarations.declare(name, self.context.top.lower(value))
                if has_logarithm(value, self.context):
                    self.context.logarithms.add(name.name)
            case _:
                return isinstance(statement, tree.Show | tree.Option)
        return True

    def _size_unknown(self, var: tree.Var) -> None:
        name, layout = var.name.name, Layout(tuple(map(self.declarations.size, var.shape)))
        if var.symmetric and (len(layout.shape) != 2 or layout.shape[0] != layout.shape[1]):
            cause = f"only a square matrix can be symmetric, but `{name}` is {layout}"
            raise ModelError(cause, fix=f"write `var {name}[n, n] symmetric`, or drop `symmetric`")
        if not layout.size:
            raise ModelError(
                f"`{name}` has no entries: it is {layout}",
                fix="give it sizes of 1 or more, and sets that are not empty",
            )
        self.variables[name] = var, layout, self.size
        self.varying.add(name)
        self.size += layout.size
        check_entries(
            self.size,
            f"`{name}`" if len(self.variables) == 1 else f"`{name}`, with the unknowns before it,",
            WORKING_COPIES,
        )

    def _formulas(
        self, statements: list[tree.Statement]
    ) -> tuple[dict[str, Named], dict[str, GivenStart], dict[tree.Statement, Node], list[BoundConstraint]]:
        lets, constraints = {}, []
        goals: dict[tree.Statement, Node] = {}
        starts: dict[str, GivenStart] = {}
        for statement in statements:
            self.context.hoisted.clear()
            with _at(statement.span, statement):
                match statement:
                    case tree.Let(name=name):
                        lets[name.name] = self._let(statement)
                    case tree.Start(name=name):
                        starts[name.name] = self._start(statement, starts.get(name.name))
                    case tree.Objective() | tree.TieBreak():
                        goals[statement] = self._objective(statement.value)
                    case tree.Constraint():
                        constraints.append(bind_constraint(statement, self.context.top))
        return lets, starts, goals, constraints

    def _let(self, let: tree.Let) -> Named:
        name, scalars = let.name.name, self.context.scalars
        value = self.context.top.lower_whole(let.value)
        self._check_growth(name, value.node)
        node = self.chains.cut(name, self.context.facts(let.value).names, value.node)
        if node is value.node:
            scalars.lets[name] = scalars.read(let.value)
        else:
            value = Value(node, value.layout)
            scalars.lets[name] = None if value.shape else scalars.state(node)
        self.declarations.declare(let.name, value)
        return Named(node, value.shape, value.layout.axis_labels)

    def _check_growth(self, name: str, node: Node) -> None:
        """Products with an operator cannot be merged, so a long chain of `let`s can swell."""
        maps = algebra.as_linear(node).terms.values()
        if any(of.pieces > MAX_REPEATED_PRODUCTS for of in maps if of.opaque):
            raise ModelError(
                f"`{name}` takes too many products to compute: the limit is {MAX_REPEATED_PRODUCTS:,}",
                note="each use of an earlier `let` repeats its products with a `LinearOperator`",
                fix="pass the matrix itself, or make the whole chain one `LinearOperator`",
            )

    def _objective(self, expr: tree.Expr) -> Node:
        value = self.context.top.lower(expr)
        if value.shape:
            fix = "reduce it to one number, as with `sum(...)`, `sumsq(...)` or `max(...)`"
            fix = f"pick its entry with `(...){[1] * len(value.shape)}`" if value.layout.size == 1 else fix
            cause = f"the objective must be a scalar, but this is {value.layout}"
            raise ModelError(cause, expr.span, fix, declarations(expr, self.context.top))
        check_formula(value.node, expr.span, "the objective", self.context.checked)
        return value.node

    def _start(self, start: tree.Start, earlier: GivenStart | None) -> GivenStart:
        name, scope = start.name, self.context.top
        layout = self.context.values[name.name].layout
        entries = earlier.values if earlier else np.zeros(layout.size)
        target: slice | np.ndarray = slice(None)
        if start.indices:
            picked = indexing.picking(layout, name.span, start.indices, scope)
            layout, target = picked.layout, picked.selection().indices()
        value = scope.lower(start.value)
        if value.shape not in ((), layout.shape):
            part = f"this part of `{name.name}`" if start.indices else f"`{name.name}`"
            cause = f"the start is {value.layout}, but {part} is {layout}"
            fix = "give it the same shape, or one number for every entry"
            raise ModelError(cause, start.value.span, fix, self.context.declaration(name.name))
        if not np.isfinite(value.numbers).all():
            raise ModelError(
                f"the start of `{name.name}` is infinite", start.value.span, "start from finite numbers"
            )
        entries[target] = value.numbers
        return GivenStart(entries, start.span)


def _made_symmetric(constraints: list[BoundConstraint]) -> set[tuple[int, ...]]:
    """The offset and shape of each block of the point that a matrix condition forces to be symmetric."""
    found: set[tuple[int, ...]] = set()
    for condition in (condition for constraint in constraints for condition in constraint.conditions):
        if not isinstance(condition, MatrixCondition):
            continue
        whole, order = algebra.as_linear(condition.matrices), condition.order
        if len(whole.terms) != 1 or not algebra.is_affine(whole) or whole.size != order * order:
            continue
        if isinstance(whole.offset, np.ndarray):
            offset = whole.offset.reshape(order, order)
            if not np.array_equal(offset, offset.T):
                continue
        rest = composing.split_factor(*whole.terms.values())[1]
        if isinstance(rest, Scale) and rest.identity:
            found.add((0, order, order))
        elif isinstance(rest, Take) and rest.selection.contiguous:
            found.add((rest.selection.start, order, order))
    return found
