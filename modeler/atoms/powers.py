"""Constant powers, entry by entry; so also squares, roots and reciprocals."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from backends.arrays import Array
from modeler.atoms.records import (
    CONCAVE,
    CONVEX,
    DECREASING,
    EVEN,
    INCREASING,
    NONNEGATIVE,
    ODD,
    REALS,
    Cones,
    Curvature,
    Domain,
    Entrywise,
    Forms,
    Interval,
    Monotonicity,
    Parametric,
)


def raised(base: Array, exponent: float) -> Array:
    """Small whole powers go by products, many times as fast as the library's `pow`."""
    if exponent in (3, 4, 5, 6):
        square = base * base
        return square * (base if exponent == 3 else square if exponent == 4 else raised(base, exponent - 2))
    if exponent in (-2, -3, -0.5):
        return 1.0 / raised(base, -exponent)
    return base**exponent


def _cone(cones: Cones, t: Forms, unit: Forms, exponent: float) -> Forms:
    """Past an exponent of 1, this is the power of `|t|`."""
    bound = cones.fresh(t.count)
    if exponent == 2:
        cones.squares_below(t, np.arange(t.count), bound, unit)
    elif exponent > 1:
        cones.mean_above(bound, unit, 1 / exponent, t)
    elif exponent > 0:
        cones.mean_above(t, unit, exponent, bound)
    else:
        cones.mean_above(bound, t, 1 / (1 - exponent), unit)
    return bound


def _where_slope_is(slope: Array, exponent: float) -> tuple[Array, Array]:
    if exponent == 2:
        return slope / 2, np.full(slope.shape, 0.5)
    t = np.maximum(slope / exponent, 0.0) ** (1 / (exponent - 1))
    return t, t ** (2 - exponent) / (exponent * (exponent - 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class PowerAtom(Entrywise):
    """A whole power that is odd or negative has its curvature on each side of zero apart."""

    degree: float

    def range_on(self, argument: Interval) -> Interval:
        (low, high), exponent = self.domain.clip(argument), self.degree
        if self.parity == EVEN:
            low, high = np.maximum(np.maximum(low, -high), 0.0), np.maximum(np.abs(low), np.abs(high))
        if exponent > 0:
            return low**exponent, high**exponent
        # At a pole, the sign of a zero end says from which side it is approached.
        low, high = low + 0.0, np.where((high == 0) & (low < 0), -0.0, high + 0.0)
        across = (low < 0) & (high > 0)
        return np.where(across, -np.inf, high**exponent), np.where(across, np.inf, low**exponent)

    def curvature_on(self, argument: Interval) -> Curvature:
        if self.curvature:
            return super().curvature_on(argument)
        positive, negative = argument[0] >= 0, argument[1] <= 0
        return Curvature(positive | negative, False) if self.parity == EVEN else Curvature(positive, negative)

    def _monotonicity_inside(self, argument: Interval) -> Monotonicity:
        if self.parity != EVEN:
            return super()._monotonicity_inside(argument)
        positive, negative = argument[0] >= 0, argument[1] <= 0
        return Monotonicity(positive, negative) if self.degree > 0 else Monotonicity(negative, positive)


def _power(exponent: float) -> PowerAtom:
    parity = None if exponent % 1 else ODD if exponent % 2 else EVEN
    if parity is None:
        domain, label = NONNEGATIVE, "`sqrt`" if exponent == 0.5 else "a fractional power"
        curvature: int | None = CONCAVE if 0 < exponent < 1 else CONVEX
    else:
        domain, label = (REALS, "a power") if exponent > 0 else (Domain(poles=(0.0,)), "a division")
        curvature = CONVEX if exponent > 0 and parity == EVEN else None
    return PowerAtom(
        name="power",
        label=label,
        public=False,
        value=partial(raised, exponent=exponent),
        domain=domain,
        smooth=True,
        curvature=curvature,
        monotonicity=None if parity == EVEN else INCREASING if exponent > 0 else DECREASING,
        degree=exponent,
        parity=parity,
        conic=partial(_cone, exponent=exponent),
        derivative_inverse=partial(_where_slope_is, exponent=exponent) if exponent <= 2 else None,
        prox=(lambda t, step: t / (1 + 2 * step)) if exponent == 2 else None,
    )


RECORDS = [Parametric("power", _power, examples=(2, 3, 4, -1, -2, 0.5, 0.3, 1.5, -0.5))]
