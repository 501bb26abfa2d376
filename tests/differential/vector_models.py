"""Random models in a vector."""

import cvxpy as cp
import numpy as np

from tests.differential.draft import Draft


class VectorModel(Draft):
    def __init__(self, random):
        super().__init__(random)
        self.n = self.pick(*range(2, 9), *range(2, 9), 15, 30)
        self.x, self.inside = cp.Variable(self.n), random.dirichlet(np.full(self.n, 3.0))
        self.positive = False
        for _ in range(self.pick(0, 1, 1, 1, 2, 2, 3, 4)):
            self.pick(*self.named("_set_"))(self.inside)
        kinds = self.named("_term_") + [self._entropy, self._logarithms] * self.positive
        terms = [self.pick(*kinds)() for _ in range(self.pick(1, 1, 2, 2, 3))]
        if not self.bounded:
            terms.append(self.pick(self._term_distance, self._term_sizes)())
        weights = [self.pick(1, 1, 0.1, 3, 20) for _ in terms]
        self.terms = [(f"{w} * ({text})", w * term) for w, (text, term) in zip(weights, terms, strict=True)]

    def _residual(self):
        rows = self.random.randint(2, 14)
        matrix, offset = self.random.randn(rows, self.n), self.random.randn(rows)
        A, b = self.param(matrix), self.param(offset)
        entry = self.pick(f"({A}[i, :]' @ x - {b}[i])", f"(sum({A}[i, j] * x[j] for j in 1..n) - {b}[i])")
        return f"({A} @ x - {b})", entry, f"for i in 1..{rows}", matrix @ self.x - offset

    def _term_squares(self):
        r, entry, loop, value = self._residual()
        text = self.pick(
            f"sumsq{r}", f"norm{r}^2", f"{r}' @ {r}", f"sum({entry}^2 {loop})", f"sum({r} .* {r})"
        )
        return text, cp.sum_squares(value)

    def _term_distance(self):
        middle = self.random.randn(self.n)
        c = self.param(middle)
        text = self.pick(f"sumsq(x - {c})", f"x' @ x - 2 * dot({c}, x) + sumsq({c})", f"sum((x - {c})^2)")
        return text, cp.sum_squares(self.x - middle)

    def _term_form(self):
        root = self.random.randn(self.random.randint(1, self.n + 3), self.n)
        Q = self.param(root.T @ root)
        indexed = f"sum({Q}[i, j] * x[i] * x[j] for i in 1..n, j in 1..n)"
        text = self.pick(f"x' @ {Q} @ x", f"dot(x, {Q} @ x)", indexed)
        return self.pick((text, cp.sum_squares(root @ self.x)), (f"sqrt(1 + {text})", self._soft_norm(root)))

    def _soft_norm(self, root):
        return cp.norm(cp.hstack([root @ self.x, np.ones(1)]))

    def _term_linear(self):
        slope = self.random.uniform(-1, 1, self.n) * (1 if self.bounded else 1e-3)
        c = self.param(slope)
        return self.pick(f"{c}' @ x", f"sum({c} .* x)", f"sum({c}[i] * x[i] for i in 1..n)"), slope @ self.x

    def _term_sizes(self):
        return self.pick("norm(x, 1)", "sum(abs(x))", "sum(abs(x[i]) for i in 1..n)"), cp.norm1(self.x)

    def _term_smooth_loss(self):
        r, entry, loop, value = self._residual()
        return self.pick(
            (
                self.pick(f"sum(log(1 + exp{r}))", f"sum(softplus({entry}) {loop})"),
                cp.sum(cp.logistic(value)),
            ),
            (f"sum(exp({r} / 3))", cp.sum(cp.exp(value / 3))),
            (f"2 * sum(huber({r}, 0.5))", cp.sum(cp.huber(value, 0.5))),
            (f"sumsq(pos{r})", cp.sum_squares(cp.pos(value))),
            (f"sum({r}^4)", cp.sum(value**4)),
            (f"log(1 + sum(exp{r}))", cp.log_sum_exp(cp.hstack([value, np.zeros(1)]))),
        )

    def _term_kink(self):
        r, entry, loop, value = self._residual()
        return self.pick(
            (self.pick(f"norm({r}, 1)", f"sum(abs({entry}) {loop})"), cp.norm1(value)),
            (self.pick(f"norm({r}, inf)", f"max(abs{r})", f"max(abs({entry}) {loop})"), cp.norm_inf(value)),
            (self.pick(f"norm{r}", f"sqrt(sumsq{r})"), cp.norm(value)),
            (self.pick(f"sum(pos{r})", f"sum(max({r}, 0))", f"-sum(min(-{r}, 0))"), cp.sum(cp.pos(value))),
            ("norm(diff(x), 1)", cp.norm1(cp.diff(self.x))),
            ("norm(x)", cp.norm(self.x)),
            ("max(x) - min(x)", cp.max(self.x) - cp.min(self.x)),
            (f"norm({r}, 1)^2", cp.square(cp.norm1(value))),
        )

    def _entropy(self):
        return self.pick("sum(x .* log(x))", "sum(x[i] * log(x[i]) for i in 1..n)"), -cp.sum(cp.entr(self.x))

    def _logarithms(self):
        return self.pick(
            ("sum(x - 0.1 * log(x))", cp.sum(self.x - 0.1 * cp.log(self.x))),
            ("sum(x - sqrt(x))", cp.sum(self.x - cp.sqrt(self.x))),
            ("sum(x^1.5)", cp.sum(self.x**1.5)),
            ("sum(1 / (x + 0.1))", cp.sum(cp.inv_pos(self.x + 0.1))),
        )

    def _set_box(self, inside):
        lower, upper = inside - self.random.rand(self.n), inside + self.random.rand(self.n)
        low, high = self.param(lower), self.param(upper)
        self.bounded = True
        self.require(
            [lower <= self.x, self.x <= upper],
            f"{low} <= x <= {high}",
            f"{high}[i] >= x[i] >= {low}[i] for i in 1..n",
            f"abs(2 * x - {low} - {high}) <= {high} - {low}",
        )

    def _set_orthant(self, inside):
        self.positive = True
        self.require([self.x >= 0], "x >= 0", "-2 * x <= 0", "min(x) >= 0", "0 <= x[i] for i in 1..n")

    def _set_simplex(self, inside):
        self.positive = self.bounded = True
        spellings = "x in simplex", "ones(n)' @ x == 1; x >= 0", "mean(x) == 1 / n; 0 <= x <= 1"
        self.require([self.x >= 0, cp.sum(self.x) == 1], *spellings)

    def _set_equations(self, inside):
        rows = self.random.randn(self.random.randint(1, max(2, self.n // 2)), self.n)
        A, b = self.param(rows), self.param(rows @ inside)
        self.require([rows @ self.x == rows @ inside], f"{A} @ x == {b}", f"{b} <= {A} @ x <= {b}")

    def _set_rows(self, inside):
        rows = self.random.randn(self.pick(1, 1, 2, 5, 12), self.n)
        limits = rows @ inside + 0.3 * self.random.rand(len(rows)) + 0.01
        A, b = self.param(rows), self.param(limits)
        family = f"{b}[i] >= dot({A}[i, :], x) for i in 1..{len(rows)}"
        self.require([rows @ self.x <= limits], f"{A} @ x <= {b}", f"max({A} @ x - {b}) <= 0", family)

    def _set_ball(self, inside):
        middle = self.pick(0, 1) * self.random.randn(self.n) / 3
        c, order = self.param(middle), self.pick(1, 2, 2, np.inf)
        radius = float(np.linalg.norm(inside - middle, order) * self.random.uniform(1.05, 2))
        others = {1: f"sum(abs(x - {c})) <= {radius}", 2: f"sumsq(x - {c}) <= {radius}^2"}
        self.bounded = True
        self.require(
            [cp.norm(self.x - middle, order) <= radius],
            f"norm(x - {c}, {order}) <= {radius}",
            others.get(order, f"abs(x - {c}) <= {radius}"),
        )

    def _set_ellipsoid(self, inside):
        root = self.random.randn(self.random.randint(1, self.n + 3), self.n)
        limit = float(np.linalg.norm(root @ inside) * 1.2 + 0.02)
        F, Q = self.param(root), self.param(root.T @ root)
        spellings = (
            f"norm({F} @ x) <= {limit}",
            f"x' @ {Q} @ x <= {limit}^2",
            f"sqrt(x' @ {Q} @ x) <= {limit}",
        )
        self.require([cp.norm(root @ self.x) <= limit], *spellings)

    def _set_cone(self, inside):
        slack = float(np.linalg.norm(inside[1:]) - inside[0] + 0.1)
        self.require([cp.norm(self.x[1:]) <= self.x[0] + slack], f"norm(x[2..n]) <= x[1] + {slack}")

    def _set_chain(self, inside):
        order = np.argsort(inside)
        k = self.param(order + 1)
        spellings = f"diff(x[{k}]) >= 0", f"x[{k}[i]] <= x[{k}[i+1]] for i in 1..n-1"
        self.require([cp.diff(self.x[order]) >= 0], *spellings)

    def _set_smooth(self, inside):
        text, expression = self.pick(
            ("sum(exp(x))", cp.sum(cp.exp(self.x))),
            ("logsumexp(2 * x)", cp.log_sum_exp(2 * self.x)),
            ("sum(x^4)", cp.sum(self.x**4)),
            ("sum(softplus(3 * x))", cp.sum(cp.logistic(3 * self.x))),
            ("sum(huber(x, 0.1))", cp.sum(cp.huber(self.x, 0.1)) / 2),
            ("norm(x, 1) + norm(x)", cp.norm1(self.x) + cp.norm(self.x)),
            ("sumsq(x) + max(x)", cp.sum_squares(self.x) + cp.max(self.x)),
            ("norm(diff(x), 1)", cp.norm1(cp.diff(self.x))),
            ("sum(pos(0.5 - x))", cp.sum(cp.pos(0.5 - self.x))),
            ("sum(cosh(x))", cp.sum(cp.exp(self.x) + cp.exp(-self.x)) / 2),
        )
        self.x.value = inside
        limit = float(1.1 * expression.value)
        self.require([expression <= limit], f"{text} <= {limit}")

    def _set_concave(self, inside):
        self._set_orthant(inside)
        text, expression = self.pick(
            ("sum(log(x))", cp.sum(cp.log(self.x))),
            ("sum(sqrt(x))", cp.sum(cp.sqrt(self.x))),
            ("-sum(x .* log(x))", cp.sum(cp.entr(self.x))),
            ("-sum(1 / x)", -cp.sum(cp.inv_pos(self.x))),
        )
        self.x.value = inside
        limit = float(expression.value - 0.1)
        self.require([expression >= limit], f"{text} >= {limit}")

    def _set_matrix_inequality(self, inside):
        root = self.random.randn(self.n, self.n) / self.n
        offset = root @ root.T - np.diag(inside)
        M = self.param(offset)
        self.require([cp.diag(self.x) + offset >> 0], f"diag(x) + {M} >> 0", f"-{M} << diag(x)")

    def _set_degenerate(self, inside):
        """Repeated and dependent rows, all through one point; whole numbers make ties."""
        rows = self.random.randint(-1, 2, (self.n, self.n)) * 1.0
        rows = np.vstack([rows, rows[0], rows[0] + rows[1]])
        A, b = self.param(rows), self.param(rows @ inside)
        self.require([rows @ self.x <= rows @ inside], f"{A} @ x <= {b}")

    def _set_part(self, inside):
        k = self.random.randint(1, self.n)
        head, tail = self.x[:k], self.x[k:]
        self.require(
            *self.pick(
                ([head == inside[:k]], f"x[1..{k}] == {self.param(inside[:k])}"),
                ([cp.norm(head) <= 1, tail >= 0], f"norm(x[1..{k}]) <= 1; x[{k + 1}..n] >= 0"),
                ([cp.sum(tail) <= 1, tail >= 0], f"sum(x[{k + 1}..n]) <= 1; x[{k + 1}..n] >= 0"),
                ([cp.cumsum(self.x) <= 1], "cumsum(x) <= 1", "sum(x[1..i]) <= 1 for i in 1..n"),
            )
        )
