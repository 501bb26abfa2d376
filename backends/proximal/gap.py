"""Lower bounds on a convex function `f` plus a penalty `g`, from the gradient at any point `w`.

For a share `t` up to 1, `f` lies above `t (f(w) + grad'(z - w)) + (1 - t) floor`. Minimising that plus `g`
gives the conjugate of `g` at `-t grad`, which is finite for a share that is small enough.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from backends.arrays import EPS, Array, largest
from backends.objective import Position
from backends.proximal.penalty import Dual, Penalty
from backends.proximal.smooth import Smooth

MOST_LOOSE = 1500  # unpenalised entries, whose Hessian is decomposed
_ROUNDING = 1e-10  # a share this near to 1, or a slope this small beside the value, is rounding
_FLAT = 1e-10  # an eigenvalue of a Hessian with unit diagonal that is not told from zero
_AT_REST = 1e-6  # of the point; Newton's steps along an asymptote stay longer than this
_MOST_STEPS = 4


class Gap:
    """Of one point. Values leave out the objective's constant, and `floor` is a lower bound on `f`."""

    def __init__(self, smooth: Smooth, penalty: Penalty, position: Position, floor: float) -> None:
        self._smooth, self._penalty, self.position, self._floor = smooth, penalty, position, floor
        self.value = position.value + penalty.value(position.point)
        self._dual = penalty.dual(position.point, -position.gradient)
        self.is_adrift = False  # `proved` found that Newton's steps keep their length, as along an asymptote

    @property
    def _floor_in_use(self) -> float:
        """Without one, the size of the terms stands for what a smaller share gives away."""
        of_smooth = self.position.value
        size = max(abs(of_smooth), self.value - of_smooth) or 1.0
        return self._floor if self._floor > -math.inf else of_smooth - size

    @cached_property
    def estimate(self) -> float:
        """It takes no product, and proves nothing: the loose entries are taken as right."""
        position = self.position
        gap = self.value - _bound(position, self._dual, self._floor_in_use)
        gap += float(np.abs(position.gradient[self._dual.loose] * position.point[self._dual.loose]).sum())
        return abs(gap) if math.isfinite(gap) else math.inf

    def proved(self) -> float:
        """Infinite if nothing is proved."""
        smooth, penalty, position = self._smooth, self._penalty, self.position
        if not math.isfinite(self.value + largest(position.gradient)):
            return math.inf
        if self._floor == -math.inf and not penalty.blocks:
            gain = smooth.most_gain(position, penalty.residual(position.point, position.gradient))
            if gain < math.inf:
                return gain
        dual, lengths = self._dual, []
        for _ in range(_MOST_STEPS):
            newton = _loose_step(smooth, penalty, position, dual.loose)
            if newton is None:
                break
            if newton.error < math.inf:
                if self._floor == -math.inf and dual.share < 1 - _ROUNDING:
                    break
                return self.value - _bound(position, dual, self._floor_in_use) + newton.error
            position = smooth.at(penalty.clipped(position.point + newton.step))
            if not math.isfinite(position.value + largest(position.gradient)):
                break
            dual = penalty.dual(position.point, -position.gradient)
            lengths.append(largest(newton.step))
        else:
            self.is_adrift = not smooth.quadratic and lengths[-1] > lengths[0] / 2
        return math.inf


def _bound(position: Position, dual: Dual, floor: float) -> float:
    tangent = position.value - float(position.gradient @ position.point)
    return dual.share * tangent + (1 - dual.share) * floor - dual.conjugate


class _LooseStep(NamedTuple):
    step: Array
    error: float  # what their slopes may still be worth; infinite unless those are zero to rounding


def _loose_step(smooth: Smooth, penalty: Penalty, position: Position, loose: Array) -> _LooseStep | None:
    """Newton's step in the entries that need a slope of zero. `None` if it leads to no such point."""
    point = position.point
    step = np.zeros(point.size)
    if not loose.size:
        return _LooseStep(step, 0.0)
    entries = np.union1d(
        loose, np.flatnonzero(penalty.unpenalized & (point > penalty.lower) & (point < penalty.upper))
    )
    hessian = smooth.hessian_on(position, entries) if entries.size <= MOST_LOOSE else None
    if hessian is None or not np.isfinite(hessian).all():
        return None
    roots, gradient = np.sqrt(np.maximum(hessian.diagonal(), 0.0)), position.gradient[entries]
    if gradient[roots == 0].any():
        return None
    reach = float(np.linalg.norm(roots * point[entries]))
    roots[roots == 0] = 1.0
    curvatures, axes = np.linalg.eigh(hessian / roots / roots[:, None])
    slopes, curved = axes.T @ (gradient / roots), curvatures > _FLAT
    size = math.sqrt(abs(position.value) + penalty.value(point))
    noise = 100 * EPS * (size + reach)
    if largest(slopes[~curved]) > noise:
        return None
    scaled = axes[:, curved] @ (slopes[curved] / curvatures[curved])
    step[entries] = -scaled / roots
    decrement = math.sqrt(abs(float(gradient @ step[entries])))
    is_resting = largest(scaled) <= _AT_REST * (reach or size) or largest(step) <= _AT_REST * largest(point)
    is_level = is_resting and decrement <= _ROUNDING * size + noise
    return _LooseStep(step, decrement * size if is_level else math.inf)
