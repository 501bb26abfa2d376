"""Balls of a p-norm, and of a weighted sum of the Euclidean norms of groups of entries."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from backends.arrays import EPS, Array
from backends.sets.base import ConvexSet, EmptySet, Face
from backends.sets.pieces import ACTIVE, face_of_normals, normal_multipliers, ratio, worst
from backends.sets.thresholds import cut_to_total

_MOST_STEPS = 200  # of Newton's method, which needs about five


class NormBall(ConvexSet):
    """`norm(x - middle) <= radius`, for a norm that grows with the size of each entry.

    An entry whose `sides` is 1 is also at least its middle, and one with -1 at most. Clipping comes first.
    """

    bounded = True
    reach = 1e50

    def __init__(self, middle: Array, reaches: Array, radius: float, sides: Array) -> None:
        """`reaches` is how far each entry can go alone in the ball of radius 1."""
        if radius < 0:
            raise EmptySet("a norm cannot be negative")
        self.middle, self.radius, self.sides, self.size = middle, radius, sides, len(middle)
        self._reaches = reaches

    @abstractmethod
    def _norm(self, offset: Array) -> float: ...

    @abstractmethod
    def _shrunk(self, offset: Array, metric: Array | None) -> Array:
        """The nearest offset on the sphere to one outside."""

    @abstractmethod
    def _farthest(self, direction: Array) -> Array:
        """The offset of norm 1 with the greatest product with a direction whose largest entry is 1."""

    @abstractmethod
    def _derivatives(self, offset: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The norm's gradient, the entries in which it is smooth, and its Hessian along the sphere."""

    def _clipped(self, offset: Array) -> Array:
        return np.where(self.sides * offset < 0, 0.0, offset)

    def project(self, point: Array, metric: Array | None = None) -> Array:
        offset = self._clipped(point - self.middle)
        if self._norm(offset) <= self.radius:
            return np.where(offset == 0, self.middle, point)
        return self.middle + (self._shrunk(offset, metric) if self.radius else 0.0)

    def violation(self, point: Array) -> float:
        offset = point - self.middle
        excess = (self._norm(offset) - self.radius) * self._reaches.min()
        return worst(np.array([excess]), -self.sides * offset)

    def center(self) -> Array:
        inward = self.sides * self._reaches
        return self.middle + inward * (self.radius / (2 * self._norm(inward) or 1.0))

    def bounding_box(self) -> tuple[Array, Array]:
        spans = self.radius * self._reaches
        return self.middle - spans * (self.sides <= 0), self.middle + spans * (self.sides >= 0)

    def minimize_linear(self, slope: Array) -> Array:
        direction = self._clipped(-slope)
        peak = np.abs(direction).max()
        return self.middle + (self.radius * self._farthest(direction / peak) if peak else 0.0)

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        offset = point - self.middle
        moving = ((self.sides == 0) | (offset != 0)) & (self.radius > 0)
        slack = ACTIVE * self.radius + 4 * EPS * self._norm(self.middle)
        if not offset.any() or self._norm(offset) < self.radius - slack:
            return face_of_normals(np.zeros((1, self.size)), moving, metric)
        normal, is_smooth, hessian_times = self._derivatives(offset)
        [multiplier] = normal_multipliers(normal[None], slope, metric)
        return face_of_normals(
            normal[None], moving & is_smooth, metric, lambda d: multiplier * hessian_times(d)
        )


class GroupBall(NormBall):
    """`sum(weights[k] * norm((x - middle)[groups == k])) <= radius`."""

    name = "group_ball"
    oracle = "project the groups' lengths onto an l1 ball, and scale each group to its new length, O(n log n)"
    accuracy = 32 * EPS

    def __init__(self, middle: Array, groups: Array, weights: Array, radius: float, sides: Array) -> None:
        self.groups, self.weights = groups, weights / weights.max()
        super().__init__(middle, 1 / self.weights[groups], radius / weights.max(), sides)

    def _sums(self, values: Array) -> Array:
        return np.bincount(self.groups, values, len(self.weights))

    def _lengths(self, offset: Array) -> Array:
        return np.sqrt(self._sums(offset * offset))

    def _norm(self, offset: Array) -> float:
        return float(self.weights @ self._lengths(offset))

    def _shrunk(self, offset: Array, metric: Array | None) -> Array:
        lengths, weights = self._lengths(offset), self.weights[None]
        [kept] = cut_to_total(lengths / weights, np.array([self.radius]), weights**2) / weights
        return offset * ratio(kept, lengths)[self.groups]

    def _farthest(self, direction: Array) -> Array:
        lengths = self._lengths(direction)
        best = np.argmax(lengths / self.weights)
        return np.where(self.groups == best, direction, 0.0) / (lengths[best] * self.weights[best])

    def _derivatives(self, offset: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
        lengths, weights = self._lengths(offset)[self.groups], self.weights[self.groups]
        units, rates = ratio(offset, lengths), ratio(weights, lengths)
        return (
            weights * units,
            lengths > 0,
            lambda d: rates * (d - units * self._sums(units * d)[self.groups]),
        )


def _pnorm(values: Array, order: float) -> float:
    peak = np.abs(values).max()
    return float(peak * np.sum((np.abs(values) / peak) ** order) ** (1 / order)) if peak else 0.0


class LpBall(NormBall):
    """`norm(weights * (x - middle), order) <= radius`, for an order between 1 and infinity."""

    name = "lp_ball"
    oracle = "Newton's method on one multiplier, around Newton's method in each entry, O(n) a step"
    takes_metric = True
    accuracy = 512 * EPS  # it works in logarithms

    def __init__(self, middle: Array, weights: Array, order: float, radius: float, sides: Array) -> None:
        super().__init__(middle, 1 / weights, radius, sides)
        self.weights, self.order = weights, order

    def _norm(self, offset: Array) -> float:
        return _pnorm(self.weights * offset, self.order)

    def _shrunk(self, offset: Array, metric: Array | None) -> Array:
        sizes = np.abs(offset) * (self.weights / self.radius)
        moved = np.flatnonzero(sizes)
        stiffness = ((1.0 if metric is None else metric) * self._reaches**2)[moved]
        sizes[moved] = _onto_sphere(sizes[moved], stiffness / stiffness.max(), self.order)
        return np.copysign(sizes * (self.radius * self._reaches), offset)

    def _farthest(self, direction: Array) -> Array:
        gains = np.abs(direction) * self._reaches
        sizes = (gains / gains.max()) ** (1 / (self.order - 1))
        return np.copysign(sizes * self._reaches / _pnorm(sizes, self.order), direction)

    def _derivatives(self, offset: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
        normal = self.weights * (self.weights * np.abs(offset) / self._norm(offset)) ** (self.order - 1)
        rates = (self.order - 1) * ratio(normal, np.abs(offset))
        return np.copysign(normal, offset), (offset != 0) | (self.order >= 2), lambda d: rates * d


def _onto_sphere(sizes: Array, metric: Array, order: float) -> Array:
    """The `y` of norm 1 with `y + multiplier / metric * y^(order - 1) = sizes`.

    In logarithms the left side is convex, so Newton's method comes down to each root from above. The
    logarithm of the multiplier is found by Newton's method within a bracket.
    """
    dual, targets, softness = order / (order - 1), np.log(sizes), -np.log(metric)
    low, high = -np.inf, np.log(_pnorm(metric * sizes, dual))
    level = high + np.log(max(1 - 1 / _pnorm(sizes, order), EPS))
    for _ in range(_MOST_STEPS):
        logs = np.minimum(targets, (targets - level - softness) / (order - 1))
        for _ in range(_MOST_STEPS):
            total = np.logaddexp(logs, level + softness + (order - 1) * logs)
            own = np.exp(logs - total)
            slopes = own + (order - 1) * (1 - own)
            logs -= (steps := (total - targets) / slopes)
            if not steps.max() > EPS**0.5 / order:  # the error is now about the square of this
                break
        shares = np.exp(order * (logs - logs.max()))
        excess = logs.max() + np.log(shares.sum()) / order
        low, high = (level, high) if excess > 0 else (low, level)
        if not abs(excess) > 8 * EPS or high - low <= 4 * EPS * max(abs(level), 1.0):
            break
        level += excess / max(shares @ ((1 - own) / slopes) / shares.sum(), abs(excess) / 8)
        level = level if low < level < high else (max(low, high - 8) + high) / 2
    return np.exp(logs - excess)
