"""GInexPM: gradient projection with a relative error in each projection (Aguiar, Ferreira, Prudente)."""

from __future__ import annotations

import math
from collections.abc import Iterator

from backends.line_search import Monotone
from backends.methods.sgp import spectral_steps
from backends.objective import Position
from backends.projections.rules import GammaRule
from backends.steps import first_step, gradient_target
from backends.workspace import Step, Workspace

NEARLY_HALF = 0.49995


def ginexpm(work: Workspace, position: Position) -> Iterator[Step]:
    gamma = work.settings.gamma
    if work.settings.step == "constant":
        return constant_steps(work, position, gamma or 0.0)
    return spectral_steps(
        work, position, GammaRule(of_move=NEARLY_HALF if gamma is None else gamma), Monotone()
    )


def budget_share(iteration: int, kind: str) -> float:
    """`b[k-1] - b[k]`, for the paper's two summable budgets, in units of the first gradient's square."""

    def budget(k: int) -> float:
        if k <= 0:
            return 2.0 - k
        return 1 / k if kind == "harmonic" else 1 / math.log(k + 1)

    return budget(iteration - 1) - budget(iteration)


def constant_step(lipschitz: float, gamma: float = 0.0) -> float:
    return 0.9999 * (1 - 2 * gamma) / lipschitz


def constant_steps(work: Workspace, position: Position, gamma: float = 0.0) -> Iterator[Step]:
    """Steps of `(1 - 2 gamma) / L`, with no line search."""
    objective = work.objective
    lipschitz = (objective.lipschitz() or (0.0, ""))[0]
    step = constant_step(lipschitz, gamma) if lipschitz > 0 else first_step(work, position)
    unit = _squared_gradient(position if work.meter.iterations == 0 else objective.at(work.origin))
    halvings = 0
    while (squared_gradient := _squared_gradient(position)) > 0:
        slack = unit * budget_share(work.meter.iterations, work.settings.budget) / squared_gradient
        of_distance = min(slack / 2, NEARLY_HALF)
        end, work.step = gradient_target(work, position.point, position.gradient, step)
        end = work.project(end, position.point, GammaRule(slack - of_distance, of_distance, gamma))
        direction = objective.direction(end - position.point)
        distance = math.sqrt(direction.vector @ direction.vector)
        if not distance > 0:
            return
        trial = position.step(direction, 1.0, end)
        # The descent lemma bounds the change of slope. A sampled constant that is too small shows here.
        bend = trial.slope(direction) - position.slope(direction)
        if not bend * step <= 2 * distance**2 and not trial.change <= trial.change_noise:
            step, halvings = step / 2, halvings + 1
            continue
        position = trial
        del direction
        yield Step(position, distance, distance**2 / step, halvings)
        halvings = 0


def _squared_gradient(position: Position) -> float:
    return float(position.gradient @ position.gradient)
