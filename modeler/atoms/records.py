"""What a record may say about a function. A fact that is left out is unknown, and nothing is assumed of it.

Values and derivatives may be infinite or NaN outside the domain; callers silence NumPy's warnings.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from backends.arrays import Array

Interval = tuple[Array, Array]
Forms = Any  # a list of affine forms, as the conic lowering has them
Printed = Callable[..., Any]  # of `f` and symbolic arguments, where `f.name(...)` calls a function

CONVEX, CONCAVE = 1, -1
INCREASING, DECREASING = 1, -1
EVEN, ODD = 1, -1


class Curvature(NamedTuple):
    """Which entries are proved convex, and which concave."""

    convex: Any
    concave: Any


class Monotonicity(NamedTuple):
    """Which entries never fall as their argument grows, and which never rise."""

    increasing: Any
    decreasing: Any


class Cones(Protocol):
    """What a conic form is written with."""

    def fresh(self, count: int) -> Forms: ...
    def symmetric(self, order: int) -> Forms: ...
    def above(self, *floors: Forms) -> Forms: ...
    def at_most_zero(self, forms: Forms) -> None: ...
    def exponential(self, exponent: Forms, unit: Forms, top: Forms) -> None: ...
    def mean_above(self, first: Forms, second: Forms, share: float, floor: Forms) -> None: ...
    def length_below(self, inner: Forms, group: Array, top: Forms) -> None: ...
    def squares_below(self, inner: Forms, group: Array, first: Forms, second: Forms) -> None: ...
    def semidefinite(self, matrices: Forms, order: int) -> None: ...
    def blocks(self, top: Forms, corner: Forms, bottom: Forms, shape: tuple[int, int]) -> None: ...


def contains(interval: Interval, place: float, period: float) -> Array:
    """Whether the place, or a repeat of it, lies strictly inside."""
    low, high = interval
    if period == math.inf:
        return (low < place) & (place < high)
    return (high - low > period) | (place + period * (np.floor((low - place) / period) + 1) < high)


@dataclass(frozen=True)
class Domain:
    """Each entry lies between the ends and off the poles. A derivative may be infinite at an end."""

    lower: float = -math.inf
    upper: float = math.inf
    poles: tuple[float, ...] = ()
    definite: bool = False  # a matrix whose symmetric part is positive definite

    @property
    def has_ends(self) -> bool:
        return self.lower > -math.inf or self.upper < math.inf

    def clip(self, interval: Interval) -> Interval:
        if not self.has_ends:
            return interval
        return np.clip(interval[0], self.lower, self.upper), np.clip(interval[1], self.lower, self.upper)

    def __str__(self) -> str:
        if self.definite:
            return "a positive definite matrix"
        if self.upper < math.inf:
            return f"an argument from {self.lower:g} to {self.upper:g}"
        return f"an argument of {self.lower:g} or more" if self.has_ends else "a finite argument"


REALS, NONNEGATIVE, DEFINITE = Domain(), Domain(lower=0.0), Domain(definite=True)


@dataclass(frozen=True, eq=False, kw_only=True)
class Atom:
    """The facts that every family has. Each family says what its callables take."""

    name: str
    domain: Domain
    value: Callable[..., Any]
    smooth: bool | None = None  # whether the gradient is continuous inside the domain
    curvature: int | None = None  # on the whole domain
    monotonicity: int | None = None  # in every entry; between the poles, if there are any
    degree: float | None = None  # `f(c t) = c^degree f(t)` for `c > 0`
    # Forms that can come down to a convex function and no lower, or up to a concave one and no higher.
    conic: Callable[..., Forms] | None = None
    prox: Callable[..., Array] | None = None  # of `step * f`; of `-step * f` if the function is concave
    latex: str | None = None  # with `%s` for the argument; else it is set as an operator's name
    mirror: str | None = None  # a concave kink is bound as `-f(-t)` of this one, so every kink is convex
    public: bool = True  # models call it by its name
    label: str | None = None  # what messages call it, if not by its name

    @property
    def described(self) -> str:
        return self.label or f"`{self.name}`"

    def curvature_on(self, argument: Interval) -> Curvature:
        return Curvature(self.curvature == CONVEX, self.curvature == CONCAVE)

    def monotonicity_on(self, argument: Interval) -> Monotonicity:
        """Beyond its domain a convex function is `inf` and a concave one `-inf`, and that counts."""
        low, high = argument
        increasing, decreasing = self._monotonicity_inside(self.domain.clip(argument))
        below, above = low < self.domain.lower, high > self.domain.upper
        if self.curvature == CONCAVE:
            return Monotonicity(increasing & ~above, decreasing & ~below)
        if self.curvature == CONVEX:
            return Monotonicity(increasing & ~below, decreasing & ~above)
        return Monotonicity(increasing & ~(below | above), decreasing & ~(below | above))

    def _monotonicity_inside(self, argument: Interval) -> Monotonicity:
        return Monotonicity(self.monotonicity == INCREASING, self.monotonicity == DECREASING)


@dataclass(frozen=True)
class Parametric:
    """A function with a constant second argument: an atom for each value of it."""

    name: str
    make: Callable[[float], Atom]
    examples: tuple[float, ...]  # at which the registry's test tries it
    accepts: Callable[[float], bool] = math.isfinite
    requirement: str = "a finite number"


@dataclass(frozen=True, eq=False, kw_only=True)
class Entrywise(Atom):
    """`value(t)`, also in the limit at infinite `t`; `prox(t, step)`; `conic(cones, t, unit)`.

    The conic form is that of the perspective `unit * f(t / unit)`, so it holds no constant but `unit`.
    """

    formula: Callable[[Any, Any], Any] | None = None  # of `sympy` and a symbol; SymPy differentiates it
    derivative: Printed | None = None  # in other atoms, where SymPy's would overflow or there is no formula
    spelling: Printed | None = None  # of one that is not public, in functions that are
    turns: tuple[float, ...] | None = None  # it is monotone between these points
    period: float = math.inf  # at which the turns and poles repeat
    slopes: tuple[float, float] | None = None  # of a convex function that is linear on each side of zero
    envelope_of: str | None = None  # a kink `k`, if this is the least of `k(t - u) + u^2 / 2` over `u`
    parity: int | None = None  # given if the conic form is for positive arguments alone
    multiple_of: tuple[str, float] | None = None  # of unknowns it is bound so, to share that atom's forms
    inverse: Callable[[Array], Array] | None = None  # of an increasing function
    # The argument at which the derivative is `s`, and its rate of change with `s`; infinite if there is none.
    # Of a strictly convex or concave function, on the positive side if it has a pole or a `parity`.
    derivative_inverse: Callable[[Array], tuple[Array, Array]] | None = None

    def has_pole_in(self, argument: Interval) -> Array:
        inside = np.zeros(np.broadcast(*argument).shape, bool)
        for pole in self.domain.poles:
            inside |= contains(argument, pole, self.period)
        if self.domain.poles and self.period < math.inf and self.monotonicity:
            # A rounded end may lie just beyond a pole that it seems to stop at.
            inside |= self.monotonicity * (self.value(argument[1]) - self.value(argument[0])) < 0
        return inside

    def range_on(self, argument: Interval) -> Interval:
        """On the part of the interval that is in the domain. An end that is not known may be NaN."""
        argument = self.domain.clip(argument)
        ends = [self.value(np.atleast_1d(end)) for end in argument]
        low, high = np.fmin(*ends), np.fmax(*ends)
        for turn in self.turns or ():
            inside, value = contains(argument, turn, self.period), self.value(np.array([turn]))
            low = np.where(inside, np.fmin(low, value), low)
            high = np.where(inside, np.fmax(high, value), high)
        if self.domain.poles or not (self.monotonicity or self.turns):
            unknown = self.has_pole_in(argument) | (not (self.monotonicity or self.turns))
            return np.where(unknown, -np.inf, low), np.where(unknown, np.inf, high)
        return low, high

    def curvature_on(self, argument: Interval) -> Curvature:
        convex, concave = super().curvature_on(argument)
        linear = self.slopes is not None and (argument[0] >= 0) | (argument[1] <= 0)
        return Curvature(convex | linear, concave | linear)

    def slopes_on(self, argument: Interval) -> Array:
        """The derivative of a piecewise linear function, on intervals that keep to one side of zero."""
        assert self.slopes
        return np.where(argument[0] >= 0, self.slopes[1], self.slopes[0])

    def _monotonicity_inside(self, argument: Interval) -> Monotonicity:
        monotone = ~self.has_pole_in(argument)
        if not self.turns:
            increasing, decreasing = super()._monotonicity_inside(argument)
            return Monotonicity(monotone & increasing, monotone & decreasing)
        for turn in self.turns:
            monotone &= ~contains(argument, turn, self.period)
        (first, last), fixed = map(self.value, argument), argument[0] == argument[1]
        return Monotonicity(monotone & ((first < last) | fixed), monotone & ((first > last) | fixed))


class Segments:
    """Consecutive pieces of a vector; `counts` are their lengths, all positive."""

    def __init__(self, counts: Array) -> None:
        self.counts, self.count, self.starts = counts, len(counts), np.cumsum(counts) - counts

    @cached_property
    def owners(self) -> Array:
        return self.spread(np.arange(self.count))

    def reduce(self, operation: np.ufunc, values: Array) -> Array:
        return operation.reduceat(values, self.starts)

    def sums(self, values: Array) -> Array:
        return self.reduce(np.add, values)

    def spread(self, values: Array) -> Array:
        return np.repeat(values, self.counts)


@dataclass(frozen=True, eq=False, kw_only=True)
class Reduction(Atom):
    """One number from each segment: `value(t, segments)`; `conic(cones, t, segments, unit)`.

    `prox(t, step)` is for one segment. At a kink the gradient is a subgradient.
    """

    gradient: Callable[[Array, Array, Segments], Array]  # of `t`, the value and the segments
    # Of `t`, the gradient, the segments and a tangent. A smooth function must have it.
    hessian_times: Callable[[Array, Array, Segments, Array], Array] | None = None
    hessian_diagonal: Callable[[Array, Array, Segments], Array] | None = None
    hessian_bound: float | None = None  # on the eigenvalues of a convex function's Hessian
    least: float = -math.inf  # of its values
    printed_gradient: Printed | None = None  # of `f`, the argument and the call
    fewest: int = 1  # entries in a segment
    keeps_single: bool = False  # of one entry, it is that entry
    bounds_each: bool = False  # it is at most `c` exactly where every entry is


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixAtom(Atom):
    """One number from a matrix: `value(X)`; `prox(X, step)`; `conic(cones, X, shape)`."""

    gradient: Callable[[Array], Array]
    hessian_times: Callable[[Array, Array, Array], Array] | None = None  # of `X`, the gradient and a tangent
    # For scaling steps. Off the diagonal of a symmetric matrix, it is for an entry and its mirror image.
    hessian_diagonal: Callable[[Array, Array], Array] | None = None
    symmetric: bool = False  # it takes a square matrix, and its curvature holds among symmetric ones
    bordered: bool = False  # more rows lie below that square matrix
    fewest: int = 1  # rows
    is_eigenvalue: bool = False  # a matrix that is not symmetric is refused
    least: float = -math.inf  # of its values
    printed_gradient: Printed | None = None  # of `f`, the argument and the call
    norm: bool = False  # models call it as `norm(X, "name")`
