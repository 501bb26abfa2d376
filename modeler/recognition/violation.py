"""How far a point is from meeting the constraints as written."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from backends.arrays import Array, largest
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, Comparison, MatrixCondition, Unknown
from modeler.expressions.evaluation import evaluate, value_of
from modeler.expressions.maps import LinearMap
from modeler.expressions.nodes import (
    Apply,
    Atomic,
    Bilinear,
    Linear,
    Node,
    Point,
    in_order,
)
from modeler.recognition.bounds import compact

_EIGENVALUES_UP_TO = 300  # above this order a factorisation shows more cheaply that nothing is violated
_FACTORED = 1e-13  # the violation that such a factorisation cannot tell from none
_EDGE = 1e-9  # an argument this far outside a domain, relative to its terms, is on its edge but for rounding
_VANISHED = 1e-10  # an unknown that has shrunk by this factor since the start is zero but for rounding


def violation(
    unknowns: Sequence[Unknown],
    constraints: Sequence[BoundConstraint],
    point: Array,
    start: Array | None = None,
) -> float:
    """The largest violation, each relative to the size of its terms; infinite where one has no value.

    What rounding leaves of a zero has no size of its own. If zero does better, such an unknown counts with
    its distance from zero, relative to its size at the `start`.
    """
    worst = _as_it_stands(unknowns, constraints, point)
    if start is None or not _VANISHED < worst < np.inf:
        return worst
    rounded, distance = point.copy(), 0.0
    for unknown in unknowns:
        now, before = largest(point[unknown.entries]), largest(start[unknown.entries])
        if 0 < now <= _VANISHED * before:
            rounded[unknown.entries], distance = 0.0, max(distance, now / before)
    return min(worst, max(distance, _as_it_stands(unknowns, constraints, rounded))) if distance else worst


def _as_it_stands(unknowns: Sequence[Unknown], constraints: Sequence[BoundConstraint], point: Array) -> float:
    if not np.isfinite(point).all():
        return np.inf
    worst = 0.0
    with np.errstate(all="ignore"):
        measure = _Measure(unknowns, point)
        for unknown in unknowns:
            if unknown.symmetric and unknown.size > 1:
                matrix = point[unknown.entries].reshape(unknown.shape)
                if not np.array_equal(matrix, matrix.T):
                    worst = max(worst, largest(matrix - matrix.T) / largest(matrix))
        for constraint in constraints:
            for condition in constraint.conditions:
                if isinstance(condition, Comparison):
                    amount = measure.comparison(condition)
                else:
                    amount = measure.matrices(condition)
                worst = max(worst, np.inf if np.isnan(amount) else amount)
    return float(worst)


def _relative(excess: Array, size: Array) -> float:
    return float(np.max(np.where(excess <= 0, 0.0, excess / size), initial=0.0))


def _reach(linear: LinearMap, sizes: Array) -> Array:
    """The sum of the sizes of the terms of each entry of the image."""
    if not linear.opaque:
        return linear.interval(np.broadcast_to(-compact(sizes), len(sizes)), sizes)[1]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, len(sizes)))
    return np.max([np.abs(linear.apply(sizes * each)) for each in signs], axis=0)


class _Measure:
    """Every entry of an unknown is known only as well as its largest, so that is the size it counts with."""

    def __init__(self, unknowns: Sequence[Unknown], point: Array) -> None:
        self.unknowns, self.point = unknowns, point

    @cached_property
    def _of_point(self) -> Array:
        peaks = np.array([largest(self.point[unknown.entries]) for unknown in self.unknowns])
        if len(peaks) == 1:
            return np.broadcast_to(peaks, len(self.point))
        return np.repeat(peaks, [unknown.size for unknown in self.unknowns])

    def _sizes(self, roots: Sequence[Node], values: Mapping[Node, Array]) -> dict[Node, Array]:
        sizes: dict[Node, Array] = {}
        for node in in_order(roots):
            if isinstance(node, Point):
                sizes[node] = self._of_point
            elif isinstance(node, Linear):
                offset = np.abs(algebra.offset_of(node))
                start = np.where(np.isfinite(offset), offset, 0.0)
                sizes[node] = sum((_reach(of, sizes[child]) for child, of in node.terms.items()), start)
            else:
                sizes[node] = np.abs(values[node])
                if isinstance(node, Apply) and node.function in ("log", "log1p"):
                    sizes[node] += 1.0  # a logarithm is as uncertain as its argument is relatively
                elif _is_homogeneous(node):
                    # What is zero by cancellation, as `norm(x - c)` may be, keeps the size of its terms.
                    sizes[node] = np.maximum(sizes[node], value_of(node, sizes))
        return sizes

    def _values(self, roots: Sequence[Node]) -> dict[Node, Array]:
        values = evaluate(roots, self.point)
        if not any(np.isnan(values[root]).any() for root in roots):
            return values
        for node in in_order(roots):
            if not node.children:
                continue
            least, operand = _domain_start(node), node.children[0]
            given = values
            if least > -np.inf:
                slack = _EDGE * self._sizes([operand], values)[operand]
                near = (values[operand] < least) & (values[operand] >= least - slack)
                given = {operand: np.where(near, least, values[operand])}
            values[node] = value_of(node, given)
        return values

    def comparison(self, comparison: Comparison) -> float:
        sides = [comparison.left, comparison.right]
        values = self._values(sides)
        left, right = values[comparison.left], values[comparison.right]
        if np.all(left == right if comparison.equal else left <= right):
            return 0.0
        excess = np.where(left == right, 0.0, np.abs(left - right) if comparison.equal else left - right)
        sizes = self._sizes(sides, values)
        return _relative(excess, np.maximum(sizes[comparison.left], sizes[comparison.right]))

    def matrices(self, condition: MatrixCondition) -> float:
        node, order = condition.matrices, condition.order
        if not node.size:
            return 0.0
        values = self._values([node])
        stack = values[node].reshape(-1, order, order)
        if not np.isfinite(stack).all():
            return np.inf
        skew = np.zeros(len(stack))
        if not np.array_equal(stack, stack.mT):
            skew, stack = np.abs(stack - stack.mT).max(axis=(1, 2)), (stack + stack.mT) / 2
        if condition.kind == "sdd":
            magnitudes = np.abs(stack).sum(axis=2)
            diagonal = stack.diagonal(axis1=1, axis2=2)
            excess, size = (magnitudes - np.abs(diagonal) - diagonal).max(axis=1), magnitudes.max(axis=1)
        elif order > _EIGENVALUES_UP_TO and not skew.any() and all(map(_is_semidefinite, stack)):
            return 0.0
        else:
            eigenvalues = np.linalg.eigvalsh(stack)
            excess, size = -eigenvalues[:, 0], np.abs(eigenvalues).max(axis=1)
        terms = self._sizes([node], values)[node].reshape(len(stack), -1).max(axis=1)
        return _relative(np.maximum(excess, skew), np.maximum(size, terms))


def _is_homogeneous(node: Node) -> bool:
    return isinstance(node, Bilinear) or (isinstance(node, Atomic) and (node.atom.degree or 0) > 0)


def _domain_start(node: Node) -> float:
    return node.atom.domain.lower if isinstance(node, Atomic) else -np.inf


def _is_semidefinite(matrix: Array) -> bool:
    from scipy.linalg.lapack import dpotrf

    used = np.flatnonzero(matrix.any(axis=1))
    if not used.size:
        return True
    shifted = matrix[np.ix_(used, used)]
    # The Frobenius norm over the root of the order is at most the largest eigenvalue.
    size = max(float(np.linalg.norm(shifted)) / len(used) ** 0.5, largest(shifted))
    shifted.flat[:: len(used) + 1] += _FACTORED * size
    return bool(dpotrf(shifted.T, overwrite_a=True, clean=False)[1] == 0)
