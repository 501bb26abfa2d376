"""Constraints that are not convex, against closed forms and published optima."""

import pickle

import numpy as np
import pytest
from scipy.optimize import brentq

import modeler
from benchmarks.nonconvex.collection import PROBLEMS
from benchmarks.nonconvex.large import MODELS

CIRCLE = "param level = 1\nvar x, y\nminimize 3 * x + 4 * y\nsubject to\ncircle: x^2 + y^2 == level"
CAN = (
    "param v\nvar r, h\nminimize 2 * pi * r * (r + h)\nsubject to\nvolume: pi * r^2 * h == v\nr >= 0; h >= 0"
)
# Among them a cusp, a set in two parts, squared slacks, a singular start and a degenerate vertex.
SLICE = ["hs7", "hs13", "hs15", "hs33", "hs39", "hs61", "hs71", "hs84", "hs99", "hs106", "hs108"]


def solved(text, **options):
    result = modeler.solve(text, **options)
    assert (result.status, result.method) == ("stationary", "alm"), result.message
    return result


@pytest.mark.parametrize("name", SLICE)
def test_published_optima(name):
    assert PROBLEMS[name].is_solved_by(solved(PROBLEMS[name].text())["x"])


@pytest.mark.parametrize("name", ["hs27", "hs63", "hs93"])
def test_without_a_start_and_in_raw_units(name):
    problem, raw = PROBLEMS[name], PROBLEMS[name].in_raw_units()
    assert problem.is_solved_by(solved(problem.text(with_start=False))["x"])
    assert raw.is_solved_by(solved(raw.text())["x"])


@pytest.mark.parametrize("volume", [330e-9, 330, 330e12])
def test_the_can_in_any_units(volume):
    result, radius = solved(CAN, data={"v": volume}), (volume / 2 / np.pi) ** (1 / 3)
    found = [result["r"], result["h"], result.duals["volume"]]
    assert found == pytest.approx([radius, 2 * radius, 2 / radius], rel=1e-8)


def test_a_start_beside_a_local_minimum_keeps_it():
    assert solved(PROBLEMS["hs15"].text(), start={"x": [-0.8, -1.25]}).objective == pytest.approx(360.379767)


@pytest.mark.parametrize("size", [3, 150])  # the dense test and the sparse one
def test_verify_tells_the_least_eigenvector_from_the_others(size):
    problem = modeler.parse("param d[n]; var x[n]; minimize d @ x^2; subject to sumsq(x) == 1")
    problem, axes = problem.bind({"d": 1.0 + np.arange(size)}), np.eye(size)
    assert problem.verify({"x": axes[0]}).status == "stationary"
    assert "saddle" in problem.verify({"x": axes[1]}).message
    assert "not feasible" in problem.verify({"x": 0.9 * axes[0]}).message
    assert not problem.verify({"x": 0.9999**0.5 * axes[0] + 0.01 * axes[1]}).verified
    assert problem.solve(start={"x": axes[1]}).objective == pytest.approx(1)


def test_a_squared_slack_near_zero_is_no_saddle():
    problem = modeler.parse(PROBLEMS["hs39"].text()).bind()
    assert problem.verify({"x": [1, 1, -1e-30, -1e-28]}).status == "stationary"


BARE_CHAIN = """param n; var x[0..n], y[0..n]
minimize sum(y)
subject to diff(x)^2 + diff(y)^2 == (2 / n)^2; x[0] == 0; y[0] == 0; x[n] == 1; y[n] == 0"""


@pytest.mark.parametrize("source", [MODELS / "chain.opt", BARE_CHAIN], ids=["sagging start", "no start"])
def test_the_chain_hangs_as_a_catenary(source):
    a = brentq(lambda a: 2 * a * np.sinh(0.5 / a) - 2, 0.1, 1)
    result = solved(source, data={"n": 400}, max_iter=100)
    assert result["y"] == pytest.approx(a * (np.cosh((result["x"] - 0.5) / a) - np.cosh(0.5 / a)), abs=1e-4)


def test_the_nearest_orthonormal_matrix_is_the_polar_factor():
    A = np.random.default_rng(0).standard_normal((6, 3))
    U, _, Vt = np.linalg.svd(A, full_matrices=False)
    text = "param A[6, 3]; var X[6, 3]; minimize sumsq(X - A); subject to X' @ X == eye(3)"
    assert solved(text, data={"A": A})["X"] == pytest.approx(U @ Vt)


def test_a_set_with_a_projection_holds_at_every_iterate():
    seen = []
    text = "var x[3]; minimize [1, 2, 3] @ x; subject to x in simplex; sumsq(x) == 0.4"
    result = solved(text, callback=lambda step: seen.append(step["x"].copy()))
    assert result.objective == pytest.approx(2 - np.sqrt(2 * (0.4 - 1 / 3)))
    assert np.min(seen) >= 0 and np.sum(seen, axis=1) == pytest.approx(1)


def test_a_semidefinite_matrix_of_unit_norm():
    C = np.array([[1.0, 2, 0], [2, -1, 1], [0, 1, -3]])
    text = "param C[3, 3]; var X[3, 3] symmetric; minimize trace(C @ X); subject to X >> 0; sumsq(X) == 1"
    least = -np.linalg.norm(np.minimum(np.linalg.eigvalsh(C), 0))
    assert solved(text, data={"C": C}).objective == pytest.approx(least)


def test_a_kink_of_the_objective():
    result = solved("var x[2]; start x = [1, 1]; minimize norm(x - [0.6, 2], 1); subject to sumsq(x) == 1")
    assert result["x"] == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize(
    ("target", "row", "nearest", "rate"),
    [
        ([0.2, 3], "abs(x[1]) >= 1", [1, 3], 1.6),
        ([0.3, 0.2], "norm(x, 1) == 1", [0.55, 0.45], 0.5),
        ([3, 0.2], "norm(x, 1) == 1", [1, 0], -4),
        ([2, 3], "max(x) == 1", [1, 1], -6),
        ([2, 3], "min(x) <= 1", [1, 3], -2),
        ([1, 2], "x[2] == abs(x[1])", [1.5, 1.5], -1),
    ],
)
def test_a_kink_that_nothing_presses_down(target, row, nearest, rate):
    result = solved(f"var x[2]; start x = {target}; minimize sumsq(x - {target}); subject to c: {row}")
    assert [*result["x"], result.duals["c"]] == pytest.approx([*nearest, rate], abs=1e-8)


@pytest.mark.parametrize("pairs", [1, 60])
def test_an_answer_with_some_entries_on_their_corners(pairs):
    text = "param a[n], b[n]; var x[n], y[n]; start x = a; minimize sumsq(x - a) + sumsq(y - b)"
    data = {"a": [0.1, 1] * pairs, "b": [-1, 2] * pairs}
    result = solved(f"{text}; subject to y == abs(x)", data=data)
    assert result["x"] == pytest.approx([0, 1.5] * pairs)


def test_a_saddle_on_a_corner_is_not_verified():
    problem = modeler.parse("var x, y; minimize x^2 - y^2; subject to y <= 2 * abs(x); 0 <= y <= 1").bind()
    assert "saddle" in problem.verify({"x": 0, "y": 0}).message


@pytest.mark.parametrize("size", [2, 150])
def test_an_inward_corner_is_not_verified(size):
    text = f"var x[{size}], y[{size}]; maximize sum(y); subject to y <= abs(x); -1 <= x <= 1"
    problem, zeros = modeler.parse(text).bind(), np.zeros(size)
    assert not problem.verify({"x": zeros, "y": zeros}).verified
    assert problem.verify({"x": zeros - 1, "y": zeros + 1}).verified


@pytest.mark.parametrize(
    "text",
    ["-x; subject to x^3 == y^2 + z^2; x <= 1", "z; subject to x^2 + y^2 == z^2; z >= -1"],
)
def test_a_start_where_a_row_has_no_slope(text):
    result = solved(f"var x, y, z; minimize {text}", start={"x": 0, "y": 0, "z": 0}, max_iter=500)
    assert result.objective == pytest.approx(-1)


def test_a_run_cut_short_reports_its_violation():
    result = modeler.solve(CIRCLE, start={"x": 9, "y": 9}, max_iter=1)
    assert result.status == "iteration_limit" and result.violation > 1e-3
    assert "not feasible" in result.message and "`circle`" in result.message


def test_no_feasible_point_is_stalled_and_names_the_constraint():
    result = modeler.solve("var x, y; minimize x; subject to a: x * y == 1; b: x * y == -1")
    assert result.status == "stalled" and "`a`" in result.message and "`b`" in result.message


@pytest.mark.parametrize("rows", ["y == x^2", "x * y == 1; x >= 0", "x^3 == y^3"])
def test_no_success_without_a_minimum(rows):
    assert modeler.solve(f"var x, y; minimize x; subject to {rows}").status in ("stalled", "unbounded")


@pytest.mark.parametrize(
    "text", ["minimize x + y; subject to x * y == 1; x <= 0", "maximize x^2 + y^2; subject to x * y == 1"]
)
def test_an_objective_that_runs_away_is_not_blamed_on_the_constraints(text):
    result = modeler.solve(f"var x, y; {text}")
    assert not result.success and "runs away" in result.message and result.violation < 1e-6


def test_a_broken_row_without_a_slope_is_no_answer():
    result = solved("var x, y, z; minimize x^2 + y^2 + z^2; subject to x * y^2 * z^3 == 2")
    assert result.objective == pytest.approx(2 * np.sqrt(3))


def test_a_vessel_whose_mass_falls_along_a_flat_curved_valley():
    text = """var R, L, t
    minimize 7850 * t * (2 * pi * R * L + 4 * pi * R^2)
    subject to 2e6 * R / t <= 1.4e8; pi * R^2 * L + 4 / 3 * pi * R^3 == 25
    0 <= R <= 1.2; L >= 0; t >= 1e-3"""
    result = solved(text, max_iter=300)
    assert result.objective == pytest.approx(7850 / 70 * (50 + 4 / 3 * np.pi * 0.07**3))
    assert any(step.backtracks for step in result.history)


def test_a_truss_whose_areas_are_far_below_the_start():
    text = """var a, b
    minimize 2 * sqrt(2) * a + b
    subject to 2e4 * (sqrt(2) * a + b) / (sqrt(2) * a^2 + 2 * a * b) <= 2e8; a, b >= 0"""
    result = solved(text, max_iter=100)
    assert [result["a"], result["b"]] == pytest.approx([1e-4 * (3 + np.sqrt(3)) / 6, 1e-4 / np.sqrt(6)])


def test_forces_that_dwarf_the_start_are_reached():
    text = """param n = 100; var x[0..n], v[0..n], F[n]
    minimize sumsq(F) / n
    subject to diff(x) == 0.6 * v[0..n - 1]; 1500 * diff(v) == 0.6 * (F - 1e-6 * v[0..n - 1]^2)
    x[0] == 0; v[0] == 0; x[n] == 1000; v[n] == 0"""
    # With next to no drag, the mean square of the least acceleration is 12 d^2 / T^4.
    assert solved(text).objective == pytest.approx(1500**2 * 12 * 1000**2 / 60**4, rel=1e-3)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_least_time_does_not_collapse_to_zero(seed):
    text = """param n = 20; var x[0..n], v[0..n], u[n], T
    minimize T
    subject to diff(x) == T / n * (v[0..n - 1] + v[1..n]) / 2; diff(v) == T / n * u
    -1 <= u <= 1; x[0] == 0; v[0] == 0; x[n] == 1; v[n] == 0; T >= 0"""
    assert solved(text, seed=seed).objective == pytest.approx(2)


def test_an_angle_within_bounds_is_not_resized():
    text = """var v, a, T
    minimize v
    subject to v * cos(a) * T == 1000; v * sin(a) == 9.81 * T / 2; v, T >= 0; 0 <= a <= pi / 2"""
    result = solved(text)
    assert [result["v"], result["a"]] == pytest.approx([np.sqrt(9810), np.pi / 4])
    assert result.history[0].objective < 1e4


def test_a_cusp_is_reached():
    result = modeler.solve("var x, y; minimize x; subject to x^3 == y^2")
    assert result.violation == 0 and abs(result.objective) < 1e-50


def test_the_message_and_explain_name_the_constraint():
    problem = modeler.parse(CIRCLE).bind()
    explanation = problem.explain()
    assert (explanation.method, explanation.convex) == ("alm", None)
    assert "`optimal`" not in str(explanation) and "l2_ball" not in str(explanation)
    for text in (str(explanation), problem.solve().message):
        assert "`circle` (line 5) is not proved convex" in " ".join(text.split())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda problem: problem.solve(convex=True), "not convex"),
        (lambda problem: problem.solve(method="sgp"), "needs a convex set"),
        (lambda problem: problem.solve(abs_tol=1e-3), "does not go with"),
        (lambda problem: problem.project({"x": 1, "y": 1}), "no projection"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(modeler.ModelError, match=words):
        call(modeler.parse(CIRCLE).bind())


def test_alm_takes_a_convex_model_too():
    result = modeler.solve(CIRCLE.replace("==", "<="), method="alm")
    assert (result.status, result.method, result.objective) == ("optimal", "alm", pytest.approx(-5))


def test_several_starts_sweeps_and_pickles():
    assert solved(PROBLEMS["hs20"].text(), multistart=8).objective == pytest.approx(PROBLEMS["hs20"].best)
    assert [each.objective for each in modeler.sweep(CIRCLE, {"level": [1, 4]})] == pytest.approx([-5, -10])
    assert pickle.loads(pickle.dumps(modeler.parse(CIRCLE).bind())).solve().objective == pytest.approx(-5)
