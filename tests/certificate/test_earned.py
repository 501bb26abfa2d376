"""Models on which a solver's own word is wrong. Each must end with the true status and value."""

import numpy as np
import pytest
from scipy.optimize import linprog

import modeler

AXES = {
    "years": (2000 + np.arange(40.0), 3),
    "kelvin": (273 + 2.5 * np.arange(40), 6),
    "unix": (1.7e9 + np.arange(40.0), 1),
}
LINE = np.linspace(-1, 1, 40)
READINGS = 3 + 2 * np.sin(2 * LINE) + np.random.default_rng(0).normal(0, 0.3, 40)


def fit(loss, axis, constraints="", **options):
    """In raw units, and the same space of polynomials in centred ones."""
    t, degree = AXES[axis]
    text = f"param A[m, n], y[m]; var w[n]; minimize {loss}{constraints}"
    return modeler.solve(text, {"A": np.vander(t, degree + 1), "y": READINGS}, **options), np.vander(
        LINE, degree + 1
    )


def check(result, value):
    assert result.status == "optimal" and result.objective == pytest.approx(value, rel=1e-5)
    assert result.objective - value <= result.gap <= 1e-4 * value


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("method", ["auto", "sgp", "pgmm"])
def test_least_squares_in_raw_units(axis, method):
    result, centred = fit("sumsq(A @ w - y)", axis, method=method)
    check(result, np.linalg.lstsq(centred, READINGS)[1][0])


@pytest.mark.parametrize("axis", AXES)
def test_least_absolute_deviations_in_raw_units_through_a_point(axis):
    result, centred = fit("norm(A @ w - y, 1)", axis, "; subject to A[1, :] @ w == 0")
    (m, n), one = centred.shape, np.eye(40)
    rows = np.block([[centred, one, -one], [centred[:1], np.zeros((1, 2 * m))]])
    bounds = [(None, None)] * n + [(0, None)] * 2 * m
    check(result, linprog(np.repeat([0, 1], [n, 2 * m]), A_eq=rows, b_eq=[*READINGS, 0], bounds=bounds).fun)


def test_a_fit_beyond_the_arithmetic_is_stalled_with_the_remedy():
    text = "param t[m], y[m]; var a, b, c; minimize sumsq(a + b * t + c * t^2 - y)"
    result = modeler.solve(text, {"t": AXES["unix"][0], "y": READINGS + 5 * LINE**2})
    assert result.status == "stalled" and "centre `t`" in result.message


def test_repeated_columns_are_no_obstacle():
    matrix = np.column_stack([np.ones(40), LINE > 0, LINE <= 0, LINE])
    result = modeler.solve(
        "param A[m, n], y[m]; var w[n]; minimize sumsq(A @ w - y)", {"A": matrix, "y": READINGS}
    )
    check(result, np.linalg.lstsq(matrix[:, 1:], READINGS)[1][0])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("var x, y; start x = 1; start y = 0; minimize x^2 + (y^2 - 1)^2", 0),
        ("var x, y; start x = 0; start y = 0; maximize x * y; subject to x >= 0; y >= 0; x + y <= 2", 1),
        ("var x, y; start x = 0; start y = 2; minimize cos(x) + max(y - 1, 2 - 2 * y)", -1),
        ("var x[70]; start x = 0; minimize sum(cos(x))", -70),
        ("var x[200]; start x = 0; minimize sum((x^2 - 1)^2)", 0),
        ("var x[200]; start x = 0; minimize -x[1] * x[2]; subject to 0 <= x <= 1", -1),
        ("var X[3, 3] symmetric; start X = eye(3) / 3; maximize sumsq(X); subject to X in spectrahedron", 1),
        ("var x, y, z; start y = -1.2; minimize (x - 1e9)^2 + (1 - y)^2 + 100 * (z - y^2)^2", 0),
    ],
)
def test_saddles_and_large_neighbours_are_left(text, value):
    result = modeler.solve(text)
    assert result.status == "stationary" and result.objective == pytest.approx(value, abs=1e-8)
    assert [step.iteration for step in result.history] == list(range(result.iterations + 1))


def test_a_flat_start_is_left():
    result = modeler.solve("var a; minimize sum(log(cosh([49, 50, 51] - a)))")
    check(result, 2 * np.log(np.cosh(1)))


@pytest.mark.parametrize("method", ["auto", "sgp"])
@pytest.mark.parametrize(
    ("text", "status"),
    [
        ("var x, y; minimize 1e10 * x + y; subject to x >= 1; x + y <= 5; x + 2 * y <= 7", "unbounded"),
        ("var x, y; minimize -x; subject to x^2 <= y", "unbounded"),
        ("var x, y; maximize y; subject to y <= log(x)", "unbounded"),
        ("var x, y; minimize (x - y)^2 - x - y", "unbounded"),
        ("var x[200]; let A = randn(100, 200); minimize sumsq(A @ x) + sum(x)", "unbounded"),
        ("var x; maximize log(x); subject to x <= 1e40", "optimal"),
        ("var x; minimize 1 + exp(-x)", "stalled"),
        ("var X[2, 2] symmetric; minimize X[2, 2]; subject to X >> 0; X[1, 2] == 1", "stalled"),
    ],
)
def test_models_without_an_answer(text, status, method):
    result = modeler.solve(text, method=method)
    assert result.status == status
    assert status != "stalled" or "not attained" in result.message or "never reaches" in result.message


def test_a_tie_break_never_spoils_the_first_objective():
    text = (
        "param t = [100, 200, 400, 800]; param y = [12.9, 25.1, 47.5, 85.5]\n"
        "var b[2]; start b = [250, 0.0005]\n"
        "minimize sumsq(b[1] * (1 - exp(-b[2] * t)) - y)"
    )
    tied = modeler.solve(f"{text}\nthen minimize norm(b)")
    assert tied.success and tied.objective <= modeler.solve(text).objective * (1 + 1e-6)


def test_a_tie_is_broken_among_rows_in_mixed_units():
    text = "var x[3]; start x = 1; minimize (1000 * (x[1] + x[2]) - 1000)^2 + (x[2] - 0.9)^2 / 1e6"
    assert modeler.solve(f"{text}; then minimize norm(x)")["x"] == pytest.approx([0.1, 0.9, 0], abs=1e-4)


def test_transport_with_tiny_masses():
    grid = np.arange(40.0)
    a, b = (np.exp(-((grid - middle) ** 2) / 8) for middle in (12, 25))
    data = {"a": a / a.sum(), "b": b / b.sum(), "C": np.subtract.outer(grid, grid) ** 2}
    text = "param a[n], b[n], C[n, n]; var P[n, n]; minimize sum(C .* P)"
    text += "; subject to P >= 0; rowsum(P) == a; colsum(P) == b"
    check(modeler.solve(text, data), 13**2)  # one curve is the other, shifted
