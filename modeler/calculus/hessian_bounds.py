"""Constant matrices that lie below and above a function's Hessian on a whole box."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from backends.arrays import Array
from modeler.calculus import intervals
from modeler.calculus.domain import pole_within
from modeler.calculus.hessians import Pairing
from modeler.calculus.ranges import Ranges
from modeler.calculus.regions import Region, inner_nodes, is_entrywise
from modeler.calculus.smoothness import kink_within
from modeler.expressions import algebra, composing
from modeler.expressions.maps import Interval, LinearMap
from modeler.expressions.nodes import Linear, Node, Reduce

_BUDGET = 200_000  # intervals evaluated for one formula
_MOST_PIECES = 512


@dataclass(frozen=True, eq=False)
class HessianBound:
    """A term's Hessian is between `U' diag(low) U` and `U' diag(high) U`, where `U` is `of`."""

    of: LinearMap
    low: Array
    high: Array
    source: Node

    def pairing(self, weights: Array) -> Pairing:
        return Pairing(weights, self.of, self.of)


def pieces(whole: Interval) -> Interval:
    """Each interval cut up along a new first axis, since interval arithmetic is tight on short ones."""
    low, high = whole
    count = int(np.clip(_BUDGET // low.size, 1, _MOST_PIECES))
    shares = np.linspace(0.0, 1.0, count + 1)[:, None]
    # A long interval is cut finely near zero, where functions have most of their curvature.
    near_zero = np.clip(np.sinh(12 * (2 * shares - 1)) / 4, low, high)
    cuts = np.where(high - low < 200, low + shares * (high - low), near_zero)
    cuts[0], cuts[-1] = low, high
    return cuts[:-1], cuts[1:]


def hessian_bounds(terms: Linear, ranges: Ranges) -> list[HessianBound] | None:
    """For a sum of formulas in affine nodes; `None` for anything deeper.

    Also `None` across a pole or a kink, where second derivatives say nothing of the function.
    """
    if pole_within([terms], ranges) or kink_within(terms, ranges):
        return None
    found: list[HessianBound] = []
    # Terms in one and the same argument are added piece by piece, so that they can cancel.
    shared: list[tuple[Node, Node, Interval]] = []
    with np.errstate(all="ignore"):
        for node, row in terms.terms.items():
            weights: Any = np.atleast_1d(composing.row_of(row))
            if isinstance(node, Reduce) and node.atom.hessian_bound and _maps_of([node.operand]):
                most = node.segments.spread(np.broadcast_to(weights, node.size)) * node.atom.hessian_bound
                found.append(
                    HessianBound(_maps_of([node.operand])[0], np.minimum(most, 0), np.maximum(most, 0), node)
                )
                continue
            region = Region(node, inner_nodes([node]), by_base=True) if is_entrywise(node) else None
            if region is None or not _maps_of(region.inputs):
                return None
            if len(region.inputs) > 1:
                found += _by_rows(region, weights, ranges, node)
            elif (0, 0) in region.formula.hessian:
                [base] = region.inputs
                enclosed = region.formula.enclose(region.registers, [pieces(ranges[base])])
                second = intervals.times(enclosed[region.formula.hessian[0, 0]], (weights, weights))
                for index, (known, first, earlier) in enumerate(shared[-20:], max(len(shared) - 20, 0)):
                    if algebra.same(known, base):
                        shared[index] = known, first, intervals.plus(earlier, second)
                        break
                else:
                    shared.append((base, node, second))
    for base, node, second in shared:
        low, high = (
            np.broadcast_to(np.atleast_2d(end), (len(np.atleast_2d(end)), base.size)) for end in second
        )
        found.append(HessianBound(_maps_of([base])[0], low.min(axis=0), high.max(axis=0), node))
    return found


def _maps_of(nodes: list[Node]) -> list[LinearMap]:
    """The map of each node; nothing unless all are affine and none constant."""
    if not all(algebra.is_affine(node) and not algebra.is_constant(node) for node in nodes):
        return []
    return [of for node in nodes for of in algebra.as_linear(node).terms.values()]


def _by_rows(region: Region, weights: Array, ranges: Ranges, node: Node) -> list[HessianBound]:
    """Gershgorin's discs of the small Hessian of a formula in several arguments."""
    enclosed = region.formula.enclose(region.registers, [ranges[base] for base in region.inputs])
    ends = [(np.zeros(node.size), np.zeros(node.size)) for _ in region.inputs]
    for (i, j), register in region.formula.hessian.items():
        second = intervals.times(enclosed[register], (weights, weights))
        for index in {i, j}:
            reach = intervals.magnitude(second)
            ends[index] = intervals.plus(ends[index], second if i == j else (-reach, reach))
    return [HessianBound(of, *pair, node) for of, pair in zip(_maps_of(region.inputs), ends, strict=True)]
