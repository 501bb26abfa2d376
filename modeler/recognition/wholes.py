"""Conditions that bear on one whole matrix of unknowns, found without listing its entries."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backends.arrays import Array, largest
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra, composing
from modeler.expressions.bound import MatrixCondition, Unknown
from modeler.expressions.maps import Scale, Take
from modeler.expressions.nodes import MatrixFunction, Node
from modeler.recognition.forms import Forms
from modeler.recognition.normal import Norms, Postsolve, Whole
from modeler.recognition.terms import Terms

_SKEW = 1e-12  # data that is this far from symmetric, relative to its largest entry, is so by rounding


def asymmetry(entries: Array, images: Array) -> Array:
    difference = entries - images
    return np.where(np.abs(difference) <= _SKEW * largest(entries), 0.0, difference)


def _is_skew(middle: Array | None, shape: tuple[int, int]) -> bool:
    return middle is not None and bool(asymmetry(middle.reshape(shape), middle.reshape(shape).T).any())


def _stretch(node: Node) -> tuple[int, float] | None:
    """Where a node starts in the point, and its factor, if it is a multiple of a run of entries, shifted."""
    maps = list(algebra.as_linear(node).terms.values())
    if len(maps) != 1 or not algebra.is_affine(node):
        return None
    factor, rest = composing.split_factor(maps[0])
    if isinstance(rest, Scale) and rest.identity:
        return 0, factor
    return (rest.selection.start, factor) if isinstance(rest, Take) and rest.selection.contiguous else None


def _folded_stretch(node: Node, symmetry: Symmetry) -> tuple[int, float] | None:
    """The same by the coefficients, which sees through `X'` and `(X + X') / 2` for a symmetric `X`."""
    forms = symmetry.folded(Terms.of(node).affine).with_offset(0.0)
    if not forms.value.size:
        return None
    start, factor = int(forms.column[0]), float(forms.value[0])
    plain = symmetry.folded(Forms.entries(start + np.arange(forms.count))).scaled(factor)
    return (start, factor) if forms.equals(plain) else None


def _middle(node: Node, factor: float) -> Array | None:
    return algebra.offset_of(node) / -factor if np.any(algebra.as_linear(node).offset) else None


def matrix_condition(
    condition: MatrixCondition, origin: Postsolve, unknowns: Sequence[Unknown], symmetry: Symmetry
) -> Whole | None:
    node, shape = condition.matrices, (condition.order, condition.order)
    if node.size != condition.order**2:
        return None
    stretch = _stretch(node) or _folded_stretch(node, symmetry)
    if stretch is None or not any(
        u.symmetric and (u.offset, u.shape) == (stretch[0], shape) for u in unknowns
    ):
        return None
    start, factor = stretch
    middle = _middle(node, factor)
    if condition.kind == "sdd":
        return Whole("sdd", start, shape, origin) if middle is None and factor > 0 else None
    if _is_skew(middle, shape):
        return None
    return Whole("above" if factor > 0 else "below", start, shape, origin.scaled(1 / abs(factor)), middle)


def matrix_ball(norm: MatrixFunction, radius: float, origin: Postsolve, symmetry: Symmetry) -> Whole | None:
    operand, shape = norm.operand, norm.shape
    if norm.kind == "lambda_max":
        identity = np.eye(shape[0]).ravel()
        room = MatrixCondition(
            "psd", algebra.shift(algebra.scale(operand, -1.0), radius * identity), shape[0]
        )
        by_trace = origin.pick(np.zeros(identity.size, dtype=np.intp)).scaled(-identity)
        return matrix_condition(room, by_trace, symmetry.unknowns, symmetry)
    if _stretch(operand) is None:
        operand, shape = algebra.pick(operand, np.arange(operand.size).reshape(shape).T), shape[::-1]
    stretch = _stretch(operand)
    if stretch is None or norm.kind not in ("nuclear", "spectral"):
        return None
    start, factor = stretch
    middle, size = _middle(operand, factor), abs(factor)
    for unknown in symmetry.unknowns:
        overlaps = start < unknown.entries.stop and unknown.offset < start + operand.size
        if overlaps and ((unknown.offset, unknown.shape) != (start, shape) or _is_skew(middle, shape)):
            return None
    return Whole(
        "nuclear" if norm.kind == "nuclear" else "spectral",
        start,
        shape,
        origin.scaled(1 / size),
        middle,
        radius / size,
    )


def simplified(wholes: Sequence[Whole]) -> tuple[list[Whole], list[tuple[Forms, Postsolve]]]:
    """Conditions on the same matrices, and forms at most zero, that say the same with fewer kinds."""
    kept: list[Whole] = []
    rows = []
    for whole in wholes:
        others = [other for other in wholes if (other.start, other.shape) == (whole.start, whole.shape)]
        plain = {other.kind for other in others if other.middle is None}
        order, is_centred = whole.shape[0], whole.middle is None
        if whole.kind == "above" and is_centred and "sdd" in plain:
            continue
        if whole.kind == "nuclear" and is_centred and plain & {"above", "sdd"}:
            diagonal = Forms.entries(whole.start + np.arange(order) * (order + 1))
            rows.append((diagonal.sum().shifted(-whole.radius), whole.origin))
        elif whole.kind == "spectral" and any(other.kind in ("above", "below") for other in others):
            identity, middle = np.eye(order).ravel(), 0.0 if whole.middle is None else whole.middle
            origin = whole.origin.pick(np.zeros(order**2, dtype=np.intp)).scaled(-identity)
            kept.append(Whole("above", whole.start, whole.shape, origin, middle - whole.radius * identity))
            kept.append(Whole("below", whole.start, whole.shape, origin, middle + whole.radius * identity))
        elif whole.kind in ("above", "below") or not any(_lies_in(other, whole) for other in kept):
            kept = [other for other in kept if not _lies_in(whole, other)] + [whole]
    return kept, rows


def _lies_in(inner: Whole, outer: Whole) -> bool:
    """Whether both are balls about one middle, and the first is within the second."""
    is_narrower = inner.kind in (outer.kind, "nuclear") and outer.kind in ("nuclear", "spectral")
    if not is_narrower or inner.radius > outer.radius:
        return False
    middles = [0.0 if whole.middle is None else whole.middle for whole in (inner, outer)]
    return (inner.start, inner.shape) == (outer.start, outer.shape) and bool(np.all(middles[0] == middles[1]))


def dominance(matrices: Forms, order: int) -> Norms:
    """Diagonal dominance of each matrix, row by row."""
    line, place = np.divmod(np.arange(matrices.count), order)
    on_diagonal, count = line % order == place, matrices.count // order
    inner, right = matrices.pick(~on_diagonal), matrices.pick(on_diagonal)
    return Norms(inner, line[~on_diagonal], right, np.zeros(count, dtype=bool), Postsolve.unasked(count))
