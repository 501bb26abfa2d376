"""PGMM's subproblem: a quadratic in two weights, over `alpha, beta >= 0`, `alpha + beta <= 1`."""

from __future__ import annotations

import math
from typing import NamedTuple


def _on_unit_interval(slope: float, curvature: float) -> float:
    """The minimiser of `slope t + curvature t^2 / 2` over `[0, 1]`."""
    if curvature > 0:
        return min(max(-slope / curvature, 0.0), 1.0)
    return 1.0 if slope + curvature / 2 < 0 else 0.0


class Triangle(NamedTuple):
    """The slopes `g` and curvatures `h` along the gradient direction (1) and the momentum (2)."""

    g1: float
    g2: float
    h11: float
    h12: float
    h22: float

    def value(self, weights: tuple[float, float]) -> float:
        alpha, beta = weights
        curved = alpha * (self.h11 * alpha + 2 * self.h12 * beta) + self.h22 * beta * beta
        return self.g1 * alpha + self.g2 * beta + curved / 2

    def minimizer(self) -> tuple[float, float]:
        g1, g2, h11, h12, h22 = self
        if h11 > 0:
            # Elimination, since a determinant would square the objective's scale.
            ratio = h12 / h11
            remainder = h22 - ratio * h12
            if remainder > 0:
                beta = (ratio * g1 - g2) / remainder
                alpha = -g1 / h11 - ratio * beta
                if alpha >= 0 and beta >= 0 and alpha + beta <= 1:
                    return alpha, beta
        across = _on_unit_interval(g2 - g1 + h12 - h11, h11 - 2 * h12 + h22)
        edges = ((_on_unit_interval(g1, h11), 0.0), (0.0, _on_unit_interval(g2, h22)), (1 - across, across))
        return min(edges, key=self.value)

    def safeguarded(self, low: float, high: float, squared1: float, squared2: float) -> Triangle:
        """The model with curvatures clipped, given the squared lengths of the two directions."""
        h11 = min(max(self.h11, low * squared1), high * squared1)
        h22 = max(self.h22, low * squared2)
        limit = math.sqrt(h11 - low * squared1) * math.sqrt(h22 - low * squared2)
        return Triangle(self.g1, self.g2, h11, min(max(self.h12, -limit), limit), h22)
