"""The general route: a block's conditions as one `ConicForm`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from backends.arrays import Array
from backends.conic_form import Cones, ConicForm, SmoothInequalities
from backends.sets.base import ConvexSet
from modeler.recognition.forms import Forms
from modeler.recognition.lifting import ConicBuilder
from modeler.recognition.normal import NormalForm, Postsolve
from modeler.recognition.parts import listed


@dataclass(frozen=True, eq=False)
class Assembled:
    """A form whose first rows are the block's own, and the origins of its other parts."""

    form: ConicForm
    later_rows: Postsolve
    cones: list[Postsolve | None]
    smooth: list[Postsolve]
    places: Array  # the form's column for each entry of the block
    last_auxiliary: int  # the first column of the auxiliary variables of the last lifted condition


def assemble(content: NormalForm, index: Array | slice, merged: bool = False) -> Assembled:
    """The conditions on the entries at `index`, which hold all that occur and their mirror images.

    An entry and its image are tied by an equation, or else `merged` into one column.
    """
    block = listed(index)
    images = content.symmetry.mirror(block)
    columns = block[block <= images] if merged else block
    builder = ConicBuilder(content.size)
    if content.norms.count:
        builder.norms(content.norms)
    for whole in content.wholes:
        builder.whole(whole)
    parts = [builder.lifted, *content.lifted]
    width = len(columns) + sum(part.helpers for part in parts)
    place = np.zeros(content.size, dtype=np.intp)
    place[content.symmetry.mirror(columns)] = np.arange(len(columns))
    place[columns] = np.arange(len(columns))
    keeps_places = len(columns) == content.size and np.array_equal(place, np.arange(content.size))

    def local(forms: Forms, first_helper: int = 0) -> Forms:
        if keeps_places and first_helper in (0, content.size):
            return forms
        if width == len(columns) == content.size and isinstance(index, slice):
            return forms
        hidden = forms.column >= content.size
        visible = place[np.where(hidden, 0, forms.column)]
        return forms.renumbered(np.where(hidden, forms.column - content.size + first_helper, visible))

    images = columns if merged else images
    above = columns < images
    equations = [local(Forms.entries(columns[above]) - Forms.entries(images[above]))] if above.any() else []
    at_most, origins = [], []
    cones: list[Cones] = []
    first_helper = len(columns)
    for part in parts:
        at_most += [local(forms, first_helper) for forms, _ in part.at_most_zero]
        equations += [local(forms, first_helper) for forms in part.equal_zero]
        origins += [origin for _, origin in part.at_most_zero]
        for cone in part.cones:
            forms = local(cone.forms, first_helper)
            cones.append(
                Cones(cone.kind, forms.matrix(width), np.array(forms.offset), cone.sizes, cone.exponents)
            )
        first_helper += part.helpers

    rows, later, free = content.rows, Forms.stack(at_most), np.full(width - len(columns), np.inf)
    zeros = Forms.stack(equations)
    # A bound on an entry holds for its image through their equation; saying it twice would be degenerate.
    repeated = columns > images
    form = ConicForm(
        len(columns),
        np.append(np.where(repeated, -np.inf, content.lower[columns]), -free),
        np.append(np.where(repeated, np.inf, content.upper[columns]), free),
        Forms.stack([local(rows.forms), zeros, later]).matrix(width),
        np.concatenate([rows.lower, -zeros.offset, np.full(later.count, -np.inf)]),
        np.concatenate([rows.upper, -zeros.offset, -later.offset]),
        tuple(cones),
        _smooth(content, columns, width),
    )
    cone_origins = [cone.origin for part in parts for cone in part.cones]
    smooth_origins = [origin for part in parts for _, origin in part.smooth]
    later_rows = Postsolve.stack([Postsolve.unasked(zeros.count), *origins])
    return Assembled(form, later_rows, cone_origins, smooth_origins, place[block], width - parts[-1].helpers)


def _smooth(content: NormalForm, columns: Array, width: int) -> tuple[SmoothInequalities, ...]:
    nodes = [node for part in content.lifted for node, _ in part.smooth]
    if not nodes:
        return ()
    from modeler.calculus.inequalities import Inequalities

    return tuple(Inequalities(node, columns, width) for node in nodes)


def conic_set(content: NormalForm, index: Array | slice, name: str, size: int | None = None) -> ConvexSet:
    """The set of the first `size` entries, or of all."""
    from backends.sets.conic import ConicSet

    form = assemble(content, index).form
    return ConicSet(form if size is None else replace(form, size=size), name)
