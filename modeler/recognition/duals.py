"""Multipliers of the normal form, traced back to the constraints as written."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from backends.arrays import Array
from backends.conic_form import Multipliers
from backends.sets.pieces import ROUNDING
from modeler.expressions.bound import BoundConstraint, Comparison
from modeler.expressions.evaluation import evaluate
from modeler.recognition.conic import Assembled, assemble
from modeler.recognition.forms import sums
from modeler.recognition.normal import Postsolve, StatedLimits
from modeler.recognition.normalising import Normalised
from modeler.recognition.parts import Part
from modeler.recognition.stationarity import Found, by_active_set


def fitted_multipliers(
    normalised: Normalised, parts: Sequence[Part], point: Array, slope: Array, unsure: Array
) -> list[Array]:
    """The `unsure` entries are held where they are, so that their slopes count for nothing."""
    form = normalised.form
    of_bounds, of_rows, others = np.zeros(form.size), np.zeros(form.rows.count), []
    if unsure.any():
        low, high = np.where(unsure, point, form.lower), np.where(unsure, point, form.upper)
        parts = [replace(part, content=replace(part.content, lower=low, upper=high)) for part in parts]
        slope = np.where(unsure, 0.0, slope)
    for part in parts:
        found = by_active_set(part, point, slope) or _by_solver(part, point, slope)
        of_bounds[part.index] = found.bounds
        of_rows[np.searchsorted(form.rows.keys, part.content.rows.keys)] = found.rows
        others += found.others
    of_bounds[unsure] = 0.0
    return traced(normalised, Found(of_bounds, of_rows, others), point)


def traced(normalised: Normalised, found: Found, point: Array) -> list[Array]:
    """From the shadow prices of the whole normal form, the multiplier of each written condition."""
    form, ends = normalised.form, normalised.ends
    if not ends.size:
        return []
    total = np.zeros(ends[-1])
    for origin, values in found.others:
        _credit(total, origin, values)

    def labelled_first(stated: Sequence[StatedLimits]) -> list[StatedLimits]:
        return sorted(
            stated, key=lambda s: not normalised.labelled[ends.searchsorted(s.origin.first, "right")]
        )

    def folded(entries: Array) -> Array:
        return np.minimum(entries, form.symmetry.mirror(entries))

    if normalised.stated_bounds:
        bounds = [replace(s, places=folded(s.keys)) for s in labelled_first(normalised.stated_bounds)]
        _share(
            total, bounds, sums(folded(np.arange(form.size)), found.bounds, form.size), form.lower, form.upper
        )
    if normalised.stated_rows:
        keys = form.rows.keys
        count = (
            max(int(each.max(initial=0)) for each in [keys, *(s.keys for s in normalised.stated_rows)]) + 1
        )
        of_rows, lower, upper = np.zeros((3, count))
        of_rows[keys], lower[keys], upper[keys] = found.rows, form.rows.lower, form.rows.upper
        _share(total, labelled_first(normalised.stated_rows), of_rows, lower, upper)
    each = np.split(total, ends[:-1])
    for origin, rate in reversed(normalised.restatements):
        # Where the rate is infinite, as at the tip of a cone, the written form has no multiplier.
        rates = np.nan_to_num(evaluate([rate], point)[rate], posinf=0.0)
        _credit(total, origin, -each.pop() * rates)
    return each


def shadow_prices(
    constraints: Sequence[BoundConstraint], multipliers: Sequence[Array], sign: float
) -> dict[str, float | Array]:
    """For each label on one condition, how `sign` times the least value grows with the right-hand side."""
    written = [(constraint, condition) for constraint in constraints for condition in constraint.conditions]
    prices: dict[str, float | Array] = {}
    for (constraint, condition), values in zip(written, multipliers, strict=False):
        compares = isinstance(condition, Comparison)
        if constraint.label and len(constraint.conditions) == 1 and getattr(condition, "kind", "") != "sdd":
            price = (sign if condition.flipped == compares else -sign) * values + 0.0
            prices[constraint.label] = (
                price.reshape(constraint.shape) if constraint.shape else float(price[0])
            )
    return prices


def _credit(total: Array, origin: Postsolve, values: Array) -> None:
    counted = (origin.source >= 0) & (values != 0)
    np.add.at(total, origin.source[counted], values[counted] * origin.rate[counted])


def _share(total: Array, stated: Sequence[StatedLimits], values: Array, lower: Array, upper: Array) -> None:
    """Give each multiplier to the first constraint that sets the active limit, evenly among its entries."""
    for limits in stated:
        mine = values[limits.keys]
        own, limit = np.where(
            mine > 0, [limits.lower, lower[limits.keys]], [limits.upper, upper[limits.keys]]
        )
        sets_it = (mine != 0) & (np.abs(own - limit) <= ROUNDING * np.abs(limit)) & np.isfinite(limit)
        keys = limits.keys[sets_it]
        _credit(total, limits.origin.pick(sets_it), mine[sets_it] / np.bincount(keys)[keys])
        values[keys] = 0.0


def _by_solver(part: Part, point: Array, slope: Array) -> Found:
    from backends.conic.multipliers import multipliers

    assembled = assemble(part.content, part.index)
    return of_conic_form(assembled, multipliers(assembled.form, point[part.index], slope[part.index]))


def of_conic_form(assembled: Assembled, found: Multipliers) -> Found:
    count = len(found.rows) - len(assembled.later_rows.source)
    others = [(assembled.later_rows, found.rows[count:])]
    others += [
        (origin, values) for origin, values in zip(assembled.cones, found.cones, strict=True) if origin
    ]
    others += [(origin, -values) for origin, values in zip(assembled.smooth, found.smooth, strict=True)]
    return Found(found.bounds[: assembled.form.size], found.rows[:count], others)
