"""Perspectives `z * g(u / z)` of affine `z >= 0`, which have the curvature and monotonicity of `g`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from backends.arrays import Array, Matrix
from modeler.calculus.ranges import Ranges
from modeler.calculus.signs import can_write_out, classes, coefficients, multiples
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra, composing
from modeler.expressions.maps import LinearMap, Scale, Take
from modeler.expressions.nodes import (
    Apply,
    Atomic,
    Linear,
    MatMul,
    MatrixFunction,
    Multiply,
    Node,
    Point,
    Power,
    Reduce,
    Unary,
)

_MOST_NODES = 200  # of `g`, counted along every path
_UNUSED = -1


@dataclass(frozen=True, eq=False)
class Quotient:
    """`weights * numerator / divisor`, entry by entry."""

    weights: Any
    numerator: Node
    divisor: Node
    by_domain: bool  # it has no value for a negative divisor


def _divisor(node: Node, picking: LinearMap) -> Node | None:
    """What some entries of a negative power are one over."""
    if not isinstance(node, Apply | Power) or (degree := node.atom.degree or 0.0) >= 0:
        return None
    base = algebra.transform(picking, node.operand)
    return base if degree == -1 else Power(base.size, base, -degree, span=node.span)


def quotient(node: Node) -> Quotient | None:
    if isinstance(node, Apply | Power) and (divisor := _divisor(node, Scale(node.size))):
        return Quotient(1.0, algebra.constant(1.0, node.size), divisor, node.atom.domain.has_ends)
    for top, factor in (node.children, node.children[::-1]) if isinstance(node, Multiply) else ():
        whole = algebra.as_linear(factor)
        if len(whole.terms) != 1 or np.any(whole.offset):
            continue
        [(child, of)] = whole.terms.items()
        weights, picking = composing.split_weights(of)
        is_picked = isinstance(picking, Scale | Take)
        if isinstance(child, Atomic) and is_picked and (divisor := _divisor(child, picking)):
            return Quotient(weights, top, divisor, child.atom.domain.has_ends)
    return None


@dataclass(frozen=True, eq=False)
class Perspective:
    """`scale * body`, where the body's own point, which lies in `ranges`, stands for the ratios.

    Ratio `k` is row `k` of `numerators` over entry `divisors[k]` of the scale. Entry `i` of the body reads
    only ratios whose divisor is `labels[i]`, the first entry of the scale that equals its own.
    """

    scale: Node
    body: Node
    point: Point
    ranges: Ranges
    numerators: Matrix  # with their constants in the last column
    divisors: Array
    labels: Array
    curved: Node | None  # each numerator that is not affine, whose row is empty; and 0 for the others


class _Mismatch(Exception):
    pass


def _ratio(node: Node, curved: bool) -> Quotient | None:
    """Of affine nodes; but the numerator may be anything if `curved`."""
    found = quotient(node)
    if found is None:
        return None
    is_free = curved and not algebra.is_affine(found.numerator)
    parts = [found.divisor] if is_free else [found.numerator, found.divisor]
    return found if all(algebra.is_affine(part) and can_write_out(part) for part in parts) else None


def quotients_under(body: Node, curved: bool = False) -> list[Quotient]:
    """Those with affine divisors, if the body reads the unknowns in no other way."""
    waiting = [body]
    found: list[Quotient] = []
    for _ in range(_MOST_NODES):
        if not waiting:
            return found
        node = waiting.pop()
        if isinstance(node, Point | MatMul) or (isinstance(node, Linear) and not can_write_out(node)):
            break
        if ratio := _ratio(node, curved):
            found.append(ratio)
        else:
            waiting += node.children
    return []


def perspective(
    scale: Node, body: Node, ranges: Ranges, symmetry: Symmetry, curved: bool = False
) -> Perspective | None:
    if not (algebra.is_affine(scale) and can_write_out(scale) and (ratios := quotients_under(body, curved))):
        return None
    by_domain = all(ratio.by_domain for ratio in ratios)
    if not (by_domain or np.all(ranges.signed(scale)[0] >= 0)):
        return None
    try:
        return _Reader(scale, ranges, symmetry, curved).read(body)
    except _Mismatch:
        return None


def _affine_or_curved(top: Node) -> tuple[Node, Node]:
    zero = algebra.constant(0.0, top.size)
    return (top, zero) if algebra.is_affine(top) else (zero, top)


class _Reader:
    """Carries down to each entry the label of the scale that multiplies it, to compare with the divisors."""

    def __init__(self, scale: Node, ranges: Ranges, symmetry: Symmetry, curved: bool) -> None:
        self.scale, self.ranges, self.symmetry, self.size = scale, ranges, symmetry, len(ranges.box[0])
        self.rows, self.curved = coefficients(scale, self.size), curved
        self.found: list[tuple[Node, Array, Node]] = []  # a ratio's stand-in, its labels and its numerator

    def read(self, body: Node) -> Perspective:
        from scipy.sparse import csr_array, hstack, vstack

        places, firsts = classes(self.rows)
        body = self._rebuilt(body, firsts[places])
        labels = np.concatenate([each for _, each, _ in self.found])
        pairs = [_affine_or_curved(top) for _, _, top in self.found]
        tops = vstack([coefficients(affine, self.size) for affine, _ in pairs], format="csr")
        is_curved = np.concatenate([np.full(top.size, not algebra.is_affine(top)) for _, top in pairs])
        # An entry of a symmetric unknown and its mirror image give one ratio, so that `X / z` is symmetric.
        folded = tops + tops[:, np.append(self.symmetry.mirror(np.arange(self.size)), self.size)]
        marks = np.column_stack([labels + 2.0, is_curved * is_curved.cumsum()])  # no curved one is shared
        ratios, kept = classes(csr_array(hstack([folded, csr_array(marks)], format="csr")))
        point, ends = Point(len(kept)), np.cumsum([top.size for _, _, top in self.found])
        parts = zip(self.found, np.split(ratios, ends[:-1]), strict=True)
        picks = {stand_in: algebra.pick(point, chosen) for (stand_in, _, _), chosen in parts}
        [body] = algebra.rewrite([body], lambda old, new: picks.get(old, new))
        low, high = np.hstack([self.ranges.signed(top) for _, _, top in self.found])[:, kept]
        signs = Ranges(np.where(low >= 0, 0.0, -np.inf), np.where(high <= 0, 0.0, np.inf))
        curved = (
            algebra.pick(algebra.concatenate([top for _, top in pairs]), kept) if is_curved.any() else None
        )
        return Perspective(self.scale, body, point, signs, tops[kept], labels[kept], firsts[places], curved)

    def _rebuilt(self, node: Node, labels: Array) -> Node:
        if ratio := _ratio(node, self.curved):
            factors = multiples(coefficients(ratio.divisor, self.size), self.rows[labels])
            factors[labels == _UNUSED] = 1.0
            if not np.all(factors > 0 if ratio.by_domain else np.abs(factors) > 0):
                raise _Mismatch
            top = algebra.scale(ratio.numerator, ratio.weights / factors)
            self.found.append((Point(node.size), labels, top))
            return self.found[-1][0]
        if isinstance(node, Multiply):
            left, right = (self._rebuilt(child, labels) for child in node.children)
            return replace(node, left=left, right=right)
        if isinstance(node, Unary):
            counts = node.counts if isinstance(node, Reduce) else 1
            counts = node.operand.size if isinstance(node, MatrixFunction) else counts
            return replace(node, operand=self._rebuilt(node.operand, np.repeat(labels, counts)))
        assert isinstance(node, Linear)
        parts: list[Node] = [algebra.constant(node.offset, node.size)]
        for child, of in node.terms.items():
            entries, below = of.sparse().tocoo(), np.full(child.size, _UNUSED)
            used = labels[entries.row] != _UNUSED
            below[entries.col[used]] = labels[entries.row[used]]
            if np.any(below[entries.col[used]] != labels[entries.row[used]]):
                raise _Mismatch
            parts.append(algebra.transform(of, self._rebuilt(child, below)))
        return algebra.add(parts)
