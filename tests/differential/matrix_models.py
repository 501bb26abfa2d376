"""Random models in a matrix."""

import cvxpy as cp
import numpy as np

from tests.differential.draft import Draft


class MatrixModel(Draft):
    def _objective(self, *extras):
        x, (height, width) = self.x, self.x.shape
        left, target = self.random.randn(height + 2, height), self.random.randn(height + 2, width)
        weights, middle = self.random.uniform(0.3, 3, x.shape), target[:height]
        A, B, W, M = map(self.param, (left, target, weights, middle))
        product = cp.sum(cp.multiply(middle, x))
        fits = [
            (f"sumsq({A} @ x - {B})", cp.sum_squares(left @ x - target)),
            (f'norm({A} @ x - {B}, "fro")', cp.norm(left @ x - target, "fro")),
            (f"sumsq({W} .* (x - {M}))", cp.sum_squares(cp.multiply(weights, x - middle))),
            (f"trace({M}' @ x) + trace(x' @ x) / 100", product + cp.sum_squares(x) / 100),
            (f"max(abs(x - {M}))", cp.max(cp.abs(x - middle))),
            (f'norm(x - {M}, "spectral")', cp.sigma_max(x - middle)),
        ]
        fit = self.pick(*fits, *[(f"sum({M} .* x)", product)] * (2 * self.bounded))
        extra = self.pick(
            ("sum(abs(x)) / 4", cp.sum(cp.abs(x)) / 4),
            ('norm(x, "nuclear") / 2', cp.normNuc(x) / 2),
            ("sum(exp(x))", cp.sum(cp.exp(x))),
            *extras,
        )
        return self.pick([fit], [fit, extra])


class SymmetricModel(MatrixModel):
    suffix = " symmetric"

    def __init__(self, random):
        super().__init__(random)
        self.n = n = random.randint(2, 6)
        self.x = x = cp.Variable((n, n), symmetric=True)
        dominant = [2 * x[i, i] >= cp.norm1(x[i, :]) for i in range(n)]
        unit = [x >> 0, cp.diag(x) == 1]
        cones = [(1, [x >> 0], "x >> 0", "x in psd", "0 << x"), (1, dominant, "x in sdd")]
        semidefinite = [
            (1 / n, [x >> 0, cp.trace(x) == 1], "x in spectrahedron", "x >> 0; sum(diag(x)) == 1"),
            (1 / n, [x >> 0, cp.trace(x) <= 2], "x >> 0; trace(x) <= 2"),
            (1, unit, "x in correlation", "x >> 0; x[i, i] == 1 for i in 1..n"),
            (1, [*unit, x >= -0.1], "x in correlation; x >= -0.1"),
            (1, [*unit, x[0, 1] == 0], "x in correlation; x[1, 2] == 0"),
            (0.5, [x >> 0.1 * np.eye(n), np.eye(n) >> x], "x >> 0.1 * eye(n); x << eye(n)"),
            (1 / n, [x >> 0, cp.norm(x, "fro") <= 1], 'x >> 0; norm(x, "fro") <= 1'),
            (0.5, [*dominant, x >= 0, x <= 1], "x in sdd; 0 <= x <= 1"),
        ]
        others = [
            (1 / n, [cp.normNuc(x) <= 2], 'norm(x, "nuclear") <= 2'),
            (0.5, [cp.sigma_max(x) <= 1], 'norm(x, "spectral") <= 1'),
            (1, [x >= 0, cp.sum(x, axis=1) == 1], "x >= 0; rowsum(x) == 1"),
        ]
        family = self.pick(cones, semidefinite, semidefinite, semidefinite, others)
        size, *rule = self.pick(*family)
        self.inside, self.bounded = size * np.eye(n), family is not cones
        self.require(*rule)
        barrier = "trace(x) - logdet(x)", cp.trace(x) - cp.log_det(x)
        self.terms = self._objective(*[barrier] * (family is not others))


class RectangularModel(MatrixModel):
    def __init__(self, random):
        super().__init__(random)
        height, self.n = random.randint(2, 6), random.randint(2, 6)
        self.x = x = cp.Variable((height, self.n))
        self.inside = random.dirichlet(np.full(self.n, 3.0), height)
        columns, rows = self.inside.sum(axis=0), f"for i in 1..{height}"
        stochastic = [x >= 0, cp.sum(x, axis=1) == 1]
        sets = [
            (stochastic, "x >= 0; rowsum(x) == 1", f"x[i, :] in simplex {rows}"),
            (
                [*stochastic, cp.sum(x, axis=0) == columns],
                f"x >= 0; rowsum(x) == 1; colsum(x) == {self.param(columns)}",
            ),
            ([cp.norm(x, axis=1) <= 1], f"norm(x[i, :]) <= 1 {rows}", f"sumsq(x[i, :]) <= 1 {rows}"),
            ([cp.sum(cp.abs(x), axis=0) <= height], f"norm(x[:, j], 1) <= {height} for j in 1..n"),
            ([cp.sum(cp.norm(x, axis=1)) <= height], f"sum(norm(x[i, :]) {rows}) <= {height}"),
            ([x >= 0, x <= 1], "0 <= x <= 1"),
        ]
        for name, norm in (("nuclear", "nuc"), ("spectral", 2), ("fro", "fro")):
            radius = float(1.1 * np.linalg.norm(self.inside, norm))
            sets.append(([cp.norm(x, norm) <= radius], f'norm(x, "{name}") <= {radius}'))
        self.bounded = True
        for _ in range(self.pick(1, 1, 2)):
            self.require(*self.pick(*sets))
        self.terms = self._objective()
