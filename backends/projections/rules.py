"""When an inexact projection is good enough, and the interface of those that stop on such a rule.

Throughout, `target` is the point to project, `anchor` the feasible current iterate, and the answer is
feasible. Norms and inner products are those of the metric.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from backends.arrays import Array
from backends.sets.base import ConvexSet


@dataclass(frozen=True)
class ZetaRule:
    """`|w - target|^2 <= zeta |P(target) - target|^2 + (1 - zeta) |anchor - target|^2`."""

    zeta: float = 0.8


@dataclass(frozen=True)
class GammaRule:
    """`<target - w, z - w> <= allowance` for every `z` in the set. With all zeros, `w` is exact."""

    of_step: float = 0.0  # g1, times |target - anchor|^2
    of_distance: float = 0.0  # g2, times |w - target|^2
    of_move: float = 0.0  # g3, or gamma, times |w - anchor|^2

    def allowance(self, step: float, distance: float, move: float) -> float:
        """The right-hand side, from the three squared lengths."""
        allowed = self.of_step * step + self.of_distance * distance + self.of_move * move
        # Without the cap, the first two terms would accept `w = anchor` far from the answer.
        return min(allowed, max(0.49, self.of_move) * move)


Rule = ZetaRule | GammaRule


class Projector(ABC):
    """Feasible projections onto one set, with a count of the work spent on them."""

    name: str
    takes_metric: bool = False

    def __init__(self, region: ConvexSet) -> None:
        self.region = region
        self.inner_iterations = 0
        self.eigenpairs = 0

    @abstractmethod
    def project(self, target: Array, anchor: Array, rule: Rule, metric: Array | None = None) -> Array:
        """A feasible point that satisfies the rule, up to rounding."""

    def exact(self, target: Array, metric: Array | None = None) -> Array:
        """The projection itself, for the stopping test, by the cheapest certified means."""
        return self.region.project(target, metric)


class ExactProjector(Projector):
    """The set's own projection, which satisfies every rule."""

    name = "exact"

    def __init__(self, region: ConvexSet) -> None:
        super().__init__(region)
        self.takes_metric = region.takes_metric

    def project(self, target: Array, anchor: Array, rule: Rule, metric: Array | None = None) -> Array:
        return self.region.project(target, metric)
