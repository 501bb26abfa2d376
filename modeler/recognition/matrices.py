"""Blocks that are one matrix: conditions on its eigenvalues or singular values, and dominance."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from backends.arrays import Array, largest
from backends.sets.base import EmptySet
from backends.sets.correlation import PsdCut
from backends.sets.matrix_balls import NuclearBall, SpectralBall
from backends.sets.pieces import ROUNDING
from backends.sets.sdd import Sdd
from backends.sets.spectral import Spectral
from modeler.recognition.bounds import has_finite
from modeler.recognition.forms import Forms, anywhere
from modeler.recognition.normal import NormalForm, Rows, Whole
from modeler.recognition.parts import Part, listed
from modeler.recognition.separable import separate
from modeler.recognition.wholes import dominance

_SMALL_ORDER = 15  # up to here the conic solver is as quick as Newton's method, and needs no interior point


def whole_matrix(content: NormalForm, index: Array | slice) -> Part | None:
    if not content.wholes or not isinstance(index, slice) or content.lifted or content.norms.count:
        return None
    first, kinds = content.wholes[0], {whole.kind for whole in content.wholes}
    if kinds <= {"above", "below"}:
        return _eigenvalues(content, index)
    if content.rows.count or len(kinds) > 1:
        return None
    if kinds == {"sdd"}:
        return _dominant(content, index, first.shape[0])
    if len(content.wholes) > 1:
        return None
    middle, reach = 0.0 if first.middle is None else first.middle, first.radius * (1 - ROUNDING)
    if np.any(content.lower[index] > middle - reach) or np.any(content.upper[index] < middle + reach):
        return None
    ball = NuclearBall if first.kind == "nuclear" else SpectralBall
    return Part(f"{first.kind}_ball", index, content, partial(ball, first.shape, first.radius, first.middle))


def _dominant(content: NormalForm, index: slice, order: int) -> Part:
    return Part("sdd", index, content, partial(Sdd, order, content.lower[index], content.upper[index]), True)


def spelt_dominance(content: NormalForm, index: Array | slice) -> Part | None:
    """Diagonal dominance written with `abs`, or with plain sums where the bounds give the signs."""
    rows, norms = content.rows, content.norms
    count = rows.count + norms.count
    if content.wholes or content.lifted or norms.euclidean.any() or len(listed(index)) != count**2:
        return None
    start = int(listed(index)[0])
    if not any((u.offset, u.size) == (start, count**2) for u in content.symmetry.unknowns):
        return None
    split, at_most = separate(norms), rows.upper == 0
    is_homogeneous = not (split.middle.any() or split.constant.any() or norms.right.offset.any())
    one_sided = np.where(at_most, np.isinf(rows.lower), (rows.lower == 0) & np.isinf(rows.upper))
    if not (split.holds.all() and is_homogeneous and one_sided.all()):
        return None

    def on_diagonal(forms: Forms) -> Array:
        return (forms.column - start) % (count + 1) == 0

    sums = rows.forms.scaled(np.where(at_most, 1.0, -1.0))
    signed = np.where(sums.value > 0, content.lower[sums.column] >= 0, content.upper[sums.column] <= 0)
    if not (on_diagonal(norms.right).all() and np.all(signed | on_diagonal(sums))):
        return None
    sums = replace(sums, value=np.where(on_diagonal(sums), sums.value, np.abs(sums.value)))
    written = Forms.stack([sums, split.weights - norms.right])
    pivot = on_diagonal(written)
    if not np.array_equal(written.row[pivot], np.arange(count)) or np.any(written.value[pivot] > 0):
        return None
    written = written.scaled(-1 / written.value[pivot]).pick(np.argsort(written.column[pivot]))
    plain = dominance(Forms.entries(start + np.arange(count**2)), count)
    expected = content.symmetry.even(plain.inner.summed(plain.group, count) - plain.right)
    return _dominant(content, slice(start, start + count**2), count) if written.equals(expected) else None


def _level(whole: Whole, shift: Array | None) -> float | None:
    """The `c` for which the middle is `shift + c I`, if there is one."""
    ends = [end for end in (whole.middle, shift) if end is not None]
    if not ends or whole.middle is shift:
        return 0.0
    difference = (0.0 if whole.middle is None else whole.middle) - (np.zeros(1) if shift is None else shift)
    level = float(difference[0])
    difference[:: whole.shape[0] + 1] -= level
    return level if largest(difference) <= ROUNDING * max(map(largest, ends)) else None


def _eigenvalues(content: NormalForm, index: slice) -> Part | None:
    order, rows = content.wholes[0].shape[0], content.rows
    shift = next((whole.middle for whole in content.wholes if _level(whole, None) is None), None)
    least, most = -np.inf, np.inf
    for whole in content.wholes:
        level = _level(whole, shift)
        if level is None:
            return None
        least, most = (max(least, level), most) if whole.kind == "above" else (least, min(most, level))

    others = ((rows.forms.column - index.start) % (order + 1) != 0) | (rows.forms.value < 1 - ROUNDING)
    is_trace = (rows.forms.lengths == order) & ~anywhere(rows.forms.row, others, rows.count)
    taken = 0.0 if shift is None else float(shift[:: order + 1].sum())
    trace = (
        rows.lower[is_trace].max(initial=-np.inf) - taken,
        rows.upper[is_trace].min(initial=np.inf) - taken,
    )
    if np.isfinite(least) and np.isfinite(trace[1]) and most >= trace[1] - (order - 1) * least:
        most = np.inf
    entries = _needed_bounds(content, index, (least, most), trace[1], shift)
    if is_trace.all() and not entries.count:
        recipe = partial(Spectral, order, least, most, *trace, shift)
        try:
            name = recipe().name
        except EmptySet:
            name = "intersection"
        if 0 < most == -least and shift is None and np.isinf(trace).all():
            name = "spectral_ball"
        return Part(name, index, content, recipe, True)

    if shift is not None or np.isfinite(most) or np.isinf(least):
        return None
    is_fixed = not rows.count and bool(np.all(entries.lower == entries.upper))
    is_diagonal = is_fixed and np.array_equal(entries.keys, np.arange(order) * (order + 1))
    if order <= _SMALL_ORDER and not is_diagonal:
        return None
    cuts = Forms.stack([rows.forms.renumbered(rows.forms.column - index.start), entries.forms])
    limits = np.append(rows.lower, entries.lower), np.append(rows.upper, entries.upper)
    is_unit = is_diagonal and least == 0 and largest(entries.lower - 1) <= ROUNDING
    cut = partial(PsdCut, order, cuts.matrix(order**2), *limits, least)
    return Part("correlation" if is_unit else "intersection", index, content, cut, True)


def _needed_bounds(
    content: NormalForm, index: slice, spectrum: tuple[float, float], trace: float, shift: Array | None
) -> Rows:
    """As rows of the matrix's own entries, the bounds on its upper triangle that the rest does not imply."""
    order, (least, most) = content.wholes[0].shape[0], spectrum
    lower, upper = content.lower[index], content.upper[index]
    places = np.arange(0)
    if has_finite(lower) or has_finite(upper):
        places = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        places = places[places // order <= places % order]
    row, column = np.divmod(places, order)
    middle = np.broadcast_to(0.0, order**2) if shift is None else shift
    top, reach = most, np.full(len(places), np.inf)
    if np.isfinite(least):
        top = min(most, trace - (order - 1) * least)
        spare = np.maximum(np.minimum(top, (upper[:: order + 1] - middle[:: order + 1])) - least, 0.0)
        reach = np.fmin(np.sqrt(spare[row] * spare[column]), (top - least) / 2) * (1 - ROUNDING)
    low = middle[places] + np.where(row == column, least, -reach)
    high = middle[places] + np.where(row == column, top, reach)
    lower, upper = lower[places], upper[places]
    fixed = lower == upper
    lower, upper = (
        np.where(fixed | (lower > low), lower, -np.inf),
        np.where(fixed | (upper < high), upper, np.inf),
    )
    return Rows(Forms.entries(places), lower, upper, places).pick(np.isfinite(lower) | np.isfinite(upper))
