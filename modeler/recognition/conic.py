"""The general route: a block's conditions as one `ConicForm`."""

from __future__ import annotations

from dataclasses import dataclass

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


def assemble(content: NormalForm, index: Array | slice) -> Assembled:
    """The conditions on the entries at `index`, which hold all that occur and their mirror images."""
    columns = listed(index)
    builder = ConicBuilder(content.size)
    builder.norms(content.norms)
    for whole in content.wholes:
        builder.whole(whole)
    parts = [*content.lifted, builder.lifted]
    width = len(columns) + sum(part.helpers for part in parts)
    place = np.zeros(content.size, dtype=np.intp)
    place[columns] = np.arange(len(columns))

    def local(forms: Forms, first_helper: int = 0) -> Forms:
        hidden = forms.column >= content.size
        visible = place[np.where(hidden, 0, forms.column)]
        return forms.renumbered(np.where(hidden, forms.column - content.size + first_helper, visible))

    images = content.symmetry.mirror(columns)
    above = columns < images
    mirrors = local(Forms.entries(columns[above]) - Forms.entries(images[above]))
    at_most, origins = [], [Postsolve.unasked(mirrors.count)]
    cones: list[Cones] = []
    first_helper = len(columns)
    for part in parts:
        at_most += [local(forms, first_helper) for forms, _ in part.at_most_zero]
        origins += [origin for _, origin in part.at_most_zero]
        for cone in part.cones:
            forms = local(cone.forms, first_helper)
            cones.append(
                Cones(cone.kind, forms.matrix(width), np.array(forms.offset), cone.sizes, cone.exponents)
            )
        first_helper += part.helpers

    rows, later, free = content.rows, Forms.stack(at_most), np.full(width - len(columns), np.inf)
    # A bound on an entry holds for its image through their equation; saying it twice would be degenerate.
    repeated = columns > images
    form = ConicForm(
        len(columns),
        np.append(np.where(repeated, -np.inf, content.lower[columns]), -free),
        np.append(np.where(repeated, np.inf, content.upper[columns]), free),
        Forms.stack([local(rows.forms), mirrors, later]).matrix(width),
        np.concatenate([rows.lower, mirrors.offset, np.full(later.count, -np.inf)]),
        np.concatenate([rows.upper, mirrors.offset, -later.offset]),
        tuple(cones),
        _smooth(content, columns, width),
    )
    cone_origins = [cone.origin for part in parts for cone in part.cones]
    smooth_origins = [origin for part in parts for _, origin in part.smooth]
    return Assembled(form, Postsolve.stack(origins), cone_origins, smooth_origins)


def _smooth(content: NormalForm, columns: Array, width: int) -> tuple[SmoothInequalities, ...]:
    nodes = [node for part in content.lifted for node, _ in part.smooth]
    if not nodes:
        return ()
    from modeler.calculus.inequalities import Inequalities

    return tuple(Inequalities(node, columns, width) for node in nodes)


def conic_set(content: NormalForm, index: Array | slice, name: str) -> ConvexSet:
    from backends.sets.conic import ConicSet

    return ConicSet(assemble(content, index).form, name)
