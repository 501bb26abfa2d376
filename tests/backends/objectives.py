"""A plain objective made from callables, and small problems built on it."""

from functools import cached_property

import numpy as np

from backends.arrays import EPS
from backends.driver import run
from backends.objective import Direction, Objective, Position
from backends.settings import Settings
from backends.task import Task


class Plain(Objective):
    def __init__(self, size, value, gradient, hessian, lipschitz=None, least=-np.inf, **traits):
        self.size, self.value, self.gradient, self.hessian = size, value, gradient, hessian
        self.known_lipschitz, self.least = lipschitz, least
        vars(self).update(traits)

    def at(self, point):
        return PlainPosition(self, point)

    def direction(self, vector):
        return Direction(vector)

    def combine(self, weights, directions):
        return Direction(sum(w * d.vector for w, d in zip(weights, directions, strict=True)))

    def lipschitz(self):
        return None if self.known_lipschitz is None else (self.known_lipschitz, "bound")

    def floor(self):
        return self.least

    def rescaled(self, factor=1.0, units=1.0, constant=0.0):
        """`factor * f(y / units) + constant`."""
        units = np.broadcast_to(units, self.size)
        return Plain(
            self.size,
            lambda y: factor * self.value(y / units),
            lambda y: factor * self.gradient(y / units) / units,
            lambda y: factor * self.hessian(y / units) / np.outer(units, units),
            None if self.known_lipschitz is None else factor * self.known_lipschitz / units.min() ** 2,
            factor * self.least,
            constant=constant,
            **{name: getattr(self, name) for name in ("convex", "quadratic", "linear", "barrier")},
        )


class PlainPosition(Position):
    def __init__(self, objective, point, earlier=0.0):
        self.objective, self._point, self.earlier = objective, point, earlier

    @property
    def point(self):
        return self._point

    @cached_property
    def value(self):
        self.objective.evaluations += 1
        return float(self.objective.value(self._point))

    @cached_property
    def gradient(self):
        self.objective.gradients += 1
        return np.asarray(self.objective.gradient(self._point), dtype=float)

    @cached_property
    def matrix(self):
        return self.objective.hessian(self._point)

    @property
    def change(self):
        return self.value - self.earlier

    @property
    def change_noise(self):
        return 16 * EPS * (abs(self.value) + abs(self.earlier) + np.abs(self.gradient) @ np.abs(self._point))

    def step(self, direction, length, point=None):
        point = self._point + length * direction.vector if point is None else point
        return PlainPosition(self.objective, point, self.value)

    def slope(self, direction):
        return float(self.gradient @ direction.vector)

    def curvatures(self, directions):
        vectors = np.array([direction.vector for direction in directions])
        return vectors @ (self.matrix @ vectors.T)

    def hessian_times(self, vector):
        return self.matrix @ vector

    def hessian_diagonal(self):
        return self.matrix.diagonal()

    def hessian(self):
        return self.matrix


def least_squares(matrix, target):
    """`|A x - b|^2 / 2`."""
    gram = matrix.T @ matrix
    return Plain(
        matrix.shape[1],
        lambda x: np.sum((matrix @ x - target) ** 2) / 2,
        lambda x: matrix.T @ (matrix @ x - target),
        lambda x: gram,
        np.linalg.norm(matrix, 2) ** 2,
        0.0,
        convex=True,
        quadratic=True,
    )


def linear(costs):
    costs = np.asarray(costs, dtype=float)
    zero = np.zeros((costs.size, costs.size))
    traits = {"convex": True, "quadratic": True, "linear": True}
    return Plain(costs.size, lambda x: costs @ x, lambda x: costs, lambda x: zero, 0.0, **traits)


def separable(size, value, slope, curvature, **traits):
    """The sum of an entrywise function."""
    return Plain(size, lambda x: np.sum(value(x)), slope, lambda x: np.diag(curvature(x)), **traits)


def logistic(signed_rows):
    """The mean of `log(1 + exp(-A x))`."""
    count = len(signed_rows)

    def misses(x):
        return np.exp(-np.logaddexp(0, signed_rows @ x))

    return Plain(
        signed_rows.shape[1],
        lambda x: np.logaddexp(0, -signed_rows @ x).mean(),
        lambda x: -signed_rows.T @ misses(x) / count,
        lambda x: signed_rows.T * (misses(x) * misses(-x)) @ signed_rows / count,
        np.linalg.norm(signed_rows, 2) ** 2 / (4 * count),
        0.0,
        convex=True,
    )


def rosenbrock():
    return Plain(
        2,
        lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2,
        lambda x: np.array([-400 * x[0] * (x[1] - x[0] ** 2) - 2 * (1 - x[0]), 200 * (x[1] - x[0] ** 2)]),
        lambda x: np.array([[1200 * x[0] ** 2 - 400 * x[1] + 2, -400 * x[0]], [-400 * x[0], 200.0]]),
    )


def random_fit(seed, rows=30, columns=12):
    generator = np.random.default_rng(seed)
    return generator.standard_normal((rows, columns)), generator.standard_normal(rows)


def solve(objective, region, start=None, tie_break=None, **options):
    start = region.center() if start is None else np.asarray(start, dtype=float)
    return run(Task(objective, region, start, tie_break), Settings.from_options(options))
