"""`inv` of unknowns in an objective or a constraint, as matrix fractions `trace(B' @ inv(X) @ B)`.

A weighted sum of the entries of `inv(X)` is such a fraction if the weights form a semidefinite matrix
`B @ B'`, and otherwise the difference of two. So is `y' @ inv(X) @ y` for unknown `y`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from backends.arrays import EPS, Array
from modeler.binding.atom_calls import require_symmetric
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.bound import Unknown
from modeler.expressions.maps import LinearMap
from modeler.expressions.nodes import Apply, Inverse, Linear, MatMul, MatrixFunction, Multiply, Node, in_order

_MOST_FRACTIONS = 2000  # each is a node of its own, and a semidefinite cone


def with_fractions(roots: list[Node], unknowns: list[Unknown]) -> list[Node]:
    for node in in_order(roots):
        if isinstance(node, Inverse):
            for item in range(node.size // node.order**2):
                require_symmetric(_matrix(node, item), unknowns, node.span)
    roots = algebra.rewrite(roots, lambda old, new: _by_eigenvalues(new))
    # Sums take in the inverses that they weigh. Any other parent needs each entry.
    roots = algebra.rewrite(roots, lambda old, new: _summed(new) if isinstance(new, Linear) else new)
    return algebra.rewrite(roots, lambda old, new: _summed(new) if isinstance(new, Inverse) else new)


def _by_eigenvalues(node: Node) -> Node:
    """`logdet`, `lambda_max` or the spectral norm of an inverse, from the matrix itself."""
    if not (isinstance(node, MatrixFunction) and isinstance(inverse := node.operand, Inverse)):
        return node
    if node.shape != (inverse.order, inverse.order):
        return node
    if node.kind == "logdet":
        return algebra.scale(replace(node, operand=inverse.operand), -1.0)
    if node.kind not in ("lambda_max", "spectral"):
        return node
    opposite = replace(node, operand=algebra.scale(inverse.operand, -1.0), kind="lambda_max")
    # Unlike a reciprocal, the logarithm says that the least eigenvalue is positive.
    logarithm = Apply(1, algebra.scale(opposite, -1.0), "log", span=inverse.span)
    return Apply(1, algebra.scale(logarithm, -1.0), "exp", span=node.span)


def _summed(node: Node) -> Node:
    whole = algebra.as_linear(node)
    found = {child: _term(child, of) for child, of in whole.terms.items()}
    others = {child: of for child, of in whole.terms.items() if not found[child]}
    if len(others) == len(found):
        return node
    return algebra.add([algebra.linear(node.size, others, whole.offset), *filter(None, found.values())])


def _matrix(inverse: Inverse, item: int) -> Node:
    size = inverse.order**2
    return algebra.pick(inverse.children[0], item * size + np.arange(size))


def _fraction(inverse: Inverse, item: int, border: Node) -> Node:
    order, stacked = inverse.order, algebra.concatenate([_matrix(inverse, item), border])
    return MatrixFunction(1, stacked, "matrix_fraction", (stacked.size // order, order), span=inverse.span)


def _term(child: Node, of: LinearMap) -> Node | None:
    if isinstance(child, Inverse):
        return algebra.concatenate([_weighed(child, row) for row in _rows(child, of)])
    return _quadratic_form(child, of)


def _rows(inverse: Inverse, of: LinearMap) -> Iterable[Array]:
    if of.rows > _MOST_FRACTIONS:
        raise ModelError(
            f"this needs {of.rows:,} numbers from `inv` of unknowns, where the limit is {_MOST_FRACTIONS:,}",
            inverse.span,
            "use it in sums such as `trace(inv(X))` or `a' @ inv(X) @ a`",
        )
    return (of.T.apply(1.0 * (np.arange(of.rows) == row)) for row in range(of.rows))


def _weighed(inverse: Inverse, weights: Array) -> Node:
    order = inverse.order
    squares, parts = weights.reshape(-1, order, order), [algebra.linear(1, {})]
    for item in np.flatnonzero(squares.any(axis=(1, 2))).tolist():
        square = (squares[item] + squares[item].T) / 2
        units = np.sqrt(np.where(square.diagonal(), np.abs(square.diagonal()), np.abs(square).max() or 1.0))
        values, vectors = np.linalg.eigh(square / np.outer(units, units))
        for side in (1.0, -1.0):
            if (kept := side * values > 8 * order * EPS * np.abs(values).max()).any():
                border = np.sqrt(side * values[kept])[:, None] * vectors.T[kept] * units
                parts.append(algebra.scale(_fraction(inverse, item, algebra.constant(border.ravel())), side))
    return algebra.add(parts)


def _quadratic_form(child: Node, of: LinearMap) -> Node | None:
    """For sums of `Y[i, :]' @ inv(X) @ Y[i, :]`, which are convex in `Y` and `X` together."""
    for product, other in (child.children, child.children[::-1]) if isinstance(child, Multiply) else ():
        for inverse, factor in (product.children, product.children[::-1]) if type(product) is MatMul else ():
            if not isinstance(inverse, Inverse) or inverse.size != (order := inverse.order) ** 2:
                continue
            if not algebra.same(factor, other):
                continue
            places: Array = np.arange(other.size)
            places = (
                places.reshape(-1, order) if inverse is product.children[1] else places.reshape(order, -1).T
            )
            rows = [weights[places] for weights in _rows(inverse, of)]
            if all(np.all(weights == weights[:, :1]) for weights in rows):
                return algebra.concatenate([_of_vectors(inverse, other, places, row) for row in rows])
    return None


def _of_vectors(inverse: Inverse, vectors: Node, places: Array, weights: Array) -> Node:
    parts = [algebra.linear(1, {})]
    for side in (1.0, -1.0):
        if (kept := side * weights > 0).any():
            border = algebra.scale(algebra.pick(vectors, places[kept]), np.sqrt(side * weights[kept]))
            parts.append(algebra.scale(_fraction(inverse, 0, border), side))
    return algebra.add(parts)
