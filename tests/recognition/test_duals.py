"""Multipliers against central differences of the optimal value, which CVXPY finds."""

import cvxpy as cp
import numpy as np
import pytest

from tests.recognition.spellings import G, M, N, S, bound, c, psd, simplex, w

TARGET = np.array([1.5, -2.0, 0.7, 1.1])

# The spelling, whose right-hand side holds `r`; the value of `r`; and the twin.
CASES = [
    ("it: x[2] >= r", -1.0, lambda x, r: [x[1] >= r]),
    ("it: -3 * x[1] >= r", -1.0, lambda x, r: [-3 * x[0] >= r]),
    ("it: w @ x <= r", 0.1, lambda x, r: [w @ x <= r]),
    ("it: 2 * sum(x) == r; x >= 0", 2.0, lambda x, r: [2 * cp.sum(x) == r, x >= 0]),
    ("G @ x == 1; it: sum(x) == r", 2.0, lambda x, r: [G @ x == 1, cp.sum(x) == r]),
    ("x in simplex; it: w @ x >= r", 2.2, lambda x, r: [*simplex(x), w @ x >= r]),
    ("it: norm(x, 1) <= r", 1.5, lambda x, r: [cp.norm1(x) <= r]),
    ("it: sum(pos(x)) + sum(pos(-x)) <= r", 1.5, lambda x, r: [cp.norm1(x) <= r]),
    ("it: norm(x - c) <= r", 1.0, lambda x, r: [cp.norm(x - c) <= r]),
    ("it: sumsq(x - c) <= r", 2.0, lambda x, r: [cp.sum_squares(x - c) <= r]),
    ("it: 2 * norm(x - c, 3) <= r", 1.5, lambda x, r: [2 * cp.norm(x - c, 3) <= r]),
    ("it: sum(x^4) <= r; x >= 0", 0.7, lambda x, r: [cp.sum(x**4) <= r, x >= 0]),
    ("it: norm(x[1..2]) + norm(x[3..4]) <= r", 2.0, lambda x, r: [cp.norm(x[:2]) + cp.norm(x[2:]) <= r]),
    ("it: norm(x, inf) <= r", 0.9, lambda x, r: [cp.norm_inf(x) <= r]),
    ("it: x' @ S @ x <= r", 1.0, lambda x, r: [cp.quad_form(x, S) <= r]),
    ("it: exp(x[1]) <= r", 2.0, lambda x, r: [cp.exp(x[0]) <= r]),
    ("it: logsumexp(x) <= r", 1.0, lambda x, r: [cp.log_sum_exp(x) <= r]),
    ("it: sum(x .^ 4) <= r", 1.0, lambda x, r: [cp.sum(x**4) <= r]),
    ("x in simplex; it: -x @ log(x) >= r", 1.2, lambda x, r: [*simplex(x), cp.sum(cp.entr(x)) >= r]),
    ("it: norm(x) <= r", 9.0, lambda x, r: [cp.norm(x) <= r]),
    ("X >> 0; it: trace(X) == r", 1.0, lambda X, r: [*psd(X), cp.trace(X) == r]),
    ("X in correlation; it: X[1, 2] == r", 0.5, lambda X, r: [*psd(X), cp.diag(X) == 1, X[0, 1] == r]),
    ('it: norm(X, "nuclear") <= r', 1.0, lambda X, r: [cp.normNuc(X) <= r]),
]


def least_value(target, twin, limit):
    point = cp.Variable(target.shape)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(point - target)), twin(point, limit))
    return problem.solve("CLARABEL", tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)


@pytest.mark.parametrize("sense", ["minimize ", "maximize -"])
@pytest.mark.parametrize(("spelling", "limit", "twin"), CASES, ids=[case[0] for case in CASES])
def test_rate_of_the_optimal_value(spelling, limit, twin, sense):
    name, target = ("X", M) if "X" in spelling else ("x", TARGET)
    result = bound(spelling, f"{sense}sumsq({name} - goal)", goal=target, r=limit).solve()
    rate = (least_value(target, twin, limit + 1e-3) - least_value(target, twin, limit - 1e-3)) / 2e-3
    assert result.duals["it"] == pytest.approx(rate if "min" in sense else -rate, rel=1e-3, abs=1e-5)


def test_a_vector_constraint_has_a_multiplier_for_each_entry():
    result = bound("it: x <= 1", "minimize sumsq(x - goal)", goal=TARGET).solve()
    assert result.duals["it"].shape == (N,)
    np.testing.assert_allclose(result.duals["it"], -2 * np.maximum(TARGET - 1, 0), atol=1e-9)
