"""How far a point is from meeting the constraints as written, each row on the scale of its own terms."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backends.arrays import Array, largest
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, Comparison, MatrixCondition, Unknown
from modeler.expressions.evaluation import evaluate, value_of
from modeler.expressions.magnitudes import magnitudes
from modeler.expressions.nodes import Atomic, Node, in_order

_EIGENVALUES_UP_TO = 300  # above this order a factorisation shows more cheaply that nothing is violated
_FACTORED = 1e-13  # the violation that such a factorisation cannot tell from none
_EDGE = 1e-9  # an argument this far outside a domain, relative to its terms, is on its edge but for rounding
_SMALL_ROW = 1e-6  # a row counts with at least this share of its neighbours' size, whose rounding it bears
_STATED = 1e-4  # the share of a row's size that its constant counts for at least: 1% of it at most is excused
_NEGLIGIBLE = (1e-13, 1e-10, 1e-7)  # shares of an unknown's largest entry that may stand for zero
_PLAIN = 1e-6  # an entry or an eigenvalue above this, in the user's units, is excused only as rounding


class Violation(NamedTuple):
    amount: float  # relative to the row's terms; infinite where it has no value
    constraint: BoundConstraint | None = None
    entry: int = 0  # within its condition


def violation(unknowns: Sequence[Unknown], constraints: Sequence[BoundConstraint], point: Array) -> float:
    return worst_violation(unknowns, constraints, point).amount


def strict_violation(
    unknowns: Sequence[Unknown], constraints: Sequence[BoundConstraint], point: Array
) -> float:
    """For a point that should be feasible to rounding, even inside a square whose terms cancel."""
    with np.errstate(all="ignore"):
        return (
            _Measure(unknowns, point, 1e-13).worst(constraints).amount if np.isfinite(point).all() else np.inf
        )


def worst_violation(
    unknowns: Sequence[Unknown], constraints: Sequence[BoundConstraint], point: Array, unit: float = 0.0
) -> Violation:
    """What rounding leaves of a zero has no size of its own.

    So if all rows hold once such entries are zero, the point counts with its distance from that one. So
    does an unknown that is all below the rounding of the whole point, or of `unit` if that is larger.
    """
    if not np.isfinite(point.sum()) and not np.isfinite(point).all():
        return Violation(np.inf)
    with np.errstate(all="ignore"):
        measure = _Measure(unknowns, point)
        worst = measure.worst(constraints)
        if not _NEGLIGIBLE[1] < worst.amount < np.inf:
            return worst
        whole = max(largest(point), unit)
        peaks = np.where(measure.peaks <= _NEGLIGIBLE[0] * whole, whole, measure.peaks)
        shares, count = np.abs(point) / peaks, np.count_nonzero(point)
        for level in _NEGLIGIBLE:
            kept = (shares > level) | ((shares > _NEGLIGIBLE[1]) & (np.abs(point) > _PLAIN))
            if worst.amount > level and np.count_nonzero(kept) < count:
                count = np.count_nonzero(kept)
                rounded = _Measure(unknowns, point * kept).worst(constraints)
                if (amount := max(rounded.amount, largest(shares[~kept]))) < worst.amount:
                    worst = worst._replace(amount=amount)
    return worst


def without_dust(unknowns: Sequence[Unknown], point: Array) -> Array:
    """With zeros for the entries that a solver's tolerance cannot tell from zero."""
    return np.where(np.abs(point) > _NEGLIGIBLE[-1] * _Measure(unknowns, point).peaks, point, 0.0)


def row_violations(
    unknowns: Sequence[Unknown], condition: Comparison | MatrixCondition, point: Array
) -> Array:
    """Of each row or matrix, relative to its terms."""
    found = _Measure(unknowns, point).of(condition)
    return np.zeros(slack(condition, point).size) if found is None else found


def slack(condition: Comparison | MatrixCondition, point: Array) -> Array:
    """The room in each row, negative where it is broken; of a matrix, its least eigenvalue or dominance."""
    if isinstance(condition, Comparison):
        values = evaluate([condition.left, condition.right], point)
        room = values[condition.right] - values[condition.left]
        return (-np.abs(room) if condition.equal else room) + 0.0
    stack = evaluate([condition.matrices], point)[condition.matrices].reshape(-1, *[condition.order] * 2)
    if not np.isfinite(stack).all():
        return np.full(len(stack), np.nan)
    return matrix_margins(condition.kind, (stack + stack.mT) / 2)[0]


def matrix_margins(kind: str, stack: Array) -> tuple[Array, Array]:
    """By how much each symmetric matrix meets its condition, and its size."""
    if kind == "sdd":
        sums, diagonal = np.abs(stack).sum(axis=2), stack.diagonal(axis1=1, axis2=2)
        return (diagonal + np.abs(diagonal) - sums).min(axis=1), sums.max(axis=1)
    eigenvalues = np.linalg.eigvalsh(stack)
    return eigenvalues[:, 0], np.abs(eigenvalues).max(axis=1)


def _relative(excess: Array, size: Array) -> Array:
    return np.nan_to_num(np.where(excess <= 0, 0.0, excess / size), nan=np.inf, posinf=np.inf)


class _Measure:
    def __init__(self, unknowns: Sequence[Unknown], point: Array, share: float = 1e-8) -> None:
        self.unknowns, self.point, self.share = unknowns, point, share

    @cached_property
    def peaks(self) -> Array:
        """For each entry, the largest one of its unknown."""
        peaks = np.array([largest(self.point[unknown.entries]) for unknown in self.unknowns])
        if len(peaks) == 1:
            return np.broadcast_to(peaks, len(self.point))
        return np.repeat(peaks, [unknown.size for unknown in self.unknowns])

    def worst(self, constraints: Sequence[BoundConstraint]) -> Violation:
        worst = Violation(0.0)
        for unknown in self.unknowns:
            if unknown.symmetric and unknown.size > 1:
                matrix = self.point[unknown.entries].reshape(unknown.shape)
                if not np.array_equal(matrix, matrix.T):
                    worst = Violation(max(worst.amount, largest(matrix - matrix.T) / largest(matrix)))
        for constraint in constraints:
            for each in constraint.conditions:
                amounts = self.of(each)
                if amounts is not None and amounts.max() > worst.amount:
                    worst = Violation(float(amounts.max()), constraint, int(amounts.argmax()))
        return worst

    def of(self, condition: Comparison | MatrixCondition) -> Array | None:
        """`None` if it plainly holds."""
        return self._comparison(condition) if isinstance(condition, Comparison) else self._matrices(condition)

    def _values(self, roots: Sequence[Node]) -> dict[Node, Array]:
        values = evaluate(roots, self.point)
        if not any(np.isnan(values[root]).any() for root in roots):
            return values
        for node in in_order(roots):
            if not node.children:
                continue
            least = node.atom.domain.lower if isinstance(node, Atomic) else -np.inf
            operand = node.children[0]
            given = values
            if least > -np.inf:
                room = _EDGE * magnitudes([operand], values, self.peaks)[operand]
                near = (values[operand] < least) & (values[operand] >= least - room)
                given = {operand: np.where(near, least, values[operand])}
            values[node] = value_of(node, given)
        return values

    def _comparison(self, comparison: Comparison) -> Array | None:
        sides = [comparison.left, comparison.right]
        values = self._values(sides)
        left, right = values[comparison.left], values[comparison.right]
        if np.all(left == right if comparison.equal else left <= right):
            return None
        excess = np.where(left == right, 0.0, np.abs(left - right) if comparison.equal else left - right)

        def sizes(of_point: Array) -> Array:
            found = magnitudes(sides, values, of_point, self.share)
            return np.maximum(found[comparison.left], found[comparison.right])

        own = sizes(np.abs(self.point))
        if (amounts := _relative(excess, own)).max() <= _NEGLIGIBLE[0]:
            return amounts
        size = np.maximum(own, _SMALL_ROW * np.minimum(own.max(), sizes(self.peaks)))
        # Large terms that cancel, as time stamps do in `end - begin >= 60`, must not excuse the whole limit.
        stated = np.abs(algebra.offset_of(comparison.left) - algebra.offset_of(comparison.right))
        is_stated = stated > _NEGLIGIBLE[1] * size
        return _relative(excess, np.where(is_stated, np.clip(stated / _STATED, _STATED * size, size), size))

    def _matrices(self, condition: MatrixCondition) -> Array | None:
        node, order = condition.matrices, condition.order
        if not node.size:
            return None
        values = self._values([node])
        stack = values[node].reshape(-1, order, order)
        if not np.isfinite(stack).all():
            return np.full(1, np.inf)
        skew = np.zeros(len(stack))
        if not np.array_equal(stack, stack.mT):
            skew, stack = np.abs(stack - stack.mT).max(axis=(1, 2)), (stack + stack.mT) / 2
        large = condition.kind == "psd" and order > _EIGENVALUES_UP_TO
        if large and not skew.any() and all(map(_is_semidefinite, stack)):
            return None
        margins, size = matrix_margins(condition.kind, stack)
        terms = magnitudes([node], values, np.abs(self.point))[node].reshape(stack.shape)
        amounts = _relative(np.maximum(-margins, skew), np.maximum(size, terms.max(axis=(1, 2))))
        if (plain := (margins < -_PLAIN) & (amounts > _NEGLIGIBLE[0])).any():
            amounts[plain] = np.maximum(amounts[plain], _by_rows(condition.kind, stack[plain], terms[plain]))
        return amounts


def _by_rows(kind: str, stack: Array, terms: Array) -> Array:
    """The violation of each matrix once every row has the size one, so that no large row hides a small."""
    floor = _NEGLIGIBLE[1] / _PLAIN * terms.max(axis=(1, 2))[:, None]
    rows = np.maximum(terms.diagonal(axis1=1, axis2=2), floor)[:, :, None]
    # Dominance survives a scaling of the rows, and definiteness one of the rows and columns alike.
    margins, size = matrix_margins(
        kind, stack / (rows if kind == "sdd" else np.sqrt(rows) * np.sqrt(rows.mT))
    )
    return _relative(-margins, np.maximum(size, 1.0))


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
