"""Finds an easy core of a block's conditions that implies all the others."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np

from backends.arrays import Array
from backends.sets.base import Cost, EmptySet, ProjectionFailed
from backends.sets.pieces import ROUNDING
from modeler.recognition.bounding_box import bounding_box
from modeler.recognition.bounds import has_finite
from modeler.recognition.forms import CANCELLED, Forms, disjoint_rows, sums
from modeler.recognition.normal import NormalForm, Norms, Rows
from modeler.recognition.parts import Part, listed, within
from modeler.recognition.separable import separate

_MOST_CONDITIONS = 50_000
_MOST_SEEDS = 3
_MOST_TESTED = 50  # conditions that are tested one by one


def without_redundant(
    content: NormalForm, index: Array | slice, match: Callable[[NormalForm], list[Part] | None]
) -> list[Part] | None:
    """Parts that describe the block without its idle conditions. `match` gives the parts of easy forms."""
    count = content.rows.count
    if content.lifted or not 0 < count + content.norms.count <= _MOST_CONDITIONS:
        return None
    if (links := _without_shortcuts(content.rows)) is not None:
        content = content.keeping(links, True, wholes=True)
        return match(content) or without_redundant(content, index, match)
    if not content.wholes and (_has_many_open_cones(content) or not _equations_nest(content)):
        return None
    tried = set()
    for kept in _cores(content):
        if kept.all() or kept.tobytes() in tried:
            continue
        tried.add(kept.tobytes())
        core = content.keeping(kept[:count], kept[count:], wholes=True)
        parts = match(core)
        if parts and _implies(core, parts, listed(index), content.keeping(~kept[:count], ~kept[count:])):
            return parts
    return None


def _has_many_open_cones(content: NormalForm) -> bool:
    """Too many to test one by one, and nothing that bounds them all at once."""
    norms, is_bounded = content.norms, has_finite(content.lower) or has_finite(content.upper)
    return norms.count > _MOST_TESTED and bool(norms.right.lengths.all()) and not is_bounded


def _equations_nest(content: NormalForm) -> bool:
    """A quick necessary test: an equation follows from disjoint ones only if it is made of whole ones."""
    rows, forms = content.rows, content.rows.forms
    held = (rows.lower == rows.upper)[forms.row] & (content.lower[forms.column] < content.upper[forms.column])
    row, column = forms.row[held], forms.column[held]
    lengths, shortest = np.bincount(row, minlength=rows.count), np.full(content.size, np.iinfo(np.intp).max)
    np.minimum.at(shortest, column, lengths[row] * rows.count + row)
    pairs, shared = np.unique(row * rows.count + shortest[column] % max(rows.count, 1), return_counts=True)
    return np.array_equal(shared, lengths[pairs % max(rows.count, 1)])


def _without_shortcuts(rows: Rows) -> Array | None:
    """If rows `x[a] <= x[b]` put their entries in one order, a mask without those that skip an entry."""
    plain = rows.links & ((rows.lower == 0) | (rows.upper == 0))
    pairs = rows.forms.pick(plain).column.reshape(-1, 2)
    pairs = np.where(rows.upper[plain, None] == 0, pairs, pairs[:, ::-1])
    if not 0 < len(np.unique(pairs)) <= len(pairs):
        return None
    edges = [(small, large) for small, large in pairs.tolist()]
    sorter: TopologicalSorter[int] = TopologicalSorter()
    for small, large in edges:
        sorter.add(large, small)
    try:
        steps = set(pairwise(sorter.static_order()))
    except CycleError:
        return None
    if not steps < set(edges):
        return None
    kept = ~plain
    kept[plain] = [edge in steps for edge in edges]
    return kept


def _cores(content: NormalForm) -> Iterator[Array]:
    """Masks over the rows and then the norms."""
    rows, count = content.rows, content.norms.count
    touched = Forms.stack([rows.forms, content.norms.touched()])
    equal = np.append(rows.lower == rows.upper, np.zeros(count, dtype=bool))
    if content.wholes or equal.any():
        yield equal
    if content.wholes:
        return
    links = np.append(rows.links, np.zeros(count, dtype=bool))
    if links.sum() > 1 and not equal.any():
        yield links & np.append((rows.lower == 0) | (rows.upper == 0), np.zeros(count, dtype=bool))
    # A core with no equation cannot imply one.
    widest = np.lexsort((-touched.lengths, ~equal))
    orders = [np.append(seed, widest) for seed in widest[: min(equal.sum() or _MOST_SEEDS, _MOST_SEEDS)]]
    for order in [*orders, np.lexsort((touched.lengths, ~equal))]:
        yield disjoint_rows(touched, order, np.zeros(content.size, dtype=bool))


def _implies(core: NormalForm, parts: Sequence[Part], columns: Array, rest: NormalForm) -> bool:
    box = bounding_box(core, parts)
    low, high = rest.norms.inner.interval(*box)
    floors = rest.norms.right.interval(*box)[0]
    doubtful = np.flatnonzero(~(rest.norms.of(np.maximum(-low, high)) <= floors))
    rows = rest.rows
    low, high = rows.forms.interval(*box)
    rows = Rows(
        rows.forms,
        np.where(low >= rows.lower, -np.inf, rows.lower),
        np.where(high <= rows.upper, np.inf, rows.upper),
        rows.keys,
    )
    rows = rows.pick(np.isfinite(rows.lower) | np.isfinite(rows.upper))
    if len(doubtful) + rows.count > _MOST_TESTED:
        return False
    for place in doubtful:
        norm = rest.norms.pick(np.arange(rest.norms.count) == place)
        if not (_has_twin(core.norms, norm) or _reach(core, norm) <= floors[place] * (1 + CANCELLED)):
            return False
    try:
        return not rows.count or _rows_hold(rows, core, parts, columns)
    except (EmptySet, ProjectionFailed):
        return False


def _rows_hold(rows: Rows, core: NormalForm, parts: Sequence[Part], columns: Array) -> bool:
    if any(part.name == "transport" for part in parts):  # its linear minimisation is a whole solve
        return False
    region = within(columns, parts, core)()
    if region.cost > Cost.FACTORED:
        return False
    centre = region.center()
    for place in range(rows.count):
        row = rows.forms.pick(np.array([place])).dense(columns)[0]
        for slope, limit in ((row, rows.lower[place]), (-row, -rows.upper[place])):
            if np.isinf(limit):
                continue
            room = slope @ centre - limit + ROUNDING * abs(limit)
            if not (room >= 0 and region.linear_gap(slope, centre) <= room):
                return False
    return True


def _has_twin(norms: Norms, norm: Norms) -> bool:
    """Whether a multiple of the same norm has a limit that is no larger."""
    if norms.count != 1 or norms.euclidean[0] != norm.euclidean[0]:
        return False
    factor = float(norm.inner.value[0] / norms.inner.value[0])
    spare = norm.right - norms.right.scaled(abs(factor))
    is_wider = not spare.value.size and spare.offset[0] >= -CANCELLED * abs(norm.right.offset[0])
    return is_wider and norm.inner.equals(norms.inner.scaled(factor))


def _balls(core: NormalForm) -> Iterator[tuple[bool, Array, Array, Array, float]]:
    """Balls that hold the core: whether each is Euclidean, its columns, weights, middle and radius."""
    norms, rows = core.norms, core.rows
    if norms.count == 1 and not norms.right.value.size and (split := separate(norms)).holds[0]:
        yield norms.euclidean[0], split.weights.column, split.weights.value, split.middle, split.radius[0]
    if rows.count != 1:
        return
    columns, values = rows.forms.column, rows.forms.value
    corner = np.where(values > 0, core.lower[columns], core.upper[columns])
    if np.isfinite(corner).all():
        yield False, columns, np.abs(values), corner, rows.upper[0] - values @ corner
    for whole in core.wholes:
        diagonal = np.arange(whole.start, whole.entries.stop, whole.shape[0] + 1)
        if (
            whole.kind == "above"
            and whole.middle is None
            and rows.forms.equals(Forms.entries(diagonal).sum())
        ):
            entries = listed(whole.entries)
            yield True, entries, np.ones(len(entries)), np.zeros(len(entries)), rows.upper[0]


def _reach(core: NormalForm, norm: Norms) -> float:
    """An upper bound on one norm over the core, from the balls that hold it."""
    inner, power, reach = norm.inner, 1 + int(norm.euclidean[0]), np.inf
    for is_round, columns, weights, middle, radius in _balls(core):
        if not np.isin(inner.column, columns).all():
            continue
        local = inner.renumbered(np.searchsorted(columns, inner.column))
        sizes = np.abs(local.value) / weights[local.column]
        of_columns = sums(local.column, sizes**power, len(columns)) ** (1 / power)
        if not is_round:
            stretch = of_columns.max()  # the most is at a vertex
        elif power == 2:
            # No eigenvalue of the Gram matrix is above its largest row sum.
            spread = sums(local.column, sizes * sums(local.row, sizes, local.count)[local.row], len(columns))
            stretch = np.sqrt(spread.max())
        else:
            stretch = np.linalg.norm(of_columns)
        reach = min(reach, norm.of(local.at(middle))[0] + radius * stretch)
    return reach
