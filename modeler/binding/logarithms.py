"""Logarithms of expressions that would overflow, underflow or hide their curvature as written."""

from __future__ import annotations

import numpy as np

from modeler.binding.patterns import Wrapped, has_no_negative_coefficient, is_call, wrapped
from modeler.errors import Span
from modeler.expressions import algebra
from modeler.expressions.maps import Chain, Cumsum, LinearMap
from modeler.expressions.nodes import Apply, Linear, Node, Power, Reduce

_MOST_EXPONENTIALS = 5_000_000  # past this, a matrix times `exp(x)` is not written out term by term


def stable_log(node: Node, span: Span) -> Node | None:
    """`log(node)` in a better form, if one is known."""
    inner = wrapped(node)
    found = _log_of_function(inner, span) if inner else None
    return found or _log_of_exponentials(algebra.as_linear(node), span)


def _log_of_function(inner: Wrapped, span: Span) -> Node | None:
    def call(function: str, argument: Node) -> Node:
        return Apply(argument.size, argument, function, span=span)

    offset, weights, function = inner.offset, inner.weights, inner.function
    if isinstance(inner.inner, Power):
        exponent = inner.inner.exponent
        if exponent % 2 == 0 or np.any(offset) or np.any(weights < 0):  # an even power allows either sign
            return None
        logarithm = stable_log(inner.argument, span) or call("log", inner.argument)
        return algebra.shift(algebra.scale(logarithm, exponent), np.log(weights))
    if function == "exp" and np.all(offset > 0) and np.all(weights > 0):
        argument = algebra.shift(inner.argument, np.log(weights) - np.log(offset))
        return algebra.shift(call("softplus", argument), np.log(offset))
    if function not in ("exp", "cosh", "sigmoid", "normal_cdf"):
        return None
    if inner.is_positive_multiple:
        argument, level = inner.argument, np.log(weights)
    elif function in ("sigmoid", "normal_cdf") and np.all(offset == -weights) and np.all(offset > 0):
        argument, level = algebra.scale(inner.argument, -1.0), np.log(offset)  # 1 - f(t) is f(-t)
    else:
        return None
    if function == "sigmoid":
        return algebra.shift(algebra.scale(call("softplus", algebra.scale(argument, -1.0)), -1.0), level)
    return algebra.shift(argument if function == "exp" else call(f"log_{function}", argument), level)


def _written_size(of: LinearMap) -> float:
    """Roughly how many coefficients a map has."""
    if isinstance(of, Chain):
        return _written_size(of.outer) + _written_size(of.inner)
    return of.rows**2 if isinstance(of, Cumsum) else of.cost


def _log_of_exponentials(node: Linear, span: Span) -> Node | None:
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
