"""A smallest group of constraints that cannot hold together."""

from __future__ import annotations

import time
from collections.abc import Sequence

from backends.sets.base import EmptySet, ProjectionFailed
from modeler.errors import ModelError
from modeler.expressions.bound import BoundConstraint, Unknown
from modeler.expressions.nodes import Point
from modeler.recognition.feasible_set import recognise

_SECONDS = 10.0  # after which the constraints not yet cleared all stay in the group
_MOST_NAMED = 12


def smallest_conflict(
    point: Point, unknowns: Sequence[Unknown], constraints: Sequence[BoundConstraint]
) -> list[BoundConstraint]:
    """Of constraints with no common point, a group with none either, from which none can be left out."""
    deadline = time.monotonic() + _SECONDS

    def is_empty(group: Sequence[BoundConstraint]) -> bool:
        try:
            region = recognise(point, unknowns, group).region()
            region.project(region.center())
        except EmptySet:
            return True
        except (ModelError, ProjectionFailed):  # it may be convex only within a bound that was left out
            return False
        return False

    # Leave out ever shorter stretches, so that a few culprits among thousands take few tests.
    group, length = list(constraints), len(constraints)
    while length > 1:
        length = (min(length, len(group)) + 1) // 2
        for start in range(0, len(group), length)[::-1]:
            if time.monotonic() > deadline:
                return group
            rest = group[:start] + group[start + length :]
            if rest and is_empty(rest):
                group = rest
    return group


def _named(constraint: BoundConstraint) -> str:
    if constraint.span is None:
        return f"`{constraint.label}`" if constraint.label else "the domain of the objective"
    return f"`{constraint.label or constraint.span.excerpt}` (line {constraint.span.line})"


def describe_conflict(constraints: Sequence[BoundConstraint]) -> str:
    names = list(dict.fromkeys(map(_named, constraints)))
    if len(names) <= 1:
        return f"No point satisfies {names[0] if names else 'the constraints'}."
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED - 1 :] = [f"{len(names) - _MOST_NAMED + 1} more constraints"]
    return f"No point satisfies {', '.join(names[:-1])} and {names[-1]} together."
