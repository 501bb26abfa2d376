"""A smallest group of constraints that cannot hold together."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate, combinations, takewhile

from backends.sets.base import EmptySet, ProjectionFailed
from modeler.errors import ModelError
from modeler.expressions.bound import BoundConstraint, MatrixCondition, Unknown
from modeler.expressions.nodes import Point
from modeler.recognition.feasible_set import recognise

_SECONDS = 10.0  # after which the constraints not yet cleared all stay in the group
_MOST_TRIED = 150  # groups tried in search of a shorter conflict
_MOST_NAMED = 12


def smallest_conflict(
    point: Point, unknowns: Sequence[Unknown], constraints: Sequence[BoundConstraint]
) -> list[BoundConstraint]:
    """Of constraints with no common point, a group with none either, from which none can be left out."""
    deadline = time.monotonic() + _SECONDS

    def is_empty(group: Sequence[BoundConstraint], among: Sequence[Unknown] = unknowns) -> bool:
        if time.monotonic() > deadline:
            return False
        try:
            region = recognise(point, among, group).region()
            region.project(region.center())
        except EmptySet:
            return True
        except (ModelError, ProjectionFailed):  # it may be convex only within a bound that was left out
            return False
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
        if unknown.symmetric and not is_empty(group, freed) and time.monotonic() < deadline:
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
