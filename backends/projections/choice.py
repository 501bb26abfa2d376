"""Which projector serves a set."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from backends.arrays import Array
from backends.projections.dykstra import Dykstra, cycles_for
from backends.projections.frank_wolfe import FrankWolfe
from backends.projections.inexact import InexactProjector
from backends.projections.rank_p import RankP
from backends.projections.rules import ExactProjector, GammaRule, Projector, Rule, ZetaRule
from backends.sets.base import ConvexSet
from backends.sets.correlation import PsdCut
from backends.sets.product import Product
from backends.sets.sdd import Sdd
from backends.sets.spectral import Spectral


class ProductProjector(InexactProjector):
    """Both rules add up over independent parts, and the gamma rule implies the zeta rule."""

    def __init__(self, region: Product, projectors: Sequence[InexactProjector | None]) -> None:
        super().__init__(region)
        inexact = [projector for projector in projectors if projector]
        self.name = ", ".join(dict.fromkeys(projector.name for projector in inexact))
        self.rule = ZetaRule if any(projector.rule is ZetaRule for projector in inexact) else GammaRule
        self._parts = [
            (index, projector or ExactProjector(part))
            for (index, part), projector in zip(region.parts, projectors, strict=True)
        ]
        self.takes_metric = all(projector.takes_metric for _, projector in self._parts)

    def project(self, target: Array, anchor: Array, rule: Rule, metric: Array | None = None) -> Array:
        point = np.empty(self.region.size)
        for index, projector in self._parts:
            point[index] = projector.project(target[index], anchor[index], rule, _part_of(metric, index))
        self._count()
        return point

    def exact(self, target: Array, metric: Array | None = None) -> Array:
        point = np.empty(self.region.size)
        for index, projector in self._parts:
            point[index] = projector.exact(target[index], _part_of(metric, index))
        self._count()
        return point

    def _count(self) -> None:
        self.inner_iterations = sum(projector.inner_iterations for _, projector in self._parts)
        self.eigenpairs = sum(projector.eigenpairs for _, projector in self._parts)


def _part_of(metric: Array | None, index: Array | slice) -> Array | None:
    return None if metric is None else metric[index]


def _inexact(region: ConvexSet, kind: str, pieces: Sequence[ConvexSet] | None) -> InexactProjector | None:
    if isinstance(region, Product):
        projectors = [_inexact(part, kind, None) for _, part in region.parts]
        if any(projectors):
            return ProductProjector(region, projectors)
    if kind == "inexact" and isinstance(region, Spectral) and region.name == "spectrahedron":
        return RankP(region)
    has_cycles = kind != "frank-wolfe" and cycles_for(region, pieces) is not None
    # Linear minimisation over these costs more than the exact projection.
    prefers_cycles = has_cycles and isinstance(region, Sdd | PsdCut)
    if kind != "dykstra" and not prefers_cycles and region.bounded:
        return FrankWolfe(region)
    return Dykstra(region, pieces) if has_cycles else None


def make_projector(
    region: ConvexSet, kind: str, pieces: Sequence[ConvexSet] | None = None
) -> Projector | None:
    """A projector of the kind "exact", "inexact", "dykstra" or "frank-wolfe"; `None` if it does not fit.

    `pieces` are easy sets on the whole point whose intersection is `region`.
    """
    if kind not in ("exact", "inexact", "dykstra", "frank-wolfe"):
        raise ValueError(f"unknown kind of projection: {kind!r}")
    return ExactProjector(region) if kind == "exact" else _inexact(region, kind, pieces)
