"""Logarithms of expressions that would overflow, underflow or hide their curvature as written."""

from __future__ import annotations

import numpy as np

from modeler.binding.patterns import Wrapped, has_no_negative_coefficient, is_call, wrapped
from modeler.errors import Span
from modeler.expressions import algebra
from modeler.expressions.composing import split_weights
from modeler.expressions.evaluation import linear_value
from modeler.expressions.maps import Chain, Cumsum, LinearMap, Scale, Take
from modeler.expressions.nodes import Apply, Linear, Multiply, Node, Power, Reduce

_POSITIVE = ("exp", "cosh", "sigmoid", "normal_cdf", "normal_pdf")
_MOST_EXPONENTIALS = 5_000_000  # past this, a matrix times `exp(x)` is not written out term by term


def stable_log(node: Node, span: Span) -> Node | None:
    """`log(node)` in a better form, if one is known."""
    inner = wrapped(node)
    found = _log_of_function(inner, span) if inner else None
    whole = algebra.as_linear(node)
    return found or log_of_exponentials(whole, span) or _log_of_product(whole, span)


def _log(node: Node, span: Span) -> Node:
    return stable_log(node, span) or Apply(node.size, node, "log", span=span)


def _is_positive(node: Node, depth: int = 3) -> bool:
    """Whether it is made of exponentials and the like, and so positive everywhere. False says nothing."""
    whole = algebra.as_linear(node)
    if not depth or not np.all(whole.offset >= 0):
        return False
    for child, of in whole.terms.items():
        by_itself = isinstance(child, Apply) and child.function in _POSITIVE
        by_parts = isinstance(child, Power | Multiply) and all(
            _is_positive(c, depth - 1) for c in child.children
        )
        if not (by_itself or by_parts) or not has_no_negative_coefficient(of):
            return False
    ones = {child: np.ones(child.size) for child in whole.terms}
    return bool(np.all(linear_value(whole, ones) > 0))


def _log_of_product(node: Linear, span: Span) -> Node | None:
    """A sum of logarithms, which has the same domain if one factor is always positive."""
    if len(node.terms) != 1 or np.any(node.offset):
        return None
    [(child, of)] = node.terms.items()
    weights, picking = split_weights(of)
    if not isinstance(child, Multiply) or not isinstance(picking, Scale | Take) or not np.all(weights > 0):
        return None
    if not any(map(_is_positive, child.children)):
        return None
    logarithms = [_log(algebra.transform(picking, factor), span) for factor in child.children]
    return algebra.shift(algebra.add(logarithms), np.log(weights))


def _log_of_function(inner: Wrapped, span: Span) -> Node | None:
    def call(function: str, argument: Node) -> Node:
        return Apply(argument.size, argument, function, span=span)

    offset, weights, function = inner.offset, inner.weights, inner.function
    if isinstance(inner.inner, Power):
        exponent = inner.inner.exponent
        either_sign = exponent % 2 == 0 and not _is_positive(inner.inner.operand)
        if either_sign or not inner.is_positive_multiple:
            return None
        return algebra.shift(algebra.scale(_log(inner.argument, span), exponent), np.log(weights))
    if function == "exp" and np.all(offset > 0) and np.all(weights > 0):
        argument = algebra.shift(inner.argument, np.log(weights) - np.log(offset))
        return algebra.shift(call("softplus", argument), np.log(offset))
    if function not in _POSITIVE:
        return None
    if inner.is_positive_multiple:
        argument, level = inner.argument, np.log(weights)
    elif function in ("sigmoid", "normal_cdf") and np.all(offset == -weights) and np.all(offset > 0):
        argument, level = algebra.scale(inner.argument, -1.0), np.log(offset)  # 1 - f(t) is f(-t)
    else:
        return None
    if function == "normal_pdf":
        square = Power(argument.size, argument, 2.0, span=span)
        return algebra.shift(algebra.scale(square, -0.5), level - np.log(2 * np.pi) / 2)
    if function == "sigmoid":
        return algebra.shift(algebra.scale(call("softplus", algebra.scale(argument, -1.0)), -1.0), level)
    return algebra.shift(argument if function == "exp" else call(f"log_{function}", argument), level)


def _written_size(of: LinearMap) -> float:
    """Roughly how many coefficients a map has."""
    if isinstance(of, Chain):
        return _written_size(of.outer) + _written_size(of.inner)
    return of.rows**2 if isinstance(of, Cumsum) else of.cost


def log_of_exponentials(node: Linear, span: Span) -> Node | None:
    """Each entry as the `logsumexp` of its terms, with the coefficients moved into the exponents."""
    for child, of in node.terms.items():
        too_many = _written_size(of) > max(_MOST_EXPONENTIALS, 8 * child.size)
        if not is_call(child, "exp") or too_many or not has_no_negative_coefficient(of):
            return None
    if np.any(node.offset < 0):
        return None
    rows = [np.flatnonzero(algebra.offset_of(node))]
    exponents: list[Node] = [algebra.constant(np.log(algebra.offset_of(node)[rows[0]]))]
    for child, of in node.terms.items():
        entries = of.sparse()
        rows.append(np.repeat(np.arange(node.size), np.diff(entries.indptr)))
        exponents.append(
            algebra.shift(algebra.pick(child.children[0], entries.indices), np.log(entries.data))
        )
    owners = np.concatenate(rows)
    counts = np.bincount(owners, minlength=node.size)
    if not counts.all():
        return None
    ordered = algebra.pick(algebra.concatenate(exponents), np.argsort(owners, kind="stable"))
    return Reduce(node.size, ordered, "logsumexp", counts, span=span)
