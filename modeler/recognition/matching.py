"""Gives each block of a normal form its name and the cheapest set that fits it."""

from __future__ import annotations

from functools import partial

import numpy as np

from backends.arrays import Array
from backends.sets.ball_in_box import BallInBox
from backends.sets.cut import CutSet
from backends.sets.ellipsoid import Ellipsoid
from backends.sets.l2_ball import L2Ball
from backends.sets.pieces import ROUNDING
from backends.sets.transport import Transport
from modeler.recognition import balls, batches, matrices
from modeler.recognition.components import Components, split
from modeler.recognition.conic import conic_set
from modeler.recognition.forms import Forms, disjoint_rows
from modeler.recognition.normal import NormalForm, Rows
from modeler.recognition.parts import Part, Recipe, listed, moved, within
from modeler.recognition.redundancy import without_redundant
from modeler.recognition.separable import room, separate

SMALL = 300  # entries up to which the conic solver is the surest way to an intersection
_MOST_SEPARATE = 64  # past this many unlike blocks, one call of the conic solver is quicker than a loop
_MOST_CUTS = 100
_MOST_DENSE = 20_000_000  # entries of the dense matrix of an ellipsoid or of cutting rows


def match(form: NormalForm, searching: bool = True) -> list[Part]:
    """Parts for all the entries that a condition other than a bound touches.

    Without `searching`, only named sets are tried, and only on the conditions as they stand.
    """
    if not (form.rows.count or form.norms.count or form.wholes or form.lifted):
        return []
    blocks = split(form)
    open_ = np.ones(blocks.count, dtype=bool)
    parts = []
    for rule in batches.RULES:
        for name, members, columns, recipe in list(rule(blocks, open_)) if open_.any() else []:
            open_[members] = False
            parts.append(Part(name, columns.ravel(), blocks.content(_mask(blocks, members)), recipe))
    left = np.flatnonzero(open_)
    if len(left) > _MOST_SEPARATE:
        left = left[blocks.tally(blocks.wholes)[left] > 0]
    for block in left:
        chosen = _mask(blocks, block)
        content, index = blocks.content(chosen), blocks.index(chosen)
        found = _named(content, index)
        if found is None and searching:
            found = without_redundant(content, index, _easy) or _cut(content, index)
        open_[block] = found is None
        parts += found or []
    if not open_.any():
        return parts
    curved = blocks.tally(np.concatenate([blocks.norms[form.norms.euclidean], *_curved(blocks)])) > 0
    limited = blocks.tally(blocks.norms[form.norms.euclidean & (form.norms.right.lengths == 0)])
    oval = (limited == blocks.conditions) & (limited == 1) & ~blocks.bounded
    for name, kind in (("ellipsoid", oval), ("polyhedron", ~curved), ("intersection", curved & ~oval)):
        if (chosen := open_ & kind).any():
            parts.append(Part(name, blocks.index(chosen), blocks.content(chosen), None, True))
    return parts


def _easy(form: NormalForm) -> list[Part] | None:
    parts = match(form, searching=False)
    return parts if all(part.recipe for part in parts) else None


def _mask(blocks: Components, members: Array | np.integer) -> Array:
    chosen = np.zeros(blocks.count, dtype=bool)
    chosen[members] = True
    return chosen


def _curved(blocks: Components) -> tuple[Array, Array]:
    wholes = np.array([whole.kind != "sdd" for whole in blocks.form.wholes], dtype=bool)
    lifted = np.array([bool(part.cones or part.smooth) for part in blocks.form.lifted], dtype=bool)
    return blocks.wholes[wholes], blocks.lifted[lifted]


def _named(content: NormalForm, index: Array | slice) -> list[Part] | None:
    for rule in (matrices.whole_matrix, matrices.spelt_dominance, balls.norm_ball):
        if part := rule(content, index):
            return [part]
    if content.wholes or content.lifted:
        return None
    columns = listed(index)
    part = _ellipsoid(content, columns) or _transport(content, columns)
    return [part] if part else None


def _ellipsoid(content: NormalForm, columns: Array) -> Part | None:
    """One Euclidean norm with a constant limit: of a matrix times the point, or of a bounded point."""
    norms, lower, upper = content.norms, content.lower[columns], content.upper[columns]
    if content.rows.count or norms.count != 1 or not norms.euclidean[0] or norms.right.value.size:
        return None
    split = separate(norms)
    if split.holds[0]:
        weights = split.weights.value
        unit = np.ones(len(columns)) if np.ptp(weights) <= ROUNDING * weights[0] else weights[0] / weights
        ball = partial(
            BallInBox, split.middle / unit, split.radius[0] / weights[0], lower / unit, upper / unit
        )
        is_exact = np.all(unit == 1) or all(np.array_equal(end / unit * unit, end) for end in (lower, upper))
        return Part("intersection", columns, content, moved(ball, 0 * unit, unit)) if is_exact else None
    if max(norms.inner.count, len(columns)) * len(columns) > _MOST_DENSE:
        return None

    factor, offset = norms.inner.dense(columns), norms.inner.offset
    gram, middle, constant = factor.T @ factor, np.zeros(len(columns)), 0.0
    lengths = np.sqrt(gram.diagonal())
    if offset.any():
        middle = np.linalg.lstsq(factor / lengths, -offset)[0] / lengths
        constant = float(np.linalg.norm(factor @ middle + offset))
        constant *= constant > ROUNDING * len(columns) * np.linalg.norm(offset)
    radius = float(room(norms.right.offset, np.array([constant]), norms.euclidean)[0])
    is_round = np.abs(gram / gram[0, 0] - np.eye(len(columns))).max() <= ROUNDING * len(columns)
    recipe: Recipe
    if is_round:
        name, recipe = "l2_ball", partial(L2Ball, middle, radius / lengths[0])
    else:
        centred = partial(Ellipsoid, gram, 0 * middle, radius * abs(radius) / 2)
        name, recipe = "ellipsoid", moved(centred, middle, np.ones(len(columns)))
    if np.isfinite(lower).any() or np.isfinite(upper).any():
        # A bound can be idle only if it is beyond where the entry's own axis leaves the set.
        reach = radius / lengths * (1 - ROUNDING)
        if radius < 0 or np.any(lower > middle - reach) or np.any(upper < middle + reach):
            return None
        low, high = recipe().bounding_box()
        if np.any(lower > low) or np.any(upper < high):
            return None
    return Part(name, columns, content, recipe)


def _transport(content: NormalForm, columns: Array) -> Part | None:
    """The total may be stated too, and one sum may be left out, since the others fix it."""
    rows = content.rows
    if content.norms.count or np.any(rows.lower != rows.upper) or content.lower[columns].any():
        return None
    is_total = rows.forms.lengths == len(columns)
    totals, rows = rows.upper[is_total], rows.pick(~is_total)
    uses = np.bincount(np.searchsorted(columns, rows.forms.column), minlength=len(columns))
    if np.any(content.rows.forms.value < 1 - ROUNDING) or not np.all((uses == 1) | (uses == 2)):
        return None
    left_out = Forms.entries(columns[uses == 1]).sum()
    forms = Forms.stack([rows.forms, left_out]) if left_out.value.size else rows.forms
    place = np.searchsorted(columns, forms.column)
    pairs = forms.row[np.argsort(place, kind="stable")].reshape(-1, 2)  # the two sums that hold each entry
    across = np.zeros(forms.count, dtype=bool)
    across[pairs[pairs[:, 0] == pairs[0, 0], 1]] = True
    if np.any(across[pairs[:, 0]] == across[pairs[:, 1]]):
        return None
    pairs = np.where(across[pairs[:, :1]], pairs[:, ::-1], pairs)
    keys = pairs @ [forms.count, 1]
    if not len(np.unique(keys)) == len(columns) == across.sum() * (~across).sum():
        return None
    limits = np.append(rows.upper, np.zeros(forms.count - rows.count))
    complete = across != across[-1]
    total = limits[complete].sum()
    if left_out.value.size:
        limits[-1] = total - limits[~complete].sum()
    if np.any(np.abs(totals - total) > ROUNDING * total):
        return None
    if np.any(content.upper[columns] < limits[pairs].min(axis=1) * (1 - ROUNDING)):
        return None
    recipe = partial(Transport, limits[~across], limits[across])
    return Part("transport", columns[np.argsort(keys)], content, recipe)


def _cut(content: NormalForm, index: Array | slice) -> list[Part] | None:
    """A large block that is easy but for a few rows."""
    rows, norms, columns = content.rows, content.norms, listed(index)
    if content.lifted or len(columns) <= SMALL or rows.count > len(columns) // 2 + _MOST_CUTS:
        return None
    used = np.full(content.size, bool(content.wholes))
    used[norms.inner.column] = used[norms.right.column] = True
    few = rows.count <= _MOST_CUTS
    # Few rows leave the widest equation to the base. Of many, the base must take as many as it can.
    order = np.lexsort((rows.lower != rows.upper, rows.forms.lengths * (-1 if few else 1)))
    kept = disjoint_rows(rows.forms, order[:1] if few else order, used)
    cuts, base = rows.pick(~kept), content.keeping(kept, True, wholes=True)
    if content.wholes:
        cuts, base = _with_bounds(cuts, content, columns), base.unbounded()
    if not 0 < cuts.count <= _MOST_CUTS or cuts.count * len(columns) > _MOST_DENSE:
        return None
    parts = _easy(base)
    if parts is None:
        return None
    name = "polyhedron" if content.polyhedral else "intersection"
    sides = cuts.forms.dense(columns), cuts.lower, cuts.upper
    recipe = partial(
        cut_set, within(columns, parts, base), *sides, name, partial(conic_set, content, columns, name)
    )
    return [Part(name, columns, content, recipe)]


def _with_bounds(rows: Rows, content: NormalForm, columns: Array) -> Rows:
    """The rows, and one more for each bounded entry or pair of mirror images."""
    bounded = columns[np.isfinite(content.lower[columns]) | np.isfinite(content.upper[columns])]
    bounded = bounded[bounded <= content.symmetry.mirror(bounded)]
    forms = Forms.stack([rows.forms, content.symmetry.even(Forms.entries(bounded))])
    limits = np.append(rows.lower, content.lower[bounded]), np.append(rows.upper, content.upper[bounded])
    return Rows(forms, *limits, np.arange(forms.count))


def cut_set(base: Recipe, rows: Array, lower: Array, upper: Array, name: str, fallback: Recipe) -> CutSet:
    return CutSet(base(), rows, lower, upper, name, fallback)
