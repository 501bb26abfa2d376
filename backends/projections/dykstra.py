"""Inexact projections by Dykstra's cycles, certified by the zeta rule.

Ferreira, Lemes and Prudente, "On the inexact scaled gradient projection method" (2022). The dual value of
the cycles bounds the squared distance from below, so the rule is checked without the exact projection.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backends.arrays import Array
from backends.deadline import check_deadline
from backends.projections.cycles import CorrelationCycles, Cycles, PieceCycles, RowCycles
from backends.projections.inexact import InexactProjector, Patience, can_square
from backends.projections.rules import Rule, ZetaRule
from backends.sets.base import ConvexSet
from backends.sets.correlation import PsdCut
from backends.sets.sdd import Sdd


def cycles_for(region: ConvexSet, pieces: Sequence[ConvexSet] | None) -> Cycles | None:
    if isinstance(region, Sdd):
        return RowCycles(region)
    if isinstance(region, PsdCut) and region.fixed_diagonal is not None and region.least == 0:
        return CorrelationCycles(region, region.fixed_diagonal)
    return PieceCycles(region, pieces) if pieces else None


class Dykstra(InexactProjector):
    """For diagonally dominant and correlation matrices, and for the intersection of given `pieces`."""

    name = "dykstra"
    rule = ZetaRule

    def __init__(self, region: ConvexSet, pieces: Sequence[ConvexSet] | None = None) -> None:
        super().__init__(region)
        cycles = cycles_for(region, pieces)
        if cycles is None:
            raise ValueError(f"Dykstra's cycles need the pieces of the set `{region.name}`")
        self._cycles = cycles
        self._patience = Patience(256)

    def project(self, target: Array, anchor: Array, rule: Rule, metric: Array | None = None) -> Array:
        if (
            not isinstance(rule, ZetaRule)
            or rule.zeta >= 1
            or metric is not None
            or not can_square(target, anchor)
        ):
            return self.exact(target, metric)
        point = self._certified(target, anchor, rule.zeta)
        return self.exact(target) if point is None else point

    def _certified(self, target: Array, anchor: Array, zeta: float) -> Array | None:
        cycles = self._cycles
        cycles.start(target, anchor)

        def excess(point: Array) -> float:
            """The squared distance to the target beyond that of the cycles' point, without cancellation."""
            return float((point - cycles.point) @ ((point - target) + (cycles.point - target)))

        for _ in range(self._patience.limit):
            check_deadline()
            self.inner_iterations += 1
            floor, ceiling = cycles.run(), excess(anchor)
            size = np.linalg.norm(cycles.point) + np.linalg.norm(anchor)
            noise = 4 * cycles.accuracy * size * np.linalg.norm(cycles.point - target)
            if (1 - zeta) * (ceiling - floor) <= noise:
                return None  # the anchor is so near the answer that rounding hides the rule
            point = cycles.repaired()
            if excess(point) + noise <= zeta * floor + (1 - zeta) * ceiling:
                self._patience.record(certified=True)
                return point
        self._patience.record(certified=False)
        return None
