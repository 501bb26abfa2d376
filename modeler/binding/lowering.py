"""From a syntax expression to its value."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from modeler.atoms import ATOMS, specimen
from modeler.binding import arithmetic, blocks, forms, grouping, indexing, loops, members, products, ranging
from modeler.binding.builtins import BUILTINS
from modeler.binding.calls import Call
from modeler.binding.scope import RANDOM, Context, Scope
from modeler.binding.values import Layout, Value, common_count, number, require_two_axes
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.selection import Selection
from modeler.limits import check_entries
from modeler.syntax import tree
from modeler.syntax.walk import children

_DOMAINS = {
    **{
        name: f"`{name}` needs {domain}"
        for name, record in ATOMS.items()
        if (domain := specimen(record).domain).has_ends or domain.definite
    },
    "sqrt": "`sqrt` needs an argument of 0 or more",
    "inv": "`inv` needs a matrix that is not singular",
    "normal_quantile": "`normal_quantile` needs a probability from 0 to 1",
    "mod": "`mod` needs a finite number and a nonzero divisor",
    "/": "0 / 0 and inf / inf have no value",
    "^": "a negative number has no fractional power",
}


def lower(expr: tree.Expr, scope: Scope) -> Value:
    """The rule of a `Context`. An error gets the place of the innermost expression that it concerns."""
    try:
        value = _by_kind(expr, scope)
        if (
            isinstance(expr, tree.Binary | tree.Sum | tree.Call | tree.Reduction | tree.Bracket)
            and value.is_data
        ):
            return _without_nan(expr, value, scope)
        return value
    except ModelError as error:
        if error.span is None:
            error.note = error.note or declarations(expr, scope)
        raise error.at(expr.span) from None


def declarations(expr: tree.Expr, scope: Scope) -> str:
    """A note on the arrays that an expression names directly."""
    notes = []
    for part in (children(expr) or (expr,))[:4]:
        while isinstance(part, tree.Transpose | tree.Negate):
            part = part.operand
        if isinstance(part, tree.Name) and scope.context.values.get(part.name, number(0)).shape:
            notes.append(scope.context.declaration(part.name))
    return "; ".join(dict.fromkeys(notes))


def _by_kind(expr: tree.Expr, scope: Scope) -> Value:
    match expr:
        case tree.Number():
            return number(expr.value)
        case tree.Name(name=name):
            if name in scope.indices and name not in scope.domains:
                return Value(scope.indices[name], Layout(count=scope.count))
            if name not in scope.indices and (value := scope.context.values.get(name)):
                return value
            if (
                name in tree.CONSTANTS
                and name not in scope.indices
                and name not in scope.context.sets.declared
            ):
                return number(tree.CONSTANTS[name])
            return members.as_number(expr, scope)
        case tree.Binary():
            if expr.operator == "@" and (product := _with_factor_last(expr, scope)):
                return product
            operation = products.matmul if expr.operator == "@" else arithmetic.binary
            return operation(expr, scope.lower(expr.left), scope.lower(expr.right))
        case tree.Index():
            return indexing.index(expr, scope)
        case tree.Sum():
            return _sum(expr, scope)
        case tree.Negate():
            return arithmetic.scaled(scope.lower(expr.operand), -1.0)
        case tree.Transpose():
            return products.transpose(scope.lower(expr.operand))
        case tree.Call():
            return BUILTINS[expr.function].lower(Call(expr, scope))
        case tree.Range():
            return ranging.whole_range(expr, scope)
        case tree.Bracket():
            return _literal_table(expr, scope) or _bracket(expr, scope)
        case tree.Reduction():
            return loops.reduction(expr, scope)
        case tree.Comprehension():
            return loops.comprehension(expr, scope)
        case tree.Text():
            fix = 'text can only pick a label, as in `x["A"]` or `x[["A", "B"]]`, or name a matrix norm'
            raise ModelError("text is not a number", fix=fix)
        case tree.Tuple():
            raise ModelError("parentheses do not make a list", fix="for a vector, write `[1, 2]`")
    raise ModelError("a condition is not a number", fix="write `ifelse(condition, 1, 0)`")


def _with_factor_last(expr: tree.Binary, scope: Scope) -> Value | None:
    """`c * A @ x` as `c * (A @ x)`, and `-A @ x` likewise, so that the data `A` is not copied."""
    left = expr.left
    if isinstance(left, tree.Negate):
        written, matrix = None, left.operand
    elif isinstance(left, tree.Binary) and left.operator == "*":
        written, matrix = left.left, left.right
    else:
        return None
    name = matrix.operand if isinstance(matrix, tree.Transpose) else matrix
    if not isinstance(name, tree.Name) or name.name in scope.indices:
        return None
    data = scope.context.values.get(name.name)
    if not data or not data.is_data or len(data.shape) != 2:
        return None
    factor = scope.lower(written) if written else number(-1)
    if factor.shape:
        return None
    data = scope.lower(matrix)
    scope.context.record(left, data)
    return arithmetic.multiply(factor, products.matmul(expr, data, scope.lower(expr.right)), expr.span)


def _sum(expr: tree.Sum, scope: Scope) -> Value:
    if not grouping.is_long(expr.terms, scope):
        signed = zip(expr.terms, expr.signs, strict=True)
        return arithmetic.add([arithmetic.scaled(scope.lower(term), sign) for term, sign in signed])
    signs, parts = np.array(expr.signs, dtype=float), []
    for places, value in grouping.lower_groups(expr.terms, scope.context):
        width = value.layout.item_size
        terms = algebra.scale(value.node, signs[places].repeat(width if places.size > 1 else 1))
        summed = algebra.place(terms, Selection.grid(0, places.size, 0, width, 1), width)
        parts.append(Value(summed, replace(value.layout, count=None)))
    return arithmetic.add(parts)


def _literal(expr: tree.Expr) -> float | None:
    if isinstance(expr, tree.Negate) and isinstance(expr.operand, tree.Number):
        return -expr.operand.value
    return expr.value if isinstance(expr, tree.Number) else None


def _literal_table(expr: tree.Bracket, scope: Scope) -> Value | None:
    """The quick way for a vector or matrix of plain numbers."""
    rows = [item.items for item in expr.items if isinstance(item, tree.Bracket)]
    if rows and (len(rows) < len(expr.items) or len(set(map(len, rows))) > 1):
        return None
    entries = [entry for row in rows for entry in row] if rows else expr.items
    numbers = list(map(_literal, entries))
    if None in numbers:
        return None
    shape = (len(rows), len(rows[0])) if rows else (len(entries),)
    scope.context.shapes.update({**dict.fromkeys(expr.items, shape[1:]), **dict.fromkeys(entries, ())})
    return Value(np.array(numbers, dtype=float).reshape(shape), Layout(shape))


def _bracket(expr: tree.Bracket, scope: Scope) -> Value:
    inner = [item for item in expr.items if isinstance(item, tree.Bracket)]
    rows = [item.items for item in inner]
    is_deep = all(isinstance(entry, tree.Bracket) for row in rows for entry in row)  # three axes or more
    if not (rows and is_deep) and RANDOM not in scope.context.facts(expr).names:
        is_matrix = len(rows) == len(expr.items) and len(set(map(len, rows))) == 1
        entries = tuple(entry for row in rows for entry in row) if is_matrix else expr.items
        if grouping.is_long(entries, scope) and (node := grouping.lower_scalars(entries, scope.context)):
            shape = (len(rows), len(rows[0])) if is_matrix else (len(entries),)
            scope.context.shapes.update(dict.fromkeys(expr.items, shape[1:]))
            return Value(node, Layout(shape))
    if len(rows) < len(expr.items) or is_deep:
        return _listed(expr, [scope.lower(item) for item in expr.items])
    table = [[scope.lower(entry) for entry in row] for row in rows]
    if not all(blocks.is_column(value) for row in table for value in row):
        return blocks.block_matrix(inner, [[require_two_axes(v, "a block") for v in row] for row in table])
    return _listed(expr, list(map(_listed, inner, table)))


def _listed(expr: tree.Bracket, values: list[Value]) -> Value:
    first = values[0].layout
    for item, value in zip(expr.items, values, strict=True):
        if len(value.shape) >= 2 and not isinstance(item, tree.Bracket | tree.Comprehension):
            cause = f"brackets list numbers or rows, but this entry is {value.layout}"
            fix = "list numbers for a vector, or rows for a matrix; to join arrays, "
            fix += "write `hstack(A, B)`, `vstack(A, B)` or blocks, as in `[[A, B], [C, D]]`"
            raise ModelError(cause, item.span, fix)
        if value.shape != first.shape:
            cause = f"this entry is {value.layout}, but the first one is {first}"
            fix = "list numbers for a vector, or rows of one length for a matrix; "
            fix += "brackets do not join vectors, but `vstack(x, y)` does"
            raise ModelError(cause, item.span, fix)
    layout = Layout((len(values), *first.shape), count=common_count(values))
    width = first.item_size
    check_entries(layout.size, "this array")
    nodes = [value.for_each(layout.count).node for value in values]
    return Value(forms.interleave(nodes, layout.items, width), layout)


def _without_nan(expr: tree.Expr, value: Value, scope: Scope) -> Value:
    if value.is_operator:
        return value
    entries = value.content.data if value.is_sparse else forms.numbers(value.node)
    missing = np.isnan(entries)
    if not value.layout.size or not missing.any():
        return value
    operator = expr.operator.lstrip(".") if isinstance(expr, tree.Binary) else ""
    if has_logarithm(expr, scope.context) and not value.is_sparse:  # 0 * log(0) is 0
        if operator == "*":
            return _nan_as_zero(value)
        if not value.shape and (operator == "@" or getattr(expr, "function", "") == "dot"):
            left, right = (products.as_column(scope.lower(side)) for side in children(expr))
            total = products.total(_nan_as_zero(arithmetic.multiply(left, right, expr.span)), expr.span)
            if not np.isnan(total.numbers).any():
                return total
    item = np.searchsorted(np.cumsum(value.layout.item_sizes), missing.argmax(), "right")
    when = "" if value.is_sparse else scope.describe(int(item), expr)
    reason = _DOMAINS.get(expr.function if isinstance(expr, tree.Call) else operator)
    raise ModelError(
        f"`{expr.span.excerpt}` is not a number (NaN){when}",
        note=reason or "`inf - inf` and `0 * inf` have no value",
        fix="change the data, or leave these entries out with `if` or `ifelse`",
    )


def _nan_as_zero(value: Value) -> Value:
    return Value(np.where(np.isnan(value.numbers), 0.0, value.numbers), value.layout)


def has_logarithm(expr: tree.Expr, context: Context) -> bool:
    if isinstance(expr, tree.Name):
        return expr.name in context.logarithms
    is_logarithm = isinstance(expr, tree.Call) and expr.function in ("log", "log1p", "log2", "log10")
    return is_logarithm or any(has_logarithm(child, context) for child in children(expr))
