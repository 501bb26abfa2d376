"""Bounds on each entry that hold on the whole set, as tight as comes cheaply."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from backends.arrays import Array
from backends.sets.base import EmptySet, ProjectionFailed
from backends.sets.pieces import ROUNDING
from backends.sets.spectral import Spectral
from modeler.recognition.forms import Forms, sums
from modeler.recognition.normal import NormalForm
from modeler.recognition.parts import Part
from modeler.recognition.separable import room, separate

_ROUNDS = 3
_MOST_LISTED = 1_000_000  # a larger matrix gets the same bounds for all its entries, to save memory


def bounding_box(form: NormalForm, parts: Sequence[Part]) -> tuple[Array, Array]:
    if not (form.rows.count or form.norms.count or form.wholes):
        return form.lower, form.upper
    if form.size > _MOST_LISTED and len(parts) == 1 and (level := _of_spectrum(parts[0], form.size)):
        return level
    lower, upper = np.array(form.lower), np.array(form.upper)
    with np.errstate(all="ignore"):
        for part in parts:
            if part.recipe and (part.content.wholes or part.name in ("ellipsoid", "sdd")):
                with suppress(EmptySet, ProjectionFailed):
                    low, high = part.make().bounding_box()
                    lower[part.index] = np.maximum(lower[part.index], low)
                    upper[part.index] = np.minimum(upper[part.index], high)
        for whole in form.wholes:
            if whole.kind in ("above", "sdd"):
                step = whole.shape[0] + 1
                diagonal = lower[whole.entries][::step]
                np.maximum(diagonal, 0.0 if whole.middle is None else whole.middle[::step], out=diagonal)
        tighten(form, lower, upper)
    return lower, upper


def _of_spectrum(part: Part, size: int) -> tuple[Array, Array] | None:
    with suppress(EmptySet):
        made = part.make() if part.size == size and part.builds(Spectral) else None
        if isinstance(made, Spectral) and made.shift is None:
            low, high = (float(ends[0]) for ends in made.spectrum.bounding_box())
            reach = (high - low) / 2
            return np.broadcast_to(min(low, -reach), size), np.broadcast_to(max(high, reach), size)
    return None


def tighten(form: NormalForm, lower: Array, upper: Array) -> None:
    """Narrow a box, in place, by what each row and each norm leaves to an entry, given the others."""
    rows, norms = form.rows, form.norms
    for _ in range(min(_ROUNDS, rows.count + norms.count)):
        for side, limit in ((1.0, rows.upper), (-1.0, -rows.lower)):
            _at_most_zero(rows.forms.scaled(side).with_offset(-limit).pick(np.isfinite(limit)), lower, upper)
        if norms.count:
            _at_most_zero(norms.right.scaled(-1.0), lower, upper)
            split = separate(norms)
            radius = room(norms.right.interval(lower, upper)[1], split.constant, norms.euclidean)
            reach = np.maximum(radius, 0.0)[split.weights.row] / split.weights.value
            reach[~split.holds[split.weights.row]] = np.inf
            _narrow(split.weights.column, split.middle - reach, split.middle + reach, lower, upper)


def _at_most_zero(forms: Forms, lower: Array, upper: Array) -> None:
    least = forms.term_ranges(lower, upper)[0]
    endless = np.isinf(least)
    least[endless] = 0.0
    total, size = (forms.offset + sums(forms.row, least, forms.count))[forms.row], np.abs(least)
    slack = ROUNDING * (sums(forms.row, size, forms.count)[forms.row] - size)
    most = least - total + slack
    most[sums(forms.row, endless, forms.count)[forms.row] > endless] = np.inf
    limit, rising = most / forms.value, forms.value > 0
    _narrow(forms.column, np.where(rising, -np.inf, limit), np.where(rising, limit, np.inf), lower, upper)


def _narrow(columns: Array, low: Array, high: Array, lower: Array, upper: Array) -> None:
    """The box stays a box, also if the set is empty."""
    np.maximum.at(lower, columns, np.minimum(low, upper[columns]))
    np.minimum.at(upper, columns, np.maximum(high, lower[columns]))
