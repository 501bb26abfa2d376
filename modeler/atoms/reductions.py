"""The functions that make one number of a vector, or of each segment of one."""

from __future__ import annotations

import numpy as np

from backends.arrays import Array
from modeler.atoms.entrywise import exp_cone
from modeler.atoms.records import CONVEX, INCREASING, REALS, Cones, Forms, Reduction, Segments


def _normalised(weights: Array, segments: Segments) -> Array:
    return weights / segments.spread(segments.sums(weights))


def _max_cone(cones: Cones, t: Forms, segments: Segments, unit: Forms) -> Forms:
    top = cones.fresh(segments.count)
    cones.at_most_zero(t - top.pick(segments.owners))
    return top


def max_prox(t: Array, step: float) -> Array:
    """The entries are cut down to the level that takes `step` off them in all."""
    levels = (np.cumsum(np.sort(t)[::-1]) - step) / np.arange(1, t.size + 1)
    return np.minimum(t, levels.max())


def _logsumexp(t: Array, segments: Segments) -> Array:
    peaks = segments.reduce(np.maximum, t)
    peaks = np.where(np.isfinite(peaks), peaks, 0.0)
    return peaks + np.log(segments.sums(np.exp(t - segments.spread(peaks))))


def _logsumexp_cone(cones: Cones, t: Forms, segments: Segments, unit: Forms) -> Forms:
    top, owners = cones.fresh(segments.count), segments.owners
    shares = exp_cone(cones, t - top.pick(owners), unit.pick(owners))
    cones.at_most_zero(shares.summed(owners, segments.count) - unit)
    return top


RECORDS = [
    Reduction(
        name="max",
        domain=REALS,
        value=lambda t, segments: segments.reduce(np.maximum, t),
        gradient=lambda t, value, segments: _normalised((t == segments.spread(value)) * 1.0, segments),
        smooth=False,
        curvature=CONVEX,
        monotonicity=INCREASING,
        keeps_single=True,
        degree=1.0,
        bounds_each=True,
        conic=_max_cone,
        prox=max_prox,
        printed_gradient=lambda f, t, call: f.ismax(t),
    ),
    Reduction(
        name="logsumexp",
        domain=REALS,
        value=_logsumexp,
        gradient=lambda t, value, segments: _normalised(np.exp(t - segments.spread(value)), segments),
        hessian_times=lambda t, g, segments, d: g * (d - segments.spread(segments.sums(g * d))),
        hessian_diagonal=lambda t, g, segments: g * (1 - g),
        hessian_bound=0.5,
        smooth=True,
        curvature=CONVEX,
        monotonicity=INCREASING,
        keeps_single=True,
        conic=_logsumexp_cone,
        printed_gradient=lambda f, t, call: f.exp(t - call),
    ),
]
