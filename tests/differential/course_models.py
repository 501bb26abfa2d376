"""Random models that also draw the functions and convex forms of a course in convex optimisation."""

import cvxpy as cp
import numpy as np

from tests.differential.matrix_models import RectangularModel, SymmetricModel
from tests.differential.vector_models import VectorModel


class CourseVectorModel(VectorModel):
    def named(self, prefix):
        own = [getattr(self, name) for name in vars(CourseVectorModel) if name.startswith(prefix)]
        return super().named(prefix) + 2 * own

    def _term_order(self):
        r, _, _, value = self._residual()
        p, x = self.pick(1.5, 3, 12), self.x
        k = min(2, self.n - 1, value.size - 1)  # CVXPY fails on a sum of all entries
        return self.pick(
            (self.pick(f"norm({r}, {p})", f"sum(abs{r}^{p})^(1 / {p})"), cp.pnorm(value, p)),
            (f"sum_largest(abs{r}, {k})", cp.sum_largest(cp.abs(value), k)),
            (f"sum_largest(x, {k}) - sum_smallest(x, {k})", cp.sum_largest(x, k) - cp.sum_smallest(x, k)),
            (f"std{r}", cp.std(value, ddof=1)),
            (f"variance{r}", cp.var(value, ddof=1)),
            ("sum(cummax(x) - x)", cp.sum(cp.cummax(x) - x)),
            ("sum(expm1(x) - x)", cp.sum(cp.exp(x) - 1 - x)),
        )

    def _term_structure(self):
        kernel, n, x = self.random.randn(3), self.n, self.x
        k, row, column = self.param(kernel), x[None, :], x[:, None]
        pairs, block = (
            cp.hstack([column, 1 - column]),
            cp.bmat([[np.eye(n), column], [row, np.zeros((1, 1))]]),
        )
        return self.pick(
            (f"norm(conv({k}, x) - 1)", cp.norm(cp.convolve(kernel, x) - 1)),
            (f"norm(vec(kron({k}, x)) - 1, 1)", cp.sum(cp.abs(cp.kron(kernel[:, None], column) - 1))),
            ("sum(rownorms(hstack(x, 1 - x)))", cp.sum(cp.norm(pairs, axis=1))),
            ("max(colnorms(reshape(vstack(x, 1 - x), n, 2)))", cp.max(cp.norm(pairs, axis=0))),
            ("lambda_max([[eye(n), x], [x', 0]])", cp.lambda_max(block)),
        )

    def _means(self):
        """Of a positive point."""
        x, shares = self.x, self.random.dirichlet(np.ones(self.n))
        a, total = self.param(shares), cp.sum(x)
        spellings = "geomean(x)", "prod(x)^(1 / n)", "exp(mean(log(x)))"
        divergences = f"sum(x .* log(x ./ ({a} + x[1])))", f"x' @ log(x) - x' @ log({a} + x[1])"
        return self.pick(
            (f"-{self.pick(*spellings)}", -cp.geo_mean(x)),
            ("-harmean(x)", -cp.harmonic_mean(x)),
            ("-sum(log2(x) + log10(x)) / 9", -cp.sum(cp.log(x)) * (1 / np.log(2) + 1 / np.log(10)) / 9),
            (f"-sum(x .* log(1 + {a} ./ x))", cp.sum(cp.rel_entr(x, x + shares))),
            (self.pick(*divergences), cp.sum(cp.rel_entr(x, shares + x[0]))),
            (f"sumsq(x - {a}) / sum(x)", cp.quad_over_lin(x - shares, total)),
            (f"{a}' @ inv(diag(x) + 1) @ {a}", cp.matrix_frac(shares, cp.diag(x) + 1)),
        )

    def _logarithms(self):
        text, expression = self._means()
        return f"{text} + sumsq(x)", expression + cp.sum_squares(self.x)

    def _set_means(self, inside):
        self._set_orthant(inside)
        (text, expression), self.x.value = self._means(), inside
        limit = float(expression.value + 0.1 * abs(expression.value))
        self.require([expression <= limit], f"{text} <= {limit}")

    def _set_product(self, inside):
        self._set_orthant(inside)
        x, root, ratio = self.x, float(0.9 * np.sqrt(inside[0] * inside[1])), float(inside[0] / inside[1])
        mean, far = cp.geo_mean(x[:2]), cp.norm(x - inside - root / self.n)
        self.require(
            *self.pick(
                ([mean >= root], f"x[1] * x[2] >= {root}^2", f"sqrt(x[1] * x[2]) >= {root}"),
                ([far <= mean], f"sumsq(x - {self.param(inside)} - {root} / n) <= x[1] * x[2]"),
                ([x[0] <= ratio * (x[1] + 0.1)], f"x[1] / (x[2] + 0.1) <= {ratio}"),
            )
        )

    def _set_lp_ball(self, inside):
        middle, p = self.pick(0, 1) * self.random.randn(self.n) / 3, self.pick(1.5, 4)
        c, radius = self.param(middle), float(np.linalg.norm(inside - middle, p) * 1.3)
        spellings = f"norm(x - {c}, {p}) <= {radius}", f"sum(abs(x - {c})^{p}) <= {radius}^{p}"
        self.bounded = True
        self.require([cp.norm(self.x - middle, p) <= radius], *spellings)


class CourseSymmetricModel(SymmetricModel):
    def _objective(self, *extras):
        x, least = self.x, self.inside[0, 0] / 2
        if self.pick(True, False):
            limits = [x >> least * np.eye(self.n), np.eye(self.n) >> x]
            self.require(limits, f"lambda_min(x) >= {least}; lambda_max(x) <= 1")
        inverse = "trace(x) + trace(inv(x)) / 9", cp.trace(x) + cp.tr_inv(x) / 9
        spread = "lambda_max(x) - lambda_min(x)", cp.lambda_max(x) - cp.lambda_min(x)
        if self.pick(True, False):
            ends = cp.lambda_sum_largest(x, self.n - 1) - cp.lambda_sum_smallest(x, self.n - 1)
            spread = "lambda_sum_largest(x, n - 1) - lambda_sum_smallest(x, n - 1)", ends
        return [*super()._objective(*extras), self.pick(spread, *[inverse] * bool(extras))]


class CourseRectangularModel(RectangularModel):
    def _objective(self, *extras):
        (name, axis), x = self.pick(("rownorms", 1), ("colnorms", 0)), self.x
        text, total = f"sum({name}(x))", cp.sum(cp.norm(x, axis=axis))
        if self.pick(True, False):
            return [*super()._objective(), (text, total)]
        radius = float(1.1 * np.linalg.norm(self.inside, axis=axis).sum())
        self.require([total <= radius], f"{text} <= {radius}")
        return super()._objective()
