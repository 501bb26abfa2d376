"""A model as a nonlinear program: smooth rows to penalise, and a set for what has a projection.

A kink that the objective or an inequality presses down becomes auxiliary unknowns with a row for each piece.
Any other has one more row, which keeps those unknowns from rising above it. That row's own kink is concave,
so it draws no iterate to itself.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backends.arrays import Array, largest
from backends.nonlinear.program import Functions, NonlinearProgram, Penalty
from backends.objective import Objective
from backends.sets.box import Box, ordered_bounds
from modeler.calculus.compiled import Compiled
from modeler.calculus.jacobians import differentiated
from modeler.calculus.objective import ModelObjective
from modeler.calculus.ranges import Ranges
from modeler.calculus.smoothness import (
    exposed,
    increasing_in,
    is_nonsmooth,
    is_piecewise_linear,
    without_inactive_kinks,
)
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, BoundModel, Comparison, sides, with_sides
from modeler.expressions.evaluation import evaluate
from modeler.expressions.nodes import Apply, Node, Point, Power, Reduce, in_order
from modeler.expressions.selection import Selection
from modeler.recognition.feasible_set import recognise
from modeler.recognition.states import with_auxiliary
from modeler.recognition.terms import Terms

_CORNER = 1e-9  # relative to the largest entry
_OWN_UNITS = 20  # entries up to which a vector is likely a list of unlike quantities


class Kinks(NamedTuple):
    every: list[Node]  # innermost first
    loose: list[Node]  # those that nothing presses down


def kinks_of(root: Node, ranges: Ranges, is_equation: bool = False) -> Kinks | None:
    """`None` unless each is a maximum of pieces."""
    if not any(map(is_nonsmooth, in_order([root]))):
        return Kinks([], [])
    kinks = [node for node in exposed(root) if is_nonsmooth(node)][::-1]
    if not all(is_piecewise_linear(k) or (isinstance(k, Reduce) and k.kind == "max") for k in kinks):
        return None
    pressed = [] if is_equation or not kinks else increasing_in(algebra.total(root), kinks, ranges)
    return Kinks(kinks, [kink for kink in kinks if kink not in pressed])


def difference(comparison: Comparison, ranges: Ranges) -> Node:
    node = algebra.subtract(comparison.left, comparison.right)
    return without_inactive_kinks(node, ranges) if any(map(is_nonsmooth, in_order([node]))) else node


def loose_kinks(constraint: BoundConstraint, ranges: Ranges) -> list[Node] | None:
    """`None` if rows cannot stand for it."""
    loose = []
    for each in constraint.conditions:
        kinks = (
            kinks_of(difference(each, ranges), ranges, each.equal) if isinstance(each, Comparison) else None
        )
        if kinks is None:
            return None
        loose += kinks.loose
    return loose


def _pieces(kink: Node, operand: Node, above: Node) -> list[Node]:
    if isinstance(kink, Reduce):
        return [algebra.subtract(operand, algebra.pick(above, kink.segments.owners))]
    assert isinstance(kink, Apply) and kink.atom.slopes
    return [algebra.subtract(algebra.scale(operand, slope), above) for slope in kink.atom.slopes]


def _off_corners(kink: Node, operand: Array, value: Array, x: Array) -> Array:
    """The entries of a kink at which only one piece is on top."""
    reach = _CORNER * (largest(operand) + largest(x))
    if isinstance(kink, Reduce):
        owners = kink.segments.owners
        return np.flatnonzero(np.bincount(owners, value[owners] - operand <= reach) == 1)
    return np.flatnonzero(np.abs(operand) > reach)


class NonlinearReduction:
    """`x` is the model's point, and `z` the program's, which may go on with auxiliary unknowns."""

    def __init__(
        self,
        model: BoundModel,
        minimised: Node,
        ranges: Ranges,
        kept: Collection[BoundConstraint],
        capped: Mapping[Node, Array] | None = None,
    ) -> None:
        """The constraints that are `kept` form the set, with every bound. They must be convex."""
        self.model, self._minimised, self._ranges, self._capped = model, minimised, ranges, capped
        self.kept = [constraint for constraint in model.constraints if constraint in kept]
        self._is_complete = not any(unknown.symmetric for unknown in model.unknowns.values())
        objective = without_inactive_kinks(minimised, ranges)
        self.kinks, self.loose = kinks_of(objective, ranges) or Kinks([], [])
        self._conditions = [c for constraint in model.constraints for c in constraint.conditions]
        written: dict[int, Node] = {}  # by the place of the condition
        flags: list[tuple[bool, bool]] = []  # whether it is an equation, and whether the set keeps it
        owners = [constraint for constraint in model.constraints for _ in constraint.conditions]
        for place, (owner, condition) in enumerate(zip(owners, self._conditions, strict=True)):
            node = difference(condition, ranges) if isinstance(condition, Comparison) else None
            equal = getattr(condition, "equal", False)
            kinks = None if node is None else kinks_of(node, ranges, equal)
            if node is None or kinks is None or (kinks.every and owner in kept):
                self._is_complete = False
            elif node.size:
                written[place] = node
                flags.append((equal, owner in kept))
                self.kinks += [kink for kink in kinks.every if kink not in self.kinks]
                self.loose += [kink for kink in kinks.loose if kink not in self.loose]
        self._places = list(written)
        self.objective, *nodes = self._lifted([objective, *written.values()])
        flags += [(False, False)] * (len(nodes) - len(flags))
        self._counts = [node.size for node in nodes]
        self._equal, self._in_region = np.repeat(np.array(flags, bool).reshape(-1, 2), self._counts, 0).T
        self._split(algebra.concatenate(nodes) if nodes else algebra.constant(np.zeros(0)))

    def _lifted(self, roots: Sequence[Node]) -> list[Node]:
        """The roots over the longer point, and then the rows of the kinks' pieces."""
        size, kinks = self.model.point.size, self.kinks
        self.point = Point(size + sum(kink.size for kink in kinks)) if kinks else self.model.point
        if not kinks:
            return list(roots)
        starts = np.cumsum([0, size, *(kink.size for kink in kinks)])
        leaves = {
            old: algebra.pick(self.point, Selection.run(int(start), old.size))
            for old, start in zip([self.model.point, *kinks], starts, strict=False)
        }
        operands = [kink.children[0] for kink in kinks]
        moved = algebra.rewrite([*roots, *operands], lambda old, new: leaves.get(old, new))
        rows = moved[: len(roots)]
        for kink, operand in zip(kinks, moved[len(roots) :], strict=True):
            rows += _pieces(kink, operand, leaves[kink])
            if kink in self.loose:
                assert isinstance(kink, Apply | Reduce)
                cap = algebra.subtract(leaves[kink], replace(kink, operand=operand))
                entries = np.arange(kink.size) if self._capped is None else self._capped[kink]
                rows += [algebra.pick(cap, entries)] if entries.size else []
        return rows

    def about(self, x: Array) -> NonlinearReduction:
        """One that is smooth about a point: a cap on a corner is left out, which only enlarges the set."""
        if not self.loose:
            return self
        values = evaluate(self.loose, x)
        capped = {kink: _off_corners(kink, values[kink.children[0]], values[kink], x) for kink in self.loose}
        return NonlinearReduction(self.model, self._minimised, self._ranges, self.kept, capped)

    def _split(self, every: Node) -> None:
        """A row of one unknown is a bound, and a row with an infinite limit is none at all."""
        terms = Terms.of(every)
        forms, is_limited = terms.affine, np.isfinite(terms.affine.offset)
        is_bound = (terms.nonlinear_counts() == 0) & (forms.lengths == 1) & is_limited
        bounds = forms.pick(is_bound)
        self._bounds = np.flatnonzero(is_bound), bounds.column, bounds.value, -bounds.offset / bounds.value
        _, columns, slopes, limits = self._bounds
        self.lower, self.upper = np.full(self.point.size, -np.inf), np.full(self.point.size, np.inf)
        below, above = (self._equal[is_bound] | (sign * slopes > 0) for sign in (-1, 1))
        np.maximum.at(self.lower, columns[below], limits[below])
        np.minimum.at(self.upper, columns[above], limits[above])
        self._chosen = np.flatnonzero(is_limited & ~is_bound)
        self.rows = algebra.pick(every, self._chosen) if self._chosen.size else algebra.constant(np.zeros(0))

    @cached_property
    def relaxed(self) -> BoundModel:
        """The model over `z` with only the set's constraints, and the objective to minimise."""
        kept, model = self.kept, self.model
        if self.kinks:
            declared = algebra.pick(self.point, Selection.run(0, model.point.size))
            moved = algebra.rewrite(sides(kept), lambda old, new: declared if old is model.point else new)
            kept = with_sides(kept, moved)
        lower, upper = algebra.constant(self.lower), algebra.constant(self.upper)
        box = BoundConstraint((Comparison(lower, self.point), Comparison(self.point, upper)), None, None)
        unknowns = {
            each.name: each for each in with_auxiliary(list(model.unknowns.values()), self.point.size)
        }
        return replace(
            model,
            point=self.point,
            unknowns=unknowns,
            objective=self.objective,
            maximize=False,
            constraints=(*kept, box),
            lets={},
            starts={},
        )

    def program(self) -> NonlinearProgram:
        """A new one for each solve, as a set may keep warm starts. Raises `EmptySet`."""
        (lower, upper), region = ordered_bounds(self.lower, self.upper), None
        if self.kept or not self._is_complete:
            relaxed = self.relaxed
            region = recognise(self.point, list(relaxed.unknowns.values()), relaxed.constraints).region()
            if isinstance(region, Box):
                (lower, upper), region = region.bounding_box(), None
        unknowns = with_auxiliary(list(self.model.unknowns.values()), self.point.size)
        blocks = [size for u in unknowns for size in ([1] * u.size if u.size <= _OWN_UNITS else [u.size])]
        return NonlinearProgram(
            self._functions,
            self._equal[self._chosen],
            lower,
            upper,
            region,
            self._in_region[self._chosen],
            self._is_complete,
            np.array(blocks),
            self._augmented,
        )

    @cached_property
    def _functions(self) -> Functions:
        return differentiated(self.objective, self.rows, self.point.size)

    def augmented(self, penalty: Penalty) -> Node:
        """The objective plus the penalty."""
        terms = [self.objective]
        for is_equation in (True, False):
            chosen = np.flatnonzero((penalty.most > 0) & ((penalty.least < 0) == is_equation))
            if chosen.size:
                centre, weights = penalty.centre[chosen], penalty.weights[chosen]
                shifted = algebra.shift(algebra.pick(self.rows, chosen), centre / weights)
                squares = Power(
                    chosen.size, shifted if is_equation else Apply(chosen.size, shifted, "pos"), 2.0
                )
                total = algebra.total(algebra.scale(squares, weights / 2))
                terms.append(algebra.shift(total, -float(centre @ (centre / weights)) / 2))
        return algebra.add(terms)

    def _augmented(self, penalty: Penalty) -> Objective:
        compiled = Compiled(self.augmented(penalty), self.point.size, Symmetry(self.model.unknowns.values()))
        return ModelObjective(compiled, Ranges(self.lower, self.upper))

    def extend(self, x: Array) -> Array:
        values = evaluate(self.kinks, x)
        return np.concatenate([x, *(values[kink] for kink in self.kinks)])

    def written(self, z: Array, multipliers: Array, slope: Array) -> list[Array]:
        """The multipliers of each condition. The first tight bound on an unknown takes up its `slope`."""
        every = np.zeros(sum(self._counts))
        every[self._chosen] = multipliers
        rows, columns, slopes, limits = self._bounds
        prices = -slope[columns] / slopes
        is_tight = np.abs(z[columns] - limits) <= 1e-9 * (np.abs(limits) + 1e-3 * np.abs(z).max())
        holding = np.flatnonzero(is_tight & (self._equal[rows] | (prices > 0)))
        first = holding[np.unique(columns[holding], return_index=True)[1]]
        every[rows[first]] = prices[first]
        parts = dict(zip(self._places, np.split(every, np.cumsum(self._counts)), strict=False))
        sizes = [(c.left if isinstance(c, Comparison) else c.matrices).size for c in self._conditions]
        return [parts.get(place, np.zeros(size)) for place, size in enumerate(sizes)]

    def with_kept(self, written: list[Array], of_relaxed: list[Array]) -> list[Array]:
        """With the multipliers of the set's constraints, from those of the `relaxed` model."""
        found = dict(zip((c for each in self.kept for c in each.conditions), of_relaxed, strict=False))
        return [found.get(condition, own) for condition, own in zip(self._conditions, written, strict=True)]
