"""Proved bounds that give a `gap`: on an objective's value, and on its least curvature."""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, dense
from modeler.calculus.compiled import Compiled
from modeler.calculus.convexity import Prover
from modeler.calculus.quadratic import Split
from modeler.calculus.ranges import Ranges
from modeler.expressions.maps import Scale, Take, Times

_MOST_ORDER = 150  # for an eigenvalue decomposition that nobody asked for


def floor(split: Split, ranges: Ranges) -> float:
    """A lower bound on the value less its constant, term by term."""
    if not all(product.convex for product in split.products):
        return -np.inf
    least = 0.0 if split.rest is None else float(ranges[split.rest][0][0])
    if split.linear is not None:
        least += float(Times(split.linear[None, :]).interval(*ranges.box)[0][0])
    return least


def strong_convexity(compiled: Compiled, ranges: Ranges) -> float:
    """The least curvature of the quadratic terms, provided the others are convex."""
    split = compiled.split
    if not split.products or (split.rest and not Prover(ranges, compiled.symmetry).is_convex(split.rest)):
        return 0.0
    if split.size <= _MOST_ORDER:
        values = np.linalg.eigvalsh(dense(split.hessian.matrix()))
        return max(float(values[0] - 4 * split.size * EPS * values[-1]), 0.0)
    if not all(product.convex for product in split.products):
        return 0.0
    separable = [p.pairing for p in split.products if isinstance(p.pairing.left, Scale | Take)]
    return float(np.min(sum(pairing.diagonal() for pairing in separable)))
