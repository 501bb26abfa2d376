"""The functions of a convex optimisation course on data, in models, and on bad input."""

import numpy as np
import pytest

import modeler

DATA = "param v = [3, -4, 1, 2], p = [1, 2, 4], M = [[2, 1], [1, 2]], R = [[3, 4], [0, 12]]\n"
CUBIC = "let V = [(i / 100)^k for i in -100..100, k in 0..3]\nvar w[201]"


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("norm(v, 3)", 100 ** (1 / 3)),
        ("norm(1e300 * v, 50) / 1e300", np.linalg.norm([3, 4, 1, 2], 50)),
        ("rownorms(R) @ [1, 10] + 100 * colnorms(R)[1]", 425),
        ("10 * lambda_max(M) + lambda_min(M)", 31),
        ("inv(R)[1, 2]", -1 / 9),
        ("geomean(p) + harmean(p)", 2 + 12 / 7),
        ("10 * sum_largest(v, 2) + sum_smallest(v, 2.5)", 48),
        ("sum_largest(v, 0.1 * 30 + 1)", 2),
        ("sum(cummax(-v))", 9),
        ("10 * lambda_sum_largest(M, 1.5) + lambda_sum_smallest(M, 2)", 39),
        ("asin(0.5) + 10 * acos(0.5)", 3.5 * np.pi),
        ("log2(8) + log10(0.01) + lgamma(5) + 0 * log2(0)", 1 + np.log(24)),
    ],
)
def test_on_data(formula, value):
    assert modeler.solve(f"{DATA}var x\nminimize x^2 + {formula}").objective == pytest.approx(value)


@pytest.mark.parametrize(
    ("model", "best"),
    [
        ("var X[2, 2]\nminimize lambda_max(X)\nsubject to X == X'; X[1, 2] == 1; trace(X) == 2", 2),
        ("var X[2, 2] symmetric\nminimize trace(M @ inv(X)) + trace(X)", 2 + 2 * 3**0.5),
        ("var y[2], t\nminimize y' @ inv(t * M) @ y + t\nsubject to sum(y) == 6", 2 * 6**0.5),
        ("var w[3]\nminimize sum(w)\nsubject to p' @ inv(diag(w)) @ p <= 1", 49),
        ("var w[3]\nminimize logdet(inv(diag(w)))\nsubject to p @ w <= 3", np.log(8)),
        ("var w[3]\nminimize lambda_max(inv(diag(w)))\nsubject to p @ w <= 1", 7),
        ('var t\nminimize t\nsubject to norm(inv(t * M), "spectral") <= 0.5', 2),
        ("var x[3]\nminimize lambda_sum_largest(diag(x), 2)\nsubject to p @ x >= 14; x[1] == x[3]", 4),
        ("var x[2]\nminimize variance(vstack(x, 0, 6))", 6),
        ("var x[2]\nmaximize sum(x)\nsubject to std(vstack(x, 0, 0)) <= 1", 2 * 3**0.5),
        # In these the best matrix is singular.
        ("var X[3, 3] symmetric\nminimize p' @ inv(X) @ p + trace(X)", 2 * 21**0.5),
        ("var X[3, 3] symmetric\nminimize p' @ inv(X) @ p\nsubject to trace(X) == 1e6", 21e-6),
        (f"{CUBIC}\nminimize inv(V' @ diag(w) @ V)[3, 3]\nsubject to w in simplex", 4),
        ("var x[3]\nmaximize sum_smallest(x, 2)\nsubject to p @ x <= 7; x >= 0", 7 / 3),
        ("var a, b\nmaximize a + b\nsubject to lgamma(a) + lgamma(b) <= 2 * log(6); a >= 1; b >= 1", 8),
        ("var x, y\nmaximize x + y\nsubject to asin(x) + asin(y) <= pi / 3; 0 <= x <= 1; 0 <= y <= 1", 1),
    ],
)
def test_in_a_model(model, best):
    result = modeler.solve(DATA + model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-6))


def test_an_inverse_that_has_no_value_on_the_set():
    with pytest.raises(modeler.ModelError, match="inside the domain of `inv`"):
        modeler.solve("var X[2, 2] symmetric; minimize trace(inv(X)); subject to X << -eye(2)")


def test_a_method_may_run_up_to_a_singular_matrix():
    model = f"{CUBIC}\nminimize inv(V' @ diag(w) @ V)[3, 3]\nsubject to w in simplex"
    assert 4 <= modeler.solve(model, method="sgp", max_iter=300).objective < 4.1


@pytest.mark.parametrize("product", ["V' @ diag(w) @ V", "V' @ (diag(w) @ V)", "V' @ (2 * diag(w / 2)) @ V"])
def test_a_long_diagonal_is_not_formed(product):
    random = np.random.RandomState(0)
    points, weights, costs = random.randn(400, 3), random.rand(400), random.randn(3, 3)
    model = f"param V[m, n], C[n, n]; var w[m]; minimize sumsq({product} - C)"
    problem = modeler.parse(model).bind({"V": points, "C": costs})
    residual = points.T * weights @ points - costs
    assert problem.value({"w": weights}) == pytest.approx(np.sum(residual**2))
    slopes = 2 * np.sum(points @ residual * points, axis=1)
    assert problem.gradient({"w": weights})["w"] == pytest.approx(slopes)
    assert problem._prepared._compiled.product_cost < 400**2


def test_a_bound_on_an_eigenvalue_has_its_price():
    model = DATA + "var X[2, 2] symmetric\nminimize sumsq(X - M)\nsubject to top: 2 * lambda_max(X) <= 4"
    result = modeler.solve(model + "; low: lambda_min(X) >= 1.25")
    assert result.method != "clarabel"
    assert (result.objective, result.duals["top"], result.duals["low"]) == pytest.approx((1.0625, -1, 0.5))


@pytest.mark.parametrize(
    ("objective", "place", "cause", "fix"),
    [
        ("norm(x, 0.5)", "0.5", "1 or more", "is concave"),
        ("lambda_max(X)", "lambda_max(X)", "[1, 2] and [2, 1] differ", "`symmetric`"),
        ("lambda_min(R)", "lambda_min(R)", "`lambda_min` takes a symmetric", "(M + M') / 2"),
        ("lambda_max(x)", "lambda_max(x)", "square matrix", "as many rows"),
        ("trace(inv(X))", "inv(X)", "`inv` takes a symmetric", "`symmetric`"),
        ("sum(inv(ones(2, 2)))", "inv(ones(2, 2))", "singular", "change the data"),
        ("sum_largest(x, 4)", "sum_largest(x, 4)", "at least 4 entries", "to 3"),
        ("lambda_sum_largest(M, 3)", "lambda_sum_largest(M, 3)", "at least 3 rows", "to 2"),
        ("sum(inv(x))", "inv(x)", "square matrix", "1 ./ x"),
        ("sum_smallest(x, 0)", "sum_smallest(x, 0)", "a positive number", "sum_smallest(x, 2)"),
        ("sum_largest(x, x[1])", "x[1]", "only data", "numbers"),
        ("sum(rownorms(x))", "rownorms(x)", "a matrix", "norm("),
        ("sum(cummax(X))", "cummax(X)", "a vector", "a row"),
        ("geomean(v)", "geomean(v)", "0 or more", "change the data"),
        ("asin(2)", "asin(2)", "from -1 to 1", "change the data"),
    ],
)
def test_bad_input(objective, place, cause, fix):
    with pytest.raises(modeler.ModelError) as caught:
        modeler.solve(f"{DATA}var x[3], X[2, 2]\nminimize {objective}")
    error = caught.value
    assert error.span.excerpt == place and cause in f"{error.cause} {error.note}" and fix in error.fix


def test_the_new_names_are_not_reserved():
    model = """
    param log2 = 2, rownorms[2] = [1, 2], acos = 1
    var lambda_max, geomean[2]
    let cummax = lambda_max - log2
    minimize cummax^2 + sumsq(geomean - rownorms) + acos"""
    result = modeler.solve(model)
    assert [result.objective, result["lambda_max"], *result["geomean"]] == pytest.approx([1, 2, 1, 2])
