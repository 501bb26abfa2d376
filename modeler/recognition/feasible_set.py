"""What the constraints of a model describe, block by block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from backends.arrays import Array
from backends.objective import Objective
from backends.sets.base import ConvexSet, EmptySet, ProjectionFailed
from backends.sets.box import Box
from backends.sets.conic import ConicSet
from backends.sets.symmetric import Symmetric
from modeler.calculus.convexity import Prover
from modeler.calculus.ranges import Ranges
from modeler.calculus.symmetry import Symmetry
from modeler.expressions.bound import BoundConstraint, Unknown, sides, with_sides
from modeler.expressions.nodes import Point
from modeler.recognition.adapters import Mirrored
from modeler.recognition.bounding_box import bounding_box
from modeler.recognition.bounds import has_finite
from modeler.recognition.conic import conic_set
from modeler.recognition.duals import fitted_multipliers
from modeler.recognition.layers import layers
from modeler.recognition.matching import SMALL, cut_set, match
from modeler.recognition.normal import NormalForm
from modeler.recognition.normalising import Normalised, normalise
from modeler.recognition.parts import Part, Recipe, listed, places_in, product
from modeler.recognition.refusals import NotConvex
from modeler.recognition.states import States, has_totals, with_auxiliary
from modeler.recognition.stationarity import unsure_slopes
from modeler.recognition.symmetry import is_spelt_symmetric

_ITERATED = {"affine", "polyhedron", "intersection"}
_OF_SYMMETRIC = {"psd", "spectrahedron", "correlation", "sdd", "intersection"}


@dataclass(frozen=True)
class Block:
    name: str
    oracle: str  # how a point is projected onto it, and at what cost
    unknowns: tuple[str, ...]


def recognise(
    point: Point,
    unknowns: Sequence[Unknown],
    constraints: Sequence[BoundConstraint],
    refusals: list[NotConvex] | None = None,
) -> FeasibleSet:
    """Raises `NotConvex` for a condition that is not proved convex; or leaves it out, and lists that."""
    stated, states = point, None
    if has_totals(sides(constraints)):
        states = States(point, sides(constraints))
        stated, unknowns = states.point, with_auxiliary(unknowns, states.point.size)
        constraints = [*with_sides(constraints, states.nodes), *states.recurrences]
    normalised = normalise(stated, unknowns, constraints, refusals)
    rows = normalised.form.rows
    zeros = (rows.lower == 0) & (rows.upper == 0)
    if spelt := [unknown for unknown in unknowns if is_spelt_symmetric(unknown, rows.forms, zeros)]:
        promoted = tuple(replace(u, symmetric=True) if u in spelt else u for u in unknowns)
        found = FeasibleSet(point, promoted, normalise(stated, promoted, constraints, refusals), states)
        if _OF_SYMMETRIC.intersection(found.names):
            return found
    return FeasibleSet(point, tuple(unknowns), normalised, states)


def _first_entry(part: Part) -> int:
    return part.index.start if isinstance(part.index, slice) else int(part.index.min())


def _symmetric(part: Part) -> Part:
    symmetry = part.content.symmetry
    if part.keeps_symmetry or not symmetry.unknowns:
        return part
    columns = listed(part.index)
    images = symmetry.mirror(columns)
    if np.array_equal(images, columns):
        return part
    return replace(part, recipe=partial(Mirrored, part.make, places_in(columns, images)), keeps_symmetry=True)


def _bounds_alone(form: NormalForm, unknowns: Sequence[Unknown], parts: Sequence[Part]) -> list[Part]:
    """For each unknown, a part of the entries that the other parts leave."""
    if sum(part.size for part in parts) == form.size:
        return []
    left = np.ones(form.size, dtype=bool)
    for part in parts:
        left[part.index] = False
    boxes, content = [], form.keeping()
    for unknown in unknowns:
        mine = left[unknown.entries]
        if not mine.any():
            continue
        index = unknown.entries if mine.all() else unknown.offset + np.flatnonzero(mine)
        lower, upper = form.lower[index], form.upper[index]
        name = "box" if has_finite(lower) or has_finite(upper) else "free"
        if unknown in form.symmetry.unknowns and mine.all():
            boxes.append(Part(name, index, content, partial(Symmetric, unknown.shape[0], lower, upper), True))
        else:
            box = Part(name, index, content, partial(Box, lower, upper), not unknown.symmetric)
            boxes.append(_symmetric(box))
    return boxes


class FeasibleSet:
    """Holds no state that a solve changes, so it serves many solves at once."""

    def __init__(
        self,
        point: Point,
        unknowns: tuple[Unknown, ...],
        normalised: Normalised,
        states: States | None = None,
    ) -> None:
        """The normal form is over `self.point`: the given one, then any `states`, which the set hides."""
        self.model_point, self.size, self.point = point, point.size, states.point if states else point
        self._unknowns, self.normalised, self._form, self._states = (
            unknowns,
            normalised,
            normalised.form,
            states,
        )
        self.declared = [unknown for unknown in unknowns if unknown.offset < self.size or not states]

    @cached_property
    def _parts(self) -> list[Part]:
        with np.errstate(all="ignore"):
            parts = [_symmetric(part) for part in match(self._form, searching=self._states is None)]
        return sorted(parts + _bounds_alone(self._form, self._unknowns, parts), key=_first_entry)

    @cached_property
    def names(self) -> list[str]:
        return list(dict.fromkeys(part.name for part in self._parts))

    @property
    def is_box(self) -> bool:
        form = self._form
        return not (form.rows.count or form.norms.count or form.wholes or form.lifted) or set(self.names) <= {
            "free",
            "box",
        }

    @property
    def has_closed_form(self) -> bool:
        """Whether an empty set shows in plain arithmetic on its limits, with no iteration."""
        return self.has_cheap_projection and all(part.name not in _ITERATED for part in self._parts)

    @property
    def is_cut(self) -> bool:
        """Whether some projection is Newton's method on the multipliers of rows that cut an easy set."""
        return any(
            part.name in _ITERATED and part.builds(cut_set) and not part.content.wholes
            for part in self._parts
        )

    @property
    def has_cheap_projection(self) -> bool:
        return self._states is None and all(part.recipe for part in self._parts)

    @cached_property
    def blocks(self) -> list[Block]:
        """Those with the same name and projection are listed as one."""
        starts = [unknown.offset for unknown in self._unknowns]
        owners: dict[tuple[str, str], set[int]] = {}
        for part in self._parts:
            ends = [part.index.start, part.index.stop - 1] if isinstance(part.index, slice) else part.index
            places = np.unique(np.searchsorted(starts, ends, "right")) - 1
            owners.setdefault((part.name, self._oracle(part)), set()).update(places.tolist())
        return [
            Block(
                *kind,
                tuple(self._unknowns[place].name for place in sorted(places) if self._unknowns[place].name),
            )
            for kind, places in owners.items()
        ]

    def _oracle(self, part: Part) -> str:
        if part.recipe is None or self._is_all_general:
            return ConicSet.oracle
        try:
            return part.make().oracle
        except (EmptySet, ProjectionFailed):
            return "none, since no point of the set was found"

    @cached_property
    def _bounding_box(self) -> tuple[Array, Array]:
        form = self._form
        return bounding_box(
            form, self._parts if form.wholes or form.norms.count or form.symmetry.unknowns else []
        )

    @property
    def lower(self) -> Array:
        return self._bounding_box[0][: self.size]

    @property
    def upper(self) -> Array:
        return self._bounding_box[1][: self.size]

    def prover(self, symmetry: Symmetry) -> Prover:
        """It knows the bounding box, and the signs that rows state."""
        stated = self._form.stated(self._bounding_box) if self._form.rows.count else None
        return Prover(Ranges(self.lower, self.upper, stated=stated), symmetry)

    @cached_property
    def _is_all_general(self) -> bool:
        """Whether the conic solver takes the easy blocks too, which lets a method take Newton steps."""
        general = sum(part.size for part in self._parts if part.recipe is None)
        plain = all(part.recipe is None or part.name in ("box", "free") for part in self._parts)
        return (
            bool(self._states)
            or general > 0
            and self._form.size <= max(SMALL, (10 * general + 10 * SMALL) * plain)
        )

    def region(self) -> ConvexSet:
        """A new set for one solve. Raises `EmptySet`."""
        if self.normalised.empty:
            raise EmptySet("the constraints contradict each other")
        form = self._form
        if self._is_all_general:
            return conic_set(form, slice(0, form.size), " x ".join(self.names), self.size)
        plain = [part for part in self._parts if part.builds(Box)]
        if len(plain) == len(self._parts):
            return Box(form.lower, form.upper)
        recipes: list[tuple[Array | slice, Recipe]] = []
        if len(plain) > 1:
            index = np.concatenate([listed(part.index) for part in plain])
            recipes.append((index, partial(Box, form.lower[index], form.upper[index])))
        for part in self._parts:
            if part.recipe is None:
                recipes.append((part.index, partial(conic_set, part.content, part.index, part.name)))
            elif len(plain) == 1 or not part.builds(Box):
                recipes.append((part.index, part.make))
        return product(form.size, recipes)

    def pieces(self) -> list[ConvexSet] | None:
        """Easy sets on the whole point whose intersection is the region, if it is made of a few such."""
        forms = None if self._states else layers(self._form)
        if forms is None:
            return None
        each = [
            FeasibleSet(self.point, self._unknowns, replace(self.normalised, form=form)) for form in forms
        ]
        if any(part.recipe is None for layer in each for part in layer._parts):
            return None
        return [layer.region() for layer in each]

    def multipliers(self, point: Array, slope: Array, objective: Objective) -> list[Array]:
        """One for each written condition, in the Lagrangian `f + y @ (left - right) - <Z, matrices>`.

        `slope` is the gradient of `objective` at the optimal `point`. The objective's curvature shows
        where that gradient cannot be trusted.
        """
        with np.errstate(all="ignore"):
            visible = replace(
                self._form, lower=self._form.lower[: self.size], upper=self._form.upper[: self.size]
            )
            unsure = unsure_slopes(visible, objective, point)
            if self._states:
                point = self._states.extend(point)
                slope, unsure = (np.pad(each, (0, len(point) - self.size)) for each in (slope, unsure))
            return fitted_multipliers(self.normalised, self._parts, point, slope, unsure)
