"""Logarithms to other bases, the inverse sine and cosine, and the gamma family, entry by entry."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from backends.arrays import Array
from modeler.atoms.entrywise import from_scipy
from modeler.atoms.records import (
    CONCAVE,
    CONVEX,
    DECREASING,
    INCREASING,
    NONNEGATIVE,
    Cones,
    Domain,
    Entrywise,
    Forms,
)

_LGAMMA_LEAST_AT = 1.4616321449683623
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)
_SHIFT = 12  # from here on, those terms of the asymptotic series give the trigamma function to 1e-15


def _logarithm(base: int, value: Callable[[Array], Array]) -> Entrywise:
    rate = 1 / math.log(base)
    return Entrywise(
        name=f"log{base}",
        value=value,
        derivative=lambda f, t: rate / t,
        domain=NONNEGATIVE,
        smooth=True,
        monotonicity=INCREASING,
        curvature=CONCAVE,
        multiple_of=("log", rate),
        latex=rf"\log_{{{base}}}\left(%s\right)",
    )


def _from_zero(name: str, at_zero: float) -> Callable[[Array], Array]:
    return lambda t: np.where(t > 0, from_scipy(name)(t), np.where(t == 0, at_zero, np.nan))


def _trigamma(f: Any, t: Any) -> Any:
    """In powers alone, which ends the chain of derivatives that would each need a record."""
    far = t + _SHIFT
    series = (weight * far ** (-2 * k - 3) for k, weight in enumerate(_BERNOULLI))
    return sum((t + k) ** -2 for k in range(_SHIFT)) + far**-1 + far**-2 / 2 + sum(series)


def _reciprocal_cone(cones: Cones, t: Forms, unit: Forms) -> Forms:
    top = cones.fresh(t.count)
    cones.squares_below(unit, np.arange(t.count), top, t)
    return top


_angle = partial(Entrywise, domain=Domain(-1.0, 1.0), smooth=True)

RECORDS = [
    _logarithm(2, np.log2),
    _logarithm(10, np.log10),
    _angle(
        name="asin",
        value=np.arcsin,
        derivative=lambda f, t: (1 - t**2) ** -0.5,
        monotonicity=INCREASING,
        inverse=np.sin,
        latex=r"\arcsin\left(%s\right)",
    ),
    _angle(
        name="acos",
        value=np.arccos,
        derivative=lambda f, t: -((1 - t**2) ** -0.5),
        monotonicity=DECREASING,
        latex=r"\arccos\left(%s\right)",
    ),
    Entrywise(
        name="lgamma",
        value=_from_zero("gammaln", np.inf),
        derivative=lambda f, t: f.digamma(t),
        domain=NONNEGATIVE,
        smooth=True,
        curvature=CONVEX,
        turns=(_LGAMMA_LEAST_AT,),
        latex=r"\log\Gamma\left(%s\right)",
    ),
    Entrywise(
        name="digamma",
        value=_from_zero("digamma", -np.inf),
        derivative=_trigamma,
        domain=NONNEGATIVE,
        smooth=True,
        curvature=CONCAVE,
        monotonicity=INCREASING,
        latex=r"\psi\left(%s\right)",
    ),
    Entrywise(
        name="positive_reciprocal",  # keeps the domain of a logarithm that became that of a quotient
        label="`log`",
        public=False,
        value=lambda t: np.where(t < 0, np.nan, 1 / np.abs(t)),
        derivative=lambda f, t: -(f.positive_reciprocal(t) ** 2),
        domain=NONNEGATIVE,
        smooth=True,
        curvature=CONVEX,
        monotonicity=DECREASING,
        degree=-1.0,
        conic=_reciprocal_cone,
    ),
]
