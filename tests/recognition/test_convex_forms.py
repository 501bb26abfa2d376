"""Convex forms as people write them, against closed forms."""

import numpy as np
import pytest

import modeler

XY = "var x, y\n{}\nsubject to\n x >= 0\n y >= 0\n {}"
VECTOR = "param a = [0.2, 0.3, 0.5], c = [1, 2, 4]\nvar x[3]\n{}\nsubject to\n {}"
PAIR = "param g = [1, 4, 9]\nvar p[3], q[3]\n{}\nsubject to\n {}"
COBB_DOUGLAS = 0.2**0.2 * 0.15**0.3 * 0.125**0.5
SHARED = "p in simplex; q in simplex"
APART = "p in simplex; q in simplex; p[1] >= 0.7; q[1] <= 0.2"
DIVERGENCE = 0.7 * np.log(3.5) + 0.3 * np.log(3 / 8)
RATIO = max(np.roots([8.44, 8, -6.56]))  # where (1 + 4 t)^2 = 7.56 (1 + t^2)

SOLVED = [
    (XY.format("minimize 2 * x + 5 * y", "x * y >= 3"), 2 * 30**0.5),
    (XY.format("minimize x + y", "(x + 1) * (y + 2) >= 16"), 5),
    (XY.format("minimize 2 * x + y", "x^2 * y >= 8"), 6),
    (XY.format("minimize x + y", "sqrt(x * y) >= 2"), 4),
    (XY.format("minimize x + y", "log(x * y) >= 2"), 2 * np.e),
    (XY.format("maximize log(x^2 * y)", "x + y <= 3"), np.log(4)),
    (XY.format("minimize x + y", "1 / (x * y) <= 0.25"), 4),
    (XY.format("minimize y", "x^2 + 9 <= y^2; x >= 4"), 5),
    (XY.format("maximize x", "x / (y + 1) <= 2; y <= 3"), 8),
    (XY.format("maximize x", "x / (x + y) == 0.25; x + y <= 8; y >= 1"), 2),
    (XY.format("maximize x", "abs((x - 1) / (y + 1)) <= 2; y <= 3"), 9),
    (XY.format("minimize x^3 / y^2 + 2 * y", "x >= 2"), 6),
    ("var x, y\nmaximize x\nsubject to x / y >= -2; -3 <= y <= -1", 6),
    ("var x, y\nmaximize x^0.3 * y^0.7\nsubject to x + y <= 1", 0.3**0.3 * 0.7**0.7),
    ("var x, y\nminimize 3 * x + y\nsubject to (x + y) * (x - y) >= 2; x + y >= 0; x >= y", 4),
    ("var x, y\nminimize 1 / (x - y) + x - y + y^2\nsubject to x >= y", 2),
    ("var x, y, z\nmaximize z\nsubject to z^2 <= x * y; x + 4 * y <= 4; x >= 0; y >= 0", 1),
    ("var x, y, z\nmaximize z\nsubject to x * y / z^2 >= 1; x + 4 * y <= 4; x >= 0; y >= 0; z >= 0.1", 1),
    ("var x, y, z\nmaximize z\nsubject to abs(z)^3 <= x^2 * y; 2 * x + y <= 3; x >= 0; y >= 0", 1),
    ("var l[2], u[2]\nmaximize prod(u - l)^(1/2)\nsubject to u >= l; l >= -1; sum(u) <= 2", 2),
    ("var x[300]\nminimize mean(x)\nsubject to prod(x)^(1/300) >= 50; x >= 0", 50),
    ("var x[999]\nmaximize prod(x)^(1/999)\nsubject to x in simplex", 1 / 999),
    ("var x[2], t\nminimize t\nsubject to sumsq(x) <= t^2; t >= 0; x[1] + x[2] == 2", 2**0.5),
    (VECTOR.format("maximize prod(x)^(1/3)", "c @ x <= 3; x >= 0"), 0.5),
    (VECTOR.format("maximize exp(mean(log(x)))", "c @ x <= 3"), 0.5),
    (VECTOR.format("minimize c @ x", "exp(mean(log(x))) >= 0.5"), 3),
    (VECTOR.format("minimize c @ x", "prod(x) >= 0.125; x >= 0"), 3),
    (VECTOR.format("minimize 1 / prod(x)", "c @ x <= 3; x >= 0"), 8),
    (VECTOR.format("maximize prod(x .^ a)", "c @ x <= 1"), COBB_DOUGLAS),
    (VECTOR.format("maximize prod(x[i]^a[i] for i in 1..3)", "c @ x <= 1; x >= 0"), COBB_DOUGLAS),
    (VECTOR.format("minimize c @ x", f"prod(x .^ a) >= {COBB_DOUGLAS}"), 1),
    (VECTOR.format("maximize sum(sqrt(x))^2", "c @ x <= 1"), 1.75),
    (VECTOR.format("minimize c @ x", "3 / sum(1 ./ x) >= 1; x >= 0"), (3 + 2**0.5) ** 2 / 3),
    (VECTOR.format("minimize c @ x", "harmean(x) >= 1"), (3 + 2**0.5) ** 2 / 3),
    (VECTOR.format("maximize c @ x", "sum(abs(x)^3)^(1/3) <= 1"), (9 + 2**1.5) ** (2 / 3)),
    (VECTOR.format("maximize c @ x", "x / sum(x) <= 0.5; x >= 0; 1 <= sum(x) <= 2"), 6),
    (VECTOR.format("minimize sum(x)", "x ./ (1 + 0.1 * (sum(x) - x)) >= 2; x >= 0"), 10),
    (VECTOR.format("minimize x[3]", "c @ x / norm(x) >= 21^0.5 * 0.6; x[1] == 1; x[2] == 0"), RATIO),
    (PAIR.format("maximize sum(q .* log(1 + g .* p ./ q))", SHARED), np.log(10)),
    (PAIR.format("maximize sum(q[i] * log2(1 + g[i] / (2 * q[i])) for i in 1..3)", SHARED), 3),
    (PAIR.format("minimize sum(q .* (2 .^ (g ./ q) - 1))", "q >= 0; sum(q) <= 7; p == 0"), 21),
    (PAIR.format("minimize sum(p .* log(p ./ q))", APART), DIVERGENCE),
    (PAIR.format("minimize p @ log(p) - p @ log(q)", APART), DIVERGENCE),
    (PAIR.format("minimize sum(p .* (log(p) - log(q) - 1) + q)", APART), DIVERGENCE),
    (PAIR.format("maximize sum(p .* log(q ./ p))", APART), -DIVERGENCE),
    (PAIR.format("maximize p[1]", f"{SHARED}; q[1] <= 0.2; p @ log(p ./ q) <= {DIVERGENCE}"), 0.7),
    (PAIR.format("minimize sum(p .^ 2 ./ q) + g @ q", "sum(p) == 1; q >= 0"), 2),
    ("var x[2], z\nminimize z * (logsumexp(x / z) + 1)\nsubject to sum(x) == 2; z >= 0", 1),
    (XY.format("minimize y * exp((x^2 + 1) / y)", ""), np.e),
    (XY.format("maximize y * log(1 + sqrt(x) / y)", "x <= 4; y <= 2"), 2 * np.log(2)),
    (XY.format("minimize x", "y * log(1 + min(x, 2 * x - 3) / y) >= log(2); y <= 1"), 2),
    (XY.format("maximize x", "y * softplus(abs(x - 1) / y) <= softplus(2); y >= 1"), 3),
    ("var x[2], z\nminimize z * (logsumexp((x - [1, 5])^2 / z) + 1)\nsubject to sum(x) == 2; z >= 0", 4),
    (VECTOR.format("minimize max(x ./ (c - x))", "0 <= x <= c; sum(x) == 3.5"), 1),
    (VECTOR.format("minimize sum(x .* log2(x))", "x in simplex; x[1] == 0"), -1),
    ("var x[2], z\nminimize z * sumsq(x / z) + z\nsubject to x == [3, 4]; z >= 0", 10),
    (
        "var X[2, 2] symmetric, z\nmaximize z * logdet(X / z)\nsubject to trace(X) <= 2; z >= 0",
        2 / np.e,
    ),
]


@pytest.mark.parametrize(("model", "best"), SOLVED)
def test_it_is_proved_and_solved(model, best):
    result = modeler.solve(model, convex=True)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-6))
    assert result.certificate.gap is None or result.certificate.gap <= 1e-5 * abs(best)


@pytest.mark.parametrize(
    "model",
    [
        "var x, y\nminimize x + y\nsubject to x * y >= 1",
        "var x, t\nminimize t\nsubject to x^2 <= t^2",
        "var x, y\nminimize x\nsubject to x / y <= 1",
        "var x, y\nminimize y * exp(x / y)",
        "var x, y, z\nminimize z * exp(x / y)\nsubject to y >= 0; z >= 0",
        "var x[2], z[2]\nminimize z[1] * sum(exp(x ./ z))\nsubject to z >= 0",
        XY.format("minimize x", "x * y <= 1"),
        XY.format("minimize x", "x * y == 1"),
        XY.format("minimize x", "x * y >= x + 2 * y"),
        XY.format("maximize x^0.6 * y^0.6", "x + y <= 1"),
        XY.format("minimize x^1.5 / y", "x + y <= 1"),
        XY.format("minimize y * log(1 + x / y)", "x + y <= 1"),
        XY.format("minimize y * exp(sqrt(x) / y)", "x + y <= 1"),
        XY.format("minimize y * exp(-x^2 / y)", "x + y <= 1"),
        XY.format("minimize y * cosh((x^2 - 1) / y)", "x + y <= 2"),
        XY.format("maximize y * log(1 + x^2 / y)", "x + y <= 1"),
        XY.format("minimize y * exp(x * y / (y + 1))", "x + y <= 1"),
        XY.format("minimize y * exp(x / y + x)", "x + y <= 1"),
        XY.format("minimize y * exp(x / (y + 1))", "x + y <= 1"),
        XY.format("minimize x * log(x) - 2 * x * log(y)", "x + y <= 1"),
        VECTOR.format("maximize prod(x)^(1/3)", "c @ x <= 3"),
        VECTOR.format("maximize prod(x)^(1/2)", "c @ x <= 3; x >= 0"),
    ],
)
def test_a_lookalike_is_not_proved(model):
    with pytest.raises(modeler.ModelError, match="convex|concave"):
        modeler.solve(model, convex=True)


@pytest.mark.parametrize("method", ["auto", "sgp"])
@pytest.mark.parametrize(
    ("model", "level"),
    [
        (XY.format("minimize 2 * x + 5 * y", "c: x * y >= {}"), 3),
        (XY.format("minimize (x - 9)^2 + y^2", "c: x / (y + 1) <= {}"), 2),
        ("var x, y, z\nminimize x + 2 * y - z\nsubject to x >= 0; y >= 0; z >= 2; c: z^2 - x * y <= {}", -1),
    ],
)
def test_a_restated_constraint_has_the_price_of_the_written_one(model, level, method):
    above, below = (modeler.solve(model.format(level + step), tol=1e-9).objective for step in (1e-3, -1e-3))
    price = modeler.solve(model.format(level), method=method).duals["c"]
    assert price == pytest.approx((above - below) / 2e-3, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "advice"),
    [
        (VECTOR.format("maximize 5 * prod(x)", "c @ x <= 3; x >= 0"), "to the power `1/3`"),
        (XY.format("maximize x^2 * sqrt(y)", "x + y <= 1"), "to the power `1/2.5`"),
        (VECTOR.format("maximize exp(-sumsq(x - a))", "c @ x <= 0"), "maximising its argument"),
        (VECTOR.format("minimize log(1 + sumsq(x - a))", "c @ x <= 0"), "minimising its argument"),
        (VECTOR.format("maximize 1 / (1 + sumsq(x - a))", "c @ x <= 0"), "minimising its argument"),
        (VECTOR.format("maximize prod(x)", "c @ x <= 3"), ""),
        (XY.format("minimize x * y", "x + y >= 1"), ""),
        (XY.format("maximize exp(x^2)", "x + y <= 1"), ""),
    ],
)
def test_a_monotone_function_of_a_convex_one_is_pointed_out(model, advice):
    with pytest.raises(modeler.ModelError) as caught:
        modeler.solve(model, convex=True)
    assert advice in caught.value.note and ("; but" in caught.value.note) == bool(advice)


def test_a_long_product_does_not_start_where_it_is_flat():
    result = modeler.solve("var x[150]; maximize prod(x); subject to (1..150) @ x <= 150 * 55; x >= 0")
    assert result.success and result.objective == pytest.approx(np.prod(55 / np.arange(1, 151)), rel=1e-5)


def test_a_product_that_underflows_is_no_success():
    result = modeler.solve("var x[300]; maximize prod(x); subject to (1..300) @ x <= 1; x >= 0")
    assert result.status == "stalled" and "underflows" in result.message


def test_a_mean_that_every_entry_reads_stays_sparse():
    v = np.random.RandomState(0).randn(2000)
    model = "param v[n]; var x[n]; minimize sumsq(x - v); subject to cap: variance(x) <= 0.25"
    problem, spread = modeler.parse(model).bind({"v": v}), v.std(ddof=1)
    result = problem.solve()
    assert problem._prepared.feasible_set.point.size == 2001
    assert (result.status, result.objective) == ("optimal", pytest.approx(1999 * (spread - 0.5) ** 2))
    assert result.duals["cap"] == pytest.approx(-1999 * (spread - 0.5) / 0.5, rel=1e-4)
