"""PGMM: projected gradient with momentum (Lapucci, Liuzzi, Lucidi, Sciandrone, Scuppa)."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.line_search import backtrack, change_along
from backends.methods.triangle import Triangle
from backends.objective import Direction, Position
from backends.steps import first_step, gradient_target, spectral_step
from backends.workspace import Step, Workspace

# The safeguard's constants, each in units of 1 / eta, so that they hold at any scale.
LEAST_SLOPE = 1e-8
LEAST_CURVATURE, MOST_CURVATURE = 1e-2, 1e4


def pgmm(work: Workspace, position: Position) -> Iterator[Step]:
    objective = work.objective
    eta = work.step or first_step(work, position)
    last: Direction | None = None
    while True:
        end: Array | None
        end, eta = gradient_target(work, position.point, position.gradient, eta)
        end = work.exact(end) if work.penalty is None else work.prox(end, eta)
        vector = end - position.point
        squared = float(vector @ vector)
        if not squared > 0:
            return
        direction = objective.direction(vector)
        slope, rise = position.slope(direction), work.rise(position.point, end)
        promised = -squared / eta if work.precise else math.inf
        # A slope well short of the promised one is mostly rounding, and so would the momentum's be.
        if last is not None and slope + rise < -squared / eta / 2:
            momentum = _momentum(work, position.point, last)
            rises = rise, work.rise(position.point, position.point + momentum.vector) if work.penalty else 0.0
            alpha, beta, mixed = _weights(work, position, (direction, momentum), slope, rises, squared, eta)
            if beta > 0 or 0 < alpha < 1:
                direction = objective.combine((alpha, beta), (direction, momentum))
                rise = alpha * rises[0] + beta * rises[1]
                slope, promised, end = mixed - rise, math.inf, None
                squared = float(direction.vector @ direction.vector)
        move = backtrack(position, direction, slope, end=end, promised=promised, rise=rise)
        if move is None:
            if last is None:
                return
            last = None
            continue
        position = move.position
        last = direction if move.length == 1 else objective.combine((move.length,), (direction,))
        work.step = eta = spectral_step(work, eta, move.length**2 * squared, move.bend)
        yield Step(position, move.length * math.sqrt(squared), move.gain, move.backtracks)


def _momentum(work: Workspace, point: Array, last: Direction) -> Direction:
    """`P(x + s) - x`; that is `s` itself, whose products are known, when `x + s` is in the set."""
    ahead = point + last.vector
    reached = work.exact(ahead)
    if (reached == ahead).all():
        return last
    if work.objective.product_cost > 50 * point.size:
        # A projection onto a plane never returns its argument to the last bit.
        shift = np.abs(reached - ahead)
        if shift.max() <= 4 * EPS * largest(ahead) and (shift <= 1e-9 * np.abs(reached)).all():
            return last
    return work.objective.direction(np.subtract(reached, point, out=ahead))


def _weights(
    work: Workspace,
    position: Position,
    pair: tuple[Direction, Direction],
    slope: float,
    rises: tuple[float, float],
    squared: float,
    eta: float,
) -> tuple[float, float, float]:
    """The weights of the two directions, and the slope of their mix; `(1, 0)` if there is no model.

    The slopes include the penalty's `rises`, whose mix bounds it on the whole triangle.
    """
    momentum = pair[1]
    momentum_squared = float(momentum.vector @ momentum.vector)
    if momentum_squared == 0:
        return 1.0, 0.0, slope + rises[0]
    slopes = slope, position.slope(momentum)
    if work.settings.curvature == "interpolated":
        model = _interpolated(work, position, pair, slopes)
    else:
        (h11, h12), (_, h22) = position.curvatures(pair).tolist()
        model = Triangle(*slopes, h11, h12, h22)
    model = model._replace(g1=model.g1 + rises[0], g2=model.g2 + rises[1])
    if not math.isfinite(sum(model)):
        return 1.0, 0.0, slope + rises[0]
    alpha, beta = model.minimizer()
    length = alpha * math.sqrt(squared) + beta * math.sqrt(momentum_squared)
    if not alpha * model.g1 + beta * model.g2 <= -LEAST_SLOPE / eta * max(length * length, squared):
        model = model.safeguarded(LEAST_CURVATURE / eta, MOST_CURVATURE / eta, squared, momentum_squared)
        alpha, beta = model.minimizer()
    return alpha, beta, alpha * model.g1 + beta * model.g2


def _interpolated(
    work: Workspace, position: Position, pair: tuple[Direction, Direction], slopes: tuple[float, float]
) -> Triangle:
    """The paper's model, through the values halfway along each direction and along their sum."""

    def curvature(direction: Direction, slope: float) -> float:
        return 8 * change_along(position.step(direction, 0.5), direction, 0.5, slope) - 4 * slope

    h11, h22 = map(curvature, pair, slopes)
    both = curvature(work.objective.combine((1.0, 1.0), pair), sum(slopes))
    return Triangle(*slopes, h11, (both - h11 - h22) / 2, h22)
