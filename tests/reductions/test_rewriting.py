"""Objectives with kinks, against closed forms and CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

import modeler

RANDOM = np.random.RandomState(0)
A, b, c = RANDOM.randn(30, 8), RANDOM.randn(30), RANDOM.randn(8)
y, M = np.sign(b), RANDOM.randn(4, 3)
HEAD = "param A[m, n], b[m], c[n], y[m], M[4, 3]\n"
DATA = {"A": A, "b": b, "c": c, "y": y, "M": M}

VECTOR_MODELS = {
    "minimize sumsq(A @ x - b) / 2 + 4 * norm(x, 1)": lambda x: (
        cp.sum_squares(A @ x - b) / 2 + 4 * cp.norm1(x),
        [],
    ),
    "minimize sumsq(A @ x - b) + 3 * sum(abs(x - c))\ns.t. -0.2 <= x <= 0.5": lambda x: (
        cp.sum_squares(A @ x - b) + 3 * cp.norm1(x - c),
        [x >= -0.2, x <= 0.5],
    ),
    "minimize sumsq(A @ x - b) + 9 * sum(pos(-2 * x[2..5]))": lambda x: (
        cp.sum_squares(A @ x - b) + 9 * cp.sum(cp.pos(-2 * x[1:5])),
        [],
    ),
    "minimize mean(pos(1 - y .* (A @ x))) + sumsq(x) / 10": lambda x: (
        cp.mean(cp.pos(1 - cp.multiply(y, A @ x))) + cp.sum_squares(x) / 10,
        [],
    ),
    "minimize max(abs(A @ x - b))": lambda x: (cp.norm_inf(A @ x - b), []),
    "minimize norm(A @ x - b)": lambda x: (cp.norm(A @ x - b), []),
    "minimize norm(A @ x - b) + 2 * norm(x)": lambda x: (cp.norm(A @ x - b) + 2 * cp.norm(x), []),
    "minimize norm(A @ x - b, 1)\ns.t. x in simplex": lambda x: (
        cp.norm1(A @ x - b),
        [x >= 0, cp.sum(x) == 1],
    ),
    "minimize sumsq(x - c) + sum(abs(diff(x))) / 2": lambda x: (cp.sum_squares(x - c) + cp.tv(x) / 2, []),
    "minimize max(sumsq(x - c), sumsq(x + 1))": lambda x: (
        cp.maximum(cp.sum_squares(x - c), cp.sum_squares(x + 1)),
        [],
    ),
    "minimize sum(max(A @ x, b)) + norm(x, 1)^2": lambda x: (
        cp.sum(cp.maximum(A @ x, b)) + cp.norm1(x) ** 2,
        [],
    ),
    "minimize -min(A @ x + 3)\ns.t. norm(x) <= 1": lambda x: (-cp.min(A @ x + 3), [cp.norm(x) <= 1]),
    "minimize sumsq(pos(A @ x - b)) + sumsq(x - c)": lambda x: (
        cp.sum_squares(cp.pos(A @ x - b)) + cp.sum_squares(x - c),
        [],
    ),
}


@pytest.mark.parametrize("text", VECTOR_MODELS)
def test_the_value_is_that_of_cvxpy_and_the_gap_covers_the_error(text):
    objective, constraints = VECTOR_MODELS[text](cp.Variable(8))
    least = cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL")
    result = modeler.solve(f"{HEAD}var x[n]\n{text}", DATA)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(least, rel=1e-6)
    assert result["x"].shape == (8,) and list(result) == ["x"]
    assert result.history[-1].objective == pytest.approx(least, rel=1e-5)
    assert result.gap is None or result.objective - result.gap <= least + 1e-7 * abs(least)


def test_the_nuclear_norm_shrinks_singular_values():
    left, values, right = np.linalg.svd(M, full_matrices=False)
    result = modeler.solve(f'{HEAD}var X[4, 3]\nminimize sumsq(X - M) / 2 + norm(X, "nuclear")', DATA)
    assert result["X"] == pytest.approx(left * np.maximum(values - 1, 0) @ right, abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "sgp", "ginexpm", "pgmm"])
@pytest.mark.parametrize("penalty", ["norm(x, 1)", "sum(abs(x[i]) for i in 1..n)"])
def test_the_lasso_has_exact_zeros(method, penalty):
    result = modeler.solve(
        f"{HEAD}var x[n]\nminimize sumsq(A @ x - b) / 2 + 4 * {penalty}", DATA, method=method
    )
    correlations = A.T @ (b - A @ result["x"])
    inactive = np.abs(correlations) < 3.99
    assert 0 < inactive.sum() < 8 and not result["x"][inactive].any()
    assert correlations[~inactive] == pytest.approx(4 * np.sign(result["x"][~inactive]), rel=1e-5)


def test_a_norm_that_reaches_zero():
    result = modeler.solve(f"{HEAD}var x[n]\nmaximize 2 - 3 * norm(A @ x - A @ c)", DATA)
    assert result.status == "optimal" and result["x"] == pytest.approx(c, abs=1e-8)
    assert result.objective == pytest.approx(2, abs=1e-7)


def test_a_kink_that_the_constraints_keep_away_is_dropped():
    result = modeler.solve("var x\nminimize (x - 1)^2 - abs(x)\ns.t. x >= 0")
    assert result.status == "optimal" and result["x"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("objective", "place"),
    [("x^2 - abs(x)", "abs(x)"), ("sin(pos(x)) + x^2", "pos(x)")],
)
def test_a_kink_that_cannot_be_rewritten_is_refused_at_its_place(objective, place):
    with pytest.raises(modeler.ModelError, match="kink") as caught:
        modeler.solve(f"var x\nminimize {objective}")
    assert (caught.value.line, caught.value.column) == (2, 10 + objective.index(place))


def test_the_kink_of_a_nonconvex_term_has_a_local_answer():
    result = modeler.solve("var x\nminimize abs(x^2 - 1) + abs(x - 3) / 10\nstart x = 2")
    assert result.status == "stationary" and (result["x"], result.objective) == pytest.approx((1, 0.2))


@pytest.mark.parametrize("tie_break", ["norm(x, 1)", "sum(x)", "-sumsq(x)"])
def test_a_tie_break_must_be_smooth_and_convex(tie_break):
    with pytest.raises(modeler.ModelError, match="then minimize") as caught:
        modeler.solve(f"var x[2]\nminimize (sum(x) - 1)^2\nthen minimize {tie_break}")
    assert caught.value.line == 3
