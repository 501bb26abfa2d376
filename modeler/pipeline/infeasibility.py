"""Proof that constraints cannot hold together, and a smallest group of them that cannot."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, combinations, islice, takewhile

import numpy as np

from backends.deadline import OutOfTime, seconds_left, time_limit
from backends.direct.duality import infeasibility_margin
from backends.direct.feasibility import feasibility_answers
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


def why_infeasible(model: BoundModel, feasible: FeasibleSet, is_proved: bool = False) -> str | None:
    """`None` unless the constraints are proved to have no common point."""
    unknowns = list(model.unknowns.values())
    if not (is_proved or _is_proved_empty(model.constraints, feasible, thorough=True)):
        return None
    with time_limit(_SECONDS):
        group = smallest_conflict(model.point, unknowns, model.constraints)
        return describe_conflict(group) + _near_miss(model.point, unknowns, group)


def _is_proved_empty(
    constraints: Sequence[BoundConstraint], feasible: FeasibleSet, thorough: bool = False
) -> bool:
    """By a contradiction between limits, by a set's own closed form, or by a checked Farkas ray."""
    if feasible.normalised.empty:
        return True
    reduction = None if feasible.has_closed_form else to_conic(algebra.constant(0.0), constraints, feasible)
    if reduction is not None:
        answers = islice(feasibility_answers(reduction.program), None if thorough else 1)
        return any(answer.claim == "infeasible" for answer in answers)
    try:
        region = feasible.region()
        region.project(region.center())
    except EmptySet:
        return True
    return False


def _near_miss(point: Point, unknowns: Sequence[Unknown], group: Sequence[BoundConstraint]) -> str:
    """A sentence on linear conditions that conflict only in their last digits."""
    with suppress(OutOfTime, ModelError):
        feasible = recognise(point, unknowns, group)
        reduction = (
            to_conic(algebra.constant(0.0), group, feasible) if feasible.normalised.form.polyhedral else None
        )
        for answer in islice(feasibility_answers(reduction.program), 2) if reduction else ():
            if reduction and answer.claim == "infeasible":
                margin, size = infeasibility_margin(
                    reduction.program, answer.dual / np.abs(answer.dual).max()
                )
                if margin < _NEARLY * size:
                    return f" Their totals differ by only {margin:.2g}: check the rounding of the data."
    return ""


def smallest_conflict(
    point: Point, unknowns: Sequence[Unknown], constraints: Sequence[BoundConstraint]
) -> list[BoundConstraint]:
    """Of constraints with no common point, a group with none either, from which none can be left out."""

    def is_empty(group: Sequence[BoundConstraint], among: Sequence[Unknown] = unknowns) -> bool:
        try:
            return seconds_left() > 0 and _is_proved_empty(group, recognise(point, among, group))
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
