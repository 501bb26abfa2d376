"""Proof that constraints cannot hold together, and a smallest group of them that cannot."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate, combinations, islice, takewhile

from backends.deadline import OutOfTime, seconds_left, time_limit
from backends.direct.duality import ProvedEmpty
from backends.direct.feasibility import feasible_points
from backends.sets.base import EmptySet, ProjectionFailed
from modeler.errors import ModelError
from modeler.expressions import algebra
from modeler.expressions.bound import BoundConstraint, BoundModel, MatrixCondition, Unknown
from modeler.expressions.nodes import Point
from modeler.recognition.feasible_set import FeasibleSet, recognise
from modeler.reductions.conic import to_conic

_SECONDS = 10.0  # after which the constraints not yet cleared all stay in the group
_MOST_TRIED = 150  # groups tried in search of a shorter conflict
_MOST_NAMED = 12
_NEARLY = 1e-4  # limits that differ by less than this share of their size print alike


def why_infeasible(model: BoundModel, feasible: FeasibleSet, cause: EmptySet | None = None) -> str | None:
    """`None` unless the constraints are proved to have no common point. A `cause` may hold that proof."""
    proof = cause if isinstance(cause, ProvedEmpty) else emptiness(model.constraints, feasible, thorough=True)
    if proof is None:
        return None
    with time_limit(_SECONDS):
        group = smallest_conflict(model.point, list(model.unknowns.values()), model.constraints)
    message = describe_conflict(group)
    is_linear = feasible.normalised.form.polyhedral  # a cone's margin is in units that the user never wrote
    if is_linear and isinstance(proof, ProvedEmpty) and proof.margin < _NEARLY * proof.size:
        message += f" Their totals differ by only {proof.margin:.2g}: check the rounding of the data."
    return message


def emptiness(
    constraints: Sequence[BoundConstraint], feasible: FeasibleSet, thorough: bool = False
) -> EmptySet | None:
    """A checked Farkas ray; or a contradiction between limits, or in a set's own closed form."""
    form, is_plain = feasible.normalised.form, feasible.normalised.empty or feasible.has_closed_form
    try:
        # Only a ray tells by how much linear conditions miss each other.
        if not is_plain or (thorough and form.polyhedral and form.rows.count):
            reduction = to_conic(algebra.constant(0.0), constraints, feasible)
            is_plain |= reduction is None
            points = feasible_points(reduction.program) if reduction else iter(())
            list(points if thorough and not is_plain else islice(points, 1))
        if is_plain:
            region = feasible.region()
            region.project(region.center())
    except EmptySet as proof:
        return proof
    return None


def smallest_conflict(
    point: Point, unknowns: Sequence[Unknown], constraints: Sequence[BoundConstraint]
) -> list[BoundConstraint]:
    """Of constraints with no common point, a group with none either, from which none can be left out."""

    def is_empty(group: Sequence[BoundConstraint], among: Sequence[Unknown] = unknowns) -> bool:
        try:
            return seconds_left() > 0 and emptiness(group, recognise(point, among, group)) is not None
        except (ModelError, ProjectionFailed, OutOfTime):  # it may be convex only within a bound left out
            return False

    group = _irreducible(constraints, is_empty)
    # A model can hold several conflicts; the one found need not be the shortest.
    counts = accumulate(math.comb(len(constraints), size) for size in range(1, len(group)))
    sizes = range(1, 1 + sum(1 for _ in takewhile(lambda count: count <= _MOST_TRIED, counts)))
    group = list(next((g for size in sizes for g in combinations(constraints, size) if is_empty(g)), group))
    if any(isinstance(condition, MatrixCondition) for member in group for condition in member.conditions):
        return group
    for unknown in unknowns:
        freed = [replace(other, symmetric=False) if other is unknown else other for other in unknowns]
        if unknown.symmetric and not is_empty(group, freed) and seconds_left() > 0:
            group.append(BoundConstraint((), f"{unknown.name} symmetric", unknown.span))
    return group


def _irreducible(
    constraints: Sequence[BoundConstraint], is_empty: Callable[[Sequence[BoundConstraint]], bool]
) -> list[BoundConstraint]:
    """Leaves out ever shorter stretches, so that a few culprits among thousands take few tests."""
    group, length = list(constraints), len(constraints)
    while length > 1:
        length = (min(length, len(group)) + 1) // 2
        for start in range(0, len(group), length)[::-1]:
            rest = group[:start] + group[start + length :]
            if rest and is_empty(rest):
                group = rest
    return group


def _named(constraint: BoundConstraint) -> str:
    assert constraint.span is not None
    return f"`{constraint.label or constraint.span.excerpt}` (line {constraint.span.line})"


def describe_conflict(constraints: Sequence[BoundConstraint]) -> str:
    names = list(dict.fromkeys(map(_named, constraints)))
    if len(names) <= 1:
        return f"No point satisfies {names[0] if names else 'the constraints'}."
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more constraints"]
    return f"No point satisfies {', '.join(names[:-1])} and {names[-1]} together."
