"""The normal form of constraints: bounds, rows, norms, conditions on whole matrices, and cones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import accumulate
from typing import Literal

import numpy as np

from backends.arrays import Array, repeated
from backends.sets.base import ConvexSet
from modeler.calculus.signs import StatedRows
from modeler.calculus.symmetry import Symmetry
from modeler.expressions.nodes import Node
from modeler.expressions.selection import Selection
from modeler.recognition.bounds import no_bounds
from modeler.recognition.forms import Forms


@dataclass(frozen=True, eq=False)
class Postsolve:
    """For each condition of the normal form, the written one whose multiplier it gives.

    `source` is a place among all the written multipliers, or -1. `rate` turns the condition's shadow price
    into that multiplier. A range and a single rate take no memory, however large the condition.
    """

    _source: Array | range
    _rate: Array | float

    @staticmethod
    def unasked(count: int) -> Postsolve:
        return Postsolve(repeated(np.intp(-1), count), 0.0)

    @staticmethod
    def stack(parts: Sequence[Postsolve]) -> Postsolve:
        if len(parts) <= 1:
            return parts[0] if parts else Postsolve.unasked(0)
        return Postsolve(np.concatenate([p.source for p in parts]), np.concatenate([p.rate for p in parts]))

    @property
    def source(self) -> Array:
        places = self._source
        return np.arange(places.start, places.stop) if isinstance(places, range) else places

    @property
    def rate(self) -> Array:
        rate = self._rate
        return rate if isinstance(rate, np.ndarray) else np.full(len(self._source), rate)

    @property
    def first(self) -> int:
        return int(self._source[0]) if len(self._source) else -1

    @property
    def asked(self) -> bool:
        return self.first >= 0

    def pick(self, chosen: Array) -> Postsolve:
        rate = self._rate
        return Postsolve(self.source[chosen], rate[chosen] if isinstance(rate, np.ndarray) else rate)

    def scaled(self, factor: float | Array) -> Postsolve:
        return Postsolve(self._source, self._rate * factor)


@dataclass(frozen=True, eq=False)
class StatedLimits:
    """The limits that one written constraint puts on some entries or rows, which others may tighten."""

    places: Array | Selection
    lower: Array
    upper: Array
    origin: Postsolve

    @property
    def keys(self) -> Array:
        return self.places.indices() if isinstance(self.places, Selection) else self.places


@dataclass(frozen=True, eq=False)
class Rows:
    """`lower <= forms <= upper`. Offsets are zero, and `keys` tell rows apart across subsets."""

    forms: Forms
    lower: Array
    upper: Array
    keys: Array

    @property
    def count(self) -> int:
        return self.forms.count

    @property
    def links(self) -> Array:
        """Which rows limit the difference of two entries, on one side."""
        forms = self.forms
        links = (forms.lengths == 2) & (np.isinf(self.lower) | np.isinf(self.upper))
        links[links] = forms.value[forms.starts[links] + 1] == -forms.value[forms.starts[links]]
        return links

    def pick(self, chosen: Array) -> Rows:
        return Rows(self.forms.pick(chosen), self.lower[chosen], self.upper[chosen], self.keys[chosen])


@dataclass(frozen=True, eq=False)
class Norms:
    """The norm of the forms of `inner` in `group` `k` is at most form `k` of `right`. Groups are sorted."""

    inner: Forms
    group: Array
    right: Forms
    euclidean: Array  # otherwise it is the sum of magnitudes
    origin: Postsolve

    @staticmethod
    def stack(parts: Sequence[Norms]) -> Norms:
        if len(parts) == 1:
            return parts[0]
        starts = accumulate((part.count for part in parts), initial=0)
        groups = [part.group + start for part, start in zip(parts, starts, strict=False)]
        return Norms(
            Forms.stack([part.inner for part in parts]),
            np.concatenate([np.zeros(0, dtype=np.intp), *groups]),
            Forms.stack([part.right for part in parts]),
            np.concatenate([np.zeros(0, dtype=bool), *(part.euclidean for part in parts)]),
            Postsolve.stack([part.origin for part in parts]),
        )

    @property
    def count(self) -> int:
        return self.right.count

    def pick(self, chosen: Array) -> Norms:
        """Those where a mask holds."""
        if chosen.all():
            return self
        kept = chosen[self.group]
        group = (np.cumsum(chosen) - 1)[self.group[kept]]
        rest = self.right.pick(chosen), self.euclidean[chosen], self.origin.pick(chosen)
        return Norms(self.inner.pick(kept), group, *rest)

    def touched(self) -> Forms:
        """One form for each norm, with the columns that occur in it."""
        return abs(self.inner).summed(self.group, self.count) + abs(self.right)

    def of(self, values: Array) -> Array:
        """Each norm, given the values of the inner forms."""
        totals = np.bincount(self.group, np.abs(values) ** (1 + self.euclidean[self.group]), self.count)
        return np.where(self.euclidean, np.sqrt(totals), totals)


@dataclass(frozen=True, eq=False)
class Whole:
    """A condition on the matrix `X` that the entries from `start` on make up.

    `above`: `X >> middle`. `below`: `X << middle`. `sdd`: `X` is diagonally dominant. `nuclear`, `spectral`:
    that norm of `X - middle` is at most `radius`. A `middle` of `None` is zero.
    """

    kind: Literal["above", "below", "sdd", "nuclear", "spectral"]
    start: int
    shape: tuple[int, int]
    origin: Postsolve
    middle: Array | None = None
    radius: float = 0.0

    @property
    def entries(self) -> slice:
        return slice(self.start, self.start + self.shape[0] * self.shape[1])


@dataclass(frozen=True, eq=False)
class ConeForms:
    """`backends.conic_form.Cones`, before the columns are known."""

    kind: Literal["second_order", "rotated", "psd", "exponential", "power"]
    forms: Forms
    sizes: Array
    exponents: Array | None = None
    origin: Postsolve | None = None  # for each form, where a multiplier is asked for


@dataclass(frozen=True, eq=False)
class Ball:
    """A set with a projection of its own. `recipe` takes the sides of the middle that entries keep to."""

    columns: Array
    middle: Array
    recipe: Callable[[Array], ConvexSet]
    origin: Postsolve  # for a price of the logarithm of the radius


@dataclass(eq=False)
class Lifted:
    """Conditions on the point and on `helpers` hidden entries, whose columns follow the point's."""

    size: int
    helpers: int = 0
    at_most_zero: list[tuple[Forms, Postsolve]] = field(default_factory=list)
    equal_zero: list[Forms] = field(default_factory=list)
    cones: list[ConeForms] = field(default_factory=list)
    smooth: list[tuple[Node, Postsolve]] = field(default_factory=list)  # convex nodes that are at most zero
    divisors: list[Forms] = field(default_factory=list)  # at zero only the cones have a value
    ball: Ball | None = None  # if it is all that they say
    columns: Array = field(default_factory=lambda: np.zeros(0, dtype=np.intp))  # the point's that occur


@dataclass(frozen=True, eq=False)
class NormalForm:
    """Bounds, rows and norms hold alike for a symmetric unknown and its transpose."""

    lower: Array
    upper: Array
    rows: Rows
    norms: Norms
    wholes: tuple[Whole, ...]
    lifted: tuple[Lifted, ...]
    symmetry: Symmetry

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def polyhedral(self) -> bool:
        curved = any(part.cones or part.smooth for part in self.lifted) or self.norms.euclidean.any()
        return not curved and all(whole.kind == "sdd" for whole in self.wholes)

    def stated(self, box: tuple[Array, Array]) -> StatedRows:
        """What tells the signs of affine nodes, given a box around the set."""
        return StatedRows(partial(self.rows.forms.matrix, self.size), self.rows.lower, self.rows.upper, box)

    def keeping(
        self, rows: Array | bool = False, norms: Array | bool = False, wholes: bool = False
    ) -> NormalForm:
        """The bounds, with the rows and norms where masks hold, and the whole matrices if asked."""
        return replace(
            self,
            rows=self.rows.pick(np.broadcast_to(rows, self.rows.count)),
            norms=self.norms.pick(np.broadcast_to(norms, self.norms.count)),
            wholes=self.wholes if wholes else (),
            lifted=(),
        )

    def unbounded(self) -> NormalForm:
        """Without the bounds."""
        lower, upper = no_bounds(self.size)
        return replace(self, lower=lower, upper=upper)
