"""Penalised models from text to result, against CVXPY and closed forms."""

import numpy as np
import pytest
from scipy import sparse

import modeler
from backends.proximal import descent

cp = pytest.importorskip("cvxpy")

HEAD = "param A[m, n], b[m], y[m], w[n], lam\nvar x[n], c\nlet z = A @ x + c\nminimize "
LOSSES = {
    "sumsq(z - b) / 2": lambda d, z: cp.sum_squares(z - d["b"]) / 2,
    "sum(log(1 + exp(-y .* z)))": lambda d, z: cp.sum(cp.logistic(-cp.multiply(d["y"], z))),
    "sum(pos(1 - y .* z).^2)": lambda d, z: cp.sum_squares(cp.pos(1 - cp.multiply(d["y"], z))),
    "4 * norm(z - b)": lambda d, z: 4 * cp.norm(z - d["b"]),
}
GROUPS = "sum(norm(x[3 * g - 2..3 * g]) for g in 1..n / 3)"


def groups(x):
    return cp.sum(cp.norm(cp.reshape(x, (-1, 3), order="C"), axis=1))


PENALTIES = {
    "norm(x, 1)": lambda d, x: (cp.norm1(x), []),
    "sum(w .* abs(x))": lambda d, x: (d["w"] @ cp.abs(x), []),
    "norm(diag(w) @ x, 1)": lambda d, x: (d["w"] @ cp.abs(x), []),
    "sum(abs(x[i]) for i in 1..n - 3)": lambda d, x: (cp.norm1(x[:-3]), []),
    "(norm(x, 1) + sumsq(x) / 2)": lambda d, x: (cp.norm1(x) + cp.sum_squares(x) / 2, []),
    "sum(pos(x - w / 9) + 2 * pos(w / 9 - x))": lambda d, x: (
        cp.sum(cp.pos(x - d["w"] / 9) + 2 * cp.pos(d["w"] / 9 - x)),
        [],
    ),
    "norm(x, 1)\nsubject to -0.2 <= x <= 0.3": lambda d, x: (cp.norm1(x), [x >= -0.2, x <= 0.3]),
    "norm(x, 1)\nsubject to x >= 0.01": lambda d, x: (cp.norm1(x), [x >= 0.01]),
    GROUPS: lambda d, x: (groups(x), []),
    f"({GROUPS} + norm(x, 1)) / 2\nsubject to x >= 0": lambda d, x: ((groups(x) + cp.norm1(x)) / 2, [x >= 0]),
    "(norm(x[1..5]) + 2 * norm(x[6..7]) + norm(x[8..n], 1))": lambda d, x: (
        cp.norm(x[:5]) + 2 * cp.norm(x[5:7]) + cp.norm1(x[7:]),
        [],
    ),
}
LASSO = HEAD + "sumsq(z - b) / 2 + lam * norm(x, 1)"


def fit(m=30, n=60, seed=0):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(m, n)) + 0.5 * rng.normal(size=(m, 1))
    b = A[:, :4] @ np.array([2.0, -1.0, 1.0, 0.5]) + rng.normal(size=m) + 1
    return {"A": A, "b": b, "y": np.sign(b), "w": rng.uniform(0.5, 2, n), "lam": m / 5}


def reference(objective, constraints=()):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(solver="CLARABEL")


def assert_certified(result, least, method="sgp"):
    assert (result.status, result.method) == ("optimal", method)
    assert result.objective == pytest.approx(least, rel=2e-6)
    assert result.gap <= 1.1e-6 * abs(least)
    assert result.objective - result.gap <= least + 1e-7 * abs(least)
    assert result.history[-1].objective == pytest.approx(result.objective, rel=1e-9)


def least_of(data, loss, penalty):
    x, c = cp.Variable(data["A"].shape[1]), cp.Variable()
    term, constraints = PENALTIES[penalty](data, x)
    return reference(LOSSES[loss](data, data["A"] @ x + c) + data["lam"] * term, constraints)


@pytest.fixture
def small_sets(monkeypatch):
    monkeypatch.setattr(descent, "_FIRST_SET", 4)


@pytest.mark.parametrize("loss", list(LOSSES)[:2])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_each_penalty(loss, penalty, small_sets):
    data = fit()
    problem = modeler.parse(f"{HEAD}{loss} + lam * {penalty}").bind(data)
    assert "prox" in problem.explain().reason
    assert_certified(problem.solve(), least_of(data, loss, penalty))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("method", ["sgp", "pgmm"])
def test_each_loss_by_a_named_method_on_sparse_data(loss, method, small_sets):
    data = fit()
    data["A"] = sparse.csr_array(3 * data["A"] * (np.random.default_rng(1).random((30, 60)) < 0.2))
    result = modeler.solve(f"{HEAD}{loss} + lam * norm(x, 1)", data, method=method)
    assert_certified(result, least_of(data, loss, "norm(x, 1)"), method)


@pytest.mark.parametrize("product", ["A @ X", "(X' @ A')'"])
def test_rows_of_a_matrix_are_exactly_zero(product, small_sets):
    A = fit()["A"]
    B = A[:, :3] @ np.arange(12.0).reshape(3, 4) + np.random.default_rng(1).normal(size=(30, 4))
    text = f"param A[m, n], B[m, k]\nvar X[n, k]\nminimize sumsq({product} - B) / 2 + 60 * sum(rownorms(X))"
    result, X = modeler.solve(text, {"A": A, "B": B}), cp.Variable((60, 4))
    assert_certified(result, reference(cp.sum_squares(A @ X - B) / 2 + 60 * cp.sum(cp.norm(X, axis=1))))
    assert np.array_equal(result["X"].any(axis=1), np.linalg.norm(X.value, axis=1) > 1e-5)


@pytest.mark.parametrize("method", ["sgp", "pgmm"])
def test_completion_with_a_free_mean(method):
    rng = np.random.default_rng(0)
    M, K = rng.normal(size=(6, 2)) @ rng.normal(size=(2, 9)) + 3, 1.0 * (rng.random((6, 9)) < 0.7)
    text = 'param M[m, n], K[m, n]\nvar X[m, n], c\nminimize sumsq(K .* (X + c - M)) / 2 + norm(X, "nuclear")'
    result, X, c = modeler.solve(text, {"M": M, "K": K}, method=method), cp.Variable((6, 9)), cp.Variable()
    assert_certified(result, reference(cp.sum_squares(cp.multiply(K, X + c - M)) / 2 + cp.normNuc(X)), method)
    assert np.linalg.matrix_rank(result["X"], 1e-10) == np.linalg.matrix_rank(X.value, 1e-4)


@pytest.mark.parametrize("weights", [np.ones((6, 6)), 1 - np.eye(6), 2 * np.tri(6, k=-1)])
def test_sparse_inverse_covariance(weights):
    S = np.cov(np.random.default_rng(0).normal(size=(6, 5)) * np.arange(1, 7)[:, None])
    text = "param S[n, n], W[n, n]\nvar X[n, n] symmetric\nminimize trace(S @ X) - logdet(X)"
    text += " + sum(W .* abs(X))\n"
    result, X = (
        modeler.solve(text + "subject to X >> 0", {"S": S, "W": weights}),
        cp.Variable((6, 6), symmetric=True),
    )
    assert_certified(
        result, reference(cp.trace(S @ X) - cp.log_det(X) + cp.sum(cp.multiply(weights, cp.abs(X))))
    )
    assert np.array_equal(result["X"], result["X"].T) and not result["X"].all()


def test_a_maximised_quadratic_without_a_floor():
    rng = np.random.default_rng(0)
    curvature, gain = rng.uniform(1, 2, 200), 2 * rng.normal(size=200)
    text = "param d[n], g[n]\nvar x[n]\nmaximize g' @ x - x' @ diag(d) @ x / 2 - norm(x, 1) + 5"
    result = modeler.solve(text, {"d": curvature, "g": gain})
    assert result["x"] == pytest.approx((gain - np.clip(gain, -1, 1)) / curvature, abs=1e-9)
    assert result.gap < 1e-8 and result.history[-1].objective == pytest.approx(result.objective)


def test_an_exact_fit_in_the_square_root_lasso_goes_to_another_route():
    data, x, c = fit(10, 30), cp.Variable(30), cp.Variable()
    result = modeler.solve(HEAD + "norm(z - b) + norm(x, 1) / 9", data)
    assert result.success
    assert result.objective == pytest.approx(
        reference(cp.norm(data["A"] @ x + c - data["b"]) + cp.norm1(x) / 9)
    )


def test_classes_that_free_features_separate_have_no_best_fit():
    result = modeler.solve(HEAD + "sum(log(1 + exp(-y .* z))) + lam * norm(x[4..n], 1)", fit())
    assert not result.success


def test_raw_units_change_nothing(small_sets):
    data, text = fit(), HEAD + "sumsq(z - b) / 2 + lam * sum(w .* abs(x))"
    plain, units = modeler.solve(text, data), 10.0 ** np.random.default_rng(1).integers(-4, 5, 60)
    raw = {"A": (data["A"] + 100) * units, "b": 1e3 * data["b"], "w": 1e3 * data["w"] * units}
    result = modeler.solve(text, data | raw)
    assert_certified(result, 1e6 * plain.objective)
    assert result["x"] * units / 1e3 == pytest.approx(plain["x"], abs=1e-6)


@pytest.mark.parametrize("penalty", ["norm(x, 1)", GROUPS])
def test_a_point_from_elsewhere_gets_a_true_gap(penalty):
    problem = modeler.parse(f"{HEAD}sumsq(z - b) / 2 + lam * {penalty}").bind(fit(40, 300))
    best, noise = problem.solve(tol=1e-10), np.random.default_rng(0).normal(size=300)
    for size, shift in [(1e-10, 0.0), (0.0, 1e-4), (1e-4, 0.0), (0.0, 0.1), (1.0, 1.0)]:
        point = {"x": best["x"] + size * noise, "c": best["c"] + shift}
        certificate, error = problem.verify(point), problem.value(point) - best.objective
        assert certificate.verified == (error < 1e-6 * best.objective)
        assert error - 1e-12 <= certificate.gap <= 2 * error + 1e-6 * best.objective


def test_multipliers_are_shadow_prices():
    data = fit(40, 402)
    text = LASSO.replace("lam\n", "lam, top, low\n", 1) + "\nsubject to\ncap: x <= top\nfloor: x >= low"
    model = modeler.parse(text)
    result = model.solve(data | {"top": 0.5, "low": 0.0})
    for label, moved, step in [
        ("cap", {"top": 0.5 - 1e-6, "low": 0.0}, -1e-6),
        ("floor", {"top": 0.5, "low": 1e-8}, 1e-8),
    ]:
        rate = (model.solve(data | moved, tol=1e-12).objective - result.objective) / step
        assert result.duals[label].sum() == pytest.approx(rate, rel=1e-3)
    assert result.certificate.stationarity < 1e-8 and result.certificate.complementarity < 1e-8


def test_callbacks_see_whole_points_and_can_stop():
    problem, seen = modeler.parse(LASSO).bind(fit(40, 600)), []

    def watch(step):
        seen.append(problem.value({"x": step["x"], "c": step["c"]}) / step.objective)
        return step.iteration == 7

    result = problem.solve(callback=watch)
    assert (result.status, result.iterations, len(result.history)) == ("interrupted", 7, 8)
    assert seen == pytest.approx([1.0] * 8)
    assert result.objective == pytest.approx(min(step.objective for step in result.history))
    assert problem.solve(max_iter=3).status == "iteration_limit"
    assert problem.solve(time_limit=0).status == "time_limit"


def test_a_warm_start_saves_iterations():
    data = fit(40, 600)
    first = modeler.solve(LASSO, data)
    cold, warm = (modeler.solve(LASSO, data | {"lam": 7.9}, **options) for options in ({}, {"start": first}))
    assert warm.objective == pytest.approx(cold.objective) and 2 * warm.iterations < cold.iterations


@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x[3]\nminimize (x[1] - 1)^2 - 2 * x[2] + norm(x, 1)", "unbounded"),
        ("var x[3], c\nminimize sumsq(x - 2) + exp(-c) + norm(x, 1)", "stalled"),
        ("var x[3]\nminimize sumsq(x) + norm(x, 1)", "optimal"),
        ("var x[3]\nminimize sumsq(x) + norm(x, 1)\nsubject to 1 <= x <= 0", "infeasible"),
    ],
)
def test_models_without_an_ordinary_answer(text, status):
    assert modeler.solve(text).status == status


@pytest.mark.parametrize(
    "rest",
    [
        "norm(x[1..2]) + norm(x[2..3])",
        "norm(x, 1) + norm(x - 1, 1)",
        "norm(x, 1) + norm(diff(x), 1)",
        "norm([1, 2, 3] .* x)",
        "norm(x)\nsubject to x <= 1",
        "norm(x, 1)\nsubject to sum(x) == 1",
        "norm(x, 1) + sum(sin(3 * x))",
    ],
)
def test_terms_without_a_prox_together_take_another_route(rest):
    problem = modeler.parse(f"var x[3]\nminimize sumsq(x - [3, -1, 2]) + {rest}").bind()
    assert "prox" not in problem.explain().reason and problem.solve().success
