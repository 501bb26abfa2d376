"""Terms of the objective that a local test cannot see, so that its word counts for nothing."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from backends.steps import diagonal_curvature
from modeler.certificate.candidate import Candidate, Evidence
from modeler.expressions import algebra
from modeler.expressions.evaluation import value_of
from modeler.expressions.magnitudes import absolute_image
from modeler.expressions.nodes import Apply, Multiply, Point

_LOGARITHM = 10.0  # far out, the value of a logarithm is tens of times its fall as the point doubles


def unless_hidden(candidate: Candidate, evidence: Evidence) -> Evidence:
    """The evidence, withdrawn with its gap if it overlooks a term."""
    if not (evidence.verified or evidence.gap < math.inf):
        return evidence
    reason = _lost_fall(candidate, evidence) if candidate.convex else _saturation(candidate, evidence)
    return replace(evidence, verified=None, reason=reason, gap=math.inf) if reason else evidence


def _lost_fall(candidate: Candidate, evidence: Evidence) -> str | None:
    """A term with no floor, such as `-log(x)`, may be worth any amount, however slight it is here."""
    if not candidate.values:
        return None
    for child, weights in algebra.as_linear(candidate.objective).terms.items():
        if isinstance(child, Point):
            continue
        size = absolute_image(weights, np.maximum(np.abs(candidate.values[child]), 1.0))[0]
        if candidate.is_drowned(candidate.rounding, size / _LOGARITHM):
            reason = "it lies so far out that rounding hides a term that may fall without limit"
        elif evidence.gap == math.inf and size / _LOGARITHM < candidate.allowance:
            reason = "no gap is proved, and a term that is slight beside `tol` may fall without limit"
        else:
            continue
        if weights.interval(*candidate.problem._model_ranges[child])[0][0] == -math.inf:
            return reason
    return None


def _saturation(candidate: Candidate, evidence: Evidence) -> str | None:
    """A smooth function that is constant in floating point, like a peak that lies far from all the data."""
    for node, value in () if evidence.isolated else candidate.values.items():
        if isinstance(node, Multiply) and not candidate.size and not candidate.position.gradient.any():
            left, right = (candidate.values[factor] != 0 for factor in node.children)
            if np.any(left & right & (value == 0)):
                return "a product underflows to 0 there; take its root or its logarithm"
        if not (isinstance(node, Apply) and node.atom.smooth and value.size):
            continue
        argument = candidate.values[node.operand]
        step = np.maximum(np.abs(argument) / 100, 1.0)
        if all(np.array_equal(value_of(node, {node.operand: argument + s}), value) for s in (step, -step)):
            position = candidate.position
            reach = np.maximum(np.abs(position.point), 1.0)
            change = reach * (np.abs(position.gradient) + reach * diagonal_curvature(position))
            if np.any(change <= candidate.rounding):
                return f"`{node.atom.name}` is flat to rounding there; give a `start` nearer the answer"
    return None
