"""Calls of atoms, and of the norms and running maxima that are built from them."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from backends.arrays import largest
from modeler.atoms import ATOMS
from modeler.atoms.records import Entrywise, MatrixAtom, Parametric, Reduction
from modeler.binding import arithmetic, forms, products
from modeler.binding.calls import Call
from modeler.binding.pieces import folded, reduce_pieces
from modeler.binding.values import Layout, NeedsLoop, Value, number, ranks
from modeler.errors import ModelError, Span
from modeler.expressions import algebra
from modeler.expressions.bound import Unknown
from modeler.expressions.evaluation import evaluate
from modeler.expressions.nodes import MatrixFunction, Node, Point, in_order
from modeler.syntax import tree

_MATRIX_NORMS = [name for name, record in ATOMS.items() if isinstance(record, MatrixAtom) and record.norm]
_PLAIN_ORDER = 10  # up to here the powers in a norm stay finite for entries from 1e-30 to 1e30
_SKEW = 1e-12  # an asymmetry this small beside a matrix's entries is rounding


def atom(call: Call) -> Value:
    record, value, parameter = ATOMS[call.name], call.argument(), None
    if isinstance(record, Parametric):
        given = call.data(1)
        if given.layout.count is not None:
            raise NeedsLoop
        parameter = math.nan if given.shape else float(given.numbers[0])
        if math.isnan(parameter) or not record.accepts(parameter):
            wanted = f"as its second argument {record.requirement}"
            fix = f"write, for example, `{call.name}(x, {record.examples[0]:g})`"
            raise call.refusal(wanted, given.layout if given.shape else f"{parameter:g}", fix)
        record = record.make(parameter)
    if isinstance(record, Entrywise) and record.multiple_of and not value.is_data:
        plain, factor = record.multiple_of
        return arithmetic.scaled(arithmetic.mapped(value, lambda u: forms.apply(plain, u, call.span)), factor)
    if isinstance(record, Entrywise):
        return arithmetic.mapped(value, lambda node: forms.apply(call.name, node, call.span, parameter))
    name, sign = (record.mirror, -1.0) if record.mirror else (call.name, 1.0)
    value = arithmetic.scaled(value, sign)
    if isinstance(record, Reduction):
        if 0 < (shortest := value.layout.item_sizes.min(initial=record.fewest)) < record.fewest:
            fix = f"use a second argument from 1 to {shortest}"
            raise call.refusal(f"here at least {record.fewest} entries", shortest, fix)
        return arithmetic.scaled(_reduced(name, value, call.span, parameter), sign)
    assert isinstance(record, MatrixAtom)
    if record.symmetric:
        call.require_square(value.layout)
    elif len(value.shape) != 2:
        raise call.refusal("a matrix", value.layout, "give it two axes")
    if record.is_eigenvalue and value.layout.count is None:
        if not value.layout.size:
            raise call.refusal("one or more rows", value.layout, "make sure that the matrix is not empty")
        if (order := value.shape[0]) < record.fewest:
            fix = f"use a second argument from 1 to {order}"
            raise call.refusal(f"here at least {record.fewest} rows", value.layout, fix)
        if value.is_data:  # which unknowns are symmetric is known only when every constraint has been read
            require_symmetric(value.node, (), call.span)
    return arithmetic.scaled(_of_matrix(name, value, call.span, parameter), sign)


def require_symmetric(matrix: Node, unknowns: Iterable[Unknown], span: Span | None) -> None:
    """Refuse a square matrix that is not symmetric at some irregular values of the unknowns."""
    size = next((node.size for node in in_order([matrix]) if isinstance(node, Point)), 0)
    point = np.random.RandomState(0).uniform(0.25, 0.75, size)
    for unknown in unknowns if size else ():
        if unknown.symmetric:
            block = point[unknown.entries].reshape(unknown.shape)
            point[unknown.entries] = ((block + block.T) / 2).ravel()
    entries = evaluate([matrix], point)[matrix].reshape(math.isqrt(matrix.size), -1)
    if (skew := np.abs(entries - entries.T) > _SKEW * largest(entries)).any():
        i, j = np.argwhere(skew)[0] + 1
        function = f"`{span.excerpt.partition('(')[0].strip()}`" if span else "this function"
        raise ModelError(
            f"{function} takes a symmetric matrix here, but the entries [{i}, {j}] and [{j}, {i}] differ",
            span,
            "declare a matrix of unknowns `symmetric`, or " * bool(size)
            + "take the symmetric part, as in `(M + M') / 2`",
        )


def _reduced(function: str, value: Value, span: Span, parameter: float | None = None) -> Value:
    node = reduce_pieces(function, value.node, value.layout.item_sizes, span, parameter)
    return Value(node, Layout(count=value.layout.count))


def _of_matrix(kind: str, value: Value, span: Span, parameter: float | None = None) -> Value:
    if value.layout.count is not None:
        raise NeedsLoop
    if not value.layout.size:
        return number(0)
    shape = value.shape[0], value.shape[1]
    return Value(folded(MatrixFunction(1, value.node, kind, shape, span=span, parameter=parameter)))


def _raised(value: Value, exponent: float, span: Span) -> Value:
    return arithmetic.mapped(value, lambda node: forms.power(node, exponent, span))


def norm(call: Call) -> Value:
    value, span = call.argument(), call.span
    kind = _norm_kind(call, value)
    if kind in (2, "fro"):
        return _raised(products.total(_raised(value, 2, span), span), 0.5, span)
    if isinstance(kind, str):
        return _of_matrix(kind, value, span)
    sizes = arithmetic.mapped(value, lambda node: forms.apply("abs", node, span))
    if kind == 1 or not value.layout.size:
        return products.total(sizes, span)
    if kind == math.inf:
        return _reduced("max", sizes, span)
    if kind > _PLAIN_ORDER:
        return _reduced("pnorm", value, span, kind)
    return _raised(products.total(_raised(sizes, kind, span), span), 1 / kind, span)


def _norm_kind(call: Call, value: Value) -> str | float:
    kind: str | float = 2
    if len(call.expr.arguments) == 2:
        if isinstance(written := call.expr.arguments[1], tree.Text):
            kind = written.value
        elif (order := call.data(1)).layout.count is not None:
            raise NeedsLoop
        else:
            kind = math.nan if order.shape else float(order.numbers[0])
    name = call.expr.arguments[0].span.excerpt
    if len(value.shape) == 2 and kind not in ("fro", *_MATRIX_NORMS):
        raise ModelError(
            f"`{name}` is {value.layout}, so its norm must be named",
            fix=f'write `norm({name}, "fro")` for the root of the sum of squares, "spectral" for the largest '
            'singular value, or "nuclear" for their sum',
        )
    if len(value.shape) < 2 and (isinstance(kind, str) or not kind >= 1):
        is_fraction = not isinstance(kind, str) and kind > 0
        raise ModelError(
            f"the order of the norm of {value.layout} must be one number, 1 or more, or `inf`",
            call.expr.arguments[1].span,
            f"write `norm({name})`, `norm({name}, 1)`, `norm({name}, 1.5)` or `norm({name}, inf)`"
            + f"; for entries of 0 or more, `sum(({name})^p)^(1/p)` is concave for p below 1" * is_fraction,
            "below 1 the formula is not a norm, and is not convex" * is_fraction,
        )
    return kind


def norms_along_axis(call: Call) -> Value:
    value, span = call.argument(), call.span
    if len(value.shape) != 2:
        raise call.refusal("a matrix", value.layout, "for a vector, write `norm(...)`")
    rows = value if call.name == "rownorms" else products.transpose(value)
    own = rows.layout
    layout, squares = Layout(own.shape[:1], count=own.count, labels=own.labels[:1]), _raised(rows, 2, span)
    if squares.is_sparse:
        return Value(np.sqrt(squares.content.sum(axis=1)), layout)
    sums = reduce_pieces("sum", squares.node, np.full(layout.size, own.shape[1]), span)
    return Value(forms.power(sums, 0.5, span), layout)


def cummax(call: Call) -> Value:
    """Each pass doubles how far back an entry looks, so the graph has `n log n` entries and not `n^2`."""
    value = call.argument()
    if len(value.shape) != 1:
        raise call.refusal("a vector", value.layout, "pick a row or a column, as in `A[i, :]`")
    node, rank, reach = value.node, ranks(value.layout.item_sizes), 1
    while reach <= rank.max(initial=0):
        early, late = np.flatnonzero(rank < reach), np.flatnonzero(rank >= reach)
        peaks = forms.maximum([algebra.pick(node, late - reach), algebra.pick(node, late)], call.span)
        joined = algebra.concatenate([algebra.pick(node, early), peaks])
        node, reach = algebra.pick(joined, np.argsort(np.append(early, late))), 2 * reach
    return Value(node, value.layout)
