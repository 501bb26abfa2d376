"""Proved bounds on how far a convex objective is above its least value, from what the set can do cheaply."""

from __future__ import annotations

import math
from collections.abc import Iterator

from backends.sets.base import Cost, ProjectionFailed
from modeler.certificate.candidate import SMALL, Candidate


def cheap_gap(candidate: Candidate, hurried: bool = False) -> float:
    """The first bound that is tight, or else the least. A `hurried` one needs no decomposition."""
    least = math.inf
    try:
        for bound in _bounds(candidate, hurried):
            if not math.isnan(bound):
                least = min(least, abs(bound) + candidate.rounding)
            if candidate.is_tight(least):
                break
    except ProjectionFailed:
        pass
    return least


def _bounds(candidate: Candidate, hurried: bool) -> Iterator[float]:
    objective, position = candidate.smooth, candidate.position
    yield position.value - objective.floor()
    point, gradient = position.point, position.gradient
    if not gradient.any() and not candidate.has_auxiliaries:
        yield 0.0
    if not candidate.has_cheap_oracles or (hurried and candidate.region.cost > Cost.LINEAR):
        return
    region = candidate.region
    # A factored set decides a rank to its own tolerance. Newton's test does not, so it takes over.
    if region.cost > Cost.LINEAR and not (candidate.has_matrices or region.bounded and point.size > SMALL):
        return
    yield region.linear_gap(gradient, point)
    if (modulus := objective.strong_convexity()) > 0:
        squared = float(gradient @ gradient)
        yield squared / (2 * modulus)
        if squared <= (min(region.reach, 1e6) * modulus) ** 2 * float(point @ point):
            # The least value, over the set, of the quadratic that lies below the objective.
            move = region.project(point - gradient / modulus) - point
            yield region.accuracy * squared / modulus + abs(
                float(gradient @ move + modulus / 2 * (move @ move))
            )
