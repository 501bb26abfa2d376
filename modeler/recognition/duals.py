"""Multipliers of the normal form, traced back to the constraints as written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from backends.arrays import Array
from backends.sets.pieces import ROUNDING
from modeler.recognition.conic import assemble
from modeler.recognition.forms import sums
from modeler.recognition.normal import Postsolve, StatedLimits
from modeler.recognition.normalising import Normalised
from modeler.recognition.parts import Part
from modeler.recognition.stationarity import Found, by_active_set


def rates(
    normalised: Normalised, parts: Sequence[Part], point: Array, slope: Array, unsure: Array
) -> dict[str, float | Array]:
    """The `unsure` entries are held where they are, so that their slopes count for nothing."""
    if not normalised.asked:
        return {}
    form = normalised.form
    total = np.zeros(max(place.stop for place, _ in normalised.asked.values()))
    of_bounds = np.zeros(form.size if normalised.stated_bounds else 0)
    claimed = [int(claim.keys.max()) for claim in normalised.stated_rows]
    of_rows, lower, upper = np.zeros((3, max([int(form.rows.keys.max(initial=0)), *claimed]) + 1))
    lower[form.rows.keys], upper[form.rows.keys] = form.rows.lower, form.rows.upper
    if unsure.any():
        low, high = np.where(unsure, point, form.lower), np.where(unsure, point, form.upper)
        parts = [replace(part, content=replace(part.content, lower=low, upper=high)) for part in parts]
        slope = np.where(unsure, 0.0, slope)
    for part in parts:
        found = by_active_set(part, point, slope) or _by_solver(part, point, slope)
        if of_bounds.size:
            of_bounds[part.index] = found.bounds
        of_rows[part.content.rows.keys] = found.rows
        for origin, values in found.others:
            _credit(total, origin, values)
    if of_bounds.size:
        of_bounds[unsure] = 0.0
        entries = np.arange(form.size)
        of_bounds = sums(np.minimum(entries, form.symmetry.mirror(entries)), of_bounds, form.size)
    _share(total, normalised.stated_bounds, of_bounds, form.lower, form.upper)
    _share(total, normalised.stated_rows, of_rows, lower, upper)
    return {
        label: total[place].reshape(shape) if shape else float(total[place][0])
        for label, (place, shape) in normalised.asked.items()
    }


def _credit(total: Array, origin: Postsolve, values: Array) -> None:
    counted = (origin.source >= 0) & (values != 0)
    np.add.at(total, origin.source[counted], values[counted] * origin.rate[counted])


def _share(total: Array, claims: Sequence[StatedLimits], values: Array, lower: Array, upper: Array) -> None:
    """Give each multiplier to the first constraint that sets the active limit, evenly among its entries."""
    for claim in claims:
        mine = values[claim.keys]
        own, limit = np.where(mine > 0, [claim.lower, lower[claim.keys]], [claim.upper, upper[claim.keys]])
        sets_it = (mine != 0) & (np.abs(own - limit) <= ROUNDING * np.abs(limit)) & np.isfinite(limit)
        keys = claim.keys[sets_it]
        _credit(total, claim.origin.pick(sets_it), mine[sets_it] / np.bincount(keys)[keys])
        values[keys] = 0.0


def _by_solver(part: Part, point: Array, slope: Array) -> Found:
    from backends.conic.multipliers import multipliers

    assembled, count = assemble(part.content, part.index), part.content.rows.count
    found = multipliers(assembled.form, point[part.index], slope[part.index])
    others = [(assembled.later_rows, found.rows[count:])]
    others += [
        (origin, values) for origin, values in zip(assembled.cones, found.cones, strict=True) if origin
    ]
    others += [(origin, -values) for origin, values in zip(assembled.smooth, found.smooth, strict=True)]
    return Found(found.bounds[: part.size], found.rows[:count], others)
