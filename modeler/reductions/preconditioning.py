"""A change of unknowns, `x = basis @ w`, after which the model's data has orthonormal columns.

A fit in calendar years or time stamps has nearly parallel columns, which no diagonal scaling mends. The
constraints keep their order and meaning, so the multipliers and the optimal value are those of the model.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backends.arrays import EPS, Array, dense
from modeler.expressions import algebra
from modeler.expressions.bound import BoundModel, Comparison, MatrixCondition
from modeler.expressions.maps import Added, Chain, LinearMap, Times
from modeler.expressions.nodes import Linear, Node, Point, in_order

_MOST_UNKNOWNS, _MOST_ENTRIES = 2000, 1e7
_ILL_CONDITIONED = 1e4  # of the scaled data; a conic solver works with its square
_RANK_GAP = 3e-7  # a rank is clear if the last singular value that counts is above this
_FEW_COLUMNS = 12  # up to here, columns that are written one by one are put side by side


class Preconditioned(NamedTuple):
    model: BoundModel
    basis: Array
    rank_is_clear: bool  # else a direction lost in rounding may be the next of a falling series


def has_parallel_columns(model: BoundModel) -> bool:
    """A quick look at each tall dense matrix, by the pivots of its Gram matrix."""
    if model.point.size > _MOST_UNKNOWNS:
        return False
    for data in {id(data): data for linear in _maps(model) for data in _dense_data(linear)}.values():
        if len(data) >= data.shape[1] > 1:
            gram = data.T @ data
            lengths = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
            gram /= lengths * lengths[:, None]
            np.fill_diagonal(gram, 1 + 1e-12)
            try:
                if np.linalg.cholesky(gram).diagonal().min() < 1 / _ILL_CONDITIONED:
                    return True
            except np.linalg.LinAlgError:
                return True
    return False


def preconditioned(model: BoundModel) -> Preconditioned | None:
    """`None` if the data is well conditioned, too large to factor, or belongs to matrix conditions."""
    size, maps = model.point.size, _maps(model)
    conditions = [c for constraint in model.constraints for c in constraint.conditions]
    plain = all(isinstance(c, Comparison) for c in conditions) and not any(of.opaque for of in maps)
    fits = size <= _MOST_UNKNOWNS and sum(of.rows for of in maps) * size <= _MOST_ENTRIES
    if not (plain and fits and maps) or any(unknown.symmetric for unknown in model.unknowns.values()):
        return None
    rows = np.vstack([dense(of.matrix()) for of in maps])
    if (found := _basis(rows[np.count_nonzero(rows, axis=1) > 1])) is None:
        return None
    point, change = Point(size), Times(found[0])

    def rule(old: Node, new: Node) -> Node:
        if isinstance(old, Point):
            return Linear(size, {point: change})
        if (
            isinstance(new, Linear) and point in new.terms
        ):  # multiplied out once, the terms never cancel again
            return algebra.linear(
                new.size, {**new.terms, point: Times(dense(new.terms[point].matrix()))}, new.offset
            )
        return new

    objective, *sides = algebra.rewrite(_roots(model), rule)
    each = iter(sides)

    def moved(condition: Comparison | MatrixCondition) -> Comparison:
        assert isinstance(condition, Comparison)
        return replace(condition, left=next(each), right=next(each))

    constraints = tuple(replace(k, conditions=tuple(map(moved, k.conditions))) for k in model.constraints)
    changed = replace(model, point=point, objective=objective, constraints=constraints, lets={}, starts={})
    return Preconditioned(changed, *found)


def _basis(rows: Array) -> tuple[Array, bool] | None:
    if not rows.size:
        return None
    units = np.ones(rows.shape[1])
    for _ in range(4):
        lengths = np.linalg.norm(rows, axis=0)
        lengths[lengths == 0] = 1.0
        rows, units = rows / lengths, units / lengths
        rows /= np.linalg.norm(rows, axis=1)[:, None]
    _, singular, turn = np.linalg.svd(rows, len(rows) < rows.shape[1])
    # A direction that the data does not see keeps its length: its image is only rounding.
    singular = singular[singular > 100 * EPS * singular[0]]
    if singular[0] < _ILL_CONDITIONED * singular[-1]:
        return None
    is_clear = singular.size == min(rows.shape) or singular[-1] > _RANK_GAP * singular[0]
    lengths = np.append(singular, np.full(len(turn) - singular.size, singular[0]))
    return units[:, None] * turn.T / lengths, bool(is_clear)


def _roots(model: BoundModel) -> list[Node]:
    conditions = [c for constraint in model.constraints for c in constraint.conditions]
    return [model.objective, *(s for c in conditions if isinstance(c, Comparison) for s in (c.left, c.right))]


def _maps(model: BoundModel) -> list[LinearMap]:
    nodes = [node for node in in_order(_roots(model)) if isinstance(node, Linear)]
    return [node.terms[model.point] for node in nodes if model.point in node.terms]


def _dense_data(linear: LinearMap) -> Iterator[Array]:
    if isinstance(linear, Added) and linear.columns <= _FEW_COLUMNS and linear.rows > 1 and not linear.opaque:
        yield np.column_stack([linear.apply(unit) for unit in np.eye(linear.columns)])
    elif isinstance(linear, Times) and isinstance(linear.data, np.ndarray):
        yield linear.data
    elif isinstance(linear, Chain | Added):
        for part in linear.terms if isinstance(linear, Added) else (linear.outer, linear.inner):
            yield from _dense_data(part)
