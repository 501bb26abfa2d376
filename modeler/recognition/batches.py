"""Sets that come in many small copies: each rule takes all the blocks of its kind at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from backends.arrays import Array
from backends.sets.affine import Affine
from backends.sets.knapsack import Knapsack
from backends.sets.l1_ball import L1Ball
from backends.sets.l2_ball import L2Ball
from backends.sets.monotone import Monotone
from backends.sets.pieces import ROUNDING
from backends.sets.second_order_cone import SecondOrderCone
from backends.sets.simplex import Simplex
from modeler.recognition.components import Components
from modeler.recognition.forms import Forms, anywhere, runs
from modeler.recognition.parts import Recipe, moved
from modeler.recognition.separable import separate

Batch = tuple[str, Array, Array, Recipe]  # its name, its blocks, their entries with a row for each, the set


def _by_width(widths: Array, chosen: Array) -> Iterator[tuple[int, Array]]:
    for width in sorted(set(widths[chosen].tolist())):
        yield width, np.flatnonzero(chosen & (widths == width))


def _even(values: Array) -> Array:
    """Whether the entries of each row are equal but for rounding."""
    return np.ptp(values, axis=1) <= ROUNDING * np.abs(values[:, 0])


def single_rows(blocks: Components, open_: Array) -> Iterator[Batch]:
    form, rows = blocks.form, blocks.form.rows
    alone = (open_ & (blocks.conditions == 1))[blocks.rows]
    for width, members in _by_width(rows.forms.lengths, alone):
        some = rows.forms.pick(members) if len(members) < rows.count else rows.forms
        columns, values = some.column.reshape(-1, width), some.value.reshape(-1, width)
        lower, upper = form.lower[columns], form.upper[columns]
        least, most = rows.lower[members], rows.upper[members]
        equal, boxed = least == most, blocks.bounded[blocks.rows[members]]
        simplex = _even(values) & ~lower.any(axis=1) & (upper.min(axis=1) >= most * (1 - ROUNDING))
        simplex &= np.isfinite(most) & (equal | np.isinf(least))
        one_sided = np.isinf(least) | np.isinf(most)
        flat = equal & ~blocks.walled[blocks.rows[members]]
        kinds = np.select([~boxed & one_sided, flat, simplex & equal, simplex], range(4), 4)
        for kind, picked in _by_width(kinds, kinds >= 0):
            name = ("halfspace", "affine", "simplex", "simplex", "knapsack")[kind]
            recipe: Recipe
            if name == "simplex":
                recipe = partial(Simplex, width, most[picked], kind == 3, len(picked))
            else:
                recipe = partial(Knapsack, *(part[picked] for part in (lower, upper, values, least, most)))
            yield name, blocks.rows[members[picked]], columns[picked], recipe


def single_norms(blocks: Components, open_: Array) -> Iterator[Batch]:
    form, norms = blocks.form, blocks.form.norms
    alone = (open_ & (blocks.conditions == 1))[blocks.norms]
    if not alone.any():
        return
    split = separate(norms)
    for width, members in _by_width(split.weights.lengths, alone & split.holds):
        places = runs(split.weights.starts[members], np.full(len(members), width)).reshape(-1, width)
        columns, weights, middle = (
            split.weights.column[places],
            split.weights.value[places],
            split.middle[places],
        )
        curved, even, right = norms.euclidean[members], _even(weights), norms.right.pick(members)
        radius, owners = split.radius[members], blocks.norms[members]
        reach = radius[:, None] / weights * (1 - ROUNDING)
        unboxed = np.all((form.lower[columns] <= middle - reach) & (form.upper[columns] >= middle + reach), 1)
        ball = (right.lengths == 0) & unboxed
        if (picked := ball & ~curved).any():
            recipe = partial(L1Ball, middle[picked], weights[picked], radius[picked])
            yield "l1_ball", owners[picked], columns[picked], recipe
        if (picked := ball & curved & even).any():
            yield (
                "l2_ball",
                owners[picked],
                columns[picked],
                partial(L2Ball, middle[picked], radius[picked] / weights[picked, 0]),
            )
        if (picked := ball & curved & ~even).any():
            sphere = partial(L2Ball, 0 * middle[picked], radius[picked])
            yield (
                "ellipsoid",
                owners[picked],
                columns[picked],
                moved(sphere, middle[picked], 1 / weights[picked]),
            )

        cone = np.flatnonzero(curved & (right.lengths == 1) & (split.constant[members] == 0))
        axis = right.pick(cone)
        apex = 0.0 - axis.offset / axis.value
        low, high = form.lower[axis.column], form.upper[axis.column]
        fits = np.where(axis.value > 0, (low <= apex) & np.isinf(high), (high >= apex) & np.isinf(low))
        fits &= np.all(np.isinf(form.lower[columns[cone]]) & np.isinf(form.upper[columns[cone]]), axis=1)
        fits &= np.all(columns[cone] != axis.column[:, None], axis=1)
        if fits.any():
            cone, slope = cone[fits], axis.value[fits]
            unit = np.where(even[cone, None], 1.0, weights[cone, :1] / weights[cone])
            upright = partial(SecondOrderCone, width + 1, np.abs(slope) / weights[cone, 0], None, len(cone))
            origin, units = (
                np.column_stack([apex[fits], middle[cone]]),
                np.column_stack([np.sign(slope), unit]),
            )
            entries = np.column_stack([axis.column[fits], columns[cone]])
            yield "second_order_cone", owners[cone], entries, moved(upright, origin, units)


def _only_rows(blocks: Components, fitting: Array) -> Array:
    return blocks.tally(blocks.rows[fitting]) == blocks.conditions


def equations(blocks: Components, open_: Array) -> Iterator[Batch]:
    rows = blocks.form.rows
    chosen = open_ & _only_rows(blocks, rows.lower == rows.upper) & ~blocks.walled
    if chosen.any():
        columns, some = blocks.columns[chosen[blocks.of_column]], rows.pick(chosen[blocks.rows])
        fixed = columns[np.isfinite(blocks.form.lower[columns])]
        forms = Forms.stack([some.forms, Forms.entries(fixed)])
        matrix = forms.renumbered(np.searchsorted(columns, forms.column)).matrix(len(columns))
        recipe = partial(Affine, matrix, np.append(some.upper, blocks.form.lower[fixed]))
        yield "affine", np.flatnonzero(chosen), columns, recipe


def chains(blocks: Components, open_: Array) -> Iterator[Batch]:
    """`x[a] + gap <= x[b]`, `x[b] + gap <= x[c]`, and so on, with bounds that only the two ends need."""
    form, rows, size = blocks.form, blocks.form.rows, len(blocks.columns)
    widths = blocks.tally(blocks.of_column)
    chosen = open_ & _only_rows(blocks, rows.links) & (blocks.conditions == widths - 1)
    if not chosen.any():
        return
    links = rows.pick(chosen[blocks.rows])
    pairs, rising = np.searchsorted(blocks.columns, links.forms.column).reshape(-1, 2), np.isinf(links.lower)
    small, large = np.where(rising, pairs.T, pairs.T[::-1])
    for end in (small, large):
        chosen &= ~anywhere(blocks.of_column, np.bincount(end, minlength=size) > 1, blocks.count)

    # Each entry's rank in its chain, and the gaps below it added up, by doubling the steps.
    below, rank, floor = np.arange(size), np.zeros(size, dtype=np.intp), np.zeros(size)
    below[large], rank[large], floor[large] = small, 1, np.where(rising, -links.upper, links.lower)
    for _ in range(int(widths[chosen].max(initial=0)).bit_length()):
        rank, floor, below = rank + rank[below], floor + floor[below], below[below]
    order = np.lexsort((rank, blocks.of_column))
    for width, members in _by_width(widths, chosen):
        places = order[(np.cumsum(widths) - widths)[members, None] + np.arange(width)]
        columns, floors = blocks.columns[places], floor[places]
        lower, upper = form.lower[columns] - floors, form.upper[columns] - floors
        least, most = lower[0, 0], upper[0, -1]
        fits = (lower[:, 0] == least) & (lower.max(axis=1) == least)
        fits &= (upper[:, -1] == most) & (upper.min(axis=1) == most)
        if fits.any():
            is_plain = np.isinf(least) and np.isinf(most) and not floors[fits].any()
            recipe = partial(Monotone, width, least, most, int(fits.sum()))
            shifted = moved(recipe, floors[fits], np.ones(floors[fits].shape))
            yield "monotone" if is_plain else "polyhedron", members[fits], columns[fits], shifted


RULES: tuple[Callable[[Components, Array], Iterator[Batch]], ...] = (
    single_rows,
    single_norms,
    equations,
    chains,
)
