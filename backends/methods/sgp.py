"""SGP: inexact scaled gradient projection with nonmonotone line searches (Ferreira, Lemes, Prudente)."""

from __future__ import annotations

import math
from collections.abc import Iterator

from backends.arrays import Array
from backends.line_search import Monotone, backtrack, reference_for
from backends.newton.model import model_minimizer
from backends.objective import Position
from backends.projections.rules import ExactProjector, GammaRule, Rule, ZetaRule
from backends.steps import diagonal_curvature, diagonal_metric, first_step, gradient_target, spectral_step
from backends.workspace import Step, Workspace


def sgp(work: Workspace, position: Position) -> Iterator[Step]:
    settings = work.settings
    reference = reference_for(settings)
    if settings.scaling == "hessian":
        return _newton_steps(work, position, reference)
    rule: Rule = GammaRule(of_move=0.4999 if settings.gamma is None else settings.gamma)
    if getattr(work.projector, "rule", None) is ZetaRule:
        rule = ZetaRule() if settings.zeta is None else ZetaRule(settings.zeta)
    return spectral_steps(work, position, rule, reference, scaled=settings.scaling == "diagonal")


def spectral_steps(
    work: Workspace, position: Position, rule: Rule, reference: Monotone, scaled: bool = False
) -> Iterator[Step]:
    """Project a spectral step along the gradient, or take its prox, and search the way there."""
    objective = work.objective
    trusted = work.precise and isinstance(work.projector, ExactProjector)
    step = 1.0 if scaled else work.step or first_step(work, position)
    curvature: Array | None = None
    metric: Array | None = None
    while True:
        point, descent = position.point, position.gradient
        if scaled:
            if curvature is None or not objective.quadratic:
                curvature = diagonal_curvature(position)
            metric = diagonal_metric(work, position, curvature)
            metric = metric if work.penalty is None else work.penalty.evened(metric)
            descent = descent / metric
        end, step = gradient_target(work, point, descent, step)
        if work.penalty is None:
            end = work.project(end, point, rule, metric)
        else:
            end = work.prox(end, step if metric is None else step / metric)
        vector = end - point
        squared = float(vector @ vector)
        weighted = squared if metric is None else float(vector @ (metric * vector))
        if not squared > 0:
            return
        direction = objective.direction(vector)
        promised = -weighted / step if trusted else math.inf
        slope, rise = position.slope(direction), work.rise(point, end)
        move = backtrack(
            position, direction, slope, end=end, allowance=reference.allowance, promised=promised, rise=rise
        )
        if move is None:
            return
        reference.record(move.gain)
        position = move.position
        step = spectral_step(work, step, move.length**2 * weighted, move.bend)
        if not scaled:
            work.step = step
        del point, descent, vector, direction  # they may be hundreds of megabytes each
        yield Step(position, move.length * math.sqrt(squared), move.gain, move.backtracks)


def _newton_steps(work: Workspace, position: Position, reference: Monotone) -> Iterator[Step]:
    """With the whole Hessian as the metric, the projection minimises the quadratic model over the set."""
    objective = work.objective
    while True:
        end = model_minimizer(work, position)
        vector = end - position.point
        direction = objective.direction(vector)
        move = backtrack(
            position, direction, position.slope(direction), end=end, allowance=reference.allowance
        )
        if move is None:
            return
        reference.record(move.gain)
        position = move.position
        solved = objective.quadratic and objective.convex
        yield Step(
            position, 0.0 if solved else move.length * math.sqrt(vector @ vector), move.gain, move.backtracks
        )
