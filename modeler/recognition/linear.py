"""Linear conditions, gathered into bounds and distinct rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from backends.arrays import Array, repeated
from backends.sets.pieces import ROUNDING
from modeler.calculus.symmetry import Symmetry
from modeler.recognition.bounds import BareBound, compact, no_bounds, writable
from modeler.recognition.forms import CANCELLED, Forms, anywhere, greatest, sums
from modeler.recognition.normal import Postsolve, Rows, StatedLimits


class LinearPart:
    """Collects `forms <= 0` and `forms == 0`. `empty` tells of a contradiction met on the way."""

    def __init__(self, size: int, symmetry: Symmetry) -> None:
        self.symmetry = symmetry
        self.lower, self.upper = no_bounds(size)
        self.stated_bounds: list[StatedLimits] = []
        self.empty = False
        self._rows: list[tuple[Forms, StatedLimits]] = []
        self._count = 0

    def add(self, forms: Forms, origin: Postsolve, equal: bool = False) -> None:
        forms = self.symmetry.folded(forms)
        settled = (forms.lengths == 0) | ~np.isfinite(forms.offset)
        if settled.any():
            constants = forms.offset[settled]
            self.empty |= bool(np.any(constants != 0 if equal else constants > 0))
        for chosen, keep in ((forms.lengths == 1, self._add_bounds), (forms.lengths > 1, self._add_rows)):
            chosen &= ~settled
            if chosen.any():
                keep(forms.pick(chosen), origin if chosen.all() else origin.pick(chosen), equal)

    def add_bare(self, bound: BareBound, origin: Postsolve, equal: bool) -> None:
        count = bound.selection.count
        lower, upper = no_bounds(count)
        if equal or bound.factor < 0:
            self.lower, lower = bound.applied(self.lower, np.maximum), repeated(bound.limit, count)
        if equal or bound.factor > 0:
            self.upper, upper = bound.applied(self.upper, np.minimum), repeated(bound.limit, count)
        self.empty |= bool(compact(lower).max() == np.inf or compact(upper).min() == -np.inf)
        for unknown in self.symmetry.unknowns:
            for ends, tighter in ((self.lower, np.maximum), (self.upper, np.minimum)):
                if ends.flags.writeable:
                    matrix = ends[unknown.entries].reshape(unknown.shape)
                    tighter(matrix, matrix.T, out=matrix)
        if origin.asked:
            self.stated_bounds.append(
                StatedLimits(bound.selection, lower, upper, origin.scaled(1 / bound.factor))
            )

    def _add_bounds(self, forms: Forms, origin: Postsolve, equal: bool) -> None:
        limits = _limits(forms.column, forms.offset, forms.value, origin, equal)
        if origin.asked:
            self.stated_bounds.append(limits)
        self.lower, self.upper = writable(self.lower), writable(self.upper)
        for columns in [forms.column] + [self.symmetry.mirror(forms.column)] * bool(self.symmetry.unknowns):
            np.maximum.at(self.lower, columns, limits.lower)
            np.minimum.at(self.upper, columns, limits.upper)

    def _add_rows(self, forms: Forms, origin: Postsolve, equal: bool) -> None:
        forms = self.symmetry.even(forms)
        pivots = np.copysign(forms.peaks(), forms.value[forms.starts])
        limits = _limits(self._count + np.arange(forms.count), forms.offset, pivots, origin, equal)
        self._rows.append(
            (Forms(forms.row, forms.column, forms.value / pivots[forms.row], 0 * pivots), limits)
        )
        self._count += forms.count

    def finish(self) -> tuple[Rows, list[StatedLimits]]:
        """The distinct rows that the bounds do not imply, and the limits that constraints state for them."""
        self.upper = self._closed(self.lower, self.upper)
        forms = Forms.stack([forms for forms, _ in self._rows])
        if not forms.count:
            return Rows(forms, np.zeros(0), np.zeros(0), np.arange(0)), []
        stated = [limits for _, limits in self._rows]
        keys = _first_alike(forms)
        lower = greatest(keys, np.concatenate([limits.lower for limits in stated]), forms.count)
        upper = -greatest(keys, -np.concatenate([limits.upper for limits in stated]), forms.count)
        least, most = forms.term_ranges(self.lower, self.upper)
        low, high = sums(forms.row, least, forms.count), sums(forms.row, most, forms.count)
        upper = self._closed(lower, upper)
        # Two inequalities in different units make an equation only up to rounding.
        upper = np.where(upper - lower < CANCELLED * np.abs(lower), lower, upper)
        for terms, excess in ((least, low - upper), (most, lower - high)):
            self.empty |= bool(np.any(excess > ROUNDING * sums(forms.row, np.abs(terms), forms.count)))
        unequal, settled = lower < upper, ~anywhere(forms.row, least < most, forms.count)
        lower[settled | (unequal & (low >= lower))] = -np.inf
        upper[settled | (unequal & (high <= upper))] = np.inf
        rows = Rows(forms, lower, upper, np.arange(forms.count))
        asked = [replace(limits, places=keys[limits.keys]) for limits in stated if limits.origin.asked]
        return rows.pick(np.isfinite(lower) | np.isfinite(upper)), asked

    def _closed(self, lower: Array, upper: Array) -> Array:
        """The upper limits, raised to the lower ones where they cross by rounding."""
        if not np.any(compact(lower) > compact(upper)):
            return upper
        self.empty |= bool(np.any(lower - upper > ROUNDING * np.abs(lower)))
        return np.maximum(lower, upper)


def _limits(keys: Array, offset: Array, pivots: Array, origin: Postsolve, equal: bool) -> StatedLimits:
    """What `pivots * y + offset <= 0`, or `== 0`, says of `y`."""
    limit = 0.0 - offset / pivots
    lower = limit if equal else np.where(pivots < 0, limit, -np.inf)
    upper = limit if equal else np.where(pivots > 0, limit, np.inf)
    return StatedLimits(keys, lower, upper, origin.scaled(1 / pivots) if origin.asked else origin)


def _first_alike(forms: Forms) -> Array:
    """For each form, one that stands for all those with the same coefficients, of which none is above 1."""
    keys = np.arange(forms.count)
    if forms.count == 1:
        return keys
    # Equal rows have nearly equal products with an irregular vector, so sorting by it makes them neighbours.
    probe = np.sin(1.0 + forms.column)
    products = sums(forms.row, probe * forms.value, forms.count)
    order = np.lexsort((products, sums(forms.row, probe, forms.count)))
    before, after = order[:-1], order[1:]
    alike = forms.lengths[before] == forms.lengths[after]
    alike &= np.abs(products[before] - products[after]) <= ROUNDING * forms.lengths[before]
    if not alike.any():
        return keys
    alike &= forms.column[forms.starts[before]] == forms.column[forms.starts[after]]
    first, second = forms.pick(before[alike]), forms.pick(after[alike])
    differs = np.abs(first.value - second.value) > CANCELLED * np.abs(first.value)
    alike[alike] = ~anywhere(first.row, differs | (first.column != second.column), first.count)
    leads = np.append(True, ~alike)
    keys[order] = order[leads][np.cumsum(leads) - 1]
    return keys
