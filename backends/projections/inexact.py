"""What the inexact projectors share."""

from __future__ import annotations

from backends.arrays import Array, largest
from backends.projections.rules import GammaRule, Projector, Rule, ZetaRule


class InexactProjector(Projector):
    """A projector that certifies rules of the type `rule`."""

    rule: type


def as_gamma(rule: Rule) -> GammaRule:
    """A gamma rule that implies `rule`."""
    return GammaRule(of_move=(1 - rule.zeta) / 2) if isinstance(rule, ZetaRule) else rule


def can_square(*points: Array) -> bool:
    """Whether the rules' squared lengths stay in range; they are also out of it if an entry is NaN."""
    sizes = [largest(point) for point in points]
    return all(size < 1e100 for size in sizes) and max(sizes) > 1e-100


class Patience:
    """A limit on inner iterations that shrinks while it keeps being used up in vain."""

    def __init__(self, most: int) -> None:
        self.most = self.limit = most

    def record(self, certified: bool) -> None:
        self.limit = min(2 * self.limit, self.most) if certified else max(self.limit // 2, self.most // 32, 1)
