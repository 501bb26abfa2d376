"""Perspectives `z * g(u / z)` of affine `u` and `z >= 0`, which have the curvature of `g`."""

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


class _Mismatch(Exception):
    pass


def _affine_quotient(node: Node) -> Quotient | None:
    found = quotient(node)
    parts = (found.numerator, found.divisor) if found else ()
    return found if all(algebra.is_affine(part) and can_write_out(part) for part in parts) else None


def quotients_under(body: Node) -> list[Quotient]:
    """Those of affine nodes, if the body reads the unknowns in no other way."""
    waiting = [body]
    found: list[Quotient] = []
    for _ in range(_MOST_NODES):
        if not waiting:
            return found
        node = waiting.pop()
        if isinstance(node, Point | MatMul) or (isinstance(node, Linear) and not can_write_out(node)):
            break
        if ratio := _affine_quotient(node):
            found.append(ratio)
        else:
            waiting += node.children
    return []


def perspective(scale: Node, body: Node, ranges: Ranges, symmetry: Symmetry) -> Perspective | None:
    if not (algebra.is_affine(scale) and can_write_out(scale) and (ratios := quotients_under(body))):
        return None
    by_domain = all(ratio.by_domain for ratio in ratios)
    if not (by_domain or np.all(ranges.signed(scale)[0] >= 0)):
        return None
    try:
        return _Reader(scale, ranges, symmetry).read(body)
    except _Mismatch:
        return None


class _Reader:
    """Carries down to each entry the label of the scale that multiplies it, to compare with the divisors."""

    def __init__(self, scale: Node, ranges: Ranges, symmetry: Symmetry) -> None:
        self.scale, self.ranges, self.symmetry, self.size = scale, ranges, symmetry, len(ranges.box[0])
        self.rows = coefficients(scale, self.size)
        self.found: list[tuple[Node, Array, Node]] = []  # a ratio's stand-in, its labels and its numerator

    def read(self, body: Node) -> Perspective:
        from scipy.sparse import csr_array, hstack, vstack

        places, firsts = classes(self.rows)
        body = self._rebuilt(body, firsts[places])
        labels = np.concatenate([each for _, each, _ in self.found])
        tops = vstack([coefficients(top, self.size) for _, _, top in self.found], format="csr")
        # An entry of a symmetric unknown and its mirror image give one ratio, so that `X / z` is symmetric.
        folded = tops + tops[:, np.append(self.symmetry.mirror(np.arange(self.size)), self.size)]
        ratios, kept = classes(csr_array(hstack([folded, csr_array(labels[:, None] + 2.0)], format="csr")))
        point, ends = Point(len(kept)), np.cumsum([top.size for _, _, top in self.found])
        parts = zip(self.found, np.split(ratios, ends[:-1]), strict=True)
        picks = {stand_in: algebra.pick(point, chosen) for (stand_in, _, _), chosen in parts}
        [body] = algebra.rewrite([body], lambda old, new: picks.get(old, new))
        low, high = np.hstack([self.ranges.signed(top) for _, _, top in self.found])[:, kept]
        signs = Ranges(np.where(low >= 0, 0.0, -np.inf), np.where(high <= 0, 0.0, np.inf))
        return Perspective(self.scale, body, point, signs, tops[kept], labels[kept], firsts[places])

    def _rebuilt(self, node: Node, labels: Array) -> Node:
        if ratio := _affine_quotient(node):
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
