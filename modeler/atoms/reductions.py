"""The functions that make one number of a vector, or of each segment of one."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from backends.arrays import Array
from modeler.atoms.entrywise import exp_cone
from modeler.atoms.records import (
    CONCAVE,
    CONVEX,
    INCREASING,
    REALS,
    Atom,
    Cones,
    Forms,
    Parametric,
    Reduction,
    Segments,
)

ENDS = ("largest", CONVEX), ("smallest", CONCAVE)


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


def among_largest(t: Array, segments: Segments, count: float) -> Array:
    """1 at the `count` largest entries of each segment, the first of equal ones; a fraction at the next."""
    shares, ranks = np.empty(t.size), np.arange(t.size) - segments.spread(segments.starts)
    shares[np.lexsort((-t, segments.owners))] = np.clip(count - ranks, 0.0, 1.0)
    return shares


def counted(name: str, side: int, make: Callable[[str, int, float], Atom]) -> Parametric:
    """A sum of as many extreme values as the second argument says."""

    def atom(count: float) -> Atom:
        is_whole = math.isclose(count, round(count), rel_tol=1e-14)  # as `0.05 * 60` is
        return make(name, side, round(count) if is_whole else count)

    return Parametric(name, atom, (2, 1, 1.5), lambda count: 0 < count < math.inf, "a positive number")


def _sum_of_extremes(name: str, side: int, count: float) -> Reduction:
    def chosen(t: Array, segments: Segments) -> Array:
        return among_largest(side * t, segments, count)

    def value(t: Array, segments: Segments) -> Array:
        shares = chosen(t, segments)
        return segments.sums(np.where((shares > 0) | np.isnan(t), shares * t, 0.0))

    def conic(cones: Cones, t: Forms, segments: Segments, unit: Forms) -> Forms:
        """The least over a level of `count * level + sum(pos(t - level))`."""
        level, owners = cones.fresh(segments.count), segments.owners
        excess = cones.above(t.scaled(float(side)) - level.pick(owners), t.scaled(0.0))
        return (level.scaled(float(count)) + excess.summed(owners, segments.count)).scaled(float(side))

    return Reduction(
        name=name,
        domain=REALS,
        value=value,
        gradient=lambda t, value, segments: chosen(t, segments),
        smooth=False,
        curvature=side,
        monotonicity=INCREASING,
        degree=1.0,
        mirror="sum_largest" if side == CONCAVE else None,
        fewest=math.ceil(count),
        conic=conic,
        printed_gradient=lambda f, t, call: f.ismax(t * side, call.args[1]),
    )


RECORDS = [
    *(counted(f"sum_{end}", side, _sum_of_extremes) for end, side in ENDS),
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
