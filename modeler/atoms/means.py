"""Norms and means of each segment: the reductions that are homogeneous and have no flat pieces."""

from __future__ import annotations

from functools import partial

import numpy as np

from backends.arrays import Array
from modeler.atoms.records import (
    CONCAVE,
    CONVEX,
    INCREASING,
    NONNEGATIVE,
    REALS,
    Cones,
    Forms,
    Parametric,
    Reduction,
    Segments,
)


def _pnorm(t: Array, segments: Segments, order: float) -> Array:
    """Relative to the largest entry, so that no power overflows."""
    peaks = segments.reduce(np.maximum, np.abs(t))
    units = np.where((peaks > 0) & (peaks < np.inf), peaks, 1.0)
    return units * segments.sums((np.abs(t) / segments.spread(units)) ** order) ** (1 / order)


def _pnorm_gradient(t: Array, value: Array, segments: Segments, order: float) -> Array:
    return np.sign(t) * (np.abs(t) / segments.spread(np.where(value > 0, value, 1.0))) ** (order - 1)


def pnorm_cone(cones: Cones, t: Forms, owners: Array, count: int, order: float) -> Forms:
    top, shares = cones.fresh(count), cones.fresh(t.count)
    cones.mean_above(shares, top.pick(owners), 1 / order, t)
    cones.at_most_zero(shares.summed(owners, count) - top)
    return top


def _of_order(order: float) -> Reduction:
    return Reduction(
        name="pnorm",
        public=False,
        label="`norm`",
        domain=REALS,
        value=partial(_pnorm, order=order),
        gradient=partial(_pnorm_gradient, order=order),
        smooth=False,
        curvature=CONVEX,
        degree=1.0,
        least=0.0,
        conic=lambda cones, t, segments, unit: pnorm_cone(cones, t, segments.owners, segments.count, order),
    )


def _geomean(t: Array, segments: Segments) -> Array:
    return np.exp(segments.sums(np.log(t)) / segments.counts)


def _geomean_cone(cones: Cones, t: Forms, segments: Segments, unit: Forms) -> Forms:
    """A binary tree of rotated cones, filled up with the mean itself (Ben-Tal and Nemirovski)."""
    low = cones.fresh(segments.count)
    widths = 2 ** np.ceil(np.log2(np.maximum(segments.counts, 2))).astype(np.intp)
    for width in np.unique(widths):
        chosen, rank = np.flatnonzero(widths == width)[:, None], np.arange(width)
        places = np.where(rank < segments.counts[chosen], segments.starts[chosen] + rank, t.count + chosen)
        level = t.stack([t, low]).pick(places.ravel())
        while level.count > len(chosen):
            pairs = np.arange(level.count // 2)
            means = low.pick(chosen.ravel()) if len(pairs) == len(chosen) else cones.fresh(len(pairs))
            cones.squares_below(means, pairs, level.pick(2 * pairs), level.pick(2 * pairs + 1))
            level = means
    return low


def _geomean_hessian_times(t: Array, g: Array, segments: Segments, d: Array) -> Array:
    return g * (segments.spread(segments.sums(d / t) / segments.counts) - d / t)


def _harmean(t: Array, segments: Segments) -> Array:
    return segments.counts / segments.sums(np.where(t < 0, np.nan, 1 / np.abs(t)))


def _harmean_hessian_times(t: Array, g: Array, segments: Segments, d: Array) -> Array:
    return 2 * g * (segments.spread(segments.sums(g * d) / _harmean(t, segments)) - d / t)


def _harmean_cone(cones: Cones, t: Forms, segments: Segments, unit: Forms) -> Forms:
    """`sum(low^2 / t) <= n * low`."""
    low, shares = cones.fresh(segments.count), cones.fresh(t.count)
    cones.squares_below(low.pick(segments.owners), np.arange(t.count), shares, t)
    cones.at_most_zero(shares.summed(segments.owners, segments.count) - low.scaled(1.0 * segments.counts))
    return low


_mean = partial(
    Reduction, domain=NONNEGATIVE, smooth=True, curvature=CONCAVE, monotonicity=INCREASING, degree=1.0
)

RECORDS = [
    Parametric("pnorm", _of_order, (1.5, 3, 40), lambda order: 1 < order < np.inf, "a number above 1"),
    _mean(
        name="geomean",
        value=_geomean,
        gradient=lambda t, value, segments: segments.spread(value / segments.counts) / t,
        hessian_times=_geomean_hessian_times,
        hessian_diagonal=lambda t, g, segments: g / t * segments.spread(1 / segments.counts - 1),
        conic=_geomean_cone,
        printed_gradient=lambda f, t, call: call / (f.count(t) * t),
    ),
    _mean(
        name="harmean",
        value=_harmean,
        gradient=lambda t, value, segments: segments.spread(value**2 / segments.counts) / t**2,
        hessian_times=_harmean_hessian_times,
        hessian_diagonal=lambda t, g, segments: 2 * g * (g / segments.spread(_harmean(t, segments)) - 1 / t),
        conic=_harmean_cone,
        printed_gradient=lambda f, t, call: call**2 / (f.count(t) * t**2),
    ),
]
