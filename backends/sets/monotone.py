"""Entries that never fall."""

from __future__ import annotations

import numpy as np

from backends.arrays import EPS, Array
from backends.sets.base import ConvexSet, Face
from backends.sets.box import ordered_bounds
from backends.sets.pieces import worst


def _pool_all(values: Array, weights: Array, width: int) -> Array:
    """Isotonic regression of many short pieces at once: each pass pools every run that falls."""
    starts, sums, means = np.arange(values.size), weights * values, values
    while True:
        kept = starts % width == 0
        kept[1:] |= means[1:] >= means[:-1]
        if kept.all():
            return np.repeat(means, np.diff(starts, append=values.size))
        heads = np.flatnonzero(kept)
        starts, sums, weights = starts[heads], np.add.reduceat(sums, heads), np.add.reduceat(weights, heads)
        means = sums / weights


class Monotone(ConvexSet):
    """`lower <= x[0] <= x[1] <= ... <= upper` on each piece."""

    name = "monotone"
    oracle = "replace each run that falls by its mean (pool adjacent violators), then clip, O(n)"
    takes_metric = True
    accuracy = 32 * EPS

    def __init__(self, width: int, lower: float = -np.inf, upper: float = np.inf, count: int = 1) -> None:
        self.shape, self.size = (count, width), count * width
        low, high = ordered_bounds(np.array([lower], float), np.array([upper], float))
        self.lower, self.upper = float(low[0]), float(high[0])
        self.bounded = bool(np.isfinite([lower, upper]).all())

    def project(self, point: Array, metric: Array | None = None) -> Array:
        from scipy.optimize import isotonic_regression

        count, width = self.shape
        if count > width:
            nearest = _pool_all(point, np.ones(self.size) if metric is None else metric, width)
        else:
            nearest = np.empty(self.size)
            for start in range(0, self.size, width):
                piece = slice(start, start + width)
                nearest[piece] = isotonic_regression(
                    point[piece], weights=None if metric is None else metric[piece]
                ).x
        np.maximum(nearest, self.lower, out=nearest)
        return np.minimum(nearest, self.upper, out=nearest)

    def violation(self, point: Array) -> float:
        return worst(-np.diff(point.reshape(self.shape)), self.lower - point, point - self.upper)

    def center(self) -> Array:
        count, width = self.shape
        low, high = self.lower, self.upper
        if np.isinf(low):
            low = -1.0 if np.isinf(high) else high - (abs(high) or 1.0)
        if np.isinf(high):
            high = 1.0 if np.isinf(self.lower) else low + (abs(low) or 1.0)
        return np.tile(np.linspace(low, high, width + 2)[1:-1], count)

    def bounding_box(self) -> tuple[Array, Array]:
        return np.full(self.size, self.lower), np.full(self.size, self.upper)

    def _step_costs(self, slope: Array) -> Array:
        """For each place of a single step from `lower` to `upper`, the inner product with the slope."""
        slopes, edge = slope.reshape(self.shape), np.zeros((self.shape[0], 1))
        before = np.hstack([edge, slopes.cumsum(axis=1)])
        after = np.hstack([slopes[:, ::-1].cumsum(axis=1)[:, ::-1], edge])
        with np.errstate(invalid="ignore"):
            costs = np.where(before == 0, 0.0, self.lower * before) + np.where(
                after == 0, 0.0, self.upper * after
            )
        return np.where(np.isnan(costs), -np.inf, costs)

    def minimize_linear(self, slope: Array) -> Array:
        if not self.bounded:
            return super().minimize_linear(slope)
        steps = self._step_costs(slope).argmin(axis=1)
        return np.where(np.arange(self.shape[1]) < steps[:, None], self.lower, self.upper).ravel()

    def linear_gap(self, slope: Array, point: Array) -> float:
        return float(slope @ point - self._step_costs(slope).min(axis=1).sum())

    def face(self, point: Array, slope: Array, metric: Array | None = None) -> Face:
        rises = np.diff(point.reshape(self.shape), prepend=-np.inf).ravel() > 0
        runs = rises.cumsum() - 1
        weights = np.ones(self.size) if metric is None else metric
        moving = (point > self.lower) & (point < self.upper)
        shares = moving * weights / np.bincount(runs, weights)[runs]
        return Face(
            lambda direction: np.bincount(runs, shares * direction)[runs],
            moving=None if moving.all() else moving,
        )
