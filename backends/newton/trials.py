"""Steps that polish an iterate, each with a measure of how far the answer still is."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.line_search import backtrack, change_along
from backends.newton.model import model_minimizer
from backends.newton.system import Proposal
from backends.objective import Position
from backends.scaled_norm import ScaledNorm
from backends.sets.base import Cost
from backends.steps import LONG, gradient_target
from backends.workspace import Workspace


class Trial(NamedTuple):
    position: Position | None  # the point found, if it is no worse
    gain: float = 0.0
    move: float = 0.0  # how far the answer seems to be, relative to the point
    hoped: float = 0.0  # the gain that the step was expected to bring


def gradient_trial(position: Position, scaled_norm: ScaledNorm, step: float, metric: Array | None) -> Trial:
    """An exact projection of a gradient step. A shortened step is projected anew, so as to end on a face."""
    work, point = scaled_norm.work, position.point
    descent = position.gradient if metric is None else position.gradient / metric
    attempts = 3 if work.region.cost == Cost.LINEAR else 2 if work.region.cost == Cost.FACTORED else 1
    while True:
        end, step = gradient_target(work, point, descent, step, LONG)
        end = work.exact(end, metric)
        trial, length = _segment_trial(position, scaled_norm, end, step, metric)
        attempts -= 1
        if length == 1 or attempts == 0:
            return trial
        step *= length


def long_trial(position: Position, scaled_norm: ScaledNorm) -> Trial:
    """A plain gradient step as long as the point, judged by the change of value alone."""
    work, point = scaled_norm.work, position.point
    step = (scaled_norm.size or 1.0) / largest(position.gradient)
    end = work.exact(point - step * position.gradient)
    direction = work.objective.direction(end - point)
    found = backtrack(position, direction, position.slope(direction), end=end)
    return Trial(None) if found is None else if_better(position, scaled_norm, found.position, found.gain)


def if_better(position: Position, scaled_norm: ScaledNorm, found: Position, gain: float) -> Trial:
    """The trial of a point that was found, if its gain is well above rounding."""
    taken = found.point - position.point
    rounding = (
        found.change_noise + scaled_norm.boundary_rounding(position.point, taken) + scaled_norm.value_rounding
    )
    return Trial(found, gain, scaled_norm.relative(taken), gain) if gain > 10 * rounding else Trial(None)


def model_trial(position: Position, scaled_norm: ScaledNorm) -> Trial:
    """A Newton step over the whole set."""
    return _segment_trial(position, scaled_norm, model_minimizer(scaled_norm.work, position), None, None)[0]


def _segment_trial(
    position: Position, scaled_norm: ScaledNorm, end: Array, step: float | None, metric: Array | None
) -> tuple[Trial, float]:
    """The trial along the way to `end`, and the share of that way which it took."""
    work = scaled_norm.work
    vector = end - position.point
    move = scaled_norm.relative(vector)
    if move == 0:
        return Trial(position), 1.0
    direction = work.objective.direction(vector)
    slope = position.slope(direction)
    rounding, promised = scaled_norm.slope_rounding(vector), math.inf
    if work.precise and step is not None:
        promised = -float(vector @ (vector if metric is None else metric * vector)) / step
    else:
        rounding += scaled_norm.boundary_rounding(position.point, vector)
    hoped = -min(slope, promised)
    if (
        abs(hoped) <= rounding
        or -1e3 * rounding <= hoped <= 0
        or (work.precise and move <= work.region.accuracy)
    ):
        # Rounding alone made this move. A tiny one still serves to put the point on its face.
        landed = position.step(direction, 1.0, end) if move <= work.settings.tol else position
        usable = landed is not position and math.isfinite(landed.change + landed.slope(direction))
        return Trial(landed if usable else position), 1.0
    found = backtrack(position, direction, slope, end=end, promised=promised)
    if found is None:
        return Trial(None, 0.0, move, abs(hoped)), 1.0
    # A step cut very short is a sign of a kink, and not of a near answer.
    return Trial(found.position, found.gain, move * max(found.length, 1e-3), found.gain), found.length


def face_trial(position: Position, scaled_norm: ScaledNorm, proposal: Proposal) -> Trial:
    """A search along the projections of a tangent move."""
    point = position.point
    move, hoped = max(scaled_norm.relative(proposal.vector), proposal.unbent), -proposal.slope / 2
    rounding = scaled_norm.boundary_rounding(point, proposal.vector)
    if proposal.slope == 0:
        for sign in (1.0, -1.0):
            best, gain = _search_arc(position, scaled_norm, Proposal(sign * proposal.vector, 0.0), 0.0)
            if best is not None and gain > 10 * (rounding + best.change_noise):
                return Trial(best, gain, scaled_norm.relative(best.point - point), gain)
        return Trial(position)
    best, gain = _search_arc(position, scaled_norm, proposal, rounding if hoped <= rounding else 0.0)
    return Trial(best, max(gain, 0.0), move, hoped)


def is_spreading(work: Workspace, before: Position, trial: Trial, allowance: float) -> bool:
    """Whether entries are still leaving their bounds in numbers: then no one face tells what is left."""
    after = trial.position
    if after is None or work.region.cost > Cost.LINEAR or trial.gain <= 1e-4 * allowance:
        return False
    old, new = (work.region.face(position.point, position.gradient) for position in (before, after))
    if old is None or new is None or old.moving is None:
        return False
    freed = ~old.moving if new.moving is None else new.moving & ~old.moving
    return bool(np.count_nonzero(freed) > 0.005 * np.count_nonzero(old.moving))


def zero_trial(work: Workspace, position: Position) -> Position | None:
    """The point zero, if it is feasible and no worse: no relative test is passed on the way to it."""
    point = np.zeros_like(position.point)
    if work.region.violation(point) > 0:
        return None
    zero = work.objective.at(point)
    # A point that is off the set by rounding may owe a lower value to that.
    slack = largest(position.point) * float(np.abs(position.gradient).sum())
    negligible = largest(position.point) <= work.floor * work.settings.tol
    no_worse = zero.value <= position.value + negligible * slack
    return zero if no_worse and math.isfinite(zero.value + largest(zero.gradient)) else None


def _search_arc(
    position: Position, scaled_norm: ScaledNorm, proposal: Proposal, slack: float
) -> tuple[Position | None, float]:
    """The best of a few lengths. A loss of up to `slack` is rounding, and counts as the gain hoped for."""
    work, point = scaled_norm.work, position.point

    def at_length(length: float) -> tuple[Position | None, float]:
        end = work.exact(point + length * proposal.vector, scaled_norm.metric)
        # A projection spreads the rounding of a sum over all entries, which would spoil exact zeros.
        end[(point == 0) & (proposal.vector == 0) & (np.abs(end) <= EPS * scaled_norm.size)] = 0.0
        direction = work.objective.direction(end - point)
        trial = position.step(direction, 1.0, end)
        change = change_along(trial, direction, 1.0, position.slope(direction))
        usable = -math.inf < change < slack and math.isfinite(trial.slope(direction))
        return (trial, -change) if usable and np.any(direction.vector) else (None, -math.inf)

    length = 1.0
    if scaled_norm.size > 0:
        length = min(length, min(LONG, work.region.reach) * scaled_norm.size / largest(proposal.vector))
    best, gain = at_length(length)
    hoped = -length * proposal.slope / 2
    if best is not None and slack > 0:
        return best, min(max(gain, 0.0), hoped)
    if gain >= hoped / 2 > 0:
        # More than the model promised: the curvature is fading, and a longer step may be better yet.
        for longer in (2 * length, 4 * length) if gain > 1.1 * hoped and length == 1 else ():
            trial, trial_gain = at_length(longer)
            if not trial_gain > gain:
                break
            best, gain = trial, trial_gain
        return best, gain
    for attempt in range(20 if work.region.cost == Cost.LINEAR else 8):
        work.meter.check_clock()
        length /= 2 if attempt < 2 else 5
        trial, trial_gain = at_length(length)
        if trial_gain > gain * (1 + 1e-3) or best is None:
            best, gain = trial, trial_gain
        elif trial_gain < gain * (1 - 1e-3) or gain >= -length * proposal.slope:
            break
    return best, gain
