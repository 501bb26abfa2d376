"""Inexact projections from linear minimisation alone, certified by the gamma rule.

Ferreira, Lemes and Prudente, "On the inexact scaled gradient projection method" (2022), with the pairwise
steps of Lacoste-Julien and Jaggi (2015) on polytopes.
"""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, Array
from backends.deadline import check_deadline
from backends.projections.atoms import Atoms
from backends.projections.inexact import InexactProjector, Patience, as_gamma, can_square
from backends.projections.rules import GammaRule, Rule
from backends.sets.base import ConvexSet, Cost

# Sets with a continuum of extreme points, where an active set would only grow.
_CURVED = {"l2_ball", "ellipsoid", "spectrahedron", "correlation", "nuclear_ball", "spectral_ball"}
_MOST_STEPS = {Cost.LINEAR: 2000, Cost.FACTORED: 200, Cost.ITERATIVE: 32, Cost.SOLVER: 32}


class FrankWolfe(InexactProjector):
    """Frank-Wolfe steps on the squared distance to the target, over a bounded set."""

    name = "frank-wolfe"
    rule = GammaRule

    def __init__(self, region: ConvexSet) -> None:
        super().__init__(region)
        self.takes_metric = region.takes_metric  # the exact projection is the last resort
        self._is_pairwise = not _CURVED.issuperset(region.name.split(" x "))
        self._atoms: Atoms | None = None
        self._bounding_box = region.bounding_box()
        self._patience = Patience(_MOST_STEPS[region.cost])

    def project(self, target: Array, anchor: Array, rule: Rule, metric: Array | None = None) -> Array:
        rule = as_gamma(rule)
        if rule == GammaRule() or not can_square(target, anchor):
            return self.exact(target, metric)
        point = self._certified(target, anchor, rule, 1.0 if metric is None else metric)
        return self.exact(target, metric) if point is None else point

    def _certified(
        self, target: Array, anchor: Array, rule: GammaRule, metric: Array | float
    ) -> Array | None:
        def squared(vector: Array) -> float:
            return float((metric * vector) @ vector)

        if self._is_pairwise and self._atoms is None:
            self._atoms = Atoms(anchor)
        atoms = self._atoms
        point = anchor.copy() if atoms is None else atoms.point()
        step = squared(target - anchor)
        if step == 0:
            return anchor.copy()
        for _ in range(self._patience.limit):
            check_deadline()
            self.inner_iterations += 1
            slope = metric * (point - target)
            vertex = self.region.minimize_linear(slope)
            gap = float(slope @ (point - vertex))
            noise = max(self.region.accuracy, 4 * EPS) * float(
                np.abs(slope) @ (np.abs(point) + np.abs(vertex))
            )
            allowance = rule.allowance(step, float(slope @ (point - target)), squared(point - anchor))
            if gap + noise <= allowance:
                self._patience.record(certified=True)
                # Rounding must not take an entry past a bound, where the objective may not be defined.
                return np.clip(point, *self._bounding_box, out=point)
            if gap <= noise:
                return None  # the anchor is so near the answer that rounding hides the rule
            source = 0 if atoms is None else atoms.worst(slope)
            direction = vertex - (point if atoms is None else atoms[source])
            length = min(
                -float(slope @ direction) / squared(direction),
                1.0 if atoms is None else atoms.weights[source],
            )
            point += length * direction
            if atoms is not None:
                atoms.transfer(source, vertex, length)
        self._patience.record(certified=False)
        return None
