"""An objective that is a strictly convex function of each unknown apart, under linear rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from backends.arrays import Array
from backends.separable import MOST_ROWS, Separable
from modeler.calculus.ranges import Ranges
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint
from modeler.expressions.maps import LinearMap
from modeler.expressions.nodes import Apply, Node, Point, Power
from modeler.recognition.feasible_set import FeasibleSet
from modeler.recognition.squares import is_quadratic
from modeler.recognition.terms import Terms
from modeler.reductions.conic import ConicReduction, to_conic

_LEAST_UNKNOWNS = 50  # fewer are solved at once by Newton steps on the model itself
_WIDE = 2  # unknowns for each row


class _Piece(NamedTuple):
    """`weights * atom(slopes * x[entries] + offsets)`."""

    node: Apply | Power
    entries: Array
    weights: Array
    slopes: Array
    offsets: Array


@dataclass(frozen=True, eq=False)
class SeparableForm:
    """The linear program of the rows and the costs, and the rest of the objective."""

    reduction: ConicReduction
    pieces: tuple[_Piece, ...]
    lower: Array
    upper: Array

    def function(self, gradient: Callable[[Array], Array]) -> Separable:
        """`gradient` is that of the whole objective."""
        return Separable(
            lambda x: gradient(x) - self.reduction.program.cost, self._point_with, self.lower, self.upper
        )

    def _point_with(self, gradient: Array) -> tuple[Array, Array]:
        point, rates = np.empty((2, gradient.size))
        for node, entries, weights, slopes, offsets in self.pieces:
            assert node.atom.derivative_inverse
            factors = weights * slopes
            arguments, speeds = node.atom.derivative_inverse(gradient[entries] / factors)
            point[entries], rates[entries] = (arguments - offsets) / slopes, speeds / (factors * slopes)
        return point, rates

    def linearised(self, point: Array, value: float, gradient: Array) -> ConicReduction:
        """The objective's tangent lies below it, so a dual bound for that holds for the model."""
        program = replace(self.reduction.program, cost=gradient, constant=value - float(gradient @ point))
        # Where the rows fix an unknown on the edge of its domain, no finite multiplier balances its slope.
        is_fixed = self.lower == self.upper
        lower, upper = np.where(is_fixed, self.lower, [program.lower, program.upper])
        program = replace(program, lower=lower, upper=upper)
        return replace(self.reduction, program=program)


def to_separable(
    objective: Node, constraints: Sequence[BoundConstraint], feasible: FeasibleSet
) -> SeparableForm | None:
    """`None` unless the rows are few, and the objective is not just quadratic, as in a projection."""
    form, size, whole = feasible.normalised.form, feasible.size, algebra.as_linear(objective)
    curved = [child for child in whole.terms if not isinstance(child, Point)]
    if size < _LEAST_UNKNOWNS or not 0 < form.rows.count <= min(MOST_ROWS, size / _WIDE):
        return None
    if form.size > size or form.norms.count or form.wholes or form.lifted or form.symmetry.unknowns:
        return None
    if all(map(is_quadratic, curved)) or not all(map(_has_inverse, curved)):
        return None
    terms, ranges = Terms.of(objective), Ranges(feasible.lower, feasible.upper)
    found = [_piece(child, weights.column, weights.value, ranges) for child, weights in terms.weights.items()]
    pieces = tuple(piece for piece in found if piece)
    if not pieces or len(pieces) < len(found):
        return None
    if np.any(np.bincount(np.concatenate([piece.entries for piece in pieces]), minlength=size) != 1):
        return None
    linear: dict[Node, LinearMap] = {
        child: of for child, of in whole.terms.items() if isinstance(child, Point)
    }
    if (reduction := to_conic(algebra.linear(1, linear, 0.0), constraints, feasible)) is None:
        return None
    # Bounds that the rows imply keep each term's answer finite. Moved out, they take no row's multiplier.
    width = np.nan_to_num(feasible.upper - feasible.lower, posinf=np.inf)
    lower, upper = (
        np.maximum(feasible.lower - width, form.lower),
        np.minimum(feasible.upper + width, form.upper),
    )
    return SeparableForm(replace(reduction, notes=()), pieces, lower, upper)


def _has_inverse(node: Node) -> bool:
    if not (
        isinstance(node, Apply | Power) and node.atom.derivative_inverse and algebra.is_affine(node.operand)
    ):
        return False
    return all(
        not of.opaque and of.cost <= 8 * of.rows for of in algebra.as_linear(node.operand).terms.values()
    )


def _piece(node: Node, used: Array, weights: Array, ranges: Ranges) -> _Piece | None:
    assert isinstance(node, Apply | Power)
    inner = Terms.of(node.operand).affine.pick(used)
    if np.any(inner.lengths != 1):
        return None
    low, _ = argument = inner.interval(*ranges.box)
    convex, concave = node.atom.curvature_on(argument)
    is_one_sided = node.atom.curvature is not None or np.all(low >= 0)
    if not (is_one_sided and np.all(np.where(weights > 0, convex, concave))):
        return None
    return _Piece(node, inner.column, weights, inner.value, inner.offset)
