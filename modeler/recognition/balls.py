"""Conditions that are a group-norm ball or a p-norm ball. They keep their cones for the other routes."""

from __future__ import annotations

from functools import partial

import numpy as np

from backends.arrays import Array
from backends.sets.norm_balls import GroupBall, LpBall
from backends.sets.pieces import ROUNDING
from modeler.calculus.symmetry import Symmetry
from modeler.expressions import algebra
from modeler.expressions.nodes import Apply, Node, Power, Reduce
from modeler.recognition.forms import Forms, greatest, runs
from modeler.recognition.normal import Ball, NormalForm, Postsolve
from modeler.recognition.parts import Part, listed
from modeler.recognition.terms import Terms


def ball_of(terms: Terms, origin: Postsolve, symmetry: Symmetry) -> Ball | None:
    """`terms <= 0`, if that is one such ball of distinct entries of the point."""
    if terms.count != 1 or terms.affine.value.size or not terms.made_of(lambda node: True).all():
        return None
    limit = -float(terms.affine.offset[0])
    ball = _of_groups(terms, limit, origin) or _of_powers(terms, limit, origin) if limit > 0 else None
    if ball is None or len(np.unique(ball.columns)) < len(ball.columns):
        return None
    return ball if np.array_equal(symmetry.mirror(ball.columns), ball.columns) else None


def _sizes(terms: Terms) -> tuple[Forms, Array, float] | None:
    """For sums of `|u|^p` where each `u` holds one unknown: the `u`, their sums, and `p`."""
    inners, groups, orders = [], [], set()
    for child, weights in terms.weights.items():
        if not isinstance(child, Power) or child.exponent <= 1 or np.any(weights.value < 0):
            return None
        base, is_size = Terms.of(child.operand).pick(weights.column), child.exponent % 2 == 0
        if len(base.weights) == 1 and not (base.affine.value.size or base.affine.offset.any()):
            [(inner, scales)] = base.weights.items()
            if isinstance(inner, Apply) and inner.function == "abs" and np.all(scales.lengths == 1):
                is_size = bool(np.all(scales.value > 0))
                base = Terms.of(inner.operand).pick(scales.column).scaled(scales.value)
        if not is_size or base.weights or np.any(base.affine.lengths != 1):
            return None
        inners.append(base.affine.scaled(weights.value ** (1 / child.exponent)))
        groups.append(weights.row)
        orders.add(child.exponent)
    return (Forms.stack(inners), np.concatenate(groups), orders.pop()) if len(orders) == 1 else None


def _under_root(root: Node, entries: Array) -> tuple[Forms, Array, float] | None:
    """The same, for some entries of a node that is a norm."""
    if isinstance(root, Reduce) and root.kind == "pnorm" and algebra.is_affine(root.operand):
        inner = Terms.of(root.operand).affine.pick(runs(root.segments.starts[entries], root.counts[entries]))
        groups = np.repeat(np.arange(len(entries)), root.counts[entries])
        return (inner, groups, root.parameter or 0.0) if np.all(inner.lengths == 1) else None
    if not isinstance(root, Power) or not 0 < root.exponent < 1:
        return None
    operand = Terms.of(root.operand).pick(entries)
    found = None if operand.affine.value.size or operand.affine.offset.any() else _sizes(operand)
    return found if found and abs(found[2] * root.exponent - 1) <= ROUNDING else None


def _of_groups(terms: Terms, limit: float, origin: Postsolve) -> Ball | None:
    inners, groups, count = [], [], 0
    for child, weights in terms.weights.items():
        found = _under_root(child, weights.column)
        if found is None or found[2] != 2:
            return None
        inners.append(found[0].scaled(weights.value[found[1]]))
        groups.append(count + found[1])
        count += len(weights.column)
    inner, group = Forms.stack(inners), np.unique(np.concatenate(groups), return_inverse=True)[1]
    scales = greatest(group, np.abs(inner.value), group.max() + 1)
    if np.any(np.abs(inner.value) < scales[group] * (1 - ROUNDING)):
        return None
    middle = 0.0 - inner.offset / inner.value
    return Ball(
        inner.column, middle, partial(GroupBall, middle, group, scales, limit), origin.scaled(1 / limit)
    )


def _of_powers(terms: Terms, limit: float, origin: Postsolve) -> Ball | None:
    if found := _sizes(terms):
        radius, rate = limit ** (1 / found[2]), 1 / (found[2] * limit)
    elif terms.nonlinear_counts()[0] == 1:
        [(child, weights)] = terms.weights.items()
        found, radius, rate = _under_root(child, weights.column), limit / weights.value[0], 1 / limit
    if not found:
        return None
    inner, _, order = found
    middle = 0.0 - inner.offset / inner.value
    recipe = partial(LpBall, middle, np.abs(inner.value), order, radius)
    return Ball(inner.column, middle, recipe, origin.scaled(rate))


def norm_ball(content: NormalForm, index: Array | slice) -> Part | None:
    """A block that is one ball, whose bounds are idle or keep entries to one side of the middle."""
    if len(content.lifted) != 1 or content.rows.count or content.norms.count or content.wholes:
        return None
    ball = content.lifted[0].ball
    if ball is None or len(ball.columns) != len(listed(index)):
        return None
    lower, upper = content.lower[ball.columns], content.upper[ball.columns]
    recipe = partial(ball.recipe, 1.0 * (lower == ball.middle) - (upper == ball.middle))
    made = recipe()
    low, high = made.bounding_box()
    return (
        Part(made.name, ball.columns, content, recipe) if np.all((lower <= low) & (high <= upper)) else None
    )
